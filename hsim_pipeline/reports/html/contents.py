"""Chooses what the HTML report and a member's statement show: only reports that are current."""

import pandas as pd

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.current import CurrentReports
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.html.page import HISTORY, Published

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
        stale=[*stale, *(auction.key for auction in auctions if auction not in current)],
        settings=inputs.settings_at(auctions[-1] if auctions else None).recorded(),
        amendments=inputs.rulebook.recorded(),
        made_up=inputs.data.is_made_up,
    )
