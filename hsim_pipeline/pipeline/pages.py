"""Chooses what the HTML report and a member's statement show: only reports that are current."""

from dataclasses import replace

import pandas as pd

from hsim_pipeline.faults import BadInputError, Finding, listed
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.pipeline.calculator import Calculator
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.html.page import Published, render
from hsim_pipeline.reports.studies.catalog import STUDIES, has_been_run, outdated_by_files, read_result
from hsim_pipeline.schema import Schema
from hsim_pipeline.validation.window import Window

_BACKTESTS_SHOWN = 12


def _published(calculator: Calculator, auctions: list[Auction]) -> Published:
    inputs, stamps, publisher = calculator.inputs, calculator.stamps, calculator.publisher

    stale: list[str] = []

    def rows(schema: Schema, wanted: dict[Auction, Stamp]) -> pd.DataFrame:
        found = {auction: publisher.current(schema, auction.key, stamp) for auction, stamp in wanted.items()}
        stale.extend(f"{schema.name} of {auction}" for auction, report in found.items() if not report)
        return schema.to_frame([report.rows for report in found.values() if report])

    margins = {auction: stamps.of_margins(auction) for auction in auctions}
    reports = {
        auction: publisher.current(schemas.REQUIREMENTS, auction.key, stamp) for auction, stamp in margins.items()
    }
    current = [auction for auction, report in reports.items() if report]
    latest = {auction: margins[auction] for auction in current[-1:]}
    windows = [Window.of(a, inputs.calendar, inputs.settings) for a in current if a.kind is Kind.MONTHLY]
    due = [window for window in windows if not window.waiting_for(reports, inputs.settled)][-_BACKTESTS_SHOWN:]
    tests = {window.t0: stamps.of_backtest(window) for window in due}
    quality = publisher.read(schemas.DATA_QUALITY, schemas.CURRENT)
    return Published(
        as_of=current[-1].key if current else None,
        requirements=schemas.REQUIREMENTS.to_frame([report.rows for report in reports.values() if report]),
        period_margins=rows(schemas.PERIOD_MARGINS, latest),
        changes=rows(schemas.REQUIREMENT_CHANGES, latest),
        calls=rows(
            schemas.COLLATERAL_CALLS,
            {auction: stamps.of_calls(auction) for auction in latest if len(inputs.collateral)},
        ),
        backtest=rows(schemas.BACKTEST, tests),
        summary=rows(schemas.BACKTEST_SUMMARY, tests),
        quality=quality.rows.to_pylist() if quality else [],
        stale=[*stale, *(auction.key for auction, report in reports.items() if not report)],
        settings=inputs.settings.recorded(),
        made_up=inputs.data.is_made_up,
    )


def market_page(calculator: Calculator) -> str:
    data, current, stale = calculator.inputs.data, [], []
    outdated = outdated_by_files(data, calculator.inputs.digests)
    for study in (study for study in STUDIES.values() if has_been_run(data, study)):
        result = None if study.name in outdated else read_result(data, study)
        if result and calculator.stamps.study_holds(Auction.from_key(result.about.as_of), result.stamp.inputs):
            current.append(result)
        else:
            stale.append(study.name)
    published = _published(calculator, list(calculator.inputs.sound))
    return render(replace(published, studies=current, stale_studies=stale), None)


def member_page(calculator: Calculator, member: str, as_of_key: str | None) -> tuple[str, str]:
    """The member's name as the awards spell it, and its statement."""
    inputs = calculator.inputs
    as_of = inputs.resolve_sound(as_of_key)
    name, auctions = inputs.member_named(member), list(inputs.sound)
    published = _published(calculator, auctions[: auctions.index(as_of) + 1])
    if published.stale:
        raise BadInputError(
            Finding("reports", f"are not up to date ({listed(published.stale, 3)}); `hsim run` makes them so")
        )
    return name, render(published.of_member(name), name)
