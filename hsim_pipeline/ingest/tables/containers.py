"""Opens a file by what it holds, not by what it is called."""

import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from hsim_pipeline.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.decoding import as_utf8
from hsim_pipeline.ingest.tables.delimited import DelimitedSheet
from hsim_pipeline.ingest.tables.records import JsonSheet, ParquetSheet
from hsim_pipeline.ingest.tables.sheet import NotATableError, Sheet
from hsim_pipeline.ingest.tables.workbook import workbook_sheets

DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".json", ".gz", ".zip")
_TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", ".swp", "~")
_SYSTEM_NAMES = ("thumbs.db", "desktop.ini", "__macosx")
_ERROR_CELL = b' t="e"'
# The bytes that each kind of file starts with.
PARQUET, XLS, ZIP, GZIP = b"PAR1", b"\xd0\xcf\x11\xe0", (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_DAMAGE = (
    *(zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError),
    *(EOFError, NotImplementedError, RuntimeError, UnicodeError),
)


def is_named_like_data(name: str) -> bool:
    return name.lower().endswith(DATA_SUFFIXES)


def is_passed_over(name: str) -> bool:
    """Lock and temporary files, and whatever lies in a hidden folder."""
    parts = PurePosixPath(name.lower()).parts
    return any(part.startswith((".", "~$")) or part in _SYSTEM_NAMES for part in parts) or name.lower().endswith(
        _TEMPORARY_SUFFIXES
    )


@contextmanager
def open_sheets(path: Path, file: str, headers: Container[str]) -> Iterator[list[Sheet]]:
    """Every grid in the file. `file` is its name in messages; `headers` are the squeezed labels to expect."""
    with TemporaryDirectory(prefix="hsim-") as scratch:
        yield _Opener(Path(scratch), headers, path.stat().st_size).sheets(path, file, 0)


class _Opener:
    def __init__(self, scratch: Path, headers: Container[str], size: int) -> None:
        self._spare = (scratch / str(number) for number in count())
        self._headers = headers
        self._most_bytes = min(limits.UNPACKED_BYTES, max(limits.PACKING_RATIO_FROM_BYTES, size * limits.PACKING_RATIO))
        self._unpacked_bytes = 0

    def sheets(self, path: Path, file: str, depth: int) -> list[Sheet]:
        with path.open("rb") as stream:
            start = stream.read(8)
        if not start:
            raise NotATableError(Finding(file, "is empty"))
        if path.stat().st_size > limits.UNPACKED_BYTES:
            raise BadInputError(Finding(file, f"is larger than the limit of {limits.UNPACKED_BYTES // limits.GIB} GiB"))
        if start.startswith(PARQUET):
            return [ParquetSheet(file, path)]
        if start.startswith(XLS):
            return workbook_sheets(path, file)
        if not start.startswith((*ZIP, GZIP)):
            return [self._text(path, file)]
        try:
            if start.startswith(ZIP):
                return self._zipped(path, file, depth)
            with gzip.open(path) as packed:
                return self._unpacked(packed, file, depth)  # type: ignore[arg-type]
        except BadInputError:
            raise
        except (*_DAMAGE, ValueError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in (None, 22):  # 22: a damaged zip's seek
                raise
            message = f"cannot be unpacked: the download was cut short, or it is damaged or has a password ({error})"
            raise BadInputError(Finding(file, message)) from None

    def _zipped(self, path: Path, file: str, depth: int) -> list[Sheet]:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            if len(entries) > limits.FILES_IN_ZIP:
                raise BadInputError(Finding(file, f"holds more than the limit of {limits.FILES_IN_ZIP:,} files"))
            size = sum(entry.file_size for entry in entries)
            is_workbook = any(entry.filename.startswith("xl/") or entry.filename == "mimetype" for entry in entries)
            self._refuse_past(
                min(self._most_bytes, limits.WORKBOOK_UNPACKED_BYTES) if is_workbook else None, size, file
            )
            if is_workbook:
                return workbook_sheets(self._with_errors_as_text(archive) or path, file)
            sheets = []
            for entry in entries:
                if not entry.filename.endswith("/") and not is_passed_over(entry.filename):
                    with archive.open(entry) as packed:
                        sheets += self._member(packed, f"{file}/{entry.filename}", depth)
        if not sheets:
            raise NotATableError(Finding(file, "is an archive with nothing in it"))
        return sheets

    def _member(self, packed: IO[bytes], file: str, depth: int) -> list[Sheet]:
        """A readme in an archive is a sheet with no rows, so that it is named in a warning like a loose one."""
        try:
            return self._unpacked(packed, file, depth)
        except NotATableError:
            if is_named_like_data(file):
                raise
            (empty := next(self._spare)).touch()
            return [DelimitedSheet(file, empty, ())]

    def _with_errors_as_text(self, archive: zipfile.ZipFile) -> Path | None:
        """The workbook reader shows #REF! as an empty cell. If there is such a cell, a copy has it as text.

        Reading every part to its end also checks its checksum, which the workbook reader does not.
        """
        has_errors = False
        for entry in archive.infolist():
            with archive.open(entry) as part:
                tail = b""
                while block := part.read(1 << 20):
                    has_errors = has_errors or _ERROR_CELL in block or _ERROR_CELL in tail + block[:8]
                    tail = block[-8:]
        if not has_errors:
            return None
        with zipfile.ZipFile(path := next(self._spare), "w") as copy:
            for entry in archive.infolist():
                content = archive.read(entry)
                is_sheet = entry.filename.startswith("xl/worksheets/") and entry.filename.endswith(".xml")
                copy.writestr(entry.filename, content.replace(_ERROR_CELL, b' t="str"') if is_sheet else content)
        return path

    def _refuse_past(self, most_bytes: int | None, size: int, file: str) -> None:
        if size > (most_bytes := most_bytes or self._most_bytes):
            message = f"unpacks to more than {most_bytes >> 20:,} MiB, the limit for a file of its kind and size"
            raise BadInputError(Finding(file, message))

    def _unpacked(self, packed: IO[bytes], file: str, depth: int) -> list[Sheet]:
        if depth >= limits.NESTED_ARCHIVES:
            raise BadInputError(Finding(file, f"is packed more than the limit of {limits.NESTED_ARCHIVES} times over"))
        copy = next(self._spare)
        with copy.open("wb") as stream:
            while block := packed.read(1 << 20):
                self._unpacked_bytes += stream.write(block)
                self._refuse_past(None, self._unpacked_bytes, file)
        return self.sheets(copy, file, depth + 1)

    def _text(self, path: Path, file: str) -> Sheet:
        path = as_utf8(path, file, next(self._spare))
        with path.open(encoding="utf-8-sig") as stream:
            start = stream.read(4096).lstrip()
        if re.match(r"<(!doctype|html|head|body|meta|table|\?xml|!--)", start, re.IGNORECASE):
            message = (
                "is a web page, not data. A sign-in or error page may have been saved in its place: download it again"
            )
            raise NotATableError(Finding(file, message))
        if re.match(r'\{\s*["}]|\[\s*[{\]]', start):
            return JsonSheet(file, path)
        return DelimitedSheet(file, path, self._headers)
