"""What raw/ has already. A user's own files are never written over, nor given a rival."""

import re
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.inputs.gaps import coverage_of
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.inputs.raw_files import FETCHED, auctions_named, is_fetched
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month


def fetched_folder(data: DataDir, folder: str) -> Path:
    return data.raw / folder / FETCHED


class Holdings:
    """One look at raw/. Fetched prices are not read, since their files say what they hold."""

    def __init__(self, data: DataDir, scratch: Path | None = None) -> None:
        """With `scratch`, nothing is written to the data directory."""
        self.data, self.inputs = data, TidyInputs(data, scratch=scratch)
        if faults := [
            fault for fault in self.inputs.scan_faults if not fault.file.startswith("raw/") or fault.may_pass
        ]:
            raise BadInputError(*faults)
        self.inputs.digests.save()
        prices = self.inputs.raw.by_folder["day_ahead"]
        prices[:] = [source for source in prices if not is_fetched(source.name)]

    def auctions(self) -> set[Auction]:
        """As of now, since a user may drop a file in while a fetch goes on."""
        return auctions_named(list_input(self.data))

    def fetched_workbook(self, auction: Auction) -> str | None:
        """Its name, unless the user has a file for the auction."""
        sources = self.inputs.raw.by_auction.get(auction, [])
        return sources[0].path.name if len(sources) == 1 and is_fetched(sources[0].name) else None

    def fetched_schedules(self) -> dict[str, list[Auction]]:
        """By name, the auctions that each one dates."""
        tables = [
            rows for rows in self.tables("schedule", "schedule") if len(rows) and is_fetched(rows["file"].iloc[0])
        ]
        return {rows["file"].iloc[0].split("/")[3]: list(map(Auction.from_key, rows["auction"])) for rows in tables}

    def tables(self, folder: str, name: str) -> list[pd.DataFrame]:
        return self.inputs.reader.tables(folder, name)

    def has_schedule(self, year: int) -> bool:
        return any(re.search(rf"/{year}\D[^/]*$", source.name) for source in self.inputs.raw.by_folder["schedule"])

    def has_model_update(self, day: date) -> bool:
        names = (source.name for source in self.inputs.raw.by_folder["pnodes"])
        return day in self.inputs.model_updates or any(f"update-{day:%m-%d-%y}" in name.lower() for name in names)

    @property
    def has_own_pnode_list(self) -> bool:
        """One that will do: it has zones, and `node_types` needs the nodes' types."""
        lists = [rows for rows in self.tables("pnodes", "pnodes") if len(rows) and not is_fetched(rows["file"].iloc[0])]
        lists = [rows for rows in lists if (rows["zone"] != "").any()]
        return any(not self.inputs.settings.node_types or (rows["subtype"] != "").any() for rows in lists)

    def _listed_ids(self) -> Ints:
        by_type, types = self.inputs.nodes_by_type, self.inputs.settings.node_types
        ids = [by_type[name] for name in types if name in by_type] if types else [self.inputs.pnodes["pnode_id"]]
        return np.concatenate([np.zeros(0, np.int64), *ids])

    @cached_property
    def own_months(self) -> set[Month]:
        """Those that the user's files settle for most of the nodes that they should have."""
        if not self.inputs.raw.by_folder["day_ahead"]:
            return set()
        readable = {auction: entry for auction in self.inputs.on_hand if (entry := self.inputs.auction(auction))}
        lacking = {month: len(one.lacking_ids) for month, one in coverage_of(self.inputs, readable).items()}
        priced = {m for a, entry in readable.items() for period in entry.facts["priced"] for m in a.periods[period]}
        for month in lacking.keys() - priced:  # its auction has not come yet
            lacking[month] = len(np.setdiff1d(self._listed_ids(), self.inputs.settled[month].array("pnode_ids")))
        facts = {month: entry.facts for month, entry in self.inputs.settled.items()}
        return {m for m, one in facts.items() if one["nodes"] >= one["partial_nodes"] + lacking[m]}
