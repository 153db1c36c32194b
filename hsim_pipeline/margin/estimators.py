"""From scenario gains to a margin. A NaN gain is a scenario that does not exist for that row."""

import numpy as np
from scipy.special import stdtrit

from hsim_pipeline.arrays import Floats, Ints
from hsim_pipeline.settings import Estimator, Settings


def tail_loss_usd(gains_usd: Floats, count: Ints, confidence: float) -> Floats:
    """max(0, -q) per row, q the (1 - confidence) quantile, interpolated as in Excel's PERCENTILE.INC."""
    ordered, rows = np.sort(gains_usd, axis=1), np.arange(len(gains_usd))
    rank = (count - 1) * (1 - confidence)
    below = rank.astype(np.int64)
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, count - 1)]
    loss: Floats = np.maximum(-(low + (rank - below) * (high - low)), 0) + 0.0  # no negative zero
    return loss


def stdev_factor(count: Ints, settings: Settings) -> Floats:
    """t(confidence, n - 1) x sqrt(1 + 1/n), or the table's factor at the largest count <= n. NaN if it has none."""
    if settings.factors:
        counts, factors = zip(*settings.factors, strict=True)
        return np.array([np.nan, *factors])[np.searchsorted(counts, count, side="right")]
    distinct, at = np.unique(count, return_inverse=True)
    factor: Floats = (stdtrit(distinct - 1, settings.confidence) * np.sqrt(1 + 1 / distinct))[at]
    return factor


def estimate(gains_usd: Floats, estimator: Estimator, settings: Settings) -> tuple[Floats, Ints]:
    """The margin and the scenario count of each row of (rows, scenarios). Too few scenarios give NaN."""
    count = np.count_nonzero(~np.isnan(gains_usd), axis=1)
    enough = count >= max(settings.min_scenarios, 2 if estimator == "stdev" else 1)
    margin = np.full(len(gains_usd), np.nan)
    if enough.any():
        gains_usd, n = np.ascontiguousarray(gains_usd[enough]), count[enough]
        if estimator == "quantile":
            margin[enough] = tail_loss_usd(gains_usd, n, settings.confidence)
        else:
            margin[enough] = stdev_factor(n, settings) * np.nanstd(gains_usd, axis=1, ddof=1)
    return settings.scale * margin, count


def scenario_weights(gains_usd: Floats, estimator: Estimator, settings: Settings) -> Floats:
    """For one row of gains, the weights whose sum of weight x gain is the margin. All 0 if that is null or 0."""
    margin, count = estimate(gains_usd[None], estimator, settings)
    weights = np.zeros(len(gains_usd))
    if margin[0] > 0 and estimator == "quantile":
        below, share = divmod((count[0] - 1) * (1 - settings.confidence), 1)
        order = np.argsort(gains_usd, kind="stable")
        weights[order[min(int(below) + 1, count[0] - 1)]] -= settings.scale * share
        weights[order[int(below)]] -= settings.scale * (1 - share)
    elif margin[0] > 0:
        deviations = np.nan_to_num(gains_usd - np.nanmean(gains_usd))
        weights = margin[0] * deviations / (deviations @ deviations)
    return weights


def blend(monthly_im_usd: Floats, straight_sum_weight: float) -> Floats:
    """(months, members) to w x sum + (1 - w) x root sum of squares."""
    straight, squares = np.zeros((2, monthly_im_usd.shape[1]))
    for month in monthly_im_usd:  # NumPy's own order of adding would depend on the number of members
        straight += month
        squares += month**2
    blended: Floats = straight_sum_weight * straight + (1 - straight_sum_weight) * np.sqrt(squares)
    return blended
