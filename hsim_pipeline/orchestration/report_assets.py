"""The assets that publish reports."""

from collections import Counter
from functools import partial
from typing import Any

import dagster as dg

from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.margin.changes import CAUSES
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.orchestration.input_assets import Results
from hsim_pipeline.orchestration.partitions import AUCTIONS, selected_auctions
from hsim_pipeline.orchestration.recording import (
    PAGE_LINK,
    UNFINISHED_TAG,
    Metadata,
    column_schema,
    facts,
    record_partitions,
    refusing,
)
from hsim_pipeline.pipeline.closing_steps import update_data_quality, update_page, update_restatements, update_standing
from hsim_pipeline.pipeline.proof import start_proof
from hsim_pipeline.pipeline.report_steps import update_reports
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.schemas import CURRENT

_TOTALS = {
    "period_margins": ("im_usd",),
    "requirements": ("requirement_usd", "initial_margin_usd", "mta_usd", "open_mwh"),
    "requirement_changes": ("change_usd", *CAUSES),
    "collateral_calls": ("call_usd", "collateral_usd"),
    "backtest": ("gain_loss_usd", "im_shortfall_usd", "requirement_shortfall_usd"),
}


def _spec(schema: Schema, deps: list[str], *, by_auction: bool = True) -> dg.AssetSpec:
    return dg.AssetSpec(
        schema.name,
        deps=deps,
        description=schema.description,
        metadata=column_schema(schema),
        group_name="reports",
        kinds={"parquet"},
        partitions_def=AUCTIONS if by_auction else None,
        skippable=schema in (*schemas.BACKTEST_REPORTS, schemas.COLLATERAL_CALLS),
    )


def _describe(run: RunState, name: str, auction: Auction) -> Metadata:
    report = run.publisher.read(next(schema for schema in schemas.ALL if schema.name == name), auction.key)
    assert report
    more: Metadata = {"inputs_digest": report.stamp.digest}
    for column in _TOTALS.get(name, ()):
        # A total that left out the nulls would look like the whole.
        values = report.rows[column]
        more[f"total_{column}"] = (
            f"unknown: {values.null_count} null" if values.null_count else sum(values.to_pylist(), 0.0)
        )
    if name == "backtest_summary":
        more |= {f"{row['test']}_failure_rate": row["failure_rate"] for row in report.rows.to_pylist()}
    elif name == "concentration":
        more["members flagged"] = sum(map(bool, report.rows["flags"].to_pylist()))
    elif "status" in report.rows.column_names:
        more |= {f"members {status}": count for status, count in Counter(report.rows["status"].to_pylist()).items()}
    return facts(run, len(report.rows), run.data.report(name, auction.key), **more)


# One step, so that an auction's reports stay in line. The store already follows the awards, but a backfill from
# the asset graph reaches only what depends on a chosen partition directly.
@dg.multi_asset(
    specs=[
        _spec(schemas.PERIOD_MARGINS, ["scenario_store", "auction_awards"]),
        _spec(schemas.REQUIREMENTS, ["period_margins"]),
        _spec(schemas.REQUIREMENT_CHANGES, ["requirements"]),
        _spec(schemas.COLLATERAL_CALLS, ["requirements"]),
        _spec(schemas.BACKTEST, ["requirements"]),
        _spec(schemas.BACKTEST_PERIODS, ["requirements"]),
        _spec(schemas.BACKTEST_SUMMARY, ["backtest", "backtest_periods"]),
        _spec(schemas.CONCENTRATION, ["requirements"]),
    ],
    backfill_policy=dg.BackfillPolicy.single_run(),
)
def auction_reports(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    with refusing(context):
        start_proof(run)
        outcomes = update_reports(run, selected_auctions(context, run))
        if run.inputs.faults:  # this step may fail, and what it restated must be on record all the same
            update_restatements(run)
        yield from record_partitions(context, run, outcomes, partial(_describe, run))


@dg.multi_asset(specs=[_spec(schemas.STANDING, ["requirements", "scenario_store"], by_auction=False)])
def standing(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    with refusing(context):
        outcome = update_standing(run)
    report = run.publisher.read(schemas.STANDING, CURRENT) if outcome.exists else None
    statuses = Counter(report.rows["status"].to_pylist() if report else [])
    more: dict[str, Any] = {f"members {status}": count for status, count in statuses.items()}
    path = run.data.report(schemas.STANDING.name, CURRENT)
    yield dg.MaterializeResult(metadata=facts(run, statuses.total(), path, status=str(outcome), **more))


@dg.multi_asset(specs=[_spec(schemas.RESTATEMENTS, ["requirements", "standing"], by_auction=False)])
def restatements(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    with refusing(context):
        if not run.inputs.on_hand:  # so there is no partition to run, but there may be reports to withdraw
            update_reports(run, run.all_auctions())
        restated = run.inputs.calendar.in_order(update_restatements(run))
    more = {"auctions_restated": len(restated), "which": listed(restated, 10) or None}
    yield dg.MaterializeResult(metadata=facts(run, None, run.data.reports / schemas.RESTATEMENTS.name, **more))


@dg.multi_asset(specs=[_spec(schemas.DATA_QUALITY, ["restatements"], by_auction=False)])
def data_quality(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    with refusing(context):
        update_data_quality(run)
    path = run.data.report(schemas.DATA_QUALITY.name, CURRENT)
    report = run.publisher.read(schemas.DATA_QUALITY, CURRENT)
    rows = schemas.DATA_QUALITY.to_frame([report.rows] if report else [])
    warnings = rows[rows["severity"] == "warning"]
    more: dict[str, Any] = {f"{topic} warnings": len(some) for topic, some in warnings.groupby("topic")}
    yield dg.MaterializeResult(metadata=facts(run, len(rows), path, **more))


@dg.asset(
    description="The HTML report, and its pages of back-tests and of studies. Each is one file that opens offline.",
    metadata=PAGE_LINK,
    deps=["data_quality", "requirements"],
    group_name="reports",
    kinds={"html"},
)
def html_report(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> dg.MaterializeResult[Any]:
    with refusing(context):
        update_page(run)
    for problem in run.unfinished:
        context.log.warning(problem)
        context.instance.add_run_tags(context.run.run_id, {UNFINISHED_TAG: "true"})
    return dg.MaterializeResult(
        metadata=facts(run, None, run.data.page, bytes=run.data.page.stat().st_size) | PAGE_LINK
    )


ASSETS = [auction_reports, standing, restatements, data_quality, html_report]
