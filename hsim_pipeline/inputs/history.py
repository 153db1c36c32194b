"""Loads the tidy tables as the arrays that the calculations use."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.common.arrays import Floats, Ints, locate
from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.awards import AWARDS
from hsim_pipeline.ingest.settlement import block_means, hourly_prices
from hsim_pipeline.ingest.source import stacked
from hsim_pipeline.inputs.entries import hourly_pieces
from hsim_pipeline.inputs.gaps import inventory_of
from hsim_pipeline.inputs.holdings import latest_books
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import HOLDING, TRANSFER, Book
from hsim_pipeline.market.history import Arrays, History, OnDemand, path_keys
from hsim_pipeline.market.months import Month, label
from hsim_pipeline.market.nodes import Nodes, chain
from hsim_pipeline.market.prices import Curve, quotes_by_period, spread_quotes
from hsim_pipeline.settings import Settings

# A month is priced by at most 16 monthly and annual auctions, and a few long-term rounds can follow them.
_OPTION_CURVES_KEPT = 24


def _newcomers(inputs: TidyInputs, day: date) -> dict[int, int]:
    """Of one model update. Where several priced nodes became one, none can stand for it."""
    latest = {a.kind: entry for a, entry in inputs.sound.items() if inputs.calendar.posted_on(a) < day}
    olds = list(inputs.model_updates[day])
    news = [chain(old, {day: inputs.model_updates[day]})[-1] for old in olds]
    was_priced = np.zeros((2, len(olds)), bool)
    for entry in latest.values():
        was_priced |= locate(entry.array("pnode_ids"), np.array([olds, news], np.int64))[1]
    pairs = [(new, old) for old, new, had, has in zip(olds, news, *was_priced, strict=True) if had and not has]
    count = Counter(new for new, _ in pairs)
    return {new: old for new, old in pairs if count[new] == 1}


def _nodes(inputs: TidyInputs) -> Nodes:
    priced = inputs.pnode_ids([*inputs.sound.values(), *inputs.settled.values()])
    traded = [table[end] for table in (inputs.transfers, inputs.holdings) for end in ("source_id", "sink_id")]
    ids = np.sort(pd.unique(np.concatenate([priced, *traded])))
    zones = np.full(len(ids), -1)
    zones[np.searchsorted(ids, inputs.zones["pnode_id"].to_numpy())] = pd.factorize(inputs.zones["zone"], sort=True)[0]
    return Nodes(ids, zones, inputs.model_updates, OnDemand(inputs.model_updates, partial(_newcomers, inputs)))


def option_curve_of(auction: Auction, quotes: pd.DataFrame, nodes: Nodes, weekend_ratio: float) -> Curve:
    source, sink = (nodes.index(quotes[end].to_numpy()) for end in ("source_id", "sink_id"))
    at, keys = pd.factorize(path_keys(source, sink), sort=True)
    return spread_quotes(quotes_by_period(auction, quotes, at, len(keys)), keys, weekend_ratio)


def _entered(rows: pd.DataFrame, origin: int, nodes: Nodes, members: Sequence[str]) -> Book:
    """These members' sides of transfers, or their holdings."""
    rows = rows[rows["member"].isin(members)]
    terms = [range(*edges) for edges in zip(rows["start"], rows["stop"], strict=True)]
    periods = {str(term): term for term in terms}
    book = Book.of(rows.assign(period=list(map(str, terms))), periods, date.min, nodes, members)
    grid_days = rows["nodes_on" if origin == HOLDING else "date"]
    book = replace(
        book,
        epoch=np.array([nodes.epoch(date.fromisoformat(day)) for day in grid_days], np.int32),
        origin=np.full(len(book), origin, np.int8),
        booked_on=np.array([date.fromisoformat(day).toordinal() for day in rows["date"]], np.int32),
    )
    return book.traced_back(nodes, book.booked_on)


@dataclass(frozen=True)
class OwnEntries:
    """Members' holdings and transfers, by the auction from which they count."""

    holdings: Mapping[Auction, pd.DataFrame]
    transfers: Mapping[Auction, pd.DataFrame]

    @classmethod
    def of(cls, inputs: TidyInputs) -> "OwnEntries":
        return cls(inputs.holdings_at, inputs.transfers_at)

    @classmethod
    def between(cls, inputs: TidyInputs, as_of: Auction, day: date) -> "OwnEntries":
        """Those that wait for the auction after `as_of`, and are dated by the day."""
        posted_on = inputs.calendar.posted_on(as_of).isoformat()
        holdings = inputs.holdings[inputs.holdings["date"].between(posted_on, day.isoformat())]
        transfers = inputs.transfers[inputs.transfers["date"].between(posted_on, day.isoformat(), "right")]
        return cls({as_of: latest_books(holdings)}, {as_of: transfers})

    def joined(self, later: "OwnEntries") -> "OwnEntries":
        def both(own: Mapping[Auction, pd.DataFrame], more: Mapping[Auction, pd.DataFrame]) -> dict[Auction, Any]:
            return {**own, **{a: pd.concat([own.get(a), rows], ignore_index=True) for a, rows in more.items()}}

        holdings = {auction: latest_books(rows) for auction, rows in both(self.holdings, later.holdings).items()}
        return OwnEntries(holdings, both(self.transfers, later.transfers))

    @property
    def auctions(self) -> set[Auction]:
        return {*self.holdings, *self.transfers}

    @property
    def members(self) -> set[str]:
        return {name for rows in (*self.holdings.values(), *self.transfers.values()) for name in rows["member"]}


