"""The raw files of one run, read on demand through the tidy cache, with every fault gathered."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Ints
from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError, Finding, Findings, counted, listed
from hsim_pipeline.ingest import day_ahead
from hsim_pipeline.ingest.members import collateral_of, credits_of, read_member_file, sectors_of
from hsim_pipeline.ingest.model_updates import updates_of
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.pnodes import named_node, pnodes_of, read_pnode_file
from hsim_pipeline.ingest.schedule import calendar_of, read_schedule
from hsim_pipeline.ingest.settings_file import read_settings
from hsim_pipeline.ingest.settlement import updates_in
from hsim_pipeline.ingest.source import Source, Tables, renames_among
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.ingest.tables.sheet import as_name
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import Month, first_day, month_of
from hsim_pipeline.progress import Progress, silent
from hsim_pipeline.settings import Settings
from hsim_pipeline.store import entries
from hsim_pipeline.store.digests import FileDigests, digest_of_tables
from hsim_pipeline.store.listing import list_input
from hsim_pipeline.store.raw_files import NO_INPUT, RawFiles
from hsim_pipeline.store.removals import published_input, record_published_input, removals
from hsim_pipeline.store.tidy import Entry, TidyCache

_READERS: dict[str, Callable[[Source, Findings], Tables]] = {
    "schedule": read_schedule,
    "pnodes": read_pnode_file,
    "members": read_member_file,
}


class Inputs:
    """A fault in an auction's file spoils that auction and all later ones. Any other fault spoils everything."""

    def __init__(
        self, data: DataDir, progress: Progress = silent, scratch: Path | None = None, *, accept_removals: bool = False
    ) -> None:
        """With `scratch`, every file is read afresh and nothing is written to the data directory."""
        self.data, self.progress = data, progress
        self.findings = Findings()
        self.auction_faults: dict[Auction, list[Finding]] = {}
        self.digests = FileDigests(None if scratch else data.store / "digests.json")
        self.cache = TidyCache(scratch or data.store / "tidy", self.digests)
        self.settings, listing = Settings.model_validate({}), list_input(data)
        with self.findings.gathering():
            self.settings = read_settings(data)
        self.raw = RawFiles.of(data, listing, self.digests, self.settings, self.findings)
        self._accept_removals = accept_removals
        self._unused: set[str] = set()  # files that were read, and gave no data
        self.scan_faults = tuple(self.findings.faults)  # known before any file is parsed
        self._auctions: dict[Auction, Entry] = {}
        self._folders: dict[str, list[Entry]] = {}

    def _made_from(self, kind: str, sources: Sequence[Source]) -> object:
        columns, files = self.settings.columns, [(source.name, self.raw.digests[source.name]) for source in sources]
        # A header that is mapped for the workbooks must not make years of hourly prices be read again.
        return files, renames_among(columns, day_ahead.LAYOUTS) if kind == "day_ahead" else (
            columns,
            self.settings.sheets,
        )

    def has_read(self, auction: Auction) -> bool:
        """Whether the cache has the auction's present files, from this run or an earlier one."""
        return self.cache.folder("auctions", self._made_from("auctions", self.raw.by_auction[auction])).exists()

    def _entry(
        self, kind: str, sources: Sequence[Source], fill: Callable[[Entry, Findings], None], also_from: str = ""
    ) -> Entry:
        def fill_from_steady_files(entry: Entry, findings: Findings) -> None:
            try:
                fill(entry, findings)
            finally:
                # What was read must be what was digested, or the cache would keep it under the wrong name.
                if changed := [source for source in sources if self.raw.has_changed(source)]:
                    findings.faults.clear()
                    raise BadInputError(
                        Finding(changed[0].name, "changed while it was being read; run again", may_pass=True)
                    )

        made_from = self._made_from(kind, sources)
        entry = self.cache.get(
            kind, [made_from, also_from] if also_from else made_from, fill_from_steady_files, self.findings
        )
        if not (entry.facts.get("has_data", True) or entry.facts.get("needs_node_names")):
            self._unused.add(sources[0].name)
        return entry

    def _tables(self, folder: str, name: str) -> list[pd.DataFrame]:
        if folder not in self._folders:
            self._folders[folder] = []
            for source in self.raw.by_folder[folder]:
                with self.findings.gathering():
                    fill = partial(entries.fill_tables, _READERS[folder], source)
                    self._folders[folder].append(self._entry(folder, [source], fill))
        return [entry.table(name) for entry in self._folders[folder] if name in entry.facts["tables"]]

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_of(self._tables("schedule", "schedule"), self.findings)

    @cached_property
    def pnodes(self) -> pd.DataFrame:
        return pnodes_of(self._tables("pnodes", "pnodes"), self.findings)

    @property
    def pnode_lists(self) -> list[Source]:
        """The files of raw/pnodes that are not only model updates."""
        names = {name for table in self._tables("pnodes", "pnodes") for name in table["file"].unique()}
        return [
            source for source in self.raw.by_folder["pnodes"] if any(name.startswith(source.name) for name in names)
        ]

    @cached_property
    def zones(self) -> pd.DataFrame:
        """One row per node that has a zone."""
        return self.pnodes[self.pnodes["zone"] != ""][["pnode_id", "zone"]].drop_duplicates()

    @cached_property
    def _listed_names(self) -> dict[int, str]:
        return dict(zip(self.pnodes["pnode_id"].tolist(), self.pnodes["pnode_name"].tolist(), strict=True))

    @cached_property
    def node_names(self) -> NodeNames:
        return NodeNames(self.pnodes)

    def node_name(self, pnode_id: int) -> str:
        return self._listed_names.get(pnode_id) or str(pnode_id)

    def named_nodes(self, pnode_ids: Iterable[int]) -> list[str]:
        """For a message. A retired node is not in the pnode list, and goes by the latest auction that names it."""
        names = {int(pnode_id): self._listed_names.get(int(pnode_id)) for pnode_id in pnode_ids}
        if not all(names.values()):
            names = {pnode_id: name or self._auctions_names.get(pnode_id) for pnode_id, name in names.items()}
        return [named_node(pnode_id, name) for pnode_id, name in names.items()]

    @cached_property
    def _auctions_names(self) -> dict[int, str]:
        entries = [entry for auction in self.on_hand if (entry := self.auction(auction))]
        names: dict[int, str] = {}
        for entry in {entry.facts["node_set"]: entry for entry in entries}.values():
            table = entry.table("node_names")
            names.update(zip(table["pnode_id"].tolist(), table["pnode_name"].tolist(), strict=True))
        return names

    @cached_property
    def model_updates(self) -> dict[date, dict[int, int]]:
        return updates_of(self._tables("pnodes", "model_updates"), self.findings)

    @cached_property
    def sectors(self) -> pd.DataFrame:
        return sectors_of(self._tables("members", "members"), self.findings)

    @cached_property
    def arr_credits(self) -> pd.DataFrame:
        return credits_of(self._tables("members", "arr_credits"), self.findings)

    @cached_property
    def collateral(self) -> pd.DataFrame:
        return collateral_of(self._tables("members", "collateral"), self.findings)

    @cached_property
    def day_ahead(self) -> list[tuple[str, Entry]]:
        files = []
        for source in self.progress(self.raw.by_folder["day_ahead"], "Reading day-ahead prices"):
            with self.findings.gathering():
                entry = self._entry("day_ahead", [source], partial(entries.fill_day_ahead, source, None))
                if entry.facts.get("needs_node_names"):
                    fill = partial(entries.fill_day_ahead, source, self.node_names)
                    entry = self._entry("day_ahead", [source], fill, self._names_digest)
                files.append((source.name, entry))
        return files

    @cached_property
    def _names_digest(self) -> str:
        return digest_of_tables(self.pnodes[["pnode_id", "pnode_name"]])

    @cached_property
    def months(self) -> dict[Month, Entry]:
        """Every month that a day-ahead file touches, settled or not."""
        contents: dict[Month, list[tuple[str, str]]] = {}
        for name, file in self.day_ahead:
            for piece in file.facts["pieces"]:
                contents.setdefault(piece["month"], []).append((name, piece["content"]))
        months = {}
        for month in self.progress(sorted(contents), "Settling months"):
            updates = updates_in(month, self.model_updates)
            made_from = [month, sorted(contents[month]), sorted(updates.items())]
            with self.findings.gathering():
                fill = partial(entries.fill_month, month, self.day_ahead, updates)
                months[month] = self.cache.get("settled", made_from, fill, self.findings)
        return months

    @cached_property
    def settled(self) -> dict[Month, Entry]:
        return {month: entry for month, entry in self.months.items() if entry.facts["nodes"]}

    @cached_property
    def on_hand(self) -> list[Auction]:
        """The auctions that have a file, sound or not, in order."""
        return self.calendar.in_order(self.raw.by_auction)

    def auction(self, auction: Auction) -> Entry | None:
        """None if its files are faulty."""
        if auction not in self._auctions and auction not in self.auction_faults:
            sources = self.raw.by_auction[auction]
            try:
                self._auctions[auction] = self._entry(
                    "auctions", sources, partial(entries.fill_auction, auction, sources)
                )
            except BadInputError as error:
                self.auction_faults[auction] = list(error.faults)
        return self._auctions.get(auction)

    @cached_property
    def sound(self) -> dict[Auction, Entry]:
        """Reads everything. The auctions before the first faulty one, in order; none if another file is faulty."""
        unread = [a for a in self.on_hand if a not in self._auctions and a not in self.auction_faults]
        for auction in self.progress(unread, "Reading auctions"):
            self.auction(auction)
        _ = self.pnodes, self.sectors, self.arr_credits, self.collateral, self.model_updates, self.months
        self.findings.faults += missing_pages(self.findings.pages)
        if not self._accept_removals:
            self.findings.faults += removals(self._published_input, self.raw.digests, self._used_files())
        return {auction: self._auctions[auction] for auction in self.on_hand if not self._is_spoilt(auction)}

    def _used_files(self) -> set[str]:
        groups = (*self.raw.by_folder.values(), *self.raw.by_auction.values())
        return {source.name for sources in groups for source in sources} - self._unused

    @cached_property
    def _published_input(self) -> dict[str, str]:
        return published_input(self.data, digest_of_tables(self.zones.head(0)))

    def record_as_published(self) -> None:
        """Call it before anything is published from these files. From then on, their loss is a fault."""
        refused = {source.name for auction in self.spoilt for source in self.raw.by_auction[auction]}
        names = self._used_files() - (refused - self._published_input.keys())
        files = {name: self.raw.digests[name] for name in sorted(names)}
        if not self.findings.faults and files != self._published_input:
            record_published_input(self.data, files)
            self._published_input = files

    @cached_property
    def lacking_nodes(self) -> dict[Month, Ints]:
        """For each settled month, the nodes that its auctions price and its day-ahead data does not have at all."""
        priced: dict[Month, dict[str, Entry]] = {month: {} for month in self.settled}
        for auction, entry in self.sound.items():
            periods = auction.periods
            for period, digest in entry.facts["priced"].items():
                for month in priced.keys() & periods[period]:
                    priced[month][digest] = entry
        holders = {digest: entry for sets in priced.values() for digest, entry in sets.items()}
        loaded = {digest: entry.array(f"priced.{digest}") for digest, entry in holders.items()}
        lacking = {}
        for month, sets in priced.items():
            # PJM's auctions go on pricing some nodes that have left the grid.
            retired = [old for day, olds in self.model_updates.items() if day <= first_day(month) for old in olds]
            known = np.concatenate([self.settled[month].array(name) for name in ("pnode_ids", "partial_ids")])
            ids = np.concatenate([known[:0], *(loaded[digest] for digest in sets)])
            if len(absent := np.setdiff1d(ids[~np.isin(ids, known)], np.array(retired, np.int64))):
                lacking[month] = absent
        return lacking

    @cached_property
    def members(self) -> list[str]:
        return sorted({member for entry in self.sound.values() for member in entry.facts["members"]})

    def member_named(self, name: str) -> str:
        """As the awards spell it, or else as members/ does."""
        traders, name = {folded(member) for member in self.members}, as_name(name)
        others = {*self.sectors["member"], *self.arr_credits["member"], *self.collateral["member"]}
        names = [*self.members, *sorted(other for other in others if folded(other) not in traders)]
        alike = [member for member in names if folded(member) == folded(name)]
        if name in alike or len(alike) == 1:
            return name if name in alike else alike[0]
        by_folded = {folded(member): member for member in names}
        close = alike or [by_folded[match] for match in difflib.get_close_matches(folded(name), by_folded, 3)]
        raise BadInputError(
            Finding(name, "is no member on hand" + (f"; the nearest names are {listed(close)}" if close else ""))
        )

    def latest_readable(self, auctions: Sequence[Auction]) -> Auction | None:
        return next((auction for auction in reversed(self.calendar.in_order(auctions)) if self.auction(auction)), None)

    def previous(self, auction: Auction) -> Auction | None:
        at = self.on_hand.index(auction)
        return self.on_hand[at - 1] if at else None

    def _is_spoilt(self, auction: Auction) -> bool:
        moment = self.calendar.moment
        return bool(self.findings.faults) or any(moment(faulty) <= moment(auction) for faulty in self.auction_faults)

    def is_spoilt(self, auction: Auction) -> bool:
        """Whether a fault stops the reports as of this auction, which need not be on hand."""
        _ = self.sound
        return self._is_spoilt(auction)

    @cached_property
    def spoilt(self) -> list[Auction]:
        return [auction for auction in self.on_hand if auction not in self.sound]

    @property
    def faults(self) -> list[Finding]:
        _ = self.sound
        of_auctions = [fault for auction in self.on_hand for fault in self.auction_faults.get(auction, ())]
        return list(dict.fromkeys(self.findings.faults + of_auctions))

    def raise_faults(self) -> None:
        if self.faults:
            raise BadInputError(*self.faults)

    def gaps_through(self, as_of: Auction) -> list[str]:
        """Remarks on the auctions and the nodes' settled prices that are not on hand, up to an auction."""
        missing = [auction for auction in self.calendar.spanning([self.on_hand[0], as_of]) if auction not in self.sound]
        remarks = []
        if missing:
            remarks.append(f"auctions missing from raw/, whose awards and scenarios are left out: {listed(missing)}")
        ended = month_of(self.calendar.posted_on(as_of))
        if lacking := [ids for month, ids in self.lacking_nodes.items() if month < ended]:
            nodes = listed(self.named_nodes(np.unique(np.concatenate(lacking))))
            remarks.append(
                f"the day-ahead prices of {counted(len(lacking), 'month')} lack nodes that auctions price: {nodes}"
            )
        return remarks

    def resolve_sound(self, key: str | None) -> Auction:
        """As `resolve`, but an auction that a fault spoils is refused."""
        auction = self.resolve(key)
        if self.is_spoilt(auction):
            self.raise_faults()
        return auction

    def resolve(self, key: str | None) -> Auction:
        """The auction on hand that a user's key names; without a key, the latest."""
        try:
            auction = Auction.from_key(key) if key else next(reversed(self.on_hand), None)
        except ValueError as error:
            raise BadInputError(Finding(str(key), str(error))) from None
        if auction is None or auction not in self.raw.by_auction:
            latest = f"the latest on hand is {self.on_hand[-1]}" if self.on_hand else "none is on hand"
            if self.raw.is_empty:
                raise BadInputError(*self.faults or [Finding(str(self.data.raw), NO_INPUT)])
            faults = self.findings.faults if self.on_hand else self.faults
            raise BadInputError(*faults, Finding("raw/auctions", f"has no {key or 'auction'}; {latest}"))
        return auction
