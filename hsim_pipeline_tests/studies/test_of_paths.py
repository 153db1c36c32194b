import statistics

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import hsim_pipeline as hsim
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import first_day, month_of
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import close, small_market, study
from hsim_pipeline_tests.rule_twin import RuleTwin
from hsim_pipeline_tests.studies.conftest import studied_market


@pytest.fixture(scope="module")
def twin():
    return RuleTwin(studied_market())


def test_volatility_by_hand(market, tmp_path):
    # July, August and September each move once, from the June auction to the July one: by -4, 1 and 3.
    market.price("monthly-2022-06", "JUL AUG SEP", {1: 5, 2: 5, 3: 5})
    for period, move in (("JUL", -4), ("AUG", 1), ("SEP", 3)):
        market.price("monthly-2022-07", period, {1: 7, 2: 7 + move, 3: 7})
    rows = study(market.write(tmp_path), "volatility", path=["1:2", "2:1", "1:3"], mpor=1)
    columns = ["scenario_count", "std_usd_per_mwh", "p01_usd_per_mwh", "kurtosis"]
    assert rows[columns].to_numpy() == close(
        np.array([[3, 13**0.5, -3.9, 338 / 3 / (26 / 3) ** 2], [3, 13**0.5, -2.96, 1.5], [3, 0, 0, np.nan]])
    )


def test_the_statistics_agree_with_the_twin(root, twin):
    as_of, options = twin.auctions[-2], {"path": ["1:2", "BUS 4:6"], "class_": "24h, 2x16,OffPeak"}
    options["as_of"] = as_of.key
    table, decay, moving = (study(root, name, **options) for name in ("volatility", "decay", "moving-volatility"))
    assert len(table) == 6 and len(moving) > 10
    for row in table.itertuples():
        moves = twin.path_moves(as_of, row.source_id, row.sink_id, row.class_type)
        values = list(moves.values())
        assert (row.scenario_count, row.std_usd_per_mwh) == (len(values), close(statistics.stdev(values)))
        assert (row.p01_usd_per_mwh, row.kurtosis) == close(
            (np.quantile(values, 0.01), stats.kurtosis(values, fisher=False))
        )
        own = "sink_id == @row.sink_id and class_type == @row.class_type and scenario_count > 1"
        for one in decay.query(own).itertuples():
            some = [move for s, move in moves.items() if s[1].start - s[2].start + 1 == one.in_promptness]
            assert (one.scenario_count, one.std_usd_per_mwh) == (len(some), close(statistics.stdev(some)))
        ended_in = {s: month_of(twin.calendar.posted_on(s[3][0])) if s[3] else s[1].start for s in moves}
        assert moving.query(own)["month"].min() == first_day(min(ended_in.values()) + 23)
        for one in moving.query(own).itertuples():
            some = [move for s, move in moves.items() if 0 <= month_of(one.month) - ended_in[s] < 24]
            assert (one.scenario_count, one.std_usd_per_mwh) == (len(some), close(statistics.stdev(some)))


def test_volatility_is_that_of_the_stores_scenario_table(root, twin):
    row = study(root, "volatility", path="1:2", class_="OnPeak").iloc[0]
    with hsim.open_store(root, as_of=twin.auctions[-1].key) as store:
        expected = store.execute("select count(*), stddev(Diff) from path_scenarios(1, 2, 'OnPeak')").fetchone()
    assert (row["scenario_count"], row["std_usd_per_mwh"]) == approx(expected)


def test_the_path_backtest_agrees_with_the_twin(root, twin):
    by_path, summary, tests = study(root, "path-backtest", path=["2:1", "1:5"], mpor=2, scale="1,1.5")
    expected = {}
    for source, sink in ((2, 1), (1, 5)):
        known = {auction: twin.path_moves(auction, source, sink, "24H") for auction in twin.auctions}
        for (_, contract, entered, _), move in known[twin.auctions[-1]].items():
            if len(known[entered]) >= 3:
                margin = 1.5 / twin.settings.scale * twin.estimate(list(known[entered].values()), "quantile")
                expected[sink, entered.key, first_day(contract.start)] = close((margin, -move, max(0, -move - margin)))
    scaled = tests[tests["scale"] == 1.5].set_index(["sink_id", "auction", "contract_month"])
    columns = ["margin_usd_per_mwh", "loss_usd_per_mwh", "shortfall_usd_per_mwh"]
    assert {key: tuple(row) for key, row in scaled[columns].iterrows()} == expected and len(expected) > 100
    failed = tests[tests["shortfall_usd_per_mwh"] > 0]
    for rows, key in ((by_path, ["sink_id", "scale", "in_promptness"]), (summary, ["scale", "in_promptness"])):
        assert rows.set_index(key)["tests"].to_dict() == tests.groupby(key).size().to_dict()
        assert rows.query("failures > 0").set_index(key)["failures"].to_dict() == failed.groupby(key).size().to_dict()
    since = Auction.from_key(tests["auction"].max())
    assert set(study(root, "path-backtest", path="2:1", mpor=2, since=since.key)[2]["auction"]) == {since.key}


def test_a_margin_on_a_split_of_off_peak_is_tested_against_the_real_price(root):
    actual, ratio = (
        study(root, "path-backtest", path="1:2", class_="2x16", mpor=1, set=f"settled_classes={classes}")[2]
        for classes in ("actual", "ratio")
    )
    assert actual["loss_usd_per_mwh"].equals(ratio["loss_usd_per_mwh"])
    assert not actual["margin_usd_per_mwh"].equals(ratio["margin_usd_per_mwh"])


@pytest.mark.parametrize(
    "pnodes",
    [
        [
            ("pnode_id", "pnode_name", "pnode_subtype", "zone"),
            *((1, "WEST", "ZONE", ""), (2, "EAST", "Zone", ""), (3, "PJM-RTO", "ZONE", ""), (4, "EAST", "GEN", "EAST")),
        ],
        [("pnode_id", "pnode_name", "zone"), (1, "WEST", ""), (2, "EAST", "EAST"), (3, "A BUS", "WEST")],
    ],
)
def test_without_a_path_each_pair_of_zones_is_studied(tmp_path, pnodes):
    put(small_market().write(tmp_path), {"pnodes/pnode.csv": pnodes})
    assert study(tmp_path, "volatility")[["source", "sink", "source_id"]].to_numpy().tolist() == [["EAST", "WEST", 2]]


def test_a_name_may_hold_a_colon(tmp_path):
    pnodes = [("pnode_id", "pnode_name", "zone"), (1, "A:B", ""), (2, "C", "")]
    put(small_market().write(tmp_path), {"pnodes/pnode.csv": pnodes})
    rows = study(tmp_path, "volatility", path=["a:b:c", "3:A:B"])
    assert rows[["source_id", "sink_id"]].to_numpy().tolist() == [[1, 2], [3, 1]]
