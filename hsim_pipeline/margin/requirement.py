"""Each member's initial margin and total requirement as of an auction.

initial margin = BOPP margin + long-term margin + option margin
requirement    = max(initial margin - ARR credit - MTA, minimum)
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.initial_margin import PLAIN, PeriodMargin, blend
from hsim_pipeline.margin.minimum import Minimum
from hsim_pipeline.margin.options import OptionValues
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.settings import Settings

MOST_PROXIED_SHARE = 0.1
# The columns of `requirements` that lead from the plain margin up, in the order that they are applied.
ADD_ONS = ("delivery_month_usd", "filter_usd", "liquidity_usd", "like_paths_usd")
FACTORS = ("own_factor", "market_factor")


@dataclass(frozen=True)
class OptionFloor:
    """The least option margin of each member, and each option path's share of what that adds."""

    usd: Floats
    path_shares: Callable[[], Floats]  # only an explanation needs them


@dataclass(frozen=True)
class Assessment:
    """The parts of every member's requirement. Arrays have an entry per member of the book, and NaN is null."""

    as_of: Auction
    day: date
    settings: Settings
    book: Book  # on its original nodes
    periods: Sequence[PeriodMargin]
    options: OptionValues
    option_marks_usd: Floats
    arr_credit_usd: Floats
    mta_usd: Floats  # as much of it as counts
    unmarked_mwh: Floats
    minimum: Minimum
    gaps: Mapping[str, Flags]  # by name, the members whom each reaches
    option_bids_usd: float = 0  # for one member's book with bids: the margin of those for options, each on its own
    # Only a rule of ours sets these.
    option_floor: OptionFloor | None = None
    factors: Mapping[str, Floats] = field(default_factory=dict)  # by their columns; they multiply all of the margin
    more_warnings: Mapping[str, Flags] = field(default_factory=dict)

    def unfinished(self) -> "Assessment":
        """Without what the rules' last word has set."""
        return replace(self, option_floor=None, factors={}, more_warnings={})

    @property
    def factor(self) -> Floats:
        """The product of the factors, which is 1 by default."""
        return np.asarray(math.prod(self.factors.values(), start=np.ones(len(self.book.members))))

    def _monthly_usd(self, step: str | None = None) -> Floats:
        months = [p.steps_usd[step] if step else p.im_usd for p in self.periods if p.gains.is_month]
        return np.reshape(months, (len(months), len(self.book.members)))

    def _long_term_usd(self, step: str | None = None) -> Floats:
        years = (p.steps_usd[step] if step else p.im_usd for p in self.periods if not p.gains.is_month)
        return sum(years, np.zeros(len(self.book.members)))

    def simulated_usd(self, step: str | None = None) -> Floats:
        """The margin of all periods before any factor: with every add-on, or with those up to one."""
        return blend(self._monthly_usd(step), self.settings.straight_sum_weight) + self._long_term_usd(step)

    @property
    def monthly_im_usd(self) -> Floats:
        """(months, members)."""
        return self.factor * self._monthly_usd()

    @property
    def bopp_im_usd(self) -> Floats:
        """The front year's monthly margins, blended."""
        return blend(self.monthly_im_usd, self.settings.straight_sum_weight)

    @property
    def long_term_im_usd(self) -> Floats:
        """The sum of the long-term periods' margins."""
        return self.factor * self._long_term_usd()

    @cached_property
    def _option_months_usd(self) -> list[Floats]:
        return self.options.margins_usd(self.option_marks_usd)

    @property
    def _of_options_usd(self) -> Floats:
        return sum(self._option_months_usd, np.zeros(len(self.book.members)))

    @property
    def simulated_options_usd(self) -> Floats:
        """What a floor adds to the option margin, before any factor."""
        floor_usd = self.option_floor.usd if self.option_floor else 0
        return np.maximum(floor_usd - self._of_options_usd, 0)

    @property
    def option_margin_usd(self) -> Floats:
        """The margin of the options, which offset no obligation."""
        return self.factor * (self._of_options_usd + self.simulated_options_usd + self.option_bids_usd)

    @property
    def initial_margin_usd(self) -> Floats:
        """Front year, long-term years and options together."""
        return self.bopp_im_usd + self.long_term_im_usd + self.option_margin_usd

    @property
    def build_up(self) -> dict[str, Floats]:
        """By column: initial margin = (the plain margin + each add-on) x each factor."""
        zero = np.zeros(len(self.book.members))
        steps = self.periods[0].steps_usd if self.periods else ()
        months_before_prompt = self.minimum.prompt - self.options.months.start
        simulated_usd = self.simulated_usd(PLAIN)
        level_usd = simulated_usd + sum(self._option_months_usd[months_before_prompt:], zero)
        columns = {PLAIN: level_usd}
        for column in ADD_ONS:
            simulated_usd = self.simulated_usd(column) if column in steps else simulated_usd
            columns[column] = simulated_usd + self._of_options_usd - level_usd
            level_usd = simulated_usd + self._of_options_usd
        factors = {name: self.factors.get(name, zero + 1) for name in FACTORS}
        columns[PLAIN] = columns[PLAIN] + self.option_bids_usd
        return columns | {"simulated_options_usd": self.simulated_options_usd} | factors

    @property
    def open_mwh(self) -> Floats:
        """Net MWh still to be delivered, summed over paths without sign."""
        return self.minimum.open_mwh

    @property
    def minimum_usd(self) -> Floats:
        """The least that a member must post."""
        return self.minimum.usd

    @property
    def requirement_usd(self) -> Floats:
        """What a member must post: initial margin less ARR credits and MTA, or the minimum."""
        return self.requirement_given(self.initial_margin_usd)

    def requirement_given(self, initial_margin_usd: Floats) -> Floats:
        """The minimum comes last. A member with no position owes nothing."""
        net_usd = initial_margin_usd - self.arr_credit_usd - self.mta_usd
        return np.where(self.book.holders(), np.maximum(net_usd, self.minimum_usd), 0)

    def _any(self, flags: list[Flags]) -> Flags:
        return np.asarray(np.logical_or.reduce([np.zeros(len(self.book.members), bool), *flags]))

    @property
    def proxied_share(self) -> Floats:
        """The share of MWh x scenarios whose move was filled in, from 0 to 1."""
        size = len(self.book.members)
        filled, exposed = sum((period.gains.proxied_mwh() for period in self.periods), np.zeros((2, size)))
        return np.asarray(np.divide(filled, exposed, out=np.zeros(size), where=exposed > 0))

    @property
    def few_scenarios(self) -> Flags:
        """Whether any period's tail has less than one scenario in it."""
        return self._any([period.few_scenarios for period in self.periods])

    @property
    def warnings(self) -> list[str]:
        """Each member's `warnings` cell, which is empty if there is none."""
        kinds = {
            "proxied": self.proxied_share > MOST_PROXIED_SHARE,
            "few_scenarios": self.few_scenarios,
            "missing_settlements": self._any([period.gains.lacks_settlements for period in self.periods]),
            **self.minimum.warnings,
            "option_no_history": self.options.no_history_mwh_by_member > 0,
            **self.more_warnings,
        }
        return self._listed(kinds)

    def _listed(self, flags_by_name: Mapping[str, Flags]) -> list[str]:
        members = range(len(self.book.members))
        return [",".join(name for name, flags in flags_by_name.items() if flags[at]) for at in members]

    @property
    def status(self) -> list[str]:
        """Each member's. A figure is `ok` only if nothing that it needs is missing."""
        causes = [np.isnan(self.initial_margin_usd), self._any(list(self.gaps.values()))]
        return list(np.select(causes, ["insufficient_history", "incomplete"], "ok").tolist())

    @property
    def requirements(self) -> pd.DataFrame:
        """The rows of the report."""
        amounts = (
            *("bopp_im_usd", "long_term_im_usd", "option_margin_usd", "initial_margin_usd", "arr_credit_usd"),
            *("mta_usd", "open_mwh", "minimum_usd", "requirement_usd", "unmarked_mwh"),
        )
        columns = {name: getattr(self, name) for name in amounts}
        rows = {
            "auction": self.as_of.key,
            "posted_on": self.day,
            "member": pd.array(self.book.members, dtype="str"),
            "status": pd.array(self.status, dtype="str"),
            **columns,
            "proxied_share": self.proxied_share,
            "option_no_history_mwh": self.options.no_history_mwh_by_member,
            "warnings": self.warnings,
            **self.build_up,
            "gaps": self._listed(self.gaps),
        }
        return pd.DataFrame(rows)[self.book.holders()].reset_index(drop=True)

    @property
    def period_margins(self) -> pd.DataFrame:
        """The rows of the report."""
        periods, shape = self.periods, (len(self.periods), len(self.book.members))
        member, at = np.nonzero(np.reshape([period.gains.held for period in periods], shape).T)
        return pd.DataFrame(
            {
                "auction": self.as_of.key,
                "member": pd.array(self.book.members, dtype="str")[member],
                "period": pd.array([period.gains.period for period in periods], dtype="str")[at],
                "scenario_count": np.reshape([p.scenario_count for p in periods], shape)[at, member].astype(np.int64),
                "im_usd": (self.factor * np.reshape([period.im_usd for period in periods], shape))[at, member],
                "plain_im_usd": np.reshape([period.steps_usd[PLAIN] for period in periods], shape)[at, member],
            }
        )
