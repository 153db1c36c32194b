import math

import pytest
from pytest import approx

from hsim_pipeline_tests.markets import report


def swinging(size):
    """+size and -size in turn: a mean of zero, and a mean payoff of size / 2, in every block."""
    return lambda hour: size if hour % 2 else -size


@pytest.fixture
def market(market):
    market.price("monthly-2022-06", "JUN JUL OCT", {1: 0, 2: 0})
    return market


def option(market, member, period, mw, price, trade="Buy", key="monthly-2022-06"):
    market.award(key, member, 1, 2, period, mw, price=price, hedge="Option", trade=trade)


def test_an_option_settles_hour_by_hour(market, tmp_path):
    option(market, "BUYER", "JUN", 2, 1000)
    option(market, "SELLER", "JUN", 2, 1000, "Sell")
    market.award("monthly-2022-06", "OBLIGED", 1, 2, "JUN", 2)
    market.settle_hourly("2022-06", {1: 0, 2: swinging(10)})
    market.settle("2022-07", {1: 0, 2: 0})
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 0})
    market.run(tmp_path)
    # 360 hours pay $10 on 2 MW. The monthly mean is 0, which would have made it a loss of the whole $2,000.
    settled = report(tmp_path, "backtest", "monthly-2022-06")["settled_usd"].to_dict()
    assert settled == approx({"BUYER": 7200 - 2000, "SELLER": 2000 - 7200, "OBLIGED": 0})


def test_without_hourly_prices_an_option_has_no_payoff(market, tmp_path):
    option(market, "M", "JUN", 1, 1000)
    for text in ("2021-06", "2022-06", "2022-07"):
        market.settle(text, {1: 0, 2: 5})
    market.settings["known_gaps"] = ["*"]
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 0})
    market.run(tmp_path)
    at_t0, test = (report(tmp_path, name, "monthly-2022-06").loc["M"] for name in ("requirements", "backtest"))
    assert (at_t0.status, at_t0.option_margin_usd, at_t0.option_no_history_mwh) == ("ok", approx(1000), 720)
    assert test.status == "incomplete" and math.isnan(test.settled_usd) and math.isnan(test.im_shortfall_usd)


@pytest.mark.parametrize(
    ("history", "usd_per_mwh"),
    [
        ({"2021": 10, "2020": 20, "2019": 40, "2018": 999}, 0.5 * 5 + 0.3 * 10 + 0.2 * 20),
        ({"2021": 10, "2019": 40}, (0.5 * 5 + 0.2 * 20) / 0.7),
        ({"2022": 999, "2018": 999}, 0),  # one has not ended, and the other is too old
    ],
)
def test_historical_value(market, tmp_path, history, usd_per_mwh):
    option(market, "M", "OCT", 1, 10_000)
    for year, size in history.items():
        market.settle_hourly(f"{year}-10", {1: 0, 2: swinging(size)})
    row = market.requirements(tmp_path).loc["M"]
    assert row.option_margin_usd == row.initial_margin_usd == approx(10_000 - 0.9 * 744 * usd_per_mwh)
    assert (row.mta_usd, row.open_mwh) == (approx(0), 744)


def test_the_haircut_is_against_the_seller_of_an_option(market, tmp_path):
    option(market, "SOLD", "OCT", 1, 3000, "Sell")
    option(market, "CLOSED", "OCT", 1, 3000, "Sell")
    option(market, "CLOSED", "OCT", 1, 3000)
    market.settle_hourly("2021-10", {1: 0, 2: swinging(10)})
    # The mark is -3,000. The historical value is -3,720, and 10% worse: -4,092.
    assert market.requirements(tmp_path)["plain_margin_usd"].to_dict() == approx({"SOLD": 1092, "CLOSED": 0})


def test_an_options_mark_is_the_sheet_else_any_awards_price_else_the_last(market, tmp_path):
    option(market, "M", "OCT", 1, 1000)
    for prompt in ("07", "08", "09"):
        market.price(f"monthly-2022-{prompt}", "OCT", {1: 0, 2: 50})
    option(market, "OTHER", "OCT", 1, 1100, key="monthly-2022-07")
    option(market, "OTHER", "OCT", 1, 9999, key="monthly-2022-08")
    market.option_quotes["monthly-2022-08"] = {((1, 2), "OCT", "24H"): 1300}
    marks = [market.requirements(tmp_path, f"monthly-2022-{m}").loc["M", "mta_usd"] for m in ("07", "08", "09")]
    assert marks == approx([100, 300, 300])


def test_an_option_does_not_net_against_an_obligation(market, tmp_path):
    option(market, "M", "OCT", 1, 1000)
    market.award("monthly-2022-06", "M", 1, 2, "OCT", 1, trade="Sell")
    assert market.requirements(tmp_path).loc["M", "open_mwh"] == 2 * 744
