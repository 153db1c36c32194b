"""Publishes report files. What was published is copied to archive/ before it is replaced or withdrawn."""

import filecmp
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa

from hsim_pipeline.common.atomic import patiently, replacing
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import FileDigests, signature
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports.files import Report, Stamp, read_columns, read_report_file, write_report

_NAME = re.compile(r"(\d+)-(\d{8}T\d{6}Z)-(restated|withdrawn|damaged)\.parquet")


@dataclass(frozen=True)
class Kept:
    """A file that was once the published one."""

    path: Path
    number: int
    ended_at: datetime
    fate: str


def kept_files(data: DataDir, name: str, key: str) -> list[Kept]:
    matches = [(path, _NAME.fullmatch(path.name)) for path in (data.archive / name / key).glob("*.parquet")]
    kept = [Kept(path, int(match[1]), datetime.fromisoformat(match[2]), match[3]) for path, match in matches if match]
    return sorted(kept, key=lambda one: one.number)


def auctions_in(folder: Path) -> list[Auction]:
    """The auctions that have a file or a folder here. Anything else that a user left is not ours to touch."""
    found = []
    for path in folder.glob("*"):
        try:
            found.append(Auction.from_key(path.name.removesuffix(".parquet")))
        except ValueError:
            continue
    return found


class Publisher:
    def __init__(self, data: DataDir, digests: FileDigests) -> None:
        self._data, self._digests = data, digests
        self._written: dict[Path, tuple[list[int], Report]] = {}  # by this run, with each file's signature

    def read(self, schema: Schema, key: str) -> Report | None:
        path = self._data.report(schema.name, key)
        with suppress(KeyError, OSError):
            if self._written[path][0] == signature(path):
                return self._written[path][1]
        return read_report_file(path, schema)

    def current(self, schema: Schema, key: str, stamp: Stamp) -> Report | None:
        """The published file, if it was made from these inputs and has every figure."""
        report = self.read(schema, key)
        return report if report and report.stamp.digest == stamp.digest and not report.lacking else None

    def is_current(self, schema: Schema, key: str, stamp: Stamp) -> bool:
        """Without opening a file that is as it was when it was last found to be current."""
        path = self._data.report(schema.name, key)
        if self._digests.note_on(path) != stamp.note:
            if not self.current(schema, key, stamp):
                return False
            self._digests.remember(path, note=stamp.note)
        return True

    def current_columns(self, schema: Schema, key: str, stamp: Stamp, names: list[str]) -> pa.Table | None:
        """As `current`, and quicker where the file is as it was when it was last found to be so."""
        path = self._data.report(schema.name, key)
        if path not in self._written and self._digests.note_on(path) == stamp.note:
            with suppress(OSError, pa.ArrowException):
                rows = read_columns(path, names)
                if self._digests.note_on(path) == stamp.note:  # a run may have replaced the file meanwhile
                    return rows
        return report.rows.select(names) if (report := self.current(schema, key, stamp)) else None

    def publish(self, schema: Schema, key: str, rows: pd.DataFrame, stamp: Stamp) -> None:
        path, table = self._data.report(schema.name, key), schema.to_arrow(rows)
        if path.exists():
            earlier = self.read(schema, key)
            if earlier is None or not earlier.has_the_figures_of(table):
                self._keep(schema, key, "restated" if earlier else "damaged")
        write_report(path, table, stamp)
        self._written[path] = signature(path), Report(table, stamp)
        self._digests.remember(path, note=stamp.note)

    def withdraw(self, schema: Schema, key: str) -> bool:
        path = self._data.report(schema.name, key)
        if not path.exists():
            return False
        self._keep(schema, key, "withdrawn" if self.read(schema, key) else "damaged")
        patiently(path.unlink)
        return True

    def _keep(self, schema: Schema, key: str, fate: str) -> None:
        path, kept = self._data.report(schema.name, key), kept_files(self._data, schema.name, key)
        # A run that was killed just after making this copy has left it.
        if kept and kept[-1].fate == fate == "restated" and filecmp.cmp(kept[-1].path, path, shallow=False):
            return
        name = f"{kept[-1].number + 1 if kept else 1:04}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{fate}.parquet"
        with replacing(self._data.archive / schema.name / key / name) as draft:
            shutil.copyfile(path, draft)
