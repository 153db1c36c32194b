"""The margin of each period, and the blend of the months.

BOPP margin = w x sum of the months + (1 - w) x sqrt(sum of their squares)
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.gains import PeriodGains

PLAIN = "plain_margin_usd"  # the first step of every margin


@dataclass(frozen=True)
class PeriodMargin:
    """One period's margin. The arrays have an entry per member of the book."""

    gains: PeriodGains
    steps_usd: Mapping[str, Floats]  # running totals: plain, and then with each add-on that is on; 0 where not held
    scenario_count: Ints
    few_scenarios: Flags
    estimate: Estimate  # a row for each member who holds the period

    @property
    def im_usd(self) -> Floats:
        """With every add-on, and before any factor on the whole book."""
        return list(self.steps_usd.values())[-1]


def blend(monthly_im_usd: Floats, straight_sum_weight: float) -> Floats:
    """(months, members) to w x sum + (1 - w) x root sum of squares."""
    straight = np.zeros(monthly_im_usd.shape[1])
    squares = np.zeros(monthly_im_usd.shape[1])
    for month in monthly_im_usd:  # NumPy's own order of adding would depend on the number of members
        straight += month
        squares += month**2
    blended: Floats = straight_sum_weight * straight + (1 - straight_sum_weight) * np.sqrt(squares)
    return blended
