"""Reads the files of raw/ through the tidy cache, so that each is parsed once."""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.digests import digest_of, digest_of_tables
from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.common.progress import Progress
from hsim_pipeline.ingest import day_ahead
from hsim_pipeline.ingest.holdings import read_holdings
from hsim_pipeline.ingest.members import read_member_file
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.pnodes import read_pnode_file
from hsim_pipeline.ingest.schedule import read_schedule
from hsim_pipeline.ingest.settlement import updates_in
from hsim_pipeline.ingest.source import Source, Tables, renames_among
from hsim_pipeline.inputs import entries
from hsim_pipeline.inputs.raw_files import RawFiles
from hsim_pipeline.inputs.tidy import Entry, TidyCache
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import Month
from hsim_pipeline.market.nodes import ModelUpdates

_READERS: dict[str, Callable[[Source, Findings], Tables]] = {
    "schedule": read_schedule,
    "pnodes": read_pnode_file,
    "members": read_member_file,
}


def _months_of(files: entries.DayAheadFiles) -> list[Month]:
    return sorted({piece["month"] for _, file in files for piece in file.facts["pieces"]})


def _month_made_from(month: Month, files: entries.DayAheadFiles, updates: ModelUpdates) -> object:
    contents = [(name, p["content"]) for name, file in files for p in file.facts["pieces"] if p["month"] == month]
    return [month, sorted(contents), sorted(updates_in(month, updates).items())]


class RawReader:
    """What it finds in a file joins `findings`. So do the faults of all but an auction's files."""

    def __init__(self, raw: RawFiles, cache: TidyCache, findings: Findings, progress: Progress) -> None:
        self._raw, self._cache, self._findings, self._progress = raw, cache, findings, progress
        self._folders: dict[str, list[Entry]] = {}
        self._without_data: set[str] = set()

    def _made_from(self, kind: str, sources: Sequence[Source], names_digest: str = "") -> object:
        files, first = [(source.name, self._raw.digests[source.name]) for source in sources], sources[0]
        # A header that is mapped for the workbooks must not make years of hourly prices be read again.
        if kind == "day_ahead":
            return files, renames_among(first.columns, day_ahead.LAYOUTS), first.time_zone, names_digest
        return files, first.columns, first.sheets, *filter(None, [names_digest])

    def _entry(
        self, kind: str, sources: Sequence[Source], fill: Callable[[Entry, Findings], None], names_digest: str = ""
    ) -> Entry:
        def fill_from_steady_files(entry: Entry, findings: Findings) -> None:
            try:
                fill(entry, findings)
            finally:
                # What was read must be what was digested, or the cache would keep it under the wrong name.
                if changed := [source for source in sources if self._raw.has_changed(source)]:
                    findings.faults.clear()
                    message = "changed while it was being read; run again"
                    raise BadInputError(Finding(changed[0].name, message, may_pass=True))

        made_from = self._made_from(kind, sources, names_digest)
        entry = self._cache.get(kind, made_from, fill_from_steady_files, self._findings)
        if not (entry.facts.get("has_data", True) or entry.facts.get("needs_node_names")):
            self._without_data.add(sources[0].name)
        return entry

    def used_files(self) -> set[str]:
        """Once all are read: the names of those that gave data or a fault."""
        groups = (*self._raw.by_folder.values(), *self._raw.by_auction.values(), self._raw.holdings)
        return {source.name for sources in groups for source in sources} - self._without_data

    def has_read(self, auction: Auction) -> bool:
        """Whether the cache has the auction's present files, from this run or an earlier one."""
        return self._cache.folder("auctions", self._made_from("auctions", self._raw.by_auction[auction])).exists()

    def unread_day_ahead(self) -> list[Source]:
        sources = self._raw.by_folder["day_ahead"]
        return [s for s in sources if not self._cache.folder("day_ahead", self._made_from("day_ahead", [s])).exists()]

    def read_ahead(self, name: str) -> None:
        """Puts a day-ahead file in the cache. What was found in it stays there, until it is asked for."""
        source = next(source for source in self._raw.by_folder["day_ahead"] if source.name == name)
        with (quiet := Findings()).gathering():
            fill = partial(entries.fill_day_ahead, source, None)
            RawReader(self._raw, self._cache, quiet, self._progress)._entry("day_ahead", [source], fill)

    def auction(self, auction: Auction) -> Entry:
        sources = self._raw.by_auction[auction]
        return self._entry("auctions", sources, partial(entries.fill_auction, auction, sources))

    def tables(self, folder: str, name: str) -> list[pd.DataFrame]:
        """One from each sound file of a folder."""
        if folder not in self._folders:
            self._folders[folder] = []
            for source in self._raw.by_folder[folder]:
                with self._findings.gathering():
                    fill = partial(entries.fill_tables, _READERS[folder], source)
                    self._folders[folder].append(self._entry(folder, [source], fill))
        return [entry.table(name) for entry in self._folders[folder] if name in entry.facts["tables"]]

    def holdings(self, calendar: Calendar, names: NodeNames, pnode_ids: Ints) -> list[pd.DataFrame]:
        """One table from each sound holdings file, whose periods and names mean what these say."""
        read = partial(read_holdings, calendar, partial(names.find, known_ids=set(pnode_ids.tolist())))
        meanings, tables = digest_of([calendar.recorded, names.digest, digest_of_tables(pnode_ids)]), []
        for source in self._raw.holdings:
            with self._findings.gathering():
                entry = self._entry("holdings", [source], partial(entries.fill_tables, read, source), meanings)
                tables.append(entry.table("holdings"))
        return tables

    def day_ahead(self, names: NodeNames) -> entries.DayAheadFiles:
        files = []
        for source in self._progress(self._raw.by_folder["day_ahead"], "Reading day-ahead prices"):
            with self._findings.gathering():
                entry = self._entry("day_ahead", [source], partial(entries.fill_day_ahead, source, None))
                if entry.facts.get("needs_node_names"):
                    fill = partial(entries.fill_day_ahead, source, names)
                    entry = self._entry("day_ahead", [source], fill, names.digest)
                files.append((source.name, entry))
        return files

    def _month(self, month: Month, files: entries.DayAheadFiles, updates: ModelUpdates, findings: Findings) -> Entry:
        fill = partial(entries.fill_month, month, files, updates_in(month, updates))
        return self._cache.get("settled", _month_made_from(month, files, updates), fill, findings)

    def unsettled(self, files: entries.DayAheadFiles, updates: ModelUpdates) -> list[Month]:
        """The months that these files touch, and the cache lacks."""
        folders = {m: self._cache.folder("settled", _month_made_from(m, files, updates)) for m in _months_of(files)}
        return [month for month, folder in folders.items() if not folder.exists()]

    def settle_ahead(self, month: Month, files: entries.DayAheadFiles, updates: ModelUpdates) -> None:
        """As `read_ahead`, for a month."""
        with (quiet := Findings()).gathering():
            self._month(month, files, updates, quiet)

    def months(self, files: entries.DayAheadFiles, updates: ModelUpdates) -> dict[Month, Entry]:
        """Every month that a day-ahead file touches, settled or not."""
        months = {}
        for month in self._progress(_months_of(files), "Settling months"):
            with self._findings.gathering():
                months[month] = self._month(month, files, updates, self._findings)
        return months
