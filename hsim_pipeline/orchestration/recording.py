"""How a step tells Dagster what it did, or why it refused."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg

from hsim_pipeline.common.data_dir import PAGE_URL_VARIABLE
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.orchestration.event_log import stored_together
from hsim_pipeline.orchestration.partitions import run_partitions
from hsim_pipeline.pipeline.run_state import Outcome, Result, RunState

BAD_INPUT_TAG = "hsim/bad_input"
GO_ON_TAG = "hsim/go_on_with"  # an earlier auction, for a run whose own was refused
UNFINISHED_TAG = "hsim/unfinished"
Metadata = dict[str, Any]
# `hsim ui` serves the page, and says where.
PAGE_LINK = {"open the report": dg.MetadataValue.url(url)} if (url := os.environ.get(PAGE_URL_VARIABLE)) else {}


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
    """Dagster records the run's own partitions. Any other that changed, or that it has not heard of, is added.

    `outcomes` is by asset name. If a fault stopped one of the run's own partitions, the step fails.
    """
    own = run_partitions(context)
    stopped = any(by_auction[auction].result is Result.STOPPED for by_auction in outcomes.values() for auction in own)
    # A report that is not due is left unmarked, except in a backfill, where Dagster would call that a failure.
    in_backfill = "dagster/backfill" in context.run.tags
    marked = [
        name
        for name, by_auction in outcomes.items()
        if not stopped and (in_backfill or any(by_auction[auction].exists for auction in own))
    ]
    events = []
    for name, by_auction in outcomes.items():
        recorded = context.instance.get_materialized_partitions(dg.AssetKey(name))
        events += [
            (name, auction, outcome)
            for auction, outcome in by_auction.items()
            if (name in marked and auction in own)
            or outcome.result in (Result.WRITTEN, Result.WITHDRAWN)
            or (outcome.exists and auction.key not in recorded)
        ]
    with stored_together(context.instance):
        for name, auction, outcome in run.inputs.progress(events, "Recording in Dagster"):
            metadata = {"status": str(outcome)} | (describe(name, auction) if outcome.exists else facts(run, 0))
            if name in marked and auction in own:
                context.add_asset_metadata(metadata, name, auction.key)
            else:
                event = dg.AssetMaterialization if outcome.exists else dg.AssetObservation
                context.log_event(event(name, partition=auction.key, metadata=metadata))
    if stopped:
        run.inputs.raise_faults()
    yield from (dg.MaterializeResult(asset_key=name) for name in marked)
