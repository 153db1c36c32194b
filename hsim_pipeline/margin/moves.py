"""One tenor's scenario moves at every node, in $/MWh, with the gaps filled.

    a node's move = its own, else the mean of its predecessors', else its zone's median, else the median of all

The moves are a table with a row for each block and node (block x node count + node), and a column for each scenario.
It is cut into tiles, each with those of 64 planned scenarios that exist. A tile fits the processor's cache, and a new
auction changes only the last one.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from datetime import date
from functools import partial
from itertools import accumulate, compress

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints, columns_at, locate
from hsim_pipeline.margin.scenarios import MoveSettings, own_moves
from hsim_pipeline.market.calendar import Moment
from hsim_pipeline.market.history import Arrays, History
from hsim_pipeline.market.scenarios import Scenario

TILE_WIDTH = 64


def row_medians(values: Floats) -> Floats:
    """The median of each row over what is not NaN; NaN for a row of nothing."""
    ordered = np.sort(values, axis=1)
    rows = np.arange(len(values))
    count = np.count_nonzero(~np.isnan(values), axis=1)
    medians: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return medians


def fill_with_medians(own: Floats, zones: Ints) -> tuple[Floats, Floats]:
    """(rows, nodes) moves with each gap given the median of its zone, else of all nodes; and that last median."""
    gaps = np.isnan(own)
    of_all = row_medians(own)
    by_zone = np.full((len(own), zones.max() + 2), np.nan)  # the last column serves "no zone"
    for zone in np.unique(zones[gaps.any(axis=0) & (zones >= 0)]):
        by_zone[:, zone] = row_medians(own.compress(zones == zone, axis=1))
    np.copyto(by_zone, of_all[:, None], where=np.isnan(by_zone))
    return np.where(gaps, by_zone[:, zones], own), of_all


@dataclass(frozen=True)
class _Tile:
    """Of some planned scenarios, those that exist. Gaps are filled with medians."""

    exists: Flags  # per planned scenario
    pnode_ids: Ints  # the nodes that were known when it was made
    usd_per_mwh: Floats  # (3 x nodes, scenarios)
    is_filled: Flags  # (scenarios, 3 x nodes)
    median_usd_per_mwh: Floats  # (scenarios, 3): of all nodes; NaN where the scenario lacks the block

    def on_nodes(self, pnode_ids: Ints) -> "_Tile":
        """A node that was not known then has no prices in these scenarios, and no zone."""
        if np.array_equal(self.pnode_ids, pnode_ids):
            return self
        at, is_known = locate(self.pnode_ids, pnode_ids)
        rows = (np.arange(3)[:, None] * len(self.pnode_ids) + at).ravel()
        is_new = np.tile(~is_known, 3)
        median = np.repeat(self.median_usd_per_mwh, np.count_nonzero(~is_known), axis=1)
        usd_per_mwh = self.usd_per_mwh.take(rows, axis=0)
        usd_per_mwh[is_new] = median.T
        is_filled = self.is_filled.take(rows, axis=1)
        is_filled[:, is_new] = ~np.isnan(median)
        return _Tile(self.exists, pnode_ids, usd_per_mwh, is_filled, self.median_usd_per_mwh)


def _work_out_tile(history: History, settings: MoveSettings, planned: Sequence[Scenario]) -> Arrays:
    node_count = len(history.nodes)
    found = [own_moves(history, settings, scenario) for scenario in planned]
    own = np.concatenate([np.zeros((0, node_count)), *(moves for moves in found if moves is not None)])
    filled, median = fill_with_medians(own, history.nodes.zones)
    tile = _Tile(
        exists=np.array([moves is not None for moves in found]),
        pnode_ids=history.nodes.ids,
        usd_per_mwh=np.ascontiguousarray(filled.reshape(-1, 3 * node_count).T),
        is_filled=(np.isnan(own) & ~np.isnan(filled)).reshape(-1, 3 * node_count),
        median_usd_per_mwh=median.reshape(-1, 3),
    )
    return vars(tile)


def _tile(history: History, settings: MoveSettings, planned: Sequence[Scenario]) -> _Tile:
    known_at = max(scenario.known_at(history.calendar) for scenario in planned)
    terms = [astuple(settings), list(map(repr, planned))]
    work_out = partial(_work_out_tile, history, settings, planned)
    return _Tile(**history.kept(f"moves-{planned[0].tenor}", known_at, terms, work_out)).on_nodes(history.nodes.ids)


@dataclass(frozen=True)
class Successors:
    """The nodes that have replaced others by some day. Where one has no move, it takes the mean of those others'."""

    epoch: int  # of the grid on that day
    rows: Ints
    inherits: Flags  # (those rows, scenarios): it has no move of its own, and a predecessor has one
    correction_usd_per_mwh: Floats  # (those rows, scenarios): the inherited move less the median in the tiles


