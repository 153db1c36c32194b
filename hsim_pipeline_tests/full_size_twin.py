"""Holds a sample of the full-size market's members against the slow twin. `make bench-twin` runs it."""

import sys
from typing import Any

import numpy as np
import pandas as pd

import hsim_pipeline as hsim
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.demo.sizes import SIZES
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASS_STEMS, CLASSES
from hsim_pipeline_tests.markets import Award, Market, month, without_our_rules
from hsim_pipeline_tests.twin import Twin

# The reckless long-term member, and a small one of each other kind. The second trader deals in options.
MEMBERS = ["DEMO_RECKLESS", "DEMO_GEN_298", "DEMO_LOAD_299", "DEMO_TRADER_295", "DEMO_WIRES_296", "DEMO_TRADER_297"]
_QUOTE_COLUMNS = {name: f"{stem}_usd_per_mw" for name, stem in zip(CLASSES, CLASS_STEMS, strict=True)}


class _StoreTwin(Twin):
    """Takes $/MWh from the store, since splitting 70 million quotes one by one would take hours."""

    def __init__(self, market: Market, store: Any) -> None:
        super().__init__(market)
        self._store, self._recent = store, {}
        self.settled = lambda month, block: self._prices("settled_blocks where month = $2", None, month)[block]
        self.moves = lambda scenario, block: Twin.moves(self, scenario, block)  # too many to remember

    def _prices(self, source: str, key: str | None, month: int) -> list[dict[int, float]]:
        if (key, month) not in self._recent:
            if len(self._recent) > 150:
                del self._recent[next(iter(self._recent))]
            query = f"select pnode_id, columns('_usd_per_mwh$'), $1::varchar from {source}"
            ids, *blocks, _ = (
                self._store.execute(query, [key, f"{month // 12}-{month % 12 + 1:02}-01"]).fetchnumpy().values()
            )
            self._recent[key, month] = [dict(zip(ids.tolist(), block.tolist(), strict=True)) for block in blocks]
        return list(self._recent[key, month])

    def price(self, auction: Auction, month: int, block: int) -> dict[int, float]:
        source = "auction_prices where auction = $1 and $2::date between first_month and last_month"
        return self._prices(source, auction.key, month)[block]


def _add_option_prices(market: Market, data: DataDir) -> None:
    """The quotes of the sample's option paths, and the hours of their nodes straight from the raw files."""
    paths = {(a.source, a.sink) for awards in market.awards.values() for a in awards if a.hedge == "Option"}
    nodes = {node for path in paths for node in path}
    nodes |= {node for _, old, new in market.updates if {old, new} & nodes for node in (old, new)}
    for auction, entry in TidyInputs(data).sound.items():
        market.option_quotes[auction.key] = {
            ((row["source_id"], row["sink_id"]), row["period"], name): row[column]
            for row in entry.table("option_prices")
            .query("source_id in @nodes", local_dict={"nodes": nodes})
            .to_dict("records")
            for name, column in _QUOTE_COLUMNS.items()
            if not np.isnan(row[column])
        }
    for path in sorted(data.raw.glob("day_ahead/fetched/*.parquet")):
        rows = pd.read_parquet(path, filters=[("pnode_id", "in", list(nodes))])
        hours = rows.pivot(index="datetime_beginning_utc", columns="pnode_id", values="congestion_price_da")
        market.hourly[month(path.stem[-7:])] = hours.replace(np.nan, None).to_dict("list")


def run(data: DataDir, as_of: Auction) -> None:
    with hsim.open_store(data.root) as store:
        auctions = store.sql("select auction, posted_on from auctions where on_hand").fetchall()
        market = Market(
            quotes={key: {} for key, _ in auctions},
            schedule=dict(auctions),
            updates=store.sql("from model_updates").fetchall(),
            zones=dict(store.sql("select pnode_id, zone from pnodes where zone is not null").fetchall()),
            credits={(member, year): usd for member, year, usd in store.sql("from arr_credits").fetchall()},
        )
        columns = "auction, member, source_id, sink_id, period, abs(signed_mw), price_usd_per_mw"
        columns += ", class_type, trade_type, hedge_type"
        for key, *terms in store.execute(f"select {columns} from awards where member in ?", [MEMBERS]).fetchall():
            market.awards.setdefault(key, []).append(Award(*terms))
        _add_option_prices(market, data)
        twin = _StoreTwin(market, store)
        expected = pd.DataFrame(twin.requirements(as_of, twin.period_margins(as_of))).T
    published = without_our_rules(hsim.read_report("requirements", data.root, auction=as_of.key).set_index("member"))
    money = [name for name in expected if str(name).endswith("_usd")]
    worst = float(np.max(np.abs((published.loc[MEMBERS, money] - expected.loc[MEMBERS, money]).to_numpy(float))))
    print(f"{len(MEMBERS)} members against the slow twin: ${worst:.1e} apart at most")
    assert worst < 0.01 and expected["option_margin_usd"].max() > 0


if __name__ == "__main__":
    run(DataDir.find(sys.argv[1]), SIZES["full"].last)
