"""The tidy tables of one state of raw/, each read when it is first asked for, and the faults that spoil them."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import FileDigests
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.common.privacy import make_store
from hsim_pipeline.common.progress import Progress, silent
from hsim_pipeline.ingest.members import collateral_of, credits_of, parents_of, sectors_of
from hsim_pipeline.ingest.model_updates import updates_of
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.pnodes import nodes_by_type, pnodes_of
from hsim_pipeline.ingest.schedule import calendar_of
from hsim_pipeline.ingest.settings_file import read_rulebook
from hsim_pipeline.ingest.source import stacked
from hsim_pipeline.ingest.tables.cells import squeezed
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.ingest.transfers import trades_of
from hsim_pipeline.inputs.entries import DayAheadFiles
from hsim_pipeline.inputs.holdings import STATED, holdings_of, latest_books
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.inputs.raw_files import RawFiles
from hsim_pipeline.inputs.reader import RawReader
from hsim_pipeline.inputs.removals import Sizes, removals
from hsim_pipeline.inputs.spellings import respelt
from hsim_pipeline.inputs.tidy import Entry, TidyCache
from hsim_pipeline.inputs.transfers import SIDES, sides_of
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import Month, label
from hsim_pipeline.settings import Rulebook, Settings

_SHARED_TABLES = (
    "pnodes",
    "chosen_ids",
    "sectors",
    "arr_credits",
    "collateral",
    "model_updates",
    "months",
    "transfers",
    "holdings",
    "parents",
)
_AWARDS_BEYOND_CHANCE, _PRICES_BEYOND_CHANCE = 10, 1_000  # a small made-up market can repeat itself
_ITEMS_OF_AN_AUCTION = {"auction": "price_rows", "awards of": "award_rows", "option prices of": "option_price_rows"}


class TidyInputs:
    """A fault in an auction's file spoils that auction and all later ones. Any other fault spoils everything."""

    def __init__(
        self, data: DataDir, progress: Progress = silent, scratch: Path | None = None, *, accept_removals: bool = False
    ) -> None:
        """With `scratch`, every file is read afresh and nothing is written to the data directory."""
        self.data, self.progress, self.findings = data, progress, Findings()
        if not scratch:
            make_store(data)
        self.digests = FileDigests(None if scratch else data.store / "digests.json")
        self.cache = TidyCache(scratch or data.store / "tidy", self.digests)
        self.rulebook, listing = Rulebook(Settings.model_validate({})), list_input(data)
        with self.findings.gathering():
            self.rulebook = read_rulebook(data)
        self.settings = self.rulebook.top_level  # for what cannot be amended; a figure needs `settings_at`
        self.raw = RawFiles.of(data, listing, self.digests, self.settings, self.findings)
        self.reader = RawReader(self.raw, self.cache, self.findings, progress)
        self.scan_faults = tuple(self.findings.faults)  # known before any file is parsed
        self._accept_removals = accept_removals
        self._auctions: dict[Auction, Entry] = {}
        self._auction_faults: dict[Auction, Sequence[Finding]] = {}

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_of(self.reader.tables("schedule", "schedule"), self.findings)

    def settings_at(self, auction: Auction | None) -> Settings:
        """Those in force on its posting date. None is the latest auction on hand."""
        chosen = [auction] if auction else self.on_hand[-1:]
        return self.rulebook.on(self.calendar.posted_on(chosen[0])) if chosen else self.settings

    @cached_property
    def pnodes(self) -> pd.DataFrame:
        return pnodes_of(self.reader.tables("pnodes", "pnodes"), self.findings)

    @cached_property
    def zones(self) -> pd.DataFrame:
        """One row per node that has a zone."""
        return self.pnodes[self.pnodes["zone"] != ""][["pnode_id", "zone"]].drop_duplicates()

    @cached_property
    def nodes_by_type(self) -> dict[str, Ints]:
        return nodes_by_type(self.reader.tables("pnodes", "pnodes"))

    def names_in_auctions(self) -> list[pd.DataFrame]:
        """In order. Most auctions repeat another's, which is then read once."""
        latest_first = [entry for auction in reversed(self.on_hand) if (entry := self.auction(auction))]
        distinct = {entry.facts["name_set"]: entry for entry in latest_first}
        return [entry.table("node_names") for entry in reversed(distinct.values())]

    @cached_property
    def node_names(self) -> NodeNames:
        return NodeNames(self.pnodes, self.nodes_by_type, self.names_in_auctions)

    def ids_of_types(self, types: list[str] | None) -> Ints | None:
        """The nodes that the setting `node_types` chooses. None is all of them."""
        if types is None:
            return None
        if lacking := [name for name in types if name not in self.nodes_by_type]:
            known = f"it has {listed(self.nodes_by_type, 20)}" if self.nodes_by_type else "`hsim fetch` gets one"
            message = f"node_types: no pnode list in raw/pnodes has the pnode_subtype {listed(lacking)}; {known}"
            raise BadInputError(Finding("hsim.toml", message))
        return np.unique(np.concatenate([self.nodes_by_type[name] for name in types]))

    @cached_property
    def chosen_ids(self) -> Ints | None:
        with self.findings.gathering():
            return self.ids_of_types(self.settings.node_types if self.on_hand else None)
        return None

    @cached_property
    def model_updates(self) -> dict[date, dict[int, int]]:
        return updates_of(self.reader.tables("pnodes", "model_updates"), self.findings)

    @cached_property
    def sectors(self) -> pd.DataFrame:
        return sectors_of(self.reader.tables("members", "members"), self.findings)

    def _without_slips(self, name: str) -> list[pd.DataFrame]:
        """Tables of amounts, checked for slips in members' names. They keep their own spelling, as stamps have it."""
        if tables := [table for table in self.reader.tables("members", name) if len(table)]:
            members = {*self._awarded, *self.transfers["member"], *self.holdings["member"]}
            rows = pd.concat(tables)
            of_members = rows["member"].map(squeezed).isin(set(map(squeezed, members)))
            respelt(rows[of_members], ["member"], members, self.findings)
        return tables

    @cached_property
    def arr_credits(self) -> pd.DataFrame:
        return credits_of(self._without_slips("arr_credits"), self.findings)

    @cached_property
    def collateral(self) -> pd.DataFrame:
        return collateral_of(self._without_slips("collateral"), self.findings)

    @cached_property
    def parents(self) -> pd.DataFrame:
        return parents_of(self.reader.tables("members", "parents"), self.findings)

    @cached_property
    def _readable(self) -> list[Entry]:
        return [entry for auction in self.on_hand if (entry := self.auction(auction))]

    @property
    def _known_ids(self) -> Ints:
        return self.pnode_ids([*self._readable, *self.settled.values()])

    @property
    def _awarded(self) -> set[str]:
        return {member for entry in self._readable for member in entry.facts["members"]}

    @cached_property
    def transfers(self) -> pd.DataFrame:
        """One row for each side that is named. It reads every auction, if there are any."""
        if (trades := trades_of(self.reader.tables("members", "transfers"))).empty:
            return stacked([], SIDES)
        known = set(self._known_ids.tolist())
        return sides_of(trades, self.calendar, self.on_hand, self._awarded, self.node_names, known, self.findings)

    @cached_property
    def holdings(self) -> pd.DataFrame:
        """One row for each position of each book that a holdings file states. It too reads every auction."""
        if not self.raw.holdings:
            return stacked([], STATED)
        files = self.reader.holdings(self.calendar, self.node_names, self._known_ids)
        members = self._awarded | set(self.transfers["member"])
        books = holdings_of(files, self.calendar, self.on_hand, members, self.findings)
        for day, rows in books.groupby("nodes_on"):
            days = self.grid_days(rows, date.fromisoformat(str(day)))
            books.loc[rows.index, "nodes_on"] = [one.isoformat() for one in days]
        return books

    def grid_days(self, rows: pd.DataFrame, day: date) -> list[date]:
        """For each of a member's own rows: this day, or the last of a retired node that the row still names.

        So the row follows that node to its successor. A node that an auction has priced since is in use again.
        """
        posted = [auction for auction in self.on_hand if self.calendar.posted_on(auction) <= day]
        entry, last_days = self.auction(posted[-1]) if posted else None, dict[int, date]()
        for then, successors in sorted(self.model_updates.items()):
            if then <= day:
                in_use = entry.array("pnode_ids") if entry and self.calendar.posted_on(posted[-1]) >= then else []
                last_days |= dict.fromkeys(np.setdiff1d(list(successors), in_use).tolist(), then - timedelta(1))
        ends = zip(rows["source_id"].tolist(), rows["sink_id"].tolist(), strict=True)
        return [min(last_days.get(source, day), last_days.get(sink, day)) for source, sink in ends]

    def _by_auction(self, table: pd.DataFrame) -> dict[Auction, pd.DataFrame]:
        found = {str(key): rows for key, rows in table.groupby("auction")}
        return {auction: found[auction.key] for auction in self.sound if auction.key in found}

    @cached_property
    def transfers_at(self) -> dict[Auction, pd.DataFrame]:
        """By the sound auction from which they count."""
        return self._by_auction(self.transfers)

    @cached_property
    def holdings_at(self) -> dict[Auction, pd.DataFrame]:
        """Likewise. Of a member's books between two auctions, only the last counts."""
        return {auction: latest_books(rows) for auction, rows in self._by_auction(self.holdings).items()}

    def pnode_ids(self, entries: Sequence[Entry]) -> Ints:
        """Those of the pnode list, the model updates, and these auctions and months. Each once, in order."""
        mapped = [node for successors in self.model_updates.values() for pair in successors.items() for node in pair]
        distinct = {entry.facts["node_set"]: entry for entry in entries}.values()
        priced = (entry.array("pnode_ids") for entry in distinct)
        return np.sort(pd.unique(np.concatenate([self.pnodes["pnode_id"], np.array(mapped, np.int64), *priced])))

    @cached_property
    def day_ahead(self) -> DayAheadFiles:
        return self.reader.day_ahead(self.node_names)

    @cached_property
    def months(self) -> dict[Month, Entry]:
        """Settled or not."""
        return self.reader.months(self.day_ahead, self.model_updates)

    @cached_property
    def settled(self) -> dict[Month, Entry]:
        return {month: entry for month, entry in self.months.items() if entry.facts["nodes"]}

    @cached_property
    def on_hand(self) -> list[Auction]:
        """The auctions that have a file, sound or not, in order."""
        return self.calendar.in_order(self.raw.by_auction)

    @property
    def used_files(self) -> dict[str, str]:
        """Once all are read: the digest of each that gave data or a fault."""
        return {name: self.raw.digests[name] for name in sorted(self.reader.used_files())}

    @cached_property
    def sizes(self) -> Sizes:
        """How much there is of each item, so that its loss can be seen."""
        auctions: dict[str, int | None] = {}
        for auction in self.on_hand:
            entry = self.auction(auction)
            for item, fact in _ITEMS_OF_AN_AUCTION.items():
                auctions[f"{item} {auction}"] = entry.facts[fact] if entry else None
        months: dict[str, int | None] = {}
        for month, entry in self.settled.items():
            months[f"settled prices {label(month)}"] = entry.facts["nodes"]
            months[f"hourly prices {label(month)}"] = entry.facts["hourly_nodes"]
        updates = {f"model update {day}": len(successors) for day, successors in self.model_updates.items()}
        return {
            "auctions": auctions,
            "day_ahead": months,
            "schedule": {"posting dates": len(self.calendar.scheduled)},
            "pnodes": {"zones": len(self.zones), **updates},
            "members": {
                "sectors": len(self.sectors),
                "ARR credits": len(self.arr_credits),
                "collateral": len(self.collateral),
                "transfers": sum(map(len, self.reader.tables("members", "transfers"))),
                "holdings": len(self.holdings),
            },
        }

    def auction(self, auction: Auction) -> Entry | None:
        """None if its files are faulty."""
        if auction not in self._auctions and auction not in self._auction_faults:
            try:
                self._auctions[auction] = self.reader.auction(auction)
            except BadInputError as error:
                self._auction_faults[auction] = error.faults
        return self._auctions.get(auction)

    @cached_property
    def faults(self) -> list[Finding]:
        """All of them, so this reads everything."""
        unread = [a for a in self.on_hand if a not in self._auctions and a not in self._auction_faults]
        for auction in self.progress(unread, "Reading auctions"):
            self.auction(auction)
        self._check_for_copies()
        for table in _SHARED_TABLES:
            getattr(self, table)
        self.findings.faults += missing_pages(self.findings.pages)
        if not self._accept_removals:
            faulty = {fault.file.split("/")[1].lower() for fault in self.findings.faults if "/" in fault.file}
            self.findings.faults += removals(self.data, self.used_files, self.sizes, faulty)
        of_auctions = [fault for auction in self.on_hand for fault in self._auction_faults.get(auction, ())]
        return list(dict.fromkeys(self.findings.faults + of_auctions))

    def _check_for_copies(self) -> None:
        """One auction's file under a second auction's name. Either could be the wrong one, so both are held back."""
        first_with: dict[str, Auction] = {}
        for auction in self.on_hand:
            if not (entry := self.auction(auction)):
                continue
            if (first := first_with.setdefault(entry.facts["content"], auction)) == auction:
                continue
            message = f"gives {auction} the very prices and awards of {first}; is one saved under the wrong name?"
            finding = Finding(self.raw.by_auction[auction][0].name, message)
            if entry.facts["award_rows"] >= _AWARDS_BEYOND_CHANCE or entry.facts["price_rows"] >= _PRICES_BEYOND_CHANCE:
                self._auction_faults[first] = [finding]
            elif entry.facts["award_rows"]:
                self.findings.warnings.append(finding)

    def raise_faults(self) -> None:
        if self.faults:
            raise BadInputError(*self.faults)

    def is_spoilt(self, auction: Auction) -> bool:
        """Whether a fault stops the reports as of this auction, which need not be on hand."""
        if not self.faults:
            return False
        moment = self.calendar.moment
        return bool(self.findings.faults) or any(moment(faulty) <= moment(auction) for faulty in self._auction_faults)

    @cached_property
    def sound(self) -> dict[Auction, Entry]:
        """The auctions before the first faulty one, in order; none if another file is faulty."""
        return {auction: self._auctions[auction] for auction in self.on_hand if not self.is_spoilt(auction)}

    @cached_property
    def spoilt(self) -> list[Auction]:
        return [auction for auction in self.on_hand if auction not in self.sound]

    @cached_property
    def first_traded(self) -> dict[str, Auction]:
        """The first sound auction at which each member has an award, a transfer or holdings."""
        first: dict[str, Auction] = {}
        for auction, entry in reversed(self.sound.items()):
            tables = (at[auction] for at in (self.transfers_at, self.holdings_at) if auction in at)
            for members in (entry.facts["members"], *(table["member"].unique() for table in tables)):
                first |= dict.fromkeys(members, auction)
        return first

    @cached_property
    def members(self) -> list[str]:
        return sorted(self.first_traded)

    def latest_readable(self, auctions: Sequence[Auction]) -> Auction | None:
        return next((auction for auction in reversed(self.calendar.in_order(auctions)) if self.auction(auction)), None)

    def previous(self, auction: Auction) -> Auction | None:
        at = self.on_hand.index(auction)
        return self.on_hand[at - 1] if at else None
