"""The dates of one member back-test."""

from collections.abc import Container
from dataclasses import dataclass

from hsim_pipeline.market.auctions import Auction, long_term_row, steps_on
from hsim_pipeline.market.calendar import Calendar, Moment, settlement_moment
from hsim_pipeline.market.months import YEARS, Month, label, overlap, planning_year
from hsim_pipeline.settings import Settings

_STEPS_WHEN_TO_SETTLEMENT = 2


@dataclass(frozen=True)
class Window:
    """The auctions at which a T0 book is marked, first and again."""

    t0: Auction
    t2: Auction
    settling: range  # the open months that are delivered by T2
    last_round: Auction  # the latest long-term round posted by T0
    exits: dict[int, Auction]  # for each long-term planning year that has been on sale

    @classmethod
    def of(cls, t0: Auction, calendar: Calendar, settings: Settings) -> "Window":
        """The window that starts at a monthly auction, with the settings' margin periods of risk."""
        months, rounds = (
            _STEPS_WHEN_TO_SETTLEMENT if steps == "settlement" else steps
            for steps in (settings.mpor, settings.long_term_mpor)
        )
        entered = {}
        for year in calendar.long_term_years(t0):
            posted = [a for a in long_term_row(year) if calendar.moment(a) <= calendar.moment(t0)]
            if posted and year in YEARS:
                entered[year] = posted[-1]
        exits = {year: steps_on(year, last, rounds)[-1] for year, last in entered.items()}
        settling = range(settings.calendar(calendar).bopp_months(t0).start, t0.start + months)
        return cls(t0, Auction.monthly(settling.stop), settling, max(entered.values(), default=t0), exits)

    def settled_at(self, calendar: Calendar) -> Moment:
        """When the test is complete for a member who holds no long-term year."""
        return max(calendar.moment(self.t2), settlement_moment(self.settling[-1]))

    def is_marked_by(self, auction: Auction, calendar: Calendar) -> bool:
        """Whether an auction's prices can reach the test's closing marks."""
        moment = calendar.moment(auction)
        return moment <= calendar.moment(self.t2) or any(
            overlap(auction.months, planning_year(year)) and moment <= calendar.moment(exit_auction)
            for year, exit_auction in self.exits.items()
        )

    def waiting_for(self, on_hand: Container[Auction], settled: Container[Month]) -> list[str]:
        """What must arrive before the test exists."""
        auctions = [] if self.t2 in on_hand else [self.t2.key]
        return auctions + [f"settled prices of {label(month)}" for month in self.settling if month not in settled]
