"""A period's margin for each book that is tried.

margin = sqrt(the estimate from the gains ^ 2 + the risk at nodes with no history ^ 2)
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Ints, Sparse, columns_at, ranks
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.margin.initial_margin import PeriodMargin, blend
from hsim_pipeline.margin.rules.like_paths import LikePaths
from hsim_pipeline.margin.seam import Estimating
from hsim_pipeline.margin.sizing.sums import Cuts, Parts, Sum
from hsim_pipeline.market.book import Book


def _exposure(trades: Book, months: range, node_count: int) -> tuple[Ints, Exposure]:
    """The trades that deliver in some months, and their exposure as so many members."""
    some = trades.during(months)
    member, numbers = ranks(some.member)
    return numbers, Exposure.of(some.owned_by(member, len(numbers)), [months], node_count)


def gains_of(engine: Engine, gains: PeriodGains, trades: Book) -> list[Parts]:
    """In a period's scenarios. `trades` has a member for each obligation, and is on the nodes of the as-of date."""
    calendar, found = engine.history.calendar, []
    for part in gains.parts:
        if trades.holders(part.months).any():
            numbers, exposure = _exposure(trades, part.months, len(engine.history.nodes))
            moves = engine.simulation.moves(part.tenor)
            count = moves.count_known(calendar.moment(gains.as_of))
            gains_usd = exposure.gains_usd(moves, count, calendar.posted_on(gains.as_of))[0]
            found.append(Parts(numbers, np.nan_to_num(columns_at(gains_usd, part.chosen), copy=False)))
    return found


@dataclass(frozen=True)
class NodeRisk:
    """The risk of like paths, from net MWh x each node's rate: sqrt(sum over nodes of (sum of |blocks|) ^ 2 / 2)."""

    whole_usd: Floats  # (3 x nodes,)
    of_trades_usd: Sparse  # (trades, 3 x nodes)

    def usd(self, cuts: Cuts) -> Floats:
        """Per book. Only the nodes that a book's own cuts touch are added up again."""
        signed_usd = self.whole_usd - cuts.common @ self.of_trades_usd
        by_node_usd = np.abs(signed_usd).reshape(3, -1).sum(axis=0)
        cut = cuts.own @ self.of_trades_usd
        was_usd = signed_usd[cut.indices]
        rise_usd = np.abs(was_usd - cut.data) - np.abs(was_usd)
        rises = sparse.csr_array((rise_usd, cut.indices % len(by_node_usd), cut.indptr), (len(cuts), len(by_node_usd)))
        rises.sum_duplicates()
        rises.data *= rises.data + 2 * by_node_usd[rises.indices]
        return np.asarray(np.sqrt(np.maximum(by_node_usd @ by_node_usd + rises.sum(axis=1), 0) / 2))


def _node_risks(
    engine: Engine, gains: PeriodGains, member: int, trades: Book, estimating: Estimating
) -> list[NodeRisk]:
    rule, node_count, risks = LikePaths(engine.context), len(engine.history.nodes), []
    for part in gains.parts if rule.is_on() else ():
        some = trades.during(part.months)
        if (unseen := rule.unseen(gains, part, estimating, np.union1d(some.source, some.sink))) is None:
            continue
        rates = unseen.usd_per_mwh.ravel()
        whole_mwh = unseen.net_mwh[[np.count_nonzero(gains.held[:member])]].toarray()[0]
        of_trades_usd = sparse.csr_array(Exposure.of(some, [part.months], node_count).net_mwh().multiply(rates))
        of_trades_usd.eliminate_zeros()
        risks.append(NodeRisk(rates * whole_mwh, of_trades_usd))
    return risks


class Period:
    """One member's margin in one period."""

    def __init__(self, engine: Engine, whole: PeriodMargin, member: int, trades: Book, parts: list[Parts]) -> None:
        """`trades` are as for `gains_of`, and `parts` are their gains."""
        gains = whole.gains
        self.is_month, self.lacks_scenarios = gains.is_month, bool(np.isnan(gains.gains_usd[member]).any())
        self._whole_usd, self._ended_in = whole.im_usd[member], gains.ended_in
        self._estimating = engine.rules.estimating(gains.estimator(engine.settings))
        self._gains = Sum(gains.gains_usd[member], parts)
        self._risks = _node_risks(engine, gains, member, trades, self._estimating) if parts else []

    def _estimate_usd(self, cuts: Cuts) -> Floats:
        in_common_usd = self._gains.in_common(cuts)
        shared = self._estimating(Sample(in_common_usd[None], self._ended_in))
        usd = np.full(len(cuts), shared.usd[0])
        if cuts.are_slight:
            if shared.usd[0] > 0:
                usd -= cuts.own @ self._gains.weighted(shared.basis(0).weights, len(cuts.common))
            return usd
        trades = np.concatenate([some.trades for some in self._gains.parts])
        books = np.flatnonzero(np.diff(cuts.own[:, trades].indptr))
        gains_usd = in_common_usd - self._gains.cut_by(cuts.own[books])
        if len(books):
            usd[books] = self._estimating(Sample(gains_usd, self._ended_in)).usd
        return usd

    def margin_usd(self, cuts: Cuts) -> Floats:
        """Per book, before any factor."""
        if not self._gains.parts:
            return np.full(len(cuts), self._whole_usd)
        return np.asarray(np.hypot(self._estimate_usd(cuts), sum(risk.usd(cuts) for risk in self._risks)))


def simulated_usd(margins_usd: Mapping[str, Floats], months: Container[str], weight: float, count: int) -> Floats:
    """Per book, of `count`: the blend of the months' margins, and the sum of the rest."""
    monthly_usd = [usd for period, usd in margins_usd.items() if period in months]
    long_term_usd = sum(usd for period, usd in margins_usd.items() if period not in months)
    return blend(np.reshape(monthly_usd, (-1, count)), weight) + long_term_usd
