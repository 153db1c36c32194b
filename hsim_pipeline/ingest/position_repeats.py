"""One FTR on several rows of a member's own file: two queries gave it, or the file has a snapshot for each day."""

import re

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Findings, counted
from hsim_pipeline.ingest.awards import ftr_ids
from hsim_pipeline.ingest.source import finding_at
from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.finder import Field, Table, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows

FTR_ID, SNAPSHOT, _SOME_DATE = "FTRID", "Snapshot Date", "some date"
_SNAPSHOT_NAMES = ("snapshot", "as of", "As Of Date", "Position Date", "Holdings Date", "Report Date", "Valuation Date")
REPEAT_FIELDS = (Field(FTR_ID, ("FTR Number",), required=False), Field(SNAPSHOT, _SNAPSHOT_NAMES, required=False))
_OF_A_TRADE = re.compile(r"trade|deal|award|clear|purchas|bought|acquir|submit|bid|auction", re.IGNORECASE)
_TERMS = ["source_id", "sink_id", "class_type", "period", "hedge_type", "trade_type"]
_AMOUNTS = ["signed_mw", "price_usd_per_mw"]


def find_a_date(table: Table) -> None:
    """Under any other header, a date may be that of a trade or of a snapshot."""
    for at, header in table.unknown_columns().items() if SNAPSHOT not in table.labels else ():
        is_a_date = re.search("date|day|time|as.?of", header, re.IGNORECASE) and not _OF_A_TRADE.search(header)
        if is_a_date and any(any(dates.readings(cell)) for cell in table.first_cells(at)):
            table.columns[_SOME_DATE], table.labels[_SOME_DATE] = at, header


def repeat_columns(rows: Rows) -> dict[str, object]:
    return {"ftr_id": ftr_ids(rows).to_numpy(), "day": rows.texts(_SOME_DATE, required=False)}


def latest_snapshot(chunks: list[Rows]) -> list[Rows]:
    """All the rows, unless they are dated as snapshots."""
    if not chunks or SNAPSHOT not in chunks[0]:
        return chunks
    days = [np.array(rows.days(SNAPSHOT)) for rows in chunks]
    distinct = sorted(set(np.concatenate(days).tolist()))
    if len(distinct) > 1:
        message = f"holds {len(distinct):,} snapshots; only the latest, of {distinct[-1]}, is used"
        chunks[0].findings.warnings.append(chunks[0].table.sheet.finding(message))
    return [rows.where(own == distinct[-1]) for rows, own in zip(chunks, days, strict=True) if distinct[-1] in own]


def _refuse_other_days(positions: pd.DataFrame, table: Table) -> None:
    each_day = positions.drop_duplicates([*_TERMS, *_AMOUNTS, "ftr_id", "day"])
    if len(again := each_day[each_day.duplicated([*_TERMS, *_AMOUNTS, "ftr_id"])]):
        header, ftr_id = table.labels[_SOME_DATE], again["ftr_id"].iloc[0]
        message = (
            f"{f'FTR {ftr_id}' if ftr_id else 'this position'} is also listed under another {header!r}. If the file "
            f'has a snapshot for each day, {how_to_map(header, SNAPSHOT)}; if each row is a trade, put "" there'
        )
        raise BadInputError(finding_at(again.iloc[0], message))


def each_once(positions: pd.DataFrame, table: Table, findings: Findings) -> pd.DataFrame:
    """Rows without an id can be equal trades, and all count."""
    _refuse_other_days(positions, table)
    key = ["ftr_id", "auction", *_TERMS]
    is_copy = positions.duplicated([*key, *_AMOUNTS]) & (positions["ftr_id"] != "")
    if is_copy.any():
        first = positions[is_copy].iloc[0]
        message = f"lists FTR {first['ftr_id']} again, which counts once ({counted(int(is_copy.sum()), 'such row')})"
        findings.notes.append(finding_at(first, message))
    positions = positions[~is_copy]
    is_bought = (positions["ftr_id"] != "") & (positions["trade_type"] != "Sell")  # it can be sold in lots
    if len(clashes := positions[positions.duplicated(key) & is_bought]):
        message = f"lists FTR {clashes['ftr_id'].iloc[0]} again, with another size or price; keep the right row"
        raise BadInputError(finding_at(clashes.iloc[0], message))
    return positions.drop(columns=["ftr_id", "day"]).reset_index(drop=True)
