"""PJM's pnode list, with each node's name and zone, or its list of FTR sources and sinks, with names alone."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import Findings, listed
from hsim_pipeline.ingest.model_updates import MODEL_UPDATE, UPDATES, has_update_header, read_model_update
from hsim_pipeline.ingest.source import PLACE, Source, Tables, finding_at, places, sheets_of, stacked, tables_among
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.cells import as_text, is_error, is_null_word
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.rows import Rows

_ID = Field("pnode_id", ("Pricing Node ID",))
PNODE_LIST = Layout(
    "pnode list",
    _ID,
    Field("pnode_name", ("Pricing Node Name",)),
    Field("zone", ("Transmission Zone",), may_be_empty=True),
    Field("effective_date", required=False),
    Field("pnode_subtype", ("Pricing Node Subtype",), required=False),
    Field("type", required=False),  # as the day-ahead prices call it
)
_SOURCE_OR_SINK = Field("Obligation Name", ("Option Name", "Source/Sink Name"))
SOURCES_AND_SINKS = Layout(
    "list of sources and sinks", Field("pnode_id", ("PnodeID (Information purposes only)",)), _SOURCE_OR_SINK
)
LAYOUTS = (PNODE_LIST, SOURCES_AND_SINKS, MODEL_UPDATE)
_WIDER_THAN_A_ZONE = ("PJM-RTO", "MID-ATL/APS")
PNODES = {"pnode_id": "int64", "pnode_name": "str", "zone": "str"}
_AS_READ = PNODES | {"effective_on": "str", "subtype": "str"} | PLACE


def named_node(pnode_id: int, name: str | None) -> str:
    """For a message."""
    return f"{' '.join(name.split())} ({pnode_id})" if name else f"pnode {pnode_id}"


def _name(cell: object) -> str:
    return "" if is_error(cell) else as_text(cell)


def _zone(cell: object) -> str:
    """The nodes whose look-up failed in a spreadsheet share no zone."""
    return "" if is_null_word(cell) or as_text(cell) in ("0", "-") else _name(cell).upper()


def _read_rows(rows: Rows) -> pd.DataFrame:
    zones = rows.parsed("zone", _zone, object, "")
    names = rows.parsed("pnode_name" if "pnode_name" in rows else _SOURCE_OR_SINK.name, _name, object, "")
    table = pd.DataFrame({"pnode_id": rows.ids("pnode_id"), "pnode_name": names, "zone": zones} | places(rows))
    # Dates only rank an id's rows, so a date that cannot be read matters only where rows disagree.
    trial = Rows(rows.table, rows.columns, rows.row_numbers, Findings())
    moments: list[datetime | None] = [None] * len(rows)
    with trial.findings.gathering():
        moments = trial.moments("effective_date")
    subtypes = rows.texts("pnode_subtype" if "pnode_subtype" in rows else "type", required=False)
    days = [moment.date().isoformat() if moment else "" for moment in moments]
    return table.assign(effective_on=days, subtype=[text.upper() for text in subtypes])


def read_pnode_file(source: Source, findings: Findings) -> Tables:
    """The folder holds pnode lists and model updates; a file's header says which it is."""
    with sheets_of(source, LAYOUTS, findings) as sheets:
        updates = [sheet for sheet in sheets if has_update_header(sheet)]
        others = [sheet for sheet in sheets if sheet not in updates]
        tables = tables_among(source, others, LAYOUTS[:2], findings, "pnode|update", is_used=bool(updates))
        return {
            "model_updates": stacked([read_model_update(sheet, findings) for sheet in updates], UPDATES),
            "pnodes": stacked([_read_rows(rows) for table in tables for rows in read_rows(table, findings)], _AS_READ),
        }


def nodes_by_type(lists: list[pd.DataFrame]) -> dict[str, Ints]:
    """The sorted ids of each subtype that the lists give."""
    table = stacked(lists, _AS_READ)
    return {str(name): np.unique(ids) for name, ids in table.groupby("subtype")["pnode_id"] if name}


def zone_nodes(by_type: Mapping[str, Ints], pnodes: pd.DataFrame) -> list[int]:
    """The nodes of the subtype ZONE. Where the lists give none, those that are named as a zone is."""
    names = pnodes["pnode_name"].str.upper()
    is_zone = pnodes["pnode_id"].isin(by_type["ZONE"]) if "ZONE" in by_type else names.isin(set(pnodes["zone"]) - {""})
    return sorted(set(pnodes[is_zone & ~names.isin(_WIDER_THAN_A_ZONE)]["pnode_id"].tolist()))


def pnodes_of(lists: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    """One row per id and name. An id's zone is that of its latest row that has one."""
    if (table := stacked(lists, _AS_READ)).empty:
        return stacked([], PNODES)
    zoned = table[table["zone"] != ""]
    latest = zoned[zoned["effective_on"] == zoned.groupby("pnode_id")["effective_on"].transform("max")]
    latest = latest.drop_duplicates(["pnode_id", "zone"])
    torn = latest.duplicated("pnode_id", keep=False)
    if torn.any():
        nodes = latest[torn].drop_duplicates("pnode_id")
        ids = listed(map(named_node, nodes["pnode_id"], nodes["pnode_name"]))
        message = f"rows of one date give different zones to {ids}, so each of those counts as having no zone"
        findings.warnings.append(finding_at(latest[torn].iloc[0], message, "zone"))
    names = table[["pnode_id", "pnode_name"]].drop_duplicates()
    merged = names.merge(latest[~torn][["pnode_id", "zone"]], how="left").fillna({"zone": ""})
    return merged.sort_values(["pnode_id", "pnode_name"], ignore_index=True).astype(PNODES)
