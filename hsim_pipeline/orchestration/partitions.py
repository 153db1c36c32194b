"""One partition per auction, and which auctions a step is to work on."""

from collections.abc import Sequence

import dagster as dg

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.inputs.names import resolve
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.run_state import RunState

NAME = "auction"
AUCTIONS = dg.DynamicPartitionsDefinition(name=NAME)
AUCTIONS_TAG = "hsim/auctions"  # more auctions for the run: keys joined by commas, or ALL
ALL = "all"
_RANGE_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")


def sync_partitions(instance: dg.DagsterInstance, auctions: Sequence[Auction]) -> None:
    """Dagster lists partitions as they were added, so those from a late arrival on are added again."""
    listed, wanted = instance.get_dynamic_partitions(NAME), [auction.key for auction in auctions]
    for key in set(listed) - set(wanted):
        instance.delete_dynamic_partition(NAME, key)
    listed = [key for key in listed if key in wanted]
    in_place = next((at for at, key in enumerate(listed) if key != wanted[at]), len(listed))
    for key in listed[in_place:]:
        instance.delete_dynamic_partition(NAME, key)
    if wanted[in_place:]:
        instance.add_dynamic_partitions(NAME, wanted[in_place:])


def run_partitions(context: dg.AssetExecutionContext) -> list[Auction]:
    """The partitions that Dagster will mark as materialized when the step succeeds."""
    if not (context.has_partition_key or context.has_partition_key_range):
        raise BadInputError(Finding(NAME, "this run has no partition; choose at least one auction"))
    tags = context.run.tags
    ends = [tags[tag] for tag in (*_RANGE_TAGS, "dagster/partition") if tag in tags]
    # The UI lets anyone add a partition, and a file can be withdrawn while its run waits.
    if unknown := [key for key in ends if not context.instance.has_dynamic_partition(NAME, key)]:
        raise BadInputError(Finding("raw/auctions", f"has no auction {unknown[0]!r}"))
    if not context.partition_keys:
        raise BadInputError(Finding("...".join(ends), "this range holds no auction; give the earlier one first"))
    return [Auction.from_key(key) for key in context.partition_keys]


def selected_auctions(context: dg.AssetExecutionContext, run: RunState) -> list[Auction]:
    auctions = set(run_partitions(context))
    for key in filter(None, map(str.strip, context.run.tags.get(AUCTIONS_TAG, "").split(","))):
        auctions.update(run.all_auctions() if key == ALL else [resolve(run.inputs, key)])
    # Dagster starts a run per unbroken range of a backfill. The first does the whole set, loading the history once.
    if backfill_id := context.run.tags.get("dagster/backfill"):
        backfill = context.instance.get_backfill(backfill_id)
        auctions |= {a for a in run.inputs.on_hand if backfill and a.key in (backfill.partition_names or ())}
    return run.inputs.calendar.in_order(auctions)
