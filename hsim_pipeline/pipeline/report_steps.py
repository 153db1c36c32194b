"""The steps that publish each auction's reports, where those are stale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from hsim_pipeline.backtest.record import remember
from hsim_pipeline.backtest.summary import summarise
from hsim_pipeline.backtest.watch import RECENT_TESTS, YEAR, complete_tests, concentration
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.margin.changes import requirement_changes, requirement_steps
from hsim_pipeline.margin.collateral import collateral_calls
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.pipeline import notices, workers
from hsim_pipeline.pipeline.input_steps import guard_the_input
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.run_state import Outcome, Outcomes, Result, RunState
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import Stamp


def _stale(
    run: RunState,
    auctions: Sequence[Auction],
    reports: Sequence[Schema],
    outcomes: Outcomes,
    due: Callable[[Auction], Stamp | Outcome],
) -> dict[Auction, Stamp]:
    """The auctions whose reports must be written. The others get an outcome, and lose a report that is not due."""
    stale = {}
    for auction in run.inputs.calendar.in_order(auctions):
        if run.inputs.is_spoilt(auction):
            outcomes[auction] = Outcome(Result.STOPPED)
            continue
        found = due(auction) if auction in run.inputs.sound else Outcome(Result.NOT_DUE, "its files are not in raw/")
        if isinstance(found, Outcome):
            withdrawn = [run.publisher.withdraw(one, auction.key) for one in reports if found.result is Result.NOT_DUE]
            outcomes[auction] = Outcome(Result.WITHDRAWN, found.reason) if any(withdrawn) else found
        elif all(run.publisher.is_current(schema, auction.key, found) for schema in reports):
            outcomes[auction] = Outcome(Result.UNCHANGED)
        else:
            stale[auction] = found
    return stale


@dataclass(frozen=True)
class _MarginRows:
    by_period: pd.DataFrame
    requirements: pd.DataFrame
    steps: pd.DataFrame  # from the previous auction's requirement to this one's


def _margins(market: LoadedMarket, auction: Auction) -> _MarginRows:
    now = market.engine_at(auction).margins(auction)
    remember(market.engine, now)
    previous = market.inputs.previous(auction)
    steps = requirement_steps(market.engine_at(previous or auction), now, previous)
    return _MarginRows(now.period_margins, now.requirements, steps)


def _update_margins(run: RunState, auctions: Sequence[Auction]) -> None:
    stale = _stale(
        run, auctions, schemas.MARGIN_REPORTS, run.margins, lambda a: run.market.reports.stamps.of_margins(a)
    )
    for auction, rows in workers.spread(run.market, _margins, list(stale), "Computing margins"):
        previous = run.inputs.previous(auction)
        before = run.market.requirements(previous) if previous else None
        changes = requirement_changes(auction, previous, before, rows.steps)
        run.publisher.publish(schemas.PERIOD_MARGINS, auction.key, rows.by_period, stale[auction])
        run.publisher.publish(schemas.REQUIREMENTS, auction.key, rows.requirements, stale[auction])
        run.publisher.publish(schemas.REQUIREMENT_CHANGES, auction.key, changes, stale[auction])
        run.margins[auction] = Outcome(Result.WRITTEN)


def _calls(market: LoadedMarket, auction: Auction) -> pd.DataFrame:
    return collateral_calls(market.engine_at(auction), auction, market.requirements(auction), market.inputs.collateral)


def _update_calls(run: RunState, auctions: Sequence[Auction]) -> None:
    def due(auction: Auction) -> Stamp | Outcome:
        if run.inputs.collateral.empty:
            return Outcome(Result.NOT_DUE, "raw/members has no collateral.csv")
        return run.market.reports.stamps.of_calls(auction)

    stale = _stale(run, auctions, [schemas.COLLATERAL_CALLS], run.calls, due)
    for auction in run.inputs.progress(list(stale), "Comparing with collateral"):
        run.publisher.publish(schemas.COLLATERAL_CALLS, auction.key, _calls(run.market, auction), stale[auction])
        run.calls[auction] = Outcome(Result.WRITTEN)


def _backtest(market: LoadedMarket, auction: Auction) -> dict[str, pd.DataFrame]:
    window = Window.of(auction, market.inputs.calendar, market.inputs.settings_at(auction))
    rows, by_period = market.work_out_backtest(window)
    return {
        schemas.BACKTEST.name: rows,
        schemas.BACKTEST_SUMMARY.name: summarise(rows, by_period, window, market.inputs.calendar),
        schemas.BACKTEST_PERIODS.name: by_period,
    }


def _update_backtests(run: RunState, auctions: Sequence[Auction]) -> None:
    inputs = run.inputs

    def due(auction: Auction) -> Stamp | Outcome:
        if auction.kind is not Kind.MONTHLY:
            return Outcome(Result.NOT_DUE, "only a monthly auction starts a back-test")
        window = Window.of(auction, inputs.calendar, inputs.settings_at(auction))
        if any(window.is_marked_by(spoilt, inputs.calendar) for spoilt in inputs.spoilt):
            return Outcome(Result.STOPPED)
        if waiting := window.waiting_for(inputs.sound, inputs.settled):
            return Outcome(Result.NOT_DUE, f"waiting for {', '.join(waiting)}")
        return run.market.reports.stamps.of_backtest(window)

    stale = _stale(run, auctions, schemas.BACKTEST_REPORTS, run.backtests, due)
    for auction, tables in workers.spread(run.market, _backtest, list(stale), "Back-testing"):
        for schema in schemas.BACKTEST_REPORTS:
            run.publisher.publish(schema, auction.key, tables[schema.name], stale[auction])
        run.backtests[auction] = Outcome(Result.WRITTEN)


def _concentration(market: LoadedMarket, auction: Auction) -> pd.DataFrame:
    if (now := market.requirements(auction)).empty:
        return now
    calendar = market.inputs.calendar
    earlier = [a for a in market.inputs.sound if calendar.posted_on(a) <= calendar.posted_on(auction) - YEAR]
    ended = [window for window in market.windows if window.settled_at(calendar) <= calendar.moment(auction)]
    tests = [complete_tests(one, calendar, auction, *market.backtest(one.t0)) for one in ended[-RECENT_TESTS:]]
    a_year_ago = market.requirements(earlier[-1]) if earlier else None
    return concentration(market.engine_at(auction).history, auction, now, a_year_ago, tests)


def _update_concentration(run: RunState, auctions: Sequence[Auction]) -> None:
    reports = run.market.reports
    stale = _stale(run, auctions, [schemas.CONCENTRATION], run.watched, lambda a: reports.stamps.of_concentration(a))
    for auction, rows in workers.spread(run.market, _concentration, list(stale), "Drawing up the watch list"):
        run.publisher.publish(schemas.CONCENTRATION, auction.key, rows, stale[auction])
        run.watched[auction] = Outcome(Result.WRITTEN)


def update_reports(run: RunState, auctions: Sequence[Auction]) -> dict[str, Outcomes]:
    """These auctions' reports. Returns the outcomes by report name."""
    guard_the_input(run.inputs)
    notices.start_watching(run.inputs)
    _update_margins(run, auctions)
    _update_calls(run, auctions)
    _update_backtests(run, auctions)
    _update_concentration(run, auctions)
    groups = (
        (schemas.MARGIN_REPORTS, run.margins),
        ([schemas.COLLATERAL_CALLS], run.calls),
        (schemas.BACKTEST_REPORTS, run.backtests),
        ([schemas.CONCENTRATION], run.watched),
    )
    return {schema.name: {a: outcomes[a] for a in auctions} for reports, outcomes in groups for schema in reports}
