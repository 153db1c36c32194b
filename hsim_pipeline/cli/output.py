"""--output: a table as Parquet, CSV or a workbook. Text stays text in a spreadsheet."""

import csv
import json
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

from hsim_pipeline.common.atomic import replacing
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SHEET_ROWS = 1_048_576


def refuse_bad_output(
    path: Path | None, data: DataDir, endings: tuple[str, ...] = (".parquet", ".csv", ".xlsx")
) -> None:
    if path and path.suffix.lower() not in endings:
        raise BadInputError(Finding(str(path), f"expected a name that ends in {' or '.join(endings)}"))
    if path and any(path.resolve().is_relative_to(own.resolve()) for own in (data.raw, data.reports, data.store)):
        raise BadInputError(Finding(str(path), "lies in raw/, reports/ or store/; write it somewhere else"))


def write_output(frame: pd.DataFrame, path: Path | None, about: Sequence[tuple[str, str]] = ()) -> None:
    """`about` goes on a second sheet, or in Parquet's metadata. CSV has no place for it."""
    if path is None:
        return
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if path.suffix.lower() == ".xlsx" and len(table) >= _SHEET_ROWS:
        message = f"a sheet holds {_SHEET_ROWS - 1:,} rows, and this table has {len(table):,}; write .parquet or .csv"
        raise BadInputError(Finding(str(path), message))
    rows = chain(
        [table.column_names], (list(row.values()) for batch in table.to_batches(10_000) for row in batch.to_pylist())
    )
    with replacing(path) as draft:
        if path.suffix.lower() == ".parquet":
            more = {b"hsim.about": json.dumps(about).encode()} if about else {}
            pq.write_table(table.replace_schema_metadata(table.schema.metadata | more), draft)
        elif path.suffix.lower() == ".csv":
            with draft.open("w", encoding="utf-8-sig", newline="") as file:
                csv.writer(file).writerows([_inert(cell) for cell in row] for row in rows)
        else:
            options = {"strings_to_formulas": False, "strings_to_urls": False, "default_date_format": "yyyy-mm-dd"}
            with xlsxwriter.Workbook(draft, options) as workbook:
                for name, cells in ((None, rows), ("About", about))[: 1 + bool(about)]:
                    sheet = workbook.add_worksheet(name)
                    sheet.add_write_handler(str, lambda target, *cell: target.write_string(*cell))  # even "{=1+1}"
                    for number, row in enumerate(cells):
                        if sheet.write_row(number, 0, row):  # the library only returns a code
                            raise BadInputError(
                                Finding(str(path), "a text is too long for a cell; write .parquet or .csv")
                            )


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
