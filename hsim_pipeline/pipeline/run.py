"""One run over a data directory.

Each step reads what it needs through the tidy cache, so no result depends on which steps ran before, or in what order.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import TypeVar

import pandas as pd
from filelock import FileLock, Timeout

from hsim_pipeline.atomic import DRAFTS
from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError, Finding
from hsim_pipeline.margin.requirement import Engine, Margins
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY
from hsim_pipeline.pipeline import cluster, state
from hsim_pipeline.pipeline.stamps import Stamps
from hsim_pipeline.progress import Progress, silent
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.data_quality import data_quality
from hsim_pipeline.reports.files import Stamp, write_report
from hsim_pipeline.reports.publisher import Publisher, auctions_in
from hsim_pipeline.reports.restatements import RESTATED, restatement_rows
from hsim_pipeline.schema import Schema
from hsim_pipeline.store.database import Database
from hsim_pipeline.store.history import load_history
from hsim_pipeline.store.inputs import Inputs
from hsim_pipeline.validation.backtest import member_backtest
from hsim_pipeline.validation.summary import summarise
from hsim_pipeline.validation.window import Window

T = TypeVar("T")
CURRENT = "current"  # the key of a report that is not one auction's


class Result(StrEnum):
    WRITTEN = "written"
    UNCHANGED = "unchanged"
    WITHDRAWN = "withdrawn"
    NOT_DUE = "not due"
    STOPPED = "stopped by a fault"


@dataclass(frozen=True)
class Outcome:
    result: Result
    reason: str = ""

    @property
    def exists(self) -> bool:
        return self.result in (Result.WRITTEN, Result.UNCHANGED)

    def __str__(self) -> str:
        return f"{self.result}: {self.reason}" if self.reason else str(self.result)


def is_locked(data: DataDir) -> bool:
    try:
        with FileLock(data.lock, timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def locked_run(
    data: DataDir, progress: Progress = silent, on_wait: Callable[[], None] = lambda: None
) -> Iterator["Run"]:
    """Runs take turns. The system frees the lock when its holder ends, however it ends."""
    if not data.raw.is_dir():
        message = "does not exist. Put PJM's files there, name another directory with --data, or try `hsim demo`"
        raise BadInputError(Finding(str(data.raw), message))
    lock = FileLock(data.lock)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait()
        lock.acquire()
    try:
        for pattern in (f"reports/*/{DRAFTS}", f"archive/*/*/{DRAFTS}", f"store/{DRAFTS}"):
            for draft in data.root.glob(pattern):
                draft.unlink(missing_ok=True)
        run = Run(Inputs(data, progress))
        yield run
        run.inputs.digests.save()
    finally:
        lock.release()


def _read(run: "Run", auction: Auction) -> None:
    run.inputs.auction(auction)


def _margins(run: "Run", auction: Auction) -> Margins:
    return run.engine.margins(auction)


def _backtest(run: "Run", auction: Auction) -> pd.DataFrame:
    at_t0 = run.publisher.read(schemas.REQUIREMENTS, auction.key)
    # A worker's view of shared storage can lag behind the run that published it.
    is_current = at_t0 and at_t0.stamp.digest == run.stamps.of_margins(auction).digest
    requirements = at_t0.rows.to_pandas() if at_t0 and is_current else _margins(run, auction).requirements
    return member_backtest(run.engine, Window.of(auction, run.inputs.calendar, run.inputs.settings), requirements)


class Run:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.data = inputs, inputs.data
        self.publisher = Publisher(inputs.data)
        self.margins: dict[Auction, Outcome] = {}
        self.backtests: dict[Auction, Outcome] = {}
        self.read_now: set[Auction] = set()
        self.store: Outcome | None = None
        self.store_counts: dict[str, int] = {}
        self.restated: list[Auction] | None = None

    @cached_property
    def engine(self) -> Engine:
        return Engine(load_history(self.inputs, self.inputs.settings), self.inputs.settings)

    @cached_property
    def stamps(self) -> Stamps:
        return Stamps(self.inputs)

    @property
    def has_published(self) -> bool:
        outcomes = (*self.margins.values(), *self.backtests.values())
        return any(outcome.result in (Result.WRITTEN, Result.WITHDRAWN) for outcome in outcomes)

    def spread(
        self, work: Callable[["Run", Auction], T], auctions: Sequence[Auction], description: str
    ) -> Iterator[tuple[Auction, T]]:
        """Each auction's result, from the cluster if there is one and it has several to do. Only this run publishes."""
        auctions = self.inputs.calendar.in_order(auctions)
        if self.inputs.settings.dask_scheduler and len(auctions) > 1:
            results = cluster.results(self.inputs, Run, work, auctions)
        else:
            results = ((auction, work(self, auction)) for auction in auctions)
        with closing(results):
            yield from (next(results) for _ in self.inputs.progress(auctions, description))

    def read_auctions(self, auctions: Sequence[Auction]) -> None:
        """Fill the tidy cache. This run then finds them there, and meets any fault for itself."""
        unread = [
            auction
            for auction in auctions
            if auction in self.inputs.raw.by_auction and not self.inputs.has_read(auction)
        ]
        for auction, _ in self.spread(_read, unread, "Reading auctions"):
            self.read_now.add(auction)

    def all_auctions(self) -> list[Auction]:
        """Those on hand, and those whose files are gone but whose reports are still there."""
        published = [auction for schema in RESTATED for auction in auctions_in(self.data.reports / schema.name)]
        return self.inputs.calendar.in_order({*self.inputs.on_hand, *published})

    def update_store(self) -> Outcome:
        if self.inputs.faults:
            self.store = Outcome(Result.STOPPED)
            return self.store
        database = Database(self.inputs)
        if database.is_current():
            self.store = Outcome(Result.UNCHANGED)
        else:
            moves = map(self.engine.simulation.moves, (MONTHLY, *LONG_TERM_TENORS))
            written = database.rebuild(self.engine.history, [s for tenor in moves for s in tenor.scenarios])
            self.store = Outcome(Result.WRITTEN, f"{written} auctions and months written")
        self.store_counts = database.row_counts()
        return self.store

    def update_margins(self, auctions: Sequence[Auction]) -> dict[Auction, Outcome]:
        stale: dict[Auction, Stamp] = {}
        for auction in auctions:
            if auction in self.margins:
                continue
            if self.inputs.is_spoilt(auction):
                self.margins[auction] = Outcome(Result.STOPPED)
            elif auction not in self.inputs.sound:
                self.margins[auction] = self._withdraw(schemas.MARGIN_REPORTS, auction, "its files are not in raw/")
            elif self._is_current(schemas.MARGIN_REPORTS, auction, stamp := self.stamps.of_margins(auction)):
                self.margins[auction] = Outcome(Result.UNCHANGED)
            else:
                stale[auction] = stamp
        for auction, margins in self.spread(_margins, list(stale), "Computing margins"):
            self.publisher.publish(schemas.PERIOD_MARGINS, auction.key, margins.period_margins, stale[auction])
            self.publisher.publish(schemas.REQUIREMENTS, auction.key, margins.requirements, stale[auction])
            self.margins[auction] = Outcome(Result.WRITTEN)
        return {auction: self.margins[auction] for auction in auctions}

    def update_backtests(self, auctions: Sequence[Auction]) -> dict[Auction, Outcome]:
        stale: dict[Auction, tuple[Window, Stamp]] = {}
        for auction in auctions:
            planned = self._plan_backtest(auction)
            if isinstance(planned, Outcome):
                self.backtests[auction] = planned
            else:
                stale[auction] = planned
        self.update_margins(list(stale))
        for auction, rows in self.spread(_backtest, list(stale), "Back-testing"):
            window, stamp = stale[auction]
            self.publisher.publish(schemas.BACKTEST, auction.key, rows, stamp)
            self.publisher.publish(
                schemas.BACKTEST_SUMMARY, auction.key, summarise(rows, window, self.inputs.calendar), stamp
            )
            self.backtests[auction] = Outcome(Result.WRITTEN)
        return {auction: self.backtests[auction] for auction in auctions}

    def _plan_backtest(self, auction: Auction) -> Outcome | tuple[Window, Stamp]:
        inputs = self.inputs
        if auction.kind is not Kind.MONTHLY:
            return Outcome(Result.NOT_DUE, "only a monthly auction starts a back-test")
        window = Window.of(auction, inputs.calendar, inputs.settings)
        if inputs.is_spoilt(window.t2) or any(window.is_marked_by(a, inputs.calendar) for a in inputs.spoilt):
            return Outcome(Result.STOPPED)
        waiting = window.waiting_for(inputs.sound, inputs.settled)
        if auction not in inputs.sound or waiting:
            reason = f"waiting for {', '.join(waiting)}" if auction in inputs.sound else "its files are not in raw/"
            return self._withdraw(schemas.BACKTEST_REPORTS, auction, reason)
        stamp = self.stamps.of_backtest(window)
        return (
            Outcome(Result.UNCHANGED) if self._is_current(schemas.BACKTEST_REPORTS, auction, stamp) else (window, stamp)
        )

    def _is_current(self, reports: Sequence[Schema], auction: Auction, stamp: Stamp) -> bool:
        return all(self.publisher.is_current(schema, auction.key, stamp) for schema in reports)

    def _withdraw(self, reports: Sequence[Schema], auction: Auction, reason: str) -> Outcome:
        withdrawn = [self.publisher.withdraw(schema, auction.key) for schema in reports]
        return Outcome(Result.WITHDRAWN if any(withdrawn) else Result.NOT_DUE, reason)

    def update_restatements(self) -> list[Auction]:
        """Returns the auctions whose restatements changed."""
        self.restated = self.restated or []
        if self.inputs.faults and not self.has_published:
            return self.restated
        for auction in sorted({a for schema in RESTATED for a in auctions_in(self.data.archive / schema.name)}):
            files = [
                path
                for schema in RESTATED
                for path in sorted((self.data.archive / schema.name / auction.key).glob("*.parquet"))
            ]
            files += [self.data.report(schema.name, auction.key) for schema in RESTATED]
            made_from = {
                p.relative_to(self.data.root).as_posix(): self.inputs.digests.of_if_there(p) or "" for p in files
            }
            stamp = self.stamps.stamp(made_from, auction)
            if not self.publisher.is_current(schemas.RESTATEMENTS, auction.key, stamp):
                earlier = self.publisher.read(schemas.RESTATEMENTS, auction.key)
                rows = schemas.RESTATEMENTS.to_arrow(restatement_rows(self.data, auction.key))
                if len(rows):
                    write_report(self.data.report(schemas.RESTATEMENTS.name, auction.key), rows, stamp)
                    self.restated += [] if earlier and earlier.rows.equals(rows) else [auction]
        return self.restated

    def update_data_quality(self) -> None:
        """The last step: it refuses faulty input, and otherwise records whether the run left anything stale."""
        self.inputs.raise_faults()
        stamp = self.stamps.stamp({"raw files and settings": state.inputs_digest(self.inputs)})
        if not self.publisher.is_current(schemas.DATA_QUALITY, CURRENT, stamp):
            rows = schemas.DATA_QUALITY.to_arrow(data_quality(self.inputs, self.engine))
            write_report(self.data.report(schemas.DATA_QUALITY.name, CURRENT), rows, stamp)
        self.inputs.cache.sweep()
        everything = set(self.all_auctions())
        if self.store and self.restated is not None and everything <= self.margins.keys() & self.backtests.keys():
            state.record_complete_run(self.inputs)

    def update_all(self) -> None:
        """The steps in the order of the asset graph."""
        auctions = self.all_auctions()
        self.read_auctions(auctions)
        self.update_store()
        self.update_margins(auctions)
        self.update_backtests(auctions)
        self.update_restatements()
        self.update_data_quality()
