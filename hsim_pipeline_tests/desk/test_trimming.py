import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline_tests.desk.books import MEMBER, RULES, desk_market, random_bids
from hsim_pipeline_tests.markets import BY_HAND, long

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def calculator(tmp_path_factory):
    return hsim.Calculator(desk_market().write(tmp_path_factory.mktemp("desk")))


def needed_usd(calculator, bids, **more):
    return calculator.margin_bids(bids, member=MEMBER, **more).requirements["needed_usd"].iloc[-1]


def assert_costs_are_exact(calculator, bids, **more):
    costs_usd, whole_usd = (
        calculator.cost_bids(bids, member=MEMBER, **more)["cost_usd"],
        needed_usd(calculator, bids, **more),
    )
    asked_usd = [whole_usd - needed_usd(calculator, bids.drop(row), **more) for row in bids.index]
    assert costs_usd.tolist() == approx(asked_usd, abs=0.005) and costs_usd.abs().max() > 100


@pytest.mark.parametrize("rule", RULES)
def test_a_bids_cost_is_that_of_dropping_it_and_asking_again(calculator, rule):
    assert_costs_are_exact(calculator, random_bids(len(rule), 12), settings=RULES[rule])


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=long) for seed in (2, 4))])
def test_and_so_it_is_where_nodes_lack_history(tmp_path, seed):
    calculator = hsim.Calculator(desk_market(seed, ragged=True).write(tmp_path))
    assert_costs_are_exact(calculator, random_bids(seed, 12))


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=long) for seed in range(1, 4))])
def test_a_trim_fits_and_keeps_nearly_as_much_as_the_best_subset(calculator, seed):
    bids = random_bids(seed, 6, plain=True).assign(priority=np.random.default_rng(seed).integers(1, 9, 6))
    subsets = [list(rows) for size in range(1, 7) for rows in itertools.combinations(bids.index, size)]
    needs_usd = np.array([needed_usd(calculator, bids.loc[rows]) for rows in subsets])
    worths = np.array([bids["priority"][rows].sum() for rows in subsets])
    for limit_usd in np.quantile(needs_usd, [0.1, 0.4, 0.7]).round(2):
        kept = calculator.trim_bids(bids, member=MEMBER, limit_usd=limit_usd).bids
        assert needed_usd(calculator, kept) <= limit_usd + 0.005
        assert (kept["mw"] <= bids["mw"]).all() and (kept["mw"] * 10).tolist() == approx(
            (kept["mw"] * 10).round().tolist()
        )
        assert (bids["priority"] * kept["mw"] / bids["mw"]).sum() >= 0.98 * worths[needs_usd <= limit_usd].max()


@pytest.mark.parametrize("rule", RULES)
def test_a_trim_of_every_kind_of_row_fits_under_any_rule(calculator, rule):
    bids, more = random_bids(7, 25), {"settings": RULES[rule]}
    limit_usd = (needed_usd(calculator, bids, **more) + needed_usd(calculator, bids.assign(mw=0.1), **more)) / 2
    trim = calculator.trim_bids(bids, member=MEMBER, limit_usd=limit_usd, **more)
    assert (
        0.97 * limit_usd < needed_usd(calculator, trim.bids, **more) == trim.requirements["needed_usd"][1] <= limit_usd
    )
    assert trim.bids.drop(columns="mw").equals(bids.drop(columns="mw"))


@pytest.fixture
def one_move(market, tmp_path):
    """In the one scenario, node 2 falls by $1 and node 3 by $3. October has 744 hours."""
    market.settings = BY_HAND
    market.price("monthly-2022-06", "AUG", {1: 0, 2: 6, 3: 8})
    market.price("monthly-2022-08", "AUG OCT", {1: 0, 2: 5, 3: 5})
    market.award("monthly-2022-08", "M", 1, 2, "OCT", 1)
    market.collateral["M", "2022-07-01"] = 744 * 17
    bids = [("x-1", 1, 2, "24H", "OCT", 10), ("x-2", 1, 3, "24H", "OCT", 10)]
    return market.write(tmp_path), pd.DataFrame(bids, columns=["note", "source", "sink", "class_type", "period", "mw"])


def test_by_hand(one_move):
    root, bids = one_move
    assert hsim.cost_bids(bids, root, member="M")["cost_usd"].tolist() == approx([7440, 3 * 7440])
    assert hsim.trim_bids(bids, root, member="M").bids["mw"].tolist() == [10, 2]  # 1 + 10 + 3 x 2 = 17
    assert hsim.trim_bids(bids.assign(priority=[1, 9]), root, member="M").bids["mw"].tolist() == [0.1, 5.3]
    assert hsim.trim_bids(bids, root, member="M", limit_usd=744 * 41).outcome == "Nothing had to be cut."


def test_if_even_no_bids_would_fit_it_says_so(one_move):
    root, bids = one_move
    trim = hsim.trim_bids(bids.assign(trade_type=["Sell", "Buy"]), root, member="M", limit_usd=700)
    assert trim.outcome.startswith("Even with no bids, the book is $44 short") and trim.bids["mw"].tolist() == [10, 0]


@pytest.mark.parametrize("limit_usd", [-1, float("nan")])
def test_a_limit_that_is_no_sum_is_refused(one_move, limit_usd):
    with pytest.raises(hsim.BadInputError, match="limit"):
        hsim.trim_bids(one_move[1], one_move[0], member="M", limit_usd=limit_usd)
