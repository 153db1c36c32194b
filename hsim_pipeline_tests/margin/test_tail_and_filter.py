from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hsim_pipeline.margin.estimators import Sample, estimate
from hsim_pipeline.margin.rules.catalog import RULES
from hsim_pipeline.margin.rules.filtering import volatility_ratios
from hsim_pipeline.margin.seam import Rules
from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.comparison.rules import parametric
from hsim_pipeline_tests.rule_twin import filtered, tail_mean

gains = st.lists(st.integers(-(10**6), 10**6).map(float), min_size=1, max_size=40)


def margin(values, estimator, half_life=None, **given):
    chosen = Settings(min_scenarios=1, monthly_estimator=estimator, volatility_half_life_months=half_life, **given)
    rules = Rules(
        chosen, [rule(SimpleNamespace(simulation=SimpleNamespace(history=None, settings=chosen))) for rule in RULES]
    )
    return rules.estimating(estimator)(Sample(np.array([values], float), np.arange(len(values)))).usd[0]


def test_expected_shortfall_counts_the_last_scenario_of_the_tail_in_part():
    values = [-100, -40, -10, *[5] * 7, np.nan]
    assert margin(values, "expected_shortfall", confidence=0.75) == approx((100 + 40 + 0.5 * 10) / 2.5)
    assert margin(values, "expected_shortfall", confidence=0.99, scale=2) == approx(200)
    assert margin([3, 4, 5], "expected_shortfall") == 0


@given(gains, st.sampled_from([0.6, 0.9, 0.95, 0.99]))
def test_expected_shortfall_agrees_with_its_twin_and_is_never_below_the_quantile(values, confidence):
    found = margin(values, "expected_shortfall", confidence=confidence)
    assert found == approx(max(0, -tail_mean(values, confidence)), abs=1e-6)
    assert found >= margin(values, "quantile", confidence=confidence) - 1e-6


@pytest.mark.parametrize(
    ("mwh", "var_usd"),
    [([500, 500, 0, 0, 0], 8719.16), ([10] * 5, 191.77), ([500] * 5, 9588.38), ([0, 0, 0, 10, 10], 2.67)],
)
def test_suffolks_four_portfolios(mwh, var_usd):
    covariance = np.array(
        [
            [6.1140, 16.7978, -7.8692, -0.2837, -0.0120],
            [16.7978, 73.3537, -41.4122, -1.0781, -0.0529],
            [-7.8692, -41.4122, 122.4504, 1.2283, 0.0745],
            [-0.2837, -1.0781, 1.2283, 0.0244, 0.0010],
            [-0.0120, -0.0529, 0.0745, 0.0010, 0.0001],
        ]
    )
    root = np.linalg.cholesky(covariance)
    moves = np.hstack([root, -root]) * np.sqrt(9 / 2)  # ten scenarios with exactly that sample covariance
    rule = parametric(Settings())
    found = estimate(Sample(np.array([mwh]) @ moves, np.arange(10)), rule.monthly_estimator, rule).usd[0]
    assert found == approx(1.64 * np.sqrt(mwh @ covariance @ mwh))
    # Each printed entry may be off by 0.00005, and the printed result by half a cent.
    assert found == approx(var_usd, abs=0.005 + 1.64**2 * 0.00005 * sum(mwh) ** 2 / (2 * var_usd))


def test_the_filter_by_hand():
    # The long-run mean square is 5. With a half-life of a month the variances are 5, (5 + 1/2) / 1.5 and, after the
    # second month, (5 + 1/4 + 9/2) / 1.75.
    ratios = volatility_ratios(np.array([[1.0, -3.0]]), np.array([7, 8]), 1)
    assert ratios[0] == approx(np.sqrt(9.75 / 1.75 / np.array([5, 5.5 / 1.5])))


@settings(max_examples=40)
@given(gains, st.sampled_from([1, 2.5, 12]), st.randoms(use_true_random=False))
def test_the_filter_agrees_with_its_twin(values, half_life, draw):
    ended_in = [draw.randrange(30) for _ in values]
    rows = np.array([[*values, np.nan], [1.0] * (len(values) + 1)])  # a gap, and another row, change nothing
    found = (rows * volatility_ratios(rows, np.array([*ended_in, min(ended_in)]), half_life))[0, :-1]
    assert found.tolist() == approx(filtered(values, ended_in, half_life))


def test_the_filter_raises_margin_after_a_storm_and_never_lowers_it():
    calm = list(np.random.default_rng(0).normal(size=200))
    stormy = [4 * gain for gain in calm[:12]]
    assert margin(calm + stormy, "quantile", 6) > 1.5 * margin(calm + stormy, "quantile")
    assert margin(stormy + calm, "quantile", 6) == margin(stormy + calm, "quantile")


def test_a_first_move_after_years_of_none_is_scaled_by_three_at_most():
    assert margin([0] * 100 + [-10], "expected_shortfall", 1, confidence=0.999) == approx(30)
    assert margin([0] * 20, "quantile", 6) == 0
