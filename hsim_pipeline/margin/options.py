"""Options pay hour by hour, so they are margined against their past payoffs instead of being simulated.

option margin = sum over months of  max(0, mark - historical value)
"""

from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats, Ints, locate, sum_by
from hsim_pipeline.margin.historical import after_haircut, historical_usd_per_mwh
from hsim_pipeline.margin.marks import span_marks
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import BLOCKS, hour_blocks
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History, path_ends, path_keys
from hsim_pipeline.market.months import Month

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
        at, is_known = locate(keys, wanted)
        if not is_known.all():
            new = np.unique(wanted[~is_known])
            keys, payoffs = np.concatenate([keys, new]), np.concatenate([payoffs, self._work_out(month, new)], axis=1)
            order = np.argsort(keys)
            keys, payoffs = self._known[month] = keys[order], payoffs[:, order]
            at = np.searchsorted(keys, wanted)
        return payoffs.take(at, axis=1)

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


def option_marks_usd(history: History, options: Book, months: range, as_of: Auction) -> Floats:
    """(months, positions), from the latest option prices as of an auction."""
    marks = np.zeros((len(months), len(options)))
    for span in span_marks(history, options, as_of, options=True):
        marks[span.months.start - months.start, span.rows] = span.mark_usd
    return marks


@dataclass(frozen=True)
class OptionValues:
    """Options netted per member and path. The arrays are (months, paths)."""

    months: range  # the open ones, as far as any option delivers
    net: NetPaths  # on the nodes of the as-of date
    historical_usd: Floats
    no_history_mwh: Floats

    @classmethod
    def of(cls, payoffs: Payoffs, options: Book, months: range, day: date) -> "OptionValues":
        """With the payoffs known on a day."""
        net = NetPaths(options)
        value_usd, unknown_mwh = np.zeros((2, len(months), len(net.example)))
        for month, paths, net_mwh in net.by_month():
            at, (pair, keys) = month - months.start, pd.factorize(path_keys(net.source[paths], net.sink[paths]))
            source, sink = path_ends(keys)  # many members hold one pair of nodes
            paid = partial(payoffs.usd_per_mwh, source=source, sink=sink)
            payoff = historical_usd_per_mwh(paid, month, day).take(pair, axis=1)
            value_usd[at, paths] = after_haircut(net_mwh * np.nan_to_num(payoff)).sum(axis=0)
            unknown_mwh[at, paths] = (np.abs(net_mwh) * np.isnan(payoff)).sum(axis=0)
        return cls(months, net, value_usd, unknown_mwh)

    def path_marks_usd(self, marks_usd: Floats) -> Floats:
        """From (months, positions) to (months, paths)."""
        by_path = [sum_by(self.net.path, month, len(self.net.example)) for month in marks_usd]
        return np.reshape(by_path, self.historical_usd.shape)

    def excess_usd(self, marks_usd: Floats) -> Floats:
        """(months, paths): mark minus historical value."""
        return self.path_marks_usd(marks_usd) - self.historical_usd

    def margins_usd(self, marks_usd: Floats) -> list[Floats]:
        """For each month, per member: max(0, mark - historical value)."""
        return [np.maximum(self.net.per_member(month), 0) for month in self.excess_usd(marks_usd)]

    @property
    def is_net_seller(self) -> Flags:
        """Per member: whether it has sold more of an option than it has bought, in any month and block."""
        return self.net.per_member(self.net.sold_mwh) > 0

    @property
    def no_history_mwh_by_member(self) -> Floats:
        """The net MWh that have no past payoff on hand."""
        return sum(map(self.net.per_member, self.no_history_mwh), np.zeros(len(self.net.book.members)))
