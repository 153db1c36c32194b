"""Options taken apart, so that every way of writing one payoff has the same parts.

Hour by hour, with s the spread from A to B:    option A to B = (s + |s|) / 2,    option B to A = (-s + |s|) / 2

So a member's options between two nodes are an obligation, and either a sold |s| or some bought options. When the
path's price moves by d, a sold |s| loses at most |d|. A bought option loses at most min(0, d), and at most its mark.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Ints, Sparse
from hsim_pipeline.margin.kernels import product, side_by_side
from hsim_pipeline.margin.moves import TILE_WIDTH, Moves
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.margin.options import Payoffs
from hsim_pipeline.market.blocks import block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History, path_ends, path_keys
from hsim_pipeline.market.months import month_of, overlap

SWING_MONTHS = 36
_PATHS_AT_ONCE = 1_024


def swing_usd_per_mwh(history: History, payoffs: Payoffs, source: Ints, sink: Ints, day: date) -> Floats:
    """(3, paths): how far the worst month's time value was above the mean month's. 0 without hourly prices.

    Time value is what an option paid beyond the month's mean spread, and is the same in both directions.
    """
    worst, total, count = np.zeros((3, 3, len(source)))
    for month in range(month_of(day) - SWING_MONTHS, month_of(day)) if len(source) else ():
        if (means := history.settled_usd_per_mwh.get(month)) is not None:
            value = payoffs.usd_per_mwh(month, source, sink) - np.maximum(means[:, sink] - means[:, source], 0)
            worst, total, count = np.fmax(worst, value), total + np.nan_to_num(value), count + ~np.isnan(value)
    swing: Floats = np.maximum(worst - total / np.maximum(count, 1), 0)
    return swing


@dataclass(frozen=True)
class Legs:
    """The arrays of MW are (3, paths, spans), for the paths and spans of `net`."""

    net: NetPaths
    low: Ints  # the ends of each distinct pair of nodes
    high: Ints
    pair: Ints  # per path
    obligation_mw: Floats
    sold_mw: Floats  # of options that are sold, and not matched; positive
    bought_mw: Floats

    @classmethod
    def of(cls, net: NetPaths) -> "Legs":
        """From options that are netted by member and path."""
        member, source, sink = net.member, net.source, net.sink
        keys, pair = np.unique(path_keys(np.minimum(source, sink), np.maximum(source, sink)), return_inverse=True)
        paths = pd.MultiIndex.from_arrays([member, source, sink])
        reverse = paths.get_indexer(pd.MultiIndex.from_arrays([member, sink, source]))
        mw = np.stack([block.toarray() for block in net.mw])
        back_mw = np.where(((reverse >= 0) & (source != sink))[:, None], mw[:, reverse], 0)
        # Of a purchase one way and a sale the other, the smaller is an obligation. The purchase's path carries it.
        matched_mw = np.where(mw * back_mw < 0, np.minimum(np.abs(mw), np.abs(back_mw)), 0)
        left_mw = mw - np.sign(mw) * matched_mw
        sold_mw = np.maximum(-left_mw, 0)
        return cls(net, *path_ends(keys), pair, matched_mw * (mw > 0) - sold_mw / 2, sold_mw, np.maximum(left_mw, 0))

    @property
    def _direction(self) -> Floats:
        """Per path: 1 from its pair's low node to the high one, else -1."""
        return np.where(self.net.source == self.low[self.pair], 1.0, -1.0)

    def obligations(self, lean: int = 0) -> Book:
        """The obligation in the options, with a position wherever one is held, even of 0 MW.

        A sold |s| is the sale of s or of -s, whichever is worse. A `lean` of 1 or -1 adds it as one of those.
        """
        mw = self.obligation_mw + lean * self._direction[:, None] * self.sold_mw / 2
        block, path, span = np.nonzero((self.obligation_mw != 0) | (self.sold_mw + self.bought_mw > 0))
        starts, stops = np.array([(months.start, months.stop) for months in self.net.spans], np.int32).T
        return replace(
            self.net.book.at(self.net.example[path]),
            class_type=block.astype(np.int32),
            start=starts[span],
            stop=stops[span],
            mw=mw[block, path, span],
            cost_usd_per_day=np.zeros(len(path)),
            is_option=np.zeros(len(path), bool),
        )

    def _mwh(self, mw: Floats, months: range) -> Sparse:
        """(paths, 3 x pairs) in these months."""
        hours = np.array([block_hours(overlap(span, months)) for span in self.net.spans]).T
        mwh = (mw * hours[:, None, :]).sum(axis=2)
        block, path = np.nonzero(mwh)
        places = (path, block * len(self.low) + self.pair[path])
        return sparse.csr_array((mwh[block, path], places), shape=(len(self.pair), 3 * len(self.low)))

    @cached_property
    def _nodes(self) -> tuple[Ints, Sparse]:
        """Those of the pairs, and the (3 x pairs, 3 x those nodes) matrix that turns their moves into the pairs'."""
        nodes, ends = np.unique(np.concatenate([self.low, self.high]), return_inverse=True)
        low, high = (sparse.eye_array(len(nodes), format="csr")[end] for end in ends.reshape(2, -1))
        return nodes, sparse.block_diag([high - low] * 3, format="csr")

    def node_moves(self, moves: Moves, chosen: Ints, day: date) -> list[Floats]:
        """Tiles of (3 x the pairs' nodes, some of the chosen scenarios) $/MWh, with gaps filled as of the day."""
        table = moves.of_nodes(self._nodes[0], chosen, day).reshape(3 * len(self._nodes[0]), len(chosen))
        return list(map(np.ascontiguousarray, np.hsplit(table, range(TILE_WIDTH, len(chosen), TILE_WIDTH))))

    def mean_move_usd_per_mwh(self, moves: Moves, chosen: Ints, day: date) -> Floats:
        """Per pair, without sign."""
        of_pairs = (product(self._nodes[1], np.nan_to_num(tile)) for tile in self.node_moves(moves, chosen, day))
        total = sum(np.abs(tile).sum(axis=1) for tile in of_pairs)
        return np.asarray(np.reshape(total, (3, -1)).mean(axis=0) / max(len(chosen), 1))

    def losses_usd(self, months: range, node_moves: list[Floats], swing: Floats, marks_usd: Floats) -> Floats:
        """(members, scenarios): the most that is lost in these months beside the obligation.

        `swing` is (3, pairs), in $/MWh. `marks_usd` is per path.
        """
        member, shape, of_pairs = self.net.member, (len(self.net.book.members), len(self.pair)), self._nodes[1]
        by_member = sparse.csr_array((np.ones(len(member)), (member, np.arange(len(member)))), shape=shape)
        sold_mwh = sparse.csr_array(by_member @ self._mwh(self.sold_mw, months))
        bought_mwh = self._mwh(self.bought_mw, months)
        sold, bought = np.unique(sold_mwh.indices), np.flatnonzero(np.diff(bought_mwh.indptr))
        bought = bought[np.argsort(member[bought], kind="stable")]
        sold_mwh, of_sold, most_usd = sold_mwh[:, sold], of_pairs[sold], np.maximum(marks_usd[bought], 0)
        # A purchase's fall is taken as a share of its mark, since one bound for all is four times as quick to apply.
        per_mwh = -self._direction[bought] / np.where(most_usd > 0, most_usd, 1)
        falling = sparse.csr_array(sparse.diags_array(per_mwh) @ bought_mwh[bought] @ of_pairs)
        by_buyer = by_member[:, bought]
        by_buyer.data = most_usd[by_buyer.indices]
        # A few whole members at a time, so that their shares stay in the cache.
        edges = np.unique([*np.searchsorted(member[bought], member[bought[::_PATHS_AT_ONCE]]), len(bought)])
        groups = [(falling[first:stop], by_buyer[:, first:stop]) for first, stop in pairwise(edges)]

        def in_tile(tile: Floats) -> Floats:
            usd = product(sold_mwh, np.abs(product(of_sold, tile)) / 2 + swing.reshape(-1, 1)[sold])
            for own_falling, own_by_buyer in groups:
                shares = product(own_falling, tile)
                usd += product(own_by_buyer, shares.clip(0, 1, out=shares))
            return usd

        return np.hstack(side_by_side(in_tile, node_moves, falling.nnz))
