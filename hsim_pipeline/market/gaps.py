"""What a figure needs and the input lacks. Every report, answer, page and check asks here.

    every book   an auction that sold a month which is still open, and is missing or has no table of awards
    every margin since the first monthly auction on hand: a missing auction, or an ended month that is not settled
    one member   it has sold more than it holds, holds a node that `node_types` leaves out, or has prices in $/MWh

A gap of the market is named by its auction's key or its month, as `known_gaps` names it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache

from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import YEARS, Month, first_day, label, month_at, month_of

OVERSOLD, OUTSIDE_NODE_TYPES, PRICED_PER_MWH = OF_A_MEMBER = ("oversold", "outside_node_types", "priced_per_mwh")


@cache
def _possible_names() -> list[str]:
    months = range(month_at(YEARS.start, 1), month_at(YEARS.stop, 1))
    auctions = Calendar().between(first_day(months.start), first_day(months.stop))
    return [*map(label, months), *(auction.key for auction in auctions), PRICED_PER_MWH]


def names_a_gap(pattern: str) -> bool:
    """Whether an entry of `known_gaps` matches any auction or month at all."""
    return any(fnmatchcase(name, pattern) for name in _possible_names())


def is_known(name: str, known_gaps: Iterable[str]) -> bool:
    """Whether the user accepts that this auction or month is absent."""
    return any(fnmatchcase(name, pattern) for pattern in known_gaps)


@dataclass(frozen=True)
class Gaps:
    """The market's, as of one auction."""

    of_books: Sequence[str]  # they leave positions out
    of_history: Sequence[str]  # they leave scenarios out, so they reach a file that is margined alone too

    @property
    def names(self) -> list[str]:
        """Each once."""
        return list(dict.fromkeys([*self.of_books, *self.of_history]))


@dataclass(frozen=True)
class Inventory:
    """What is on hand."""

    has_awards: Mapping[Auction, bool]  # of each auction, in posting order: whether it has a table, even an empty one
    settled_share: Mapping[Month, float]  # of each settled month: of the nodes that its auctions price

    def lacking_awards(self) -> list[Auction]:
        """The auctions on hand with no table of awards, though an earlier one has had one."""
        auctions = list(self.has_awards)
        first = next((at for at, auction in enumerate(auctions) if self.has_awards[auction]), len(auctions))
        return [auction for auction in auctions[first:] if not self.has_awards[auction]]

    def gaps(self, calendar: Calendar, as_of: Auction, least_share: float, known_gaps: Sequence[str]) -> Gaps:
        """A month that settles under `least_share` of its nodes gives no scenario, so it is a gap too."""
        without_awards = set(self.lacking_awards())
        still_open = calendar.with_open_awards(as_of)
        of_books = [a.key for a in still_open if a not in self.has_awards or a in without_awards]

        of_history = []
        first = next((auction for auction in self.has_awards if auction.kind is Kind.MONTHLY), None)
        if first and calendar.moment(first) <= calendar.moment(as_of):
            of_history += [a.key for a in calendar.spanning([first, as_of]) if a not in self.has_awards]
            for month in range(first.start, month_of(calendar.posted_on(as_of))):
                if month not in self.settled_share or self.settled_share[month] < least_share:
                    of_history.append(label(month))

        return Gaps(
            [name for name in of_books if not is_known(name, known_gaps)],
            [name for name in of_history if not is_known(name, known_gaps)],
        )
