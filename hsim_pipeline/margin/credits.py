"""ARR credits.

credit = sum over planning years of  the year's credit x its open BOPP days / its days
"""

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.members import look_up
from hsim_pipeline.market.months import days_in, overlap, planning_year


def arr_credit_usd(history: History, book: Book, as_of: Auction, within: range | None = None) -> Floats:
    """Per member, over the months from the prompt month to the end of the front year, or those of them `within`."""
    known = history.members_known(as_of) | {book.members[at] for at in np.flatnonzero(book.holders())}
    bopp = range(history.calendar.prompt(as_of), history.calendar.bopp_months(as_of).stop)
    total_usd = np.zeros(len(book.members))
    for year, by_name in sorted(history.arr_credits_usd.items()):
        if months := overlap(planning_year(year), bopp if within is None else overlap(bopp, within)):
            credits = look_up(known, by_name)
            year_usd = np.array([credits.get(member, 0.0) for member in book.members])
            total_usd += year_usd * days_in(months) / days_in(planning_year(year))
    return total_usd
