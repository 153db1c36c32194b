"""Everything on hand about the market, in memory. Calculations cut it at their as-of auction."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import HOLDING, Book
from hsim_pipeline.market.calendar import Calendar, Moment, settlement_moment
from hsim_pipeline.market.gaps import Inventory
from hsim_pipeline.market.months import Month, month_of, overlap
from hsim_pipeline.market.nodes import Nodes
from hsim_pipeline.market.prices import Curve

K = TypeVar("K")
V = TypeVar("V")
Arrays: TypeAlias = Mapping[str, NDArray[Any]]


class OnDemand(Mapping[K, V]):
    """Each value is made when it is first asked for. A new auction needs few of the old ones."""

    def __init__(self, keys: Iterable[K], make: Callable[[K], V]) -> None:
        self._keys, self._make = dict.fromkeys(keys), make
        self._values: dict[K, V] = {}

    def __getitem__(self, key: K) -> V:
        if key not in self._keys:
            raise KeyError(key)
        if key not in self._values:
            self._values[key] = self._make(key)
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[K]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


# Given a kind of result and all that it is made from: works its arrays out, or gives those of an earlier run.
Memory: TypeAlias = Callable[[str, object, Callable[[], Arrays]], Arrays]


@dataclass(frozen=True)
class History:
    """All that a calculation may know: prices, awards, nodes and dates."""

    calendar: Calendar
    nodes: Nodes
    curves: Mapping[Auction, Curve]  # in posting order; keyed by every node
    awards: Mapping[Auction, Book]  # each between the holdings and the transfers that count from it
    market_awards: Mapping[Auction, Book]  # everyone's, even where `awards` holds one member's
    first_traded: Mapping[str, Auction]  # each member's first position, loaded or not
    has_own_entries: set[Auction]  # transfers or holdings count from it
    settled_usd_per_mwh: Mapping[Month, Floats]  # (3, nodes), for the settled months
    option_curve: Callable[[Auction], Curve]  # keyed by `path_keys`
    hourly_usd_per_mwh: Callable[[Month, Ints], Floats]  # (given nodes, hours), for a settled month
    arr_credits_usd: Mapping[int, Mapping[str, float]]  # planning year, member
    sectors: Mapping[str, str]
    inventory: Inventory
    digests: Mapping[Auction | Month, str]  # of each auction with what counts from it, and of each settled month
    memory: Memory  # which adds the digest of what has no date, such as the zones and the schedule
    is_chosen: Flags | None = None  # per node, where `node_types` keeps only some nodes' settled prices

    def auctions_through(self, as_of: Auction) -> list[Auction]:
        """The auctions on hand up to one, which need not itself be on hand."""
        auctions = list(self.curves)
        return auctions[: bisect_right(auctions, self.calendar.moment(as_of), key=self.calendar.moment)]

    def until(self, as_of: Auction, *, with_delivery: bool = True) -> "History":
        """Without later auctions or months. The month in delivery ends the back-test whose T2 this is."""
        stop = month_of(self.calendar.posted_on(as_of)) + with_delivery
        seen_months = [month for month in self.settled_usd_per_mwh if month < stop]
        seen_auctions = self.auctions_through(as_of)
        return replace(
            self,
            curves=OnDemand(seen_auctions, self.curves.__getitem__),
            settled_usd_per_mwh=OnDemand(seen_months, self.settled_usd_per_mwh.__getitem__),
        )

    def kept(self, kind: str, until: Moment, terms: object, work_out: Callable[[], Arrays]) -> Arrays:
        """A slow result, kept from run to run. It may see its `terms`, and all the history up to a moment."""
        auctions = [self.digests[auction] for auction in self.curves if self.calendar.moment(auction) <= until]
        months = [self.digests[month] for month in self.settled_usd_per_mwh if settlement_moment(month) <= until]
        updates = sorted((day, sorted(pairs.items())) for day, pairs in self.nodes.updates.items() if day <= until[0])
        return self.memory(kind, [auctions, months, updates, terms], work_out)

    def members_known(self, as_of: Auction) -> set[str]:
        """All who have had an award. A row in members/ that spells one of them exactly is never another's."""
        begun = set(self.auctions_through(as_of))
        return {member for member, first in self.first_traded.items() if first in begun}

    def stated_on(self, as_of: Auction) -> dict[str, date]:
        """For each member that has holdings by an auction, the date of the latest."""
        days: dict[str, date] = {}
        for auction in self.auctions_through(as_of):
            if auction in self.has_own_entries:
                held = self.awards[auction].where(self.awards[auction].origin == HOLDING)
                pairs = set(zip(held.member.tolist(), held.booked_on.tolist(), strict=True))
                days |= {held.members[member]: date.fromordinal(day) for member, day in pairs}
        return days

    def entries(self, as_of: Auction, months: range | None = None) -> Book:
        """Every award, transfer and holding up to an auction on hand, cut to the open months or to others."""
        months = self.calendar.open_months(as_of) if months is None else months
        live = [a for a in self.auctions_through(as_of) if overlap(a.months, months) or a in self.has_own_entries]
        return Book.joined([self.awards[auction].during(months) for auction in live or [as_of]])

    def book(self, as_of: Auction, months: range | None = None) -> Book:
        """Those entries that no holdings stand in for, on their original nodes."""
        return self.entries(as_of, months).as_stated(self.stated_on(as_of))


def path_keys(source: Ints, sink: Ints) -> Ints:
    """One sortable number per pair of node indexes."""
    return np.asarray(source.astype(np.int64) << 32 | sink)


def path_ends(keys: Ints) -> tuple[Ints, Ints]:
    """The sources' and the sinks' numbers, from paths' keys."""
    return keys >> 32, keys & 0xFFFFFFFF
