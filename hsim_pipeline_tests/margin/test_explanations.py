import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hsim_pipeline as hsim
from hsim_pipeline.margin.changes import CAUSES
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.rules.gradual_marks import GradualMarks
from hsim_pipeline_tests.markets import BY_HAND, long, on, random_market, report, small_market

pytestmark = pytest.mark.filterwarnings(
    "ignore:incomplete",
    "ignore:the day-ahead prices of",
    "ignore:.*in delivery",
    "ignore:.*more than it holds",
)
estimators = st.sampled_from(["quantile", "stdev", "expected_shortfall"])
methods = st.fixed_dictionaries(
    {
        "monthly_estimator": estimators,
        "long_term_estimator": estimators,
        "long_term_aggregation": st.sampled_from(["sum", "joint"]),
        "proxy_months": st.sampled_from(["all", "seasonal"]),
        "straight_sum_weight": st.sampled_from([0.0, 0.2, 1.0]),
        "scale": st.sampled_from([1.0, 1.25]),
    },
    optional={
        "volatility_half_life_months": st.just(2),
        "liquidity_share": st.just(0.5),
        "minimum_rule": st.sampled_from(["volatility", "months_grid"]),
        "mta_weights": st.just("gradual"),
        "preset": st.just("prudent"),
    },
)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("explanations")


def market_of(seed, method):
    market = random_market(seed, "2021-05", 8, missing_auctions=0)
    market.settings |= method | {"long_term_mpor": 1, "confidence": 0.9, "min_node_coverage": 0.3}
    return market


@long
@settings(max_examples=16)
@given(st.sampled_from([0, 1, 2]), methods, st.sampled_from(["M0", "M1", "M2"]))
def test_contributions_add_up_to_initial_margin(root, seed, method, member):
    found = hsim.explain(member, market_of(seed, method).write(root))
    assert found.requirement["initial_margin_usd"][0] > 0
    assert found.paths["contribution_usd"].sum(skipna=False) == approx(
        found.requirement["initial_margin_usd"][0], rel=1e-9
    )


@pytest.mark.parametrize("estimator", ["quantile", "stdev"])
def test_a_contribution_is_what_margin_gains_as_its_path_grows(root, estimator):
    market = market_of(
        1, {"monthly_estimator": estimator, "long_term_estimator": estimator, "long_term_aggregation": "joint"}
    )
    market.updates = []
    found = hsim.explain("M1", market.write(root))
    top = found.paths.iloc[0]

    def grown(award):
        is_top = (award.source, award.sink, award.hedge) == (top.source_id, top.sink_id, top.hedge_type)
        return replace(award, mw=award.mw * (1 + 1e-6 * is_top))

    market.awards = {key: list(map(grown, awards)) for key, awards in market.awards.items()}
    rise = market.requirements(root).loc["M1", "initial_margin_usd"] - found.requirement["initial_margin_usd"][0]
    assert rise / 1e-6 == approx(top.contribution_usd, rel=1e-3)


@long
@settings(max_examples=4)
@given(st.sampled_from([0, 1, 2]), methods)
def test_changes_add_up_to_the_difference_of_the_published_requirements(root, seed, method):
    market = market_of(seed, method)
    del market.awards[market.auctions[-2].key]
    market.publish(root, market.auctions[-3:])
    required = [report(root, "requirements", auction.key)["requirement_usd"] for auction in market.auctions[-3:]]
    for before, after, auction in zip(required, required[1:], market.auctions[-2:], strict=False):
        changes = report(root, "requirement_changes", auction.key)
        assert changes[list(CAUSES)].sum(axis=1, skipna=False).to_dict() == approx(
            (after - before).to_dict(), nan_ok=True
        )
    assert changes["change_usd"].notna().any()
    assert report(root, "requirement_changes", market.auctions[-2].key)["new_trades_usd"].fillna(0).eq(0).all()
    assert hsim.explain("M0", root).change.iloc[0][list(CAUSES)].tolist() == approx(
        changes.loc["M0", list(CAUSES)].tolist(), nan_ok=True
    )


def test_each_cause_of_a_change_by_hand(market, tmp_path):
    market.settings = BY_HAND | {"mpor": 1, "straight_sum_weight": 1.0}
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 6})
    market.price("monthly-2022-07", "JUL OCT", {1: 0, 2: 5})  # one scenario: -1
    market.price("monthly-2022-08", "OCT", {1: 0, 2: 2})  # another: -3
    for member, period in (("M", "JUL"), ("M", "OCT"), ("GONE", "JUL")):
        market.award("monthly-2022-07", member, 1, 2, period, 1)
    for member in ("M", "NEW"):
        market.award("monthly-2022-08", member, 1, 2, "OCT", 2)
    market.credits["M", 2022] = 365
    market.run(tmp_path)
    rows = report(tmp_path, "requirement_changes", "monthly-2022-08")
    # July leaves. Two more MW meet a loss of $1, which becomes $2.98. The first MW falls $3. July's credit runs off.
    assert rows.loc["M", list(CAUSES)].tolist() == approx([-744, 2 * 744, 0, 3 * 744 * 1.98, 3 * 744, 31, 0, 0])
    assert rows.loc["GONE", [*CAUSES, "requirement_usd"]].tolist() == approx([-744, *[0] * 8])
    assert rows.loc["NEW", ["previous_requirement_usd", *CAUSES]].tolist() == approx(
        [0, 0, 2 * 744, 0, 2 * 744 * 1.98, 0, 0, 0, 0]
    )

    found = hsim.explain("M", tmp_path)
    assert found.moves[["contract", "from_date", "to_date", "gain_usd"]].values.tolist() == [
        ["2022-10", on("2022-06-25"), on("2022-07-25"), approx(-3 * 3 * 744)],
        ["2022-10", on("2022-05-25"), on("2022-06-25"), approx(-3 * 744)],
    ]
    assert not found.requirement["minimum_binds"][0]
    market.credits["M", 2022] = 1e9
    assert hsim.explain("M", market.write(tmp_path)).requirement["minimum_binds"][0]


def test_with_too_little_history_contributions_are_null(market, tmp_path):
    market.price("monthly-2022-06", "OCT", {1: 0, 2: 6})
    market.award("monthly-2022-06", "M", 1, 2, "OCT", 1)
    assert math.isnan(hsim.explain("M", market.write(tmp_path)).paths["contribution_usd"][0])


def test_margin_that_rests_on_no_scenario_is_said_to_be_unexplained(tmp_path, monkeypatch):
    def with_a_fee(self, so_far, gains, estimating):
        return Estimate(so_far.usd + 500, so_far.basis)

    market = small_market()
    market.settings["mta_weights"] = "gradual"
    monkeypatch.setattr(GradualMarks, "period_margin", with_a_fee)
    with pytest.warns(UserWarning, match=r"a rule adds \$500 of initial margin that no path explains"):
        hsim.explain("ANN", market.write(tmp_path))
