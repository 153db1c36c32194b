"""What the input lacks, though each file of it is sound."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import cache, reduce

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints, locate
from hsim_pipeline.common.faults import Findings, counted, listed
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.inputs.raw_files import is_fetched
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month, first_day, month_of
from hsim_pipeline.market.nodes import Nodes

_LONGEST_LIFE = timedelta(4 * 366)  # from a long-term round to the end of its third year


def lacking_nodes(inputs: TidyInputs) -> dict[Month, Ints]:
    """For each settled month, the nodes that its auctions price and its day-ahead data does not have at all."""

    def fill(entry: Entry, _: Findings) -> None:
        entry.facts["lacking"] = [(month, ids.tolist()) for month, ids in lacking_for(inputs, auctions).items()]

    # It takes a second at PJM's size, which neither a what-if nor a new auction should have to spend.
    last = max(inputs.settled, default=0)
    auctions = {a: e for a, e in inputs.sound.items() if any(a.periods[p].start <= last for p in e.facts["priced"])}
    entries = [entry.folder.name for entry in (*auctions.values(), *inputs.settled.values())]
    retired = [[str(day), *olds] for day, olds in inputs.model_updates.items()]
    chosen = None if inputs.chosen_ids is None else inputs.chosen_ids.tolist()
    found = inputs.cache.get("lacking", [entries, retired, chosen], fill, Findings())
    return {month: np.array(ids, np.int64) for month, ids in found.facts["lacking"]}


def lacking_for(inputs: TidyInputs, auctions: Mapping[Auction, Entry]) -> dict[Month, Ints]:
    priced: dict[Month, set[str]] = {month: set() for month in inputs.settled}
    holders = {digest: entry for entry in auctions.values() for digest in entry.facts["priced"].values()}
    for auction, entry in auctions.items():
        periods = auction.periods
        for period, digest in entry.facts["priced"].items():
            for month in priced.keys() & periods[period]:
                priced[month].add(digest)
    # Most auctions, and most months, share their set of nodes. So each set is read once, as flags over all nodes.
    settled = {entry.facts["node_set"]: entry for entry in inputs.settled.values()}
    ids = inputs.pnode_ids(list(auctions.values()))
    is_priced = cache(lambda digest: locate(holders[digest].array(f"priced.{digest}"), ids)[1])
    is_settled = cache(lambda node_set: locate(settled[node_set].array("pnode_ids"), ids)[1])

    lacking = {}
    for month, entry in inputs.settled.items():
        is_wanted = reduce(np.logical_or, map(is_priced, priced[month]), np.zeros(len(ids), bool))
        absent = set(ids[is_wanted & ~is_settled(entry.facts["node_set"])].tolist())
        # PJM's auctions go on pricing some nodes that have left the grid.
        absent.difference_update(*(olds for day, olds in inputs.model_updates.items() if day <= first_day(month)))
        if absent and entry.facts["partial_nodes"]:
            absent.difference_update(entry.array("partial_ids").tolist())
        if inputs.chosen_ids is not None:
            absent.intersection_update(inputs.chosen_ids.tolist())
        if absent:
            lacking[month] = np.array(sorted(absent), np.int64)
    return lacking


def awards_before_the_fetch(inputs: TidyInputs) -> list[str]:
    """A remark if the history starts where a fetch did, and earlier auctions sold months that are still open."""
    if not inputs.on_hand or not is_fetched(inputs.raw.by_auction[inputs.on_hand[0]][0].name):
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


def oversold(inputs: TidyInputs, today: NetBook, nodes: Nodes) -> Iterator[tuple[str, float, str]]:
    """Each member who has sold more of a path than it holds, with those MWh and a remark."""
    net = today.sold_paths
    sold_mwh, book, label_of = net.sold_mwh, net.book.at(net.example), node_labels(inputs)
    for member in np.unique(book.member[sold_mwh > 0]).tolist():
        own_mwh = np.where(book.member == member, sold_mwh, 0)
        source, sink = (label_of(int(nodes.ids[end[own_mwh.argmax()]])) for end in (book.source, book.sink))
        remark = (
            f"has sold {own_mwh.sum():,.0f} MWh more than it holds, on {counted(int((own_mwh > 0).sum()), 'path')}, "
            f"most from {source} to {sink}; a transfer or an auction is missing"
        )
        yield book.members[member], float(own_mwh.sum()), remark


def transfers_to_come(inputs: TidyInputs) -> "pd.Series[int]":
    """By member: how many of its transfers are dated after the latest auction, and so are in no figure yet."""
    return inputs.transfers[inputs.transfers["auction"] == ""].groupby("member").size()
