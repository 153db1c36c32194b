"""A book's gain in every scenario, for each period: a BOPP month, a long-term year, or the long-term years jointly.

gain = sum over positions, months and blocks of  MW x hours x (sink's move - source's move)
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from itertools import chain
from operator import add
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints, Sparse, columns_at
from hsim_pipeline.margin.bands import KeptBands
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.kept import Kept
from hsim_pipeline.margin.kernels import DUST_MWH, product, side_by_side
from hsim_pipeline.margin.moves import Moves, terms_of
from hsim_pipeline.margin.scenarios import planned_scenarios
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import label, planning_year, single
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY
from hsim_pipeline.settings import Estimator, Settings

MOST_MISSING_SETTLEMENTS = 0.2


@dataclass(frozen=True)
class Origin:
    """The book that a part was simulated on, and what that gave. The period's gains and book may since have changed."""

    book: Book
    periods: tuple[range, ...]  # all of the tenor's
    gains_usd: Floats  # (periods, members, all known scenarios)
    gross_mwh: Callable[[int], Sparse]  # of a period: (members, 3 x nodes) |net MWh|


@dataclass(frozen=True)
class Part:
    """Months that one tenor's scenarios margin. Only a joint period has more than one part."""

    tenor: int
    months: range
    chosen: Ints  # of the tenor's scenarios: one for each column of the gains
    origin: Origin


@dataclass(frozen=True)
class PeriodGains:
    """Every array has a row per member of the book."""

    period: str
    parts: tuple[Part, ...]
    held: Flags
    gains_usd: Floats  # (members, scenarios)
    # (2, members) |net MWh| x scenarios: where the move was filled in, and in all. Slow, and no margin needs it.
    proxied_mwh: Callable[[], Floats]
    lacks_settlements: Flags
    ended_in: Ints  # not per member: the month in which each scenario's move ended
    book: Book  # all the obligations, on the nodes of the as-of date
    as_of: Auction
    is_in_delivery: bool  # which only `margin_delivery_month` keeps open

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
            return self  # with its sample
        return replace(
            self,
            parts=tuple(replace(part, chosen=part.chosen[scenarios]) for part in self.parts),
            gains_usd=columns_at(self.gains_usd, np.flatnonzero(scenarios)),
            ended_in=self.ended_in[scenarios],
        )


@dataclass(frozen=True)
class _Simulated:
    """One tenor's periods, in all its known scenarios."""

    held: Flags  # (periods, members)
    gains_usd: Floats  # (periods, members, scenarios)
    exposures: tuple[Exposure, ...]  # which add up to the book's

    def __add__(self, other: "_Simulated") -> "_Simulated":
        return _Simulated(self.held | other.held, self.gains_usd + other.gains_usd, self.exposures + other.exposures)

    def gross_mwh(self, period: int | None = None) -> Sparse:
        """(periods x members, 3 x nodes) |net MWh|, or one period's rows. It is too large to be worth keeping."""
        mwh = reduce(add, (part.unrounded_mwh(period) for part in self.exposures))
        np.abs(mwh.data, out=mwh.data)
        mwh.data[mwh.data < DUST_MWH] = 0
        return mwh


