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
class PeriodGains:
    """Every array has a row per member of the book."""

    period: str
    held: Flags
    gains_usd: Floats  # (members, scenarios)
    filled_mwh: Floats  # |net MWh| x scenarios, where the move was filled in
    exposed_mwh: Floats  # the same, filled or not
    lacks_settlements: Flags


@dataclass(frozen=True)
class PeriodMargin:
    gains: PeriodGains
    im_usd: Floats  # 0 where not held
    scenario_count: Ints
    few_scenarios: Flags


def margin_of(gains: PeriodGains, estimator: Estimator, settings: Settings) -> PeriodMargin:
    im_usd, count = np.zeros(len(gains.held)), np.zeros(len(gains.held), np.int64)
    im_usd[gains.held], count[gains.held] = estimate(gains.gains_usd[gains.held], estimator, settings)
    few = (count < round(1 / (1 - settings.confidence), 6)) & (estimator == "quantile")
    return PeriodMargin(gains, im_usd, count, few & gains.held & ~np.isnan(im_usd))


class Simulation:
    """Scenario gains as of any auction. It keeps the moves, which are the same for all of them."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.moves: Callable[[int], Moves] = cache(lambda tenor: Moves(history, settings, tenor))

    def bopp_gains(self, book: Book, as_of: Auction) -> list[PeriodGains]:
        months = self.history.calendar.bopp_months(as_of)
        periods = {label(month): single(month) for month in months}

        def in_proxy_set(period: range, scenario: Scenario) -> bool:
            return scenario.contract.start % 12 + 1 in proxy_sets[period.start]

        proxy_sets = {month: self.settings.proxy_set(month % 12 + 1) for month in months}
        return list(self._gains(book.during(months), as_of, MONTHLY, periods, in_proxy_set))

    def long_term_gains(self, book: Book, as_of: Auction) -> list[PeriodGains]:
        years = [planning_year(year) for year in self.history.calendar.long_term_years(as_of)]
        book = book.during(range(years[0].start, years[-1].stop))
        joint = self.settings.long_term_aggregation == "joint"
        rounds = self._rounds_known_for_all_years(as_of) if joint and len(book) else None
        found: list[PeriodGains] = []
        for tenor, months in zip(LONG_TERM_TENORS, years, strict=True):
            periods = {f"PY{months.start // 12}": months}
            found += self._gains(
                book.during(months), as_of, tenor, periods, lambda _, s: rounds is None or s.entered in rounds
            )
        return [replace(reduce(_added, found), period="LT")] if joint and found else found

    def _rounds_known_for_all_years(self, as_of: Auction) -> set[Auction]:
        moment = self.history.calendar.moment(as_of)
        known = [moves.scenarios[: moves.count_known(moment)] for moves in map(self.moves, LONG_TERM_TENORS)]
        return set.intersection(*({scenario.entered for scenario in scenarios} for scenarios in known))

    def _gains(
        self,
        book: Book,
        as_of: Auction,
        tenor: int,
        periods: dict[str, range],
        applies: Callable[[range, Scenario], bool],
    ) -> Iterator[PeriodGains]:
        if not len(book):
            return
        moves, moment, size = self.moves(tenor), self.history.calendar.moment(as_of), len(book.members)
        known, missing = moves.scenarios[: moves.count_known(moment)], moves.missing_settlements(moment)
        exposure = Exposure.of(book, list(periods.values()), len(self.history.nodes))
        gains_usd = exposure.gains_usd(moves, len(known), self.history.calendar.posted_on(as_of))
        gross_mwh = exposure.net_mwh()
        gross_mwh.data = np.abs(gross_mwh.data)
        column_counts = cache(lambda chosen: moves.column_counts(np.array(chosen, np.int64)))
        for at, (name, months) in enumerate(periods.items()):
            chosen = [n for n, scenario in enumerate(known) if applies(months, scenario)]
            if tenor != MONTHLY:
                chosen.sort(key=lambda n: known[n].entered)  # so that the years line up by in-round
            filled, usable = column_counts(tuple(chosen))
            mwh = gross_mwh[at * size : (at + 1) * size]
            # A long-term scenario that is missing has no in-round to be chosen by.
            lacking = [s for s in missing if tenor != MONTHLY or applies(months, s)]
            thin = _too_many_missing(lacking, [s for s in known if tenor != MONTHLY or applies(months, s)])
            held = exposure.held[at]
            yield PeriodGains(name, held, gains_usd[at][:, chosen], mwh @ filled, mwh @ usable, held & thin)


def _too_many_missing(missing: Sequence[Scenario], existing: Sequence[Scenario]) -> bool:
    due = len(missing) + sum(not scenario.exited for scenario in existing)
    return due > 0 and len(missing) / due > _MOST_MISSING_SETTLEMENTS


def _added(one: PeriodGains, other: PeriodGains) -> PeriodGains:
    return PeriodGains(
        one.period,
        one.held | other.held,
        one.gains_usd + other.gains_usd,
        one.filled_mwh + other.filled_mwh,
        one.exposed_mwh + other.exposed_mwh,
        one.lacks_settlements | other.lacks_settlements,
    )
