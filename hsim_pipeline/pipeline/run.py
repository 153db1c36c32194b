"""One run over a data directory.

Each step reads what it needs through the tidy cache, so no result depends on which steps ran before, or in what order.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from hsim_pipeline.atomic import write_text
from hsim_pipeline.margin.changes import requirement_changes
from hsim_pipeline.margin.collateral import collateral_calls
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.scenarios import LONG_TERM_TENORS, MONTHLY
from hsim_pipeline.pipeline import cluster, notices, state
from hsim_pipeline.pipeline.calculator import Calculator
from hsim_pipeline.pipeline.outcomes import Outcome, Result
from hsim_pipeline.pipeline.pages import market_page
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.data_quality import data_quality
from hsim_pipeline.reports.files import Stamp, write_report
from hsim_pipeline.reports.folders import strays
from hsim_pipeline.reports.publisher import auctions_in, kept_files
from hsim_pipeline.reports.restatements import restatement_rows
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.schema import Schema
from hsim_pipeline.store.database import Database, StoreHeldError, behind_marker
from hsim_pipeline.store.digests import digest_of
from hsim_pipeline.store.inputs import Inputs
from hsim_pipeline.validation.summary import summarise
from hsim_pipeline.validation.window import Window

Outcomes = dict[Auction, Outcome]
_GONE = "its files are not in raw/"


class Run:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.data = inputs, inputs.data
        self.calculator = Calculator(inputs)
        self.publisher = self.calculator.publisher
        self.read_now: set[Auction] = set()
        self.store: Outcome | None = None
        self.store_counts: dict[str, int] = {}
        self.margins: Outcomes = {}
        self.calls: Outcomes = {}
        self.backtests: Outcomes = {}
        self.restated: list[Auction] | None = None
        self.unfinished: list[str] = []  # what did not stop the margins, and a later run must try again

    @property
    def has_published(self) -> bool:
        outcomes = (*self.margins.values(), *self.calls.values(), *self.backtests.values())
        return any(outcome.result in (Result.WRITTEN, Result.WITHDRAWN) for outcome in outcomes)

    def all_auctions(self) -> list[Auction]:
        """Those on hand, and those whose files are gone but whose reports are still there."""
        published = [
            auction for schema in schemas.BY_AUCTION for auction in auctions_in(self.data.reports / schema.name)
        ]
        return self.inputs.calendar.in_order({*self.inputs.on_hand, *published})

    def read_auctions(self, auctions: Sequence[Auction]) -> None:
        unread = [a for a in auctions if a in self.inputs.raw.by_auction and not self.inputs.has_read(a)]
        self.read_now.update(
            auction for auction, _ in cluster.spread(self.calculator, Calculator.read, unread, "Reading auctions")
        )

    def update_store(self) -> Outcome:
        if self.inputs.faults:
            self.store = Outcome(Result.STOPPED)
            return self.store
        self.inputs.record_as_published()
        database = Database(self.inputs)
        try:
            self.store = Outcome(Result.UNCHANGED) if database.is_current() else self._rebuild(database)
            behind_marker(self.data).unlink(missing_ok=True)
        except StoreHeldError as held:
            self.store = Outcome(Result.HELD, str(held))
            self.unfinished.append(str(held))
        self.store_counts = database.row_counts()
        return self.store

    def _rebuild(self, database: Database) -> Outcome:
        engine = self.calculator.engine
        with ThreadPoolExecutor(1) as pool:
            for latest in self.inputs.on_hand[-1:]:  # the next step needs its awards, and a core is idle
                pool.submit(engine.history.book, latest)
            moves = map(engine.simulation.moves, (MONTHLY, *LONG_TERM_TENORS))
            written = database.rebuild(engine.history, [scenario for tenor in moves for scenario in tenor.scenarios])
        return Outcome(Result.WRITTEN, f"{written} auctions and months written")

    def update_reports(self, auctions: Sequence[Auction]) -> dict[str, Outcomes]:
        """These auctions' reports. Returns the outcomes by report name."""
        self.inputs.record_as_published()
        notices.start_watching(self.inputs)
        self._update_margins(auctions)
        self._update_calls(auctions)
        self._update_backtests(auctions)
        groups = (
            (schemas.MARGIN_REPORTS, self.margins),
            ([schemas.COLLATERAL_CALLS], self.calls),
            (schemas.BACKTEST_REPORTS, self.backtests),
        )
        return {schema.name: {a: outcomes[a] for a in auctions} for reports, outcomes in groups for schema in reports}

    def _stale(
        self,
        auctions: Sequence[Auction],
        reports: Sequence[Schema],
        outcomes: Outcomes,
        stamp_or_why_not: Callable[[Auction], Stamp | Outcome],
    ) -> dict[Auction, Stamp]:
        """The auctions whose reports must be written. The others get an outcome, and lose a report not due."""
        stale = {}
        for auction in auctions:
            if self.inputs.is_spoilt(auction):
                found: Stamp | Outcome = Outcome(Result.STOPPED)
            else:
                found = stamp_or_why_not(auction) if auction in self.inputs.sound else Outcome(Result.NOT_DUE, _GONE)
            if isinstance(found, Outcome):
                withdrawn = [
                    found.result is Result.NOT_DUE and self.publisher.withdraw(one, auction.key) for one in reports
                ]
                outcomes[auction] = Outcome(Result.WITHDRAWN, found.reason) if any(withdrawn) else found
            elif all(self.publisher.is_current(schema, auction.key, found) for schema in reports):
                outcomes[auction] = Outcome(Result.UNCHANGED)
            else:
                stale[auction] = found
        return stale

    def _update_margins(self, auctions: Sequence[Auction]) -> None:
        stale = self._stale(
            auctions, schemas.MARGIN_REPORTS, self.margins, lambda a: self.calculator.stamps.of_margins(a)
        )
        steps = {}
        for auction, rows in cluster.spread(self.calculator, Calculator.margins, list(stale), "Computing margins"):
            self.publisher.publish(schemas.PERIOD_MARGINS, auction.key, rows.period_margins, stale[auction])
            self.publisher.publish(schemas.REQUIREMENTS, auction.key, rows.requirements, stale[auction])
            steps[auction] = rows.steps
        # Afterwards, since each starts from the previous auction's requirements.
        for auction, stamp in stale.items():
            previous = self.inputs.previous(auction)
            before = self.calculator.requirements(previous) if previous else None
            changes = requirement_changes(auction, previous, before, steps[auction])
            self.publisher.publish(schemas.REQUIREMENT_CHANGES, auction.key, changes, stamp)
            self.margins[auction] = Outcome(Result.WRITTEN)

    def _update_calls(self, auctions: Sequence[Auction]) -> None:
        def stamp(auction: Auction) -> Stamp | Outcome:
            if self.inputs.collateral.empty:
                return Outcome(Result.NOT_DUE, "raw/members has no collateral.csv")
            return self.calculator.stamps.of_calls(auction)

        for auction, found in self._stale(auctions, [schemas.COLLATERAL_CALLS], self.calls, stamp).items():
            history, requirements = self.calculator.engine.history, self.calculator.requirements(auction)
            rows = collateral_calls(history, auction, requirements, self.inputs.collateral)
            self.publisher.publish(schemas.COLLATERAL_CALLS, auction.key, rows, found)
            self.calls[auction] = Outcome(Result.WRITTEN)

    def _backtest_stamp(self, auction: Auction) -> Stamp | Outcome:
        inputs = self.inputs
        if auction.kind is not Kind.MONTHLY:
            return Outcome(Result.NOT_DUE, "only a monthly auction starts a back-test")
        window = Window.of(auction, inputs.calendar, inputs.settings)
        if any(window.is_marked_by(spoilt, inputs.calendar) for spoilt in inputs.spoilt):
            return Outcome(Result.STOPPED)
        if waiting := window.waiting_for(inputs.sound, inputs.settled):
            return Outcome(Result.NOT_DUE, f"waiting for {', '.join(waiting)}")
        return self.calculator.stamps.of_backtest(window)

    def _update_backtests(self, auctions: Sequence[Auction]) -> None:
        stale, calendar = (
            self._stale(auctions, schemas.BACKTEST_REPORTS, self.backtests, self._backtest_stamp),
            self.inputs.calendar,
        )
        for auction, rows in cluster.spread(self.calculator, Calculator.backtest, list(stale), "Back-testing"):
            summary = summarise(rows, Window.of(auction, calendar, self.inputs.settings), calendar)
            self.publisher.publish(schemas.BACKTEST, auction.key, rows, stale[auction])
            self.publisher.publish(schemas.BACKTEST_SUMMARY, auction.key, summary, stale[auction])
            self.backtests[auction] = Outcome(Result.WRITTEN)

    def update_restatements(self) -> list[Auction]:
        """Returns the auctions whose restatements changed."""
        self.restated, data = self.restated or [], self.data
        if self.inputs.faults and not self.has_published:
            return self.restated
        for auction in sorted({a for schema in schemas.BY_AUCTION for a in auctions_in(data.archive / schema.name)}):
            files = [kept.path for schema in schemas.BY_AUCTION for kept in kept_files(data, schema.name, auction.key)]
            files += [data.report(schema.name, auction.key) for schema in schemas.BY_AUCTION]
            made_from = {p.relative_to(data.root).as_posix(): self.inputs.digests.of_if_there(p) or "" for p in files}
            stamp = self.calculator.stamps.stamp(made_from, auction)
            if not self.publisher.is_current(schemas.RESTATEMENTS, auction.key, stamp):
                earlier = self.publisher.read(schemas.RESTATEMENTS, auction.key)
                rows = schemas.RESTATEMENTS.to_arrow(restatement_rows(data, auction.key))
                if len(rows):
                    write_report(data.report(schemas.RESTATEMENTS.name, auction.key), rows, stamp)
                    self.restated += [] if earlier and earlier.rows.equals(rows) else [auction]
        self.unfinished += notices.send_news(self.inputs)
        return self.restated

    def update_data_quality(self) -> None:
        """Here, at the latest, faulty input is refused."""
        self.inputs.raise_faults()
        made_from = digest_of([state.inputs_digest(self.inputs), list(map(str, strays(self.data)))])
        stamp = self.calculator.stamps.stamp({"raw files and settings": made_from})
        if not self.publisher.is_current(schemas.DATA_QUALITY, CURRENT, stamp):
            rows = schemas.DATA_QUALITY.to_arrow(data_quality(self.inputs, self.calculator.engine))
            write_report(self.data.report(schemas.DATA_QUALITY.name, CURRENT), rows, stamp)

    def update_page(self) -> None:
        """The last step, so it also tidies up, and records whether the run left nothing stale."""
        self.update_data_quality()
        write_text(self.data.page, market_page(self.calculator))
        self.inputs.cache.sweep()
        if self.unfinished:
            state.forget_last_run(self.data)
        elif self.store and self.restated is not None and set(self.all_auctions()) <= self.backtests.keys():
            state.record_complete_run(self.inputs)
