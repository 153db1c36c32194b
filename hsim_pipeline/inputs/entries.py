"""What each kind of tidy entry holds, and how it is filled and read back."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.digests import digest_of, digest_of_tables
from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.auction import read_auction
from hsim_pipeline.ingest.day_ahead import read_day_ahead
from hsim_pipeline.ingest.hourly_grid import HourlyGrid
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.price_rows import NeedsNodeNamesError
from hsim_pipeline.ingest.settlement import MEAN_COLUMNS, Pieces, settle
from hsim_pipeline.ingest.source import Source, Tables
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month
from hsim_pipeline.market.nodes import ModelUpdates

_GRID_ARRAYS = ("pnode_ids", "hours", "usd_per_mwh", "versions")
DayAheadFiles = Sequence[tuple[str, Entry]]  # by name


def _put_nodes(entry: Entry, pnode_ids: Ints) -> None:
    """Most entries share their set of nodes, and the digest lets a reader skip the repeats."""
    entry.put_array("pnode_ids", pnode_ids)
    entry.facts["node_set"] = digest_of_tables(pnode_ids)


def fill_tables(read: Callable[[Source, Findings], Tables], source: Source, entry: Entry, findings: Findings) -> None:
    tables = read(source, findings)
    findings.raise_faults()
    entry.facts.update(tables=list(tables), has_data=any(map(len, tables.values())))
    for name, table in tables.items():
        entry.put_table(name, table)


def _holdings(awards: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """Each member's first row and its count of rows. Awards are sorted by member."""
    codes, members = pd.factorize(awards["member"])
    edges = np.searchsorted(codes, np.arange(len(members) + 1)).tolist()
    return {member: (first, stop - first) for member, (first, stop) in zip(members, pairwise(edges), strict=True)}


def fill_auction(auction: Auction, sources: Sequence[Source], entry: Entry, findings: Findings) -> None:
    results = read_auction(auction, sources, findings)
    prices, awards, options = results.prices, results.awards, results.option_prices
    for name, table in (("prices", prices), ("awards", awards), ("option_prices", options)):
        entry.put_table(name, table, in_groups=name == "awards")
    ends = [table[end].unique() for table in (awards, options) for end in ("source_id", "sink_id")]
    _put_nodes(entry, np.unique(np.concatenate([prices["pnode_id"].unique(), *ends])))
    entry.put_table("node_names", names := pd.DataFrame(results.node_names.items(), columns=["pnode_id", "pnode_name"]))
    price_content, priced = digest_of_tables(prices), {}
    for period, pnode_ids in prices.groupby("period")["pnode_id"]:
        priced[str(period)] = digest = digest_of_tables(pnode_ids.to_numpy())
        entry.put_array(f"priced.{digest}", pnode_ids.to_numpy())
    says_no_awards = ["an empty table of awards"] if results.has_awards and awards.empty else []
    entry.facts.update(
        priced=priced,
        name_set=digest_of_tables(names),
        content=digest_of([price_content, digest_of_tables(awards, options), *says_no_awards]),
        has_awards=results.has_awards,
        price_rows=len(prices),
        priced_nodes=int(prices["pnode_id"].nunique()),
        option_price_rows=len(options),
        award_rows=len(awards),
        option_rows=int((awards["hedge_type"] == "Option").sum()),
        gross_mw=float(awards["signed_mw"].abs().sum()),
        cost_usd=float((awards["signed_mw"] * awards["price_usd_per_mw"]).sum()),
        members=_holdings(awards),
        price_check=asdict(results.price_check),
    )


def fill_day_ahead(source: Source, node_names: NodeNames | None, entry: Entry, findings: Findings) -> None:
    pieces = entry.facts["pieces"] = []

    def keep(month: Month, piece: HourlyGrid | pd.DataFrame) -> None:
        name = f"{len(pieces)}"
        if isinstance(piece, HourlyGrid):
            for array in _GRID_ARRAYS:
                entry.put_array(f"{name}.{array}", getattr(piece, array))
            content = digest_of_tables(*(getattr(piece, array) for array in _GRID_ARRAYS))
        else:
            entry.put_table(name, piece)
            content = digest_of_tables(piece)
        pieces.append({"name": name, "month": month, "hourly": isinstance(piece, HourlyGrid), "content": content})

    try:
        read_day_ahead(source, node_names, entry.folder, findings, keep)
    except NeedsNodeNamesError:
        for found in (findings.faults, findings.warnings, findings.notes, findings.pages):
            found.clear()  # the second reading finds them again
        entry.facts["needs_node_names"] = True
    entry.facts["has_data"] = bool(pieces)


def _pieces(files: DayAheadFiles, month: Month, *, hourly: bool) -> list[tuple[str, Entry, str]]:
    return [
        (file, entry, piece["name"])
        for file, entry in files
        for piece in entry.facts["pieces"]
        if piece["month"] == month and piece["hourly"] == hourly
    ]


def hourly_pieces(files: DayAheadFiles, month: Month) -> Pieces:
    return [
        (file, HourlyGrid(*(entry.array(f"{name}.{array}", mapped=True) for array in _GRID_ARRAYS)))
        for file, entry, name in _pieces(files, month, hourly=True)
    ]


def fill_month(month: Month, files: DayAheadFiles, updates: ModelUpdates, entry: Entry, findings: Findings) -> None:
    means = [holder.table(name) for _, holder, name in _pieces(files, month, hourly=False)]
    settled = settle(month, hourly_pieces(files, month), means, updates, findings)
    prices = settled.prices
    entry.put_table("prices", prices)
    _put_nodes(entry, prices["pnode_id"].to_numpy())
    entry.put_array("partial_ids", settled.partial_ids)
    entry.facts.update(
        content=digest_of_tables(prices, settled.whole_hours_usd_per_mwh),
        nodes=len(prices),
        hourly_nodes=int(prices["is_hourly"].sum()),
        nodes_without_all_blocks=int(prices[MEAN_COLUMNS[:3]].isna().any(axis=1).sum()),
        partial_nodes=len(settled.partial_ids),
        most_hours_missing=settled.most_hours_missing,
    )
