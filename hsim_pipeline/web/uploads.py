"""A user's file of positions: as rows for the calculator's grid, or trimmed and given back."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, Findings, counted
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.bids import periods_on_sale, read_bids
from hsim_pipeline.desk.positions import whose_they_are
from hsim_pipeline.desk.trimming import trimmed
from hsim_pipeline.ingest.own_rows import OwnRows
from hsim_pipeline.ingest.position_periods import PERIOD, PeriodNames, period_name, usual_auctions
from hsim_pipeline.ingest.position_repeats import FTR_ID, each_once
from hsim_pipeline.ingest.positions import (
    AT_THE_MARK,
    PRIORITY,
    PositionTable,
    option_price_field,
    position_sheet,
    refuse_several_members,
    why_they_are_bids,
)
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.ingest.tables.cells import as_text, is_figure, squeezed
from hsim_pipeline.ingest.tables.numbers import parse_number
from hsim_pipeline.ingest.tables.rows import RIVALRY, Rows
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.ingest.term_dates import DATE_FIELDS
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES, HEDGE_TYPES, TRADE_TYPES
from hsim_pipeline.market.auctions import Kind as AuctionKind
from hsim_pipeline.reports.exports import write_own_rows
from hsim_pipeline.web import models
from hsim_pipeline.web.answers import Kind

_WORDS = {"class_type": ("Class Type", CLASS_TYPES), "hedge_type": ("Hedge Type", HEDGE_TYPES)}
_WORDS["trade_type"] = ("Trade Type", TRADE_TYPES)
_NODES = {"source": "Source PNODEID", "sink": "Sink PNODEID"}
_DOUBT = "?"  # before a cell that its file's other cells make wrong or unclear, lest it pass without them


@contextmanager
def _saved(content: bytes) -> Iterator[Path]:
    with TemporaryDirectory(prefix="hsim-") as folder:
        (path := Path(folder, "upload")).write_bytes(content)
        yield path


def _cells(rows: Rows, field: str | None) -> list[object]:
    return rows.columns[field].cells_at(np.arange(len(rows))) if field and field in rows else [None] * len(rows)


def _numbers(rows: Rows, field: str | None) -> list[float | str]:
    numbers: list[float | str] = []
    for cell in _cells(rows, field):
        try:
            numbers.append(parse_number(cell, rows.decimal_mark))
        except ValueError:
            numbers.append(_DOUBT * is_figure(cell) + as_text(cell))
    return numbers


def _amounts(found: PositionTable, rows: Rows, terms: pd.DataFrame) -> pd.DataFrame:
    """An empty price is the mark."""
    of_options = _numbers(rows, option_price_field(rows, found.price))
    prices = np.where(
        terms["hedge_type"] == "Option", np.array(of_options, object), np.array(_numbers(rows, found.price), object)
    )
    amounts = {"mw": _numbers(rows, found.size), "price_usd_per_mw": prices if found.price else AT_THE_MARK}
    return pd.DataFrame(amounts, dtype=object)


def _grid_cells(found: PositionTable, rows: Rows, terms: pd.DataFrame, periods: PeriodNames) -> pd.DataFrame:
    """What was understood is written so that it means the same anywhere. The rest is as it was, to be mended."""
    cells = {column: list(map(as_text, _cells(rows, field))) for column, field in _NODES.items()}
    for column, (field, words) in _WORDS.items():
        written = [words.get(squeezed(cell)) or as_text(cell) or _DOUBT for cell in _cells(rows, field)]
        cells[column] = written if field in rows else terms[column].tolist()
    is_dated = any(field.name in rows for field in DATE_FIELDS)
    cells["period"] = [
        period_name(periods.months[span]) if span else _DOUBT * is_dated + as_text(cell)
        for span, cell in zip(terms["period"], _cells(rows, PERIOD), strict=True)
    ]
    # The grid writes a year as PY2024, which could be bid for in a long-term or an annual round.
    pairs = zip(terms.get("sold_in", terms["auction"]), terms["auction"], strict=True)
    auctions = [sold_in if sold_in and sold_in.kind is AuctionKind.ANNUAL else named for sold_in, named in pairs]
    cells["auction"] = [auction.key if auction else "" for auction in auctions]
    priorities = {PRIORITY: pd.Series(_numbers(rows, PRIORITY), dtype=object)} if PRIORITY in rows else {}
    return pd.DataFrame(cells).join(_amounts(found, rows, terms)).assign(**priorities)


def _refuse_what_no_cell_can_mend(found: PositionTable, findings: Findings) -> None:
    fields = [*_NODES.values(), *(field for field, _ in _WORDS.values()), PERIOD, PRIORITY, found.size, found.price]
    in_grid = {found.table.labels.get(name, name) for name in (*fields, "Option MCP") if name}
    findings.faults = [
        fault for fault in findings.faults if fault.row and (fault.column not in in_grid or RIVALRY in fault.message)
    ]
    findings.raise_faults()


def _read(account: Account, sheet: Sheet, findings: Findings, *, are_bids: bool) -> dict[str, Any]:
    usual = usual_auctions(account.engine.history.calendar, account.as_of)
    periods = periods_on_sale(account) if are_bids else PeriodNames(usual, account.months_on_offer)
    found = PositionTable.on(sheet, findings, are_bids=are_bids)
    chunks = found.open_rows(periods, findings)
    findings.raise_faults()
    if not chunks:
        raise BadInputError(sheet.finding("has a header but no positions"))
    rows = chunks[0]  # the limit on rows is far under a chunk
    terms = found.terms(rows, periods, account.find_node)
    _refuse_what_no_cell_can_mend(found, findings)
    refuse_several_members(terms, sheet)
    numbers = each_once(terms, found.table, findings)["row"].tolist()
    cells, counts = _grid_cells(found, rows, terms, periods), terms["row"].isin(numbers)
    if found.price and (empty := int((cells["price_usd_per_mw"][counts] == "").sum())):
        findings.warnings.append(sheet.finding(f"has no price in {counted(empty, 'row')}, so that is the mark"))
    other = PositionTable.on(sheet, Findings(), are_bids=not are_bids)
    either_way = []
    if (other.size, other.price) != (found.size, found.price):
        as_bids, as_trades = (
            _amounts(one, rows, terms)[counts] for one in ((found, other) if are_bids else (other, found))
        )
        pairs = zip(as_bids.to_dict("records"), as_trades.to_dict("records"), strict=True)
        either_way = [{"bids": bid, "margin": trade} for bid, trade in pairs]
    headers = found.table.unknown_columns()
    if FTR_ID in found.table.columns:
        headers[found.table.columns[FTR_ID]] = found.table.labels[FTR_ID]
    return {
        "positions": cells[counts].to_dict("records"),
        "others": [{name: as_text(row[at]) for at, name in headers.items()} for row in OwnRows.of(found, numbers).rows],
        "either_way": either_way,
        "warnings": [*map(str, (*findings.warnings, *findings.notes)), *whose_they_are(account, terms)],
    }


def positions_in(account: Account, kind: Kind, name: str, content: bytes) -> models.Positions:
    findings = Findings()
    with (
        _saved(content) as path,
        position_sheet(Source(path, name, account.inputs.settings.columns), findings, models.MOST_ROWS) as sheet,
    ):
        says_bids = bool(why_they_are_bids(sheet))
        are_bids = kind == "bids" or says_bids
        found = _read(account, sheet, findings, are_bids=are_bids)
    if len(found["positions"]) > models.MOST_ROWS:
        raise BadInputError(
            Finding(name, f"has {len(found['positions']):,} rows; the limit here is {models.MOST_ROWS:,}")
        )
    return models.Positions(**found, says_bids=says_bids, are_bids=are_bids, digest=hashlib.sha256(content).hexdigest())


def trimmed_file(account: Account, name: str, content: bytes) -> tuple[str, bytes]:
    """Its ending and its bytes: in the form that it came in, or else as CSV."""
    with _saved(content) as path:
        own = trimmed(*read_bids(account, Source(path, name), models.MOST_ROWS)).own
        ending = Path(name).suffix.lower()
        ending = ".xml" if own.table.sheet.xml else ending if ending in (".xlsx", ".parquet") else ".csv"
        write_own_rows(own, answer := path.with_suffix(ending))
        return ending, answer.read_bytes()
