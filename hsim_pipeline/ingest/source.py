"""What every reader is given, and what it gives back."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.tables.cells import as_text, header_label
from hsim_pipeline.ingest.tables.file_names import is_named_like_data
from hsim_pipeline.ingest.tables.finder import Layout, Table, find_table, headers_of, near_miss, no_header
from hsim_pipeline.ingest.tables.numbers import is_single_precision, same_in_single_precision
from hsim_pipeline.ingest.tables.opening import open_sheets
from hsim_pipeline.ingest.tables.rows import MOST_LISTED, Rows
from hsim_pipeline.ingest.tables.sheet import NotATableError, Sheet
from hsim_pipeline.market.blocks import ALL_HOURS, CLASSES, NIGHT, OFF_PEAK, ON_PEAK, WEEKEND

Tables = dict[str, pd.DataFrame]
_PARTS_OF = ((OFF_PEAK, [WEEKEND, NIGHT]), (ALL_HOURS, [ON_PEAK, OFF_PEAK]), (ALL_HOURS, [ON_PEAK, WEEKEND, NIGHT]))
_ROUNDING_USD = 0.05
PLACE = {"file": "str", "sheet": "str", "row": "int64"}
UNRECOGNISED = "no reader recognises this file, so nothing in it is used"


@dataclass(frozen=True)
class Source:
    path: Path
    name: str  # from the data directory, with forward slashes
    columns: Mapping[str, str] = field(default_factory=dict)  # the settings of these names
    sheets: Mapping[str, str] = field(default_factory=dict)
    time_zone: str | None = None


def renames_among(columns: Mapping[str, str], layouts: Sequence[Layout]) -> dict[str, str]:
    """The entries of the setting `columns` that concern these layouts, squeezed."""
    known = {"", *headers_of(layouts)}
    return {header_label(own): header_label(ours) for own, ours in columns.items() if header_label(ours) in known}


@contextmanager
def sheets_of(source: Source, layouts: Sequence[Layout], findings: Findings) -> Iterator[list[Sheet]]:
    """A file that holds no grid is a fault if it is named like data, and otherwise just has no sheets."""
    renames = renames_among(source.columns, layouts)
    with ExitStack() as stack:
        try:
            sheets = stack.enter_context(open_sheets(source.path, source.name, {*headers_of(layouts), *renames}))
        except NotATableError:
            if is_named_like_data(source.name):
                raise
            sheets = []
        for sheet in sheets:
            sheet.renames = renames
            findings.pages += sheet.pages
            findings.warnings += [Finding(sheet.file, assumption) for assumption in sheet.assumptions]
        yield sheets


def tables_among(
    source: Source,
    sheets: Sequence[Sheet],
    layouts: Sequence[Layout],
    findings: Findings,
    name_hint: str,
    *,
    is_used: bool = False,
) -> list[Table]:
    """Every table of these layouts.

    A sheet without one is a fault if its header comes close. A file without one is a fault if its name matches
    the hint, since it was meant to be read. Anything else is named in a warning or a note.
    `is_used` says that another reader took some of the file's sheets.
    """
    empty = [sheet for sheet in sheets if sheet.row_count == 0]
    findings.notes += [sheet.finding("has no rows") for sheet in empty]
    found = [(sheet, find_table(sheet, layouts)) for sheet in sheets if sheet not in empty]
    tables = [table for _, table in found if table]
    others = [sheet for sheet, table in found if not (table or sheet.is_lone_record)]
    lacking = [layout for layout in layouts if all(table.layout is not layout for table in tables)]
    # Beside the table itself, a sheet with some of its columns is someone's summary.
    if misses := [miss for sheet in others if (miss := near_miss(sheet, lacking if sheet.name else layouts))]:
        raise BadInputError(*misses)
    if tables or is_used or (empty and not others):
        for sheet in others:
            kept = findings.notes if sheet.name else findings.warnings
            kept.append(sheet.finding("holds no table that hsim reads, so nothing in it is used"))
    elif (
        others
        and is_named_like_data(source.name)
        and re.search(name_hint, source.name.split("/", 2)[-1], re.IGNORECASE)
    ):
        raise BadInputError(no_header(others[0], layouts))
    else:
        findings.warnings.append(Finding(source.name, UNRECOGNISED))
    return tables


def stacked(parts: Sequence[pd.DataFrame], dtypes: dict[str, str]) -> pd.DataFrame:
    """Chunks as one table, which has its columns and types even when there are none."""
    if not parts:
        return _empty(tuple(dtypes.items())).copy(deep=False)
    table = parts[0].reset_index(drop=True) if len(parts) == 1 else pd.concat(parts, ignore_index=True)
    wrong = {
        name: dtypes[name]
        for name, dtype in zip(table.columns, table.dtypes, strict=True)
        if dtypes.get(name, dtype) != dtype
    }
    for name, dtype in wrong.items():
        table[name] = table[name].astype(pd.api.types.pandas_dtype(dtype))
    return table if list(table.columns) == list(dtypes) else table[list(dtypes)]


@cache
def _empty(dtypes: tuple[tuple[str, str], ...]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes})


def places(rows: Rows, at: Ints | slice = slice(None)) -> dict[str, object]:
    """The columns that let a later check name a row: see PLACE and `finding_at`."""
    sheet = rows.table.sheet
    return {"file": sheet.file, "sheet": sheet.name or "", "row": rows.row_numbers[at]}


def finding_at(row: "pd.Series[Any]", message: str, column: str | None = None) -> Finding:
    value = None if column is None else as_text(row[column])
    return Finding(row["file"], message, row["sheet"] or None, int(row["row"]), column, value)


def one_value_per_key(table: pd.DataFrame, key: list[str], column: str, findings: Findings) -> pd.DataFrame:
    """Drop repeats. Two rows that give one key different values are a fault, naming both."""
    if table.empty:
        return table
    if not table.duplicated(key).any():
        return table.sort_values(key, ignore_index=True)
    table = table.drop_duplicates([*key, column])
    clashes = table[table.duplicated(key, keep=False)]
    for _, group in islice(clashes.groupby(key, sort=False), MOST_LISTED):
        first, other = group.iloc[0], group.iloc[1]
        subject = ", ".join(f"{name} {first[name]}" for name in key)
        message = f"differs from {as_text(first[column])} for the same {subject}, at {first['file']} row {first['row']}"
        findings.faults.append(finding_at(other, message, column))
    return table.drop_duplicates(key).sort_values(key, ignore_index=True)


def class_grid(long: pd.DataFrame, row: Ints, rows: int, key: list[str], column: str, findings: Findings) -> Floats:
    """(5, rows) prices, from a table with a class on each line. Two prices for one cell are a fault.

    A copy in single precision is not a second price, and gives way to the original.
    """
    grid, classes, prices = np.full((5, rows), np.nan), long["class_type"].to_numpy(), long[column].to_numpy()
    grid[classes, row] = prices
    if (grid[classes, row] != prices).any():
        precise = ~is_single_precision(prices)
        grid[classes[precise], row[precise]] = prices[precise]
        kept = grid[classes, row]
        is_copy = ~precise & (kept != prices) & same_in_single_precision(kept, prices)
        named = long.assign(class_type=np.array(CLASSES)[classes])
        one_value_per_key(named[~is_copy], [*key, "class_type"], column, findings)
    return grid


def refuse_zeros_for_blanks(grid: Floats, long: pd.DataFrame, findings: Findings, when: str = "") -> None:
    """Narrower classes win over the wide one that they make up, so a spreadsheet's 0 for none would wipe it out."""
    for whole, parts in _PARTS_OF:
        is_wiped_out = (grid[parts] == 0).all(axis=0) & (np.abs(grid[whole]) > _ROUNDING_USD)
        if is_wiped_out.any() and not np.nan_to_num(grid[parts]).any():
            names = listed(CLASSES[part] for part in parts)
            message = f"every price of {names} is 0{when}, but not of {CLASSES[whole]}; leave such cells empty"
            findings.faults.append(finding_at(long[long["class_type"] == parts[0]].iloc[0], message))
            return
