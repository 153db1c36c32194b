"""One FTR on several rows of a member's own file: two queries gave it, or the file has a snapshot for each day."""

import re
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Findings, counted
from hsim_pipeline.ingest.awards import ftr_ids
from hsim_pipeline.ingest.source import finding_at
from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.finder import Field, Table, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows

FTR_ID, SNAPSHOT, DATE, _SOME_DATE = "FTRID", "Snapshot Date", "date", "some date"
_SNAPSHOT_NAMES = ("snapshot", "as of", "As Of Date", "Position Date", "Holdings Date", "Report Date", "Valuation Date")
FTR_ID_FIELD = Field(FTR_ID, ("FTR Number", "FTR No"), required=False)
REPEAT_FIELDS = (FTR_ID_FIELD, Field(SNAPSHOT, _SNAPSHOT_NAMES, required=False))
_OF_A_TRADE = re.compile(r"trade|deal|award|clear|purchas|bought|acquir|submit|bid|auction", re.IGNORECASE)
_TERMS = ["source_id", "sink_id", "class_type", "period", "hedge_type", "trade_type"]
_AMOUNTS = ["signed_mw", "price_usd_per_mw"]


def find_a_date(table: Table) -> None:
    """Under any other header, a date may be that of a trade or of a snapshot."""
    for at, header in table.unknown_columns().items() if SNAPSHOT not in table.labels else ():
        is_a_date = re.search("date|day|time|as.?of", header, re.IGNORECASE) and not _OF_A_TRADE.search(header)
        if is_a_date and any(any(dates.readings(cell)) for cell in table.first_cells(at)):
            table.columns[f"{_SOME_DATE} {at}"], table.labels[f"{_SOME_DATE} {at}"] = at, header


def _some_dates(table: Table) -> list[str]:
    return [name for name in table.labels if name.startswith(_SOME_DATE)]


def dated_by(table: Table) -> str:
    """The field that gives the day of a whole book."""
    return SNAPSHOT if SNAPSHOT in table.labels else DATE


def repeat_columns(rows: Rows) -> dict[str, object]:
    days = (rows.texts(name, required=False) for name in _some_dates(rows.table))
    return {
        "ftr_id": ftr_ids(rows).to_numpy(),
        "day": sum(days, np.full(len(rows), "", object)),
        "stamp": rows.texts(dated_by(rows.table), required=False),
    }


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


def _listed_again(positions: pd.DataFrame, under: str) -> pd.DataFrame:
    """The rows that repeat an earlier one in all but this column."""
    distinct = positions.drop_duplicates([*_TERMS, *_AMOUNTS, "ftr_id", under])
    return distinct[distinct.duplicated([*_TERMS, *_AMOUNTS, "ftr_id"])]


def _refuse_other_days(positions: pd.DataFrame, table: Table) -> None:
    if len(again := _listed_again(positions, "stamp")):
        message = "this position is also listed at another time of that day; keep one snapshot of each day"
        raise BadInputError(finding_at(again.iloc[0], message))
    if len(again := _listed_again(positions, "day")):
        headers, ftr_id = [table.labels[name] for name in _some_dates(table)], again["ftr_id"].iloc[0]
        message = (
            f"{f'FTR {ftr_id}' if ftr_id else 'this position'} is also listed under another "
            f"{' or '.join(map(repr, headers))}. If the file has a snapshot for each day, "
            f'{how_to_map(headers[0], SNAPSHOT)}; if each row is a trade, put "" there'
        )
        raise BadInputError(finding_at(again.iloc[0], message))


def _auctions_by_id(positions: pd.DataFrame) -> "pd.Series[Any]":
    """One query can give an FTR's auction where another leaves it blank."""
    ftrs = list(positions[["ftr_id", *_TERMS]].itertuples(index=False))
    named = {ftr: auction for ftr, auction in zip(ftrs, positions["auction"], strict=True) if auction and ftr.ftr_id}
    auctions = [auction or named.get(ftr) for ftr, auction in zip(ftrs, positions["auction"], strict=True)]
    return pd.Series(auctions, positions.index, object)


def each_once(positions: pd.DataFrame, table: Table, findings: Findings) -> pd.DataFrame:
    """Rows without an id can be equal trades, and all count."""
    _refuse_other_days(positions, table)
    key = ["ftr_id", "auction", *_TERMS]
    positions = positions.assign(auction=_auctions_by_id(positions))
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
    return positions.drop(columns=["ftr_id", "day", "stamp"]).reset_index(drop=True)
