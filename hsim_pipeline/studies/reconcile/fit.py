"""The weight and the scale that bring each combination of settings closest to the figures.

Margin is linear in scale x w and scale x (1 - w), so both come from least squares on the relative gaps.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.settings import Settings
from hsim_pipeline.studies.reconcile.parts import Grid, Parts

TOLERANCE = 0.005
NUMBERS = ("straight_sum_weight", "scale", "minimum_usd_per_mwh")
_DECIMALS = 5
_LEAST_USD = 1.0  # that a gap is a share of
# Fits that are this close to the best are as good, and then the one with the fewest changes is taken.
_AS_GOOD, _ROUNDING = 1.05, 2e-6


@dataclass(frozen=True)
class Fit:
    """The candidates' columns are places in the grid, the NUMBERS, `combination`, `error`, `worst` and `changes`."""

    candidates: pd.DataFrame
    best: "pd.Series[float]"

    @property
    def is_close(self) -> bool:
        return bool(self.best["worst"] <= TOLERANCE)

    def only_the_best(self) -> "Fit":
        return Fit(self.best.to_frame().T, self.best)

    @property
    def rivals(self) -> pd.DataFrame:
        """Those that the figures cannot tell from the best."""
        rows = self.candidates
        return (
            rows[rows["worst"] <= TOLERANCE] if self.is_close else rows[rows["error"] <= _AS_GOOD * self.best["error"]]
        )


class Fitter:
    def __init__(self, parts: Parts, grid: Grid, figures: pd.DataFrame, in_force: Settings) -> None:
        self.parts, self.in_force = parts, in_force
        self.given_usd, self.is_margin = (
            figures["given_usd"].to_numpy(),
            (figures["figure"] != "requirement_usd").to_numpy(),
        )
        self._size_usd = np.maximum(self.given_usd, _LEAST_USD)
        self._options_usd, self._open_mwh = (parts.fixed[name].to_numpy() for name in ("option_margin_usd", "open_mwh"))
        self.credit_usd = np.where(self.is_margin, 0, parts.fixed["arr_credit_usd"] + parts.fixed["mta_usd"])
        # The first value in each of the grid's lists is the one in force.
        self._changes = sum((parts.settings[key].to_numpy() > 0).astype(np.int64) for key in grid)

    def figures_usd(self, simulated_usd: Floats, rate: float) -> Floats:
        """From the margin of all periods, at a minimum in $/MWh."""
        usd = simulated_usd + self._options_usd - self.credit_usd
        return np.where(self.is_margin, usd, np.maximum(usd, rate * self._open_mwh))

    def gaps(self, figures_usd: Floats) -> Floats:
        return np.asarray((figures_usd - self.given_usd) / self._size_usd)

    def blended_usd(self, candidate: "pd.Series[float]") -> Floats:
        """(2, figures): the margin of the months, and of the long-term years."""
        parts, at, weight = self.parts, int(candidate["combination"]), candidate["straight_sum_weight"]
        months_usd = weight * parts.straight_usd[at] + (1 - weight) * parts.root_usd[at]
        return np.asarray(candidate["scale"] * np.stack([months_usd, parts.long_term_usd[at]]))

    def of(self, candidate: "pd.Series[float]") -> Floats:
        """Every figure under one candidate."""
        return self.figures_usd(self.blended_usd(candidate).sum(axis=0), candidate["minimum_usd_per_mwh"])

    def is_at_its_minimum(self, candidate: "pd.Series[float]") -> Flags:
        least_usd = candidate["minimum_usd_per_mwh"] * self._open_mwh
        return np.asarray(~self.is_margin & (self._open_mwh > 0) & (self.of(candidate) <= least_usd))

    def target(self, seen: Flags, rate: float) -> tuple[Floats, Floats]:
        """Each figure's weight in a fit, and the periods' margin that it implies. One at its minimum implies none."""
        tells = seen & (self.is_margin | (self.given_usd > (1 + TOLERANCE) * rate * self._open_mwh))
        return tells / self._size_usd, self.given_usd + self.credit_usd - self._options_usd

    def _rates(self, seen: Flags) -> list[float]:
        """The minimum in force; and another, if a requirement is under it or two are the same per MWh."""
        counted, rate = seen & ~self.is_margin & (self._open_mwh > 0), self.in_force.minimum_usd_per_mwh
        lowest = np.sort(self.given_usd[counted] / self._open_mwh[counted])[:2]
        is_other = len(lowest) and (
            lowest[0] < (1 - TOLERANCE) * rate or np.ptp(lowest) < 1e-4 * lowest[0] * (len(lowest) - 1)
        )
        return [rate, round(float(lowest[0]), _DECIMALS)] if is_other else [rate]

    def _candidates(self, seen: Flags, rate: float) -> list[pd.DataFrame]:
        parts, (weights, target_usd) = self.parts, self.target(seen, rate)
        straight, root = parts.straight_usd + parts.long_term_usd, parts.root_usd + parts.long_term_usd
        x, y, z = np.nan_to_num(straight - root) * weights, np.nan_to_num(root) * weights, target_usd * weights
        xx, xy, yy, xz, yz = ((one * other).sum(axis=1) for one, other in ((x, x), (x, y), (y, y), (x, z), (y, z)))
        weight, scale, ones = self.in_force.straight_sum_weight, self.in_force.scale, np.ones(len(xx))

        def ratio(top: Floats, bottom: Floats, otherwise: float) -> Floats:
            return np.asarray(np.divide(top, bottom, out=otherwise * ones, where=np.abs(bottom) > 1e-18))

        def with_scale(w: Floats) -> tuple[Floats, Floats]:
            return w, ratio(w * xz + yz, w * w * xx + 2 * w * xy + yy, scale)

        found = []
        for w, s in (
            (weight * ones, scale * ones),
            (np.clip(ratio(xz / scale - xy, xx, weight), 0, 1), scale * ones),
            with_scale(np.clip(ratio(xz * yy - yz * xy, yz * xx - xz * xy, weight), 0, 1)),
            *(with_scale(fixed * ones) for fixed in (weight, 0, 1)),
        ):
            w, s = np.round(w, _DECIMALS), np.round(np.maximum(s, 0.01), _DECIMALS)
            gaps = self.gaps(self.figures_usd(s[:, None] * (root + w[:, None] * (straight - root)), rate))
            # A combination that leaves any figure unknown is none, even if the fit does not see that figure.
            gaps = np.where(np.isnan(gaps).any(axis=1, keepdims=True), np.inf, np.abs(gaps[:, seen]))
            changes = self._changes + (w != weight) + (s != scale) + (rate != self.in_force.minimum_usd_per_mwh)
            columns = {"error": np.sqrt((gaps**2).mean(axis=1)), "worst": gaps.max(axis=1), "changes": changes}
            found.append(parts.settings.assign(straight_sum_weight=w, scale=s, minimum_usd_per_mwh=rate, **columns))
        return [rows.rename_axis("combination").reset_index() for rows in found]

    def fit(self, seen: Flags | None = None) -> Fit:
        """To all figures, or to some."""
        seen = np.ones(len(self.given_usd), bool) if seen is None else seen
        rows = pd.concat(
            [rows for rate in self._rates(seen) for rows in self._candidates(seen, rate)], ignore_index=True
        )
        pool = rows[rows["worst"] <= TOLERANCE] if (rows["worst"] <= TOLERANCE).any() else rows
        good = pool[pool["error"] <= _AS_GOOD * pool["error"].min() + _ROUNDING]
        return Fit(rows, good.sort_values(["changes", "error"], kind="stable").iloc[0])
