"""The month in delivery, a rule of ours: it stays open until it has ended, as `Settings.calendar` arranges.

Nobody can sell it, so its margin is at least that of the moves to settlement alone. Its mark is a month old, so a
loss on it counts and a gain does not.
"""

from collections.abc import Callable

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.margin.seam import Estimating, Rule
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.scenarios import MONTHLY


class DeliveryMonth(Rule):
    """Margins the month in delivery, and so never lowers a requirement."""

    column = "delivery_month_usd"

    def is_on(self) -> bool:
        return self.settings.margin_delivery_month

    def period_margin(self, so_far: Estimate, gains: PeriodGains, estimating: Estimating) -> Estimate:
        if not gains.is_in_delivery:
            return so_far
        scenarios = self.simulation.moves(MONTHLY).scenarios
        settles = np.array([not scenarios[n].exited for n in gains.parts[0].chosen], bool)
        return so_far.at_least(estimating(Sample(np.where(settles, gains.sample.gains_usd, np.nan), gains.ended_in)))

    def mta_usd(self, so_far: Floats, as_of: Auction, of_months: Callable[[range], Floats]) -> Floats:
        return so_far - np.maximum(of_months(self.history.calendar.in_delivery(as_of)), 0)


RULE = DeliveryMonth
