"""A run's market, and what its steps have done so far."""

from concurrent.futures import Future
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum

from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.publisher import auctions_in


class Result(StrEnum):
    WRITTEN = "written"
    UNCHANGED = "unchanged"
    WITHDRAWN = "withdrawn"
    NOT_DUE = "not due"
    STOPPED = "stopped by a fault"
    HELD = "held open"


@dataclass(frozen=True)
class Outcome:
    result: Result
    reason: str = ""

    @property
    def exists(self) -> bool:
        return self.result in (Result.WRITTEN, Result.UNCHANGED)

    def __str__(self) -> str:
        return f"{self.result}: {self.reason}" if self.reason else str(self.result)


Outcomes = dict[Auction, Outcome]


class RunState:
    """Each step reads what it needs through the tidy cache, so no result depends on which steps ran before."""

    def __init__(self, inputs: TidyInputs, *, may_publish: bool = True) -> None:
        self.may_publish = may_publish  # it holds the data directory's lock
        self.inputs = inputs
        self.data = inputs.data
        self.market = LoadedMarket(inputs)
        self.publisher = self.market.reports.publisher
        self.started_at = datetime.now(UTC).replace(microsecond=0)  # as exact as the archive's names
        self.read_now: set[Auction] = set()
        self.store: Outcome | None = None
        self.store_counts: dict[str, int] = {}
        self.margins: Outcomes = {}
        self.calls: Outcomes = {}
        self.backtests: Outcomes = {}
        self.watched: Outcomes = {}
        self.in_sql: Future[tuple[str, dict[str, float]] | None] | None = None  # see `proof`
        self.alarms: list[str] = []  # what a check of the published figures found
        self.restated: list[Auction] | None = None
        self.unfinished: list[str] = []  # what did not stop the margins, and a later run must try again

    @property
    def has_published(self) -> bool:
        outcomes = (*self.margins.values(), *self.calls.values(), *self.backtests.values(), *self.watched.values())
        return any(outcome.result in (Result.WRITTEN, Result.WITHDRAWN) for outcome in outcomes)

    def all_auctions(self) -> list[Auction]:
        """Those on hand, and those whose files are gone but whose reports are still there."""
        published = [a for schema in schemas.BY_AUCTION for a in auctions_in(self.data.reports / schema.name)]
        return self.inputs.calendar.in_order({*self.inputs.on_hand, *published})
