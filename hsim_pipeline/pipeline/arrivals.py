"""Which raw files may still be on their way in. Only unattended runs ask: a person who starts a run knows."""

import lzma
import zipfile
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from hsim_pipeline.ingest.tables.file_names import is_part
from hsim_pipeline.ingest.tables.opening import DECOMPRESSORS, kind_of
from hsim_pipeline.inputs.listing import Listing

QUIET_SECONDS = 10
# A whole text file need not end in a line break, so the lack of one earns only a short wait.
OPEN_LINE_SECONDS = 60
# After this, a file that is plainly not whole is taken to be a failed download, and the run names it as a fault.
STALLED_SECONDS = 600


@lru_cache(maxsize=50_000)
def _patience_seconds(path: Path, signature: tuple[int, ...]) -> int:
    """The signature is for the cache, so that a waiting run looks into each file once."""
    with path.open("rb") as file:
        start = file.read(512)
        file.seek(max(path.stat().st_size - 4, 0))
        end = file.read()
    kind = kind_of(start)
    if kind == "zip":
        whole = zipfile.is_zipfile(path)
    elif kind == "parquet":
        whole = end == start[:4] and path.stat().st_size > 8
    elif opener := DECOMPRESSORS.get(kind):
        whole = _unpacks(opener, path)
    elif kind == "xls":
        whole = path.stat().st_size % 512 == 0
    elif len(start) >= 4:
        return (
            QUIET_SECONDS
            if end.rstrip(b"\0").endswith((b"\n", b"\r", b"]", b"}", b">", b"ARROW1"))
            else OPEN_LINE_SECONDS
        )
    else:
        return OPEN_LINE_SECONDS if is_part(path.name) else STALLED_SECONDS
    return QUIET_SECONDS if whole else STALLED_SECONDS


def _unpacks(opener: Callable[[Path], Any], path: Path) -> bool:
    try:
        with opener(path) as file:
            while file.read(1 << 20):
                pass
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        # Anything else is damage, which no waiting mends.
        return not (isinstance(error, EOFError) or "truncated" in str(error).lower())
    return True


def just_changed(listing: Listing, now: float) -> list[str]:
    """Opens no file, so the sensor can ask."""
    return [name for name, age in listing.ages_seconds(now) if age < QUIET_SECONDS]


def still_arriving(listing: Listing, now: float) -> list[str]:
    """Also the recent files that are visibly not whole."""
    arriving = just_changed(listing, now)
    for name, age in listing.ages_seconds(now):
        if name in listing.paths and QUIET_SECONDS <= age < STALLED_SECONDS:
            try:
                if age < _patience_seconds(Path(listing.paths[name]), tuple(listing.signatures[name])):
                    arriving.append(name)
            except OSError:
                continue  # gone, or for the run to name
    return arriving
