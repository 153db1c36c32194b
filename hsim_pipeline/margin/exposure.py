"""A book netted to nodes, and its gain in every scenario as a sparse product.

    gains = hours @ (mw @ moves)

`mw` has a row per lot (a member's term and block) and a column per block and node. `hours` turns lots into
periods. So an annual award meets the scenarios once, not once per month. A term within one period needs no such
care: its three blocks are one lot, which holds MWh and counts once.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Ints, Sparse, ranks
from hsim_pipeline.margin.bands import Band, KeptBands, netted
from hsim_pipeline.margin.kernels import DUST_MWH, cancel_dust, product, side_by_side
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.blocks import block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import overlap

_HOLDINGS_AT_ONCE = 1_280


def _band_edges(term: Ints, is_split: Flags) -> list[int]:
    """Among holdings in order of term. A term that spans periods shares its band with no other."""
    runs = [0, *np.flatnonzero(np.diff(np.where(is_split, term, -1))) + 1, len(term)]
    return [*(first for start, stop in pairwise(runs) for first in range(start, stop, _HOLDINGS_AT_ONCE)), len(term)]


def _bands(
    book: Book,
    rows: Ints,
    holding: Ints,
    edges: list[int],
    lots: Ints,
    per_mw: Floats,
    node_count: int,
    kept: KeptBands | None,
) -> list[Band]:
    if not len(rows):
        return [Band(sparse.csc_array((0, 3 * node_count)))]
    order = np.argsort(holding.astype(np.min_scalar_type(len(lots))), kind="stable")
    firsts = np.cumsum([0, *np.bincount(holding)])

    def band(holdings: tuple[int, int]) -> Band:
        first, stop = holdings
        own, some = lots[first:stop], order[firsts[first] : firsts[stop]]
        at, of_lots = rows.take(some), per_mw[:, own.min() : own.max() + 1]
        ends = np.column_stack([book.sink.take(at), book.source.take(at)])
        class_type, mw = book.class_type.take(at), book.mw.take(at)
        positions = (class_type, ends, mw, holding.take(some) - first, own - own.min(), of_lots)
        net = partial(netted, *positions, node_count)
        return kept.get(positions, net) if kept else Band(net())

    return side_by_side(band, pairwise(edges), len(rows))


@dataclass(frozen=True)
class Exposure:
    """Net MW by node, and the hours for which each period holds them."""

    bands: list[Band]  # together (lots, 3 x nodes)
    hours: Sparse  # (periods x members, lots)
    held: Flags  # (periods, members): has a position there, even one that nets to nothing

    @classmethod
    def of(cls, book: Book, periods: Sequence[range], node_count: int, kept: KeptBands | None = None) -> "Exposure":
        """`book` holds obligations, on the nodes of the as-of date. The periods follow one another."""
        size, (own_terms, own_term) = len(book.members), book.terms()
        cuts = [overlap(term, range(periods[0].start, periods[-1].stop)) for term in own_terms]
        terms = sorted(set(filter(None, cuts)), key=lambda term: (len(term), term.start), reverse=True)
        term = np.array([terms.index(cut) if cut else -1 for cut in cuts], np.int32).take(own_term)
        delivering = np.flatnonzero(term >= 0)
        holding, holdings = ranks(term[delivering] * size + book.member[delivering])
        term_hours = np.reshape([[block_hours(overlap(t, p)) for t in terms] for p in periods], (len(periods), -1, 3))
        held_hours = term_hours[:, holdings // size]  # (periods, holdings, 3)

        # A holding, which is a member's term, is split by block only if it spans periods.
        is_split = held_hours.any(axis=2).sum(axis=0) > 1
        is_lot = is_split[:, None] | (np.arange(3) == 0)
        lots = (np.cumsum(is_lot, dtype=np.int32) - 1).reshape(-1, 3)  # by holding and block
        per_mw = np.where(is_split[:, None], 1.0, held_hours.sum(axis=0))[np.nonzero(is_lot)[0]].T
        lot_hours = np.where(is_split[:, None], held_hours, is_lot & held_hours.any(axis=2, keepdims=True))
        period, at, block_at = np.nonzero(lot_hours)
        places = ((period * size + holdings[at] % size).astype(np.int32), lots[at, block_at])
        hours = sparse.csr_array((lot_hours[period, at, block_at], places), (len(periods) * size, per_mw.shape[1]))
        held = (np.diff(hours.indptr) > 0).reshape(len(periods), size)
        edges = _band_edges(holdings // size, is_split)
        return cls(_bands(book, delivering, holding, edges, lots, per_mw, node_count, kept), hours, held)

    @cached_property
    def _mw(self) -> Sparse:
        return sparse.vstack([band.mw.tocsr() for band in self.bands], format="csr")

    def unrounded_mwh(self, period: int | None = None) -> Sparse:
        """(periods x members, 3 x nodes), or one period's rows. Positive at sinks."""
        size = self.held.shape[1]
        return (self.hours if period is None else self.hours[period * size : (period + 1) * size]) @ self._mw

    def net_mwh(self, period: int | None = None) -> Sparse:
        """The same, without what only rounding has left."""
        return cancel_dust(self.unrounded_mwh(period), DUST_MWH)

    def gains_usd(self, moves: Moves, count: int, day: date) -> Floats:
        """(periods, members, the first `count` scenarios). NaN where a scenario lacks a block that is held."""
        of_bands = [band.gains_by_tile(moves, day) for band in self.bands]
        gains = np.empty((self.hours.shape[0], count))

        def multiply(at: int) -> None:
            start, by_lot = moves.starts[at], np.concatenate([in_tile(at) for in_tile in of_bands])
            places = moves.places[at][: count - start]
            gains[:, start : start + len(places)] = product(self.hours, by_lot).take(places, axis=1)

        side_by_side(multiply, range(bisect_left(moves.starts, count)), sum(band.mw.nnz for band in self.bands))
        return gains.reshape(*self.held.shape, count)
