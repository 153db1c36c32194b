"""Tidy tables, each set in a folder named for the digest of what it was made from.

A folder appears by one rename and never changes, so a kill or a second reader cannot spoil it.
"""

import errno
import json
import math
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.atomic import draft_beside, patiently
from hsim_pipeline.common.digests import FileDigests, digest_of, signature
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, Page
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__

_GROUP_ROWS = 16_384
_LARGE_BYTES = 1 << 18
_RECORD = "entry.json"
# Raise a reader's number when it gives another result for the same file. Other kinds are made again by each release.
READER_VERSIONS = {"auctions": 3, "day_ahead": 3, "settled": 1, "schedule": 3, "pnodes": 3, "members": 5}


@dataclass(frozen=True)
class Entry:
    folder: Path
    facts: dict[str, Any]

    def path(self, table: str) -> Path:
        return self.folder / f"{table}.parquet"

    def table(self, name: str, columns: list[str] | None = None, categories: list[str] | None = None) -> pd.DataFrame:
        """`categories` are columns of text with few values. A large table is quicker to read and use with them."""
        is_large = self.path(name).stat().st_size > _LARGE_BYTES  # else they, and threads, cost more than they save
        with pq.ParquetFile(
            self.path(name), read_dictionary=categories if is_large else None, pre_buffer=is_large
        ) as file:
            table: pd.DataFrame = file.read(columns, use_threads=is_large).to_pandas(use_threads=is_large)
        return table

    def rows(self, name: str, columns: list[str], first: int, count: int) -> pd.DataFrame:
        """Some rows of a table that was put `in_groups`, without reading the rest."""
        with pq.ParquetFile(self.path(name), pre_buffer=False) as file:
            groups = range(first // _GROUP_ROWS, -(-(first + count) // _GROUP_ROWS))
            table: pd.DataFrame = file.read_row_groups(groups, columns).slice(first % _GROUP_ROWS, count).to_pandas()
        return table

    def array(self, name: str, *, mapped: bool = False) -> Any:
        mode: Literal["r"] | None = "r" if mapped else None
        return np.load(self.folder / f"{name}.npy", mmap_mode=mode)

    def put_table(self, name: str, table: pd.DataFrame, *, in_groups: bool = False) -> None:
        columns = {str(name): pa.array(column.values, from_pandas=True) for name, column in table.items()}
        arrow = pa.table(columns, metadata={"hsim.format_version": str(FORMAT_VERSION)})
        texts = [column.name for column in arrow.schema if pa.types.is_large_string(column.type)]
        pq.write_table(
            arrow, self.path(name), _GROUP_ROWS if in_groups else None, use_dictionary=texts, write_statistics=False
        )

    def put_array(self, name: str, array: Any) -> None:
        np.save(self.folder / f"{name}.npy", array)


class TidyCache:
    def __init__(self, root: Path, digests: FileDigests) -> None:
        self._root, self._digests = root, digests
        self._used: set[Path] = set()
        self._aside: Path | None = None
        self._signatures: dict[str, list[int]] = {}  # of each file that was handed out

    def folder(self, kind: str, made_from: object) -> Path:
        return self._root / kind / digest_of([READER_VERSIONS.get(kind, [__version__, METHOD_VERSION]), made_from])

    def get(self, kind: str, made_from: object, build: Callable[[Entry, Findings], None], findings: Findings) -> Entry:
        """The entry for these inputs, built if it is missing or damaged. What was found in them joins `findings`.

        A refusal is kept like any other result, and raised again without another reading.
        """
        folder = self.folder(kind, made_from)
        self._used.add(folder)
        if (record := self._verified(folder)) is None:
            folder = self._writable(folder)
            record = self._verified(folder) or self._built(folder, build)
        if record["faults"]:
            raise BadInputError(*(Finding(**finding) for finding in record["faults"]))
        findings.warnings += [Finding(**finding) for finding in record["warnings"]]
        findings.notes += [Finding(**finding) for finding in record["notes"]]
        findings.pages += [Page(**page) for page in record["pages"]]
        self._signatures |= {str(folder / name): signature(folder / name) for name in record["files"]}
        return Entry(folder, record["facts"])

    def has_changed(self) -> bool:
        """Whether a file of an entry that was handed out has since been damaged or swept."""
        try:
            return any(signature(path) != then for path, then in self._signatures.items())
        except OSError:
            return True

    def _writable(self, folder: Path) -> Path:
        """Someone who may only read the data directory gets a temporary folder for what the cache lacks."""
        if self._aside is None:
            try:
                (trial := draft_beside(folder)).mkdir()
                trial.rmdir()
                return folder
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                    raise
            self._aside = Path(tempfile.mkdtemp(prefix="hsim-"))
            weakref.finalize(self, shutil.rmtree, self._aside, ignore_errors=True)
        return self._aside / folder.relative_to(self._root)

    def _verified(self, folder: Path) -> dict[str, Any] | None:
        with suppress(OSError, ValueError, TypeError):
            checksum, record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
            if checksum == digest_of(record) and all(
                self._digests.of(folder / name) == digest for name, digest in record["files"].items()
            ):
                return dict(record)
        return None

    def _built(self, folder: Path, build: Callable[[Entry, Findings], None]) -> dict[str, Any]:
        draft, findings = Entry(draft_beside(folder), {}), Findings()
        draft.folder.mkdir()
        try:
            with findings.gathering():
                build(draft, findings)
            if findings.faults:
                if any(fault.may_pass for fault in findings.faults):
                    findings.raise_faults()
                shutil.rmtree(draft.folder)
                draft.folder.mkdir()
            files = {path.name: self._digests.of(path) for path in draft.folder.iterdir()}
            record = {
                "format_version": FORMAT_VERSION,
                "facts": draft.facts,
                "faults": [asdict(finding) for finding in findings.sorted_faults()],
                "pages": [asdict(page) for page in findings.pages],
                "warnings": [asdict(finding) for finding in findings.warnings],
                "notes": [asdict(finding) for finding in findings.notes],
                "files": files,
            }
            (draft.folder / _RECORD).write_text(json.dumps([digest_of(record), record]), encoding="utf-8")
            if not self._verified(folder):  # another process may have made it meanwhile
                shutil.rmtree(folder, ignore_errors=True)
                try:
                    patiently(lambda: draft.folder.rename(folder))
                except OSError:
                    if not self._verified(folder):
                        raise
                else:
                    for name, digest in files.items():
                        self._digests.remember(folder / name, digest)
            return record
        finally:
            shutil.rmtree(draft.folder, ignore_errors=True)

    def sweep(self) -> None:
        """Remove what the present raw files no longer need. Call it only after all of them were read.

        What is worked out is asked for only when a margin is, so a run that asked for none of a kind leaves it.
        """
        asked = {folder.parent for folder in self._used}
        for folder in self._root.glob("*/*"):
            if folder.parent.name.startswith(("moves", "tests")) and folder.parent not in asked:
                continue
            with suppress(OSError):
                if folder not in self._used and time.time() - folder.stat().st_mtime >= _grace_seconds(folder):
                    shutil.rmtree(folder)


def _grace_seconds(folder: Path) -> float:
    if folder.name.startswith("."):
        return 3600  # a notebook may be filling a draft without the run's lock
    if folder.parent.name == "tests-opening":
        return 120 * 86_400  # a margin is kept at once, and asked for only when its back-test ends
    return -math.inf
