"""A book netted to nodes, and its gain in every scenario as a sparse product.

    gains = hours @ (mw @ moves)

`mw` has a row per lot (a member's term and block) and a column per block and node. `hours` turns lots into
periods. So an annual award meets the scenarios once, not once per month.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Ints, Sparse, ranks
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import overlap

_LOTS_AT_ONCE = 1_024
_WORTH_THREADS = 20_000  # positions, or entries of `mw`

Band: TypeAlias = "sparse.csc_array[np.float64]"
Matrix = TypeVar("Matrix", Sparse, Band)
T = TypeVar("T")
R = TypeVar("R")


def cancel_dust(matrix: Matrix, decimals: int) -> Matrix:
    """In place: 0.1 + 0.2 - 0.3 MW is no position."""
    if len(dust := np.flatnonzero(np.abs(matrix.data) < 10.0**-decimals)):
        matrix.data[dust] = 0
        matrix.eliminate_zeros()
    return matrix


def product(matrix: "Sparse | Band", dense: Floats) -> Floats:
    """matrix @ dense, which is dense."""
    return np.asarray(matrix @ dense)


def _side_by_side(work: Callable[[T], R], items: Iterable[T], size: int) -> list[R]:
    """SciPy's kernels let other threads run."""
    if size < _WORTH_THREADS:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(work, items))


def _bands(book: Book, holding: Ints, holding_count: int, node_count: int) -> list[Band]:
    """Net MW by lot and column, where a lot is block x holding count + holding."""
    order = np.argsort(holding.astype(np.min_scalar_type(holding_count)), kind="stable")
    in_block = [order[CLASS_BLOCKS[:, block].take(book.class_type).take(order)] for block in BLOCKS]
    firsts = np.cumsum([0, *np.concatenate([np.bincount(holding[rows], minlength=holding_count) for rows in in_block])])
    rows, block = np.concatenate(in_block), np.repeat(np.arange(3, dtype=np.int32), list(map(len, in_block)))

    def band(first_lot: int) -> Band:
        edges = firsts[first_lot : first_lot + _LOTS_AT_ONCE + 1]
        some, offset = rows[edges[0] : edges[-1]], block[edges[0] : edges[-1]] * node_count
        columns = np.column_stack([book.sink[some] + offset, book.source[some] + offset]).ravel()
        signed_mw = np.column_stack([book.mw[some], -book.mw[some]]).ravel()
        unnetted = sparse.csr_array((signed_mw, columns, 2 * (edges - edges[0])), (len(edges) - 1, 3 * node_count))
        mw = unnetted.tocsc()  # which puts a lot's entries at one node side by side, in the book's order
        mw.sum_duplicates()
        return cancel_dust(mw, 9)

    return _side_by_side(band, range(0, max(3 * holding_count, 1), _LOTS_AT_ONCE), len(book))


@dataclass(frozen=True)
class Exposure:
    """Net MW by node, and the hours for which each period holds them."""

    # `mw` by column, so that a tile is read in order; and in bands of so few lots that their gains stay in the cache.
    bands: list[Band]  # together (lots, 3 x nodes)
    hours: Sparse  # (periods x members, lots)
    held: Flags  # (periods, members): has a position there, even one that nets to nothing

    @classmethod
    def of(cls, book: Book, periods: Sequence[range], node_count: int) -> "Exposure":
        """`book` holds obligations, on the nodes of the as-of date."""
        size = len(book.members)
        terms, term = book.terms()
        holding, holdings = ranks(term * size + book.member)
        term_hours = np.array([[block_hours(overlap(t, p)) for t in terms] for p in periods]).reshape(
            len(periods), -1, 3
        )
        lot_hours = term_hours[:, holdings // size]  # (periods, holdings, 3)
        period, at, block_at = np.nonzero(lot_hours)
        rows = period * size + holdings[at] % size
        hours = sparse.csr_array(
            (lot_hours[period, at, block_at], (rows, block_at * len(holdings) + at)),
            shape=(len(periods) * size, 3 * len(holdings)),
        )
        held = (np.diff(hours.indptr) > 0).reshape(len(periods), size)
        return cls(_bands(book, holding, len(holdings), node_count), hours, held)

    @cached_property
    def net_mwh(self) -> Sparse:
        """(periods x members, 3 x nodes) MWh, positive at sinks."""
        return cancel_dust(self.hours @ sparse.vstack([band.tocsr() for band in self.bands], format="csr"), 6)

    def gains_usd(self, moves: Moves, count: int, day: date) -> Floats:
        """(periods, members, the first `count` scenarios). NaN where a scenario lacks a block that is held."""
        starts = np.cumsum([0, *(tile.shape[1] for tile in moves.tiles)])
        tiles = [(start, tile) for start, tile in zip(starts, moves.tiles, strict=False) if start < count]
        inheritance, bands = moves.inheritance(day), self.bands

        def multiply(part: tuple[int, Floats]) -> None:
            start, tile = part
            stop = min(start + tile.shape[1], count)
            by_lot = np.concatenate([product(band, tile) for band in bands])
            gains[:, start:stop] = product(self.hours, by_lot)[:, : stop - start]

        gains = np.empty((self.hours.shape[0], count))
        _side_by_side(multiply, tiles, sum(band.nnz for band in bands))
        if len(inheritance.columns):
            inherited = [product(band[:, inheritance.columns], inheritance.usd_per_mwh[:, :count]) for band in bands]
            gains += product(self.hours, np.concatenate(inherited))
        return gains.reshape(*self.held.shape, count)
