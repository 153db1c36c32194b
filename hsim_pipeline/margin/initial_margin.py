"""The margin of each period, and the blend of the months.

BOPP margin = w x sum of the months + (1 - w) x sqrt(sum of their squares)
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import is_few
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.margin.seam import PLAIN, Rules


@dataclass(frozen=True)
class PeriodMargin:
    """One period's margin. The arrays have an entry per member of the book."""

    gains: PeriodGains
    steps_usd: Mapping[str, Floats]  # plain, and then with each add-on that is on; 0 where not held
    scenario_count: Ints
    few_scenarios: Flags
    estimate: Estimate  # a row for each member who holds the period

    @property
    def im_usd(self) -> Floats:
        """With every add-on, and before any factor on the whole book."""
        return list(self.steps_usd.values())[-1]


def margin_of(gains: PeriodGains, rules: Rules) -> PeriodMargin:
    """The period's margin under the settings and their rules."""
    steps_usd, count = {}, np.zeros(len(gains.held), np.int64)
    for column, so_far in rules.build_up().items():
        estimate, steps_usd[column] = so_far.period_margin(gains), np.zeros(len(gains.held))
        if column != PLAIN or not gains.is_in_delivery:
            steps_usd[column][gains.held] = estimate.usd
    count[gains.held] = gains.sample.count
    few = is_few(count, gains.estimator(rules.settings), rules.settings.confidence) & gains.held
    few[gains.held] &= ~np.isnan(estimate.usd)
    return PeriodMargin(gains, steps_usd, count, few, estimate)


def blend(monthly_im_usd: Floats, straight_sum_weight: float) -> Floats:
    """(months, members) to w x sum + (1 - w) x root sum of squares."""
    straight, squares = np.zeros((2, monthly_im_usd.shape[1]))
    for month in monthly_im_usd:  # NumPy's own order of adding would depend on the number of members
        straight += month
        squares += month**2
    blended: Floats = straight_sum_weight * straight + (1 - straight_sum_weight) * np.sqrt(squares)
    return blended
