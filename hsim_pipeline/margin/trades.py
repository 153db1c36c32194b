"""Trades that are yet to be made, each on its own against the mark."""

from dataclasses import replace

import numpy as np

from hsim_pipeline.common.arrays import HALF_A_CENT, Floats, Ints
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History

_TRADES_AT_ONCE = 250
YEARS_BACK = 3


def against_the_mark_usd(history: History, as_of: Auction, trades: Book) -> Floats:
    """Each trade's mark less its cost; NaN if it has no mark.

    A year that is on sale for the first time has none of its own, and takes that of the nearest year before.
    """
    gain_usd, left = np.full(len(trades), np.nan), np.arange(len(trades))
    for years in range(YEARS_BACK + 1):
        if len(some := trades.at(left).each_alone()):
            earlier = replace(some, start=some.start - 12 * years, stop=some.stop - 12 * years)
            usd, unmarked_mwh = mark_to_auction(history, earlier, as_of)
            gain_usd[left[unmarked_mwh == 0]], left = usd[unmarked_mwh == 0], left[unmarked_mwh > 0]
    return gain_usd


def off_market(engine: Engine, as_of: Auction, trades: Book, gain_usd: Floats) -> Ints:
    """The places of trades that are further from the mark than their own margin, and than their own minimum.

    The furthest per MWh are margined first, and the search ends with the first batch in which one is found.
    """
    gap_usd, mwh = np.abs(gain_usd), np.abs(trades.mwh())
    doubtful = np.flatnonzero(gap_usd >= engine.settings.minimum_usd_per_mwh * mwh + HALF_A_CENT)
    doubtful = doubtful[np.argsort(mwh[doubtful] / gap_usd[doubtful], kind="stable")]
    for first in range(0, len(doubtful), _TRADES_AT_ONCE):
        some = doubtful[first : first + _TRADES_AT_ONCE]
        if len(found := some[gap_usd[some] > engine.margins(as_of, trades.at(some).each_alone()).initial_margin_usd]):
            return np.sort(found)
    return doubtful[:0]
