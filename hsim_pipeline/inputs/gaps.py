"""What the input lacks, though each file of it is sound."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.inputs.raw_files import FETCHED
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month, first_day, month_of

_LONGEST_LIFE = timedelta(4 * 366)  # from a long-term round to the end of its third year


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


def awards_before_the_fetch(inputs: TidyInputs) -> list[str]:
    """A remark if the history starts where a fetch did, and earlier auctions sold months that are still open."""
    if not inputs.on_hand or inputs.raw.by_auction[inputs.on_hand[0]][0].name.split("/")[2] != FETCHED:
        return []
    calendar, first = inputs.calendar, inputs.on_hand[0]
    before = calendar.between(calendar.posted_on(first) - _LONGEST_LIFE, calendar.posted_on(first))
    open_from = calendar.open_months(inputs.on_hand[-1]).start
    if not (left_out := [a for a in before if a not in inputs.raw.by_auction and a.months.stop > open_from]):
        return []
    return [
        f"requirements lack the awards of {counted(len(left_out), 'auction')} before {first}, which may still be open; "
        f"`hsim fetch --since {calendar.posted_on(left_out[0]):%Y-%m}` asks for them"
    ]


def gaps_through(inputs: TidyInputs, as_of: Auction) -> list[str]:
    """Remarks on the auctions and the nodes' settled prices that are not on hand, up to an auction."""
    missing = [
        auction for auction in inputs.calendar.spanning([inputs.on_hand[0], as_of]) if auction not in inputs.sound
    ]
    remarks = awards_before_the_fetch(inputs)
    if missing:
        remarks.append(f"auctions missing from raw/, whose awards and scenarios are left out: {listed(missing)}")
    ended = month_of(inputs.calendar.posted_on(as_of))
    if lacking := [ids for month, ids in lacking_nodes(inputs).items() if month < ended]:
        nodes = listed(map(node_labels(inputs), np.unique(np.concatenate(lacking))))
        remarks.append(
            f"the day-ahead prices of {counted(len(lacking), 'month')} lack nodes that auctions price: {nodes}"
        )
    return remarks
