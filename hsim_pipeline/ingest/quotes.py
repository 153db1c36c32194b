"""An auction's clearing prices, for nodes and for option paths: PJM's wide sheets, or plain tables."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.market_names import AUCTION_FIELDS, refuse_other_auctions
from hsim_pipeline.ingest.source import PLACE, class_grid, places, refuse_zeros_for_blanks, stacked
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.cells import as_text, is_blank
from hsim_pipeline.ingest.tables.finder import Field, Guard, Layout, Table, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.ingest.tables.units import is_unit
from hsim_pipeline.ingest.term_dates import DATE_FIELDS, refuse_other_dates
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES, IN_DOLLARS, PER_MW, period_names
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.prices import QUOTE_COLUMNS

NODE, PATH = ["pnode_id"], ["source_id", "sink_id"]
_PRICE = "price_usd_per_mw"
_OF_THE_AUCTION = (*AUCTION_FIELDS, IN_DOLLARS, PER_MW)
_TERMS = (Field("period", ("Period Type",)), Field("class_type"), Field(_PRICE, numeric=True), *_OF_THE_AUCTION)
_ENDS = (Field("source_id", ("Source PNODEID",)), Field("sink_id", ("Sink PNODEID",)))
_NAME = Field("Node", ("pnode_name",), required=False)
_OF_OBLIGATIONS = Guard("Hedge Type", values=("Obligation",))
PLAIN_NODAL = Layout("table of nodal prices", Field("pnode_id"), *_TERMS, *DATE_FIELDS, _NAME, _OF_OBLIGATIONS)
PLAIN_OPTIONS = Layout("table of option prices", *_ENDS, *_TERMS, *DATE_FIELDS, Guard("Hedge Type", values=("Option",)))
NODAL_SHEET = Layout(
    "sheet of nodal prices", Field("PNODEID"), Field("Period Type"), _NAME, _OF_OBLIGATIONS, *_OF_THE_AUCTION
)
# What else the wide sheets' headers hold.
WIDE_LABELS = Layout(
    "sheet of prices", *tuple(Field(label) for label in ("Source", "Sink", "Option MCP", "LMP", *CLASS_TYPES))
)


def _long(parts: list[pd.DataFrame], key: list[str]) -> pd.DataFrame:
    """Periods and classes are held by number: a large auction has a million quotes."""
    types = dict.fromkeys(key, "int64") | {"period": "int8", "class_type": "int8", _PRICE: "float64"}
    return stacked(parts, types | PLACE)


def _melted(rows: Rows, columns: list[str], by_row: dict[str, Ints], by_column: dict[str, list[int]]) -> pd.DataFrame:
    """A line for each price in these columns, with the terms that its row and its column give."""
    prices = np.array([rows.numbers(name, required=False) for name in columns])
    column, row = np.nonzero(~np.isnan(prices))
    terms = {name: values[row] for name, values in by_row.items()}
    terms |= {name: np.array(values, np.int8)[column] for name, values in by_column.items()}
    return pd.DataFrame(terms | {_PRICE: prices[column, row]} | places(rows, row))


def _note_names(rows: Rows, pnode_ids: Ints, node_names: dict[int, str]) -> None:
    """The pnode list lacks retired nodes, so a warning can name those only from here."""
    if "Node" in rows:
        ids, first = np.unique(pnode_ids, return_index=True)
        node_names.update(zip(ids.tolist(), map(as_text, rows.columns["Node"].cells_at(first)), strict=True))


def read_plain_quotes(table: Table, auction: Auction, node_names: dict[int, str], findings: Findings) -> pd.DataFrame:
    key, parts = NODE if table.layout is PLAIN_NODAL else PATH, []
    for rows in read_rows(table, findings):
        refuse_other_auctions(rows, auction)
        ids = {name: rows.ids(name) for name in key}
        periods = rows.codes("period", period_names(auction), list(auction.periods))
        terms = {"period": periods, "class_type": rows.codes("class_type", CLASS_TYPES, CLASSES)}
        refuse_other_dates(rows, np.array(list(auction.periods), object)[periods], auction.periods, auction)
        _note_names(rows, ids[key[0]], node_names)
        parts.append(pd.DataFrame(ids | terms | {_PRICE: rows.numbers(_PRICE)} | places(rows)))
    return _long(parts, key)


def _carried_right(row: Sequence[object], width: int) -> list[object]:
    """A merged cell keeps its text in its first column only."""
    cells: list[object] = []
    for at in range(width):
        cells.append(row[at] if at < len(row) and not is_blank(row[at]) else cells[-1] if cells else None)
    return cells


def _claim(columns: dict[str, int], name: str, at: int, sheet: Sheet, row: int) -> None:
    if name in columns:
        raise BadInputError(sheet.finding(f"the header has {name} more than once", row))
    columns[name] = at


def _unknown_class(sheet: Sheet, row: int, group: object, cell: object) -> BadInputError:
    message = f"expected a class: one of {', '.join(CLASSES)}. If it is one, {how_to_map(as_text(cell), 'THAT CLASS')}"
    return BadInputError(sheet.finding(message, row, as_text(group), cell))


def read_nodal_sheet(table: Table, auction: Auction, node_names: dict[int, str], findings: Findings) -> pd.DataFrame:
    """The classes stand under `LMP`, or beside the other headers."""
    sheet, number = table.sheet, table.header_rows
    columns: dict[str, int] = {}
    for at, cell in enumerate(sheet.head[number - 1]):
        if "mwh" in sheet.label(cell):
            message = "an auction's prices are in $/MW for the whole period. If these are, mend the header"
            raise BadInputError(sheet.finding(message, number, as_text(cell), cell))
        if name := CLASS_TYPES.get(sheet.label(cell).removeprefix("lmp")):
            _claim(columns, name, at, sheet, number)
    for at, cell in enumerate(sheet.head[number - 1]) if columns else ():
        if re.search(r"^lmp|peak|\dx\d", sheet.label(cell)) and at not in columns.values():
            raise _unknown_class(sheet, number, "LMP", cell)
    if not columns:
        top = sheet.head[number - 1]
        number = next((n for n, row in enumerate(sheet.head, 1) if n > number and not all(map(is_unit, row))), number)
        under = sheet.head[number - 1]
        for at, (group, cell) in enumerate(zip(_carried_right(top, len(under)), under, strict=True)):
            if name := CLASS_TYPES.get(sheet.label(cell)):
                _claim(columns, name, at, sheet, number)
            elif sheet.label(group).startswith("lmp") and not is_blank(cell):
                raise _unknown_class(sheet, number, group, cell)
    if not columns:
        mapping = how_to_map("YOUR HEADER", "24H")
        message = f"expected class names, such as 24H and On Peak, under LMP. If yours have other names, {mapping}"
        raise BadInputError(sheet.finding(message, number))
    parts = []
    for rows in read_rows(replace(table, header_rows=number).with_numbers(columns), findings):
        refuse_other_auctions(rows, auction)
        periods = rows.codes("Period Type", period_names(auction), list(auction.periods))
        pnode_ids = rows.ids("PNODEID")
        _note_names(rows, pnode_ids, node_names)
        by_row, by_column = (
            {"pnode_id": pnode_ids, "period": periods},
            {"class_type": list(map(CLASSES.index, columns))},
        )
        parts.append(_melted(rows, list(columns), by_row, by_column))
    return _long(parts, NODE)


def has_option_header(sheet: Sheet) -> bool:
    rows = [{sheet.label(cell) for cell in row} for row in sheet.head]
    return any(
        "optionmcp" in upper and "classtype" not in upper and lower & CLASS_TYPES.keys()
        for upper, lower in pairwise(rows)
    )


def read_option_sheet(sheet: Sheet, auction: Auction, findings: Findings) -> pd.DataFrame:
    """Three header rows: a period over each group of columns, then `Option MCP`, then the classes."""
    head, periods = sheet.head, period_names(auction)
    number = next((n for n, row in enumerate(head, 1) if any(sheet.label(c) in CLASS_TYPES for c in row)), None)
    if number is None:
        if sum(not all(map(is_blank, row)) for row in head) > 3:
            raise BadInputError(sheet.finding("no header found; expected a row of classes, such as 24H and On Peak"))
        return _long([], PATH)
    last = head[number - 1]
    above = [_carried_right(row, len(last)) for row in head[: number - 1] if not all(map(is_blank, row))][-2:]
    ends: dict[str, int] = {}
    columns: dict[str, int] = {}
    for at, cell in enumerate(last):
        label, over = sheet.label(cell), [sheet.label(row[at]) for row in above]
        if label in CLASS_TYPES:
            named = [periods[word] for word in over if word in periods]
            if not named and (len(auction.periods) > 1 or any(over[:-1])):
                message = f"expected a period over this column: one of {', '.join(auction.periods)}"
                raise BadInputError(sheet.finding(message, number - 2, as_text(cell), above[0][at] if above else None))
            _claim(columns, f"{(named or list(auction.periods))[0]} {CLASS_TYPES[label]}", at, sheet, number)
        elif "pnodeid" in label:
            end = next((end for word in [label, *over[::-1]] for end in ("source", "sink") if word.startswith(end)), "")
            _claim(ends, f"{end}_id", at, sheet, number)
        elif label and "optionmcp" in over:
            raise _unknown_class(sheet, number, "Option MCP", cell)
    if sorted(ends) != sorted(PATH):
        message = (
            f"expected PNODEID under both Source and Sink. If it has another name, {how_to_map('THAT', 'PNODEID')}"
        )
        raise BadInputError(sheet.finding(message, number))
    labels = {"source_id": "Source PNODEID", "sink_id": "Sink PNODEID"}
    layout = Layout("sheet of option prices", *_ENDS, PER_MW, is_often_empty=True)
    table = Table(sheet, layout, number, ends, labels).with_numbers(columns)
    by_column = {
        "period": [list(auction.periods).index(name.split()[0]) for name in columns],
        "class_type": [CLASSES.index(name.split()[1]) for name in columns],
    }
    parts = [
        _melted(rows, list(columns), {name: rows.ids(name) for name in PATH}, by_column)
        for rows in read_rows(table, findings)
    ]
    return _long(parts, PATH)


def widened(quotes: Sequence[pd.DataFrame], key: list[str], auction: Auction, findings: Findings) -> pd.DataFrame:
    """One row per period and key, in order, with a column per class."""
    long, names = _long(list(quotes), key), np.array(list(auction.periods))
    parts = [long[name].to_numpy() for name in ("period", *key)]
    order = np.lexsort(parts[::-1])
    starts = np.ones(len(long), bool)
    starts[1:] = np.logical_or.reduce([np.diff(part[order]) != 0 for part in parts])
    row = np.empty(len(long), np.int64)
    row[order] = np.cumsum(starts) - 1
    named = long.assign(period=pd.Categorical.from_codes(parts[0], pd.Index(names)))
    grid = class_grid(named, row, int(starts.sum()), [*key, "period"], _PRICE, findings)
    first = order[starts]
    for code in np.unique(parts[0][first]).tolist():
        refuse_zeros_for_blanks(grid[:, parts[0][first] == code], long, findings, f" in {names[code]}")
    period = pd.array(names, dtype="str")[parts[0][first]]
    keys = {name: long[name].to_numpy()[first] for name in key}
    return pd.DataFrame({"period": period} | keys | dict(zip(QUOTE_COLUMNS, grid + 0.0, strict=True)))
