"""The search over all of our assumed settings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.reconcile.fit import NUMBERS, Fit, Fitter
from hsim_pipeline.studies.reconcile.parts import BY_DATE, Books, Grid, Simulated

_ESTIMATORS = ("auto", "quantile", "stdev", "expected_shortfall")
CHOICES: Grid = {
    "confidence": (0.9, 0.95, 0.97, 0.975, 0.98, 0.99, 0.995),
    "mpor": (1, 2, 3, 4, "settlement"),
    "long_term_mpor": (1, 2, 3, 4, "settlement"),
    "monthly_estimator": _ESTIMATORS,
    "long_term_estimator": _ESTIMATORS,
    "proxy_months": ("all", "seasonal"),
    "long_term_aggregation": ("sum", "joint"),
    "settled_classes": ("actual", "ratio"),
}
_RATIO_STEP, _FAR_RATIO = 0.05, 0.25
_RATIOS = np.round(np.arange(0.5, 1.51, _RATIO_STEP), 2)  # of weekends to off-peak
_EXACT = 2e-5


@dataclass(frozen=True)
class Found:
    weekend_ratio: float
    grid: Grid
    fitter: Fitter
    fit: Fit

    def values(self, rows: pd.DataFrame, key: str) -> list[Any]:
        """The distinct ones among some candidates."""
        distinct = sorted(set(rows[key].tolist()))
        return distinct if key in NUMBERS else [self.grid[key][int(at)] for at in distinct]

    @property
    def chosen(self) -> dict[str, Any]:
        best = self.fit.best.to_frame().T
        return {key: self.values(best, key)[0] for key in (*NUMBERS, *self.grid)} | {
            "weekend_ratio": self.weekend_ratio
        }

    @property
    def error(self) -> float:
        return float(self.fit.best["error"])


class Search:
    def __init__(self, scope: Scope, figures: pd.DataFrame, in_force: Settings) -> None:
        self._scope, self._figures, self._in_force = scope, figures, in_force
        self._engine = scope.fresh_engine(in_force)
        self.books = Books.of(self._engine, figures, scope.settings_at)
        self._grid = {
            key: [getattr(in_force, key), *(v for v in values if v != getattr(in_force, key))]
            for key, values in CHOICES.items()
        }
        dated = sorted(set(self.books.confidence.tolist()))
        self._factors = scope.factors(dict.fromkeys([*self._grid["confidence"], *dated]), quietly=True)
        levels = [level for level, rows in self._factors.items() if rows or not in_force.factor_table]
        self._grid["confidence"] = [BY_DATE, *levels] if len(dated) > 1 else levels

    def _simulated(self, ratio: float) -> Simulated:
        return Simulated.of(self._scope.fresh_engine(self._in_force.but(weekend_ratio=ratio)), self.books, self._grid)

    def _found(self, ratio: float, simulated: Simulated) -> Found:
        parts = simulated.parts(self._engine, self.books, self._grid, self._factors)
        fitter = Fitter(parts, self._grid, self._figures, self._in_force)
        return Found(ratio, self._grid, fitter, fitter.fit())

    def _near(self, ratio: float, simulated: Simulated, step: float) -> Callable[[float], Fit]:
        """The best fit at any ratio, from gains on the line through this one's and those a step on."""
        other = self._simulated(ratio + step)
        return cache(lambda at: self._found(at, simulated.towards(other, (at - ratio) / step)).fit.only_the_best())

    def _best_ratio(self, near: Callable[[float], Fit]) -> float:
        """By steps outwards from the one in force, and then between the best step's neighbours."""
        ratios = sorted(_RATIOS.tolist(), key=lambda ratio: abs(ratio - self._in_force.weekend_ratio))
        exact = (ratio for ratio in ratios if near(ratio).best["error"] <= _EXACT)
        middle = float(next(exact, None) or min(ratios, key=lambda ratio: near(ratio).best["error"]))
        closer = self._near(middle, self._simulated(middle), _RATIO_STEP)
        if (error := closer(middle).best["error"]) <= _EXACT:
            return middle
        from scipy.optimize import minimize_scalar  # slow to import, and every run imports the studies

        bounds = (middle - 2 * _RATIO_STEP, middle + 2 * _RATIO_STEP)
        best = minimize_scalar(lambda at: closer(float(at)).best["error"] ** 2, bounds=bounds, options={"xatol": 5e-4})
        return round(float(best.x), 3) if best.fun < error**2 else middle

    def best(self) -> tuple[Found, list[float]]:
        """With the other values of `weekend_ratio` that fit, among a few.

        Another than the one in force is taken only if the figures then fit, with at most half the error.
        """
        usual = self._simulated(start := self._in_force.weekend_ratio)
        if (found := self._found(start, usual)).error == np.inf:
            return found, []
        near = self._near(start, usual, _FAR_RATIO)
        if found.error > _EXACT:
            other = self._found(ratio := self._best_ratio(near), self._simulated(ratio))
            found = other if other.fit.is_close and other.error < found.error / 2 else found
        others = (round(found.weekend_ratio + step, 3) for step in (-_FAR_RATIO, _FAR_RATIO))
        return found, [ratio for ratio in others if ratio > 0 and near(ratio).is_close]