class Simulation:
    """Scenario gains as of any auction. It keeps the moves, which are the same for all of them."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = replace(history, calendar=settings.calendar(history.calendar)), settings
        self.kept = Kept()
        self._moves: dict[tuple[object, ...], Moves] = {}
        self._moves_turn = Lock()
        # One member's book is asked about again and again, with a few more trades.
        self._of_members: WeakKeyDictionary[Book, dict[object, _Simulated]] = WeakKeyDictionary()

    def under(self, settings: Settings) -> "Simulation":
        """With other settings, and sharing the moves that they have in common."""
        other = copy(self)
        other.settings = settings
        other.history = replace(self.history, calendar=settings.calendar(self.history.calendar))
        return other

    def moves(self, tenor: int) -> Moves:
        """A tenor's $/MWh moves at every node, worked out once for the settings that shape them."""
        key = (tenor, self.settings.steps(is_monthly=tenor == MONTHLY), *terms_of(self.settings))
        with self._moves_turn:  # the store asks for them while a margin does
            if key not in self._moves:
                planned = planned_scenarios(self.history, self.settings, tenor)
                self._moves[key] = Moves(self.history, self.settings, planned)
        return self._moves[key]

    def gains(self, book: Book, as_of: Auction, first: Book | None = None) -> list[PeriodGains]:
        """`book` holds obligations, on the nodes of the as-of date. It may start with a book that was asked about."""
        calendar = self.history.calendar
        bopp, years = calendar.bopp_months(as_of), [planning_year(year) for year in calendar.long_term_years(as_of)]
        joint = self.settings.long_term_aggregation == "joint"
        rounds = self._rounds_known_for_all_years(as_of) if joint and book.months().stop > years[0].start else None
        of_months = self._gains(book, first, as_of, MONTHLY, [single(month) for month in bopp], None)
        of_years = [
            self._gains(book, first, as_of, t, [y], rounds) for t, y in zip(LONG_TERM_TENORS, years, strict=True)
        ]
        # Netting the months leaves a core idle, and the years fill it.
        months, found = side_by_side(list, [of_months, chain(*of_years)], len(book))
        return months + ([replace(reduce(_added, found), period="LT")] if joint and found else found)

    def known_at(self, gains: PeriodGains, earlier: Auction) -> Flags:
        """Which of a period's scenarios an earlier auction already had."""
        if gains.period == "LT":
            rounds, part = self._rounds_known_for_all_years(earlier), gains.parts[0]
            return np.array([self.moves(part.tenor).scenarios[n].entered in rounds for n in part.chosen], bool)
        return gains.parts[0].chosen < self.moves(gains.parts[0].tenor).count_known(
            self.history.calendar.moment(earlier)
        )

    def in_proxy_set(self, gains: PeriodGains) -> PeriodGains:
        """From a period's gains in all scenarios, those that these settings' `proxy_months` would have chosen."""
        part = gains.parts[0]
        if not gains.is_month or self.settings.proxy_months == "all":
            return gains
        scenarios, proxy_set = self.moves(MONTHLY).scenarios, self.settings.proxy_set(part.months.start % 12 + 1)
        return gains.keeping(np.array([scenarios[n].is_in(proxy_set) for n in part.chosen], bool))

    def _rounds_known_for_all_years(self, as_of: Auction) -> set[Auction]:
        moment = self.history.calendar.moment(as_of)
        known = [moves.scenarios[: moves.count_known(moment)] for moves in map(self.moves, LONG_TERM_TENORS)]
        return set.intersection(*({scenario.entered for scenario in scenarios} for scenarios in known))

    def _simulated(
        self, book: Book, first: Book | None, as_of: Auction, moves: Moves, periods: list[range]
    ) -> _Simulated | None:
        """None if the book holds none of the periods."""
        key, calendar = (as_of, moves, tuple(periods)), self.history.calendar
        known = self._of_members.get(first, {}).get(key) if first else None
        # A scenario that lacks a block may count again, once more trades have closed that block out.
        if first and known and not np.isnan(known.gains_usd).any():
            more = self._simulated(book.at(np.arange(len(first), len(book))), None, as_of, moves, periods)
            return known + more if more else known
        if not book.holders(range(periods[0].start, periods[-1].stop)).any():
            return None
        exposure = Exposure.of(book, periods, len(self.history.nodes), self.kept.get((KeptBands, moves), KeptBands))
        gains_usd = exposure.gains_usd(moves, moves.count_known(calendar.moment(as_of)), calendar.posted_on(as_of))
        found = _Simulated(exposure.held, gains_usd, (exposure,))
        if len(book.members) == 1:
            self._of_members.setdefault(book, {})[key] = found
        return found

    def _gains(
        self,
        book: Book,
        first: Book | None,
        as_of: Auction,
        tenor: int,
        periods: list[range],
        rounds: set[Auction] | None,
    ) -> Iterator[PeriodGains]:
        if not periods or not book.holders(range(periods[0].start, periods[-1].stop)).any():
            return
        moves, moment, size = self.moves(tenor), self.history.calendar.moment(as_of), len(book.members)
        known, missing = moves.scenarios[: moves.count_known(moment)], moves.missing_settlements(moment)
        found, prompt = self._simulated(book, first, as_of, moves, periods), self.history.calendar.prompt(as_of)
        assert found

        @cache
        def pool(proxy_set: Sequence[int]) -> tuple[Ints, bool]:
            chosen = [n for n, s in enumerate(known) if s.is_in(proxy_set) and (rounds is None or s.entered in rounds)]
            if rounds is not None:
                chosen.sort(key=lambda n: known[n].entered)  # so that the years line up by in-round
            lacking = sum(scenario.is_in(proxy_set) for scenario in missing)
            due = lacking + sum(scenario.is_in(proxy_set) and not scenario.exited for scenario in known)
            return np.array(chosen, np.int64), lacking / max(due, 1) > MOST_MISSING_SETTLEMENTS

        is_month, origin = tenor == MONTHLY, Origin(book, tuple(periods), found.gains_usd, found.gross_mwh)
        proxy_sets = [self.settings.proxy_set(p.start % 12 + 1) if is_month else range(1, 13) for p in periods]

        @cache
        def counted_mwh() -> dict[Sequence[int], list[Floats]]:
            mwh, counts = found.gross_mwh(), {one: moves.column_counts(pool(one)[0]) for one in set(proxy_sets)}
            return {one: [product(mwh, count) for count in both] for one, both in counts.items()}

        def proxied_mwh(proxy_set: Sequence[int], at: int) -> Floats:
            return np.reshape(counted_mwh()[proxy_set], (2, len(periods), size))[:, at]

        for at, (months, proxy_set, held) in enumerate(zip(periods, proxy_sets, found.held, strict=True)):
            chosen, thin = pool(proxy_set)
            name = label(months.start) if is_month else f"PY{months.start // 12}"
            parts = (Part(tenor, months, chosen, origin),)
            gains, ended_in = columns_at(found.gains_usd[at], chosen), moves.ended_in[chosen]
            counts = (partial(proxied_mwh, proxy_set, at), held & thin)
            yield PeriodGains(name, parts, held, gains, *counts, ended_in, book, as_of, months.start < prompt)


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
