"""The assets that read raw/, and the scenario store that is built from them."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import label
from hsim_pipeline.orchestration.partitions import AUCTIONS, run_partitions, selected_auctions
from hsim_pipeline.orchestration.recording import GO_ON_TAG, Metadata, column_schema, facts, record_partitions, refusing
from hsim_pipeline.pipeline.input_steps import read_auctions, read_day_ahead, update_store
from hsim_pipeline.pipeline.run_state import Outcome, Result, RunState
from hsim_pipeline.store import schemas

Results = Iterator[dg.MaterializeResult[Any]]
_INPUTS = "inputs"


def _spec(key: str, schema: Schema, origin: str, **more: Any) -> dg.AssetSpec:
    description = f"{origin} {schema.description}"
    return dg.AssetSpec(key, description=description, metadata=column_schema(schema), group_name=_INPUTS, **more)


def _refuse_faults_in(run: RunState, folder: str) -> None:
    """Faults are listed all together, by the asset whose files have one."""
    inputs = run.inputs
    if inputs.scan_faults or any(fault.file.lower().startswith(f"raw/{folder}/") for fault in inputs.findings.faults):
        inputs.raise_faults()


@dg.multi_asset(
    specs=[
        _spec(
            "auction_prices", schemas.AUCTION_PRICES, "Each auction's cleared nodal prices.", partitions_def=AUCTIONS
        ),
        _spec(
            "auction_awards", schemas.AWARDS, "Each auction's awards, checked against them.", partitions_def=AUCTIONS
        ),
    ],
    backfill_policy=dg.BackfillPolicy.single_run(),
)
def auction_results(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    inputs = run.inputs

    def read(auction: Auction) -> Outcome:
        if auction not in inputs.raw.by_auction:
            return Outcome(Result.NOT_DUE, "its files are not in raw/")
        if inputs.auction(auction) is None:
            return Outcome(Result.STOPPED)
        return Outcome(Result.WRITTEN if auction in run.read_now else Result.UNCHANGED)

    def describe(name: str, auction: Auction) -> Metadata:
        entry = inputs.auction(auction)
        assert entry
        known, files = entry.facts, ", ".join(source.name for source in inputs.raw.by_auction[auction])
        if name == "auction_prices":
            more = {"nodes": known["priced_nodes"], "option_price_rows": known["option_price_rows"]}
            metadata = facts(run, known["price_rows"], entry.path("prices"), **more)
        else:
            more = {total: known[total] for total in ("option_rows", "gross_mw", "cost_usd")} | known["price_check"]
            metadata = facts(run, known["award_rows"], entry.path("awards"), members=len(known["members"]), **more)
        return metadata | {"posted_on": str(inputs.calendar.posted_on(auction)), "files": files, "status": "read"}

    with refusing(context):
        auctions = selected_auctions(context, run)
        read_auctions(run)
        outcomes = {auction: read(auction) for auction in auctions}
        if any(outcomes[own].result is Result.STOPPED for own in run_partitions(context)) and inputs.sound:
            context.instance.add_run_tags(context.run.run_id, {GO_ON_TAG: list(inputs.sound)[-1].key})
        yield from record_partitions(context, run, {"auction_prices": outcomes, "auction_awards": outcomes}, describe)


@dg.multi_asset(specs=[_spec("auction_calendar", schemas.AUCTIONS, "Posting dates, from PJM's schedules or by rule.")])
def auction_calendar(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    with refusing(context):
        calendar, on_hand = run.inputs.calendar, run.inputs.on_hand
        _refuse_faults_in(run, "schedule")
        rows, latest = len({*calendar.spanning(on_hand), *calendar.scheduled}), on_hand[-1].key if on_hand else None
        more = {"scheduled": len(calendar.scheduled), "on_hand": len(on_hand), "latest_on_hand": latest}
        yield dg.MaterializeResult(metadata=facts(run, rows, run.data.raw / "schedule", **more))


@dg.multi_asset(
    specs=[
        _spec("pnodes", schemas.PNODES, "Nodes' names and zones."),
        _spec("model_updates", schemas.MODEL_UPDATES, "PJM's changes to its grid model."),
        _spec("members", schemas.MEMBERS, "Members' sectors."),
        _spec("arr_credits", schemas.ARR_CREDITS, "Credits that lower the requirement."),
        _spec("collateral", schemas.COLLATERAL, "What members have posted."),
    ],
    can_subset=True,
)
def reference_data(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    inputs, nodes, members = run.inputs, run.data.raw / "pnodes", run.data.raw / "members"
    with refusing(context):
        updates, credits = inputs.model_updates, inputs.arr_credits
        metadata = {
            "pnodes": facts(run, len(inputs.pnodes), nodes, zones=int(inputs.zones["zone"].nunique())),
            "model_updates": facts(run, sum(map(len, updates.values())), nodes, dates=len(updates)),
            "members": facts(run, len(inputs.sectors), members, sectors=int(inputs.sectors["sector"].nunique())),
            "arr_credits": facts(run, len(credits), members, total_usd=float(credits["credit_usd"].sum())),
            "collateral": facts(
                run, len(inputs.collateral), members, members=int(inputs.collateral["member"].nunique())
            ),
        }
        _refuse_faults_in(run, "pnodes")
        _refuse_faults_in(run, "members")
    for key in sorted(context.selected_asset_keys):
        yield dg.MaterializeResult(asset_key=key, metadata=metadata[key.path[-1]])


@dg.multi_asset(
    specs=[_spec("settled_prices", schemas.SETTLED_PRICES, "What each month settled at.", deps=["model_updates"])]
)
def settled_prices(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> Results:
    with refusing(context):
        read_day_ahead(run)
        months = run.inputs.settled
        _refuse_faults_in(run, "day_ahead")
    more = {
        "node_months": sum(entry.facts["nodes"] for entry in months.values()),
        "settled_months": len(months),
        "first_month": label(min(months)) if months else None,
        "last_month": label(max(months)) if months else None,
        "files": len(run.inputs.day_ahead),
    }
    yield dg.MaterializeResult(metadata=facts(run, None, run.data.raw / "day_ahead", **more))


@dg.asset(
    description=(
        "The DuckDB scenario store: prices, awards, and the monthly and long-term scenarios, with the macros "
        "`path_scenarios` and `member_gains`. The columns shown are those of `monthly_scenarios`."
    ),
    metadata=column_schema(schemas.MONTHLY_SCENARIOS),
    deps=[
        *("auction_prices", "auction_awards", "auction_calendar", "settled_prices"),
        *("pnodes", "model_updates", "members", "arr_credits", "collateral"),
    ],
    group_name="store",
    kinds={"duckdb"},
)
def scenario_store(context: dg.AssetExecutionContext, run: dg.ResourceParam[RunState]) -> dg.MaterializeResult[Any]:
    with refusing(context):
        outcome = update_store(run)
        # After a fault in one auction, the reports before it must still go ahead.
        if outcome.result is Result.STOPPED and not run.inputs.sound:
            run.inputs.raise_faults()
    more = run.store_counts | {"status": str(outcome)}
    return dg.MaterializeResult(
        metadata=facts(run, run.store_counts.get("monthly_scenarios"), run.data.database, **more)
    )


ASSETS = [auction_results, auction_calendar, reference_data, settled_prices, scenario_store]
