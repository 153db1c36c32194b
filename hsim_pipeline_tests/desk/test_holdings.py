"""What selling would free, and the cure."""

import pandas as pd
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline_tests.desk.books import MEMBER, RULES, desk_market
from hsim_pipeline_tests.markets import BY_HAND

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TERMS = ["source_id", "sink_id", "class_type", "period", "hedge_type", "trade_type", "mw"]


@pytest.fixture(scope="module")
def calculator(tmp_path_factory):
    return hsim.Calculator(desk_market(1, ragged=True).write(tmp_path_factory.mktemp("desk")))


def freed_usd(calculator, sales, **more):
    before_usd, after_usd = calculator.margin_positions(sales, member=MEMBER, **more)["requirement_usd"]
    return before_usd - after_usd


@pytest.mark.parametrize("rule", RULES)
def test_a_saving_is_that_of_the_what_if(calculator, rule):
    held = calculator.holdings(MEMBER, settings=RULES[rule]).positions
    sales = held[TERMS].assign(
        trade_type=held["trade_type"].map({"Buy": "Sell", "Sell": "Buy"}), price_usd_per_mw="mark"
    )
    on_offer = held.dropna(subset="saving_if_sold_usd")
    asked_usd = [freed_usd(calculator, sales.loc[[row]], settings=RULES[rule]) for row in on_offer.index]
    assert on_offer["saving_if_sold_usd"].tolist() == approx(asked_usd, abs=0.005) and len(asked_usd) > 5


def test_the_rows_are_the_book_again(calculator):
    held, own = calculator.holdings(MEMBER).positions, calculator.explain(MEMBER).requirement.iloc[0]
    again = calculator.margin_positions(held).iloc[0]
    assert held["contribution_usd"].sum() == approx(own["initial_margin_usd"]) == again["initial_margin_usd"]
    assert again["open_mwh"] == approx(own["open_mwh"])


@pytest.mark.parametrize("rule", RULES)
def test_a_cure_frees_the_sum_by_the_what_if(calculator, rule):
    cure = calculator.cure(MEMBER, free_usd=200_000, settings=RULES[rule])
    assert 200_000 <= freed_usd(calculator, cure.sales, settings=RULES[rule]) < 210_000
    assert set(cure.sales["period"]) <= {"PY2022", "PY2023", "PY2024"} and set(cure.sales["trade_type"]) == {"Sell"}


@pytest.fixture
def root(market, tmp_path):
    """In the one scenario, node 2 falls by $1 and node 3 by $3. October has 744 hours."""
    market.settings = BY_HAND
    market.price("monthly-2022-06", "AUG", {1: 0, 2: 6, 3: 8})
    market.price("monthly-2022-08", "AUG OCT", {1: 0, 2: 5, 3: 5})
    for sink in (2, 3):
        market.award("monthly-2022-08", "M", 1, sink, "OCT", 10)
    return market.write(tmp_path)


def test_by_hand(root):
    held = hsim.holdings("M", root).positions
    assert held[["sink_id", "mark_usd", "saving_if_sold_usd"]].to_numpy().tolist() == [
        [3, 37200, 22320],
        [2, 37200, 7440],
    ]
    with pytest.warns(UserWarning, match="no promise"):
        sales = hsim.cure("M", root, free_usd=744 * 32).sales
    assert sales[["sink_id", "mw"]].to_numpy().tolist() == [[3, 10], [2, 2]]


def test_a_sum_that_no_sale_frees_gives_no_sale(root):
    cure = hsim.cure("M", root, free_usd=744 * 41)
    assert cure.sales.empty and "The most that was found is $29,760" in cure.outcome
    with pytest.raises(hsim.BadInputError, match="above 0"):
        hsim.cure("M", root, free_usd=0)


def test_of_daily_snapshots_the_latest_counts_even_if_all_of_it_has_ended(root):
    rows = [("2022-07-01", 1, 2, "24H", "2022-10", 5), ("2022-07-02", 1, 2, "24H", "2022-07", 5)]
    with pytest.raises(hsim.BadInputError, match=r"no position|no open"):
        hsim.margin_positions(
            pd.DataFrame(rows, columns=["Snapshot Date", "source", "sink", "class", "period", "mw"]), root
        )


def test_a_cure_that_one_auction_cannot_give_names_the_next_that_would_help(calculator):
    outcome = calculator.cure(MEMBER, free_usd=1e9).outcome
    assert (
        "No sale in longterm-2022-r5" in outcome and "all that it and monthly-2022-04 can buy would free $" in outcome
    )


def test_a_cure_sells_the_hours_that_are_left_of_a_wider_class(market, root):
    market.transfers = [("2022-07-27", "M", "", 1, sink, "OnPeak", "OCT", "Obligation", 10, 0) for sink in (2, 3)]
    sales = hsim.cure("M", market.write(root), free_usd=408 * 6).sales  # October has 408 hours off peak
    assert sales[["sink_id", "class_type", "mw"]].to_numpy().tolist() == [[3, "OffPeak", 2]]
