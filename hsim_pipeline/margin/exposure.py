"""A book netted to nodes, and its gain in every scenario as a sparse product.

    gains = hours @ (mw @ moves)

`mw` has a row per lot (a member's term and block) and a column per block and node. `hours` turns lots into
periods. So an annual award meets the scenarios once, not once per month.
"""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Sparse
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import overlap

_WORTH_THREADS = 20_000  # entries of `mw`


def cancel_dust(matrix: Sparse, decimals: int) -> Sparse:
    """In place: 0.1 + 0.2 - 0.3 MW is no position."""
    matrix.data[np.abs(matrix.data) < 10.0**-decimals] = 0
    matrix.eliminate_zeros()
    return matrix


def product(matrix: "Sparse | sparse.csc_array[np.float64]", dense: Floats) -> Floats:
    """matrix @ dense, which is dense."""
    return np.asarray(matrix @ dense)


@dataclass(frozen=True)
class Exposure:
    """Net MW by node, and the hours for which each period holds them."""

    mw: Sparse  # (lots, 3 x nodes)
    hours: Sparse  # (periods x members, lots)
    held: Flags  # (periods, members): has a position there, even one that nets to nothing

    @classmethod
    def of(cls, book: Book, periods: Sequence[range], node_count: int) -> "Exposure":
        """`book` holds obligations, on the nodes of the as-of date."""
        size = len(book.members)
        terms, term = book.terms()
        holding, holdings = pd.factorize(term * size + book.member, sort=True)
        blocks = []
        for block in BLOCKS:
            rows = np.flatnonzero(CLASS_BLOCKS[book.class_type, block])
            lots, nodes = np.tile(holding[rows], 2), np.concatenate([book.sink[rows], book.source[rows]])
            signed_mw = np.concatenate([book.mw[rows], -book.mw[rows]])
            blocks.append(sparse.csc_array((signed_mw, (nodes, lots)), shape=(node_count, len(holdings))).T)
        mw = cancel_dust(sparse.block_diag(blocks, format="csr"), 9)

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
        return cls(mw, hours, (np.diff(hours.indptr) > 0).reshape(len(periods), size))

    def net_mwh(self) -> Sparse:
        """(periods x members, 3 x nodes) MWh, positive at sinks."""
        return cancel_dust(self.hours @ self.mw, 6)

    def gains_usd(self, moves: Moves, count: int, day: date) -> Floats:
        """(periods, members, the first `count` scenarios). NaN where a scenario lacks a block that is held."""
        starts = np.cumsum([0, *(tile.shape[1] for tile in moves.tiles)])
        tiles = [(start, tile) for start, tile in zip(starts, moves.tiles, strict=False) if start < count]
        inheritance = moves.inheritance(day)
        by_column = self.mw.tocsc()  # so that a tile is read once, in order

        def multiply(part: tuple[int, Floats]) -> None:
            start, tile = part
            stop = min(start + tile.shape[1], count)
            gains[:, start:stop] = product(self.hours, product(by_column, tile))[:, : stop - start]

        gains = np.empty((self.hours.shape[0], count))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            list((pool.map if self.mw.nnz > _WORTH_THREADS else map)(multiply, tiles))
        gains += product(self.hours, product(by_column[:, inheritance.columns], inheritance.usd_per_mwh[:, :count]))
        return gains.reshape(*self.held.shape, count)
