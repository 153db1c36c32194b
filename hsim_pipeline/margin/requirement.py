"""Each member's initial margin and total requirement as of an auction."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Flags, Floats
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.estimators import blend
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.minimums import Minimum, minimum_of
from hsim_pipeline.margin.moves import terms_of
from hsim_pipeline.margin.options import OptionValues, Payoffs, option_marks_usd
from hsim_pipeline.margin.periods import PeriodGains, PeriodMargin, Simulation
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Tiers
from hsim_pipeline.settings import Settings

MOST_PROXIED_SHARE = 0.1
# The settings that decide each costly part of an assessment.
_OF_GAINS = ("mpor", "long_term_mpor", "proxy_months", "long_term_aggregation", "liquidity_share")
_OF_MINIMUM = ("minimum_rule", "minimum_usd_per_mwh", "min_scenarios")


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
    mta_usd: Floats  # as it counts: after `mta_weights`
    unmarked_mwh: Floats
    minimum: Minimum

    @property
    def monthly_im_usd(self) -> Floats:
        """(months, members)."""
        months = [period.im_usd for period in self.periods if period.gains.is_month]
        return np.reshape(months, (len(months), len(self.book.members)))

    @property
    def bopp_im_usd(self) -> Floats:
        return blend(self.monthly_im_usd, self.settings.straight_sum_weight)

    @property
    def long_term_im_usd(self) -> Floats:
        return sum((p.im_usd for p in self.periods if not p.gains.is_month), np.zeros(len(self.book.members)))

    @cached_property
    def option_margin_usd(self) -> Floats:
        return self.options.margin_usd(self.option_marks_usd)

    @property
    def initial_margin_usd(self) -> Floats:
        return self.bopp_im_usd + self.long_term_im_usd + self.option_margin_usd

    @property
    def open_mwh(self) -> Floats:
        return self.minimum.open_mwh

    @property
    def minimum_usd(self) -> Floats:
        return self.minimum.usd

    @property
    def requirement_usd(self) -> Floats:
        return self.requirement_given(self.initial_margin_usd)

    def requirement_given(self, initial_margin_usd: Floats) -> Floats:
        """The minimum comes last. A member with no position owes nothing."""
        net_usd = initial_margin_usd - self.arr_credit_usd - self.mta_usd
        return np.where(self.book.holders(), np.maximum(net_usd, self.minimum_usd), 0)

    def _any(self, flags: list[Flags]) -> Flags:
        return np.asarray(np.logical_or.reduce([np.zeros(len(self.book.members), bool), *flags]))

    @property
    def proxied_share(self) -> Floats:
        size = len(self.book.members)
        filled = sum((period.gains.filled_mwh for period in self.periods), np.zeros(size))
        exposed = sum((period.gains.exposed_mwh for period in self.periods), np.zeros(size))
        return np.asarray(np.divide(filled, exposed, out=np.zeros(size), where=exposed > 0))

    @property
    def few_scenarios(self) -> Flags:
        return self._any([period.few_scenarios for period in self.periods])

    @property
    def warnings(self) -> list[str]:
        kinds = {
            "proxied": self.proxied_share > MOST_PROXIED_SHARE,
            "few_scenarios": self.few_scenarios,
            "missing_settlements": self._any([period.gains.lacks_settlements for period in self.periods]),
            "no_volatility": self.minimum.lacks_volatility,
        }
        return [",".join(name for name, flags in kinds.items() if flags[at]) for at in range(len(self.book.members))]

    @property
    def requirements(self) -> pd.DataFrame:
        """The rows of the report."""
        size = len(self.book.members)
        amounts = (
            *("bopp_im_usd", "long_term_im_usd", "option_margin_usd", "initial_margin_usd", "arr_credit_usd"),
            *("mta_usd", "open_mwh", "minimum_usd", "requirement_usd", "unmarked_mwh"),
        )
        columns = {name: getattr(self, name) for name in amounts}
        rows = {
            "auction": self.as_of.key,
            "posted_on": self.day,
            "member": pd.array(self.book.members, dtype="str"),
            "status": np.where(np.isnan(columns["initial_margin_usd"]), "insufficient_history", "ok"),
            **columns,
            "proxied_share": self.proxied_share,
            "option_no_history_mwh": sum(map(self.options.net.per_member, self.options.no_history_mwh), np.zeros(size)),
            "warnings": self.warnings,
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
                "im_usd": np.reshape([period.im_usd for period in periods], shape)[at, member],
            }
        )


class Engine:
    """Margins any book as of any auction on hand, and keeps what can be reused from one to the next."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.simulation = Simulation(history, settings)
        self.payoffs = Payoffs(history)

    def under(self, settings: Settings) -> "Engine":
        """On the same history and caches. `weekend_ratio` is part of the history, and cannot vary."""
        assert settings.weekend_ratio == self.settings.weekend_ratio
        other = copy(self)
        other.settings, other.simulation = settings, self.simulation.under(settings)
        return other

    def gains(self, today: Book, as_of: Auction) -> list[PeriodGains]:
        """Of a book on the nodes of the as-of date."""
        return self.simulation.gains(today.where(~today.is_option), as_of)

    def marks(self, book: Book, as_of: Auction, priced_at: Auction) -> tuple[Floats, Floats]:
        """The MTA that counts as of one auction, at the prices of that or an earlier one; and the unmarked MWh."""
        weights = Tiers(self.settings.mta_tiers(), self.history.calendar.open_months(as_of).start)
        return mark_to_auction(self.history, book, priced_at, weights)

    def minimum(self, today: Book, as_of: Auction, known_on: date) -> Minimum:
        return minimum_of(self.history, self.settings, today, self.history.calendar.open_months(as_of).start, known_on)

    def margins(self, as_of: Auction, book: Book | None = None) -> Assessment:
        """Of the market's book, or of another that is cut to the open months and on its original nodes."""
        history, day = self.history, self.history.calendar.posted_on(as_of)
        book = history.book(as_of) if book is None else book
        today, months = book.on(day, history.nodes), history.calendar.open_months(as_of)
        with ThreadPoolExecutor(1) as pool:  # netting for the simulation leaves a core idle
            marks, minimum = pool.submit(self.marks, book, as_of, as_of), pool.submit(self.minimum, today, as_of, day)
            periods = self.simulation.margins(self.gains(today, as_of))
        mta_usd, unmarked_mwh = marks.result()
        return Assessment(
            as_of=as_of,
            day=day,
            settings=self.settings,
            book=book,
            periods=periods,
            options=OptionValues.of(self.payoffs, today.where(today.is_option), months, day),
            option_marks_usd=option_marks_usd(history, book.where(book.is_option), months, as_of),
            arr_credit_usd=arr_credit_usd(history, book, as_of),
            mta_usd=mta_usd,
            unmarked_mwh=unmarked_mwh,
            minimum=minimum.result(),
        )

    def varied(self, base: Assessment) -> Assessment:
        """What `margins` would give for the same book and auction, redoing only what this engine's settings change."""

        def differs(*keys: str) -> bool:
            return any(getattr(self.settings, key) != getattr(base.settings, key) for key in keys)

        as_of, today = base.as_of, partial(base.book.on, base.day, self.history.nodes)
        moved = differs(*_OF_GAINS) or terms_of(self.settings) != terms_of(base.settings)
        gains = self.gains(today(), as_of) if moved else [period.gains for period in base.periods]
        return replace(
            base,
            settings=self.settings,
            periods=self.simulation.margins(gains),
            mta_usd=self.marks(base.book, as_of, as_of)[0] if differs("mta_weights") else base.mta_usd,
            minimum=self.minimum(today(), as_of, base.day) if differs(*_OF_MINIMUM) else base.minimum,
        )
