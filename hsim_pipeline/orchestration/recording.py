"""How a step tells Dagster what it did, or why it refused."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg

from hsim_pipeline.common.data_dir import PAGE_URL_VARIABLE, DataDir
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.orchestration.partitions import AUCTIONS, run_partitions
from hsim_pipeline.pipeline.run_state import Outcome, Result, RunState

BAD_INPUT_TAG = "hsim/bad_input"
GO_ON_TAG = "hsim/go_on_with"  # an earlier auction, for a run whose own was refused
UNFINISHED_TAG = "hsim/unfinished"
Metadata = dict[str, Any]
# `hsim ui` serves the page, and says where.
PAGE_LINK = {"open the report": dg.MetadataValue.url(url)} if (url := os.environ.get(PAGE_URL_VARIABLE)) else {}


def own_tags(data: DataDir) -> dict[str, str]:
    """They mark a run as this data directory's. An instance can be shared with other teams."""
    return {"hsim/data": str(data.root)}


def column_schema(schema: Schema) -> Metadata:
    columns = [
        dg.TableColumn(
            column.name,
            column.type,
            column.meaning + (f" Unit: {column.unit}." if column.unit else ""),
            dg.TableColumnConstraints(nullable=column.nullable),
        )
        for column in schema.columns
    ]
    return {"dagster/column_schema": dg.TableSchema(columns)}


def facts(run: RunState, rows: int | None = None, path: Path | None = None, **more: Any) -> Metadata:
    metadata = {"dagster/row_count": rows, "path": path and dg.MetadataValue.path(path)} | more
    metadata["data"] = "MADE UP: the demo market" if run.data.is_made_up else None
    return {name: value for name, value in metadata.items() if value is not None}


@contextmanager
def refusing(context: dg.AssetExecutionContext) -> Iterator[None]:
    """Bad input fails the step with its faults as the message, and marks the run as not worth retrying."""
    try:
        yield
    except BadInputError as error:
        if not any(fault.may_pass for fault in error.faults):
            context.instance.add_run_tags(context.run.run_id, {BAD_INPUT_TAG: "true"})
        raise dg.Failure(str(error), {"faults": len(error.faults)}, allow_retries=False) from None


def record_partitions(
    context: dg.AssetExecutionContext,
    run: RunState,
    outcomes: Mapping[str, Mapping[Auction, Outcome]],
    describe: Callable[[str, Auction], Metadata],
) -> Iterator[dg.MaterializeResult[Any]]:
    """Dagster records the run's own partitions. Any other that changed, that it has not heard of, or that it shows as
    failed, is added.

    `outcomes` is by asset name. If a fault stopped one of the run's own partitions, the step fails.
    """
    own = run_partitions(context)
    stopped = any(by_auction[auction].result is Result.STOPPED for by_auction in outcomes.values() for auction in own)
    # A report that is not due is left unmarked, unless Dagster would then show it as failed.
    failed_here = dg.RunsFilter(
        statuses=[dg.DagsterRunStatus.FAILURE], tags=own_tags(run.data) | {"dagster/partition": own[-1].key}
    )
    marks_all = "dagster/backfill" in context.run.tags or context.instance.get_runs_count(failed_here) > 0
    marked = [
        name
        for name, by_auction in outcomes.items()
        if not stopped and (marks_all or any(by_auction[auction].exists for auction in own))
    ]
    events = []
    for name, by_auction in outcomes.items():
        # Dagster is slow to say what it shows, and what has just been written is recorded whatever it shows.
        keys = [auction.key for auction, outcome in by_auction.items() if outcome.result is not Result.WRITTEN]
        recorded = context.instance.get_materialized_partitions(dg.AssetKey(name)) if keys else set()
        shown = (context.instance.get_status_by_partition(dg.AssetKey(name), keys, AUCTIONS) if keys else None) or {}
        for auction, outcome in by_auction.items():
            status = shown.get(auction.key)
            is_mended = status is not None and status.value == "FAILED" and not run.inputs.faults
            is_news = outcome.result in (Result.WRITTEN, Result.WITHDRAWN)
            is_news |= outcome.exists and auction.key not in recorded
            if is_mended or is_news or (name in marked and auction in own):
                events.append((name, auction, outcome, is_mended))
    for name, auction, outcome, is_mended in run.inputs.progress(events, "Recording in Dagster"):
        metadata = {"status": str(outcome)} | (describe(name, auction) if outcome.exists else facts(run, 0))
        if name in marked and auction in own:
            context.add_asset_metadata(metadata, name, auction.key)
        else:
            event = dg.AssetMaterialization if outcome.exists or is_mended else dg.AssetObservation
            context.log_event(event(name, partition=auction.key, metadata=metadata))
    if stopped:
        run.inputs.raise_faults()
    yield from (dg.MaterializeResult(asset_key=name) for name in marked)
