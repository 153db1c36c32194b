"""The four places at which a rule may depart from PJM's method.

The engine, the explanations and the studies all ask `Rules`, so a rule holds everywhere alike.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeAlias

from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import Sample, estimate
from hsim_pipeline.margin.gains import PeriodGains, Simulation
from hsim_pipeline.margin.minimum import Minimum
from hsim_pipeline.market.months import Month, Tiers
from hsim_pipeline.settings import Estimator, Settings

Estimating: TypeAlias = Callable[[Sample], Estimate]


class Rule:
    """A departure from the method. It says when it is on, and overrides any of the other four."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.history, self.settings = simulation, simulation.history, simulation.settings

    def is_on(self) -> bool:
        """Whether the settings ask for it."""
        raise NotImplementedError

    def estimate(self, estimator: Estimator, without: Estimating, sample: Sample) -> Estimate:
        """The margin of any rows of gains, a member's or a path's. `without` estimates without this rule."""
        return without(sample)

    def period_margin(self, so_far: Estimate, gains: PeriodGains, estimating: Estimating) -> Estimate:
        """The margin of the members who hold a period. `estimating` gives that of other gains."""
        return so_far

    def minimum(self, so_far: Minimum) -> Minimum:
        """The least requirement of each member."""
        return so_far

    def mta_weights(self, so_far: Tiers | None, prompt: Month) -> Tiers | None:
        """The share of each month's mark to auction that counts. None is all of it."""
        return so_far


class Rules:
    """PJM's method, and then each rule that is on, in turn."""

    def __init__(self, settings: Settings, rules: Iterable[Rule] = ()) -> None:
        self.settings, self._rules = settings, [rule for rule in rules if rule.is_on()]

    def estimating(self, estimator: Estimator) -> Estimating:
        """What turns rows of gains into margins."""
        estimating: Estimating = partial(estimate, estimator=estimator, settings=self.settings)
        for rule in self._rules:
            estimating = partial(rule.estimate, estimator, estimating)
        return estimating

    def period_margin(self, gains: PeriodGains) -> Estimate:
        """Dollars for each member who holds the period."""
        estimating = self.estimating(gains.estimator(self.settings))
        margin = estimating(gains.sample)
        for rule in self._rules:
            margin = rule.period_margin(margin, gains, estimating)
        return margin

    def minimum(self, minimum: Minimum) -> Minimum:
        """From PJM's minimum to the one in force."""
        for rule in self._rules:
            minimum = rule.minimum(minimum)
        return minimum

    def mta_weights(self, prompt: Month) -> Tiers | None:
        """By months to delivery. None if all of the mark to auction counts, as it does for PJM."""
        weights = None
        for rule in self._rules:
            weights = rule.mta_weights(weights, prompt)
        return weights
