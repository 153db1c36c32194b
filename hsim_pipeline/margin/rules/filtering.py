"""Filtered simulation, a rule of ours: each past gain is scaled from the volatility of its day to today's.

    variance(t) = (mean of all g^2 + sum of w x g^2) / (1 + sum of w),    w = 2^(-(t - month of g) / half-life)

The sums run over the gains of moves that ended before month t. The long-run mean square counts as one more scenario,
so that the first months have a variance too.
"""

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.seam import Estimating, Rule
from hsim_pipeline.settings import Estimator

# Years of filled-in moves look calm, and the first real one after them would otherwise be scaled without bound.
MOST_RATIO = 3.0


def volatility_ratios(gains_usd: Floats, ended_in: Ints, half_life_months: float) -> Floats:
    """(rows, scenarios): the volatility after the latest move, over that before each scenario's month."""
    if not gains_usd.size:
        return np.ones(gains_usd.shape)
    months, at = np.unique(ended_in, return_inverse=True)
    by_month = sparse.csr_array((np.ones(len(at)), (at, np.arange(len(at)))))
    squares, counts = by_month @ np.nan_to_num(gains_usd.T**2), by_month @ (~np.isnan(gains_usd.T)).astype(np.float64)
    long_run = np.cumsum(squares, axis=0)[-1] / np.maximum(counts.sum(axis=0), 1)
    age = np.append(months, months[-1] + 1)[:, None] - months
    # Sparse, since a dense product rounds differently with the number of rows.
    decay = sparse.csr_array(np.where(age > 0, 0.5 ** (np.abs(age) / half_life_months), 0))
    variance = (long_run + decay @ squares) / (1 + decay @ counts)
    ratios = np.sqrt(np.divide(variance[-1], variance[:-1], out=np.ones(squares.shape), where=variance[:-1] > 0))
    capped: Floats = np.minimum(ratios, MOST_RATIO)[at].T
    return capped


class Filter(Rule):
    """The margin is the larger of the plain and the filtered one."""

    column = "filter_usd"

    def is_on(self) -> bool:
        return self.settings.volatility_half_life_months is not None

    def estimate(self, estimator: Estimator, without: Estimating, sample: Sample) -> Estimate:
        half_life = self.settings.volatility_half_life_months or 0
        if (key := (Filter, half_life)) not in sample.derived:
            ratios = volatility_ratios(sample.gains_usd, sample.ended_in, half_life)
            sample.derived[key] = ratios, Sample(sample.gains_usd * ratios, sample.ended_in)
        ratios, filtered = sample.derived[key]
        return without(sample).at_least(without(filtered).of_scaled_gains(ratios))


RULE = Filter
