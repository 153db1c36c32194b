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

from hsim_pipeline.atomic import write_text
from hsim_pipeline.version import __version__

_LENGTH = 24
_BETWEEN = pa.scalar("\x1f", pa.large_string())
# A file changed within one tick of its clock can change again unseen. Some file systems tick every two seconds.
_SETTLED_NS = 2_500_000_000


def digest_of(value: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:_LENGTH]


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


def signature(path: Path) -> list[int]:
    """Changes whenever the file does. The change time, unlike the modification time, cannot be set back."""
    stat = path.stat()
    return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]


class FileDigests:
    """Digests files, and remembers them by signature so that years of prices are not reread on every run."""

    def __init__(self, memory: Path | None = None) -> None:
        # On Windows the change time is the creation time, so nothing can be remembered there.
        self._memory = memory if os.name == "posix" else None
        self._known: dict[str, Any] = {}
        self._changed = False
        if self._memory:
            with suppress(OSError, ValueError):
                saved = json.loads(self._memory.read_text(encoding="utf-8"))
                if isinstance(saved, list) and len(saved) == 2 and saved[0] == digest_of([__version__, saved[1]]):
                    self._known = saved[1]

    def of(self, path: Path) -> str:
        before, known = signature(path), self._known.get(str(path))
        if self._memory and known and known[0] == before:
            return str(known[1])
        settled = time.time_ns() - before[2] > _SETTLED_NS
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, xxhash.xxh3_128).hexdigest()[:_LENGTH]
        if self._memory and settled and signature(path) == before:
            self._known[str(path)], self._changed = [before, digest, None], True
        return digest

    def vouch(self, path: Path, digest: str | None = None, note: str | None = None) -> None:
        """For a file that hsim has just written or checked: its digest, and a note that lasts while it is unchanged."""
        entry = [signature(path), digest or self.of(path), note]
        if self._known.get(str(path)) != entry:
            self._known[str(path)], self._changed = entry, True

    def note_on(self, path: Path) -> str | None:
        known = self._known.get(str(path))
        with suppress(OSError):
            if self._memory and known and known[0] == signature(path):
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
            known = {path: entry for path, entry in self._known.items() if Path(path).exists()}
            with suppress(OSError):
                write_text(self._memory, json.dumps([digest_of([__version__, known]), known]))
            self._changed = False