def load_awards(inputs: TidyInputs, nodes: Nodes, members: Sequence[str], own: OwnEntries) -> Mapping[Auction, Book]:
    """These members' awards in each sound auction, between the holdings and the transfers that count from it."""

    def table_of(entry: Entry) -> pd.DataFrame:
        places = entry.facts["members"]
        if places.keys().isdisjoint(members):
            return stacked([], AWARDS)
        if len(members) == 1:
            return entry.rows("awards", Book.COLUMNS, *places[members[0]])
        table = entry.table("awards", Book.COLUMNS, ["member", "class_type", "period", "hedge_type"])
        return table if places.keys() <= set(members) else table[table["member"].isin(members)]

    def awards(auction: Auction) -> Book:
        day = inputs.calendar.posted_on(auction)
        parts = [Book.of(table_of(inputs.sound[auction]), auction.periods, day, nodes, members)]
        if auction in own.holdings:
            parts.insert(0, _entered(own.holdings[auction], HOLDING, nodes, members))
        if auction in own.transfers:
            parts.append(_entered(own.transfers[auction], TRANSFER, nodes, members))
        return Book.joined(parts) if len(parts) > 1 else parts[0]

    return OnDemand(inputs.sound, awards)


def with_books(engine: Engine, inputs: TidyInputs, members: Sequence[str], own: OwnEntries) -> Engine:
    """The same market, with only these members' books."""
    awards = load_awards(inputs, engine.history.nodes, members, own)
    return engine.with_history(awards=awards, has_own_entries=own.auctions | engine.history.has_own_entries)


def _digests(inputs: TidyInputs) -> dict[Auction | Month, str]:
    digests: dict[Auction | Month, str] = {}
    for auction, entry in inputs.sound.items():
        transfers = inputs.transfers_at.get(auction)
        digests[auction] = f"{auction} {entry.facts['content']} {transfers is not None and digest_of_tables(transfers)}"
        if auction in inputs.holdings_at:
            digests[auction] += digest_of_tables(inputs.holdings_at[auction])
    for month, entry in inputs.settled.items():
        digests[month] = f"{label(month)} {entry.facts['content']}"
    return digests


def load_history(inputs: TidyInputs, settings: Settings) -> History:
    """Of the sound auctions."""
    nodes, calendar, ratio = _nodes(inputs), inputs.calendar, settings.weekend_ratio
    chosen = inputs.ids_of_types(settings.node_types) if inputs.on_hand else None
    undated = {
        "tables": digest_of_tables(inputs.zones, inputs.sectors, inputs.arr_credits),
        "schedule": calendar.recorded,
        "weekend ratio": ratio,
        "chosen nodes": None if chosen is None else digest_of_tables(chosen),
    }

    def curve(auction: Auction) -> Curve:
        quotes = inputs.sound[auction].table("prices", categories=["period"])
        by_period = quotes_by_period(auction, quotes, nodes.index(quotes["pnode_id"].to_numpy()), len(nodes))
        return spread_quotes(by_period, nodes.ids, ratio)

    def settled(month: Month) -> Floats:
        prices, means = inputs.settled[month].table("prices"), np.full((3, len(nodes)), np.nan)
        means[:, nodes.index(prices["pnode_id"].to_numpy())] = block_means(month, prices, ratio)
        return means

    def memory(kind: str, made_from: object, work_out: Callable[[], Arrays]) -> Arrays:
        if ratio != inputs.settings.weekend_ratio:
            return work_out()  # a study tries many ratios, and the moves of each would fill the disk

        def fill(entry: Entry, _: Findings) -> None:
            arrays = work_out()
            entry.facts["arrays"] = list(arrays)
            for name, array in arrays.items():
                entry.put_array(name, array)

        entry = inputs.cache.get(kind, [undated, made_from], fill, Findings())
        return {name: np.asarray(entry.array(name, mapped=True)) for name in entry.facts["arrays"]}

    @lru_cache(maxsize=_OPTION_CURVES_KEPT)
    def option_curve(auction: Auction) -> Curve:
        quotes = inputs.sound[auction].table("option_prices", categories=["period"])
        return option_curve_of(auction, quotes, nodes, ratio)

    def hourly(month: Month, wanted: Ints) -> Floats:
        return hourly_prices(month, hourly_pieces(inputs.day_ahead, month), inputs.model_updates, nodes.ids[wanted])

    credits: dict[int, dict[str, float]] = {}
    for member, year, credit_usd in inputs.arr_credits.itertuples(index=False):
        credits.setdefault(year, {})[member] = credit_usd
    sectors = dict(zip(inputs.sectors["member"], inputs.sectors["sector"], strict=True))
    own = OwnEntries.of(inputs)
    market_awards = load_awards(inputs, nodes, inputs.members, own)
    return History(
        calendar=calendar,
        nodes=nodes,
        curves=OnDemand(inputs.sound, curve),
        awards=market_awards,
        market_awards=market_awards,
        first_traded=inputs.first_traded,
        has_own_entries=own.auctions,
        settled_usd_per_mwh=OnDemand(inputs.settled, settled),
        option_curve=option_curve,
        hourly_usd_per_mwh=hourly,
        arr_credits_usd=credits,
        sectors=sectors,
        inventory=inventory_of(inputs),
        digests=_digests(inputs),
        memory=memory,
        is_chosen=None if chosen is None else np.isin(nodes.ids, chosen),
    )


def load_engine(inputs: TidyInputs) -> Engine:
    """Under the settings in force at the latest auction."""
    return Engine(load_history(inputs, inputs.settings), inputs.settings_at(None), back_test)
