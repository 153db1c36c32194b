"""Chooses what the HTML report and a member's statement show: only reports that are current."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.inputs.gaps import gaps_at
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import label, month_of
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.backtests import Backtests
from hsim_pipeline.reports.current import CurrentReports, due_windows
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.html.page import HISTORY, Published
from hsim_pipeline.reports.publisher import Publisher
from hsim_pipeline.reports.standing import latest_day, standing_remarks

_BACKTESTS_SHOWN = 12


def published_rows(inputs: TidyInputs, current_reports: CurrentReports, auctions: list[Auction]) -> Published:
    stamps, publisher = current_reports.stamps, current_reports.publisher
    stale: list[str] = []

    def rows(schema: Schema, wanted: Mapping[Any, Stamp]) -> pd.DataFrame:
        found = {auction: publisher.current(schema, str(auction), stamp) for auction, stamp in wanted.items()}
        stale.extend(f"{schema.name} of {auction}" for auction, report in found.items() if not report)
        return schema.to_frame([report.rows for report in found.values() if report])

    margins = {auction: stamps.of_margins(auction) for auction in auctions}
    reports = {a: publisher.current_columns(schemas.REQUIREMENTS, a.key, margins[a], HISTORY.names) for a in auctions}
    current = {auction: rows for auction, rows in reports.items() if rows is not None}
    latest = {auction: margins[auction] for auction in list(current)[-1:]}
    due = [window for window in due_windows(inputs, auctions) if window.t0 in current][-_BACKTESTS_SHOWN:]
    tests = {window.t0: stamps.of_backtest(window) for window in due}
    is_latest = bool(latest) and list(latest) == inputs.on_hand[-1:] and not inputs.faults
    with_collateral = latest if len(inputs.collateral) else {}
    calls = rows(schemas.COLLATERAL_CALLS, {auction: stamps.of_calls(auction) for auction in with_collateral})
    if is_latest and with_collateral:
        calls = rows(schemas.STANDING, {schemas.CURRENT: stamps.of_standing()})
    report = publisher.read(schemas.DATA_QUALITY, schemas.CURRENT)
    quality, amendments = report.rows.to_pylist() if report else [], inputs.rulebook.recorded()
    if auctions and auctions[-1] != inputs.on_hand[-1]:  # of what is known today, only what reached that auction
        day = inputs.calendar.posted_on(auctions[-1])
        quality = [row for row in quality if row["topic"] == "month" and row["subject"] < label(month_of(day))]
        amendments = {start: changes for start, changes in amendments.items() if start <= day.isoformat()}
    return Published(
        as_of=list(current)[-1].key if current else None,
        history=HISTORY.to_frame(list(current.values())),
        requirements=rows(schemas.REQUIREMENTS, latest),
        period_margins=rows(schemas.PERIOD_MARGINS, latest),
        changes=rows(schemas.REQUIREMENT_CHANGES, latest),
        calls=calls,
        concentration=rows(schemas.CONCENTRATION, {auction: stamps.of_concentration(auction) for auction in latest}),
        backtests=Backtests(*(rows(schema, tests) for schema in schemas.BACKTEST_REPORTS)),
        quality=quality,
        remarks=list(standing_remarks(inputs, inputs.on_hand[-1], latest_day(inputs))) if is_latest else [],
        gaps=gaps_at(inputs, list(current)[-1]).names if current else [],
        is_of_an_earlier_method=False,
        stale=[*stale, *(auction.key for auction in auctions if auction not in current)],
        settings=inputs.settings_at(auctions[-1] if auctions else None).recorded(),
        amendments=amendments,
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
        concentration=rows(schemas.CONCENTRATION, []),
        backtests=Backtests(*(rows(schema, tested) for schema in schemas.BACKTEST_REPORTS)),
        quality=[],
        remarks=[],
        gaps=gaps_at(inputs, auctions[-1]).names,
        stale=[],
        is_of_an_earlier_method=True,
        settings=latest.stamp.settings,
        amendments={},
        made_up=latest.stamp.made_up,
    )
