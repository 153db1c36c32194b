"""What every study starts from: the market as of an auction, the settings, and a way to go through the auctions."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TypeVar

from hsim_pipeline.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.ingest.settings_file import read_factors, read_settings
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline import cluster
from hsim_pipeline.pipeline.calculator import Calculator
from hsim_pipeline.settings import Factors, Settings
from hsim_pipeline.studies.options import flag
from hsim_pipeline.studies.request import NothingToStudyError, Request

T = TypeVar("T")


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
        self.files_read: dict[str, str] = {}  # from outside raw/, with their digests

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
        factors = {level: read_factors(self.inputs.data, table, level) if table else () for level in confidences}
        if table and (lacking := [level for level, rows in factors.items() if not rows]):
            self.notes.append(f"{table} has no factor at {listed(lacking)}, so there the factor is Student's t")
        return factors

    def note_backtests(self, left_out: int, provisional: int) -> None:
        if left_out:
            self.notes.append(
                f"{counted(left_out, 'member back-test')} left out, for want of a margin or a settled price"
            )
        if provisional:
            self.notes.append(
                f"{counted(provisional, 'member back-test')} counted while a long-term exit is yet to come"
            )

    def nothing(self, message: str) -> NothingToStudyError:
        return NothingToStudyError(self.request.study, message)
