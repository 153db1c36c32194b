import shutil

import duckdb
import numpy as np
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.settings import Settings
from hsim_pipeline.store import schemas
from hsim_pipeline.store.contents import unwind_schedule
from hsim_pipeline_tests.markets import on, random_market, report, small_market


def query(root, sql):
    with duckdb.connect(root / "store/scenarios.duckdb", read_only=True) as store:
        return store.execute(sql).fetchall()


def contents(root, without=()):
    tables = [schema.name for schema in (*schemas.SLICED, *schemas.WHOLE) if schema.name not in without]
    with duckdb.connect(root / "store/scenarios.duckdb", read_only=True) as store:
        return {name: store.execute(f"from {name} order by all").fetchall() for name in tables}


def test_example_5_of_the_2019_report(market, tmp_path):
    market.settings = {"mpor": 3}
    market.price("monthly-2017-03", "MAY", {1: 10, 2: 11.4508})
    market.settle("2017-05", {1: -1, 2: 0.9109})
    market.run(tmp_path)
    with hsim.open_store(tmp_path) as store:
        [row] = store.sql("from path_scenarios(1, 2, '24H')").df().to_dict("records")
    names = "conYYYY conMM inAucYYYY inAucMM inPromptNum outAucYYYY outAucMM outPromptNum MPOR PriceIn PriceOut Diff"
    assert list(row) == names.split()
    assert list(row.values()) == approx([2017, 5, 2017, 2, 3, 2017, 5, 0, 3, 1.4508, 1.9109, 0.4601])


@pytest.mark.parametrize(
    ("steps", "exits"),
    [
        (1, "2008 9 1|2008 9 2|2008 9 3|2008 12 1|2008 12 2|2008 12 3|2009 4 0|2009 6 1|2009 6 2"),
        ("settlement", "|".join(["2009 6 -1|2010 6 -1|2011 6 -1"] * 3)),
    ],
)
def test_the_unwind_tables_of_the_slides(steps, exits):
    rounds = [Auction.long_term(2009, round) for round in (1, 2, 3)]
    rows = unwind_schedule(rounds, Calendar(), Settings(long_term_mpor=steps)).to_numpy().tolist()
    assert [row[:3] for row in rows] == [[2008, month, year] for month in (6, 9, 12) for year in (1, 2, 3)]
    assert "|".join(" ".join(map(str, row[3:6])) for row in rows) == exits


def test_long_term_history(market, tmp_path):
    for year in (1, 2, 3):
        market.price("longterm-2017-r1", f"YR{year}", {1: 5, 2: 5 + year})
    for round in (1, 2, 3, 4):
        market.price(f"annual-2016-r{round}", "All", {1: 0, 2: 10 * round})
    for number in range(6, 18):
        market.settle(f"{2016 + (number > 12)}-{(number - 1) % 12 + 1}", {1: 0, 2: 365 / 30 * (number == 6)})
    market.run(tmp_path)
    [row] = query(tmp_path, "from long_term_history(1, 2, '24H')")
    assert row[:5] == (2016, 6, 1, 2, "24H") and row[5:10] == approx((1, 2, 3, 25, 1))


@pytest.mark.parametrize("settings", [{}, {"settled_classes": "ratio", "weekend_ratio": 1.3, "mpor": "settlement"}])
def test_an_analyst_can_rebuild_a_margin_from_the_store_as_of_its_auction(tmp_path, settings):
    market, key = random_market(1, "2021-05", 8, ragged=False), "monthly-2021-11"
    market.settings |= settings | {"preset": "pjm-2023", "monthly_estimator": "quantile"}
    market.award(key, "ONE", 2, 5, "JAN", 3, "WkndOnPeak")
    market.run(tmp_path)
    with hsim.open_store(tmp_path, as_of=key) as store:
        moves = store.sql("select Diff from path_scenarios(2, 5, '2x16')").fetchnumpy()["Diff"]
        assert store.execute("select max(month) from settled_prices").fetchall() == [(on("2021-09-01"),)]
        assert store.execute("select arg_max(auction, sequence) from auctions").fetchall() == [(key,)]
        with pytest.raises(duckdb.Error, match="expected a class"):
            store.sql("from path_scenarios(2, 5, 'Peak')").fetchall()
    [row] = report(tmp_path, "period_margins", key).query("member == 'ONE'").itertuples()
    assert (row.scenario_count, row.im_usd) == (len(moves), approx(-np.quantile(moves, 0.01) * 3 * 160))


def test_the_store_opens_anywhere_in_an_old_format(tmp_path):
    small_market().run(tmp_path / "it's here")
    shutil.copytree(tmp_path / "it's here/store", tmp_path / "moved/store", symlinks=True)
    shutil.rmtree(tmp_path / "it's here")
    rows = query(
        tmp_path / "moved", "select class_type, hours from settled_prices where month = '2022-07-01' and pnode_id = 2"
    )
    assert dict(rows) == {"OnPeak": 320, "WkndOnPeak": 176, "DailyOffPeak": 248, "OffPeak": 424, "24H": 744}
    [(tags,)] = query(tmp_path / "moved", "select tags from duckdb_databases() where not internal")
    assert tags["storage_version"].startswith("v1.0.0")


def test_only_what_changed_is_rewritten_and_it_ends_as_from_scratch(tmp_path):
    market = small_market()
    market.run(tmp_path / "kept")
    market.price("monthly-2022-10", "NOV", {1: 0, 2: 1, 3: 2})
    market.settle("2022-07", {2: 44})
    del market.quotes["monthly-2022-07"]
    assert market.run(tmp_path / "kept", accept_removals=True).store.reason == "2 auctions and months written"
    market.run(tmp_path / "fresh")
    assert contents(tmp_path / "kept") == contents(tmp_path / "fresh")
    assert query(tmp_path / "kept", "select auction from auctions where auction like 'm%' and not on_hand") == [
        ("monthly-2022-07",)
    ]
