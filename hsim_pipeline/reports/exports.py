"""For --output and downloads: a table as Parquet, CSV or a workbook. Text stays text in a spreadsheet."""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.atomic import replacing
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.own_rows import OwnRows
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.reports.figures import for_people
from hsim_pipeline.reports.workbook import rows_with_header, write_workbook

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[-+][$\d.,' ]+([eE][-+]?\d+)?")
_SHEET_ROWS = 1_048_576


def _inert(cell: object) -> object:
    """A negative number that is held as text is no formula."""
    is_formula = isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def _write_csv(path: Path, rows: Iterable[Sequence[object]], delimiter: str = ",", encoding: str = "utf-8-sig") -> None:
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([_inert(cell) for cell in row] for row in rows)


def write_output(frame: pd.DataFrame, path: Path | None, about: Sequence[tuple[str, str]] = ()) -> None:
    """`about` goes on a second sheet, or in Parquet's metadata. CSV has no place for it."""
    if path is None:
        return
    ending = path.suffix.lower()
    table = pa.Table.from_pandas(for_people(frame) if ending == ".xlsx" else frame, preserve_index=False)
    if ending == ".xlsx" and len(table) >= _SHEET_ROWS:
        message = f"a sheet holds {_SHEET_ROWS - 1:,} rows, and this table has {len(table):,}; write .parquet or .csv"
        raise BadInputError(Finding(str(path), message))
    rows = rows_with_header(table)
    with replacing(path) as draft:
        if ending == ".parquet":
            more = {b"hsim.about": json.dumps(about).encode()} if about else {}
            pq.write_table(table.replace_schema_metadata(table.schema.metadata | more), draft)
        elif ending == ".csv":
            _write_csv(draft, rows)
        else:
            write_workbook(draft, str(path), {None: rows, "About": about} if about else {None: rows})


def write_own_rows(own: OwnRows, path: Path) -> None:
    """With the file's own titles, header and cells. A CSV keeps its delimiter and its decimal mark."""
    ending = path.suffix.lower()
    if ending == ".parquet":
        write_output(own.frame(), path)
        return
    with replacing(path) as draft:
        if ending == ".xml":
            draft.write_bytes(own.xml())
        elif ending == ".xlsx":
            write_workbook(draft, str(path), {None: [*own.above, *own.typed().rows]})
        else:
            lines = [
                [as_text(cell) if isinstance(cell, float) else cell for cell in row] for row in own.above + own.rows
            ]
            is_ascii = all(str(cell).isascii() for row in lines for cell in row)  # which needs no byte-order mark
            _write_csv(draft, lines, own.table.sheet.delimiter or ",", "ascii" if is_ascii else "utf-8-sig")
