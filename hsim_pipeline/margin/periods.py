"""The initial margin of each period: a BOPP month, a long-term year, or the long-term years jointly."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np

from hsim_pipeline.arrays import Flags, Floats, Ints
from hsim_pipeline.margin.estimators import estimate
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import label, planning_year, single
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY, Scenario
from hsim_pipeline.settings import Estimator, Settings

_MOST_MISSING_SETTLEMENTS = 0.2


@dataclass(frozen=True)
class Part:
    """Months that one tenor's scenarios margin. Only a joint period has more than one part."""

    tenor: int
    months: range
    chosen: Ints  # of the tenor's scenarios: one for each column of the gains


@dataclass(frozen=True)
class PeriodGains:
    """Every array has a row per member of the book."""

    period: str
    parts: tuple[Part, ...]
    held: Flags
    gains_usd: Floats  # (members, scenarios)
    filled_mwh: Floats  # |net MWh| x scenarios, where the move was filled in
    exposed_mwh: Floats  # the same, filled or not
    lacks_settlements: Flags

    @property
    def is_month(self) -> bool:
        return self.parts[0].tenor == MONTHLY

    def estimator(self, settings: Settings) -> Estimator:
        return settings.monthly_estimator if self.is_month else settings.long_term_estimator


@dataclass(frozen=True)
class PeriodMargin:
    gains: PeriodGains
    im_usd: Floats  # 0 where not held
    scenario_count: Ints
    few_scenarios: Flags


def margin_of(gains: PeriodGains, settings: Settings) -> PeriodMargin:
    im_usd, count, estimator = np.zeros(len(gains.held)), np.zeros(len(gains.held), np.int64), gains.estimator(settings)
    im_usd[gains.held], count[gains.held] = estimate(gains.gains_usd[gains.held], estimator, settings)
    few = (count < round(1 / (1 - settings.confidence), 6)) & (estimator == "quantile")
    return PeriodMargin(gains, im_usd, count, few & gains.held & ~np.isnan(im_usd))


class Simulation:
    """Scenario gains as of any auction. It keeps the moves, which are the same for all of them."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.moves: Callable[[int], Moves] = cache(lambda tenor: Moves(history, settings, tenor))

    def margins(self, gains: Sequence[PeriodGains]) -> list[PeriodMargin]:
        return [margin_of(period, self.settings) for period in gains]

    def gains(self, book: Book, as_of: Auction) -> list[PeriodGains]:
        """`book` holds obligations, on the nodes of the as-of date."""
        calendar = self.history.calendar
        bopp, years = calendar.bopp_months(as_of), [planning_year(year) for year in calendar.long_term_years(as_of)]
        months = list(self._gains(book.during(bopp), as_of, MONTHLY, [single(month) for month in bopp], None))
        book = book.during(range(years[0].start, years[-1].stop))
        joint = self.settings.long_term_aggregation == "joint"
        rounds = self._rounds_known_for_all_years(as_of) if joint and len(book) else None
        found: list[PeriodGains] = []
        for tenor, year in zip(LONG_TERM_TENORS, years, strict=True):
            found += self._gains(book.during(year), as_of, tenor, [year], rounds)
        return months + ([replace(reduce(_added, found), period="LT")] if joint and found else found)

    def known_at(self, gains: PeriodGains, earlier: Auction) -> Flags:
        """Which of a period's scenarios an earlier auction already had."""
        if gains.period == "LT":
            rounds, part = self._rounds_known_for_all_years(earlier), gains.parts[0]
            return np.array([self.moves(part.tenor).scenarios[n].entered in rounds for n in part.chosen], bool)
        return gains.parts[0].chosen < self.moves(gains.parts[0].tenor).count_known(
            self.history.calendar.moment(earlier)
        )

    def _rounds_known_for_all_years(self, as_of: Auction) -> set[Auction]:
        moment = self.history.calendar.moment(as_of)
        known = [moves.scenarios[: moves.count_known(moment)] for moves in map(self.moves, LONG_TERM_TENORS)]
        return set.intersection(*({scenario.entered for scenario in scenarios} for scenarios in known))

    def _gains(
        self, book: Book, as_of: Auction, tenor: int, periods: list[range], rounds: set[Auction] | None
    ) -> Iterator[PeriodGains]:
        if not len(book):
            return
        moves, moment, size = self.moves(tenor), self.history.calendar.moment(as_of), len(book.members)
        known, missing = moves.scenarios[: moves.count_known(moment)], moves.missing_settlements(moment)
        exposure = Exposure.of(book, periods, len(self.history.nodes))
        gains_usd = exposure.gains_usd(moves, len(known), self.history.calendar.posted_on(as_of))
        gross_mwh = exposure.net_mwh()
        gross_mwh.data = np.abs(gross_mwh.data)

        @cache
        def pool(proxy_set: tuple[int, ...] | None) -> tuple[Ints, Floats, Floats, bool]:
            def applies(scenario: Scenario) -> bool:
                return proxy_set is None or scenario.contract.start % 12 + 1 in proxy_set

            chosen = [n for n, s in enumerate(known) if applies(s) and (rounds is None or s.entered in rounds)]
            if rounds is not None:
                chosen.sort(key=lambda n: known[n].entered)  # so that the years line up by in-round
            lacking = sum(map(applies, missing))
            due = lacking + sum(applies(scenario) and not scenario.exited for scenario in known)
            filled, usable = moves.column_counts(np.array(chosen, np.int64))
            thin = lacking / max(due, 1) > _MOST_MISSING_SETTLEMENTS
            return np.array(chosen, np.int64), gross_mwh @ filled, gross_mwh @ usable, thin

        for at, months in enumerate(periods):
            is_month, rows, held = tenor == MONTHLY, slice(at * size, (at + 1) * size), exposure.held[at]
            chosen, filled_mwh, exposed_mwh, thin = pool(
                self.settings.proxy_set(months.start % 12 + 1) if is_month else None
            )
            name, parts = label(months.start) if is_month else f"PY{months.start // 12}", (Part(tenor, months, chosen),)
            gains = gains_usd[at].take(chosen, axis=1)
            yield PeriodGains(name, parts, held, gains, filled_mwh[rows], exposed_mwh[rows], held & thin)


def _added(one: PeriodGains, other: PeriodGains) -> PeriodGains:
    return PeriodGains(
        one.period,
        one.parts + other.parts,
        one.held | other.held,
        one.gains_usd + other.gains_usd,
        one.filled_mwh + other.filled_mwh,
        one.exposed_mwh + other.exposed_mwh,
        one.lacks_settlements | other.lacks_settlements,
    )
