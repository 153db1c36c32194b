"""Chooses what the HTML report and a member's statement show: only reports that are current."""

import pandas as pd

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.inputs.gaps import gaps_at
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.current import CurrentReports
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.html.page import HISTORY, Published
from hsim_pipeline.reports.publisher import Publisher

_BACKTESTS_SHOWN = 12


def published_rows(inputs: TidyInputs, current_reports: CurrentReports, auctions: list[Auction]) -> Published:
    stamps, publisher = current_reports.stamps, current_reports.publisher
    stale: list[str] = []

    def rows(schema: Schema, wanted: dict[Auction, Stamp]) -> pd.DataFrame:
        found = {auction: publisher.current(schema, auction.key, stamp) for auction, stamp in wanted.items()}
        stale.extend(f"{schema.name} of {auction}" for auction, report in found.items() if not report)
        return schema.to_frame([report.rows for report in found.values() if report])

    margins = {auction: stamps.of_margins(auction) for auction in auctions}
    reports = {a: publisher.current_columns(schemas.REQUIREMENTS, a.key, margins[a], HISTORY.names) for a in auctions}
    current = {auction: rows for auction, rows in reports.items() if rows is not None}
    latest = {auction: margins[auction] for auction in list(current)[-1:]}
    windows = [Window.of(a, inputs.calendar, inputs.settings_at(a)) for a in current if a.kind is Kind.MONTHLY]
    due = [window for window in windows if not window.waiting_for(reports, inputs.settled)][-_BACKTESTS_SHOWN:]
    tests = {window.t0: stamps.of_backtest(window) for window in due}
    quality = publisher.read(schemas.DATA_QUALITY, schemas.CURRENT)
    return Published(
        as_of=list(current)[-1].key if current else None,
        history=HISTORY.to_frame(list(current.values())),
        requirements=rows(schemas.REQUIREMENTS, latest),
        period_margins=rows(schemas.PERIOD_MARGINS, latest),
        changes=rows(schemas.REQUIREMENT_CHANGES, latest),
        calls=rows(
            schemas.COLLATERAL_CALLS,
            {auction: stamps.of_calls(auction) for auction in latest if len(inputs.collateral)},
        ),
        backtest=rows(schemas.BACKTEST, tests),
        summary=rows(schemas.BACKTEST_SUMMARY, tests),
        quality=quality.rows.to_pylist() if quality else [],
        gaps=gaps_at(inputs, list(current)[-1]).names if current else [],
        is_of_an_earlier_method=False,
        stale=[*stale, *(auction.key for auction in auctions if auction not in current)],
        settings=inputs.settings_at(auctions[-1] if auctions else None).recorded(),
        amendments=inputs.rulebook.recorded(),
        made_up=inputs.data.is_made_up,
    )


def rows_of_an_earlier_method(inputs: TidyInputs, publisher: Publisher, auctions: list[Auction]) -> Published | None:
    """After an upgrade and before its first run: the reports as they stand. None at any other time."""
    latest = publisher.read(schemas.REQUIREMENTS, auctions[-1].key)
    if latest is None or not latest.stamp.is_of_an_earlier_method:
        return None

    def rows(schema: Schema, wanted: list[Auction]) -> pd.DataFrame:
        reports = [publisher.read(schema, auction.key) for auction in wanted]
        return schema.to_frame([report.rows for report in reports if report and report.stamp.is_of_an_earlier_method])

    tested = [auction for auction in auctions if auction.kind is Kind.MONTHLY][-_BACKTESTS_SHOWN:]
    return Published(
        as_of=auctions[-1].key,
        history=rows(schemas.REQUIREMENTS, auctions),
        requirements=rows(schemas.REQUIREMENTS, auctions[-1:]).fillna({"gaps": ""}),
        period_margins=rows(schemas.PERIOD_MARGINS, auctions[-1:]),
        changes=rows(schemas.REQUIREMENT_CHANGES, auctions[-1:]),
        calls=rows(schemas.COLLATERAL_CALLS, auctions[-1:]).replace({"status": {"covered": "unknown"}}),
        backtest=rows(schemas.BACKTEST, tested),
        summary=rows(schemas.BACKTEST_SUMMARY, tested),
        quality=[],
        gaps=gaps_at(inputs, auctions[-1]).names,
        stale=[],
        is_of_an_earlier_method=True,
        settings=latest.stamp.settings,
        amendments={},
        made_up=latest.stamp.made_up,
    )
