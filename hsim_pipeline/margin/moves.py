"""One tenor's scenario moves for every node, with the gaps filled, laid out for the sparse product.

a node's move = its own, else the mean of its predecessors', else its zone's median, else the median of all

Where auctions price a quarter, its months make the same move. Such scenarios share one place in their tile.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import accumulate, compress

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints, columns_at, locate
from hsim_pipeline.margin.scenarios import own_moves
from hsim_pipeline.market.calendar import Moment
from hsim_pipeline.market.history import Arrays, Grounds, History
from hsim_pipeline.market.scenarios import Scenario
from hsim_pipeline.settings import Settings

# Scenarios per tile. A whole history's moves would not stay in the processor's cache.
TILE_WIDTH = 64


def row_medians(values: Floats) -> Floats:
    """The median of each row over what is not NaN; NaN for a row of nothing."""
    ordered = np.sort(values, axis=1)
    count, rows = np.count_nonzero(~np.isnan(values), axis=1), np.arange(len(values))
    medians: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return medians


def fill_with_medians(own: Floats, zones: Ints) -> tuple[Floats, Floats]:
    """(rows, nodes) moves with each gap given the median of its zone, else of all nodes; and that last median."""
    gaps, of_all = np.isnan(own), row_medians(own)
    by_zone = np.full((len(own), zones.max() + 2), np.nan)  # the last column serves "no zone"
    for zone in np.unique(zones[gaps.any(axis=0) & (zones >= 0)]):
        by_zone[:, zone] = row_medians(own.compress(zones == zone, axis=1))
    np.copyto(by_zone, of_all[:, None], where=np.isnan(by_zone))
    return np.where(gaps, by_zone[:, zones], own), of_all


def _work_out_tile(history: History, settings: Settings, planned: Sequence[Scenario]) -> Arrays:
    found, size = [own_moves(history, settings, scenario) for scenario in planned], len(history.nodes)
    distinct, places = list[Floats](), list[int]()
    for one in (one for one in found if one is not None):
        if not distinct or distinct[-1].tobytes() != one.tobytes():
            distinct.append(one)
        places.append(len(distinct) - 1)
    own = np.concatenate([np.zeros((0, size)), *distinct])
    moves, of_all = fill_with_medians(own, history.nodes.zones)
    return {
        "exists": np.array([moves is not None for moves in found]),
        "pnode_ids": history.nodes.ids,
        "moves": np.ascontiguousarray(moves.reshape(-1, 3 * size).T),
        "places": np.array(places, np.int64),
        "filled": (np.isnan(own) & ~np.isnan(moves)).reshape(-1, 3 * size),
        "median": of_all.reshape(-1, 3),
    }


def terms_of(settings: Settings) -> list[object]:
    """The settings that decide a given scenario's moves."""
    return [settings.min_node_coverage, settings.weekend_ratio, settings.settled_classes]


def _tile(history: History, settings: Settings, planned: Sequence[Scenario]) -> Arrays:
    """A new auction adds a dozen scenarios, so all tiles but the last are remembered from before."""
    auctions = {auction for scenario in planned for auction in (scenario.entered, *scenario.exited)}
    months = {month for scenario in planned if not scenario.exited for month in scenario.contract}
    terms = terms_of(settings)
    terms += [f"{s.contract.start} {s.entered} {s.exited[-1] if s.exited else ''}" for s in planned]
    work_out = partial(_work_out_tile, history, settings, planned)
    tile = history.remembered(Grounds(f"moves-{planned[0].tenor}", auctions, months, terms), work_out)
    if np.array_equal(tile["pnode_ids"], history.nodes.ids):
        return tile
    # A node that was not known then has no prices in these scenarios, and no zone.
    at, known = locate(tile["pnode_ids"], history.nodes.ids)
    columns, is_new = (np.arange(3)[:, None] * len(tile["pnode_ids"]) + at).ravel(), np.tile(~known, 3)
    moves, filled = tile["moves"].take(columns, axis=0), tile["filled"].take(columns, axis=1)
    median = np.repeat(tile["median"], np.count_nonzero(~known), axis=1)
    moves[is_new], filled[:, is_new] = median.T, ~np.isnan(median)
    return {**tile, "moves": moves, "filled": filled}


