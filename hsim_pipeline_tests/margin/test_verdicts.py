"""Bids and what-ifs are called a fit only if they are one. Node 1 is priced at 0, and there is one scenario."""

import random

import pandas as pd
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline_tests.markets import BY_HAND, Market

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEY, HOURS = "monthly-2022-08", 744
COLUMNS = ["source", "sink", "hedge_type", "mw", "price_usd_per_mw"]


def one_scenario():
    """In October 1 to 2 loses $3, and 1 to 3, which is counter flow, loses $4. M holds 1 MW of the first."""
    market = Market(settings=dict(BY_HAND))
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 8, 3: -1})
    market.price(KEY, "OCT", {1: 0, 2: 5, 3: -5})
    market.award(KEY, "M", 1, 2, "OCT", 1)
    return market


def table(*rows, **more):
    return pd.DataFrame(rows, columns=COLUMNS).assign(**{"class_type": "24H", "period": "OCT"} | more)


def test_bids_do_not_fit_if_clearing_would_bring_a_call(tmp_path):
    market = one_scenario()
    market.collateral["M", "2022-07-01"] = 6 * HOURS
    found = hsim.margin_bids(table((1, 3, "Obligation", 1, 0)), market.write(tmp_path), member="M")
    before, after = found.requirements.to_dict("records")
    assert [
        after[f"{name}_usd"] / HOURS for name in ("cleared", "requirement", "if_cleared", "needed", "headroom")
    ] == (approx([3, 5, 7, 7, -1]))
    assert (before["fits"], after["fits"]) == (True, False)


def with_options():
    """1 to 2 is marked at $9 and has paid $1. 1 to 3 is marked at nothing, and has paid $20."""
    market = one_scenario()
    market.option_quotes[KEY] = {((1, 2), "OCT", "24H"): 9 * HOURS, ((1, 3), "OCT", "24H"): 0.01}
    market.settle_hourly("2021-10", {1: 0, 2: 1, 3: 20})
    return market


def test_an_option_bid_offsets_no_other(tmp_path):
    root, dear, cheap = with_options().write(tmp_path), (1, 2, "Option", 10, 5000), (1, 3, "Option", 50, 0.01)
    alone, both = (
        hsim.margin_bids(table(*rows), root, member="M").requirements.iloc[-1] for rows in ([dear], [dear, cheap])
    )
    assert alone["option_margin_usd"] == both["option_margin_usd"] == approx(10 * HOURS * (9 - 0.9))
    assert alone["needed_usd"] == both["needed_usd"] == approx(3 * HOURS + alone["option_margin_usd"])
    assert (both["if_cleared_usd"], both["open_mwh"]) == approx((0.1 * 61 * HOURS, 61 * HOURS))


@pytest.mark.parametrize("seed", range(4))
def test_no_option_bid_makes_other_bids_fit(tmp_path, seed):
    draw, market, paths = random.Random(seed), with_options(), [(1, 2), (1, 3), (2, 1), (3, 2)]
    market.settings["simulate_options"] = seed == 3
    for path in paths[2:]:
        market.option_quotes[KEY][path, "OCT", "24H"] = draw.randrange(1, 9000)
    for path in draw.sample(paths, 2):
        price = market.option_quotes[KEY][path, "OCT", "24H"]
        market.award(KEY, "M", *path, "OCT", 9, price=price, hedge="Option", trade=draw.choice(["Buy", "Sell"]))
    calculator = hsim.Calculator(market.write(tmp_path))

    def required_usd(rows):
        return calculator.margin_bids(table(*rows), member="M").requirements["requirement_usd"].iloc[-1]

    for _ in range(6):
        kinds = draw.choices(["Option", "Obligation"], k=3)
        others = [(*draw.choice(paths), kind, draw.randrange(1, 50), draw.randrange(5000)) for kind in kinds]
        option = (*draw.choice(paths), "Option", draw.randrange(1, 500), 0.01)
        assert required_usd([*others, option]) >= required_usd(others) - 1e-6


def before_the_annual_auction():
    """Every month's scenario loses $1, and every year's $10."""
    market = Market(settings=BY_HAND | {"long_term_estimator": "quantile", "long_term_mpor": 1})
    market.price("longterm-2023-r4", "YR1", {1: 0, 2: 15})
    market.price("longterm-2023-r5", "YR1", {1: 0, 2: 5})
    market.price("monthly-2022-12", "MAY", {1: 0, 2: 6})
    market.price("monthly-2023-02", "MAY", {1: 0, 2: 5})
    market.credits["M", 2023] = 1000
    return market


