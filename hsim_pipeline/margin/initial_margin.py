"""The margin of each period, and the blend of the months.

BOPP margin = w x sum of the months + (1 - w) x sqrt(sum of their squares)
"""

from dataclasses import dataclass

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import is_few
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.margin.seam import Rules


@dataclass(frozen=True)
class PeriodMargin:
    """One period's margin. The arrays have an entry per member of the book."""

    gains: PeriodGains
    im_usd: Floats  # 0 where not held
    scenario_count: Ints
    few_scenarios: Flags
    estimate: Estimate  # a row for each member who holds the period


def margin_of(gains: PeriodGains, rules: Rules) -> PeriodMargin:
    """The period's margin under the settings and their rules."""
    im_usd, count = np.zeros(len(gains.held)), np.zeros(len(gains.held), np.int64)
    estimate = rules.period_margin(gains)
    im_usd[gains.held], count[gains.held] = estimate.usd, gains.sample.count
    few = is_few(count, gains.estimator(rules.settings), rules.settings.confidence)
    return PeriodMargin(gains, im_usd, count, few & gains.held & ~np.isnan(im_usd), estimate)


def blend(monthly_im_usd: Floats, straight_sum_weight: float) -> Floats:
    """(months, members) to w x sum + (1 - w) x root sum of squares."""
    straight, squares = np.zeros((2, monthly_im_usd.shape[1]))
    for month in monthly_im_usd:  # NumPy's own order of adding would depend on the number of members
        straight += month
        squares += month**2
    blended: Floats = straight_sum_weight * straight + (1 - straight_sum_weight) * np.sqrt(squares)
    return blended
