"""One partition per auction, and which auctions a step is to work on."""

from collections.abc import Sequence

import dagster as dg

from hsim_pipeline.faults import BadInputError, Finding
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.run import Run

NAME = "auction"
AUCTIONS = dg.DynamicPartitionsDefinition(name=NAME)
AUCTIONS_TAG = "hsim/auctions"  # keys joined by commas: any set, in one run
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
        return []
    if not context.partition_keys:
        first, last = (context.run.tags.get(tag) for tag in _RANGE_TAGS)
        raise BadInputError(Finding(f"{first}...{last}", "this range holds no auction; give the earlier one first"))
    return [Auction.from_key(key) for key in context.partition_keys]


def selected_auctions(context: dg.AssetExecutionContext, run: Run) -> list[Auction]:
    """The run's partitions and the auctions in its tag. With neither, all of them, so all that is stale."""
    auctions = set(run_partitions(context))
    auctions |= {run.inputs.resolve(key.strip()) for key in context.run.tags.get(AUCTIONS_TAG, "").split(",") if key}
    # Dagster starts a run per unbroken range of a backfill. The first does the whole set, loading the history once.
    if auctions and (backfill_id := context.run.tags.get("dagster/backfill")):
        backfill = context.instance.get_backfill(backfill_id)
        auctions |= {Auction.from_key(key) for key in (backfill and backfill.partition_names) or ()}
    return run.inputs.calendar.in_order(auctions) if auctions else run.all_auctions()
