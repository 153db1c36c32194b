"""Each member's initial margin and total requirement as of an auction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Flags, Floats
from hsim_pipeline.margin.estimators import blend
from hsim_pipeline.margin.exposure import open_mwh
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.options import Payoffs, option_margin
from hsim_pipeline.margin.periods import PeriodMargin, Simulation, margin_of
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.members import look_up
from hsim_pipeline.market.months import days_in, overlap, planning_year
from hsim_pipeline.settings import Settings

MOST_PROXIED_SHARE = 0.1


@dataclass(frozen=True)
class Margins:
    """The rows of the two reports. NaN stands for null."""

    period_margins: pd.DataFrame
    requirements: pd.DataFrame


def arr_credit_usd(history: History, book: Book, as_of: Auction) -> Floats:
    """Per member. Each planning year's credit is shared among its months by days."""
    holders, total_usd = [book.members[at] for at in np.flatnonzero(book.holders())], np.zeros(len(book.members))
    for year, by_name in sorted(history.arr_credits_usd.items()):
        if months := overlap(planning_year(year), history.calendar.bopp_months(as_of)):
            credits = look_up(holders, by_name)
            year_usd = np.array([credits.get(member, 0.0) for member in book.members])
            total_usd += year_usd * days_in(months) / days_in(planning_year(year))
    return total_usd


class Engine:
    """Margins any book as of any auction on hand, and keeps what can be reused from one to the next."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.simulation = Simulation(history, settings)
        self.payoffs = Payoffs(history)

    def margins(self, as_of: Auction, book: Book | None = None) -> Margins:
        """Of the market's book, or of another that is cut to the open months and on its original nodes."""
        history, settings = self.history, self.settings
        book = history.book(as_of) if book is None else book
        size, day, holders = len(book.members), history.calendar.posted_on(as_of), book.holders()
        today = book.on(day, history.nodes)
        obligations = today.where(~today.is_option)
        months = [
            margin_of(gains, settings.monthly_estimator, settings)
            for gains in self.simulation.bopp_gains(obligations, as_of)
        ]
        years = [
            margin_of(gains, settings.long_term_estimator, settings)
            for gains in self.simulation.long_term_gains(obligations, as_of)
        ]
        bopp_usd = blend(np.reshape([m.im_usd for m in months], (len(months), size)), settings.straight_sum_weight)
        long_term_usd = sum((year.im_usd for year in years), np.zeros(size))
        option_usd, no_payoff_mwh = option_margin(history, self.payoffs, book.where(book.is_option), as_of)
        initial_usd = bopp_usd + long_term_usd + option_usd

        arr_usd = arr_credit_usd(history, book, as_of)
        mta_usd, unmarked_mwh = mark_to_auction(history, book, as_of)
        mwh = open_mwh(today)
        minimum_usd = settings.minimum_usd_per_mwh * mwh

        periods = months + years
        proxied_share = _proxied_share(periods, size)
        warnings = {
            "proxied": proxied_share > MOST_PROXIED_SHARE,
            "few_scenarios": _any([period.few_scenarios for period in periods], size),
            "missing_settlements": _any([period.gains.lacks_settlements for period in periods], size),
        }
        requirements = pd.DataFrame(
            {
                "auction": as_of.key,
                "posted_on": day,
                "member": pd.array(book.members, dtype="str"),
                "status": np.where(np.isnan(initial_usd), "insufficient_history", "ok"),
                "bopp_im_usd": bopp_usd,
                "long_term_im_usd": long_term_usd,
                "option_margin_usd": option_usd,
                "initial_margin_usd": initial_usd,
                "arr_credit_usd": arr_usd,
                "mta_usd": mta_usd,
                "open_mwh": mwh,
                "minimum_usd": minimum_usd,
                "requirement_usd": np.maximum(initial_usd - arr_usd - mta_usd, minimum_usd),
                "proxied_share": proxied_share,
                "unmarked_mwh": unmarked_mwh,
                "option_no_history_mwh": no_payoff_mwh,
                "warnings": [",".join(name for name, flags in warnings.items() if flags[at]) for at in range(size)],
            }
        )
        return Margins(_period_rows(as_of, book, periods), requirements[holders].reset_index(drop=True))


def _any(flags: list[Flags], size: int) -> Flags:
    found: Flags = np.logical_or.reduce([np.zeros(size, bool), *flags])
    return found


def _proxied_share(periods: list[PeriodMargin], size: int) -> Floats:
    filled = sum((period.gains.filled_mwh for period in periods), np.zeros(size))
    exposed = sum((period.gains.exposed_mwh for period in periods), np.zeros(size))
    share: Floats = np.divide(filled, exposed, out=np.zeros(size), where=exposed > 0)
    return share


def _period_rows(as_of: Auction, book: Book, periods: list[PeriodMargin]) -> pd.DataFrame:
    shape = (len(periods), len(book.members))
    member, at = np.nonzero(np.reshape([period.gains.held for period in periods], shape).T)
    return pd.DataFrame(
        {
            "auction": as_of.key,
            "member": pd.array(book.members, dtype="str")[member],
            "period": pd.array([period.gains.period for period in periods], dtype="str")[at],
            "scenario_count": np.reshape([p.scenario_count for p in periods], shape)[at, member].astype(np.int64),
            "im_usd": np.reshape([period.im_usd for period in periods], shape)[at, member],
        }
    )
