"""The member back-test: margin at T0 against settled + MTA_T2 - MTA_T0."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import HALF_A_CENT, Flags, Floats, places_in
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import block_hours, class_totals
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.calendar import Moment, settlement_moment
from hsim_pipeline.market.members import OTHER, look_up
from hsim_pipeline.market.months import Month, days_in, first_day, month_of, planning_year, single
from hsim_pipeline.validation.window import Window


def settled_gain_usd(engine: Engine, book: Book, month: Month) -> Floats:
    """Per member: the month's payoff minus its cost. NaN for one who holds a node without the prices needed."""
    months, history = single(month), engine.history
    book = book.during(months).on(first_day(month), history.nodes)
    hours = block_hours(months)[:, None]
    nodal = class_totals(history.settled_usd_per_mwh[month] * hours)
    usd_per_mw = nodal[book.class_type, book.sink] - nodal[book.class_type, book.source]
    options = np.flatnonzero(book.is_option)
    payoffs = class_totals(engine.payoffs.usd_per_mwh(month, book.source[options], book.sink[options]) * hours)
    usd_per_mw[options] = payoffs[book.class_type[options], np.arange(len(options))]
    return book.total(book.mw * usd_per_mw - book.cost_usd_per_day * days_in(months))


def shortfall_usd(loss_usd: Floats, cover_usd: Floats) -> Floats:
    """NaN where either is unknown."""
    uncovered_usd = loss_usd - cover_usd
    return np.where(uncovered_usd < HALF_A_CENT, 0, uncovered_usd)


@dataclass(frozen=True)
class Outcome:
    """What became of T0's book, whatever rule margined it. Per member."""

    settled_usd: Floats
    mta_t2_usd: Floats
    provisional: Flags
    known_at: Moment  # when the last price that it needs was due

    @property
    def value_usd(self) -> Floats:
        return self.settled_usd + self.mta_t2_usd


def outcome_of(engine: Engine, window: Window, book: Book) -> Outcome:
    history, calendar = engine.history, engine.history.calendar
    settled_usd = sum((settled_gain_usd(engine, book, month) for month in window.settling), np.zeros(len(book.members)))
    later = book.during(range(window.t2.start, calendar.open_months(window.t0).stop))
    mta_t2_usd, _ = mark_to_auction(history, later.during(calendar.bopp_months(window.t0)), window.t2)
    provisional = np.zeros(len(book.members), bool)
    moments = [calendar.moment(window.t2), settlement_moment(window.settling[-1])]
    for year, exit_auction in window.exits.items():
        held = later.during(planning_year(year))
        mta_t2_usd += mark_to_auction(history, held, exit_auction)[0]
        provisional |= held.holders() & (exit_auction not in history.curves)
        moments += [calendar.moment(exit_auction)] * bool(len(held))
    return Outcome(settled_usd, mta_t2_usd, provisional, max(moments))


def window_if_due(engine: Engine, t0: Auction) -> Window | None:
    history = engine.history
    if t0.kind is not Kind.MONTHLY:
        return None
    window = Window.of(t0, history.calendar, engine.settings)
    return None if window.waiting_for(history.curves, history.settled_usd_per_mwh) else window


def outcome_if_due(engine: Engine, t0: Auction, book: Book) -> Outcome | None:
    return outcome_of(engine, window, book) if (window := window_if_due(engine, t0)) else None


def value_to_date_usd(engine: Engine, book: Book, as_of: Auction) -> Floats:
    """Per member, of a book left as it is: what its months settled at, and the MTA of those that are still open.

    NaN for one who holds a month that has ended, and has no settled price.
    """
    settled, delivering = engine.history.settled_usd_per_mwh, month_of(engine.history.calendar.posted_on(as_of))
    months, first_open = book.months(), delivering + (delivering in settled)
    value_usd = mark_to_auction(engine.history, book.during(range(first_open, months.stop)), as_of)[0]
    for month in range(months.start, min(first_open, months.stop)):
        value_usd += (
            settled_gain_usd(engine, book, month)
            if month in settled
            else np.where(book.holders(single(month)), np.nan, 0)
        )
    return value_usd


def whole_mta_usd(engine: Engine, as_of: Auction, members: "pd.Series[str]", counted_usd: Floats) -> Floats:
    """From the MTA that counts in these members' requirements. A loss is a loss, whatever `mta_weights` says."""
    if engine.settings.mta_weights == "full":
        return counted_usd
    book = engine.history.book(as_of)
    return mark_to_auction(engine.history, book, as_of)[0][places_in(book.members, members)]


def member_backtest(engine: Engine, window: Window, requirements: pd.DataFrame) -> pd.DataFrame:
    """The `backtest` rows of a window that waits for nothing, given the `requirements` rows of its T0."""
    history = engine.history
    book = history.book(window.t0)
    outcome, members = outcome_of(engine, window, book), requirements["member"].tolist()
    at = places_in(book.members, requirements["member"])
    margin_usd, requirement_usd, mta_t0_usd = (
        requirements[column].to_numpy(np.float64) for column in ("initial_margin_usd", "requirement_usd", "mta_usd")
    )
    mta_t0_usd = whole_mta_usd(engine, window.t0, requirements["member"], mta_t0_usd)
    value_usd = outcome.value_usd[at]
    incomplete = np.isnan(margin_usd) | np.isnan(value_usd)
    sectors = look_up(history.members_known(window.t0), history.sectors)
    return pd.DataFrame(
        {
            "auction": window.t0.key,
            "member": pd.array(members, dtype="str"),
            "sector": [sectors.get(member, OTHER) for member in members],
            "status": np.where(incomplete, "incomplete", np.where(outcome.provisional[at], "provisional", "final")),
            "initial_margin_usd": margin_usd,
            "requirement_usd": requirement_usd,
            "settled_usd": outcome.settled_usd[at],
            "mta_t0_usd": mta_t0_usd,
            "mta_t2_usd": outcome.mta_t2_usd[at],
            "gain_loss_usd": value_usd - mta_t0_usd,
            "im_shortfall_usd": shortfall_usd(mta_t0_usd - value_usd, margin_usd),
            "requirement_shortfall_usd": shortfall_usd(-value_usd, requirement_usd),
        }
    )
