"""Loads the tidy tables as the arrays that the calculations use."""

from functools import lru_cache

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Floats, Ints
from hsim_pipeline.ingest.settlement import block_means, hourly_prices
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History, path_keys
from hsim_pipeline.market.months import Month
from hsim_pipeline.market.nodes import Nodes
from hsim_pipeline.market.prices import Curve, quotes_by_period, spread_quotes
from hsim_pipeline.settings import Settings
from hsim_pipeline.store.entries import hourly_pieces
from hsim_pipeline.store.inputs import Inputs

# A month is priced by at most 16 monthly and annual auctions, and a few long-term rounds can follow them.
_OPTION_CURVES_KEPT = 24


def _nodes(inputs: Inputs) -> Nodes:
    mapped = [node for successors in inputs.model_updates.values() for pair in successors.items() for node in pair]
    lists = [entry.array("pnode_ids") for entry in (*inputs.sound.values(), *inputs.settled.values())]
    ids = np.sort(pd.unique(np.concatenate([inputs.pnodes["pnode_id"], np.array(mapped, np.int64), *lists])))
    zoned = inputs.pnodes[inputs.pnodes["zone"] != ""]
    zones = np.full(len(ids), -1)
    zones[np.searchsorted(ids, zoned["pnode_id"].to_numpy())] = pd.factorize(zoned["zone"], sort=True)[0]
    return Nodes(ids, zones, inputs.model_updates)


def load_history(inputs: Inputs, settings: Settings) -> History:
    """Of the sound auctions."""
    nodes, calendar, ratio = _nodes(inputs), inputs.calendar, settings.weekend_ratio
    members = sorted({member for entry in inputs.sound.values() for member in entry.facts["members"]})
    curves, awards, settled = {}, {}, {}
    for auction in inputs.progress(list(inputs.sound), "Loading prices and awards"):
        entry = inputs.sound[auction]
        quotes = entry.table("prices")
        by_period = quotes_by_period(auction, quotes, nodes.index(quotes["pnode_id"].to_numpy()), len(nodes))
        curves[auction] = spread_quotes(by_period, nodes.ids, ratio)
        awards[auction] = Book.of(entry.table("awards"), auction.periods, calendar.posted_on(auction), nodes, members)
    for month, entry in inputs.settled.items():
        prices, settled[month] = entry.table("prices"), np.full((3, len(nodes)), np.nan)
        settled[month][:, nodes.index(prices["pnode_id"].to_numpy())] = block_means(month, prices, ratio)

    @lru_cache(maxsize=_OPTION_CURVES_KEPT)
    def option_curve(auction: Auction) -> Curve:
        quotes = inputs.sound[auction].table("option_prices")
        source, sink = (nodes.index(quotes[end].to_numpy()) for end in ("source_id", "sink_id"))
        at, keys = pd.factorize(path_keys(source, sink), sort=True)
        return spread_quotes(quotes_by_period(auction, quotes, at, len(keys)), keys, ratio)

    def hourly(month: Month, wanted: Ints) -> Floats:
        return hourly_prices(month, hourly_pieces(inputs.day_ahead, month), inputs.model_updates, nodes.ids[wanted])

    credits: dict[str, dict[int, float]] = {}
    for member, year, credit_usd in inputs.arr_credits.itertuples(index=False):
        credits.setdefault(member, {})[year] = credit_usd
    sectors = dict(zip(inputs.sectors["member"], inputs.sectors["sector"], strict=True))
    return History(calendar, nodes, curves, awards, settled, option_curve, hourly, credits, sectors)
