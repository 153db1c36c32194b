"""Finds holdings and transfers whose prices were typed in $/MWh, which would make nearly all of their mark a gain.

    as $/MWh = sum over positions of |MW x price x the period's hours|

True prices, in $/MW for the period, make that over a hundred times the marks. Prices in $/MWh make it about the marks.
"""

from collections.abc import Sequence

import numpy as np

from hsim_pipeline.common.arrays import Flags
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import HOLDING, TRANSFER, Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import days_in

_MOST_APART = 4  # times, since prices have moved after the trades


def _fits_per_mwh(history: History, book: Book, as_of: Auction) -> Flags:
    """Per member, for positions with their whole periods."""
    terms, term = book.terms()
    cost_usd = book.cost_usd_per_day * np.array([days_in(months) for months in terms])[term]
    hours = book.mwh() / book.mw
    gain_usd, unmarked_mwh = mark_to_auction(history, book.each_alone(), as_of)
    is_marked = unmarked_mwh == 0
    marks_usd = book.total(is_marked * np.abs(gain_usd + cost_usd))
    as_per_mwh_usd = book.total(is_marked * np.abs(cost_usd) * hours)
    return (as_per_mwh_usd < _MOST_APART * marks_usd) & (marks_usd < _MOST_APART * as_per_mwh_usd)


def priced_per_mwh(history: History, as_of: Auction, members: Sequence[str]) -> Flags:
    """For each of these members: whether its open holdings, or its open transfers, seem to be so."""
    entries = [history.awards[a] for a in history.auctions_through(as_of) if a in history.has_own_entries]
    first_open, stated_on = history.calendar.open_months(as_of).start, history.stated_on(as_of)
    found: set[str] = set()
    for origin in (HOLDING, TRANSFER) if entries else ():
        book = Book.joined([one.where(one.origin == origin) for one in entries]).as_stated(stated_on)
        if len(book := book.where((book.stop > first_open) & (book.mw != 0))):
            found.update(book.members[at] for at in np.flatnonzero(_fits_per_mwh(history, book, as_of)))
    return np.array([member in found for member in members], bool)
