"""The steps that publish each auction's reports, where those are stale."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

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
from hsim_pipeline.pipeline.input_steps import guard_the_input, start_reading
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.run_state import MarginRows, Outcome, Outcomes, Result, RunState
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


def _margins(market: LoadedMarket, auction: Auction) -> MarginRows:
    now, previous = market.engine_at(auction).margins(auction), market.inputs.previous(auction)
    remember(market.engine, now)
    return now.period_margins, now.requirements, requirement_steps(market.engine_at(previous or auction), now, previous)


def _learns(run: RunState, auctions: Iterable[Auction]) -> bool:
    return any(run.inputs.settings_at(auction).backtested_scale for auction in auctions)


def margin_ahead(run: RunState) -> None:
    """Begins the latest auction's margins, if no others are stale. More than that are offered to the helpers."""
    if run.margined_ahead or run.inputs.faults:
        return
    stamps, on_hand = run.market.reports.stamps, run.inputs.on_hand
    stale = [a for a in on_hand if not run.publisher.is_current(schemas.REQUIREMENTS, a.key, stamps.of_margins(a))]
    if len(on_hand) > 1 and stale == on_hand[-1:]:
        run.market.engine_at(stale[0])  # loaded here, so that the run and its thread do not each load one
        run.margined_ahead[stale[0]] = run.background.submit(_margins, run.market, stale[0])
    else:
        workers.offer(run.market, _margins, stale, in_order=_learns(run, stale))


def work_ahead(run: RunState, auctions: Sequence[Auction]) -> None:
    """For a run whose steps are slow to start. If it fails, they will meet the same fault and say so."""

    def read() -> None:
        run.inputs.latest_readable(auctions)
        if len(run.read_now) == 1 and not run.inputs.reader.unread_day_ahead():  # so nothing is left to read
            margin_ahead(run)

    start_reading(run)
    run.reading = run.background.submit(read)


def _update_margins(run: RunState, auctions: Sequence[Auction]) -> None:
    stale = _stale(
        run, auctions, schemas.MARGIN_REPORTS, run.margins, lambda a: run.market.reports.stamps.of_margins(a)
    )
    # What failed beside the store, perhaps for lack of memory, is tried again here.
    ahead = {a: rows.result() for a, rows in run.margined_ahead.items() if not rows.exception() and a in stale}
    rest = [auction for auction in stale if auction not in ahead]
    found = workers.spread(run.market, _margins, rest, "Computing margins", in_order=_learns(run, stale))
    previous, unpublished, steps = {a: run.inputs.previous(a) for a in stale}, set(stale), {}
    for auction, (periods, requirements, own_steps) in chain(found, ahead.items()):
        run.publisher.publish(schemas.PERIOD_MARGINS, auction.key, periods, stale[auction])
        run.publisher.publish(schemas.REQUIREMENTS, auction.key, requirements, stale[auction])
        unpublished.remove(auction)
        steps[auction] = own_steps
        # A change starts from the previous auction's requirements, so it waits for those.
        for ready in [one for one in steps if previous[one] not in unpublished]:
            _publish_changes(run, ready, previous[ready], steps.pop(ready), stale[ready])


def _publish_changes(
    run: RunState, auction: Auction, previous: Auction | None, steps: pd.DataFrame, stamp: Stamp
) -> None:
    changes = requirement_changes(auction, previous, _requirements(run.market, previous) if previous else None, steps)
    run.publisher.publish(schemas.REQUIREMENT_CHANGES, auction.key, changes, stamp)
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
    for auction, rows in workers.spread(run.market, _calls, list(stale), "Comparing with collateral", is_light=True):
        run.publisher.publish(schemas.COLLATERAL_CALLS, auction.key, rows, stale[auction])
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
