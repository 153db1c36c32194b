"""Reads workbooks in a process of its own. Run as a script, so that it starts without the package's imports.

A workbook with one stray cell in the far corner, or a damaged .xls, can make the native reader ask for more
memory than there is. That aborts the process, which must not be the one that publishes margins.
"""

import faulthandler
import gc
import pickle
import sys
from contextlib import suppress
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum


def _limit_memory(most_bytes: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))


def _rows(workbook: CalamineWorkbook, name: str, most_cells: int) -> Any:
    sheet = workbook.get_sheet_by_name(name)
    height, width = (edge + 1 for edge in sheet.end or (0, 0))
    if height * width > most_cells:
        raise OverflowError(f"spans {height:,} rows by {width:,} columns; the limit is {most_cells:,} cells")
    return sheet.to_python(skip_empty_area=False)


def serve(most_bytes: int, most_seconds: int, most_cells: int) -> None:
    _limit_memory(most_bytes)
    gc.set_threshold(100_000)  # a sheet's rows are many objects, and no garbage
    pickler = pickle.Pickler(sys.stdout.buffer)
    pickler.fast = True  # or it would note every cell, in case that came again
    opened: tuple[str, CalamineWorkbook] | None = None
    reply: tuple[str | None, Any]
    while True:
        try:
            path, name = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        faulthandler.dump_traceback_later(most_seconds, exit=True)
        try:
            if opened is None or opened[0] != path or name is None:
                with open(path, "rb") as file:  # noqa: PTH123
                    opened = (path, CalamineWorkbook.from_filelike(file))
            if name is None:
                sheets = opened[1].sheets_metadata
                reply = (None, [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet])
            else:
                reply = (None, _rows(opened[1], name, most_cells))
        except OverflowError as error:
            reply = (str(error), None)
        except (PermissionError, FileNotFoundError, TimeoutError) as error:
            reply = (f"cannot be opened: {error.strerror}", None)
        except BaseException as error:  # a panic in the native reader is not an Exception
            is_vast = "cell limit" in str(error).lower()
            cause = "has a stray cell far outside its table" if is_vast else "is damaged, cut short or has a password"
            reply = (f"cannot be read as a workbook: it {cause} ({error})", None)
        faulthandler.cancel_dump_traceback_later()
        pickler.dump(reply)
        sys.stdout.buffer.flush()
        del reply


if __name__ == "__main__":
    serve(*map(int, sys.argv[1:]))
