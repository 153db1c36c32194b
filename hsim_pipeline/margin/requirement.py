"""Each member's initial margin and total requirement as of an auction."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Flags, Floats
from hsim_pipeline.margin.estimators import blend
from hsim_pipeline.margin.exposure import open_mwh
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.options import OptionValues, Payoffs, option_marks_usd
from hsim_pipeline.margin.periods import PeriodMargin, Simulation
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.members import look_up
from hsim_pipeline.market.months import days_in, overlap, planning_year
from hsim_pipeline.settings import Settings

MOST_PROXIED_SHARE = 0.1


def arr_credit_usd(history: History, book: Book, as_of: Auction) -> Floats:
    """Per member. Each planning year's credit is shared among its months by days."""
    known = history.members_known(as_of) | {book.members[at] for at in np.flatnonzero(book.holders())}
    total_usd = np.zeros(len(book.members))
    for year, by_name in sorted(history.arr_credits_usd.items()):
        if months := overlap(planning_year(year), history.calendar.bopp_months(as_of)):
            credits = look_up(known, by_name)
            year_usd = np.array([credits.get(member, 0.0) for member in book.members])
            total_usd += year_usd * days_in(months) / days_in(planning_year(year))
    return total_usd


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
    mta_usd: Floats
    unmarked_mwh: Floats
    open_mwh: Floats

    @property
    def bopp_im_usd(self) -> Floats:
        months = [period.im_usd for period in self.periods if period.gains.is_month]
        return blend(np.reshape(months, (len(months), len(self.book.members))), self.settings.straight_sum_weight)

    @property
    def long_term_im_usd(self) -> Floats:
        return sum((p.im_usd for p in self.periods if not p.gains.is_month), np.zeros(len(self.book.members)))

    @property
    def option_margin_usd(self) -> Floats:
        return self.options.margin_usd(self.option_marks_usd)

    @property
    def initial_margin_usd(self) -> Floats:
        return self.bopp_im_usd + self.long_term_im_usd + self.option_margin_usd

    @property
    def minimum_usd(self) -> Floats:
        return self.settings.minimum_usd_per_mwh * self.open_mwh

    @property
    def requirement_usd(self) -> Floats:
        """The minimum comes last. A member with no position owes nothing."""
        net_usd = self.initial_margin_usd - self.arr_credit_usd - self.mta_usd
        return np.where(self.book.holders(), np.maximum(net_usd, self.minimum_usd), 0)

    def _any(self, flags: list[Flags]) -> Flags:
        return np.asarray(np.logical_or.reduce([np.zeros(len(self.book.members), bool), *flags]))

    @property
    def requirements(self) -> pd.DataFrame:
        """The rows of the report."""
        size = len(self.book.members)
        filled = sum((period.gains.filled_mwh for period in self.periods), np.zeros(size))
        exposed = sum((period.gains.exposed_mwh for period in self.periods), np.zeros(size))
        proxied_share = np.divide(filled, exposed, out=np.zeros(size), where=exposed > 0)
        warnings = {
            "proxied": proxied_share > MOST_PROXIED_SHARE,
            "few_scenarios": self._any([period.few_scenarios for period in self.periods]),
            "missing_settlements": self._any([period.gains.lacks_settlements for period in self.periods]),
        }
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
            "proxied_share": proxied_share,
            "option_no_history_mwh": sum(map(self.options.per_member, self.options.no_history_mwh), np.zeros(size)),
            "warnings": [",".join(name for name, flags in warnings.items() if flags[at]) for at in range(size)],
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

    def margins(self, as_of: Auction, book: Book | None = None) -> Assessment:
        """Of the market's book, or of another that is cut to the open months and on its original nodes."""
        history, day = self.history, self.history.calendar.posted_on(as_of)
        book = history.book(as_of) if book is None else book
        today, months = book.on(day, history.nodes), history.calendar.open_months(as_of)
        with ThreadPoolExecutor(1) as pool:  # netting for the simulation leaves a core idle
            marks, mwh = pool.submit(mark_to_auction, history, book, as_of), pool.submit(open_mwh, today)
            periods = self.simulation.margins(self.simulation.gains(today.where(~today.is_option), as_of))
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
            open_mwh=mwh.result(),
        )
