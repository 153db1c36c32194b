"""From bytes to text."""

import math
from functools import partial
from itertools import chain, islice
from pathlib import Path

import charset_normalizer

from hsim_pipeline.common.faults import Finding
from hsim_pipeline.ingest.tables.sheet import NotATableError

_NOT_TEXT = "is not whole text in UTF-8, UTF-16 or Windows-1252, nor another kind of file that hsim reads"
WINDOWS = "cp1252"
_ENCODINGS = ["utf_8", WINDOWS, "utf_16", "utf_16_le", "utf_16_be"]
_SAMPLE_BYTES, _SAMPLES = 1 << 20, 64
_PARTS_OF_LETTERS = bytes(range(128, 256))


def _is_text(text: str) -> bool:
    """Any bytes can be read as UTF-16, but then as hardly any Latin letters."""
    return "\0" not in text and 2 * len(text.encode("ascii", "ignore")) >= len(text)


def sample_of(path: Path) -> bytes:
    """The first block that is not plain ASCII, since one accent far down decides."""
    with path.open("rb") as stream:
        blocks = islice(iter(partial(stream.read, _SAMPLE_BYTES), b""), _SAMPLES)
        first = next(blocks, b"")
        sample = next((block for block in chain([first], blocks) if not block.isascii()), first)
    return sample.rstrip(_PARTS_OF_LETTERS) if len(sample) == _SAMPLE_BYTES else sample


def encoding_of(path: Path, file: str) -> str:
    matches = charset_normalizer.from_bytes(
        sample_of(path), cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    texts = [match for match in matches if _is_text(str(match))]
    if not texts:
        raise NotATableError(Finding(file, f"{_NOT_TEXT}. It may be damaged or cut short; if not, save it as CSV"))
    # The library's own ranking takes some short files in UTF-8 for Windows-1252.
    best = min(texts, key=lambda match: (match.encoding != "utf_8", match.encoding != WINDOWS))
    return "utf-8-sig" if best.encoding == "utf_8" else best.encoding
