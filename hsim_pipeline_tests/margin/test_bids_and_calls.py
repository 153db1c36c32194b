import math

import pandas as pd
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline_tests.markets import BY_HAND, on, report

pytestmark = pytest.mark.filterwarnings("ignore:incomplete", "ignore:.*sell offer", "ignore:.*from the mark")
KEY = "monthly-2022-08"


@pytest.fixture
def market(market):
    """One scenario, in which 1 to 2 loses $3 and 1 to 3, which is counter flow, loses $4."""
    market.settings = dict(BY_HAND)
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 8, 3: -1, 4: 0})
    market.price(KEY, "OCT", {1: 0, 2: 5, 3: -5, 4: 1})
    market.award("monthly-2022-06", "M", 1, 2, "OCT", 1)
    return market


def bids(market, root, *rows):
    table = pd.DataFrame(rows, columns=["source", "sink", "trade_type", "Bid MW"])
    table = table.assign(class_type="24H", period="OCT", hedge_type="Obligation", price_usd_per_mw=99_999)
    return hsim.margin_bids(table, market.write(root), member="M")


@pytest.mark.filterwarnings("ignore:M's balance")
def test_directions_are_joined_by_root_sum_of_squares(market, tmp_path):
    market.collateral = {("M", "2022-08-01"): 7500, ("M", "2022-09-15"): 1}  # the second is after the next auction
    found = bids(market, tmp_path, (1, 3, "Buy", 1), (1, 2, "Sell", 50))
    before, after = found.requirements.to_dict("records")
    assert found.periods.values.tolist() == [["2022-10", approx(3 * 744), approx(4 * 744), approx(5 * 744)]]
    assert (after["mta_usd"], after["open_mwh"]) == (before["mta_usd"], 2 * 744)
    assert (before["requirement_usd"], after["requirement_usd"]) == approx((6 * 744, 8 * 744))
    assert (after["fits"], after["headroom_usd"]) == (True, approx(7500 - (6 + 4) * 744))  # if the purchase clears
    assert not bids(market, tmp_path, (1, 3, "Buy", 2)).requirements["fits"].iloc[-1]


def test_a_bid_that_hedges_never_lowers_the_requirement(market, tmp_path):
    before, after = bids(market, tmp_path, (1, 4, "Buy", 3)).requirements.to_dict("records")
    assert after["initial_margin_usd"] == approx(0) and after["requirement_usd"] == before["requirement_usd"]
    assert pd.isna(after["fits"])  # there is no collateral file


def test_a_cleared_sale_stays_in_its_paths_direction(market, tmp_path):
    market.award(KEY, "M", 1, 2, "OCT", 1, trade="Sell")
    assert bids(market, tmp_path, (1, 2, "Buy", 2)).periods.values.tolist() == [
        ["2022-10", approx(6 * 744), 0, approx(6 * 744)]
    ]


def test_collateral_calls(market, tmp_path):
    for member in ("RICH", "NONE"):
        market.award("monthly-2022-06", member, 1, 2, "OCT", 1)
    market.collateral = {("M", "2022-07-01"): 9e9, ("m", "2022-07-25"): 1000, ("M", "2022-07-26"): 9e9}
    market.collateral |= {("RICH", "2022-07-01"): 5000, ("IDLE", "2022-07-01"): 7}
    market.run(tmp_path)
    rows = report(tmp_path, "collateral_calls", KEY)
    assert rows[["status", "requirement_usd", "collateral_usd", "call_usd", "excess_usd"]].T.to_dict("list") == {
        "IDLE": ["covered", 0, 7, 0, 7],
        "M": ["call", approx(4464), 1000, approx(3464), 0],
        "NONE": ["call", approx(4464), 0, approx(4464), 0],
        "RICH": ["covered", approx(4464), 5000, 0, approx(536)],
    }
    assert rows["collateral_date"].tolist()[1:3] == [on("2022-07-25"), None]
    early = report(tmp_path, "collateral_calls", "monthly-2022-06").loc["M"]
    assert early.status == "unknown" and math.isnan(early.collateral_usd) and math.isnan(early.call_usd)

    market.collateral.clear()
    market.run(tmp_path, accept_removals=True)
    assert not list(tmp_path.glob("reports/collateral_calls/*"))


@pytest.mark.filterwarnings("ignore:.*its price is not judged", "ignore:.*month by month")
def test_a_bids_period_is_that_of_the_next_auction_to_sell_it(market, tmp_path):
    market.price("monthly-2023-04", "APR", {1: 0, 2: 5})
    bid = {
        "source": 1,
        "sink": 2,
        "class_type": "24H",
        "hedge_type": "Obligation",
        "trade_type": "Buy",
        "mw": 1,
        "Bid Price": 1,
    }
    found = hsim.margin_bids(pd.DataFrame([bid | {"period": "All"}]), market.write(tmp_path), member="M")
    assert (found.periods["period"].iloc[-1], found.requirements["open_mwh"].iloc[-1]) == ("2024-05", 8784)
    with pytest.raises(hsim.BadInputError, match="past the third long-term year"):
        hsim.margin_bids(pd.DataFrame([bid | {"period": "YR3"}]), tmp_path, member="M")


def test_a_former_members_rows_never_pass_to_a_namesake(market, tmp_path):
    market.price("monthly-2022-06", "JUN", {1: 0, 2: 1})
    market.award("monthly-2022-06", "m", 1, 2, "JUN", 1)
    market.collateral, market.credits = {("M", "2022-06-01"): 10, ("m", "2022-07-01"): 1e6}, {("m", 2022): 1e6}
    market.run(tmp_path)
    rows = report(tmp_path, "collateral_calls", KEY)
    assert rows[["call_usd", "excess_usd"]].T.to_dict("list") == {"M": [approx(4454), 0], "m": [0, 1e6]}
    assert "<td>1,000,000</td>" in hsim.member_statement("m", tmp_path)
