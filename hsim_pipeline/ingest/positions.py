"""A member's own positions or bids: as PJM's slides, FTR Center, Data Miner or the `Results` sheet lay them out."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.awards import signed_mw
from hsim_pipeline.ingest.market_names import AUCTION_FIELDS, find_the_auction
from hsim_pipeline.ingest.position_periods import PERIOD, PeriodNames
from hsim_pipeline.ingest.position_repeats import REPEAT_FIELDS, each_once, find_a_date, latest_snapshot, repeat_columns
from hsim_pipeline.ingest.source import Source, places, renames_among, sheets_of
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.cells import NEVER_CALCULATED, UNCALCULATED, as_member, as_text, is_figure, squeezed
from hsim_pipeline.ingest.tables.finder import (
    Field,
    Guard,
    Layout,
    Table,
    find_table,
    how_to_map,
    near_miss,
    no_header,
    stand_in,
)
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.ingest.term_dates import DATES_FOR_A_PERIOD
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES, COUNTED, HEDGE_TYPES, IN_DOLLARS, PER_MW, TRADE_TYPES
from hsim_pipeline.market.members import folded

_TRADE, _HEDGE, _OBLIGATION_PRICE, _OPTION_PRICE = "Trade Type", "Hedge Type", "Obligation MCP", "Option MCP"
# What was asked for is not what cleared. Bids take the first of these that a file has, and holdings the last.
_SIZES = ("Bid MW", "MW", "Cleared MW")
AT_THE_MARK, PRIORITY = "mark", "priority"
_LIVE = ("accepted", "valid", "pending")
BID_COST = "cost_usd"  # which hsim adds to a file of bids
LIKE_A_SIZE = re.compile(r"(?<![a-z/])(?<!per.)(mw|qty|quantity|volume|size)(?![a-z])(?!.*mwh)", re.IGNORECASE)
_PRICES = ("Bid Price", "price_usd_per_mw", _OBLIGATION_PRICE, "Cleared Price")


def _end(name: str) -> Field:
    ids, names = (f"{name} PNODEID", f"{name}_id"), ("PNODENAME", "", "Node", "Name", "Pricing Node Name")
    return Field(ids[0], (ids[1], *(f"{name} {kind}" for kind in names)))


POSITIONS = Layout(
    "table of positions",
    _end("Source"),
    _end("Sink"),
    Field("Class Type", ("Class",)),
    Field(PERIOD, ("Period",)),
    Field("MW", ("Quantity", "Quantity MW"), numeric=True),
    stand_in("MW", "Bid MW", "quoted_mw", "Quote MW", "MW Bid", "Requested MW", "Submitted MW", numeric=True),
    stand_in("MW", "Cleared MW", "MW Cleared", "Awarded MW", numeric=True),
    Field(_HEDGE, ("Hedge",), required=False),
    Field(_TRADE, ("Trade", "Buy/Sell", "Side", "Direction"), required=False),
    Field("price_usd_per_mw", ("Price", "Price, $/MW"), required=False, numeric=True),
    Field("Bid Price", ("quoted_price", "Quote Price"), required=False, numeric=True),
    # The slides themselves misspell it.
    Field("Cleared Price", ("CLEAREPRICE", "Clearing Price", "MCP"), required=False, numeric=True),
    Field(_OBLIGATION_PRICE, required=False, numeric=True),
    Field(_OPTION_PRICE, required=False, numeric=True),
    Field("Participant", ("member", "Owner"), required=False),
    Field(PRIORITY, required=False, numeric=True),
    Guard("status", ("Bid Status", "Quote Status", "FTR Status"), values=(*COUNTED, "open", "submitted", *_LIVE)),
    Guard("Cleared", ("Is Cleared", "Awarded"), values=("yes", "y", "true", "t", "1", "1.0", "x", *COUNTED)),
    *(*AUCTION_FIELDS, *DATES_FOR_A_PERIOD, *REPEAT_FIELDS, IN_DOLLARS, PER_MW),
)
# A column that may be left out: what is then assumed, and the headers and cells of an unknown one that could be it.
_ASSUMED = {
    _TRADE: ("a purchase", "trade.?type|buy|sell|side|direction|long|short", {*TRADE_TYPES, "b", "s", "long", "short"}),
    _HEDGE: ("an obligation", "hedge|option|oblig", set(HEDGE_TYPES)),
    "price_usd_per_mw": ("at the mark", r"price|cost|mcp|premium|paid|usd|\$|^px|^bid$", set()),
}


def frame_sheet(positions: pd.DataFrame, columns: Mapping[str, str]) -> Sheet:
    """`columns` is the setting."""
    taken = set(map(squeezed, positions.columns))
    in_the_index = [name for name in positions.index.names if isinstance(name, str) and squeezed(name) not in taken]
    positions = positions.assign(**{name: positions.index.get_level_values(name) for name in in_the_index})
    cells = positions.astype(object).where(positions.notna(), None)
    records = [[cell.item() if isinstance(cell, np.generic) else cell for cell in row] for row in cells.to_numpy()]
    sheet = Sheet.of_records("positions", positions.columns, records)
    sheet.renames = renames_among(columns, [POSITIONS])
    return sheet


@contextmanager
def position_sheet(source: Source, findings: Findings, most_rows: int = limits.ROWS) -> Iterator[Sheet]:
    """The one sheet that holds positions."""
    if not source.path.is_file():
        raise BadInputError(Finding(source.name, "there is no such file"))
    with sheets_of(source, [POSITIONS], findings) as sheets:
        findings.faults += missing_pages(findings.pages)
        found = [sheet for sheet in sheets if find_table(sheet, [POSITIONS])]
        if len(found) > 1 or not sheets:
            names = listed(sheet.name or sheet.file for sheet in found) or "none"
            raise BadInputError(Finding(source.name, f"expected one table of positions; found {names}"))
        for other in (sheet for sheet in sheets if found and sheet not in found):
            if near_miss(other, [POSITIONS]):
                findings.warnings.append(other.finding("has some of the columns of positions, and is not used"))
            elif any(map(any, other.head)):
                findings.notes.append(other.finding("holds no table of positions, so nothing in it is used"))
        sheet = (found or sheets)[0]
        filled = (row for row in sheet.rows() if any(row))
        if (sheet.row_count or 0) > most_rows or any(islice(filled, most_rows + limits.HEADER_ROWS, None)):
            raise BadInputError(sheet.finding(f"has more than the limit of {most_rows:,} rows"))
        yield sheet


def why_they_are_bids(sheet: Sheet) -> str | None:
    """In words, if the table says what was bid, and of nothing that it has cleared."""
    table = find_table(sheet, [POSITIONS])
    of_bids = [table.labels[name] for name in ("Bid MW", "Bid Price") if name in table.labels] if table else []
    if table is None or not of_bids:
        return None
    # A price is no proof that `Bid MW` cleared: every path has one.
    proofs = ("Cleared MW",) if "Bid MW" in table.labels else ("Cleared MW", "Cleared Price")
    if (proof := next((name for name in proofs if name in table.columns), None)) is None:
        return f"has the column {of_bids[0]!r}"
    at, body = table.columns[proof], islice(sheet.rows(), table.header_rows, None)
    has_cleared = any(at < len(row) and re.search("[1-9]", as_text(row[at])) for row in body)
    return None if has_cleared else f"has the column {of_bids[0]!r}, and nothing under {table.labels[proof]!r}"


def _chosen(table: Table, candidates: Sequence[str], findings: Findings, *, are_bids: bool) -> str | None:
    found = [name for name in (candidates if are_bids else candidates[::-1]) if name in table.labels]
    if len(found) > 1:
        others = listed(repr(table.labels[name]) for name in found[1:])
        why = "these are bids" if are_bids else "these are positions that are held"
        findings.notes.append(table.sheet.finding(f"{table.labels[found[0]]!r} is used and not {others}, as {why}"))
    return next(iter(found), None)


def _words(cells: list[object]) -> set[str]:
    """'PTP Option' may be a hedge type. A sentence is a comment."""
    texts = [as_text(cell).lower() for cell in cells]
    pairs = [text.split() for text in texts if len(text.split()) == 2]
    return {*map(squeezed, texts), *(word for pair in pairs for word in pair if word in ("sell", "sale", "option"))}


def _account_for_unknown_columns(
    table: Table, size: str, lacking: list[str], findings: Findings, harmless: list[str]
) -> None:
    """Nothing is assumed, and no size is taken, where a column that hsim does not know could say otherwise."""
    sheet = table.sheet
    unknown = {at: header for at, header in table.unknown_columns().items() if header not in harmless}
    body = list(sheet.rows())[table.header_rows :] if unknown else []

    def cells(at: int) -> list[object]:
        return [row[at] for row in body if at < len(row)]

    for at, header in unknown.items():
        doubts = [
            f"there is no column {name!r}, and {header!r} looks like it. If it is, {how_to_map(header, name)}"
            for name in lacking
            if re.search(_ASSUMED[name][1], header, re.IGNORECASE) or _ASSUMED[name][2] & _words(cells(at))
        ]
        if lacking and UNCALCULATED in cells(at):
            doubts.append(f"{header!r} could be {lacking[0]!r}, and a cell under it {NEVER_CALCULATED}")
        if LIKE_A_SIZE.search(header) and any(map(is_figure, cells(at))) and cells(at) != cells(table.columns[size]):
            mapping = how_to_map(header, "Cleared MW" if size == "Bid MW" else "Bid MW")
            doubts.append(f"{header!r} and {table.labels[size]!r} could both be the MW. To say which it is, {mapping}")
        findings.faults += [sheet.finding(f'{doubt}; if not, put "" there', table.header_rows) for doubt in doubts]
    said = [f"Not used: {listed(unknown.values(), 20)}"] if unknown else []
    if lacking:
        said.insert(
            0, f"has no {listed(lacking)}, so each row is taken to be {listed(_ASSUMED[n][0] for n in lacking)}"
        )
    if lacking or any(not re.search("id$|zone$", header, re.IGNORECASE) for header in unknown.values()):
        findings.notes.append(sheet.finding(". ".join(said)))


def option_price_field(rows: Rows, name: str | None) -> str | None:
    """The field that has an option's price, where `name` has an obligation's."""
    return _OPTION_PRICE if name == _OBLIGATION_PRICE or (name is None and _OPTION_PRICE in rows) else name


def _prices(rows: Rows, name: str | None, hedges: NDArray[np.object_]) -> Floats:
    """NaN where the file gives none."""
    in_own_column = (hedges == "Option") & (option_price_field(rows, name) != name)
    price_usd = np.where(in_own_column, rows.numbers(_OPTION_PRICE, required=False), np.nan)
    rows.refuse(in_own_column & np.isnan(price_usd), _OPTION_PRICE, "an option needs its price")
    if name is not None:
        codes, cells = rows.columns[name].distinct
        at_the_mark = np.array([squeezed(cell) == AT_THE_MARK for cell in cells], bool)[codes]
        given = rows.where(is_given := ~in_own_column & ~at_the_mark)
        given.refuse(given.columns[name].empty(), name, f"is empty; give a price, or the word {AT_THE_MARK}")
        price_usd[is_given] = given.numbers(name)
    return price_usd


def _priorities(rows: Rows) -> Floats:
    """NaN if the table has none."""
    priorities = rows.numbers(PRIORITY, required=PRIORITY in rows)
    rows.refuse(priorities < 0, PRIORITY, "expected a number, at least 0")
    return priorities


@dataclass(frozen=True)
class PositionTable:
    """A table of positions, and which of its columns give the MW and the price."""

    table: Table
    size: str
    price: str | None
    are_bids: bool

    @classmethod
    def on(cls, sheet: Sheet, findings: Findings, *, are_bids: bool, layout: Layout = POSITIONS) -> "PositionTable":
        table = find_table(sheet, [layout])
        if table is None:
            raise BadInputError(no_header(sheet, [layout]))
        size, price = (_chosen(table, names, findings, are_bids=are_bids) for names in (_SIZES, _PRICES))
        lacking = [name for name in (_TRADE, _HEDGE) if name not in table.labels]
        find_the_auction(table, findings)
        find_a_date(table)
        if _HEDGE in lacking and _OPTION_PRICE in table.labels and not price:
            message = (
                f"has {table.labels[_OPTION_PRICE]!r} for its only price; add a column {_HEDGE!r} to say what it holds"
            )
            raise BadInputError(sheet.finding(message))
        lacking += [] if price else ["price_usd_per_mw"]
        _account_for_unknown_columns(table, str(size), lacking, findings, harmless=[BID_COST] if are_bids else [])
        if are_bids and size == "Cleared MW":
            message = f"has no 'Bid MW', so {table.labels[size]!r} is taken for what was bid"
            findings.notes.append(sheet.finding(message))
        return cls(table, str(size), price, are_bids)

    def terms(self, rows: Rows, periods: PeriodNames, find_node: Callable[[object], int]) -> pd.DataFrame:
        """A row for each. A cell with a fault has a placeholder."""
        trades = rows.choices(_TRADE, TRADE_TYPES) if _TRADE in rows else np.full(len(rows), "Buy", object)
        hedges = rows.choices(_HEDGE, HEDGE_TYPES) if _HEDGE in rows else np.full(len(rows), "Obligation", object)
        columns = {
            "signed_mw": signed_mw(rows, self.size, trades),
            "trade_type": trades,
            "hedge_type": hedges,
            "class_type": rows.choices("Class Type", CLASS_TYPES),
            "member": rows.parsed("Participant", as_member, object, ""),
            "price_usd_per_mw": _prices(rows, self.price, hedges),
            "source_id": rows.parsed("Source PNODEID", find_node, np.int64),
            "sink_id": rows.parsed("Sink PNODEID", find_node, np.int64),
            PRIORITY: _priorities(rows) if self.are_bids else np.nan,
        }
        return pd.DataFrame(columns | periods.read(rows) | repeat_columns(rows) | places(rows))

    def open_rows(self, periods: PeriodNames, findings: Findings) -> list[Rows]:
        """Those of the latest snapshot that have an open month."""
        return [periods.still_open(rows) for rows in latest_snapshot(list(read_rows(self.table, findings)))]

    def read(self, periods: PeriodNames, find_node: Callable[[object], int], findings: Findings) -> pd.DataFrame:
        """A tidy awards table, with the auction that a row names, if any. A price that is not given is NaN.

        A period is a key of `periods.months`. The member is empty unless the file names one.
        """
        sheet = self.table.sheet
        parts = [self.terms(rows, periods, find_node) for rows in self.open_rows(periods, findings)]
        findings.raise_faults()
        if not parts:
            raise BadInputError(sheet.finding("has a header but no positions"))
        positions = pd.concat(parts, ignore_index=True)
        refuse_several_members(positions, sheet)
        positions = each_once(positions, self.table, findings)
        if idle := int((positions["signed_mw"] == 0).sum()):
            message = f"{self.table.labels[self.size]!r} is 0 in {idle:,} of {len(positions):,} rows, which add nothing"
            if self.are_bids and self.size == "Cleared MW" and idle == len(positions):
                raise BadInputError(sheet.finding(f"{message}; bids need the MW that were bid"))
            findings.notes.append(sheet.finding(message))
        return positions


def refuse_several_members(positions: pd.DataFrame, sheet: Sheet) -> None:
    if len(names := {folded(name): name for name in positions["member"] if name}) > 1:
        raise BadInputError(sheet.finding(f"holds the positions of {listed(names.values())}; keep one member's rows"))
