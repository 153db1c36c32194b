"""What the input lacks, though each file of it is sound."""

from collections.abc import Mapping

import numpy as np

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month, first_day, month_of


def lacking_nodes(inputs: TidyInputs, auctions: Mapping[Auction, Entry] | None = None) -> dict[Month, Ints]:
    """For each settled month, the nodes that its auctions price and its day-ahead data does not have at all."""
    priced: dict[Month, dict[str, Entry]] = {month: {} for month in inputs.settled}
    for auction, entry in (inputs.sound if auctions is None else auctions).items():
        periods = auction.periods
        for period, digest in entry.facts["priced"].items():
            for month in priced.keys() & periods[period]:
                priced[month][digest] = entry
    holders = {digest: entry for sets in priced.values() for digest, entry in sets.items()}
    loaded = {digest: entry.array(f"priced.{digest}") for digest, entry in holders.items()}
    lacking = {}
    for month, sets in priced.items():
        # PJM's auctions go on pricing some nodes that have left the grid.
        retired = [old for day, olds in inputs.model_updates.items() if day <= first_day(month) for old in olds]
        known = np.concatenate([inputs.settled[month].array(name) for name in ("pnode_ids", "partial_ids")])
        ids = np.concatenate([known[:0], *(loaded[digest] for digest in sets)])
        if inputs.chosen_ids is not None:
            ids = ids[np.isin(ids, inputs.chosen_ids)]
        if len(absent := np.setdiff1d(ids[~np.isin(ids, known)], np.array(retired, np.int64))):
            lacking[month] = absent
    return lacking


def gaps_through(inputs: TidyInputs, as_of: Auction) -> list[str]:
    """Remarks on the auctions and the nodes' settled prices that are not on hand, up to an auction."""
    missing = [
        auction for auction in inputs.calendar.spanning([inputs.on_hand[0], as_of]) if auction not in inputs.sound
    ]
    remarks = []
    if missing:
        remarks.append(f"auctions missing from raw/, whose awards and scenarios are left out: {listed(missing)}")
    ended = month_of(inputs.calendar.posted_on(as_of))
    if lacking := [ids for month, ids in lacking_nodes(inputs).items() if month < ended]:
        nodes = listed(map(node_labels(inputs), np.unique(np.concatenate(lacking))))
        remarks.append(
            f"the day-ahead prices of {counted(len(lacking), 'month')} lack nodes that auctions price: {nodes}"
        )
    return remarks
