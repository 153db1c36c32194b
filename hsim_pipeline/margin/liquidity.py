"""The liquidity add-on: a position that is large against what others clear at its nodes takes longer to close out.

    auctions needed = the member's net MW at a node / (liquidity_share x the MW that others clear there per auction)
    stretch         = sqrt(min(auctions needed, auctions left) / MPOR), and at least 1

A position takes the larger stretch of its two ends. MW are round the clock: MWh over all the hours of the months.
"""

from datetime import timedelta
from functools import lru_cache

import numpy as np

from hsim_pipeline.arrays import Floats, sum_by
from hsim_pipeline.market.auctions import Auction, Kind, long_term_row
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import planning_year, planning_year_of
from hsim_pipeline.market.scenarios import MONTHLY
from hsim_pipeline.settings import Settings

_LOOK_BACK = timedelta(days=365)


def _at_nodes(book: Book, at_source: Floats, at_sink: Floats, node_count: int) -> Floats:
    """(members, nodes) totals of what each position puts at its two ends."""
    first = np.tile(book.member.astype(np.int64) * node_count, 2)
    ends, amounts = np.concatenate([book.source, book.sink]), np.concatenate([at_source, at_sink])
    return sum_by(first + ends, amounts, len(book.members) * node_count).reshape(-1, node_count)


def net_mw(book: Book, months: range, node_count: int) -> Floats:
    """(members, nodes): |net MWh| of each block in these months, over all their hours."""
    book = book.during(months)
    terms, term = book.terms()
    hours = np.reshape([block_hours(months) for months in terms], (-1, 3))[term] * CLASS_BLOCKS[book.class_type]
    net_mwh = np.zeros((len(book.members), node_count))
    for block in BLOCKS:
        mwh = book.mw * hours[:, block]
        net_mwh += np.abs(_at_nodes(book, -mwh, mwh, node_count))
    return np.round(net_mwh / float(block_hours(months).sum()), 9)


class Liquidity:
    def __init__(self, history: History) -> None:
        self._history = history
        self._depth_mw = lru_cache(maxsize=2)(self._cleared_by_others_mw)

    def _cleared_by_others_mw(self, as_of: Auction, kind: Kind, members: tuple[str, ...]) -> Floats:
        """(members, nodes): obligations bought or sold, per auction of the last year that has awards."""
        history, day = self._history, self._history.calendar.posted_on(as_of)
        recent = [
            auction
            for auction in history.auctions_through(as_of)
            if auction.kind is kind and history.traders[auction]
            if day - history.calendar.posted_on(auction) < _LOOK_BACK
        ]
        if not recent:
            return np.zeros((len(members), len(history.nodes)))
        books = [history.market_awards[auction] for auction in recent]
        mw = np.concatenate(
            [np.abs(b.mwh()) * ~b.is_option / block_hours(a.months).sum() for a, b in zip(recent, books, strict=True)]
        )
        awards = Book.joined(books).on(day, history.nodes)
        by_member = _at_nodes(awards, mw, mw, len(history.nodes)) / len(recent)
        total, own = by_member.sum(axis=0), dict(zip(awards.members, by_member, strict=True))
        # A member that is the whole market at a node has nobody to sell to.
        return np.round([total - own.get(member, 0) for member in members], 9)

    def _auctions_left(self, as_of: Auction, tenor: int, months: range) -> int:
        """Steps to a month's settled price, or to a long-term year's annual auction."""
        year, moment = planning_year_of(months.start), self._history.calendar.moment
        monthly = map(Auction.monthly, range(planning_year(year).start, months.stop))
        return 1 + sum(
            moment(auction) > moment(as_of) for auction in (monthly if tenor == MONTHLY else long_term_row(year))
        )

    def stretch(self, book: Book, as_of: Auction, tenor: int, months: range, settings: Settings) -> Floats:
        """Per position, for one period. `book` holds obligations, on the nodes of the as-of date."""
        mpor, left = settings.steps(is_monthly=tenor == MONTHLY), self._auctions_left(as_of, tenor, months)
        if settings.liquidity_share is None or mpor == "settlement" or left <= mpor:
            return np.ones(len(book))
        depth_mw = self._depth_mw(as_of, Kind.MONTHLY if tenor == MONTHLY else Kind.LONGTERM, book.members)
        size_mw, ends = net_mw(book, months, len(self._history.nodes)), (book.member, [book.source, book.sink])
        size_mw, sold_mw = size_mw[ends], settings.liquidity_share * depth_mw[ends]
        needed = np.divide(size_mw, sold_mw, out=np.where(size_mw > 0, np.inf, 0), where=sold_mw > 0)
        stretch: Floats = np.sqrt(np.clip(needed.max(axis=0), mpor, left) / mpor)
        return stretch
