"""Suffolk's minimum by months to delivery.

minimum = sum over months of  the tier's $/MWh x open MWh
"""

from dataclasses import replace

from hsim_pipeline.margin.minimum import Minimum
from hsim_pipeline.margin.seam import Rule
from hsim_pipeline.market.months import Tiers

# Each tier starts at a number of months to delivery. The prompt month is 1.
USD_PER_MWH = {
    "months_list": {1: 0.25, 2: 0.15, 4: 0.05, 12: 0.01},
    "months_grid": {1: 0.50, 2: 0.25, 4: 0.05, 11: 0.01},
}


class MinimumByMonths(Rule):
    """By Suffolk's list, their grid, or the user's own table."""

    def is_on(self) -> bool:
        return isinstance(self.settings.minimum_rule, dict) or self.settings.minimum_rule in USD_PER_MWH

    def minimum(self, so_far: Minimum) -> Minimum:
        given = self.settings.minimum_rule
        rates = Tiers(given if isinstance(given, dict) else USD_PER_MWH[given], so_far.prompt)
        return replace(so_far, usd=so_far.net.weighted_mwh(rates.at))


RULE = MinimumByMonths
