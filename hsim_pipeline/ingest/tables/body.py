"""Which rows under a header are data, and whether they are all there."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from hsim_pipeline.common.arrays import Flags
from hsim_pipeline.common.faults import BadInputError, Findings, listed
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.cells import (
    NEVER_CALCULATED,
    UNCALCULATED,
    as_text,
    header_label,
    is_blank,
    is_dateline,
    is_error,
    is_figure,
    is_remark,
    squeezed,
)
from hsim_pipeline.ingest.tables.finder import Guard, Table, how_to_map
from hsim_pipeline.ingest.tables.numbers import decimal_mark_shown
from hsim_pipeline.ingest.tables.rows import FEW_LISTED, Rows
from hsim_pipeline.ingest.tables.sheet import Chunk, Column
from hsim_pipeline.ingest.tables.units import is_unit, refuse_other_units, refuse_other_units_above

_FOOTER_ROWS = 10
# A table of just this length was probably longer.
_SHEET_ROWS = {65_536: "an .xls sheet", 1_048_576: "an Excel sheet"}
_PAGE_ROWS = 50_000


def read_chunks(table: Table, findings: Findings, most_rows: int) -> Iterator[Rows]:
    """The data rows, a chunk at a time, without blank rows, repeated headers, totals and footnotes."""
    sheet, header = table.sheet, table.sheet.head[table.header_rows - 1]
    # The table's first column is read too, since a footnote starts there.
    places, decimal_mark, count = [*table.columns.values(), table.first_column], None, 0
    is_empty = True
    too_long = BadInputError(sheet.finding(f"has more than the limit of {most_rows:,} rows"))
    if (sheet.row_count or 0) > most_rows:
        raise too_long
    refuse_other_units_above(table)
    for chunk in sheet.chunks(table.header_rows, places, max(len(header), max(places) + 1)):
        count += len(chunk.row_numbers)
        if count > most_rows:
            raise too_long
        rows = Rows(table, dict(zip(table.columns, chunk.columns, strict=False)), chunk.row_numbers, findings)
        keep = _data_rows(rows, chunk)
        slipped = "the row has more cells than the header names; a number or name may hold an unquoted delimiter"
        rows.refuse(chunk.overlong & keep, next(iter(table.columns)), slipped)
        rows = _calculated(rows.where(keep & ~chunk.overlong))
        rows.columns |= {
            name: Column(pa.repeat(pa.scalar(text or None, pa.string()), len(rows)))
            for name, text in table.constants.items()
        }
        _check_guards(rows)
        decimal_mark = decimal_mark or _decimal_mark(rows)
        rows.decimal_mark = decimal_mark or sheet.usual_mark
        if len(rows := _without_a_bare_total(rows)):
            is_empty = False
            yield rows
    if is_empty and not findings.faults:
        kept = findings.notes if table.layout.is_often_empty else findings.warnings
        kept.append(sheet.finding(f"this {table.layout.title} has a header but no rows"))
    _say_what_was_passed_over(table, findings)
    _warn_of_a_larger_total(table, count, findings)
    if limit := _SHEET_ROWS.get(count + table.header_rows):
        findings.warnings.append(sheet.finding(f"has just as many rows as {limit} can hold, so the rest may be lost"))
    elif count == _PAGE_ROWS and most_rows == limits.ROWS and not sheet.pages:
        findings.warnings.append(sheet.finding("has just as many rows as one page from Data Miner; is it all there?"))


def _warn_of_a_larger_total(table: Table, count: int, findings: Findings) -> None:
    """A reply that was flattened to a table can keep its total as a column."""
    for at, header in table.unknown_columns().items() if not table.sheet.pages else ():
        totals = [as_text(cell) for cell in table.first_cells(at)[:1] if squeezed(header) == "totalrows"]
        if totals and totals[0].isdecimal() and int(totals[0]) > count:
            findings.warnings.append(table.sheet.finding(f"has {count:,} rows, but its {header} is {totals[0]}"))


def _say_what_was_passed_over(table: Table, findings: Findings) -> None:
    for cell in table.sheet.head[table.header_rows - 1]:
        if (meaning := table.sheet.renames.get(header_label(cell))) is not None:
            how = "is read under another name" if meaning else "is passed over"
            findings.notes.append(
                table.sheet.finding(f"column {as_text(cell)!r} {how}, as [columns] in hsim.toml says")
            )
    for name, rivals in table.rivals.items():
        others = listed(repr(table.labels[rival]) for rival in rivals)
        findings.notes.append(table.sheet.finding(f"column {table.labels[name]!r} is used, and checked by {others}"))


def _calculated(rows: Rows) -> Rows:
    """Only a workbook has formulas, and its sheets have names."""
    for name, column in rows.columns.items() if rows.table.sheet.name else ():
        rows.refuse(column.equals(UNCALCULATED), name, NEVER_CALCULATED)
    return rows.where(rows.sound())


def _without_a_bare_total(rows: Rows) -> Rows:
    """A last row that has nothing but the sums of two or more rows."""
    filled = {name for name in rows.table.columns if len(rows) > 2 and not is_blank(rows.columns[name][-1])}
    if not filled or not filled <= {one.name for one in rows.table.layout.fields if one.numeric}:
        return rows
    trial = Rows(rows.table, rows.columns, rows.row_numbers, Findings(), rows.decimal_mark)
    amounts = np.array([trial.numbers(name, required=False) for name in filled])
    if trial.findings.faults or not np.allclose(np.nansum(amounts[:, :-1], axis=1), amounts[:, -1]):
        return rows
    rows.findings.notes.append(rows.table.sheet.finding("passed over as a total", int(rows.row_numbers[-1])))
    return rows.where(rows.row_numbers < rows.row_numbers[-1])


def _check_guards(rows: Rows) -> None:
    for guard in rows.table.layout.fields:
        if not isinstance(guard, Guard) or guard.name not in rows:
            continue
        for name in (guard.name, *rows.table.rivals.get(guard.name, ())):
            codes, cells = rows.columns[name].distinct
            expected = "" if guard.never else f"; expected {listed(guard.values, 3) or 'nothing'} here"
            message = (
                f"would change what the row means{expected}. Remove such rows, or if the column does not matter, "
                f"{how_to_map(rows.table.labels[name], '')}"
            )
            if odd := [code for code, cell in enumerate(cells) if not guard.allows(cell)]:
                rows.refuse(np.isin(codes, odd), name, message, FEW_LISTED)


def _decimal_mark(rows: Rows) -> str | None:
    numeric = [rows.columns[one.name] for one in rows.table.layout.fields if one.numeric and one.name in rows]
    texts = [column for column in numeric if not column.is_numeric]
    first_cells = (cell for column in texts for cell in column.cells_at(np.arange(min(len(rows), 100))))
    cells = chain(first_cells, (cell for column in texts for cell in column.distinct[1]))
    return decimal_mark_shown(cells, rows.table.sheet.delimiter)


def _is_no_data(cells: list[str], table: Table) -> bool:
    """For the filled cells of a row that lacks a required one. When in doubt it is data, and so a fault."""
    figures = sum(map(is_figure, cells))
    if is_error(cells[0]):
        return False
    if all(map(is_unit, cells)):
        return True
    if is_remark(cells[0]):
        return figures <= 2 or figures == len(cells) - 1  # a total has its word, and sums
    # In a table that starts with a name, a lone word is a member whose row was left unfinished.
    return not figures and len(cells) <= 2 and (" " in cells[0] or (len(cells) == 1 and "member" not in table.columns))


def _data_rows(rows: Rows, chunk: Chunk) -> Flags:
    table = rows.table
    needs = {one.name for one in table.layout.required if not one.may_be_empty}
    fields = [one for one in table.layout.fields if one.name in table.columns]
    required = [one.name for one in fields if one.name in needs or one.instead_of in needs - table.columns.keys()]
    header = table.sheet.head[table.header_rows - 1]
    # Exports joined end to end repeat the header, perhaps behind a byte-order mark, so the first cell is not asked.
    labels = [(rows.columns[name], header[at]) for name, at in table.columns.items() if 0 < at < len(header)]
    keep: Flags = np.zeros(len(rows), bool) if labels else np.ones(len(rows), bool)
    for column, label in labels:
        keep |= ~column.equals(str(label))
        if keep.all():
            break
    empty = [np.zeros(len(rows), bool)]
    for name in required:
        alike = [one.name for one in fields if name in (one.name, one.instead_of)]
        empty.append(np.logical_and.reduce([rows.columns[other].empty() for other in alike]))
    for at in range(len(rows))[-_FOOTER_ROWS:]:
        empty[0][at] |= is_dateline(chunk.columns[-1][at])
    if len(rows):
        empty[0][0] |= all(is_unit(column[0]) for column in chunk.columns)
    if not np.any(empty):
        return keep
    keep &= ~np.logical_and.reduce([column.empty() for column in chunk.columns])
    for at in np.flatnonzero(np.logical_or.reduce(empty) & keep)[: 10 * limits.HEADER_ROWS].tolist():
        by_place = dict(zip([*table.columns.values(), -1], (column[at] for column in chunk.columns), strict=True))
        cells = list(dict.fromkeys(as_text(cell) for _, cell in sorted(by_place.items()) if not is_blank(cell)))
        if not cells:
            keep[at] = False
        elif _is_no_data(cells, table):
            keep[at] = False
            number = int(rows.row_numbers[at])
            for cell in cells:
                refuse_other_units(table, cell, number)
            rows.findings.notes.append(table.sheet.finding(f"passed over as a remark: {cells[0][:60]!r}", number))
    return keep


def read_rows(table: Table, findings: Findings) -> Iterator[Rows]:
    return read_chunks(table, findings, limits.ROWS)
