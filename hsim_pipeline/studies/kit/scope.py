"""What a study covers: the market as of an auction, under its settings."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.ingest.factors import read_factors
from hsim_pipeline.ingest.settings_file import read_rulebook
from hsim_pipeline.inputs.gaps import inventory_of, remarks_on_input
from hsim_pipeline.inputs.names import member_named, resolve
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import month_of
from hsim_pipeline.reports.current import CurrentReports
from hsim_pipeline.reports.figures import known_gaps, optional_rules
from hsim_pipeline.reports.warnings import gap_warnings
from hsim_pipeline.settings import Factors, Rulebook, Settings
from hsim_pipeline.studies.kit.options import AS_OF, SHOWN_MEMBER, SINCE, Option
from hsim_pipeline.studies.kit.request import NothingToStudyError, Request

T = TypeVar("T")


class Market(Protocol):
    """What the pipeline lends to a study."""

    inputs: TidyInputs
    reports: CurrentReports

    def engine_until(self, as_of: Auction, settings: Settings) -> Engine: ...


Spread = Callable[[Callable[[Market, Auction], Any], Sequence[Auction], str], Iterable[tuple[Auction, Any]]]


def _with_engine(
    as_of: Auction, settings: Settings, work: Callable[[Engine, Auction], T], market: Market, auction: Auction
) -> T:
    return work(market.engine_until(as_of, settings), auction)


def _margined(rulebook: Rulebook, engine: Engine, auction: Auction) -> pd.DataFrame:
    return engine.under(rulebook.on(engine.history.calendar.posted_on(auction))).margins(auction).requirements


class Scope:
    """`notes` gathers the study's warnings."""

    def __init__(self, market: Market, spread: Spread, request: Request) -> None:
        self._market, self._spread, self.inputs, self.request = market, spread, market.inputs, request
        self.inputs.raise_faults()
        self._rulebook = read_rulebook(self.inputs.data, request.overrides())
        self.as_of = resolve(self.inputs, request.one(AS_OF))
        self.settings = self.settings_at(self.as_of)
        self.since = self.auction(SINCE)
        self.member = member_named(self.inputs, name) if (name := request.one(SHOWN_MEMBER)) is not None else None
        gaps = self.settings.gaps(inventory_of(self.inputs), self.inputs.calendar, self.as_of)
        self.notes = [*gap_warnings(gaps.names), *remarks_on_input(self.inputs, self.as_of)]
        self.notes += filter(None, [known_gaps(self.settings.recorded())])
        self.delivering = month_of(self.inputs.calendar.posted_on(self.as_of))
        if self.settings != self.inputs.settings_at(self.as_of) and (rules := optional_rules(self.settings.recorded())):
            self.notes.append(rules)
        if self.settings != self.settings_at(self.inputs.on_hand[0]):
            self.notes.append(
                f"the rule changes by date. Members' requirements and back-tests in coverage and margin-history have "
                f"those of their own date; all else has those in force at {self.as_of} throughout"
            )
        self.reads_collateral = False
        self.files_read: dict[str, str] = {}
        if self.settings.factor_table:
            self.has_read(self.settings.factor_table)

    def settings_at(self, auction: Auction) -> Settings:
        return self._rulebook.on(self.inputs.calendar.posted_on(auction))

    def engine_at(self, auction: Auction) -> Engine:
        return self.engine.under(self.settings_at(auction))

    def has_read(self, name: str) -> None:
        """For a file that the stamp does not cover in full. Its name is from the data directory, or absolute."""
        self.files_read[name] = self.inputs.digests.of(self.inputs.data.root / name)

    @cached_property
    def engine(self) -> Engine:
        """It has no auction after the as-of one to see."""
        return self.fresh_engine(self.settings)

    def fresh_engine(self, settings: Settings) -> Engine:
        """On a history of its own, so that any setting may differ."""
        return self._market.engine_until(self.as_of, settings)

    def auction(self, option: Option) -> Auction | None:
        """The one that an option names, if it was given."""
        if (key := self.request.one(option)) is None:
            return None
        auction, moment = resolve(self.inputs, key), self.inputs.calendar.moment
        if moment(auction) > moment(self.as_of):
            raise BadInputError(Finding(option.flag, f"{auction} comes after the as-of auction, {self.as_of}"))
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
        found = dict(self._spread(partial(_with_engine, self.as_of, self.settings, work), auctions, description))
        return {auction: result for auction in auctions if (result := found[auction]) is not None}

    def requirements(self, auctions: Sequence[Auction]) -> dict[Auction, pd.DataFrame]:
        """The `requirements` rows of those in which anyone holds a position, each under its own date's settings."""
        found = {}
        for auction in auctions:
            is_as_published = self.settings_at(auction) == self.inputs.settings_at(auction)
            if is_as_published and (rows := self._market.reports.requirements(auction)) is not None:
                found[auction] = rows
        rest = [auction for auction in auctions if auction not in found]
        found |= self.each(partial(_margined, self._rulebook), rest, "Computing margins")
        return {auction: found[auction] for auction in auctions if len(found[auction])}

    def factors(self, confidences: Iterable[float], *, quietly: bool = False) -> dict[float, Factors]:
        """The factor table's rows at each confidence."""
        table, data, columns = self.settings.factor_table, self.inputs.data, self.settings.columns
        factors = {level: read_factors(data, table, level, columns) if table else () for level in confidences}
        if table and not quietly and (lacking := [level for level, rows in factors.items() if not rows]):
            self.notes.append(f"{table} has no factor at {listed(lacking)}, so there the factor is Student's t")
        return factors

    def nothing(self, message: str) -> NothingToStudyError:
        """To raise where the input is sound, and lacks what the study needs."""
        return NothingToStudyError(self.request.study, message)
