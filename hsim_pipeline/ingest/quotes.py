"""An auction's clearing prices, for nodes and for option paths: PJM's wide sheets, or plain tables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from hsim_pipeline.faults import BadInputError, Findings
from hsim_pipeline.ingest.source import PLACE, one_value_per_key, places, stacked
from hsim_pipeline.ingest.tables.finder import Field, Layout, Table, header_label
from hsim_pipeline.ingest.tables.rows import read_rows
from hsim_pipeline.ingest.tables.sheet import Sheet, as_text, is_blank
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES, period_names
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.prices import QUOTE_COLUMNS

NODE, PATH = ["pnode_id"], ["source_id", "sink_id"]
_PRICE = "price_usd_per_mw"
_TERMS = (Field("period", ("Period Type",)), Field("class_type"), Field(_PRICE, numeric=True))
_ENDS = (Field("source_id", ("Source PNODEID",)), Field("sink_id", ("Sink PNODEID",)))
PLAIN_NODAL = Layout("table of nodal prices", (Field("pnode_id"), *_TERMS))
PLAIN_OPTIONS = Layout("table of option prices", (*_ENDS, *_TERMS))
NODAL_SHEET = Layout("sheet of nodal prices", (Field("PNODEID"), Field("Period Type")))
OPTION_LABELS = Layout("sheet of option prices", (Field("Source"), Field("Sink"), Field("Option MCP")))


def _long(parts: list[pd.DataFrame], key: list[str]) -> pd.DataFrame:
    """Periods and classes are held by number: a large auction has a million quotes."""
    types = dict.fromkeys(key, "int64") | {"period": "int8", "class_type": "int8", _PRICE: "float64"}
    return stacked(parts, types | PLACE)


def read_plain_quotes(table: Table, auction: Auction, findings: Findings) -> pd.DataFrame:
    key = NODE if table.layout is PLAIN_NODAL else PATH
    parts = [
        pd.DataFrame(
            {name: rows.ids(name) for name in key}
            | {
                "period": rows.codes("period", period_names(auction), list(auction.periods)),
                "class_type": rows.codes("class_type", CLASS_TYPES, CLASSES),
                _PRICE: rows.numbers(_PRICE),
            }
            | places(rows)
        )
        for rows in read_rows(table, findings)
    ]
    return _long(parts, key)


def _carried_right(row: Sequence[object], width: int) -> list[object]:
    """A merged cell keeps its text in its first column only."""
    cells: list[object] = []
    for at in range(width):
        cells.append(row[at] if at < len(row) and not is_blank(row[at]) else cells[-1] if cells else None)
    return cells


def _with_prices(table: Table, header_rows: int, columns: dict[str, int]) -> Table:
    fields = (*table.layout.fields, *(Field(name, required=False, numeric=True) for name in columns))
    layout = replace(table.layout, fields=fields)
    return replace(table, layout=layout, header_rows=header_rows, columns=table.columns | columns)


def _claim(columns: dict[str, int], name: str, at: int, sheet: Sheet, row: int) -> None:
    if name in columns:
        raise BadInputError(sheet.finding(f"the header has {name} more than once", row))
    columns[name] = at


def _unknown_class(sheet: Sheet, row: int, group: object, cell: object) -> BadInputError:
    return BadInputError(sheet.finding(f"expected a class: one of {', '.join(CLASSES)}", row, as_text(group), cell))


def read_nodal_sheet(table: Table, auction: Auction, findings: Findings) -> pd.DataFrame:
    """The classes stand under `LMP`, or beside the other headers."""
    sheet, number = table.sheet, table.header_rows
    columns: dict[str, int] = {}
    for at, cell in enumerate(sheet.head[number - 1]):
        if name := CLASS_TYPES.get(header_label(cell).removeprefix("lmp")):
            _claim(columns, name, at, sheet, number)
    for at, cell in enumerate(sheet.head[number - 1]) if columns else ():
        if header_label(cell).startswith("lmp") and at not in columns.values():
            raise _unknown_class(sheet, number, "LMP", cell)
    if not columns:
        top = sheet.head[number - 1]
        number = next((n for n, row in enumerate(sheet.head, 1) if n > number and not all(map(is_blank, row))), number)
        under = sheet.head[number - 1]
        for at, (group, cell) in enumerate(zip(_carried_right(top, len(under)), under, strict=True)):
            if name := CLASS_TYPES.get(header_label(cell)):
                _claim(columns, name, at, sheet, number)
            elif header_label(group).startswith("lmp") and not is_blank(cell):
                raise _unknown_class(sheet, number, group, cell)
    if not columns:
        raise BadInputError(sheet.finding("expected class names, such as 24H and On Peak, under LMP", number))
    parts = []
    for rows in read_rows(_with_prices(table, number, columns), findings):
        periods = rows.codes("Period Type", period_names(auction), list(auction.periods))
        shared = pd.DataFrame({"pnode_id": rows.ids("PNODEID"), "period": periods} | places(rows))
        for name in columns:
            prices = rows.numbers(name, required=False)
            parts.append(shared.assign(class_type=CLASSES.index(name), **{_PRICE: prices})[~np.isnan(prices)])
    return _long(parts, NODE)


def has_option_header(sheet: Sheet) -> bool:
    rows = [{header_label(cell) for cell in row} for row in sheet.head]
    return any(
        "optionmcp" in upper and "classtype" not in upper and lower & CLASS_TYPES.keys()
        for upper, lower in pairwise(rows)
    )


def read_option_sheet(sheet: Sheet, auction: Auction, findings: Findings) -> pd.DataFrame:
    """Three header rows: a period over each group of columns, then `Option MCP`, then the classes."""
    head, periods = sheet.head, period_names(auction)
    number = next((n for n, row in enumerate(head, 1) if any(header_label(c) in CLASS_TYPES for c in row)), None)
    if number is None:
        if sum(not all(map(is_blank, row)) for row in head) > 3:
            raise BadInputError(sheet.finding("no header found; expected a row of classes, such as 24H and On Peak"))
        return _long([], PATH)
    last = head[number - 1]
    above = [_carried_right(row, len(last)) for row in head[: number - 1] if not all(map(is_blank, row))][-2:]
    ends: dict[str, int] = {}
    columns: dict[str, int] = {}
    for at, cell in enumerate(last):
        label, over = header_label(cell), [header_label(row[at]) for row in above]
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
        raise BadInputError(sheet.finding("expected PNODEID under both Source and Sink", number))
    labels = {"source_id": "Source PNODEID", "sink_id": "Sink PNODEID"}
    table = _with_prices(
        Table(sheet, Layout("sheet of option prices", _ENDS, is_often_empty=True), number, ends, labels),
        number,
        columns,
    )
    parts = []
    for rows in read_rows(table, findings):
        shared = pd.DataFrame({name: rows.ids(name) for name in PATH} | places(rows))
        for name in columns:
            (period, class_type), prices = name.split(), rows.numbers(name, required=False)
            terms = {"period": list(auction.periods).index(period), "class_type": CLASSES.index(class_type)}
            parts.append(shared.assign(**terms, **{_PRICE: prices})[~np.isnan(prices)])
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
    grid, classes = np.full((5, int(starts.sum())), np.nan), long["class_type"].to_numpy()
    grid[classes, row] = long[_PRICE].to_numpy()
    if (grid[classes, row] != long[_PRICE].to_numpy()).any():
        named = long.assign(period=names[long["period"]], class_type=np.array(CLASSES)[classes])
        one_value_per_key(named, [*key, "period", "class_type"], _PRICE, findings)
    first = order[starts]
    period = pd.array(names, dtype="str")[parts[0][first]]
    keys = {name: long[name].to_numpy()[first] for name in key}
    return pd.DataFrame({"period": period} | keys | dict(zip(QUOTE_COLUMNS, grid + 0.0, strict=True)))
