"""Mark to auction: each position's months at the latest auction that prices them.

MTA = sum over open months of  MW x hours x the path's $/MWh - cost
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints, locate, sum_by
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import class_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History, path_keys
from hsim_pipeline.market.months import Month, Tiers, days_in


@dataclass(frozen=True)
class SpanMarks:
    """The positions (`rows` of a book) that deliver in a run of months."""

    months: range
    rows: Ints
    mark_usd: Floats  # the cost, where no auction prices the position
    cost_usd: Floats
    unmarked_rows: Ints


def _obligation_usd_per_mw(history: History, auction: Auction, months: range, book: Book, rows: Ints) -> Floats | None:
    prices = history.curves[auction].class_usd_per_mw(months)
    if prices is None:
        return None
    offset = book.class_type[rows] * prices.shape[1]
    return np.asarray(prices.take(offset + book.sink[rows]) - prices.take(offset + book.source[rows]))


def _option_usd_per_mw(history: History, auction: Auction, months: range, book: Book, rows: Ints) -> Floats | None:
    curve = history.option_curve(auction)
    prices = curve.class_usd_per_mw(months)
    if prices is None:
        return None
    at, quoted = locate(curve.keys, path_keys(book.source[rows], book.sink[rows]))
    return np.where(quoted, prices[book.class_type[rows], at], np.nan)


def span_marks(
    history: History, book: Book, as_of: Auction, *, options: bool, cut_at: Iterable[Month] = ()
) -> Iterator[SpanMarks]:
    """`book` is all options or all obligations, on its original nodes. Options come month by month."""
    price = _option_usd_per_mw if options else _obligation_usd_per_mw
    auctions = history.auctions_through(as_of)[::-1]
    # Past the last monthly auction's year only whole years are priced, so a year can be marked at once.
    monthly_end = max((a.months.stop for a in auctions if a.kind is Kind.MONTHLY), default=0)
    cuts = [month for month in book.months() if options or month <= monthly_end or month % 12 == 5]
    days = {history.nodes.epoch(day): day for day in map(history.calendar.posted_on, auctions)}
    book_in: Callable[[int], Book] = cache(lambda epoch: book.on(days[epoch], history.nodes))
    for span in book.spans([*cuts, *cut_at]):
        rows = np.flatnonzero((book.start <= span.start) & (book.stop >= span.stop))
        usd_per_mw = np.full(len(rows), np.nan)
        left: Ints = np.arange(len(rows))
        for auction in auctions:
            if not len(left):
                break
            if span.start in auction.months:
                then = book_in(history.nodes.epoch(history.calendar.posted_on(auction)))
                found = price(history, auction, span, then, rows[left])
                if found is not None:
                    usd_per_mw[left] = found
                    left = left[np.isnan(found)]
        mark_usd, cost_usd = book.mw[rows] * usd_per_mw, book.cost_usd_per_day[rows] * days_in(span)
        mark_usd[left] = cost_usd[left]
        yield SpanMarks(span, rows, mark_usd, cost_usd, rows[left])


def mark_to_auction(
    history: History, book: Book, as_of: Auction, weights: Tiers | None = None
) -> tuple[Floats, Floats]:
    """Per member: mark minus cost over the book's months, and the gross MWh that no auction prices."""
    size = len(book.members)
    mta_usd, unmarked_mwh = np.zeros(size), np.zeros(size)
    for options in (False, True):
        part = book.where(book.is_option == options)
        for span in span_marks(history, part, as_of, options=options, cut_at=weights.starts if weights else ()):
            weight = weights.at(span.months.start) if weights else 1
            mta_usd += weight * sum_by(part.member[span.rows], span.mark_usd - span.cost_usd, size)
            rows = span.unmarked_rows
            mwh = np.abs(part.mw[rows]) * class_hours(span.months)[part.class_type[rows]]
            unmarked_mwh += sum_by(part.member[rows], mwh, size)
    return mta_usd, unmarked_mwh


def at_the_mark(history: History, book: Book, as_of: Auction) -> tuple[Book, Flags]:
    """The book with each unknown (NaN) cost set to the mark; and which of those positions lack a mark in some month."""
    is_unknown, lacks_mark = np.isnan(book.cost_usd_per_day), np.zeros(len(book), bool)
    cost_usd_per_day = np.where(is_unknown, 0, book.cost_usd_per_day)
    for options in (False, True):
        places = np.flatnonzero(chosen := is_unknown & (book.is_option == options))
        part = replace(book.where(chosen), cost_usd_per_day=np.zeros(len(places)))
        terms, term = part.terms()
        days = np.array([days_in(months) for months in terms])[term]
        for span in span_marks(history, part, as_of, options=options):
            cost_usd_per_day[places[span.rows]] += span.mark_usd / days[span.rows]
            lacks_mark[places[span.unmarked_rows]] = True
    return replace(book, cost_usd_per_day=cost_usd_per_day), lacks_mark
