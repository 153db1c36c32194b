"""What became of a book that was frozen at T0, whatever rule margined it.

settled   = sum over the months before T2 of  MW x hours x the path's settled price - cost
MTA at T2 = sum over the later months of  mark at T2, or at the year's long-term exit, - cost
"""

from dataclasses import dataclass

import numpy as np

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.valuation import SpanPrices, gains_usd
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import block_hours, class_totals
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.calendar import Moment
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, days_in, first_day, month_of, overlap, planning_year, single


def _settled_prices(history: History, month: Month) -> SpanPrices:
    months, means = single(month), history.settled_usd_per_mwh.get(month)
    usd_per_mw = None if means is None else class_totals(means * block_hours(months)[:, None])
    return SpanPrices(months, usd_per_mw, first_day(month))


def _option_gain_usd(engine: Engine, options: Book, month: Month) -> Floats:
    months = single(month)
    held = options.during(months).on(first_day(month), engine.history.nodes)
    payoffs = class_totals(engine.payoffs.usd_per_mwh(month, held.source, held.sink) * block_hours(months)[:, None])
    usd_per_mw = payoffs[held.class_type, np.arange(len(held))]
    return held.total(held.mw * usd_per_mw - held.cost_usd_per_day * days_in(months))


def settled_gain_usd(engine: Engine, book: Book, months: range) -> Floats:
    """Per member: the months' payoff minus their cost. NaN for one who holds a node without the prices needed."""
    history, options = engine.history, book.where(book.is_option)
    by_position = gains_usd(book, history.nodes, (_settled_prices(history, month) for month in months))
    of_options = (_option_gain_usd(engine, options, month) for month in overlap(months, options.months()))
    return sum(of_options, book.total(np.where(book.is_option, 0, by_position)))


@dataclass(frozen=True)
class Outcome:
    """What became of T0's book, whatever rule margined it. Per member."""

    settled_usd: Floats
    mta_t2_usd: Floats
    provisional: Flags
    known_at: Moment  # when the last price that it needs was due

    @property
    def value_usd(self) -> Floats:
        """Per member: what the T0 book has paid, and what the rest of it is marked at."""
        return self.settled_usd + self.mta_t2_usd


def outcome_of(engine: Engine, window: Window, book: Book) -> Outcome:
    """What became of each member's T0 book by the end of the window, in dollars."""
    history, calendar = engine.history, engine.history.calendar
    settled_usd = settled_gain_usd(engine, book, window.settling)
    later = range(window.t2.start, calendar.open_months(window.t0).stop)
    mta_t2_usd, _ = mark_to_auction(history, book.during(overlap(later, calendar.bopp_months(window.t0))), window.t2)
    provisional = np.zeros(len(book.members), bool)
    moments = [window.settled_at(calendar)]
    for year, exit_auction in window.exits.items():
        held = book.during(overlap(later, planning_year(year)))
        mta_t2_usd += mark_to_auction(history, held, exit_auction)[0]
        provisional |= held.holders() & (exit_auction not in history.curves)
        if len(held):
            moments.append(calendar.moment(exit_auction))
    return Outcome(settled_usd, mta_t2_usd, provisional, max(moments))


def window_if_due(engine: Engine, t0: Auction) -> Window | None:
    """The back-test's dates, or None while a price that it needs is still to come."""
    history = engine.history
    if t0.kind is not Kind.MONTHLY:
        return None
    window = Window.of(t0, history.calendar, engine.settings)
    return None if window.waiting_for(history.curves, history.settled_usd_per_mwh) else window


def outcome_if_due(engine: Engine, t0: Auction, book: Book) -> Outcome | None:
    """As `outcome_of`, or None while the back-test is not due."""
    return outcome_of(engine, window, book) if (window := window_if_due(engine, t0)) else None


def value_to_date_usd(engine: Engine, book: Book, as_of: Auction) -> Floats:
    """Per member, of a book left as it is: what its months settled at, and the MTA of those that are still open.

    NaN for one who holds a month that has ended, and has no settled price.
    """
    settled, delivering = engine.history.settled_usd_per_mwh, month_of(engine.history.calendar.posted_on(as_of))
    months, first_open = book.months(), delivering + (delivering in settled)
    open_usd = mark_to_auction(engine.history, book.during(range(first_open, months.stop)), as_of)[0]
    return settled_gain_usd(engine, book, range(months.start, min(first_open, months.stop))) + open_usd
