"""Finds holdings and transfers whose prices were typed in $/MWh, which would make nearly all of their mark a gain.

A true price, in $/MW for the whole period, is hundreds of times its path's $/MWh. It is seldom near that by chance.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import HOLDING, TRANSFER, Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import days_in

_MOST_APART = 4  # times, since prices have moved after the trades
_LEAST_SHARE = 0.25  # of a member's marks, since a large book has some cheap purchases


def _cost_usd(book: Book) -> Floats:
    terms, term = book.terms()
    days: Floats = np.array([days_in(months) for months in terms])[term]
    return book.cost_usd_per_day * days


def _fits_per_mwh(history: History, whole: Book, as_of: Auction) -> Flags:
    """Per member, for open positions with their whole periods."""
    price = _cost_usd(whole) / whole.mw
    book = replace(whole, start=np.maximum(whole.start, history.calendar.open_months(as_of).start))
    gain_usd, unmarked_mwh = mark_to_auction(history, book.each_alone(), as_of)
    mark_usd = np.where(unmarked_mwh == 0, gain_usd + _cost_usd(book), 0)
    times = np.divide(price * book.mwh(), mark_usd, out=np.zeros(len(book)), where=mark_usd != 0)
    fits = (np.abs(times) > 1 / _MOST_APART) & (np.abs(times) < _MOST_APART)  # a path can change its sign
    return book.total(fits * np.abs(mark_usd)) > _LEAST_SHARE * book.total(np.abs(mark_usd))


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