class Moves:
    """Scenarios stand in the order that they became known, so an as-of auction sees the first so many.

    The tiles do not depend on the as-of date. Which nodes have successors does, so that correction is kept apart.
    """

    def __init__(self, history: History, settings: MoveSettings, planned: Sequence[Scenario]) -> None:
        calendar = history.calendar
        self._nodes = history.nodes
        firsts = range(0, len(planned), TILE_WIDTH)
        tiles = [_tile(history, settings, planned[first : first + TILE_WIDTH]) for first in firsts]
        exists = np.concatenate([np.zeros(0, bool), *(tile.exists for tile in tiles)])
        self.scenarios = list(compress(planned, exists))
        self.ended_in: Ints = np.array([scenario.ended_in(calendar) for scenario in self.scenarios], np.int64)
        self._known_at = [scenario.known_at(calendar) for scenario in self.scenarios]
        self._missed = [(scenario.known_at(calendar), scenario) for scenario in compress(planned, ~exists)]

        self._tiles = [tile.usd_per_mwh for tile in tiles]
        self._tile_starts = [0, *accumulate(tile.shape[1] for tile in self._tiles)]
        medians = np.concatenate([np.zeros((0, 3)), *(tile.median_usd_per_mwh for tile in tiles)])
        self._has_block: Flags = ~np.isnan(medians)  # (scenarios, 3)

        # In a market with most prices, few rows ever have a gap.
        has_gap = sum((tile.is_filled.any(axis=0) for tile in tiles), np.zeros(3 * len(self._nodes), bool))
        self._gappy_rows = np.flatnonzero(has_gap)
        gaps = [tile.is_filled.take(self._gappy_rows, axis=1) for tile in tiles]
        self._gaps: Flags = np.concatenate([np.zeros((0, len(self._gappy_rows)), bool), *gaps])
        self._successors: Successors | None = None

    def count_known(self, moment: Moment) -> int:
        """How many scenarios, from the first, are known at that moment."""
        return bisect_right(self._known_at, moment)

    def tiles_of_first(self, count: int) -> list[Floats]:
        """The tiles that hold the first so many scenarios. Each is (3 x nodes, some scenarios)."""
        return self._tiles[: bisect_left(self._tile_starts, count)]

    def missing_settlements(self, moment: Moment) -> list[Scenario]:
        """The scenarios that should have ended at a settled price by then, and do not exist."""
        return [scenario for known_at, scenario in self._missed if known_at <= moment and scenario.ends_at_settlement]

    def row_counts(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Per row: in how many of the chosen scenarios it was filled, and in how many it has a move at all."""
        filled = np.zeros(3 * len(self._nodes))
        filled[self._gappy_rows] = self._gaps[chosen].sum(axis=0, dtype=np.uint16)
        moved = np.repeat(self._has_block[chosen].sum(axis=0), len(self._nodes))
        return filled, moved.astype(np.float64)

    def median_share(self, chosen: Ints, day: date) -> Floats:
        """(3, nodes): the share of the chosen scenarios in which a median stands in for the node."""
        filled, moved = self.row_counts(chosen)
        successors = self.successors(day)
        filled[successors.rows] -= successors.inherits[:, chosen].sum(axis=1)
        return (filled / np.maximum(moved, 1)).reshape(3, -1)

    def of_nodes(self, nodes: Ints, chosen: Ints, day: date) -> Floats:
        """(3, these nodes, the chosen scenarios) $/MWh, with gaps filled as of the day."""
        rows = (np.arange(3)[:, None] * len(self._nodes) + nodes).ravel()
        usd_per_mwh = columns_at(self._in_rows(rows), chosen)
        successors = self.successors(day)
        at, is_successor = locate(successors.rows, rows)
        usd_per_mwh[is_successor] += successors.correction_usd_per_mwh[at[is_successor]].take(chosen, axis=1)
        return usd_per_mwh.reshape(3, len(nodes), len(chosen))

    def of_paths(self, source: Ints, sink: Ints, chosen: Ints, day: date) -> Floats:
        """(3, these paths, the chosen scenarios) $/MWh, with gaps filled as of the day."""
        nodes, ends = np.unique(np.concatenate([source, sink]), return_inverse=True)
        moves = self.of_nodes(nodes, chosen, day)
        return moves.take(ends[len(source) :], axis=1) - moves.take(ends[: len(source)], axis=1)

    def weighted(self, chosen: Ints, weights: Floats, day: date) -> Floats:
        """(3, nodes): the sum of weight x move over the chosen scenarios, with gaps filled as of the day."""
        by_scenario = np.zeros(len(self.scenarios))
        by_scenario[chosen] = weights
        total = np.zeros(3 * len(self._nodes))
        for start, tile in zip(self._tile_starts, self._tiles, strict=False):
            used = np.flatnonzero(by_scenario[start : start + tile.shape[1]])
            total += tile[:, used] @ by_scenario[start + used]
        successors = self.successors(day)
        total[successors.rows] += successors.correction_usd_per_mwh @ by_scenario
        return total.reshape(3, -1)

    def _in_rows(self, rows: Ints) -> Floats:
        """(these rows, all scenarios) $/MWh, as the tiles have them."""
        return np.hstack([np.empty((len(rows), 0)), *(tile.take(rows, axis=0) for tile in self._tiles)])

    def _is_filled(self, rows: Ints) -> Flags:
        """(these rows, all scenarios): where the tiles hold a median."""
        is_filled = np.zeros((len(rows), len(self.scenarios)), bool)
        at, is_gappy = locate(self._gappy_rows, rows)
        is_filled[is_gappy] = self._gaps[:, at[is_gappy]].T
        return is_filled

    def successors(self, day: date) -> Successors:
        """Those that exist on the day. The last answer is kept, since the grid seldom changes."""
        if self._successors is None or self._successors.epoch != self._nodes.epoch(day):
            self._successors = self._work_out_successors(day)
        return self._successors

    def _work_out_successors(self, day: date) -> Successors:
        epoch = self._nodes.epoch(day)
        predecessors = {
            block * len(self._nodes) + successor: block * len(self._nodes) + olds
            for block in range(3)
            for successor, olds in sorted(self._nodes.predecessors(day).items())
        }
        rows = np.array(list(predecessors), np.int64)
        if not predecessors:
            nothing = np.zeros((0, len(self.scenarios)))
            return Successors(epoch, rows, nothing.astype(bool), nothing)
        old_rows = np.concatenate(list(predecessors.values()))
        firsts = np.cumsum([0, *map(len, predecessors.values())])[:-1]  # of each successor's, among the old rows
        has_own_move = ~self._is_filled(old_rows)
        count = np.add.reduceat(has_own_move.astype(np.int64), firsts)
        total = np.add.reduceat(np.where(has_own_move, self._in_rows(old_rows), 0), firsts)
        inherits = self._is_filled(rows) & (count > 0)
        correction = np.where(inherits, total / np.maximum(count, 1) - self._in_rows(rows), 0)
        return Successors(epoch, rows, inherits, correction)