@pytest.mark.parametrize(
    "row", [{"period": "All"}, {"period": "PY2023"}, {"period": "PY2023", "auction": "annual-2023-r2"}]
)
def test_annual_bids_need_what_they_will_once_they_have_cleared(tmp_path, row):
    market = before_the_annual_auction()
    found = hsim.margin_bids(table((1, 2, "Obligation", 1, "mark"), **row), market.write(tmp_path), member="M")
    market.price("annual-2023-r1", "All", {1: 0, 2: 5})
    market.award("annual-2023-r1", "M", 1, 2, "All", 1)
    real, bid = market.requirements(tmp_path).loc["M"], found.requirements.iloc[-1]
    assert (len(found.periods), bid["long_term_im_usd"], bid["arr_credit_usd"]) == (12, 0, 1000)
    assert bid["requirement_usd"] == bid["if_cleared_usd"] == approx(real["requirement_usd"])
    assert real["requirement_usd"] == approx(0.2 * 8784 + 0.8 * 2536.4 - 1000, abs=1)


@pytest.mark.parametrize(("period", "is_annual"), [("YR1", False), ("PY2023", False), ("All", True)])
def test_a_year_that_a_long_term_round_sells_first_stays_a_long_term_year(tmp_path, period, is_annual):
    root, bid = before_the_annual_auction().write(tmp_path), table((1, 2, "Obligation", 1, 0), period=period)
    found = hsim.margin_bids(bid, root, member="M", as_of="monthly-2023-02")
    assert len(found.periods) == (12 if is_annual else 1)


@pytest.mark.parametrize("period", ["AUG", "2022-08", "Q1", "PY2022", "2022-08 to 2022-10"])
def test_a_bid_for_a_month_that_is_no_longer_on_sale_is_refused(tmp_path, period):
    with pytest.raises(hsim.BadInputError, match=r"row 1, column 'period'.*no auction sells a month before 2022-09"):
        hsim.margin_bids(table((1, 2, "Obligation", 1, 0), period=period), one_scenario().write(tmp_path), member="M")


@pytest.mark.parametrize(
    "ask", [hsim.margin_positions, lambda *given, **who: hsim.margin_bids(*given, **who).requirements]
)
@pytest.mark.parametrize(("day", "mw"), [("2022-07-26", 11), ("2022-08-11", 11), ("2022-08-12", 1)])
def test_transfers_count_up_to_the_day_that_collateral_does(tmp_path, ask, day, mw):
    market = one_scenario()
    market.transfers.append((day, "", "M", 1, 2, "24H", "OCT", "Obligation", 10, 6 * HOURS))
    rows = ask(table((1, 2, "Obligation", 1, "mark")), market.write(tmp_path), member="M")
    overpaid = mw - 1
    assert (rows["requirement_usd"] / HOURS).tolist() == approx([3 * mw + overpaid, 3 * (mw + 1) + overpaid])


@pytest.mark.parametrize(
    ("more", "member", "mta_usd"),
    [({}, "M", -100), ({"auction": KEY}, "M", -100), ({"auction": "monthly-2022-06"}, "M", 3900), ({}, None, 3900)],
)
def test_a_new_trade_books_its_loss_and_no_gain_and_a_holding_books_both(tmp_path, more, member, mta_usd):
    trades = table((1, 2, "Obligation", 1, 5 * HOURS - 4000), (1, 2, "Obligation", 1, 5 * HOURS + 100), **more)
    after = hsim.margin_positions(trades, one_scenario().write(tmp_path), member=member).iloc[-1]
    assert after["mta_usd"] == approx(mta_usd)
    assert after["requirement_usd"] == approx(after["initial_margin_usd"] - mta_usd)


@pytest.mark.parametrize("names", [{"mw": "Bid MW"}, {"mw": "quoted_mw"}, {"price_usd_per_mw": "Bid Price"}])
def test_bids_are_no_what_if_until_some_have_cleared(tmp_path, names):
    root, bids = one_scenario().write(tmp_path), table((1, 3, "Obligation", 1, 0)).rename(columns=names)
    for given in (bids, bids.assign(**{"Cleared MW": 0})):
        with pytest.raises(hsim.BadInputError, match="so these are bids"):
            hsim.margin_positions(given, root, member="M")
    cleared = hsim.margin_positions(bids.assign(**{"Cleared MW": 0.5}), root, member="M")
    assert cleared["open_mwh"].tolist() == [HOURS, 1.5 * HOURS]


