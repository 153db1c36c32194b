"""Opens a file by what it holds, not by what it is called."""

import bz2
import errno
import gzip
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.decoding import as_utf8
from hsim_pipeline.ingest.tables.delimited import DelimitedSheet
from hsim_pipeline.ingest.tables.documents import RecordSheet, json_sheet, xml_sheets
from hsim_pipeline.ingest.tables.file_names import folder_columns, is_named_like_data, is_part, is_passed_over
from hsim_pipeline.ingest.tables.printouts import as_delimited
from hsim_pipeline.ingest.tables.records import ParquetSheet
from hsim_pipeline.ingest.tables.sheet import NotATableError, Sheet
from hsim_pipeline.ingest.tables.workbook import workbook_sheets

_ERROR_CELL = b' t="e"'
# The bytes that each kind of file starts with.
PARQUET, XLS, ZIP = b"PAR1", b"\xd0\xcf\x11\xe0", (b"PK\x03\x04", b"PK\x05\x06")
_FEATHER, _ORC, _TAR_AT = b"ARROW1", re.compile(rb"ORC[^\x20-\x7e]|ORC.*\0", re.DOTALL), 257
_NOT_READ = {b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR"}
_COMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(path, compression="zstd"),
    b"\x04\x22\x4d\x18": lambda path: pa.input_stream(path, compression="lz4"),
}
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, pa.ArrowException),
    *(EOFError, NotImplementedError, RuntimeError, UnicodeError, ValueError, OSError),
)
_WEB_PAGE = re.compile(r"<(!doctype html|html|head|body|meta|table|script|title)\b", re.IGNORECASE)


class EmptyFileError(NotATableError):
    """The file holds nothing at all."""


def decompressor(start: bytes) -> Callable[[Path], Any] | None:
    """What opens a file that starts so, if it is compressed."""
    return next((opener for magic, opener in _COMPRESSORS.items() if start.startswith(magic)), None)


@contextmanager
def open_sheets(path: Path, file: str, headers: Container[str]) -> Iterator[list[Sheet]]:
    """Every grid in the file. `file` is its name in messages; `headers` are the squeezed labels to expect."""
    with TemporaryDirectory(prefix="hsim-") as scratch:
        sheets = _Opener(Path(scratch), headers, path.stat().st_size).sheets(path, file, 0)
        for sheet in sheets:
            sheet.constants = folder_columns(sheet.file)
        yield sheets


