"""Tables as a workbook, in which text stays text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO

import pyarrow as pa
import xlsxwriter

from hsim_pipeline.common.faults import BadInputError, Finding


def rows_with_header(table: pa.Table) -> Iterator[Sequence[object]]:
    yield table.column_names
    yield from (list(row.values()) for batch in table.to_batches(10_000) for row in batch.to_pylist())


def write_workbook(
    target: Path | IO[bytes], name: str, sheets: Mapping[str | None, Iterable[Sequence[object]]]
) -> None:
    """`name` is for a refusal. A sheet whose title is None gets Excel's."""
    options = {"strings_to_formulas": False, "strings_to_urls": False, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(target, options) as workbook:
        for title, rows in sheets.items():
            sheet = workbook.add_worksheet(title)
            sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell))  # even "{=1+1}"
            for number, row in enumerate(rows):
                if sheet.write_row(number, 0, row):  # the library only returns a code
                    raise BadInputError(Finding(name, "a text is too long for a cell; write .parquet or .csv"))
            sheet.autofit(400)
