"""Workbooks: .xlsx, .xls and their kin."""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.cells import UNCALCULATED
from hsim_pipeline.ingest.tables.sheet import Row, Sheet

_DIED = (
    f"cannot be read within {limits.WORKBOOK_MEMORY_BYTES // limits.GIB} GiB and {limits.WORKBOOK_SECONDS} seconds: "
    "it is damaged, it has a stray cell far outside its table, or this machine is short of memory"
)


class _UnreadableSheet(Sheet):
    """It is a fault only if its cells are asked for."""

    def __init__(self, file: str, name: str, problem: str) -> None:
        super().__init__(file, name=name)
        self._problem = problem

    def rows(self) -> Iterator[Row]:
        raise BadInputError(self.finding(self._problem))


def workbook_sheets(path: Path, file: str, most_unpacked_bytes: int) -> list[Sheet]:
    terms = (path, UNCALCULATED, limits.WORKBOOK_MEMORY_BYTES, most_unpacked_bytes, limits.SHEETS, limits.SHEET_CELLS)
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_worker.py")), *map(str, terms)]
    try:
        reply = subprocess.run(command, capture_output=True, check=True, timeout=limits.WORKBOOK_SECONDS).stdout
    except subprocess.SubprocessError:
        raise BadInputError(Finding(file, _DIED, may_pass=True)) from None
    if isinstance(sheets := pickle.loads(reply), str):
        raise BadInputError(Finding(file, sheets))
    return [
        _UnreadableSheet(file, name, rows) if isinstance(rows, str) else Sheet(file, rows, name)
        for name, rows in sheets.items()
    ]
