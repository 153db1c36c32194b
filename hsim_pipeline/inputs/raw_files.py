"""The files in raw/ by what they are for, with their digests. They are listed once, so a run sees one state of them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from hsim_pipeline.common.atomic import patiently
from hsim_pipeline.common.data_dir import MADE_UP_MARKER, DataDir
from hsim_pipeline.common.digests import FileDigests, signature
from hsim_pipeline.common.faults import Finding, Findings
from hsim_pipeline.ingest.auction_names import NAMING, auction_of_file
from hsim_pipeline.ingest.holdings import is_holdings
from hsim_pipeline.ingest.settings_file import factor_tables
from hsim_pipeline.ingest.source import UNRECOGNISED, Source
from hsim_pipeline.ingest.tables.file_names import is_named_like_data
from hsim_pipeline.inputs.listing import Listing
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.settings import Settings

FOLDERS = ("auctions", "day_ahead", "schedule", "pnodes", "members")
FETCHED = "fetched"  # the subfolder of each that `hsim fetch` writes in
NO_INPUT = f"has no input. Put PJM's files in its folders ({', '.join(FOLDERS)}), run `hsim fetch`, or try `hsim demo`"


def _folder_of(name: str) -> str:
    return name.split("/")[1].lower()


def _is_table(name: str) -> bool:
    return is_named_like_data(name) or bool(re.search(r"(prices|awards|results)[^/]*\.txt$", name.lower()))


def _auction_of(name: str) -> Auction | None:
    return auction_of_file(name) if _is_table(name) else None


def auctions_named(listing: Listing) -> set[Auction]:
    """By the files' names alone."""
    auctions = set()
    for name in listing.paths:
        with suppress(ValueError):
            if _folder_of(name) == "auctions" and (auction := _auction_of(name)):
                auctions.add(auction)
    return auctions


@dataclass
class RawFiles:
    listing: Listing
    by_folder: dict[str, list[Source]] = field(default_factory=lambda: {folder: [] for folder in FOLDERS})
    by_auction: dict[Auction, list[Source]] = field(default_factory=dict)
    holdings: list[Source] = field(default_factory=list)  # in members/, and not among its other files
    digests: dict[str, str] = field(default_factory=dict)  # by name, for every file

    @classmethod
    def of(
        cls, data: DataDir, listing: Listing, digests: FileDigests, settings: Settings, findings: Findings
    ) -> "RawFiles":
        raw, has_waited = cls(listing), False
        findings.faults += listing.faults
        not_input = {data.raw / MADE_UP_MARKER, *(data.root / name for name in factor_tables(data))}
        for name, path in listing.paths.items():
            source = Source(Path(path), name, settings.columns, settings.sheets, settings.time_zone)
            digest = partial(digests.of, source.path)
            try:
                raw.digests[name] = digest() if has_waited else patiently(digest)
            except OSError as error:
                findings.faults.append(Finding(name, f"cannot be opened: {error.strerror}", may_pass=True))
                has_waited = True  # a whole folder may be forbidden
                continue
            if source.path in not_input:
                continue
            if _folder_of(name) == "auctions":
                raw._place_auction_file(source, findings)
            elif _folder_of(name) == "members" and is_holdings(name):
                raw.holdings.append(source)
            elif _folder_of(name) in FOLDERS:
                raw.by_folder[_folder_of(name)].append(source)
            else:
                findings.warnings.append(Finding(name, f"{UNRECOGNISED}; raw/ is read in {', '.join(FOLDERS)}"))
        return raw

    def _place_auction_file(self, source: Source, findings: Findings) -> None:
        try:
            auction = _auction_of(source.name)
        except ValueError as error:
            findings.faults.append(Finding(source.name, str(error)))
            return
        if auction:
            self.by_auction.setdefault(auction, []).append(source)
        elif _is_table(source.name):  # or the run would go on with the last auction's figures
            message = f"its name does not say which auction it is; {NAMING}, or move it out of raw/auctions"
            findings.faults.append(Finding(source.name, message))
        else:
            findings.warnings.append(Finding(source.name, f"{UNRECOGNISED}; if it is an auction's, {NAMING}"))

    @property
    def is_empty(self) -> bool:
        return not (self.by_auction or self.holdings or any(self.by_folder.values()))

    def has_changed(self, source: Source) -> bool:
        try:
            return signature(source.path) != self.listing.signatures[source.name]
        except OSError:
            return True


def is_fetched(name: str) -> bool:
    return name.split("/")[2] == FETCHED
