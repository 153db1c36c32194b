"""--output: a table as Parquet, CSV or a workbook. Text stays text in a spreadsheet."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.atomic import replacing
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.reports.workbook import rows_with_header, write_workbook

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SHEET_ROWS = 1_048_576


def write_output(frame: pd.DataFrame, path: Path | None, about: Sequence[tuple[str, str]] = ()) -> None:
    """`about` goes on a second sheet, or in Parquet's metadata. CSV has no place for it."""
    if path is None:
        return
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if path.suffix.lower() == ".xlsx" and len(table) >= _SHEET_ROWS:
        message = f"a sheet holds {_SHEET_ROWS - 1:,} rows, and this table has {len(table):,}; write .parquet or .csv"
        raise BadInputError(Finding(str(path), message))
    rows = rows_with_header(table)
    with replacing(path) as draft:
        if path.suffix.lower() == ".parquet":
            more = {b"hsim.about": json.dumps(about).encode()} if about else {}
            pq.write_table(table.replace_schema_metadata(table.schema.metadata | more), draft)
        elif path.suffix.lower() == ".csv":
            with draft.open("w", encoding="utf-8-sig", newline="") as file:
                csv.writer(file).writerows([_inert(cell) for cell in row] for row in rows)
        else:
            write_workbook(draft, str(path), {None: rows, "About": about} if about else {None: rows})


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
