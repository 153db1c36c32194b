"""Like paths, a rule of ours: a node whose moves are filled in with a median has the risk of the nodes like it.

    like   = the mean margin per MWh of the paths between nodes of its zone that have a history
    r      = sum over blocks of  |net MWh at the node| x like x sqrt(the share of scenarios that were filled)
    margin = sqrt(margin so far ^ 2 + sum over such nodes of r ^ 2 / 2)

Each end carries half of a path's variance, so a path between two new nodes needs what a like path needs.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import permutations

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Ints, Sparse
from hsim_pipeline.margin.estimate import Basis, Estimate
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.gains import Part, PeriodGains
from hsim_pipeline.margin.kernels import DUST_MWH, by_node, cancel_dust, product
from hsim_pipeline.margin.seam import Estimating, Rule
from hsim_pipeline.market.months import single
from hsim_pipeline.market.scenarios import MONTHLY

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
class Unseen:
    """The risk that one part of a period has at such nodes, for the members who hold it."""

    usd_per_mwh: Floats  # (3, nodes); 0 at a node with a history
    net_mwh: Sparse  # (members, 3 x nodes), positive at sinks

    @cached_property
    def by_node_usd(self) -> Sparse:
        """(members, nodes): the risk at each node, over its blocks."""
        net = self.net_mwh
        usd = by_node(
            sparse.csr_array((net.data * self.usd_per_mwh.take(net.indices), net.indices, net.indptr), net.shape)
        )
        usd.sum_duplicates()
        return usd

    @cached_property
    def usd(self) -> Floats:
        """Per member. Each end of a path carries half of its variance."""
        return np.sqrt(product(self.by_node_usd.power(2), np.ones(self.usd_per_mwh.shape[1])) / 2)

    def slope_usd_per_mwh(self, row: int) -> Floats:
        """(3, nodes): how `usd` grows with a member's net MWh."""
        net_mwh, by_node_usd = self.net_mwh[[row]].toarray().reshape(3, -1), self.by_node_usd[[row]].toarray()
        return np.asarray(np.sign(net_mwh) * self.usd_per_mwh * by_node_usd / (2 * self.usd[row]))


class LikePaths(Rule):
    """Joins the risk that the filled-in moves leave out to each period's margin."""

    column = "like_paths_usd"

    def is_on(self) -> bool:
        return self.settings.use_like_paths

    def period_margin(self, so_far: Estimate, gains: PeriodGains, estimating: Estimating) -> Estimate:
        parts = {part.tenor: found for part in gains.parts if (found := self.unseen(gains, part, estimating))}
        if not parts:
            return so_far
        unseen_usd = np.add.reduce([unseen.usd for unseen in parts.values()])
        usd = np.hypot(so_far.usd, unseen_usd)

        def basis(row: int) -> Basis:
            seen = so_far.basis(row) if so_far.usd[row] > 0 else Basis(np.zeros(len(gains.ended_in)))
            share = unseen_usd[row] / usd[row]
            nodal = {tenor: share * one.slope_usd_per_mwh(row) for tenor, one in parts.items() if one.usd[row] > 0}
            return replace(seen.times(so_far.usd[row] / usd[row]), nodal_usd_per_mwh=nodal)

        return Estimate(usd, basis)

    def unseen(
        self, gains: PeriodGains, part: Part, estimating: Estimating, also_at: Iterable[int] = ()
    ) -> Unseen | None:
        """None if no such node is held. It has the rates of those that are, and of any in `also_at`."""
        day, nodes, kept = self.history.calendar.posted_on(gains.as_of), self.history.nodes, self.simulation.kept
        moves = self.simulation.moves(part.tenor)
        key = (LikePaths, moves, part.chosen.tobytes())  # an auction's months and books mostly share their scenarios
        filled_share = kept.get(key, lambda: moves.median_share(part.chosen, day), gains.as_of)
        is_new = filled_share.max(axis=0) > MOST_FILLED
        if not is_new.any():
            return None
        net_mwh = self._held_at(is_new, gains, part)
        is_wanted = np.bincount(net_mwh.indices % len(nodes), minlength=len(nodes)) > 0
        is_wanted[list(also_at)] = True
        new = np.flatnonzero(is_wanted & is_new)
        if not len(new):
            return None
        like_usd_per_mwh = np.zeros(filled_share.shape)
        terms = (key, gains.ended_in.tobytes(), repr(self.settings))
        for zone in set(nodes.zones[new].tolist()):
            of_zone = partial(self._like_usd_per_mwh, gains, part, filled_share, zone, estimating)
            like_usd_per_mwh[:, new[nodes.zones[new] == zone]] = kept.get((terms, zone), of_zone, gains.as_of)[:, None]
        return Unseen(like_usd_per_mwh * np.sqrt(filled_share), net_mwh)

    def _held_at(self, is_new: Flags, gains: PeriodGains, part: Part) -> Sparse:
        """(holders, 3 x nodes) net MWh at these nodes alone. The front year's months are netted at once."""
        book, is_month = gains.book, part.tenor == MONTHLY
        periods = list(map(single, self.history.calendar.bopp_months(gains.as_of))) if is_month else [part.months]

        def netted() -> Sparse:
            paths = book.where(is_new.take(book.source) | is_new.take(book.sink))
            mwh = Exposure.of(paths, periods, len(is_new)).net_mwh()
            mwh.data *= np.tile(is_new, 3).take(mwh.indices)
            return cancel_dust(mwh, DUST_MWH)

        net_mwh = self.simulation.kept.get((LikePaths, tuple(periods), is_new.tobytes()), netted, book)
        return net_mwh[periods.index(part.months) * len(book.members) + np.flatnonzero(gains.held)]

    def _like_usd_per_mwh(
        self, gains: PeriodGains, part: Part, filled_share: Floats, zone: int, estimating: Estimating
    ) -> Floats:
        """Per block, over every path between the like nodes, both ways. 0 where too few scenarios leave margin null."""
        nodes = like_nodes(filled_share.max(axis=0), self.history.nodes.zones, zone)
        source, sink = np.reshape(list(permutations(nodes, 2)), (-1, 2)).T.astype(np.int64)
        day = self.history.calendar.posted_on(gains.as_of)
        moves = self.simulation.moves(part.tenor).of_paths(source, sink, part.chosen, day)
        margins = estimating(Sample(moves.reshape(3 * len(source), len(part.chosen)), gains.ended_in)).usd
        return np.asarray(np.nan_to_num(margins).reshape(3, len(source)).sum(axis=1) / max(len(source), 1))


RULE = LikePaths
