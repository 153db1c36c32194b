"""`ok`, `covered` and "fits" are said only where nothing is missing."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import hsim_pipeline as hsim
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.inputs.gaps import gaps_at
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline_tests.ingest.samples import put
from hsim_pipeline_tests.markets import month, on, page, published, report, run, small_market

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LATEST = "monthly-2022-09"
TOUR = Path(__file__).parents[2] / "examples/tour"
TRADE = pd.DataFrame([{"source": 1, "sink": 2, "class": "24H", "period": "NOV", "mw": 1}])


def rich_market():
    market = small_market()
    market.collateral = {(member, "2022-05-01"): 1e9 for member in ("ANN", "IDLE")}
    return market


def lose_an_annual_round(market):
    market.settings["known_gaps"] = ["annual-2022-r[124]", "longterm-*"]


def lose_an_auction_that_is_over(market):
    market.price("monthly-2022-04", "MAY", {1: 0, 2: 1, 3: 2})
    for text in ("2022-04", "2022-05"):
        market.settle(text, {1: 0, 2: 1, 3: 2})


LOSSES = {
    # How, its name, and whether it reaches a file that is margined alone.
    "an annual round": (lose_an_annual_round, "annual-2022-r3", False),
    "a table of awards": (lambda market: market.awards.pop("monthly-2022-07"), "monthly-2022-07", False),
    "an open auction": (lambda market: market.quotes.pop("monthly-2022-08"), "monthly-2022-08", True),
    "an auction that is over": (lose_an_auction_that_is_over, "monthly-2022-05", True),
    "a month": (lambda market: market.means.pop(month("2022-06")), "2022-06", True),
    "most of a month": (lambda market: market.means.update({month("2022-06"): {(1, "24H"): 0}}), "2022-06", True),
}


def test_without_a_gap_all_is_said_to_be_well(tmp_path):
    rich_market().run(tmp_path)
    assert set(report(tmp_path, "requirements", LATEST)[["status", "gaps"]].itertuples(index=False)) == {("ok", "")}
    assert report(tmp_path, "collateral_calls", LATEST)["status"].tolist() == ["covered", "call", "covered"]
    assert hsim.margin_bids(TRADE, tmp_path, member="ANN").requirements["fits"].tolist() == [True, True]
    assert "Incomplete: " not in page(tmp_path)
    assert "Known gaps, which these figures are without: annual-*, longterm-*" in page(tmp_path)
    stamp = pq.read_metadata(tmp_path / f"reports/requirements/{LATEST}.parquet").metadata
    assert json.loads(stamp[b"hsim.settings"])["known_gaps"] == ["annual-*", "longterm-*"]


@pytest.mark.parametrize("loss", LOSSES)
def test_with_one_the_amounts_stand_a_call_is_a_call_and_the_rest_is_unknown(tmp_path, loss):
    lose, name, reaches_a_file = LOSSES[loss]
    lose(market := rich_market())
    market.run(tmp_path)
    rows = report(tmp_path, "requirements", LATEST)
    assert set(rows[["status", "gaps"]].itertuples(index=False)) == {("incomplete", name)}
    assert (rows["requirement_usd"] > 0).all()
    calls = report(tmp_path, "collateral_calls", LATEST)
    assert calls["status"].to_dict() == {"ANN": "unknown", "BOB": "call", "IDLE": "unknown"}
    assert set(calls["gaps"]) == {name}
    for text in (page(tmp_path), hsim.member_statement("ANN", tmp_path)):
        assert "Incomplete: input is missing" in text and f"of {name}. The true figures" in text
    assert report(tmp_path, "data_quality").set_index("subject").loc[name, "severity"] == "warning"

    with pytest.warns(UserWarning, match=f"incomplete: raw/ lacks .*{name}"):
        assert hsim.margin_bids(TRADE, tmp_path, member="ANN").requirements["fits"].isna().all()
    assert hsim.margin_bids(TRADE, tmp_path, member="BOB").requirements["fits"].tolist() == [False, False]
    assert hsim.margin_positions(TRADE, tmp_path, member="IDLE")["status"].tolist() == ["incomplete"]
    assert hsim.margin_positions(TRADE, tmp_path)["gaps"].tolist() == [name if reaches_a_file else ""]

    market.settings["known_gaps"].append(name)
    market.run(tmp_path)
    assert report(tmp_path, "collateral_calls", LATEST)["status"].tolist() == ["covered", "call", "covered"]


def gaps_of(market, root):
    return gaps_at(TidyInputs(DataDir(market.write(root)))).names


def test_a_history_that_starts_too_late_lacks_every_auction_that_sold_an_open_month(tmp_path):
    market = small_market()
    del market.settings["known_gaps"]
    rounds = {"longterm-2020": 3, "longterm-2021": 5, "longterm-2022": 5, "annual-2022": 4, "longterm-2023": 2}
    assert gaps_of(market, tmp_path) == [f"{name}-r{n + 1}" for name, count in rounds.items() for n in range(count)]


def test_an_empty_table_says_that_there_are_no_awards_and_early_auctions_need_none(tmp_path):
    market = small_market()
    market.awards["monthly-2022-08"] = []
    del market.awards["monthly-2022-06"]
    assert gaps_of(market, tmp_path) == []


def test_a_later_gap_does_not_reach_back_and_the_back_test_goes_on(tmp_path):
    market = small_market()
    del market.awards[LATEST]
    market.run(tmp_path)
    assert report(tmp_path, "requirements", "monthly-2022-08")["status"].tolist() == ["ok", "ok"]
    market.settings["known_gaps"] = []
    market.settings["mpor"] = 1
    market.run(tmp_path)
    assert report(tmp_path, "requirements", "monthly-2022-08")["status"].tolist() == ["incomplete"] * 2
    assert report(tmp_path, "backtest", "monthly-2022-08")["status"].tolist() == ["final"] * 2


def test_a_what_if_that_sells_what_the_member_does_not_hold_is_incomplete(tmp_path):
    sale, root = TRADE.assign(trade="Sell", mw=27), rich_market().write(tmp_path)
    assert hsim.margin_positions(sale, root, member="ANN")["gaps"].tolist() == ["", "oversold"]
    assert hsim.margin_positions(sale.assign(mw=26), root, member="ANN")["gaps"].tolist() == ["", ""]


def test_every_question_names_a_file_that_nothing_reads(tmp_path):
    root = put(small_market().write(tmp_path), {"auctions/new results.pdf": b"%PDF"})
    with pytest.warns(UserWarning, match="raw/auctions/new results.pdf: no reader recognises this file"):
        hsim.margin_positions(TRADE, root)


def test_a_deleted_file_does_not_erase_the_tours_call(tmp_path):
    shutil.copytree(TOUR, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("later/monthly-2022-10.*"):
        shutil.copy(path, tmp_path / "raw/auctions")
    run(tmp_path)
    before = published(tmp_path)
    assert report(tmp_path, "collateral_calls", "monthly-2022-10").loc["ACME", "status"] == "call"
    (tmp_path / "raw/auctions/monthly-2022-09.awards.csv").unlink()
    with pytest.raises(hsim.BadInputError, match=r"awards of monthly-2022-09\. .*--accept-removals"):
        run(tmp_path)
    assert published(tmp_path) == before


def market_with_every_kind_of_input():
    market = rich_market()
    market.credits["ANN", 2022] = -5000
    market.transfers.append(("2022-08-01", "", "ANN", 1, 3, "24H", "NOV", "Obligation", 50, 0))
    market.updates.append((on("2022-08-01"), 4, 3))
    market.schedule[LATEST] = on("2022-08-24")
    market.award("monthly-2022-08", "ANN", 1, 2, "NOV", 1, price=900, hedge="Option")
    market.option_quotes[LATEST] = {((1, 2), "NOV", "24H"): 100}
    market.settle_hourly("2022-07", {1: 0, 2: lambda hour: hour % 7 - 3})
    return market


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    market_with_every_kind_of_input().run(root := tmp_path_factory.mktemp("whole"))
    return root


@pytest.mark.parametrize("name", [name for name, _ in market_with_every_kind_of_input().tables()])
def test_no_one_input_can_go_without_a_refusal(whole, tmp_path, name):
    root = shutil.copytree(whole, tmp_path / "data", symlinks=True)
    (root / "raw" / name).unlink()
    for action in (run, lambda root: hsim.margin_positions(TRADE, root, member="ANN")):
        with pytest.raises(hsim.BadInputError):
            action(root)
    assert published(root) == published(whole)


@pytest.mark.parametrize("name", [name for name, _ in rich_market().tables() if "auctions" in name or "means" in name])
def test_a_market_file_that_never_came_gives_a_refusal_a_gap_or_no_lower_figure(tmp_path, name):
    market = rich_market()
    market.price("monthly-2022-05", "MAY", {1: 0, 2: 1, 3: 2})  # so that none of them is the first
    market.awards["monthly-2022-05"] = []
    market.settle("2022-05", {1: 0, 2: 1, 3: 2})
    right = market.requirements(tmp_path)
    assert set(right["status"]) == {"ok"}
    (tmp_path / "raw" / name).unlink()
    try:
        found = pd.concat(hsim.explain(member, tmp_path).requirement for member in right.index).set_index("member")
    except hsim.BadInputError:
        assert name.endswith("prices.csv")
    else:
        assert ((found["status"] != "ok") | (found["requirement_usd"] >= right["requirement_usd"] - 1e-6)).all()


def test_one_of_several_tables_of_collateral_cannot_go_but_a_file_may_be_edited_or_replaced(tmp_path):
    header = ("member", "date", "collateral_usd")
    root = put(rich_market().write(tmp_path), {"members/august.csv": [header, ("ANN", "2022-08-01", 5)]})
    run(root)
    (root / "raw/members/august.csv").unlink()
    with pytest.raises(hsim.BadInputError, match=r"\(raw/members/august.csv\): part of collateral"):
        run(root)
    run(put(root, {"members/summer.csv": [header, ("ANN", "2022-08-01", 6), ("BOB", "2022-08-01", 6)]}))
    run(put(root, {"members/summer.csv": [header, ("ANN", "2022-08-01", 7)]}))
    assert report(root, "collateral_calls", LATEST).loc["ANN", "collateral_usd"] == 7
