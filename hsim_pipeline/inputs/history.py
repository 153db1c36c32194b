"""Loads the tidy tables as the arrays that the calculations use."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.awards import AWARDS
from hsim_pipeline.ingest.settlement import block_means, hourly_prices
from hsim_pipeline.ingest.source import stacked
from hsim_pipeline.inputs.entries import hourly_pieces
from hsim_pipeline.inputs.tidy import Entry
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import Arrays, History, OnDemand, path_keys
from hsim_pipeline.market.months import Month, label
from hsim_pipeline.market.nodes import Nodes
from hsim_pipeline.market.prices import Curve, quotes_by_period, spread_quotes
from hsim_pipeline.settings import Settings

# A month is priced by at most 16 monthly and annual auctions, and a few long-term rounds can follow them.
_OPTION_CURVES_KEPT = 24


def _nodes(inputs: TidyInputs) -> Nodes:
    entries = (*inputs.sound.values(), *inputs.settled.values())
    lists = [entry.array("pnode_ids") for entry in {entry.facts["node_set"]: entry for entry in entries}.values()]
    mapped = [node for successors in inputs.model_updates.values() for pair in successors.items() for node in pair]
    ids = np.sort(pd.unique(np.concatenate([inputs.pnodes["pnode_id"], np.array(mapped, np.int64), *lists])))
    zones = np.full(len(ids), -1)
    zones[np.searchsorted(ids, inputs.zones["pnode_id"].to_numpy())] = pd.factorize(inputs.zones["zone"], sort=True)[0]
    return Nodes(ids, zones, inputs.model_updates)


def option_curve_of(auction: Auction, quotes: pd.DataFrame, nodes: Nodes, weekend_ratio: float) -> Curve:
    source, sink = (nodes.index(quotes[end].to_numpy()) for end in ("source_id", "sink_id"))
    at, keys = pd.factorize(path_keys(source, sink), sort=True)
    return spread_quotes(quotes_by_period(auction, quotes, at, len(keys)), keys, weekend_ratio)


def load_history(inputs: TidyInputs, settings: Settings, only: str | None = None) -> History:
    """Of the sound auctions. With `only`, no other member's awards are loaded."""
    nodes, calendar, ratio = _nodes(inputs), inputs.calendar, settings.weekend_ratio
    chosen = inputs.ids_of_types(settings.node_types) if inputs.on_hand else None
    zones_digest = digest_of_tables(inputs.zones, *([] if chosen is None else [chosen]))

    def curve(auction: Auction) -> Curve:
        quotes = inputs.sound[auction].table("prices")
        by_period = quotes_by_period(auction, quotes, nodes.index(quotes["pnode_id"].to_numpy()), len(nodes))
        return spread_quotes(by_period, nodes.ids, ratio)

    def awards(only: str | None, auction: Auction) -> Book:
        entry = inputs.sound[auction]
        if only is None:
            table = entry.table("awards", Book.COLUMNS)
        elif holding := entry.facts["members"].get(only):
            table = entry.rows("awards", Book.COLUMNS, *holding)
        else:
            table = stacked([], AWARDS)
        return Book.of(table, auction.periods, calendar.posted_on(auction), nodes, [only] if only else inputs.members)

    def settled(month: Month) -> Floats:
        prices, means = inputs.settled[month].table("prices"), np.full((3, len(nodes)), np.nan)
        means[:, nodes.index(prices["pnode_id"].to_numpy())] = block_means(month, prices, ratio)
        return means

    def remembered(
        kind: str, auctions: set[Auction], months: set[Month], terms: object, work_out: Callable[[], Arrays]
    ) -> Arrays:
        def fill(entry: Entry, _: Findings) -> None:
            arrays = work_out()
            entry.facts["arrays"] = list(arrays)
            for name, array in arrays.items():
                entry.put_array(name, array)

        prices = {a.key: inputs.sound[a].facts["price_content"] for a in auctions if a in inputs.sound}
        prices |= {label(m): inputs.settled[m].facts["content"] for m in months if m in inputs.settled}
        entry = inputs.cache.get(kind, [prices, zones_digest, terms], fill, Findings())
        return {name: np.asarray(entry.array(name, mapped=True)) for name in entry.facts["arrays"]}

    @lru_cache(maxsize=_OPTION_CURVES_KEPT)
    def option_curve(auction: Auction) -> Curve:
        return option_curve_of(auction, inputs.sound[auction].table("option_prices"), nodes, ratio)

    def hourly(month: Month, wanted: Ints) -> Floats:
        return hourly_prices(month, hourly_pieces(inputs.day_ahead, month), inputs.model_updates, nodes.ids[wanted])

    credits: dict[int, dict[str, float]] = {}
    for member, year, credit_usd in inputs.arr_credits.itertuples(index=False):
        credits.setdefault(year, {})[member] = credit_usd
    sectors = dict(zip(inputs.sectors["member"], inputs.sectors["sector"], strict=True))
    market_awards = OnDemand(inputs.sound, partial(awards, None))
    return History(
        calendar=calendar,
        nodes=nodes,
        curves=OnDemand(inputs.sound, curve),
        awards=market_awards if only is None else OnDemand(inputs.sound, partial(awards, only)),
        market_awards=market_awards,
        traders={auction: entry.facts["members"] for auction, entry in inputs.sound.items()},
        settled_usd_per_mwh=OnDemand(inputs.settled, settled),
        option_curve=option_curve,
        hourly_usd_per_mwh=hourly,
        arr_credits_usd=credits,
        sectors=sectors,
        remembered=remembered,
        is_chosen=None if chosen is None else np.isin(nodes.ids, chosen),
    )


def load_engine(inputs: TidyInputs, only: str | None = None) -> Engine:
    """Under the settings in force. With `only`, no other member's awards are loaded."""
    return Engine(load_history(inputs, inputs.settings, only), inputs.settings)
