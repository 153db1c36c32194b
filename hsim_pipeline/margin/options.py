"""Options pay hour by hour, so they are margined against their past payoffs instead of being simulated."""

from datetime import date

import numpy as np

from hsim_pipeline.arrays import Floats, Ints, locate, sum_by
from hsim_pipeline.margin.exposure import distinct_paths
from hsim_pipeline.margin.marks import span_marks
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours, hour_blocks
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History, path_ends, path_keys
from hsim_pipeline.market.months import Month, month_of, single

HISTORY_WEIGHTS = (0.5, 0.3, 0.2)
HAIRCUT = 0.1
_PATHS_AT_ONCE = 256


class Payoffs:
    """What options paid in settled months. Each path and month is worked out once."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._known: dict[Month, tuple[Ints, Floats]] = {}

    def usd_per_mwh(self, month: Month, source: Ints, sink: Ints) -> Floats:
        """(3, paths) mean of max(0, sink - source) per block; NaN without both nodes' every hour."""
        if month not in self._history.settled_usd_per_mwh:
            return np.full((3, len(source)), np.nan)
        wanted = path_keys(source, sink)
        keys, payoffs = self._known.get(month, (np.zeros(0, np.int64), np.zeros((3, 0))))
        new = np.unique(wanted[~locate(keys, wanted)[1]])
        if len(new):
            keys, payoffs = np.concatenate([keys, new]), np.concatenate([payoffs, self._work_out(month, new)], axis=1)
            order = np.argsort(keys)
            keys, payoffs = self._known[month] = keys[order], payoffs[:, order]
        return payoffs[:, np.searchsorted(keys, wanted)]

    def _work_out(self, month: Month, keys: Ints) -> Floats:
        nodes, at = np.unique(np.concatenate(path_ends(keys)), return_inverse=True)
        source, sink = at.reshape(2, -1)
        hourly = self._history.hourly_usd_per_mwh(month, nodes)
        whole = np.count_nonzero(np.isnan(hourly), axis=1) == 0
        paths = np.flatnonzero(whole[source] & whole[sink])
        payoffs = np.full((3, len(keys)), np.nan)
        for block in BLOCKS if len(paths) else ():
            prices = hourly.compress(hour_blocks(month) == block, axis=1)
            for first in range(0, len(paths), _PATHS_AT_ONCE):
                some = paths[first : first + _PATHS_AT_ONCE]
                payoffs[block, some] = np.maximum(prices[sink[some]] - prices[source[some]], 0).mean(axis=1)
        return payoffs

    def historical_usd_per_mwh(self, month: Month, source: Ints, sink: Ints, day: date) -> Floats:
        """(3, paths) weighted payoff in the same calendar month of the three latest years; NaN if none is on hand."""
        newest = month_of(day) - 1 - (month_of(day) - 1 - month) % 12
        total, weights = np.zeros((2, 3, len(source)))
        for years_back, weight in enumerate(HISTORY_WEIGHTS):
            payoff = self.usd_per_mwh(newest - 12 * years_back, source, sink)
            total += weight * np.nan_to_num(payoff)
            weights += weight * ~np.isnan(payoff)
        historical: Floats = total / np.where(weights > 0, weights, np.nan)
        return historical


def option_margin(history: History, payoffs: Payoffs, options: Book, as_of: Auction) -> tuple[Floats, Floats]:
    """Per member: the sum over months of max(0, mark - historical value), and the |net MWh| with no past payoff."""
    size, day = len(options.members), history.calendar.posted_on(as_of)
    margin_usd, no_history_mwh = np.zeros(size), np.zeros(size)
    today = options.on(day, history.nodes)
    path, example = distinct_paths(today)
    for span in span_marks(history, options, as_of, options=True):
        month, rows = span.months.start, span.rows
        held, at = np.unique(path[rows], return_inverse=True)
        first = example[held]
        mw = [sum_by(at, options.mw[rows] * CLASS_BLOCKS[options.class_type[rows], b], len(held)) for b in BLOCKS]
        net_mwh = np.round(mw, 9) * block_hours(single(month))[:, None]
        payoff = payoffs.historical_usd_per_mwh(month, today.source[first], today.sink[first], day)
        value_usd = net_mwh * np.nan_to_num(payoff)
        value_usd -= HAIRCUT * np.abs(value_usd)
        mark_usd = sum_by(options.member[rows], span.mark_usd, size)
        margin_usd += np.maximum(mark_usd - sum_by(today.member[first], value_usd.sum(axis=0), size), 0)
        no_history_mwh += sum_by(today.member[first], (np.abs(net_mwh) * np.isnan(payoff)).sum(axis=0), size)
    return margin_usd, no_history_mwh
