"""Opens a file by what it holds, not by what it is called."""

import bz2
import gzip
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.columnar import ColumnarSheet
from hsim_pipeline.ingest.tables.damage import refusing_damage
from hsim_pipeline.ingest.tables.delimited import DelimitedSheet
from hsim_pipeline.ingest.tables.documents import json_sheet, xml_sheets
from hsim_pipeline.ingest.tables.file_names import folder_columns, is_named_like_data, is_part, is_passed_over
from hsim_pipeline.ingest.tables.sheet import NotATableError, Sheet
from hsim_pipeline.ingest.tables.text import WINDOWS, encoding_of, sample_of
from hsim_pipeline.ingest.tables.workbook import workbook_sheets

_SIGNATURES = {
    "parquet": rb"PAR1",
    "feather": rb"ARROW1",
    "orc": rb"ORC([^\x20-\x7e]|.*\0)",
    "xls": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar[ \0]",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
    "7-Zip": rb"7z\xbc\xaf",
    "RAR": rb"Rar!",
    "UTF-32": rb"\xff\xfe\0\0|\0\0\xfe\xff",
}
DECOMPRESSORS: dict[str, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda path: pa.input_stream(path, compression="zstd"),
    "lz4": lambda path: pa.input_stream(path, compression="lz4"),
}
_WEB_PAGE = re.compile(r"<(!doctype|head|body|meta|table|script|title)\b|<.*<html\b|<html", re.IGNORECASE | re.DOTALL)


class EmptyFileError(NotATableError):
    """The file holds nothing at all."""


def kind_of(start: bytes) -> str:
    """From a file's first 512 bytes."""
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start, re.DOTALL)), "text")


def _kind(path: Path) -> str:
    with path.open("rb") as stream:
        return kind_of(stream.read(512))


@contextmanager
def open_sheets(path: Path, file: str, headers: Container[str]) -> Iterator[list[Sheet]]:
    """Every grid in the file. `file` is its name in messages; `headers` are the squeezed labels to expect."""
    if (size := path.stat().st_size) > limits.UNPACKED_BYTES:
        raise BadInputError(Finding(file, f"is larger than the limit of {limits.UNPACKED_BYTES // limits.GIB} GiB"))
    with TemporaryDirectory(prefix="hsim-") as scratch:
        sheets = _Opener(Path(scratch), headers, size).sheets(path, file, is_member=False)
        for sheet in sheets:
            sheet.constants = folder_columns(sheet.file)
        yield sheets


class _Opener:
    def __init__(self, scratch: Path, headers: Container[str], size: int) -> None:
        self._spare, self._headers = (scratch / str(number) for number in count()), headers
        self._most_bytes = min(limits.UNPACKED_BYTES, max(limits.PACKING_RATIO_FROM_BYTES, size * limits.PACKING_RATIO))
        self._unpacked_bytes = 0

    def sheets(self, path: Path, file: str, *, is_member: bool) -> list[Sheet]:
        with refusing_damage(file):
            if decompress := DECOMPRESSORS.get(_kind(path)):
                path = self._unpacked(decompress(path), file)
            kind = _kind(path)
            if kind == "text":
                return _text_sheets(path, file, self._headers)
            if kind in ("parquet", "feather", "orc"):
                return [ColumnarSheet(file, path, kind)]
            if kind == "xls" or (kind == "zip" and _is_workbook(path)):
                return workbook_sheets(path, file, min(self._most_bytes, limits.WORKBOOK_UNPACKED_BYTES))
            if kind in ("zip", "tar") and not is_member:
                return self._members(path, file, is_zip=kind == "zip")
        what = f"{kind} within another archive" if kind in ("zip", "tar", *DECOMPRESSORS) else kind
        remedy = "save it as UTF-8" if kind == "UTF-32" else "unpack it"
        raise BadInputError(Finding(file, f"is {what}, which hsim does not read; {remedy}"))

    def _members(self, path: Path, file: str, *, is_zip: bool) -> list[Sheet]:
        with zipfile.ZipFile(path) if is_zip else tarfile.open(path, "r:") as archive:
            members: list[tuple[str, Callable[[], Any]]]
            if isinstance(archive, zipfile.ZipFile):
                members = [(one.filename, partial(archive.open, one)) for one in archive.infolist()]
            else:
                members = [(one.name, partial(archive.extractfile, one)) for one in archive if one.isfile()]
                # The library takes an archive that is cut between two files for a whole one.
                if path.stat().st_size < archive.offset + 2 * tarfile.BLOCKSIZE:
                    raise EOFError("it has no end mark")
            if len(members) > limits.FILES_IN_ARCHIVE:
                raise BadInputError(Finding(file, f"holds more than the limit of {limits.FILES_IN_ARCHIVE:,} files"))
            sheets: list[Sheet] = []
            for name, open_member in members:
                if not (name.endswith("/") or is_passed_over(name)):
                    sheets += self._member(open_member(), f"{file}/{name.removeprefix('./')}")
        if not sheets:
            raise NotATableError(Finding(file, "is an archive with nothing in it"))
        return sheets

    def _member(self, packed: Any, file: str) -> list[Sheet]:
        """A readme is a sheet with no table, so that it is named in a warning like a loose one."""
        try:
            return self.sheets(self._unpacked(packed, file), file, is_member=True)
        except EmptyFileError:  # how Data Miner gives a CSV of no rows
            (sheet := Sheet.of_records(file, [], [])).assumptions.append("is empty, so it gives nothing")
            return [sheet]
        except NotATableError:
            if is_named_like_data(file):
                raise
            return [Sheet(file)]

    def _unpacked(self, packed: Any, file: str) -> Path:
        with packed, (copy := next(self._spare)).open("wb") as stream:
            while block := packed.read(1 << 20):
                self._unpacked_bytes += stream.write(block)
                if self._unpacked_bytes > self._most_bytes:
                    message = f"unpacks to more than {self._most_bytes >> 20:,} MiB, the limit for a file of its size"
                    raise BadInputError(Finding(file, message))
        return copy


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") or name == "mimetype" for name in archive.namelist())


def _text_sheets(path: Path, file: str, headers: Container[str]) -> list[Sheet]:
    encoding = encoding_of(path, file)
    with path.open(encoding=encoding) as stream:
        start = stream.read(1 << 20).lstrip()
    if start.rstrip() in ("", '""'):  # pandas writes an empty table as ""
        if not is_part(file):
            raise EmptyFileError(Finding(file, "is empty"))
        return [Sheet.of_records(file, [], [])]
    if _WEB_PAGE.match(start[:4096]):
        message = "is a web page, not data. A sign-in or error page may have been saved in its place: download it again"
        raise NotATableError(Finding(file, message))
    if re.match(r"<([?!]|[\w:.-]+(>\s*<|\s+[\w:.-]+=))", start):
        sheets = xml_sheets(path, file, encoding)
    elif re.match(r'\{\s*["}]|\[\s*[][{]', start):
        sheets = [json_sheet(path, file, encoding)]
    else:
        sheets = [DelimitedSheet(file, path, encoding, headers)]
    if encoding == WINDOWS and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", sample_of(path).decode(WINDOWS))):
        message = (
            f"is not UTF-8, so Windows-1252 was assumed, which gives {word[0]!r}; if that is garbled, save it as UTF-8"
        )
        sheets[0].assumptions.append(message)
    return sheets
