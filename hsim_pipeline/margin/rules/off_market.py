"""Off-market prices, a rule of ours: a bid books its loss against the mark, as a what-if's new trade always does.

A year that has no mark yet is judged by the years before it.

MTA with bids or new trades = MTA before + sum over the trades of  min(0, mark - cost)
"""

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.seam import Rule


class OffMarket(Rule):
    """Trade by trade, so that a gain on one cannot hide the loss on another."""

    def is_on(self) -> bool:
        return self.settings.charge_off_market

    def mta_with_trades_usd(self, so_far: Floats, before_usd: Floats, of_trades_usd: Floats) -> Floats:
        return before_usd + float(np.minimum(of_trades_usd, 0).sum())


RULE = OffMarket
