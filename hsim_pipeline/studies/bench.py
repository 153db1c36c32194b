"""What every study starts from: the market as of an auction, the settings, and a way to go through the auctions."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TypeVar

from hsim_pipeline.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.ingest.settings_file import read_factors, read_settings
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import label, month_of
from hsim_pipeline.pipeline import cluster
from hsim_pipeline.pipeline.calculator import Calculator
from hsim_pipeline.reports.warnings import MEMBER_WARNINGS
from hsim_pipeline.settings import Factors, Settings
from hsim_pipeline.studies.options import flag
from hsim_pipeline.studies.request import NothingToStudyError, Request
from hsim_pipeline.validation.window import Window

T = TypeVar("T")
WARNINGS = MEMBER_WARNINGS | {"no_history": "a path has no settled price in the last three years, so no value"}


def _with_engine(
    as_of: Auction, settings: Settings, work: Callable[[Engine, Auction], T], calculator: Calculator, auction: Auction
) -> T:
    return work(calculator.engine_until(as_of, settings), auction)


class Bench:
    def __init__(self, calculator: Calculator, request: Request) -> None:
        self.calculator, self.inputs, self.request = calculator, calculator.inputs, request
        self.inputs.raise_faults()
        self.settings = read_settings(self.inputs.data, request.overrides())
        self.as_of = self.inputs.resolve(request.one("as_of"))
        self.since = self.auction("since")
        self.member = self.inputs.member_named(name) if (name := request.one("member")) is not None else None
        self.notes = self.inputs.gaps_through(self.as_of)
        self._delivering = month_of(self.inputs.calendar.posted_on(self.as_of))
        ended = range(min(auction.start for auction in self.inputs.on_hand), self._delivering)
        if unsettled := [label(month) for month in ended if month not in self.inputs.settled]:
            self.notes.append(
                f"months with no settled prices, whose moves and losses are left out: {listed(unsettled)}"
            )
        self.files_read: dict[str, str] = {}
        if self.settings.factor_table:
            self.has_read(self.settings.factor_table)

    def has_read(self, name: str) -> None:
        """For a file that the stamp does not cover in full. Its name is from the data directory, or absolute."""
        self.files_read[name] = self.inputs.digests.of(self.inputs.data.root / name)

    @cached_property
    def engine(self) -> Engine:
        return self.calculator.engine_until(self.as_of, self.settings)

    def auction(self, option: str) -> Auction | None:
        if (key := self.request.one(option)) is None:
            return None
        auction, moment = self.inputs.resolve(key), self.inputs.calendar.moment
        if moment(auction) > moment(self.as_of):
            raise BadInputError(Finding(flag(option), f"{auction} comes after the as-of auction, {self.as_of}"))
        return auction

    @property
    def auctions(self) -> list[Auction]:
        """On hand, from `since` to the as-of auction."""
        auctions = list(self.engine.history.curves)
        return auctions[auctions.index(self.since) :] if self.since else auctions

    def each(
        self, work: Callable[[Engine, Auction], T | None], auctions: Sequence[Auction], description: str
    ) -> dict[Auction, T]:
        """In posting order, from the cluster if there is one. An auction with no result is left out."""
        on_calculator = partial(_with_engine, self.as_of, self.settings, work)
        found = dict(cluster.spread(self.calculator, on_calculator, auctions, description))
        return {auction: result for auction in auctions if (result := found[auction]) is not None}

    def factors(self, confidences: Iterable[float]) -> dict[float, Factors]:
        table = self.settings.factor_table
        data, columns = self.inputs.data, self.settings.columns
        factors = {level: read_factors(data, table, level, columns) if table else () for level in confidences}
        if table and (lacking := [level for level, rows in factors.items() if not rows]):
            self.notes.append(f"{table} has no factor at {listed(lacking)}, so there the factor is Student's t")
        return factors

    def note_backtests(self, left_out: int, provisional: int) -> None:
        history = self.engine.history
        held = [a for a in self.auctions if a.kind is Kind.MONTHLY and history.members_known(a)]
        windows = [Window.of(t0, history.calendar, self.settings) for t0 in held]
        ended = [window for window in windows if window.settling[-1] < self._delivering]
        if lost := [one.t0 for one in ended if one.waiting_for(history.curves, history.settled_usd_per_mwh)]:
            self.notes.append(
                f"{counted(len(lost), 'test month')} left out, for want of T2 or a settled month: {listed(lost, 3)}"
            )
        if left_out:
            self.notes.append(
                f"{counted(left_out, 'member back-test')} left out, for want of a margin or a settled price"
            )
        if provisional:
            self.notes.append(
                f"{counted(provisional, 'member back-test')} counted as provisional: a long-term exit has not arrived"
            )

    def note_warnings(self, warnings: Sequence[str], where: str) -> None:
        """From the `warnings` of each requirement that was back-tested."""
        for name, meaning in WARNINGS.items():
            if count := sum(name in own for own in warnings):
                self.notes.append(f"{name} ({meaning}): {count:,} of the {counted(len(warnings), 'back-test')} {where}")

    def nothing(self, message: str) -> NothingToStudyError:
        return NothingToStudyError(self.request.study, message)
