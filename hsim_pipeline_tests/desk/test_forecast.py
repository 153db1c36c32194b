import pandas as pd
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline_tests.desk.books import LATEST, MEMBER, desk_market
from hsim_pipeline_tests.markets import BY_HAND, month, on, small_market

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIGURES = ["initial_margin_usd", "arr_credit_usd", "mta_usd", "minimum_usd", "requirement_usd"]


def test_a_forecast_is_the_real_run_when_no_price_or_scenario_has_changed(tmp_path):
    """The auctions that arrive price only two nodes that nobody holds, so they move no mark and end no scenario."""
    market = desk_market()
    del market.means[month("2022-02")]  # which would end more scenarios
    market.credits[MEMBER, 2022] = 123_456
    market.amendments["2022-05-01"] = {"confidence": 0.9, "scale": 1.1}
    forecast = hsim.forecast(MEMBER, market.write(tmp_path), months=4).set_index("auction")
    for number, key in enumerate(forecast.index):
        market.price(key, list(Auction.from_key(key).periods)[-1], {100 + 2 * number: 0, 101 + 2 * number: 1})
    market.publish(tmp_path, market.auctions[-len(forecast) :])
    real = hsim.read_report("requirements", tmp_path).query("member == @MEMBER").set_index("auction")
    pd.testing.assert_frame_equal(forecast[FIGURES], real[FIGURES], atol=0.005, rtol=0)
    changes = "; ".join(forecast["changes"])
    assert all(words in changes for words in ("2022-03 rolls off", "PY2022 is margined month by", "the rule changes"))
    assert forecast["requirement_usd"].nunique() > 4 and (forecast["bad_case_usd"] > forecast["requirement_usd"]).all()
    again = hsim.forecast(MEMBER, tmp_path, months=4, as_of=LATEST).set_index("auction")
    pd.testing.assert_frame_equal(again, forecast)


def test_the_bad_case_by_hand(market, tmp_path, recwarn):
    """The one move of two steps is a fall of $3. The worse move of one step is a fall of $2."""
    market.settings = BY_HAND | {"confidence": 0.99}
    for key, price in (("06", 8), ("07", 6), ("08", 5)):
        market.price(f"monthly-2022-{key}", "DEC", {1: 0, 2: price})
    market.award("monthly-2022-08", "M", 1, 2, "DEC", 1)
    market.collateral |= {("M", "2022-07-01"): 3000, ("M", "2022-09-01"): 9000}
    rows = hsim.forecast("M", market.write(tmp_path), months=3).query("auction.str.startswith('monthly')")
    assert rows["requirement_usd"].tolist() == approx([3 * 744] * 3)
    assert rows["bad_case_usd"].tolist() == approx([(3 + 1.99) * 744, 6 * 744, float("nan")], nan_ok=True)
    assert rows["collateral_usd"].tolist() == [3000, 9000, 9000]
    assert not [warning for warning in recwarn if "is not counted" in str(warning.message)]


@pytest.fixture
def next_year(market):
    """A year's one scenario loses $10, and a month's loses $1 in a step. M holds 1 MW of PY2023, with 8,784 hours."""
    market.settings = BY_HAND | {"long_term_estimator": "quantile", "long_term_mpor": 1, "mpor": 1}
    market.settings["straight_sum_weight"] = 1.0
    for key, period, price in (("longterm-2023-r4", "YR1", 15), ("longterm-2023-r5", "YR1", 5)):
        market.price(key, period, {1: 0, 2: price})
    for key, price in (("monthly-2023-03", 6), ("monthly-2023-04", 5)):
        market.price(key, "MAY", {1: 0, 2: price})
    market.award("longterm-2023-r5", "M", 1, 2, "YR1", 1)
    return market


def added_usd_per_mwh(market, root, months):
    rows = hsim.forecast("M", market.write(root), months=months).set_index("auction")
    return (rows["bad_case_usd"] - rows["requirement_usd"]) / 8784


def test_a_long_term_year_goes_on_moving_in_the_monthly_auctions(next_year, tmp_path):
    added = added_usd_per_mwh(next_year, tmp_path, 3)
    keys = ["annual-2023-r1", "annual-2023-r4", "monthly-2023-06", "longterm-2024-r1"]
    assert added[keys].tolist() == approx([10, 10, 11, 11])


def test_a_year_does_not_move_at_an_auction_that_does_not_sell_it(next_year, tmp_path):
    """M now holds PY2024 alone, with 8,760 hours."""
    next_year.awards.clear()
    for key, price in (("longterm-2023-r4", 15), ("longterm-2023-r5", 5)):
        next_year.price(key, "YR2", {1: 0, 2: price})
    next_year.award("longterm-2023-r5", "M", 1, 2, "YR2", 1)
    added = added_usd_per_mwh(next_year, tmp_path, 3) * 8784 / 8760
    assert added[["annual-2023-r4", "monthly-2023-06", "longterm-2024-r1"]].tolist() == approx([0, 0, 10])


def test_the_later_rounds_of_an_annual_auction_move_its_year(next_year, tmp_path):
    next_year.price("annual-2023-r1", "All", {1: 0, 2: 5})
    assert added_usd_per_mwh(next_year, tmp_path, 1)[["annual-2023-r2", "monthly-2023-05"]].tolist() == approx([1, 1])


def test_a_later_model_update_changes_no_earlier_forecast_and_todays_call_is_named(tmp_path):
    market = small_market()
    market.collateral["ANN", "2022-08-01"] = 1
    with pytest.warns(UserWarning, match="short already, before monthly-2022-10"):
        then = hsim.forecast("ANN", market.write(tmp_path), months=2)
    market.price("monthly-2022-10", "NOV", {1: 0, 3: 1})
    market.updates.append((on("2022-09-14"), 2, 3))
    pd.testing.assert_frame_equal(hsim.forecast("ANN", market.write(tmp_path), months=2, as_of="monthly-2022-09"), then)
