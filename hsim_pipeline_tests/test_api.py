import inspect

import pandas as pd
import pytest
from pandas.testing import assert_series_equal

import hsim_pipeline as hsim
from hsim_pipeline_tests.markets import published, small_market

LATEST = "monthly-2022-09"
pytestmark = pytest.mark.filterwarnings("ignore:incomplete")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("api")
    market = small_market()
    market.credits["ann", 2022] = 5000
    market.run(root)
    return root


def positions(**changes):
    row = {
        "SOURCEPNODENAME": "bus 1",
        "SINKPNODENAME": 3,
        "CLASSTYPE": "24H",
        "PERIODTYPE": "OCT",
        "HEDGETYPE": "Obligation",
    }
    return pd.DataFrame([row | {"TRADETYPE": "Buy", "CLEAREDPRICE": -2000.0, "CLEAREDMW": 4.5} | changes])


def test_the_public_names_and_their_arguments_stay():
    arguments = {
        name: list(inspect.signature(getattr(hsim, name)).parameters) for name in hsim.__all__ if name[0].islower()
    }
    assert arguments["read_report"] == ["name", "data", "auction"]
    assert arguments["open_store"] == ["data", "as_of"]
    assert arguments["margin_positions"] == ["positions", "data", "as_of", "member", "settings"]
    assert arguments["margin_bids"] == ["bids", "data", "member", "as_of", "limit_usd", "settings"]
    assert (
        arguments["explain"] == [*arguments["member_statement"], "settings"] == ["member", "data", "as_of", "settings"]
    )


def test_reading_a_report(root, monkeypatch):
    monkeypatch.setenv("HSIM_DATA", str(root))
    assert hsim.read_report("requirements")["posted_on"].is_monotonic_increasing
    assert hsim.read_report("requirements", root, auction=LATEST)["member"].tolist() == ["ANN", "BOB"]
    assert hsim.read_report("restatements").empty and "changed_inputs" in hsim.read_report("restatements")
    for name, auction in (("requirement", None), ("backtest", LATEST), ("requirements", "../x")):
        with pytest.raises(hsim.BadInputError):
            hsim.read_report(name, auction=auction)


@pytest.mark.parametrize("period", ["OCT", "2022-10"])
def test_positions_on_a_book_equal_a_real_run_with_those_awards(root, tmp_path, period):
    before = published(root)
    cases = hsim.margin_positions(positions(PERIODTYPE=period), root, member="ANN").set_index("case")
    market = small_market()
    market.credits["ann", 2022] = 5000
    for case in ("before", "after"):
        real = market.requirements(tmp_path).loc["ANN"]
        assert_series_equal(cases.loc[case, real.index], real, check_names=False, rtol=1e-12)
        market.award(LATEST, "ANN", 1, 3, "OCT", 4.5, price=-2000)
    assert published(root) == before


def test_positions_alone_and_as_of_an_earlier_auction(root, tmp_path):
    market = small_market()
    market.award("monthly-2022-08", "NEW", 1, 3, "OCT", 4.5, price=-2900)
    [row] = hsim.margin_positions(positions(CLEAREDPRICE=-2900), root, as_of="monthly-2022-08").to_dict("records")
    real = market.requirements(tmp_path, "monthly-2022-08").loc["NEW", "requirement_usd"]
    assert (row["case"], row["requirement_usd"]) == ("after", pytest.approx(real))


def test_a_desk_with_prices_but_no_awards_and_a_file_of_positions(root, tmp_path):
    market = small_market()
    market.awards.clear()
    positions().to_csv(tmp_path / "mine.csv", sep=";", decimal=",", index=False)
    alone = hsim.margin_positions(tmp_path / "mine.csv", market.write(tmp_path / "data"))
    assert alone["requirement_usd"].tolist() == hsim.margin_positions(positions(), root)["requirement_usd"].tolist()
    assert not (tmp_path / "data/reports").exists()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"SOURCEPNODENAME": "BUSS 1"}, {}, "row 1, column 'SOURCEPNODENAME', value 'BUSS 1'.*nearest names are BUS 1"),
        ({"SINKPNODENAME": 99}, {}, "no file on hand has a node with this id"),
        ({"PERIODTYPE": "JUL"}, {}, "has no open month"),
        ({"CLEAREDMW": float("nan")}, {}, "a value is required"),
        ({}, {"member": "ANNE"}, "nearest names are ANN"),
        ({}, {"as_of": "monthly-2030-01"}, f"the latest on hand is {LATEST}"),
    ],
)
def test_bad_positions(root, changes, options, message):
    with pytest.raises(hsim.BadInputError, match=message):
        hsim.margin_positions(positions(**changes), root, **options)


@pytest.mark.filterwarnings("ignore:.*further from the mark")
def test_a_what_if_with_an_option_above_the_mark_equals_a_real_run(tmp_path):
    market = small_market()
    market.settle_hourly("2021-11", {1: 0, 2: 4, 3: 0})
    market.award("monthly-2022-07", "BOB", 1, 2, "NOV", 10, price=5000, hedge="Option")
    market.option_quotes[LATEST] = {((1, 2), "NOV", "24H"): 3000}
    added = positions(SINKPNODENAME=2, PERIODTYPE="2022-11", HEDGETYPE="Option", CLEAREDPRICE=4000)
    after = hsim.margin_positions(added, market.write(tmp_path), member="BOB").iloc[-1]
    market.award(LATEST, "BOB", 1, 2, "NOV", 4.5, price=4000, hedge="Option")
    real = market.requirements(tmp_path).loc["BOB"].copy()
    real["warnings"] = "off_market"  # said of a proposed price, and never of an award's
    assert_series_equal(after[real.index], real, check_names=False, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.*further from the mark")
def test_a_proposed_price_of_an_option_marks_nothing_that_is_held(tmp_path):
    market = small_market()
    market.award("monthly-2022-07", "BOB", 1, 2, "NOV", 10, price=5000, hedge="Option")
    added = positions(SINKPNODENAME=2, PERIODTYPE="NOV", HEDGETYPE="Option", CLEAREDPRICE=9000, CLEAREDMW=0.1)
    before, after = hsim.margin_positions(added, market.write(tmp_path), member="BOB")["mta_usd"]
    assert after - before == pytest.approx(0.1 * (5000 - 9000))


@pytest.mark.filterwarnings("ignore:.*its price is not judged")
def test_positions_that_may_not_be_what_was_meant(root):
    with pytest.raises(hsim.BadInputError, match="holds the positions of ANN, BOB"):
        hsim.margin_positions(pd.concat([positions(Participant=name) for name in ("ANN", "BOB")]), root, member="ANN")
    with pytest.warns(UserWarning, match="are BOB's in the file"):
        hsim.margin_positions(positions(Participant="BOB"), root, member="ANN")
    with pytest.warns(UserWarning, match="All is 2022-06 to 2023-05; only its months from 2022-09"):
        hsim.margin_positions(positions(PERIODTYPE="All"), root)
