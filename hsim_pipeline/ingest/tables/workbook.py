"""Excel workbooks, .xlsx and .xls."""

import atexit
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.sheet import Sheet

_DIED = (
    f"cannot be read within {limits.WORKBOOK_MEMORY_BYTES // limits.GIB} GiB and {limits.WORKBOOK_SECONDS} seconds: "
    "it is damaged, or has a stray cell far outside its table"
)


class _Worker:
    """Starts on first use and serves every later workbook."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._turn = threading.Lock()
        atexit.register(self._stop)

    def ask(self, path: Path, file: str, sheet: str | None) -> Any:
        with self._turn:
            if self._process is None or self._process.poll() is not None:
                bounds = (limits.WORKBOOK_MEMORY_BYTES, limits.WORKBOOK_SECONDS, limits.SHEET_CELLS)
                command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_worker.py")), *map(str, bounds)]
                pipe = subprocess.PIPE
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            assert self._process.stdin and self._process.stdout
            try:
                self._process.stdin.write(pickle.dumps((str(path), sheet)))
                self._process.stdin.flush()
                problem, answer = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self._stop()
                problem, answer = _DIED, None
            except BaseException:  # after an interrupt, the next question must not get this one's answer
                self._stop()
                raise
        if problem:
            raise BadInputError(
                Finding(file, problem, sheet, may_pass=problem == _DIED or problem.startswith("cannot be opened"))
            )
        return answer

    def _stop(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None


_worker = _Worker()


class WorkbookSheet(Sheet):
    def __init__(self, file: str, name: str, path: Path) -> None:
        super().__init__(file, name)
        self._path = path

    @cached_property
    def _rows(self) -> list[Sequence[object]]:
        rows: list[Sequence[object]] = _worker.ask(self._path, self.file, self.name)
        return rows

    def rows(self) -> Iterator[Sequence[object]]:
        return iter(self._rows)


def workbook_sheets(path: Path, file: str) -> list[Sheet]:
    """A sheet's cells are read only if they are asked for."""
    names = _worker.ask(path, file, None)
    if len(names) > limits.SHEETS:
        raise BadInputError(Finding(file, f"has {len(names):,} sheets; the limit is {limits.SHEETS}"))
    return [WorkbookSheet(file, name, path) for name in names]
