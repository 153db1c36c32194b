"""What the input lacks, though each file of it is sound."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from hsim_pipeline.common.arrays import Ints, locate
from hsim_pipeline.common.faults import Findings, counted, listed
from hsim_pipeline.ingest.source import UNRECOGNISED
from hsim_pipeline.inputs.names import node_labels
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.gaps import Gaps, Inventory
from hsim_pipeline.market.months import Month, first_day, month_of
from hsim_pipeline.market.nodes import Nodes


@dataclass(frozen=True)
class Coverage:
    """Of the nodes that a settled month's auctions price."""

    lacking_ids: Ints  # those that its day-ahead data does not have at all
    settled_share: float


def _coverage(inputs: TidyInputs) -> dict[Month, Coverage]:
    def fill(entry: Entry, _: Findings) -> None:
        found = coverage_of(inputs, auctions).items()
        entry.facts["months"] = [(month, one.lacking_ids.tolist(), one.settled_share) for month, one in found]

    # It takes a second at PJM's size, which neither a what-if nor a new auction should have to spend.
    last = max(inputs.settled, default=0)
    auctions = {a: e for a, e in inputs.sound.items() if any(a.periods[p].start <= last for p in e.facts["priced"])}
    entries = [entry.folder.name for entry in (*auctions.values(), *inputs.settled.values())]
    retired = [[str(day), *olds] for day, olds in inputs.model_updates.items()]
    chosen = None if inputs.chosen_ids is None else inputs.chosen_ids.tolist()
    found = inputs.cache.get("lacking", [entries, retired, chosen], fill, Findings())
    return {month: Coverage(np.array(ids, np.int64), share) for month, ids, share in found.facts["months"]}


def coverage_of(inputs: TidyInputs, auctions: Mapping[Auction, Entry]) -> dict[Month, Coverage]:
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
    is_chosen = np.ones(len(ids), bool) if inputs.chosen_ids is None else np.isin(ids, inputs.chosen_ids)
    found = {}
    for month, entry in inputs.settled.items():
        is_wanted = is_chosen & reduce(np.logical_or, map(is_priced, priced[month]), np.zeros(len(ids), bool))
        absent = set(ids[is_wanted & ~is_settled(entry.facts["node_set"])].tolist())
        # PJM's auctions go on pricing some nodes that have left the grid.
        absent.difference_update(*(olds for day, olds in inputs.model_updates.items() if day <= first_day(month)))
        present = int(np.count_nonzero(is_wanted & is_settled(entry.facts["node_set"])))
        settled_share = present / (present + len(absent)) if absent else 1.0
        if absent and entry.facts["partial_nodes"]:
            absent.difference_update(entry.array("partial_ids").tolist())
        found[month] = Coverage(np.array(sorted(absent), np.int64), settled_share)
    return found


def lacking_nodes(inputs: TidyInputs) -> dict[Month, Ints]:
    """For each settled month, the nodes that its auctions price and its day-ahead data does not have at all."""
    return {month: one.lacking_ids for month, one in _coverage(inputs).items() if len(one.lacking_ids)}


def inventory_of(inputs: TidyInputs) -> Inventory:
    """An auction whose files are faulty is on hand. It stops the figures, and leaves no gap in them."""
    entries = {auction: inputs.auction(auction) for auction in inputs.on_hand}
    has_awards = {auction: entry is None or entry.facts["has_awards"] for auction, entry in entries.items()}
    return Inventory(has_awards, {month: one.settled_share for month, one in _coverage(inputs).items()})


def gaps_at(inputs: TidyInputs, as_of: Auction | None = None) -> Gaps:
    """The market's, as of an auction on hand; by default the latest."""
    if not inputs.on_hand:
        return Gaps([], [])
    as_of = as_of or inputs.on_hand[-1]
    return inputs.settings_at(as_of).gaps(inventory_of(inputs), inputs.calendar, as_of)


def unrecognised_files(inputs: TidyInputs) -> list[str]:
    """A remark on each. One of them may be the file that a figure lacks."""
    return sorted({str(finding) for finding in inputs.findings.warnings if finding.message.startswith(UNRECOGNISED)})


def remarks_on_input(inputs: TidyInputs, as_of: Auction) -> list[str]:
    """What every answer from raw/ says beside its gaps: the files that are not used, and nodes that are filled in."""
    remarks = unrecognised_files(inputs)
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