def test_an_annual_round_rolls_no_month_off(tmp_path):
    market = Market(settings=dict(BY_HAND))
    market.price("monthly-2022-03", "MAY", {1: 0, 2: 4})
    market.price("monthly-2022-05", "MAY", {1: 0, 2: 1})
    market.price("annual-2022-r4", "All", {1: 0, 2: 1})  # posted on 1 May
    market.award("monthly-2022-05", "M", 1, 2, "MAY", 1)
    assert market.requirements(tmp_path).loc["M", "requirement_usd"] == approx(3 * HOURS)


def test_next_years_arr_credit_does_not_pay_for_bids_that_may_clear_first(tmp_path):
    market = before_the_annual_auction()
    market.credits["M", 2023] = 500_000
    bids = table(*[(1, 2, "Obligation", mw, "mark") for mw in (100, 50, 0.1, 0.2)], period=["MAY", "MAY", "All", "All"])
    calculator = hsim.Calculator(market.write(tmp_path))
    assert calculator.margin_bids(bids, member="M").requirements["needed_usd"].iloc[-1] == approx(150 * HOURS)
    assert calculator.cost_bids(bids, member="M")["cost_usd"].tolist() == approx([100 * HOURS, 50 * HOURS, 0, 0])
    kept_mw = calculator.trim_bids(bids, member="M", limit_usd=60 * HOURS).bids["mw"].tolist()
    assert (sum(kept_mw[:2]), kept_mw[2:]) == (approx(60), [0.1, 0.2])


def test_a_newcomers_arr_credit_counts_against_its_option_bids(tmp_path):
    market = one_scenario()
    market.credits["NEW", 2022] = 1e6
    bid = table((1, 2, "Option", 1, 3000))
    after = hsim.margin_bids(bid, market.write(tmp_path), member="NEW").requirements.iloc[-1]
    assert (after["option_margin_usd"], after["needed_usd"]) == approx((3000, 0.1 * HOURS))


def test_a_balance_from_after_the_next_auction_is_named(tmp_path):
    market = one_scenario()
    market.collateral = {("M", "2022-07-01"): 1e6, ("M", "2022-09-01"): 1000}
    with pytest.warns(UserWarning, match=r"\$1,000 on 2022-09-01 is not counted until raw/ has longterm-2023-r2"):
        hsim.margin_bids(table((1, 2, "Obligation", 1, "mark")), market.write(tmp_path), member="M")


def test_a_file_of_costs_is_a_file_of_bids_again(tmp_path):
    bids = table((1, 2, "Obligation", 1, 0)).drop(columns="price_usd_per_mw")
    costed = hsim.cost_bids(bids, one_scenario().write(tmp_path), member="M")
    assert hsim.cost_bids(costed, tmp_path, member="M")["cost_usd"].tolist() == approx([3 * HOURS])


@pytest.mark.parametrize("ftr_id", ["NA", "NULL", "1.23457E+11"])
def test_equal_bids_with_no_real_id_all_count(tmp_path, ftr_id):
    bids = table(*[(1, 2, "Obligation", 1, "mark")] * 2, FTRID=ftr_id)
    assert (
        hsim.margin_bids(bids, one_scenario().write(tmp_path), member="M").requirements["open_mwh"].max() == 3 * HOURS
    )


@pytest.mark.parametrize("header", ["cost_usd", "Purchase\nPrice", "Option MCP"])
def test_a_what_if_is_not_taken_at_the_mark_beside_what_may_be_its_price(tmp_path, header):
    rows = table((1, 2, "Obligation", 1, 9000)).rename(columns={"price_usd_per_mw": header}).drop(columns="hedge_type")
    with pytest.raises(hsim.BadInputError, match=r"looks like it|for its only price"):
        hsim.margin_positions(rows, one_scenario().write(tmp_path), member="M")


def test_bids_are_given_back_with_the_decimal_mark_that_they_were_read_with(tmp_path):
    (path := tmp_path / "bids.csv").write_text("source;sink;class;period;mw;price\n1;2;24H;OCT;4,5;1,125\n")
    costed = hsim.cost_bids(path, one_scenario().write(tmp_path), member="M")
    assert costed[["mw", "price"]].to_numpy().tolist() == [[4.5, 1.125]]
