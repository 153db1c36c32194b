"""From a period's scenario gains to its margin.

    quantile:  margin = scale x max(0, -q),    q the (1 - confidence) quantile, as in Excel's PERCENTILE.INC
    stdev:     margin = scale x factor(n) x the sample standard deviation
    auto:      the quantile, once n >= 1 / (1 - confidence); with fewer scenarios, the larger of the two

A NaN gain is a scenario that does not exist for that row. With fewer than `min_scenarios` the margin is NaN.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.margin.estimate import Basis, Estimate
from hsim_pipeline.settings import Estimator, Settings


def stdev_factor(count: Ints, settings: Settings) -> Floats:
    """t(confidence, n - 1) x sqrt(1 + 1/n), or the table's factor at the largest count <= n. NaN if it has none."""
    if settings.factors:
        counts, factors = zip(*settings.factors, strict=True)
        return np.array([np.nan, *factors])[np.searchsorted(counts, count, side="right")]
    distinct, at = np.unique(count, return_inverse=True)
    return np.asarray(stdtrit(distinct - 1, settings.confidence) * np.sqrt(1 + 1 / distinct), np.float64)[at]


def _has_empty_tail(count: Ints, confidence: float) -> Flags:
    return count < round(1 / (1 - confidence), 6)


def is_few(count: Ints, estimator: Estimator, confidence: float) -> Flags:
    """Whether a margin rests on a tail alone, and that has less than one scenario in it."""
    return _has_empty_tail(count, confidence) & (estimator in ("quantile", "expected_shortfall"))


class Sample:
    """(rows, scenarios) gains in dollars. Their tail is kept, for however many settings ask for a margin."""

    def __init__(self, gains_usd: Floats, ended_in: Ints) -> None:
        self.gains_usd = np.ascontiguousarray(gains_usd)
        self.ended_in = ended_in  # the month in which each scenario's move ended
        self.count: Ints = np.count_nonzero(~np.isnan(gains_usd), axis=1)
        self.derived: dict[object, Any] = {}  # what a rule has made of them, for the next setting to find
        self._worst = self.gains_usd[:, :0]

    def worst(self, count: int) -> Floats:
        """At least so many of each row's gains, from the worst up. NaN comes last."""
        if count > self._worst.shape[1]:
            self._worst = np.sort(np.partition(self.gains_usd, count - 1, axis=1)[:, :count], axis=1)
        return self._worst

    @cached_property
    def stdev(self) -> Floats:
        """Per row, over n - 1. NaN with fewer than two scenarios."""
        stdev = np.full(len(self.count), np.nan)
        stdev[self.count > 1] = np.nanstd(self.gains_usd[self.count > 1], axis=1, ddof=1)
        return stdev


def _quantile_estimate(sample: Sample, settings: Settings) -> Estimate:
    rows, last = np.flatnonzero(sample.count >= settings.min_scenarios), sample.count - 1
    rank = last * (1 - settings.confidence)
    below = rank.astype(np.int64)
    above, share = np.minimum(below + 1, last), rank - below
    worst = sample.worst(above.max(initial=-1) + 1)
    low, high = worst[rows, below[rows]], worst[rows, above[rows]]
    usd = np.full(len(last), np.nan)
    usd[rows] = settings.scale * (np.maximum(-(low + share[rows] * (high - low)), 0) + 0.0)  # no negative zero

    def basis(row: int) -> Basis:
        order, weights = np.argsort(sample.gains_usd[row], kind="stable"), np.zeros(len(sample.ended_in))
        weights[order[above[row]]] -= settings.scale * share[row]
        weights[order[below[row]]] -= settings.scale * (1 - share[row])
        return Basis(weights)

    return Estimate(usd, basis)


def _stdev_estimate(sample: Sample, settings: Settings) -> Estimate:
    rows, usd = np.flatnonzero(sample.count >= max(settings.min_scenarios, 2)), np.full(len(sample.count), np.nan)
    usd[rows] = settings.scale * (stdev_factor(sample.count[rows], settings) * sample.stdev[rows])

    def basis(row: int) -> Basis:
        deviations = np.nan_to_num(sample.gains_usd[row] - np.nanmean(sample.gains_usd[row]))
        return Basis(usd[row] * deviations / (deviations @ deviations))

    return Estimate(usd, basis)


def _auto_estimate(sample: Sample, settings: Settings) -> Estimate:
    quantile = _quantile_estimate(sample, settings)
    is_short = _has_empty_tail(sample.count, settings.confidence)
    if not is_short.any():
        return quantile
    larger = _stdev_estimate(sample, settings).at_least(quantile)  # unknown where the deviation is
    return quantile.replaced_by(larger, is_short)


def estimate(sample: Sample, estimator: Estimator, settings: Settings) -> Estimate:
    """The margin of each row, by one of PJM's two estimators or by `auto`."""
    estimators = {"auto": _auto_estimate, "quantile": _quantile_estimate, "stdev": _stdev_estimate}
    return estimators[estimator](sample, settings)