class _Opener:
    def __init__(self, scratch: Path, headers: Container[str], size: int) -> None:
        self._spare = (scratch / str(number) for number in count())
        self._headers = headers
        self._most_bytes = min(limits.UNPACKED_BYTES, max(limits.PACKING_RATIO_FROM_BYTES, size * limits.PACKING_RATIO))
        self._unpacked_bytes = 0

    def sheets(self, path: Path, file: str, depth: int) -> list[Sheet]:
        with path.open("rb") as stream:
            start = stream.read(512)
        if path.stat().st_size > limits.UNPACKED_BYTES:
            raise BadInputError(Finding(file, f"is larger than the limit of {limits.UNPACKED_BYTES // limits.GIB} GiB"))
        if start.startswith(PARQUET):
            return [ParquetSheet(file, path)]
        if start.startswith(XLS):
            return workbook_sheets(path, file)
        if kind := _NOT_READ.get(start[:4]):
            raise NotATableError(Finding(file, f"is a {kind} archive, which hsim does not read; unpack it"))
        with _refusing_damage(file):
            if start.startswith(ZIP):
                return self._zipped(path, file, depth)
            if start[_TAR_AT:].startswith(b"ustar") and b"\0" in start:
                return self._tarred(path, file, depth)
            if start.startswith(_FEATHER) or _ORC.match(start):
                return [ParquetSheet(file, self._as_parquet(path, file, is_orc=not start.startswith(_FEATHER)))]
            if opener := decompressor(start):
                with opener(path) as packed:
                    return self._unpacked(packed, file, depth)
        return self._text(path, file)

    def _zipped(self, path: Path, file: str, depth: int) -> list[Sheet]:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            size = sum(entry.file_size for entry in entries)
            is_workbook = any(entry.filename.startswith("xl/") or entry.filename == "mimetype" for entry in entries)
            self._refuse_many(len(entries), file)
            self._refuse_past(
                min(self._most_bytes, limits.WORKBOOK_UNPACKED_BYTES) if is_workbook else None, size, file
            )
            if is_workbook:
                return workbook_sheets(self._with_errors_as_text(archive) or path, file)
            members = ((entry.filename, archive.open(entry)) for entry in entries if not entry.filename.endswith("/"))
            return self._members(members, file, depth)

    def _tarred(self, path: Path, file: str, depth: int) -> list[Sheet]:
        with tarfile.open(path, "r:") as archive:
            entries = [entry for entry in archive if entry.isfile()]
            # The library takes an archive that is cut between two files for a whole one.
            if path.stat().st_size < archive.offset + 2 * tarfile.BLOCKSIZE:
                raise EOFError("it has no end mark")
            self._refuse_many(len(entries), file)
            members = ((entry.name.removeprefix("./"), archive.extractfile(entry)) for entry in entries)
            return self._members(members, file, depth)

    def _members(self, members: Iterable[tuple[str, Any]], archive: str, depth: int) -> list[Sheet]:
        """A readme in an archive is a sheet with no table, so that it is named in a warning like a loose one."""
        sheets: list[Sheet] = []
        for name, packed in members:
            file = f"{archive}/{name}"
            try:
                with packed:
                    sheets += [] if is_passed_over(name) else self._unpacked(packed, file, depth)
            except EmptyFileError:  # how Data Miner gives a CSV of no rows
                sheets.append(RecordSheet(file, []))
                sheets[-1].assumptions.append("is empty, so it gives nothing")
            except NotATableError:
                if is_named_like_data(file):
                    raise
                sheets.append(RecordSheet(file, [{}]))
        if not sheets:
            raise NotATableError(Finding(archive, "is an archive with nothing in it"))
        return sheets

    def _as_parquet(self, path: Path, file: str, *, is_orc: bool) -> Path:
        """Feather and ORC, a batch at a time."""
        from pyarrow import dataset

        table, copy = dataset.dataset(path, format="orc" if is_orc else "feather"), next(self._spare)
        with pq.ParquetWriter(copy, table.schema) as writer:
            for batch in table.to_batches():
                batch.validate(full=True)
                self._unpacked_bytes += batch.nbytes
                self._refuse_past(None, self._unpacked_bytes, file)
                writer.write_batch(batch)
        return copy

    def _with_errors_as_text(self, archive: zipfile.ZipFile) -> Path | None:
        """The workbook reader shows #REF! as an empty cell. If there is such a cell, a copy has it as text.

        Reading every part to its end also checks its checksum, which the workbook reader does not.
        """
        has_errors = False
        for entry in archive.infolist():
            with archive.open(entry) as part:
                tail = b""
                while block := part.read(1 << 23):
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

    def _refuse_many(self, files: int, file: str) -> None:
        if files > limits.FILES_IN_ARCHIVE:
            raise BadInputError(Finding(file, f"holds more than the limit of {limits.FILES_IN_ARCHIVE:,} files"))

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

    def _text(self, path: Path, file: str) -> list[Sheet]:
        path, assumption = as_utf8(path, file, next(self._spare))
        with path.open(encoding="utf-8-sig") as stream:
            start = stream.read(4096).lstrip()
        sheets: list[Sheet]
        if start.strip() in ("", '""') and path.stat().st_size < 4096:  # pandas writes an empty table as ""
            if not is_part(file):
                raise EmptyFileError(Finding(file, "is empty"))
            sheets = [RecordSheet(file, [])]
        elif start.startswith("<") and (_WEB_PAGE.search(start) or start.lower().startswith("<!doctype")):
            message = (
                "is a web page, not data. A sign-in or error page may have been saved in its place: download it again"
            )
            raise NotATableError(Finding(file, message))
        elif re.match(r"<([?!]|[\w:.-]+(>\s*<|\s+[\w:.-]+=))", start):
            sheets = xml_sheets(path, file)
        elif re.match(r'\{\s*["}]|\[\s*[][{]', start):
            sheets = [json_sheet(path, file)]
        else:
            sheets = [DelimitedSheet(file, as_delimited(path, next(self._spare)), self._headers)]
        sheets[0].assumptions += filter(None, [assumption])
        return sheets


@contextmanager
def _refusing_damage(file: str) -> Iterator[None]:
    try:
        yield
    except BadInputError:
        raise
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # EINVAL: a damaged zip's seek
            raise
        message = f"cannot be unpacked: the download was cut short, or it is damaged or has a password ({error})"
        raise BadInputError(Finding(file, message)) from None
