"""The steps that publish each auction's reports, where those are stale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from hsim_pipeline.backtest.members import member_backtest
from hsim_pipeline.backtest.record import remember
from hsim_pipeline.backtest.summary import summarise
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


def _requirements(market: LoadedMarket, auction: Auction) -> pd.DataFrame:
    """The published rows if they are current, since that saves working them out."""
    rows = market.reports.requirements(auction)
    return market.engine_at(auction).margins(auction).requirements if rows is None else rows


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
        before = _requirements(run.market, previous) if previous else None
        changes = requirement_changes(auction, previous, before, rows.steps)
        run.publisher.publish(schemas.PERIOD_MARGINS, auction.key, rows.by_period, stale[auction])
        run.publisher.publish(schemas.REQUIREMENTS, auction.key, rows.requirements, stale[auction])
        run.publisher.publish(schemas.REQUIREMENT_CHANGES, auction.key, changes, stale[auction])
        run.margins[auction] = Outcome(Result.WRITTEN)


def _calls(market: LoadedMarket, auction: Auction) -> pd.DataFrame:
    return collateral_calls(
        market.engine_at(auction), auction, _requirements(market, auction), market.inputs.collateral
    )


def _update_calls(run: RunState, auctions: Sequence[Auction]) -> None:
    def due(auction: Auction) -> Stamp | Outcome:
        if run.inputs.collateral.empty:
            return Outcome(Result.NOT_DUE, "raw/members has no collateral.csv")
        return run.market.reports.stamps.of_calls(auction)

    stale = _stale(run, auctions, [schemas.COLLATERAL_CALLS], run.calls, due)
    for auction in run.inputs.progress(list(stale), "Comparing with collateral"):
        run.publisher.publish(schemas.COLLATERAL_CALLS, auction.key, _calls(run.market, auction), stale[auction])
        run.calls[auction] = Outcome(Result.WRITTEN)


def _backtest(market: LoadedMarket, auction: Auction) -> tuple[pd.DataFrame, pd.DataFrame]:
    window = Window.of(auction, market.inputs.calendar, market.inputs.settings_at(auction))
    rows = member_backtest(market.engine_at(auction), window, _requirements(market, auction))
    return rows, summarise(rows, window, market.inputs.calendar)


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
    for auction, (rows, summary) in workers.spread(run.market, _backtest, list(stale), "Back-testing"):
        run.publisher.publish(schemas.BACKTEST, auction.key, rows, stale[auction])
        run.publisher.publish(schemas.BACKTEST_SUMMARY, auction.key, summary, stale[auction])
        run.backtests[auction] = Outcome(Result.WRITTEN)


def update_reports(run: RunState, auctions: Sequence[Auction]) -> dict[str, Outcomes]:
    """These auctions' reports. Returns the outcomes by report name."""
    guard_the_input(run.inputs)
    notices.start_watching(run.inputs)
    _update_margins(run, auctions)
    _update_calls(run, auctions)
    _update_backtests(run, auctions)
    groups = (
        (schemas.MARGIN_REPORTS, run.margins),
        ([schemas.COLLATERAL_CALLS], run.calls),
        (schemas.BACKTEST_REPORTS, run.backtests),
    )
    return {schema.name: {a: outcomes[a] for a in auctions} for reports, outcomes in groups for schema in reports}
