"""Digests of content, from which all staleness follows.

Files and tables use XXH3, which keeps up with the disk. It tells a change, and is no defence against a forger.
"""

import hashlib
import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from hsim_pipeline.common.atomic import write_text

_ALGORITHM, _LENGTH = "xxh3_128", 24
_BETWEEN = pa.scalar("\x1f", pa.large_string())
# A file changed within one tick of its clock can change again unseen. Some file systems tick every two seconds.
_SETTLED_NS = 2_500_000_000
# Windows keeps the time of creation in its place. There a small file, which a person might edit, is always read.
HAS_CHANGE_TIME = os.name == "posix"
_TRUSTED_FROM_BYTES = 1 << 20


def digest_of(value: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:_LENGTH]


def digest_of_texts(texts: list[str]) -> str:
    return xxhash.xxh3_128_hexdigest("\0".join(texts).encode())[:_LENGTH]


def digest_of_tables(*tables: pd.DataFrame | np.ndarray[Any, Any]) -> str:
    """Of the values alone, so that it does not change with the Parquet library."""
    digest = xxhash.xxh3_128()
    for table in tables:
        digest.update(repr(table.shape).encode())
        for column in [table[name] for name in table] if isinstance(table, pd.DataFrame) else [table]:
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "bif":
                values = np.ascontiguousarray(column)
                if values.dtype.kind == "f" and (gaps := np.isnan(values)).any():
                    values = np.where(gaps, np.nan, values)  # NaN has many bit patterns
                digest.update(values.reshape(-1).data)
            else:
                texts = pa.table({"": column})[0].cast(pa.large_string()).combine_chunks()
                joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(texts)], texts), _BETWEEN)[0]
                digest.update(joined.as_buffer())
    return digest.hexdigest()[:_LENGTH]


def signature(path: Path | str) -> list[int]:
    """Changes whenever the file does. The change time, unlike the modification time, cannot be set back."""
    stat = os.stat(path)  # noqa: PTH116  (a Path for each of 40,000 files would slow the sensor)
    return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]


def _hashed(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, xxhash.xxh3_128).hexdigest()[:_LENGTH]


class FileDigests:
    """Digests files, and remembers them by signature so that years of prices are not reread on every run."""

    def __init__(self, memory: Path | None = None) -> None:
        self._memory = memory
        self._known: dict[str, Any] = {}
        self._changed = False
        if self._memory:
            with suppress(OSError, ValueError):
                saved = json.loads(self._memory.read_text(encoding="utf-8"))
                if isinstance(saved, list) and len(saved) == 2 and saved[0] == digest_of([_ALGORITHM, saved[1]]):
                    self._known = saved[1]

    def _remembered(self, path: Path, now: list[int]) -> Any:
        known = self._known.get(str(path))
        is_trusted = self._memory and (HAS_CHANGE_TIME or now[0] >= _TRUSTED_FROM_BYTES)
        return known if is_trusted and known and known[0] == now else None

    def of(self, path: Path) -> str:
        if known := self._remembered(path, before := signature(path)):
            return str(known[1])
        settled = time.time_ns() - (before[2] if HAS_CHANGE_TIME else max(before[1:3])) > _SETTLED_NS
        digest = _hashed(path)
        if self._memory and settled and signature(path) == before:
            self._known[str(path)], self._changed = [before, digest, None], True
        return digest

    def remember(self, path: Path, digest: str | None = None, note: str | None = None) -> None:
        """For a file that hsim has just written or checked: its digest, and a note that lasts while it is unchanged."""
        entry = [signature(path), digest or self.of(path), note]
        if self._known.get(str(path)) != entry:
            self._known[str(path)], self._changed = entry, True

    def note_on(self, path: Path) -> str | None:
        with suppress(OSError):
            if known := self._remembered(path, signature(path)):
                return str(known[2]) if known[2] else None
        return None

    def of_if_there(self, path: Path) -> str | None:
        try:
            return self.of(path)
        except OSError:
            return None

    def save(self) -> None:
        """Only a saving of time, so a failure to write is none of the run's concern."""
        if self._memory and self._changed:
            known = {path: entry for path, entry in self._known.copy().items() if Path(path).exists()}
            with suppress(OSError):
                write_text(self._memory, json.dumps([digest_of([_ALGORITHM, known]), known]))
            self._changed = False
