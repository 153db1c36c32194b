"""A book's gain in every scenario, for each period: a BOPP month, a long-term year, or the long-term years jointly.

    gain = sum over positions, months and blocks of  MW x hours x (sink's move - source's move)

Each tenor has scenarios of its own: one set for the front year's months, and one for each long-term year. A book is
simulated once per tenor (`TenorGains`), and each period then takes the scenarios that are meant for it (`PeriodGains`).
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints, columns_at
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.kept import Kept
from hsim_pipeline.margin.kernels import product
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.margin.scenarios import MoveSettings, planned_scenarios
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import label, planning_year, planning_year_of, single
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY
from hsim_pipeline.settings import Estimator, Settings

MOST_MISSING_SETTLEMENTS = 0.2
_ALL_MONTHS = tuple(range(1, 13))


@dataclass(frozen=True)
class TenorGains:
    """A book in all the known scenarios of one tenor."""

    book: Book
    periods: tuple[range, ...]
    exposure: Exposure
    gains_usd: Floats  # (periods, members, scenarios)


@dataclass(frozen=True)
class Part:
    """Months that one tenor's scenarios margin. Only the joint long-term period has more than one part."""

    tenor: int
    months: range
    chosen: Ints  # the numbers of the tenor's scenarios that are used: one for each column of the period's gains
    simulated: TenorGains  # as it came out; a rule or a cause of change may since have altered the period's gains


@dataclass(frozen=True, kw_only=True)
class PeriodGains:
    """One period's gains, for every member of the book."""

    period: str  # as the reports name it
    parts: tuple[Part, ...]
    as_of: Auction
    book: Book  # all the obligations, on the nodes of the as-of date
    held: Flags  # per member: has a position in the period
    gains_usd: Floats  # (members, scenarios)
    ended_in: Ints  # per scenario: the month in which its move ended
    is_in_delivery: bool  # which only `margin_delivery_month` keeps open
    lacks_settlements: Flags  # per member: too many of its moves to settlement are missing
    # (2, members) |net MWh| x scenarios: where the move was filled in, and in all. Only a warning needs it.
    proxied_mwh: Callable[[], Floats]

    @property
    def months(self) -> range:
        """From the period's first to its last."""
        return range(self.parts[0].months.start, self.parts[-1].months.stop)

    @property
    def is_month(self) -> bool:
        """Whether the period is a month of the front year, and not long-term."""
        return self.parts[0].tenor == MONTHLY

    def estimator(self, settings: Settings) -> Estimator:
        """The estimator that the settings give this kind of period."""
        return settings.monthly_estimator if self.is_month else settings.long_term_estimator

    @cached_property
    def sample(self) -> Sample:
        """The gains of the members who hold the period."""
        return Sample(self.gains_usd[self.held], self.ended_in)

    def keeping(self, scenarios: Flags) -> "PeriodGains":
        """With only some of the scenarios, for their margin. The counts behind the warnings are still those of all."""
        if scenarios.all():
            return self
        return replace(
            self,
            parts=tuple(replace(part, chosen=part.chosen[scenarios]) for part in self.parts),
            gains_usd=columns_at(self.gains_usd, np.flatnonzero(scenarios)),
            ended_in=self.ended_in[scenarios],
        )


@dataclass(frozen=True)
class _Pool:
    """The scenarios that margin a period."""

    chosen: Ints
    lacks_settlements: bool
    moves: Moves

    @cached_property
    def row_counts(self) -> tuple[Floats, Floats]:
        return self.moves.row_counts(self.chosen)


