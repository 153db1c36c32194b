"""From scenario gains to a margin. A NaN gain is a scenario that does not exist for that row."""

from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from hsim_pipeline.arrays import Flags, Floats, Ints
from hsim_pipeline.settings import Estimator, Settings


def stdev_factor(count: Ints, settings: Settings) -> Floats:
    """t(confidence, n - 1) x sqrt(1 + 1/n), or the table's factor at the largest count <= n. NaN if it has none."""
    if settings.factors:
        counts, factors = zip(*settings.factors, strict=True)
        return np.array([np.nan, *factors])[np.searchsorted(counts, count, side="right")]
    distinct, at = np.unique(count, return_inverse=True)
    factor: Floats = (stdtrit(distinct - 1, settings.confidence) * np.sqrt(1 + 1 / distinct))[at]
    return factor


def is_few(count: Ints, estimator: Estimator, confidence: float) -> Flags:
    """Whether an estimate of the tail has less than one scenario in it."""
    return (count < round(1 / (1 - confidence), 6)) & (estimator != "stdev")


def _tail_weights(count: Ints, confidence: float) -> Floats:
    """(rows, worst scenarios): the mean over the worst 1 - confidence of them, of which the last counts in part."""
    size = (count * (1 - confidence))[:, None]
    weights: Floats = np.clip(size - np.arange(int(np.ceil(size.max()))), 0, 1) / size
    return weights


class Sample:
    """(rows, scenarios) gains. They are sorted once, however many settings ask for a margin."""

    def __init__(self, gains_usd: Floats) -> None:
        self.gains_usd = np.ascontiguousarray(gains_usd)
        self.count: Ints = np.count_nonzero(~np.isnan(gains_usd), axis=1)

    @cached_property
    def _ordered(self) -> Floats:
        return np.sort(self.gains_usd, axis=1)

    @cached_property
    def stdev(self) -> Floats:
        stdev = np.full(len(self.count), np.nan)
        stdev[self.count > 1] = np.nanstd(self.gains_usd[self.count > 1], axis=1, ddof=1)
        return stdev

    def _quantile(self, rows: Ints, confidence: float) -> Floats:
        """The (1 - confidence) quantile, interpolated as in Excel's PERCENTILE.INC."""
        last = self.count[rows] - 1
        rank = last * (1 - confidence)
        below = rank.astype(np.int64)
        low, high = self._ordered[rows, below], self._ordered[rows, np.minimum(below + 1, last)]
        quantile: Floats = low + (rank - below) * (high - low)
        return quantile

    def _tail_mean(self, rows: Ints, confidence: float) -> Floats:
        weights = _tail_weights(self.count[rows], confidence)
        worst = np.where(weights > 0, self._ordered[rows, : weights.shape[1]], 0)
        return np.cumsum(weights * worst, axis=1)[:, -1]  # in order, so that other rows cannot change the rounding

    def margin_usd(self, estimator: Estimator, settings: Settings) -> Floats:
        """Per row. Too few scenarios give NaN."""
        rows = np.flatnonzero(self.count >= max(settings.min_scenarios, 2 if estimator == "stdev" else 1))
        margin = np.full(len(self.count), np.nan)
        if len(rows) and estimator == "stdev":
            margin[rows] = stdev_factor(self.count[rows], settings) * self.stdev[rows]
        elif len(rows):
            tail = self._quantile if estimator == "quantile" else self._tail_mean
            margin[rows] = np.maximum(-tail(rows, settings.confidence), 0) + 0.0  # no negative zero
        return np.asarray(settings.scale * margin)


def largest_margin_usd(samples: list[Sample], estimator: Estimator, settings: Settings) -> Floats:
    """The first sample's margin, raised to that of any other."""
    margin_usd, *others = (sample.margin_usd(estimator, settings) for sample in samples)
    for other_usd in others:
        margin_usd = np.where(other_usd > margin_usd, other_usd, margin_usd)
    return margin_usd


def scenario_weights(gains_usd: Floats, estimator: Estimator, settings: Settings) -> Floats:
    """For one row of gains, the weights whose sum of weight x gain is the margin. All 0 if that is null or 0."""
    sample, weights = Sample(gains_usd[None]), np.zeros(len(gains_usd))
    margin, count, order = sample.margin_usd(estimator, settings)[0], sample.count, np.argsort(gains_usd, kind="stable")
    if not margin > 0:
        return weights
    if estimator == "quantile":
        below, share = divmod((count[0] - 1) * (1 - settings.confidence), 1)
        weights[order[min(int(below) + 1, count[0] - 1)]] -= settings.scale * share
        weights[order[int(below)]] -= settings.scale * (1 - share)
    elif estimator == "expected_shortfall":
        tail = _tail_weights(count, settings.confidence)[0]
        weights[order[: len(tail)]] = -settings.scale * tail
    else:
        deviations = np.nan_to_num(gains_usd - np.nanmean(gains_usd))
        weights = margin * deviations / (deviations @ deviations)
    return weights


def blend(monthly_im_usd: Floats, straight_sum_weight: float) -> Floats:
    """(months, members) to w x sum + (1 - w) x root sum of squares."""
    straight, squares = np.zeros((2, monthly_im_usd.shape[1]))
    for month in monthly_im_usd:  # NumPy's own order of adding would depend on the number of members
        straight += month
        squares += month**2
    blended: Floats = straight_sum_weight * straight + (1 - straight_sum_weight) * np.sqrt(squares)
    return blended
