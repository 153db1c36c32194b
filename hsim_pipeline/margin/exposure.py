"""A book netted to nodes, and its gain in every scenario.

    gains = hours @ (mw @ moves)

A path's move is its sink's less its source's. So a position is +MW at its sink and -MW at its source, and a member's
positions net at each node. They are netted by term, such as a whole planning year, and only then spread over the
periods: an annual award meets the scenarios once, and not once for each month.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Sparse, ranks
from hsim_pipeline.margin.kernels import DUST_MW, DUST_MWH, ByColumn, cancel_dust, product, side_by_side
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.blocks import CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import overlap


def _times_moves(hours: Sparse, mw: ByColumn, moves: Moves, count: int, day: date) -> Floats:
    def gains_in(tile: Floats) -> Floats:
        return product(hours, product(mw, tile))

    by_tile = side_by_side(gains_in, moves.tiles_of_first(count), mw.nnz)
    gains_usd = np.hstack([np.zeros((hours.shape[0], 0)), *by_tile])[:, :count]
    successors = moves.successors(day)
    if (mw_at_successors := mw[:, successors.rows]).nnz:
        gains_usd += product(hours @ mw_at_successors, successors.correction_usd_per_mwh[:, :count])
    return gains_usd


@dataclass(frozen=True)
class Exposure:
    """A holding is one member's positions of one term. It has a row of `mw` for each of the three blocks of hours."""

    mw: ByColumn  # (holdings x 3, 3 x nodes): net MW, positive at sinks
    hours: Sparse  # (periods x members, holdings x 3): the hours that each row of `mw` delivers in each period
    held: Flags  # (periods, members): has a position there, even one that nets to nothing

    @classmethod
    def of(cls, book: Book, periods: Sequence[range], node_count: int) -> "Exposure":
        """`book` holds obligations, on the nodes of the as-of date. The periods follow one another."""
        book = book.during(range(periods[0].start, periods[-1].stop))
        member_count = len(book.members)
        terms, term_of_position = book.terms()
        holding_of_position, holdings = ranks(term_of_position * member_count + book.member)
        term_of_holding, member_of_holding = np.divmod(holdings, member_count)

        # A position delivers in each block of its class: 24H in all three.
        position, block = np.nonzero(CLASS_BLOCKS[book.class_type])
        row = (3 * holding_of_position[position] + block).astype(np.int32)
        first_column = (block * node_count).astype(np.int32)
        signed_mw = np.concatenate([book.mw[position], -book.mw[position]])
        columns = np.concatenate([first_column + book.sink[position], first_column + book.source[position]])
        mw = sparse.csc_array((signed_mw, (np.tile(row, 2), columns)), (3 * len(holdings), 3 * node_count))

        hours_of_terms = [[block_hours(overlap(term, period)) for term in terms] for period in periods]
        hours_of_holdings = np.reshape(hours_of_terms, (len(periods), len(terms), 3))[:, term_of_holding]
        period, holding, block = np.nonzero(hours_of_holdings)
        places = (period * member_count + member_of_holding[holding], 3 * holding + block)
        shape = (len(periods) * member_count, 3 * len(holdings))
        hours = sparse.csr_array((hours_of_holdings[period, holding, block].astype(np.float64), places), shape)

        held = (np.diff(hours.indptr) > 0).reshape(len(periods), member_count)
        return cls(cancel_dust(mw, DUST_MW), hours, held)

    def gains_usd(self, moves: Moves, count: int, day: date) -> Floats:
        """(periods, members, the first `count` scenarios). NaN where a scenario lacks a block that is held."""
        gains_usd = _times_moves(self.hours, self.mw, moves, count, day)
        # A block that is held in two terms may net to nothing in a period, which then needs no move in it.
        if len(lacking := np.flatnonzero(np.isnan(gains_usd).any(axis=1))):
            each = sparse.eye_array(len(lacking), format="csr")
            gains_usd[lacking] = _times_moves(each, self.net_mwh()[lacking].tocsc(), moves, count, day)
        return gains_usd.reshape(*self.held.shape, count)

    @cached_property
    def _mw_by_row(self) -> Sparse:
        return self.mw.tocsr()

    def net_mwh(self, period: int | None = None) -> Sparse:
        """(periods x members, 3 x nodes) net MWh, positive at sinks; or one period's rows."""
        member_count = self.held.shape[1]
        hours = self.hours if period is None else self.hours[period * member_count : (period + 1) * member_count]
        return cancel_dust(hours @ self._mw_by_row, DUST_MWH)

    def joined(self, other: "Exposure") -> "Exposure":
        """That of both books, which have the same members and periods."""
        mw = sparse.vstack([self._mw_by_row, other._mw_by_row], format="csr").tocsc()
        return Exposure(mw, sparse.hstack([self.hours, other.hours], format="csr"), self.held | other.held)
