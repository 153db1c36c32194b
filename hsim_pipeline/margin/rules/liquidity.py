"""The liquidity add-on, a rule of ours: a position that is large against its nodes' market takes longer to close out.

    auctions needed = the member's net MW at a node / (liquidity_share x the MW that others clear there per auction)
    stretch         = sqrt(min(auctions needed, auctions left) / MPOR), and at least 1

A position takes the larger stretch of its two ends. MW are round the clock: MWh over all the hours of the months.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cache, partial

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints, Sparse, sum_by
from hsim_pipeline.margin.estimate import Estimate
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.gains import Part, PeriodGains
from hsim_pipeline.margin.kernels import by_node
from hsim_pipeline.margin.seam import Estimating, Rule
from hsim_pipeline.market.auctions import Auction, Kind, long_term_row
from hsim_pipeline.market.blocks import block_hours
from hsim_pipeline.market.book import AWARD, Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import planning_year, planning_year_of
from hsim_pipeline.market.scenarios import MONTHLY

_LOOK_BACK = timedelta(days=365)


def _ends(book: Book, node_count: int) -> Ints:
    """(2, positions): the places of each one's source and sink in a flat table of members by nodes."""
    return np.stack([book.source, book.sink]) + book.member.astype(np.int64) * node_count


def _net_mw(ends: Ints, months: range, mwh: Sparse) -> Floats:
    """At these ends, the member's |net MWh| of each block in these months, over all their hours."""
    return np.round(by_node(mwh).toarray().take(ends) / float(block_hours(months).sum()), 9)


def _cleared_mw(history: History, as_of: Auction, kind: Kind) -> tuple[pd.Index, Floats, Floats]:
    """Obligations bought or sold at each node, per auction of the last year that has awards.

    It gives the members, a row for each of them and then one of zeros, and the sum of the rows.
    """
    day, on_hand = history.calendar.posted_on(as_of), history.auctions_through(as_of)
    since = history.calendar.posted_on(on_hand[-1]) - _LOOK_BACK  # a forecast's auction is not on hand
    recent = [auction for auction in on_hand if auction.kind is kind and history.calendar.posted_on(auction) > since]
    cleared = {a: history.market_awards[a].where(history.market_awards[a].origin == AWARD) for a in recent}
    if not (recent := [auction for auction in recent if len(cleared[auction])]):
        return pd.Index([]), np.zeros((1, len(history.nodes))), np.zeros(len(history.nodes))
    books = [cleared[auction] for auction in recent]
    mw = np.concatenate(
        [np.abs(b.mwh()) * ~b.is_option / block_hours(a.months).sum() for a, b in zip(recent, books, strict=True)]
    )
    awards = Book.joined(books).on(day, history.nodes)
    ends, shape = _ends(awards, len(history.nodes)), (len(awards.members) + 1, len(history.nodes))
    by_member = sum_by(ends.ravel(), np.tile(mw, 2), shape[0] * shape[1]).reshape(shape) / len(recent)
    return pd.Index(awards.members), by_member, by_member.sum(axis=0)


