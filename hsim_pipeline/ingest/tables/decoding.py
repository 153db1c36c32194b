"""From bytes in any encoding that PJM's users meet to UTF-8."""

import codecs
import re
import shutil
from pathlib import Path

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables.sheet import NotATableError

_BLOCK_BYTES = 1 << 20
_ELSE_1252 = "hsim.cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _from_1252(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that a file joined from both encodings keeps the names in each."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1


codecs.register_error(_ELSE_1252, _from_1252)


def _wide_encoding(start: bytes) -> str | None:
    if marked := next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None):
        return marked
    even, odd, most = start[0::2].count(0), start[1::2].count(0), len(start) * 0.4
    if max(even, odd) > most and min(even, odd) < most / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(path: Path, file: str) -> bool:
    decoder, valid = codecs.getincrementaldecoder("utf-8")(), True
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            if b"\0" in block:
                raise NotATableError(Finding(file, "is neither text nor a kind of file that hsim reads, or is damaged"))
            try:
                if valid and not (block.isascii() and not decoder.getstate()[0]):
                    decoder.decode(block)
            except UnicodeDecodeError:
                valid = False
    return valid and not decoder.getstate()[0]


def _code_page_assumption(path: Path) -> str:
    """Shows the first word that rests on it, so that a garbled name is seen."""
    with path.open(encoding="utf-8", errors="surrogateescape") as text:
        words = (re.search(r"[^\s,;|\"]*[\udc80-\udcff][^\s,;|\"]*", line) for line in text if not line.isascii())
        word = next(filter(None, words))[0].encode("utf-8", "surrogateescape").decode("utf-8", _ELSE_1252)
    return f"is not UTF-8, so Windows-1252 was assumed, which gives {word[:40]!r}; if that is garbled, save it as UTF-8"


def as_utf8(path: Path, file: str, spare: Path) -> tuple[Path, str | None]:
    """The file itself if it is UTF-8, else a copy in UTF-8 at `spare`; and what was assumed, if anything."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    encoding = _wide_encoding(start)
    if encoding is None:
        if _is_utf8(path, file):
            return path, None
        if start.startswith(codecs.BOM_UTF8):
            raise BadInputError(Finding(file, "is marked as UTF-8 but is not: it is damaged or cut short"))
    try:
        with (
            path.open(encoding=encoding or "utf-8", errors=None if encoding else _ELSE_1252, newline="") as source,
            spare.open("w", encoding="utf-8", newline="") as copy,
        ):
            shutil.copyfileobj(source, copy, _BLOCK_BYTES)
    except UnicodeError:
        message = "is not whole text in UTF-8, UTF-16 or Windows-1252: it is damaged, cut short or in another encoding"
        raise NotATableError(Finding(file, message)) from None
    return spare, None if encoding else _code_page_assumption(path)
