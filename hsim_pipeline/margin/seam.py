"""The places at which a rule may depart from PJM's method.

The engine, the explanations and the studies all ask `Rules`, so a rule holds everywhere alike.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import Sample, estimate, is_few
from hsim_pipeline.margin.gains import PeriodGains, Simulation
from hsim_pipeline.margin.initial_margin import PLAIN, PeriodMargin
from hsim_pipeline.margin.minimum import Minimum
from hsim_pipeline.margin.options import Payoffs
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month, Tiers
from hsim_pipeline.settings import Estimator, Settings

Estimating: TypeAlias = Callable[[Sample], Estimate]


@dataclass(frozen=True)
class Context:
    """What a rule may use."""

    simulation: Simulation  # with the history and the settings
    payoffs: Payoffs
    rules_under: Callable[[Settings], "Rules"]
    # The back-test from a T0 under some settings, as it is known at a later auction. None if nobody's can be complete.
    # Its rows are by member: `margin_usd`, `loss_usd`, and `known_at`, the `ordinal` of the moment that completed it.
    back_test: Callable[[Settings, Auction, Auction], pd.DataFrame | None]


class Rule:
    """A departure from the method. It says when it is on, and overrides any of the other methods."""

    column: ClassVar[str] = PLAIN  # where the reports show what it adds to the periods' margins

    def __init__(self, context: Context) -> None:
        self.context = context
        self.simulation = context.simulation
        self.history = context.simulation.history
        self.settings = context.simulation.settings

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

    def mta_usd(self, so_far: Floats, as_of: Auction, of_months: Callable[[range], Floats]) -> Floats:
        """The mark to auction that counts, per member. `of_months` gives that of some months alone."""
        return so_far

    def mta_with_trades_usd(self, so_far: Floats, before_usd: Floats, of_trades_usd: Floats) -> Floats:
        """One member's MTA with a what-if or bids, given that without the new trades, and each one's own."""
        return so_far

    def assessment(self, so_far: Assessment, known_at: Auction) -> Assessment:
        """The last word on a whole book. Nothing that came after the auction `known_at` may count."""
        return so_far


class Rules:
    """PJM's method, and then each rule that is on, in turn."""

    def __init__(self, settings: Settings, rules: Iterable[Rule] = ()) -> None:
        self.settings = settings
        self._rules = [rule for rule in rules if rule.is_on()]

    def estimating(self, estimator: Estimator) -> Estimating:
        """What turns rows of gains into margins."""
        estimating: Estimating = partial(estimate, estimator=estimator, settings=self.settings)
        for rule in self._rules:
            estimating = partial(rule.estimate, estimator, estimating)
        return estimating

    def period_margin(self, gains: PeriodGains) -> PeriodMargin:
        """The plain margin, and then the margin with each rule that has a column of its own in the reports."""
        columns = list(dict.fromkeys([PLAIN, *(rule.column for rule in self._rules)]))
        steps_usd = {}
        for count, column in enumerate(columns, 1):
            so_far = Rules(self.settings, [rule for rule in self._rules if rule.column in columns[:count]])
            margin = so_far._estimate(gains)
            steps_usd[column] = np.zeros(len(gains.held))
            if column != PLAIN or not gains.is_in_delivery:  # all of that month's margin is some rule's
                steps_usd[column][gains.held] = margin.usd
        scenario_count = np.zeros(len(gains.held), np.int64)
        scenario_count[gains.held] = gains.sample.count
        few = is_few(scenario_count, gains.estimator(self.settings), self.settings.confidence) & gains.held
        few[gains.held] &= ~np.isnan(margin.usd)
        return PeriodMargin(gains, steps_usd, scenario_count, few, margin)

    def _estimate(self, gains: PeriodGains) -> Estimate:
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

    def mta_usd(self, mta_usd: Floats, as_of: Auction, of_months: Callable[[range], Floats]) -> Floats:
        """From the weighted mark to auction to the part of it that counts."""
        for rule in self._rules:
            mta_usd = rule.mta_usd(mta_usd, as_of, of_months)
        return mta_usd

    def mta_with_trades_usd(self, mta_usd: Floats, before_usd: Floats, of_trades_usd: Floats) -> Floats:
        """From the method's mark to auction with a what-if or bids to the one in force."""
        for rule in self._rules:
            mta_usd = rule.mta_with_trades_usd(mta_usd, before_usd, of_trades_usd)
        return mta_usd

    def assessment(self, assessment: Assessment, known_at: Auction) -> Assessment:
        """With the last word of each rule, in place of any earlier one."""
        assessment = assessment.unfinished()
        for rule in self._rules:
            assessment = rule.assessment(assessment, known_at)
        return assessment
