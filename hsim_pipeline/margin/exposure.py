"""A book netted to nodes, and its gain in every scenario as a sparse product.

    gains = hours @ (mw @ moves)

`mw` has a row per lot (a member's term and block) and a column per block and node. `hours` turns lots into
periods. So an annual award meets the scenarios once, not once per month. A term within one period needs no such
care: its three blocks are one lot, which holds MWh and counts once.

The annual awards are most of a book, and the same from one auction to the next. So their lots stand in a band of
their own, and a band's product is looked up by its content before it is worked out.
"""

import os
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Ints, Sparse, ranks
from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import overlap

DUST_MW, DUST_MWH = 1e-9, 1e-6
_HOLDINGS_AT_ONCE = 1_280
_WORTH_THREADS = 10_000  # positions, or entries of a matrix

Band: TypeAlias = "sparse.csc_array[np.float64]"
Matrix = TypeVar("Matrix", Sparse, Band)
T = TypeVar("T")
R = TypeVar("R")


def cancel_dust(matrix: Matrix, least: float) -> Matrix:
    """In place: 0.1 + 0.2 - 0.3 MW is no position."""
    if len(dust := np.flatnonzero(np.abs(matrix.data) < least)):
        matrix.data[dust] = 0
        matrix.eliminate_zeros()
    return matrix


def product(matrix: "Sparse | Band", dense: Floats) -> Floats:
    """matrix @ dense, which is dense."""
    return np.asarray(matrix @ dense)


def by_node(amounts: Sparse) -> Sparse:
    """From (rows, 3 x nodes) to (rows, nodes), without sign. A node may stand thrice in a row, and those add up."""
    rows, count = amounts.shape[0], amounts.shape[1] // 3
    return sparse.csr_array((np.abs(amounts.data), amounts.indices % count, amounts.indptr.copy()), (rows, count))


def side_by_side(work: Callable[[T], R], items: Iterable[T], size: int) -> list[R]:
    """SciPy's kernels let other threads run."""
    if size < _WORTH_THREADS:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(work, items))


def _band(book: Book, rows: Ints, holding: Ints, lots: Ints, per_mw: Floats, node_count: int) -> Band:
    """Some positions, in order of holding, netted by lot and column.

    `lots` is (holdings, 3), and `per_mw` is (3, lots): what a lot holds in each block for one MW.
    """
    class_type, mw, lot_count = book.class_type.take(rows), book.mw.take(rows), per_mw.shape[1]
    in_block = [np.flatnonzero(CLASS_BLOCKS[:, block].take(class_type)) for block in BLOCKS]
    counts = [np.bincount(lots[:, b].take(holding.take(in_block[b])), minlength=lot_count) for b in BLOCKS]
    ends = np.column_stack([book.sink.take(rows), book.source.take(rows)])
    columns = np.concatenate([ends.take(in_block[block], axis=0) + block * node_count for block in BLOCKS])
    signed_mw = np.column_stack([mw, -mw]).take(np.concatenate(in_block), axis=0)
    firsts = np.append(0, 2 * np.cumsum(counts)).astype(np.int32)
    unnetted = sparse.csr_array((signed_mw.ravel(), columns.ravel(), firsts), (per_mw.size, 3 * node_count))
    net = unnetted.tocsc()  # which puts a lot's entries at one node side by side, in the book's order
    net.sum_duplicates()
    cancel_dust(net, DUST_MW)
    entries = (net.data * per_mw.take(net.indices), net.indices % lot_count, net.indptr)
    return sparse.csc_array(entries, (lot_count, 3 * node_count))


def _band_edges(term: Ints, is_split: Flags) -> list[int]:
    """Among holdings in order of term. A term that spans periods shares its band with no other."""
    runs = [0, *np.flatnonzero(np.diff(np.where(is_split, term, -1))) + 1, len(term)]
    return [*(first for start, stop in pairwise(runs) for first in range(start, stop, _HOLDINGS_AT_ONCE)), len(term)]


def _bands(
    book: Book, rows: Ints, holding: Ints, edges: list[int], lots: Ints, per_mw: Floats, node_count: int
) -> list[Band]:
    if not len(rows):
        return [sparse.csc_array((0, 3 * node_count))]
    order = np.argsort(holding.astype(np.min_scalar_type(len(lots))), kind="stable")
    firsts = np.cumsum([0, *np.bincount(holding)])

    def band(holdings: tuple[int, int]) -> Band:
        first, stop = holdings
        own, some = lots[first:stop], order[firsts[first] : firsts[stop]]
        of_lots = per_mw[:, own.min() : own.max() + 1]
        return _band(book, rows.take(some), holding.take(some) - first, own - own.min(), of_lots, node_count)

    return side_by_side(band, pairwise(edges), len(rows))


def _gains_by_tile(band: Band, moves: Moves, day: date) -> Callable[[int], Floats]:
    """What gives the band's (lots, scenarios) gains in each tile."""
    inheritance = moves.inheritance(day)
    at_heirs, content = band[:, inheritance.columns], digest_of_tables(band.data, band.indices, band.indptr)
    known = moves.products((content, band.shape, inheritance.epoch))

    def in_tile(at: int) -> Floats:
        if at not in known:
            usd = product(band, moves.tiles[at])
            if at_heirs.nnz:
                usd += product(at_heirs, inheritance.tiles[at])
            known[at] = usd
        return known[at]

    return in_tile


@dataclass(frozen=True)
class Exposure:
    """Net MW by node, and the hours for which each period holds them."""

    # `mw` by column, so that a tile is read in order; and in bands of so few lots that their gains stay in the cache.
    bands: list[Band]  # together (lots, 3 x nodes)
    hours: Sparse  # (periods x members, lots)
    held: Flags  # (periods, members): has a position there, even one that nets to nothing

    @classmethod
    def of(cls, book: Book, periods: Sequence[range], node_count: int) -> "Exposure":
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
        return cls(_bands(book, delivering, holding, edges, lots, per_mw, node_count), hours, held)

    @cached_property
    def _mw(self) -> Sparse:
        return sparse.vstack([band.tocsr() for band in self.bands], format="csr")

    def unrounded_mwh(self, period: int | None = None) -> Sparse:
        """(periods x members, 3 x nodes), or one period's rows. Positive at sinks."""
        size = self.held.shape[1]
        return (self.hours if period is None else self.hours[period * size : (period + 1) * size]) @ self._mw

    def net_mwh(self, period: int | None = None) -> Sparse:
        """The same, without what only rounding has left."""
        return cancel_dust(self.unrounded_mwh(period), DUST_MWH)

    def gains_usd(self, moves: Moves, count: int, day: date) -> Floats:
        """(periods, members, the first `count` scenarios). NaN where a scenario lacks a block that is held."""
        of_bands = [_gains_by_tile(band, moves, day) for band in self.bands]
        gains = np.empty((self.hours.shape[0], count))

        def multiply(at: int) -> None:
            start, by_lot = moves.starts[at], np.concatenate([in_tile(at) for in_tile in of_bands])
            places = moves.places[at][: count - start]
            gains[:, start : start + len(places)] = product(self.hours, by_lot).take(places, axis=1)

        side_by_side(multiply, range(bisect_left(moves.starts, count)), sum(band.nnz for band in self.bands))
        return gains.reshape(*self.held.shape, count)
