import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsim_pipeline.margin.estimators import Sample, estimate
from hsim_pipeline.margin.gains import Part, PeriodGains
from hsim_pipeline.margin.moves import row_medians
from hsim_pipeline.margin.seam import Rules
from hsim_pipeline.settings import Settings

gains = st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=40)


def margin(values, estimator, **settings):
    sample = Sample(np.array([values], float), np.arange(len(values)))
    return estimate(sample, estimator, Settings(**{"min_scenarios": 1} | settings)).usd[0]


@given(gains, st.floats(0.51, 0.999), st.integers(0, 3))
def test_the_quantile_is_numpys_over_the_scenarios_that_exist(values, confidence, absent):
    expected = max(0, -np.quantile(values, 1 - confidence))
    assert margin([np.nan] * absent + values, "quantile", confidence=confidence) == pytest.approx(expected, abs=1e-4)


@given(gains, st.integers(0, 3))
def test_the_median_is_numpys(values, absent):
    assert row_medians(np.array([[np.nan] * absent + values]))[0] == pytest.approx(np.median(values))


def test_stdev_uses_students_t():
    # 1 to 10 has a standard deviation of 3.02765, and tables give t(0.99, 9) as 2.8214.
    assert margin(range(1, 11), "stdev", scale=2.0) == pytest.approx(2 * 2.8214 * 1.1**0.5 * 3.02765, rel=1e-4)


@pytest.mark.parametrize(("count", "factor"), [(4, np.nan), (5, 4.0), (9, 4.0), (10, 3.0), (50, 3.0)])
def test_a_factor_table_is_read_at_the_largest_count_not_above_n(count, factor):
    expected = factor * np.std(range(count), ddof=1)
    assert margin(range(count), "stdev", factors=((5, 4.0), (10, 3.0))) == pytest.approx(expected, nan_ok=True)


def test_too_few_scenarios_give_no_margin():
    assert np.isnan(margin([-1] * 9, "quantile", min_scenarios=10))
    assert margin([-1] * 10, "quantile", min_scenarios=10) == 1
    assert np.isnan(margin([-1], "stdev"))


@pytest.mark.parametrize(
    ("confidence", "count", "estimator", "few"),
    [
        (0.99, 99, "quantile", True),
        (0.99, 100, "quantile", False),
        (0.9, 10, "quantile", False),
        (0.99, 20, "stdev", False),
    ],
)
def test_few_scenarios(confidence, count, estimator, few):
    held = np.array([True])
    parts, gains_usd = (Part(0, range(1), np.arange(count), None),), np.ones((1, count))
    period = PeriodGains(
        period="2022-10",
        parts=parts,
        as_of=None,
        book=None,
        held=held,
        gains_usd=gains_usd,
        ended_in=np.arange(count),
        is_in_delivery=False,
        lacks_settlements=~held,
        proxied_mwh=None,
    )
    rules = Rules(Settings(confidence=confidence, monthly_estimator=estimator))
    assert rules.period_margin(period).few_scenarios[0] == few


def test_auto_is_the_larger_of_the_two_until_the_tail_has_a_scenario():
    def margins(gains):
        sample = Sample(np.array([gains], float), np.zeros(len(gains), int))
        return [estimate(sample, name, Settings()).usd[0] for name in ("auto", "quantile", "stdev")]

    auto, quantile, stdev = margins(range(40))  # it has never lost
    assert quantile == 0 and auto == stdev == pytest.approx(2.4258 * (41 / 40) ** 0.5 * 11.6905, rel=1e-4)
    auto, quantile, stdev = margins([-100] * 2 + [0] * 97)
    assert auto == quantile == pytest.approx(100) and stdev < 50
    assert margins(range(99))[0] > 0 == margins(range(100))[0]
