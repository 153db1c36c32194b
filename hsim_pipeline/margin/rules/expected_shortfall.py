"""Expected shortfall, an estimator of ours: the mean of the worst 1 - confidence of the gains.

margin = scale x max(0, -(g[1] + ... + g[k] + (m - k) x g[k + 1]) / m),    m = n x (1 - confidence), k its whole part
"""

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.estimate import Basis, Estimate
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.seam import Estimating, Rule
from hsim_pipeline.settings import Estimator


def _tail_weights(count: Ints, confidence: float) -> Floats:
    """(rows, worst scenarios): the mean over the worst 1 - confidence of them, of which the last counts in part."""
    size = (count * (1 - confidence))[:, None]
    weights: Floats = np.clip(size - np.arange(int(np.ceil(size.max()))), 0, 1) / size
    return weights


class ExpectedShortfall(Rule):
    """Stands in for the estimator where a setting names it."""

    def is_on(self) -> bool:
        return "expected_shortfall" in (self.settings.monthly_estimator, self.settings.long_term_estimator)

    def estimate(self, estimator: Estimator, without: Estimating, sample: Sample) -> Estimate:
        if estimator != "expected_shortfall":
            return without(sample)
        settings, usd = self.settings, np.full(len(sample.count), np.nan)
        if len(rows := np.flatnonzero(sample.count >= settings.min_scenarios)):
            tail = _tail_weights(sample.count[rows], settings.confidence)
            worst = np.where(tail > 0, sample.worst(tail.shape[1])[rows, : tail.shape[1]], 0)
            mean_usd = np.cumsum(tail * worst, axis=1)[:, -1]  # in order, so that other rows cannot change the rounding
            usd[rows] = settings.scale * (np.maximum(-mean_usd, 0) + 0.0)

        def basis(row: int) -> Basis:
            own, weights = _tail_weights(sample.count[[row]], settings.confidence)[0], np.zeros(len(sample.ended_in))
            weights[np.argsort(sample.gains_usd[row], kind="stable")[: len(own)]] = -settings.scale * own
            return Basis(weights, ranks_by_loss=True)

        return Estimate(usd, basis)


RULE = ExpectedShortfall
