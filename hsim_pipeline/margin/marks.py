"""Mark to auction: each position's months at the latest auction that prices them.

MTA = sum over open months of  MW x hours x the path's $/MWh - cost
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats, Ints, locate, sum_by
from hsim_pipeline.margin.valuation import SpanPrices, gains_usd
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import class_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History, path_keys
from hsim_pipeline.market.months import Month, Tiers, days_in

# One auction's $/MW for some months and rows of a book; NaN where it has no price.
Pricing: TypeAlias = Callable[[range, Ints], Floats]


@dataclass(frozen=True)
class SpanMarks:
    """The positions (`rows` of a book) that deliver in a run of months."""

    months: range
    rows: Ints
    mark_usd: Floats  # the cost, where no auction prices the position
    cost_usd: Floats
    unmarked_rows: Ints


def _obligation_pricing(history: History, book: Book, auction: Auction) -> Pricing:
    curve, then = history.curves[auction], book.on(history.calendar.posted_on(auction), history.nodes)

    def usd_per_mw(months: range, rows: Ints) -> Floats:
        if (prices := curve.class_usd_per_mw(months)) is None:
            return np.full(len(rows), np.nan)
        class_type = then.class_type[rows]
        return prices[class_type, then.sink[rows]] - prices[class_type, then.source[rows]]

    return usd_per_mw


def _option_pricing(history: History, book: Book, auction: Auction) -> Pricing:
    curve, then = history.option_curve(auction), book.on(history.calendar.posted_on(auction), history.nodes)
    path, is_quoted = locate(curve.keys, path_keys(then.source, then.sink))

    def usd_per_mw(months: range, rows: Ints) -> Floats:
        found, quoted = np.full(len(rows), np.nan), np.flatnonzero(is_quoted.take(rows))
        if len(quoted) and (prices := curve.class_usd_per_mw(months)) is not None:
            found[quoted] = prices[book.class_type[rows[quoted]], path[rows[quoted]]]
        return found

    return usd_per_mw


def _spans(history: History, book: Book, as_of: Auction, by_month: bool, cut_at: Iterable[Month]) -> list[range]:
    # Past the last monthly auction's year only whole years are priced, so a year can be marked at once.
    monthly_end = max((a.months.stop for a in history.auctions_through(as_of) if a.kind is Kind.MONTHLY), default=0)
    return book.spans([*cut_at, *(m for m in book.months() if by_month or m <= monthly_end or m % 12 == 5)])


def span_marks(
    history: History, book: Book, as_of: Auction, *, options: bool, cut_at: Iterable[Month] = ()
) -> Iterator[SpanMarks]:
    """`book` is all options or all obligations, on its original nodes. Options come month by month."""
    if not len(book):
        return
    auctions = history.auctions_through(as_of)[::-1]
    pricing = cache(partial(_option_pricing if options else _obligation_pricing, history, book))
    for span in _spans(history, book, as_of, options, cut_at):
        rows = np.flatnonzero((book.start <= span.start) & (book.stop >= span.stop))
        usd_per_mw = np.full(len(rows), np.nan)
        left: Ints = np.arange(len(rows))
        for auction in auctions:
            if not len(left):
                break
            if span.start in auction.months:
                usd_per_mw[left] = found = pricing(auction)(span, rows[left])
                left = left[np.isnan(found)]
        mark_usd, cost_usd = book.mw[rows] * usd_per_mw, book.cost_usd_per_day[rows] * days_in(span)
        mark_usd[left] = cost_usd[left]
        yield SpanMarks(span, rows, mark_usd, cost_usd, rows[left])


def _latest_prices(history: History, book: Book, as_of: Auction, weights: Tiers | None) -> Iterator[SpanPrices]:
    """Of the latest auction of each month, which prices nearly every obligation."""
    auctions = history.auctions_through(as_of)[::-1]
    for span in _spans(history, book, as_of, False, weights.starts if weights else ()):
        latest = next((auction for auction in auctions if span.start in auction.months), None)
        prices = history.curves[latest].class_usd_per_mw(span) if latest else None
        day = history.calendar.posted_on(latest or as_of)
        yield SpanPrices(span, prices, day, weights.at(span.start) if weights else 1)


def mark_to_auction(
    history: History, book: Book, as_of: Auction, weights: Tiers | None = None
) -> tuple[Floats, Floats]:
    """Per member: mark minus cost over the book's months, and the gross MWh that no auction prices."""
    if not len(book):
        return np.zeros(len(book.members)), np.zeros(len(book.members))
    size, by_position = len(book.members), gains_usd(book, history.nodes, _latest_prices(history, book, as_of, weights))
    is_left = np.isnan(by_position) | book.is_option
    mta_usd, unmarked_mwh = book.total(np.where(is_left, 0, by_position)), np.zeros(size)
    for options in (False, True):
        part = book.where(is_left & (book.is_option == options))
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


def position_marks_usd(history: History, book: Book, as_of: Auction) -> Floats:
    """Each position's mark, over all its months."""
    mark_usd = np.zeros(len(book))
    for options in (False, True):
        places = np.flatnonzero(book.is_option == options)
        for span in span_marks(history, book.at(places), as_of, options=options):
            mark_usd[places[span.rows]] += span.mark_usd
    return mark_usd
