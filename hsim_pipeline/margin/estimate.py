"""A margin, with the scenarios that it rests on.

    margin = sum over scenarios of  weight x gain

Every estimator has this form. A choice between two margins is made here, once, for the amount and its explanation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats


@dataclass(frozen=True)
class Basis:
    """What one row's margin is made of."""

    weights: Floats  # per scenario
    # For a tenor and its months: what each obligation's MW was multiplied by, if the gains are not the book's own.
    mw_factors: Callable[[int, range], Floats] | None = None
    ranks_by_loss: bool = False  # where the weights are alike, and cannot say which scenarios matter most
    # By tenor, (3, nodes): what the margin holds for each MWh at a node, beside the scenarios.
    nodal_usd_per_mwh: Mapping[int, Floats] = field(default_factory=dict)

    def times(self, factor: float) -> "Basis":
        """Of a margin that is so many times as large."""
        nodal = {tenor: factor * usd for tenor, usd in self.nodal_usd_per_mwh.items()}
        return replace(self, weights=factor * self.weights, nodal_usd_per_mwh=nodal)


@dataclass(frozen=True)
class Estimate:
    """Dollars per row, NaN where unknown. `basis` explains a row whose margin is above zero."""

    usd: Floats
    basis: Callable[[int], Basis]

    def replaced_by(self, other: "Estimate", where: Flags) -> "Estimate":
        """The other in the rows that are flagged, and this one in the rest."""
        return Estimate(np.where(where, other.usd, self.usd), lambda row: (other if where[row] else self).basis(row))

    def at_least(self, other: "Estimate") -> "Estimate":
        """Per row, the larger. Where either is unknown, this one."""
        return self.replaced_by(other, other.usd > self.usd)

    def at_most(self, other: "Estimate") -> "Estimate":
        """Per row, the smaller. Where either is unknown, this one."""
        return self.replaced_by(other, other.usd < self.usd)

    def times(self, factor: Floats | float) -> "Estimate":
        """Multiplied by one factor, or by one per row."""
        factors = np.broadcast_to(factor, self.usd.shape)
        return Estimate(factors * self.usd, lambda row: self.basis(row).times(factors[row]))

    def of_scaled_gains(self, factors: Floats) -> "Estimate":
        """The same dollars, explained by the gains as they were before (rows, scenarios) factors scaled them."""

        def basis(row: int) -> Basis:
            scaled = self.basis(row)
            return replace(scaled, weights=factors[row] * scaled.weights)

        return Estimate(self.usd, basis)
