import numpy as np
import pandas as pd
import pytest
from pytest import approx

from hsim_pipeline.studies.coverage.statistics import christoffersen, coverage, kupiec, traffic_light
from hsim_pipeline_tests.markets import BY_HAND, studies_page, study


def test_the_published_check_values():
    assert kupiec(57, 1043, 0.95) == approx((0.46147, 0.49694), abs=5e-6)
    assert traffic_light(57, 1043, 0.95) == (approx([0.77913], abs=5e-6), ["green"])
    assert christoffersen(932, 53, 53, 4) == approx((0.25866, 0.61104), abs=5e-6)


@pytest.mark.parametrize(("failures", "light"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_basels_zones_for_250_days_at_99_percent(failures, light):
    assert traffic_light(failures, 250, 0.99)[1] == [light]


def test_no_failure_and_nothing_but_failures():
    assert traffic_light(0, 3, 0.99) == (approx([0.99**3]), ["green"])
    assert kupiec(0, 100, 0.99)[0] == approx(-200 * np.log(0.99))
    assert kupiec(5, 5, 0.99)[0] == approx(-10 * np.log(0.01))
    assert np.isnan([christoffersen(50, 0, 0, 0), christoffersen(0, 0, 0, 50), christoffersen(49, 1, 0, 0)]).all()


def test_only_a_series_own_consecutive_months_follow_each_other():
    losses = {("A", 1): 0, ("A", 2): 15, ("A", 3): 30, ("A", 5): 0, ("A", 6): 0, ("B", 7): 12, ("B", 8): 3}
    tests = pd.DataFrame([(*key, loss) for key, loss in losses.items()], columns=["who", "prompt_month", "loss"])[::-1]
    tests = tests.assign(market="all", margin=10, confidence=0.9, shortfall=np.maximum(tests["loss"] - 10, 0))
    row = coverage(tests, ["who"], ["market"]).iloc[0]
    assert row[["tests", "failures", "n00", "n01", "n10", "n11"]].tolist() == [7, 3, 1, 1, 1, 1]
    assert row[["mean_shortfall", "largest_shortfall", "loss_to_margin"]].tolist() == approx([9, 20, 1.9])
    assert coverage(tests, ["who"], ["who"])["failures"].tolist() == [2, 1]
    amended = tests.assign(confidence=np.where(tests["who"] == "A", 0.97, 0.99))
    assert coverage(amended, ["who"], ["market"])["expected_rate"].tolist() == approx([(5 * 0.03 + 2 * 0.01) / 7])


def test_the_plot_keeps_a_failure_whose_margin_was_zero(market, tmp_path):
    market.settings = BY_HAND
    for key, price in (("06", 5), ("08", 5), ("10", 1)):
        market.price(f"monthly-2022-{key}", "OCT", {1: 0, 2: price})
    for month in ("2022-08", "2022-09"):
        market.settle(month, {1: 0, 2: 5})
    market.award("monthly-2022-08", "M", 1, 2, "OCT", 1)
    study(market.write(tmp_path), "coverage", path=["1:2"])
    assert "No margin at all" in studies_page(tmp_path) and "1 member in 2 rows" in studies_page(tmp_path)
