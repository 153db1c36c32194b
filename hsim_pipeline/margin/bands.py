"""Some lots' net MW by node, and their gains in each tile of scenarios.

The annual awards are most of a book, and the same from one auction to the next. So their lots stand in a band of
their own, and a band is looked up by its positions before it is netted or multiplied.
"""

from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.margin.kernels import DUST_MW, ByColumn, cancel_dust, product
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS

_BANDS_KEPT = 12  # a full market's book has three or four, of 20 MB each, and each variant of it as many


def netted(
    class_type: Ints, ends: Ints, mw: Floats, holding: Ints, lots: Ints, per_mw: Floats, node_count: int
) -> ByColumn:
    """Some positions, in order of holding, by lot and column. `ends` is (positions, 2): the sink and the source.

    `lots` is (holdings, 3), and `per_mw` is (3, lots): what a lot holds in each block for one MW.
    """
    lot_count = per_mw.shape[1]
    in_block = [np.flatnonzero(CLASS_BLOCKS[:, block].take(class_type)) for block in BLOCKS]
    counts = [np.bincount(lots[:, b].take(holding.take(in_block[b])), minlength=lot_count) for b in BLOCKS]
    columns = np.concatenate([ends.take(in_block[block], axis=0) + block * node_count for block in BLOCKS])
    signed_mw = np.column_stack([mw, -mw]).take(np.concatenate(in_block), axis=0)
    firsts = np.append(0, 2 * np.cumsum(counts)).astype(np.int32)
    unnetted = sparse.csr_array((signed_mw.ravel(), columns.ravel(), firsts), (per_mw.size, 3 * node_count))
    net = unnetted.tocsc()  # which puts a lot's entries at one node side by side, in the book's order
    net.sum_duplicates()
    cancel_dust(net, DUST_MW)
    entries = (net.data * per_mw.take(net.indices), net.indices % lot_count, net.indptr)
    return sparse.csc_array(entries, (lot_count, 3 * node_count))


class Band:
    """So few lots that their gains stay in the processor's cache."""

    def __init__(self, mw: ByColumn) -> None:
        self.mw = mw  # (lots, 3 x nodes); by column, so that a tile is read in order
        self._gains_usd = lru_cache(1)(lambda _moves, _epoch: dict[int, Floats]())

    def gains_by_tile(self, moves: Moves, day: date) -> Callable[[int], Floats]:
        """What gives the (lots, scenarios) gains in each tile."""
        inheritance = moves.inheritance(day)
        at_heirs, known = self.mw[:, inheritance.columns], self._gains_usd(moves, inheritance.epoch)

        def in_tile(at: int) -> Floats:
            if at not in known:
                usd = product(self.mw, moves.tiles[at])
                if at_heirs.nnz:
                    usd += product(at_heirs, inheritance.tiles[at])
                known[at] = usd
            return known[at]

        return in_tile


class KeptBands:
    """The latest that were asked for, by a digest of their positions."""

    def __init__(self) -> None:
        self._found = lru_cache(_BANDS_KEPT)(lambda _: list[Band]())

    def get(self, positions: Sequence[Ints | Floats], net: Callable[[], ByColumn]) -> Band:
        """`positions` is all that `net` reads."""
        if not (found := self._found(digest_of_tables(*positions))):
            found.append(Band(net()))
        return found[0]
