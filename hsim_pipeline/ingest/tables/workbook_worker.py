"""Reads one workbook, in a process of its own. It is run as a script, to start without the package's imports.

A stray cell in the far corner, or a damaged .xls, can make the native reader ask for more memory than there is.
That aborts the process, which must not be the one that publishes margins. Text in place of a result says what is wrong.
"""

import gc
import io
import pickle
import re
import sys
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

# A cell with a formula.
_FORMULA = re.compile(
    rb"<(?P<prefix>\w+:|)c\b(?P<terms>[^>]*)>\s*<\1f\b(?:[^>]*/>|[^>]*>[^<]*</\1f>)\s*"
    rb"(?:<\1v\s*/>|<\1v>(?P<result>[^<]*)</\1v>)?\s*</\1c>"
)


def _honest_copy(archive: zipfile.ZipFile, uncalculated: bytes) -> io.BytesIO:
    """calamine shows #REF! as empty, and a formula as whatever its writer stored. The copy has text in both places.

    A library that writes formulas stores nothing or 0 for them, and asks Excel to calculate when it opens the file.
    """
    parts = {name: archive.read(name) for name in archive.namelist()}  # which checks the checksums, too
    asks_excel = re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))

    def marked(cell: re.Match[bytes]) -> bytes:
        is_empty_text = b't="str"' in cell["terms"] and not asks_excel
        if (cell["result"] or is_empty_text) and not (asks_excel and cell["result"] == b"0"):
            return cell[0]
        return b'<c%s t="str"><v>%s</v></c>' % (re.sub(rb' t="\w+"', b"", cell["terms"]), uncalculated)

    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in parts:
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = _FORMULA.sub(marked, parts[name]) if b"f>" in parts[name] else parts[name]
                parts[name] = sheet.replace(b' t="e"', b' t="str"')
            target.writestr(name, parts[name])
    copy.seek(0)
    return copy


def _problem(error: Exception) -> str:
    is_vast = "cell limit" in str(error).lower()
    cause = "has a stray cell far outside its table" if is_vast else "is damaged, cut short or has a password"
    return f"cannot be read as a workbook: it {cause} ({error})"


def _rows(workbook: CalamineWorkbook, name: str, most_cells: int) -> Any:
    try:
        sheet = workbook.get_sheet_by_name(name)
    except CalamineError as error:
        return _problem(error)
    height, width = (edge + 1 for edge in sheet.end or (0, 0))
    if height * width > most_cells:
        return f"spans {height:,} rows by {width:,} columns; the limit is {most_cells:,} cells"
    return sheet.to_python(skip_empty_area=False)


def _sheets(path: Path, uncalculated: str, most_unpacked_bytes: int, most_sheets: int, most_cells: int) -> Any:
    content = io.BytesIO(path.read_bytes())
    if content.getvalue().startswith(b"PK"):
        with zipfile.ZipFile(content) as archive:
            if sum(part.file_size for part in archive.infolist()) > most_unpacked_bytes:
                return f"unpacks to more than {most_unpacked_bytes >> 20:,} MiB, the limit for a workbook of its size"
            content = _honest_copy(archive, uncalculated.encode())
    workbook = CalamineWorkbook.from_filelike(content)
    names = [sheet.name for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if len(names) > most_sheets:
        return f"has {len(names):,} sheets; the limit is {most_sheets}"
    return {name: _rows(workbook, name, most_cells) for name in names}


def main(path: str, uncalculated: str, most_bytes: str, *bounds: str) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (int(most_bytes), int(most_bytes)))
    gc.disable()  # a sheet's rows are many objects, and no garbage
    try:
        reply = _sheets(Path(path), uncalculated, *map(int, bounds))
    except (CalamineError, zipfile.BadZipFile) as error:
        reply = _problem(error)
    pickler = pickle.Pickler(sys.stdout.buffer)
    pickler.fast = True  # or it would note every cell, in case that came again
    pickler.dump(reply)


if __name__ == "__main__":
    main(*sys.argv[1:])
