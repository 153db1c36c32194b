"""Suffolk's gradual mark to auction. Their weights are lost, so those of "gradual" are ours.

MTA = sum over months of  the tier's weight x (mark - cost)
"""

from hsim_pipeline.margin.seam import Rule
from hsim_pipeline.market.months import Month, Tiers

GRADUAL = {1: 1.0, 2: 0.75, 4: 0.5, 12: 0.25}


class GradualMarks(Rule):
    """By our weights, or the user's own table."""

    def is_on(self) -> bool:
        return self.settings.mta_weights != "full"

    def mta_weights(self, so_far: Tiers | None, prompt: Month) -> Tiers | None:
        return Tiers(self.settings.mta_weights if isinstance(self.settings.mta_weights, dict) else GRADUAL, prompt)


RULE = GradualMarks