class Liquidity(Rule):
    """Raises a period's margin to that of the stretched positions."""

    column = "liquidity_usd"

    def is_on(self) -> bool:
        return self.settings.liquidity_share is not None

    def period_margin(self, so_far: Estimate, gains: PeriodGains, estimating: Estimating) -> Estimate:
        stretched_usd, longest = gains.gains_usd, np.ones(len(gains.held))
        for part in gains.parts:
            terms = (
                gains.as_of,
                part.simulated.periods,
                self.simulation.moves(part.tenor),
                self.settings.liquidity_share,
            )
            work_out, at = partial(self._added, gains, part), part.simulated.periods.index(part.months)
            more_usd, part_longest = self.simulation.kept.get((Liquidity, terms), work_out, gains.book)
            if (part_longest[at] > 1).any():
                stretched_usd = stretched_usd + more_usd[at].take(part.chosen, axis=1)
                longest = np.maximum(longest, part_longest[at])
        if (longest == 1).all():
            return so_far
        found = estimating(Sample(stretched_usd[gains.held], gains.ended_in))
        mw_factors = partial(self.stretch, gains.book, gains.as_of)
        stretched = Estimate(found.usd, lambda row: replace(found.basis(row), mw_factors=mw_factors))
        # Stretching one leg can undo a hedge, and the whole book could instead be held for the longest close-out.
        return so_far.times(longest[gains.held]).at_most(so_far.at_least(stretched))

    def _added(self, gains: PeriodGains, part: Part) -> tuple[Floats, Floats]:
        """By period of the tenor: (members, all known scenarios) dollars, and each member's longest stretch."""
        simulated = part.simulated
        is_same_book = simulated.book is gains.book
        book = gains.book.during(range(simulated.periods[0].start, simulated.periods[-1].stop))
        (longest, usual), exceptions = np.ones((2, len(simulated.periods), len(gains.held))), []
        found = self._stretches(
            book, gains.as_of, part.tenor, simulated.periods, simulated.exposure if is_same_book else None
        )
        for at, (rows, stretch) in enumerate(found):
            member = book.member.take(rows)
            np.maximum.at(longest[at], member, stretch)
            # A large book has its longest stretch nearly throughout, so only the exceptions need to be simulated.
            if is_same_book:
                votes = (stretch == longest[at].take(member)).astype(np.float64) - (stretch == 1)
                usual[at] = np.where(sum_by(member, votes, len(book.members)) > 0, longest[at], 1)
            beyond = stretch - usual[at].take(member)
            unusual = book.at(rows[beyond != 0]).during(simulated.periods[at])
            exceptions.append(replace(unusual, mw=unusual.mw * beyond[beyond != 0]))
        exposure = Exposure.of(Book.joined(exceptions), simulated.periods, len(self.history.nodes))
        moves, day = self.simulation.moves(part.tenor), self.history.calendar.posted_on(gains.as_of)
        more_usd = exposure.gains_usd(moves, simulated.gains_usd.shape[2], day)
        if is_same_book:
            more_usd += (usual - 1)[:, :, None] * simulated.gains_usd
        return more_usd, longest

    def _cleared_by_others_mw(self, book: Book, as_of: Auction, kind: Kind) -> Floats:
        """(2, positions), at its ends. A member that is the whole market at a node has nobody to sell to."""
        ends, work_out = np.stack([book.source, book.sink]), partial(_cleared_mw, self.history, as_of, kind)
        members, by_member, by_all = self.simulation.kept.get((Liquidity, kind), work_out, as_of)
        row = members.get_indexer(pd.Index(book.members))  # -1, the row of zeros, for one that has cleared nothing
        return np.asarray(np.round(by_all.take(ends) - by_member[row.take(book.member), ends], 9))

    def _auctions_left(self, as_of: Auction, tenor: int, months: range) -> int:
        """Steps to a month's settled price, or to a long-term year's annual auction."""
        year, moment = planning_year_of(months.start), self.history.calendar.moment
        monthly = map(Auction.monthly, range(planning_year(year).start, months.stop))
        return 1 + sum(
            moment(auction) > moment(as_of) for auction in (monthly if tenor == MONTHLY else long_term_row(year))
        )

    def _stretches(
        self, book: Book, as_of: Auction, tenor: int, periods: Sequence[range], exposure: Exposure | None
    ) -> Iterator[tuple[Ints, Floats]]:
        """For each period, the positions that deliver in it and their stretches. The book's exposure may be known."""
        mpor, node_count = self.settings.steps(is_monthly=tenor == MONTHLY), len(self.history.nodes)
        kind, ends = Kind.MONTHLY if tenor == MONTHLY else Kind.LONGTERM, _ends(book, node_count)
        depth_mw = cache(partial(self._cleared_by_others_mw, book, as_of, kind))
        for at, months in enumerate(periods):
            rows = np.flatnonzero((book.start < months.stop) & (book.stop > months.start))
            left = self._auctions_left(as_of, tenor, months)
            if self.settings.liquidity_share is None or mpor == "settlement" or left <= mpor:
                yield rows, np.ones(len(rows))
                continue
            exposure = exposure or Exposure.of(book, periods, node_count)
            size_mw = _net_mw(ends.take(rows, axis=1), months, exposure.net_mwh(at))
            sold_mw = self.settings.liquidity_share * depth_mw().take(rows, axis=1)
            needed = np.divide(size_mw, sold_mw, out=np.where(size_mw > 0, np.inf, 0), where=sold_mw > 0)
            yield rows, np.sqrt(np.clip(needed.max(axis=0), mpor, left) / mpor)

    def stretch(self, book: Book, as_of: Auction, tenor: int, months: range) -> Floats:
        """Per position, for one period. `book` holds obligations, on the nodes of the as-of date."""
        stretch, (rows, found) = np.ones(len(book)), next(self._stretches(book, as_of, tenor, [months], None))
        stretch[rows] = found
        return stretch


RULE = Liquidity
