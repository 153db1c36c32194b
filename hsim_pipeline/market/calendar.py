"""When auctions are posted, and what is open as of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache
from typing import TypeAlias

from hsim_pipeline.market.auctions import Auction, Kind, annual_auction, long_term_auction, long_term_rounds
from hsim_pipeline.market.months import YEARS, Month, first_day, month_of, planning_year

# A point in the order of events: a date, then a rank within that date.
Moment: TypeAlias = tuple[date, int, int, int]

_LONGEST_WAIT = timedelta(days=92)  # from one monthly auction to the next, however odd a schedule
_LONGEST_LIFE = timedelta(days=4 * 366)  # from a long-term round to the end of its third year
_ANNUAL_DAYS = ((4, 10), (4, 17), (4, 24), (5, 1))
_MONTHS_BEFORE_DELIVERY = {3: (12, 9, 6), 5: (12, 10, 8, 6, 3)}


@cache
def usual_posting_date(auction: Auction) -> date:
    """The day that we assume where no schedule gives one."""
    if auction.kind is Kind.MONTHLY:
        return first_day(auction.start - 1).replace(day=25)
    if auction.kind is Kind.ANNUAL:
        return date(auction.year, *_ANNUAL_DAYS[auction.round - 1])
    lead = _MONTHS_BEFORE_DELIVERY[long_term_rounds(auction.year)][auction.round - 1]
    return first_day(auction.start - lead).replace(day=12)


def settlement_moment(month: Month) -> Moment:
    """A month's settled prices count for every auction posted after its last day."""
    return (first_day(month + 1), -1, 0, 0)


def ordinal(moment: Moment) -> int:
    """A number that sorts as moments do, for arrays of them."""
    day, kind, start, round = moment
    return (day.toordinal() << 24) + ((kind + 1) << 20) + (start << 4) + round


@dataclass(frozen=True)
class Calendar:
    """Posting dates, from PJM's schedule where it has them."""

    scheduled: Mapping[Auction, date] = field(default_factory=dict)
    delivery_is_open: bool = False  # by default the month in delivery is left out
    next_year_opens_at: Auction | None = None  # as of which annual bids are margined
    _prompts: dict[Auction, Month] = field(default_factory=dict, init=False, repr=False, compare=False)
    _moments: dict[Auction, Moment] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def recorded(self) -> dict[str, str]:
        """The scheduled dates by key, for a digest or a record."""
        return {auction.key: day.isoformat() for auction, day in self.scheduled.items()}

    def posted_on(self, auction: Auction) -> date:
        """The day on which the auction's results became known."""
        return self.scheduled.get(auction) or usual_posting_date(auction)

    def moment(self, auction: Auction) -> Moment:
        """What to sort by, so that auctions of one day have an order too."""
        if (moment := self._moments.get(auction)) is None:  # asked for every pair of auctions
            moment = self._moments[auction] = (self.posted_on(auction), auction.kind, auction.start, auction.round)
        return moment

    def in_order(self, auctions: Iterable[Auction]) -> list[Auction]:
        """The auctions from the first posted to the last."""
        return sorted(auctions, key=self.moment)

    def between(self, first: date, last: date) -> list[Auction]:
        """Every auction posted from one date to another, in order, whether or not its files are on hand."""
        auctions: list[Auction] = []
        for year in range(max(first.year - 1, YEARS.start), min(last.year + 2, YEARS.stop)):
            auctions += [*map(Auction.monthly, planning_year(year)), *annual_auction(year), *long_term_auction(year)]
        return self.in_order(auction for auction in auctions if first <= self.posted_on(auction) <= last)

    def after(self, auction: Auction, within: timedelta) -> list[Auction]:
        """The auctions that follow one within some time, in order."""
        day = self.posted_on(auction)
        return [later for later in self.between(day, day + within) if self.moment(later) > self.moment(auction)]

    def overdue(self, latest: Auction, day: date) -> list[Auction]:
        """The auctions that follow one, and were due before the day. One that is due on the day is not late yet."""
        return self.after(latest, day - timedelta(1) - self.posted_on(latest))

    def first_from(self, day: date) -> Auction | None:
        """The first auction that is posted on or after the day."""
        return next(iter(self.between(day, day + _LONGEST_WAIT)), None)

    def spanning(self, auctions: Iterable[Auction]) -> list[Auction]:
        """Every auction from the first of these to the last."""
        moments = sorted(map(self.moment, auctions))
        if not moments:
            return []
        return [a for a in self.between(moments[0][0], moments[-1][0]) if moments[0] <= self.moment(a) <= moments[-1]]

    def front_year(self, as_of: Auction) -> int:
        """The latest planning year whose first annual round has been posted."""
        day = self.posted_on(as_of)
        opened = day.year in YEARS and self.posted_on(Auction.annual(day.year, 1)) <= day
        year = day.year if opened else day.year - 1
        return year + 1 if as_of == self.next_year_opens_at else year

    def prompt(self, as_of: Auction) -> Month:
        """The prompt month of the latest monthly auction. An annual or long-term round rolls no month off."""
        if as_of not in self._prompts:
            day = self.posted_on(as_of)
            recent = [a for a in self.between(day - _LONGEST_WAIT, day) if self.moment(a) <= self.moment(as_of)]
            self._prompts[as_of] = max((a.start for a in recent if a.kind is Kind.MONTHLY), default=month_of(day))
        return self._prompts[as_of]

    def in_delivery(self, as_of: Auction) -> range:
        """The months before the prompt month that have not ended. At a monthly auction there is one."""
        return range(min(month_of(self.posted_on(as_of)), self.prompt(as_of)), self.prompt(as_of))

    def bopp_months(self, as_of: Auction) -> range:
        """The open months up to the end of the front year."""
        first = self.in_delivery(as_of).start if self.delivery_is_open else self.prompt(as_of)
        return range(first, planning_year(self.front_year(as_of)).stop)

    def long_term_years(self, as_of: Auction) -> range:
        """The three planning years after the front year."""
        return range(self.front_year(as_of) + 1, self.front_year(as_of) + 4)

    def open_months(self, as_of: Auction) -> range:
        """The months still to be delivered, through the third long-term year."""
        return range(self.bopp_months(as_of).start, planning_year(self.long_term_years(as_of)[-1]).stop)

    def with_open_awards(self, as_of: Auction) -> list[Auction]:
        """The auctions up to this one that sold a month which is still open, in order."""
        day, first_open = self.posted_on(as_of), self.open_months(as_of).start
        posted = [a for a in self.between(day - _LONGEST_LIFE, day) if self.moment(a) <= self.moment(as_of)]
        return [auction for auction in posted if auction.months.stop > first_open]