class Simulation:
    """Scenario gains as of any auction. It keeps the moves, which are the same for all of them."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history = replace(history, calendar=settings.calendar(history.calendar))
        self.settings = settings
        self.kept = Kept()

    def under(self, settings: Settings) -> "Simulation":
        """With other settings, and sharing the moves that they have in common."""
        other = copy(self)
        other.settings = settings
        other.history = replace(self.history, calendar=settings.calendar(self.history.calendar))
        return other

    def moves(self, tenor: int) -> Moves:
        """A tenor's $/MWh moves at every node, worked out once for the settings that shape them."""
        move_settings = MoveSettings.of(self.settings)
        mpor = self.settings.steps(is_monthly=tenor == MONTHLY)

        def work_out() -> Moves:
            return Moves(self.history, move_settings, planned_scenarios(self.history, self.settings, tenor))

        return self.kept.get((Moves, tenor, mpor, move_settings), work_out)

    def gains(self, book: Book, as_of: Auction, before: Sequence[PeriodGains] = ()) -> list[PeriodGains]:
        """Each period's that the book holds. `book` holds obligations, on the nodes of the as-of date.

        `before` has the gains of the book's first positions, if those are known. Only the rest are then simulated.
        """
        calendar = self.history.calendar
        periods_by_tenor = {MONTHLY: tuple(map(single, calendar.bopp_months(as_of)))}
        for tenor, year in zip(LONG_TERM_TENORS, calendar.long_term_years(as_of), strict=True):
            periods_by_tenor[tenor] = (planning_year(year),)
        known = {part.tenor: part.simulated for gains in before for part in gains.parts}

        months: list[PeriodGains] = []
        years: list[PeriodGains] = []
        for tenor, periods in periods_by_tenor.items():
            if periods and book.holders(range(periods[0].start, periods[-1].stop)).any():
                simulated = self._simulate(book, as_of, tenor, periods, known.get(tenor))
                (months if tenor == MONTHLY else years).extend(self._by_period(simulated, as_of, tenor))
        if years and self.settings.long_term_aggregation == "joint":
            years = [replace(reduce(_added, years), period="LT")]
        return months + years

    def _simulate(
        self, book: Book, as_of: Auction, tenor: int, periods: tuple[range, ...], known: TenorGains | None
    ) -> TenorGains:
        # A scenario that lacks a block may count again, once more trades have closed that block out.
        if known and not np.isnan(known.gains_usd).any():
            trades = self._simulate(book.at(slice(len(known.book), None)), as_of, tenor, periods, None)
            return TenorGains(book, periods, known.exposure.joined(trades.exposure), known.gains_usd + trades.gains_usd)
        calendar = self.history.calendar
        moves = self.moves(tenor)
        exposure = Exposure.of(book, periods, len(self.history.nodes))
        gains_usd = exposure.gains_usd(moves, moves.count_known(calendar.moment(as_of)), calendar.posted_on(as_of))
        return TenorGains(book, periods, exposure, gains_usd)

    def _by_period(self, simulated: TenorGains, as_of: Auction, tenor: int) -> list[PeriodGains]:
        pools: dict[tuple[int, ...], _Pool] = {}
        found = []
        for at, months in enumerate(simulated.periods):
            proxy_set = self.settings.proxy_set(months.start % 12 + 1) if tenor == MONTHLY else _ALL_MONTHS
            if proxy_set not in pools:
                pools[proxy_set] = self._pool(as_of, tenor, proxy_set)
            pool = pools[proxy_set]
            held = simulated.exposure.held[at]
            gains = PeriodGains(
                period=label(months.start) if tenor == MONTHLY else f"PY{planning_year_of(months.start)}",
                parts=(Part(tenor, months, pool.chosen, simulated),),
                as_of=as_of,
                book=simulated.book,
                held=held,
                gains_usd=columns_at(simulated.gains_usd[at], pool.chosen),
                ended_in=pool.moves.ended_in[pool.chosen],
                is_in_delivery=months.start < self.history.calendar.prompt(as_of),
                lacks_settlements=held & pool.lacks_settlements,
                proxied_mwh=cache(partial(_proxied_mwh, simulated.exposure, at, pool)),
            )
            found.append(gains)
        return found

    def _pool(self, as_of: Auction, tenor: int, proxy_set: tuple[int, ...]) -> _Pool:
        """The known scenarios whose contract is in one of these calendar months."""
        moves = self.moves(tenor)
        moment = self.history.calendar.moment(as_of)
        known = moves.scenarios[: moves.count_known(moment)]
        chosen = [number for number, scenario in enumerate(known) if scenario.is_in(proxy_set)]
        settled = sum(known[number].ends_at_settlement for number in chosen)
        missing = sum(scenario.is_in(proxy_set) for scenario in moves.missing_settlements(moment))
        if tenor != MONTHLY and self.settings.long_term_aggregation == "joint":
            # The years' gains are added scenario by scenario, so they must line up by the round that they start at.
            rounds = self._rounds_known_for_all_years(as_of)
            chosen = [number for number in chosen if known[number].entered in rounds]
            chosen.sort(key=lambda number: known[number].entered)
        return _Pool(np.array(chosen, np.int64), missing / max(missing + settled, 1) > MOST_MISSING_SETTLEMENTS, moves)

    def _rounds_known_for_all_years(self, as_of: Auction) -> set[Auction]:
        moment = self.history.calendar.moment(as_of)
        known = [moves.scenarios[: moves.count_known(moment)] for moves in map(self.moves, LONG_TERM_TENORS)]
        return set.intersection(*({scenario.entered for scenario in scenarios} for scenarios in known))

    def known_at(self, gains: PeriodGains, earlier: Auction) -> Flags:
        """Which of a period's scenarios an earlier auction already had."""
        part = gains.parts[0]
        moves = self.moves(part.tenor)
        if gains.period == "LT":
            rounds = self._rounds_known_for_all_years(earlier)
            return np.array([moves.scenarios[number].entered in rounds for number in part.chosen], bool)
        return part.chosen < moves.count_known(self.history.calendar.moment(earlier))

    def in_proxy_set(self, gains: PeriodGains) -> PeriodGains:
        """From a period's gains in all scenarios, those that these settings' `proxy_months` would have chosen."""
        if not gains.is_month or self.settings.proxy_months == "all":
            return gains
        part = gains.parts[0]
        scenarios = self.moves(MONTHLY).scenarios
        proxy_set = self.settings.proxy_set(part.months.start % 12 + 1)
        return gains.keeping(np.array([scenarios[number].is_in(proxy_set) for number in part.chosen], bool))


def _proxied_mwh(exposure: Exposure, period: int, pool: _Pool) -> Floats:
    size_mwh = exposure.net_mwh(period)
    np.abs(size_mwh.data, out=size_mwh.data)
    return np.array([product(size_mwh, scenarios) for scenarios in pool.row_counts])


def _added(one: PeriodGains, other: PeriodGains) -> PeriodGains:
    return replace(
        one,
        parts=one.parts + other.parts,
        held=one.held | other.held,
        gains_usd=one.gains_usd + other.gains_usd,
        proxied_mwh=lambda: one.proxied_mwh() + other.proxied_mwh(),
        lacks_settlements=one.lacks_settlements | other.lacks_settlements,
        ended_in=np.maximum(one.ended_in, other.ended_in),
    )
