"""What lies in raw/, listed once so that a run sees one state of it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hsim_pipeline.data_dir import MADE_UP_MARKER, DataDir
from hsim_pipeline.faults import Finding, Findings
from hsim_pipeline.ingest.auction_names import NAMING, auction_of_file
from hsim_pipeline.ingest.source import UNRECOGNISED, Source
from hsim_pipeline.ingest.tables.containers import is_named_like_data, is_passed_over
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.store.digests import FileDigests, signature

FOLDERS = ("auctions", "day_ahead", "schedule", "pnodes", "members")


def walk(data: DataDir, findings: Findings) -> Iterator[Source]:
    def name_of(path: str | Path) -> str:
        # A name in another encoding must still be printable.
        return os.fsencode(Path(path).relative_to(data.root).as_posix()).decode("utf-8", "backslashreplace")

    def refuse(error: OSError) -> None:
        findings.faults.append(Finding(name_of(error.filename), f"cannot be listed: {error.strerror}"))

    visited = set()
    for folder, folders, files in os.walk(data.raw, onerror=refuse, followlinks=True) if data.raw.is_dir() else ():
        visited.add(Path(folder).resolve())
        folders[:] = sorted(f for f in folders if not is_passed_over(f) and Path(folder, f).resolve() not in visited)
        for file in sorted(files):
            if not is_passed_over(file):
                yield Source(Path(folder, file), name_of(Path(folder, file)))


@dataclass
class RawFiles:
    by_folder: dict[str, list[Source]] = field(default_factory=lambda: {folder: [] for folder in FOLDERS})
    by_auction: dict[Auction, list[Source]] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)  # by name, for every file
    signatures: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def scan(cls, data: DataDir, digests: FileDigests, findings: Findings, factor_table: str | None) -> "RawFiles":
        raw = cls()
        not_input = {data.raw / MADE_UP_MARKER, data.root / (factor_table or "")}
        for source in walk(data, findings):
            try:
                if source.path.exists() and not source.path.is_file():
                    raise OSError(0, "it is not an ordinary file")
                raw.signatures[source.name] = signature(source.path)
                raw.digests[source.name] = digests.of(source.path)
            except OSError as error:
                findings.faults.append(Finding(source.name, f"cannot be opened: {error.strerror}"))
                continue
            folder = source.name.split("/")[1].lower()
            if source.path in not_input:
                continue
            if folder == "auctions":
                raw._place_auction_file(source, findings)
            elif folder in FOLDERS:
                raw.by_folder[folder].append(source)
            else:
                findings.warnings.append(Finding(source.name, f"{UNRECOGNISED}; raw/ is read in {', '.join(FOLDERS)}"))
        return raw

    def _place_auction_file(self, source: Source, findings: Findings) -> None:
        name = source.name.lower()
        try:
            is_data = is_named_like_data(name) or re.search(r"(prices|awards)[^/]*\.txt$", name)
            auction = auction_of_file(source.name) if is_data else None
        except ValueError as error:
            findings.faults.append(Finding(source.name, str(error)))
            return
        if auction:
            self.by_auction.setdefault(auction, []).append(source)
        else:
            findings.warnings.append(Finding(source.name, f"{UNRECOGNISED}; if it is an auction's, {NAMING}"))

    def has_changed(self, source: Source) -> bool:
        try:
            return signature(source.path) != self.signatures[source.name]
        except OSError:
            return True
