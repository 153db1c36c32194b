"""Like paths, a rule of ours: a node whose moves are filled in with a median has the risk of the nodes like it.

    like   = the mean margin per MWh of the paths between nodes of its zone that have a history
    r      = sum over blocks of  |net MWh at the node| x like x sqrt(the share of scenarios that were filled)
    margin = sqrt(margin so far ^ 2 + sum over such nodes of r ^ 2 / 2)

Each end carries half of a path's variance, so a path between two new nodes needs what a like path needs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.estimate import Basis, Estimate
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.gains import Part, PeriodGains
from hsim_pipeline.margin.seam import Estimating, Rule
from hsim_pipeline.market.book import Book

if TYPE_CHECKING:
    from hsim_pipeline.margin.engine import Engine

MOST_FILLED = 0.1  # of its scenarios, for a node to count as having a history
NODES_SAMPLED = 12


def like_nodes(filled_share: Floats, zones: Ints, zone: int) -> Ints:
    """Up to 12 nodes with a history, evenly by id: of the zone, else of the market, else those with the most of one."""
    has_history = filled_share <= MOST_FILLED
    for nodes in map(np.flatnonzero, (has_history & (zones == zone) & (zone >= 0), has_history)):
        if len(nodes) > 1:
            return nodes[np.unique(np.linspace(0, len(nodes) - 1, NODES_SAMPLED).round().astype(np.int64))]
    best = np.argsort(filled_share, kind="stable")[:NODES_SAMPLED]
    return best[filled_share[best] < 1]


@dataclass(frozen=True)
class _Unseen:
    """The risk that one part of a period has at such nodes, for the members who hold it."""

    nodes: Ints
    usd_per_mwh: Floats  # (3, those nodes)
    net_mwh: Floats  # (members, 3, those nodes)

    @cached_property
    def by_node_usd(self) -> Floats:
        return np.asarray((np.abs(self.net_mwh) * self.usd_per_mwh).sum(axis=1))

    @cached_property
    def usd(self) -> Floats:
        # In order, so that other members' nodes cannot change the rounding.
        return np.asarray(np.sqrt(np.cumsum(self.by_node_usd**2, axis=1)[:, -1] / 2))

    def slope_usd_per_mwh(self, row: int, node_count: int) -> Floats:
        """(3, all nodes): how `usd` grows with a member's net MWh."""
        slope = np.zeros((3, node_count))
        slope[:, self.nodes] = np.sign(self.net_mwh[row]) * self.usd_per_mwh * self.by_node_usd[row]
        return np.asarray(slope / (2 * self.usd[row]))


def _net_mwh(book: Book, months: range, nodes: Ints, node_count: int) -> Floats:
    """(members, 3, these nodes) in the months, positive at sinks."""
    columns = (np.arange(3)[:, None] * node_count + nodes).ravel()
    net_mwh = Exposure.of(book, [months], node_count).net_mwh[:, columns].toarray()
    return np.round(net_mwh, 6).reshape(-1, 3, len(nodes))


class LikePaths(Rule):
    """Joins the risk that the filled-in moves leave out to each period's margin."""

    column = "like_paths_usd"

    def __init__(self, engine: "Engine") -> None:
        super().__init__(engine)
        self._known: dict[object, Floats] = {}  # the months of a book mostly share their scenarios
        self._touching: dict[object, Book] = {}

    def is_on(self) -> bool:
        return self.settings.use_like_paths

    def period_margin(self, so_far: Estimate, gains: PeriodGains, estimating: Estimating) -> Estimate:
        parts = {part.tenor: found for part in gains.parts if (found := self._unseen(gains, part, estimating))}
        if not parts:
            return so_far
        unseen_usd = np.add.reduce([unseen.usd for unseen in parts.values()])
        usd = np.hypot(so_far.usd, unseen_usd)

        def basis(row: int) -> Basis:
            seen = so_far.basis(row) if so_far.usd[row] > 0 else Basis(np.zeros(len(gains.ended_in)))
            share = unseen_usd[row] / usd[row]
            nodal = {
                tenor: share * one.slope_usd_per_mwh(row, len(self.history.nodes))
                for tenor, one in parts.items()
                if one.usd[row] > 0
            }
            return replace(seen.times(so_far.usd[row] / usd[row]), nodal_usd_per_mwh=nodal)

        return Estimate(usd, basis)

    def _unseen(self, gains: PeriodGains, part: Part, estimating: Estimating) -> _Unseen | None:
        day, nodes = self.history.calendar.posted_on(gains.as_of), self.history.nodes
        if (key := (part.tenor, part.chosen.tobytes(), day)) not in self._known:
            self._known[key] = self.simulation.moves(part.tenor).median_share(part.chosen, day)
        filled_share = self._known[key]
        is_new = filled_share.max(axis=0) > MOST_FILLED
        if (key, gains.book) not in self._touching:
            self._touching[key, gains.book] = gains.book.where(is_new[gains.book.source] | is_new[gains.book.sink])
        if not len(book := self._touching[key, gains.book].during(part.months)):
            return None
        ends = np.concatenate([book.source, book.sink])
        new = np.unique(ends[is_new[ends]])
        for zone in set(nodes.zones[new].tolist()):
            if (key, zone) not in self._known:
                like = like_nodes(filled_share.max(axis=0), nodes.zones, zone)
                self._known[key, zone] = self._like_usd_per_mwh(gains, part, like, estimating)
        like_usd_per_mwh = np.array([self._known[key, zone] for zone in nodes.zones[new].tolist()]).T
        return _Unseen(
            new,
            like_usd_per_mwh * np.sqrt(filled_share[:, new]),
            _net_mwh(book, part.months, new, len(nodes))[gains.held],
        )

    def _like_usd_per_mwh(self, gains: PeriodGains, part: Part, nodes: Ints, estimating: Estimating) -> Floats:
        """Per block, over every path between these nodes, both ways. 0 where too few scenarios leave margin null."""
        source, sink = np.reshape(list(permutations(nodes, 2)), (-1, 2)).T.astype(np.int64)
        day = self.history.calendar.posted_on(gains.as_of)
        moves = self.simulation.moves(part.tenor).of_paths(source, sink, part.chosen, day)
        margins = estimating(Sample(moves.reshape(3 * len(source), len(part.chosen)), gains.ended_in)).usd
        return np.asarray(np.nan_to_num(margins).reshape(3, len(source)).sum(axis=1) / max(len(source), 1))


RULE = LikePaths
