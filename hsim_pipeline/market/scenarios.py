"""A scenario: one contract's price move between two observations."""

from collections.abc import Container
from dataclasses import dataclass

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar, Moment, settlement_moment
from hsim_pipeline.market.months import Month, month_of

# A tenor is MONTHLY, or a long-term year counted from the front year.
MONTHLY = 0
LONG_TERM_TENORS = (1, 2, 3)


@dataclass(frozen=True)
class Scenario:
    """One past move of one contract's price, from an auction to its close-out."""

    tenor: int
    contract: range
    entered: Auction
    exited: tuple[Auction, ...]  # one auction, the four annual rounds, or none for the settled price

    def known_at(self, calendar: Calendar) -> Moment:
        """When its last price became known. No earlier margin may use it."""
        out = [calendar.moment(auction) for auction in self.exited] or [settlement_moment(self.contract[-1])]
        return max(calendar.moment(self.entered), *out)

    @property
    def ends_at_settlement(self) -> bool:
        """Whether its close-out is the settled price, and no auction."""
        return not self.exited

    @property
    def in_promptness(self) -> int:
        """Months to delivery when it was entered. The prompt month is 1."""
        return self.contract.start - self.entered.start + 1

    def ended_in(self, calendar: Calendar) -> Month:
        """The month of its close-out."""
        return month_of(calendar.posted_on(self.exited[-1])) if self.exited else self.contract[-1]

    def is_in(self, proxy_set: Container[int]) -> bool:
        """Whether its contract starts in one of these calendar months, 1 to 12."""
        return self.contract.start % 12 + 1 in proxy_set