@dataclass(frozen=True)
class Inheritance:
    """What to add to the median-filled moves so that a successor moves as the mean of its predecessors."""

    epoch: int
    columns: Ints
    usd_per_mwh: Floats  # (columns, scenarios)
    inherits: Flags  # likewise: where it has no move of its own, and a predecessor has one
    tiles: list[Floats]  # `usd_per_mwh`, cut as the moves are


class Moves:
    """Scenarios stand in the order that they became known, so an as-of auction sees a prefix of them.

    A column is block x node count + node. The medians do not depend on the as-of date, so they are taken once.
    """

    def __init__(self, history: History, settings: Settings, planned: Sequence[Scenario]) -> None:
        self._nodes = history.nodes
        self._inheritance: Inheritance | None = None
        self._missed: list[tuple[Moment, Scenario]] = []
        self.scenarios: list[Scenario] = []
        made = []
        for first in range(0, len(planned), TILE_WIDTH):
            some = planned[first : first + TILE_WIDTH]
            made.append(_tile(history, settings, some))
            self.scenarios += compress(some, made[-1]["exists"])
            self._missed += [(s.known_at(history.calendar), s) for s in compress(some, ~made[-1]["exists"])]
        self.tiles: list[Floats] = [tile["moves"] for tile in made]  # each (columns, up to TILE_WIDTH)
        self.places: list[Ints] = [np.array(tile["places"]) for tile in made]  # each scenario's, in its tile
        self.starts = [0, *accumulate(map(len, self.places))]  # each tile's first scenario, and the end
        firsts = accumulate((tile.shape[1] for tile in self.tiles), initial=0)
        self.places_through_tiles: Ints = np.concatenate([np.zeros(0, np.int64), *map(np.add, self.places, firsts)])
        is_filled = sum((tile["filled"].any(axis=0) for tile in made), np.zeros(3 * len(self._nodes), bool))
        self._ever_filled = np.flatnonzero(is_filled)  # few columns, in a market with most prices
        filled = [tile["filled"].take(self._ever_filled, axis=1)[tile["places"]] for tile in made]
        self._where_ever_filled: Flags = np.concatenate([np.zeros((0, len(self._ever_filled)), bool), *filled])
        medians = [tile["median"][tile["places"]] for tile in made]
        self._usable: Flags = ~np.isnan(np.concatenate([np.zeros((0, 3)), *medians]))
        self.ended_in: Ints = np.array([scenario.ended_in(history.calendar) for scenario in self.scenarios], np.int64)
        self._known_at = [scenario.known_at(history.calendar) for scenario in self.scenarios]

    def count_known(self, moment: Moment) -> int:
        """How many scenarios, from the first, are known at that moment."""
        return bisect_right(self._known_at, moment)

    def missing_settlements(self, moment: Moment) -> list[Scenario]:
        """The scenarios that should have ended at a settled price by then, and do not exist."""
        return [scenario for known_at, scenario in self._missed if known_at <= moment and not scenario.exited]

    def column_counts(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Per column: in how many of the chosen scenarios it was filled, and in how many it has a move at all."""
        filled = np.zeros(3 * len(self._nodes))
        filled[self._ever_filled] = np.add.reduce(self._where_ever_filled[chosen].view(np.uint8), dtype=np.uint16)
        return filled, np.repeat(self._usable[chosen].sum(axis=0), len(self._nodes)).astype(np.float64)

    def median_share(self, chosen: Ints, day: date) -> Floats:
        """(3, nodes): the share of the chosen scenarios in which a median stands in for the node."""
        (filled, usable), inheritance = self.column_counts(chosen), self.inheritance(day)
        filled[inheritance.columns] -= inheritance.inherits[:, chosen].sum(axis=1)
        return (filled / np.maximum(usable, 1)).reshape(3, -1)

    def of_nodes(self, nodes: Ints, chosen: Ints, day: date) -> Floats:
        """(3, these nodes, the chosen scenarios) $/MWh, with gaps filled as of the day."""
        columns, inheritance = (np.arange(3)[:, None] * len(self._nodes) + nodes).ravel(), self.inheritance(day)
        rows, (at, is_heir) = self._rows(columns, chosen), locate(inheritance.columns, columns)
        rows[is_heir] += inheritance.usd_per_mwh[at[is_heir]].take(chosen, axis=1)
        return rows.reshape(3, len(nodes), len(chosen))

    def of_paths(self, source: Ints, sink: Ints, chosen: Ints, day: date) -> Floats:
        """The same for paths."""
        nodes, ends = np.unique(np.concatenate([source, sink]), return_inverse=True)
        moves = self.of_nodes(nodes, chosen, day)
        return moves.take(ends[len(source) :], axis=1) - moves.take(ends[: len(source)], axis=1)

    def weighted(self, chosen: Ints, weights: Floats, day: date) -> Floats:
        """(3, nodes): the sum of weight x move over the chosen scenarios, with gaps filled as of the day."""
        by_scenario, total = np.zeros(len(self.scenarios)), np.zeros(3 * len(self._nodes))
        by_scenario[chosen] = weights
        for start, tile, places in zip(self.starts, self.tiles, self.places, strict=False):
            used = np.flatnonzero(by_scenario[start : start + len(places)])
            total += tile[:, places[used]] @ by_scenario[start + used]
        inheritance = self.inheritance(day)
        total[inheritance.columns] += inheritance.usd_per_mwh @ by_scenario
        return total.reshape(3, -1)

    def _rows(self, columns: Ints, chosen: Ints | slice = slice(None)) -> Floats:
        """(these columns, the chosen scenarios)."""
        distinct = np.hstack([np.empty((len(columns), 0)), *(tile.take(columns, axis=0) for tile in self.tiles)])
        return columns_at(distinct, self.places_through_tiles[chosen])

    def _is_filled(self, columns: Ints) -> Flags:
        """(scenarios, these columns)."""
        found, (at, ever) = np.zeros((len(self.scenarios), len(columns)), bool), locate(self._ever_filled, columns)
        found[:, ever] = self._where_ever_filled[:, at[ever]]
        return found

    def inheritance(self, day: date) -> Inheritance:
        """The $/MWh corrections for the successors that exist on the day."""
        epoch, found = self._nodes.epoch(day), self._inheritance  # another thread may ask about another day
        if found is None or found.epoch != epoch:
            columns, usd_per_mwh, inherits = self._inherit(day)
            firsts = [np.unique(places, return_index=True)[1] for places in self.places]
            tiles = [usd_per_mwh.take(start + at, axis=1) for start, at in zip(self.starts, firsts, strict=False)]
            found = self._inheritance = Inheritance(epoch, columns, usd_per_mwh, inherits, tiles)
        return found

    def _inherit(self, day: date) -> tuple[Ints, Floats, Flags]:
        offsets = np.arange(3) * len(self._nodes)
        pairs = [
            (heir + offset, olds + offset) for heir, olds in self._nodes.predecessors(day).items() for offset in offsets
        ]
        pairs.sort(key=lambda pair: int(pair[0]))
        columns = np.array([heir for heir, _ in pairs], np.int64)
        if not pairs:
            return columns, np.zeros((0, len(self.scenarios))), np.zeros((0, len(self.scenarios)), bool)
        olds = np.concatenate([olds for _, olds in pairs])
        starts = np.cumsum([0, *(len(olds) for _, olds in pairs[:-1])])
        is_own = ~self._is_filled(olds).T
        count = np.add.reduceat(is_own.astype(np.int64), starts)
        mean = np.add.reduceat(np.where(is_own, self._rows(olds), 0), starts) / np.maximum(count, 1)
        inherits = self._is_filled(columns).T & (count > 0)
        return columns, np.where(inherits, mean - self._rows(columns), 0), inherits
