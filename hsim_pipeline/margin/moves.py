"""One tenor's scenario moves for every node, with the gaps filled, laid out for the sparse product."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date

import numpy as np

from hsim_pipeline.arrays import Flags, Floats, Ints
from hsim_pipeline.market.calendar import Moment
from hsim_pipeline.market.history import History
from hsim_pipeline.market.scenarios import Scenario, own_moves, planned_scenarios
from hsim_pipeline.settings import Settings

# Scenarios per tile. A whole history's moves would not stay in the processor's cache.
TILE_WIDTH = 64


def row_medians(values: Floats) -> Floats:
    """The median of each row over what is not NaN; NaN for a row of nothing."""
    ordered = np.sort(values, axis=1)
    count, rows = np.count_nonzero(~np.isnan(values), axis=1), np.arange(len(values))
    medians: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return medians


def fill_with_medians(own: Floats, zones: Ints) -> Floats:
    """(rows, nodes) moves with each gap given the median of its zone, else of all nodes."""
    gaps = np.isnan(own)
    if not gaps.any():
        return own
    by_zone = np.full((len(own), zones.max() + 2), np.nan)  # the last column serves "no zone"
    for zone in np.unique(zones[gaps.any(axis=0) & (zones >= 0)]):
        by_zone[:, zone] = row_medians(own.compress(zones == zone, axis=1))
    np.copyto(by_zone, row_medians(own)[:, None], where=np.isnan(by_zone))
    return np.where(gaps, by_zone[:, zones], own)


@dataclass(frozen=True)
class Inheritance:
    """What to add to the median-filled moves so that a successor moves as the mean of its predecessors."""

    columns: Ints
    usd_per_mwh: Floats  # (columns, scenarios)


class Moves:
    """Scenarios stand in the order that they became known, so an as-of auction sees a prefix of them.

    A column is block x node count + node. The medians do not depend on the as-of date, so they are taken once.
    """

    def __init__(self, history: History, settings: Settings, tenor: int) -> None:
        self._nodes = history.nodes
        self._inheritance: tuple[int, Inheritance] | None = None
        self._missed: list[tuple[Moment, Scenario]] = []
        self.scenarios: list[Scenario] = []
        self.tiles: list[Floats] = []  # each (columns, up to TILE_WIDTH)
        filled, pending = [np.zeros((0, 3 * len(self._nodes)), bool)], []
        usable = []
        for scenario in planned_scenarios(history, settings, tenor):
            own = own_moves(history, settings, scenario)
            if own is None:
                self._missed.append((scenario.known_at(history.calendar), scenario))
                continue
            self.scenarios.append(scenario)
            usable.append(~np.isnan(own).all(axis=1))
            pending.append(own)
            if len(pending) == TILE_WIDTH:
                filled.append(self._add_tile(pending))
                pending = []
        if pending:
            filled.append(self._add_tile(pending))
        self._filled: Flags = np.concatenate(filled)  # (scenarios, columns)
        self._usable: Flags = np.array(usable, bool).reshape(-1, 3)  # (scenarios, blocks)
        self._known_at = [scenario.known_at(history.calendar) for scenario in self.scenarios]

    def _add_tile(self, own_by_scenario: list[Floats]) -> Flags:
        own, width = np.concatenate(own_by_scenario), len(own_by_scenario)
        moves = fill_with_medians(own, self._nodes.zones)
        self.tiles.append(np.ascontiguousarray(moves.reshape(width, -1).T))
        filled: Flags = (np.isnan(own) & ~np.isnan(moves)).reshape(width, -1)
        return filled

    def count_known(self, moment: Moment) -> int:
        return bisect_right(self._known_at, moment)

    def missing_settlements(self, moment: Moment) -> list[Scenario]:
        """The scenarios that should have ended at a settled price by then, and do not exist."""
        return [scenario for known_at, scenario in self._missed if known_at <= moment and not scenario.exited]

    def column_counts(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Per column: in how many of the chosen scenarios it was filled, and in how many it has a move at all."""
        filled = self._filled[chosen].sum(axis=0, dtype=np.int32).astype(np.float64)
        return filled, np.repeat(self._usable[chosen].sum(axis=0), len(self._nodes)).astype(np.float64)

    def _rows(self, columns: Ints) -> Floats:
        return np.concatenate([np.empty((len(columns), 0)), *(tile[columns] for tile in self.tiles)], axis=1)

    def inheritance(self, day: date) -> Inheritance:
        epoch = self._nodes.epoch(day)
        if self._inheritance is None or self._inheritance[0] != epoch:
            self._inheritance = (epoch, self._inherit(day))
        return self._inheritance[1]

    def _inherit(self, day: date) -> Inheritance:
        offsets = np.arange(3) * len(self._nodes)
        pairs = [
            (heir + offset, olds + offset) for heir, olds in self._nodes.predecessors(day).items() for offset in offsets
        ]
        pairs.sort(key=lambda pair: int(pair[0]))
        columns = np.array([heir for heir, _ in pairs], np.int64)
        if not pairs:
            return Inheritance(columns, np.zeros((0, len(self.scenarios))))
        olds = np.concatenate([olds for _, olds in pairs])
        starts = np.cumsum([0, *(len(olds) for _, olds in pairs[:-1])])
        is_own = ~self._filled[:, olds].T
        count = np.add.reduceat(is_own.astype(np.int64), starts)
        mean = np.add.reduceat(np.where(is_own, self._rows(olds), 0), starts) / np.maximum(count, 1)
        inherits = self._filled[:, columns].T & (count > 0)
        return Inheritance(columns, np.where(inherits, mean - self._rows(columns), 0))
