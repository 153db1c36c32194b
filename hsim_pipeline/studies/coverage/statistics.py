"""Whether failures come as often, and as independently, as the confidence promises."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import bdtr, chdtrc, xlogy

from hsim_pipeline.common.arrays import Floats

CAVEAT = "Test windows overlap and members share paths, so these p-values assume more independence than there is."
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
_TRANSITIONS = ["n00", "n01", "n10", "n11"]


def _log_likelihood(passes: ArrayLike, failures: ArrayLike, rate: Floats | float | None = None) -> Floats:
    """Of a failure rate; without one, of the rate that was seen."""
    failing = np.divide(failures, np.maximum(np.add(passes, failures), 1)) if rate is None else rate
    passed, failed = np.asarray(passes, np.float64), np.asarray(failures, np.float64)
    return np.asarray(xlogy(passed, 1 - failing) + xlogy(failed, failing))


def kupiec(failures: ArrayLike, tests: ArrayLike, confidence: Floats | float) -> tuple[Floats, Floats]:
    """The likelihood ratio and its p-value. Too few failures reject the model, as too many do."""
    passes = np.subtract(tests, failures)
    ratio = np.maximum(2 * (_log_likelihood(passes, failures) - _log_likelihood(passes, failures, 1 - confidence)), 0)
    return ratio, chdtrc(1, ratio)


def christoffersen(n00: ArrayLike, n01: ArrayLike, n10: ArrayLike, n11: ArrayLike) -> tuple[Floats, Floats]:
    """n01 counts a pass followed by a failure, and so on. NaN unless a pass and a failure each have a successor."""
    apart = _log_likelihood(n00, n01) + _log_likelihood(n10, n11)
    ratio = np.maximum(2 * (apart - _log_likelihood(np.add(n00, n10), np.add(n01, n11))), 0)
    ratio = np.where((np.add(n00, n01) > 0) & (np.add(n10, n11) > 0), ratio, np.nan)
    return ratio, chdtrc(1, ratio)


def traffic_light(failures: ArrayLike, tests: ArrayLike, confidence: Floats | float) -> tuple[Floats, list[str]]:
    """The chance of this many failures or fewer, and its zone. No failure is green, however few the tests."""
    probability: Floats = np.array(bdtr(np.asarray(failures), np.asarray(tests), 1 - confidence), np.float64, ndmin=1)
    zone = np.where(np.greater(failures, 0), np.digitize(probability, [_YELLOW_FROM, _RED_FROM]), 0)
    return probability, [("green", "yellow", "red")[at] for at in zone]


def coverage(tests: pd.DataFrame, series: list[str], by: list[str]) -> pd.DataFrame:
    """One row per group `by`, from tests with a `prompt_month`, `loss`, `margin`, `shortfall` and `confidence`.

    A series has at most one test a month. Only a series' consecutive months count as following each other.
    Where the rule changed, a group is held to the mean of its tests' confidences.
    """
    tests = tests.sort_values("prompt_month", kind="stable").assign(failed=lambda rows: rows["shortfall"] > 0)
    before = tests.groupby(series)[["prompt_month", "failed"]].shift()
    follows, failed = before["prompt_month"] == tests["prompt_month"] - 1, tests["failed"]
    transition = (2 * before["failed"].eq(True) + failed).where(follows)
    columns = {name: transition == at for at, name in enumerate(_TRANSITIONS)}
    sizes = {name: tests[name].where(failed) for name in ("loss", "margin", "shortfall")}
    rows = (
        tests.assign(**columns, **sizes)
        .groupby(by)
        .agg(
            tests=("failed", "size"),
            failures=("failed", "sum"),
            confidence=("confidence", "mean"),
            mean_shortfall=("shortfall", "mean"),
            largest_shortfall=("shortfall", "max"),
            **{name: (name, "sum") for name in ("loss", "margin", *_TRANSITIONS)},
        )
        .reset_index()
    )
    confidence = rows["confidence"].to_numpy(np.float64).round(12)
    counts = (rows["failures"].to_numpy(np.int64), rows["tests"].to_numpy(np.int64), confidence)
    rows["kupiec_lr"], rows["kupiec_p"] = kupiec(*counts)
    rows["christoffersen_lr"], rows["christoffersen_p"] = christoffersen(*rows[_TRANSITIONS].to_numpy(np.int64).T)
    rows["cumulative_probability"], rows["traffic_light"] = traffic_light(*counts)
    return rows.assign(
        failure_rate=rows["failures"] / rows["tests"],
        expected_rate=(1 - confidence).round(12),
        loss_to_margin=rows["loss"] / rows["margin"].where(rows["margin"] > 0),
        caveat=CAVEAT,
    )
