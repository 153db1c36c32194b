"""Everything on hand about the market, in memory. Calculations cut it at their as-of auction."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.calendar import Calendar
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


class Memory(Protocol):
    """Keeps arrays between runs, where there is a place for them."""

    def __call__(
        self, kind: str, auctions: set[Auction], months: set[Month], terms: object, work_out: Callable[[], Arrays]
    ) -> Arrays:
        """`work_out()`, or what it gave before for the same terms, zones, and prices of these auctions and months."""


@dataclass(frozen=True)
class History:
    """All that a calculation may know: prices, awards, nodes and dates."""

    calendar: Calendar
    nodes: Nodes
    curves: Mapping[Auction, Curve]  # in posting order; keyed by every node
    awards: Mapping[Auction, Book]
    market_awards: Mapping[Auction, Book]  # everyone's, even where `awards` holds one member's
    traders: Mapping[Auction, Collection[str]]  # who has an award in each, loaded or not
    settled_usd_per_mwh: Mapping[Month, Floats]  # (3, nodes), for the settled months
    option_curve: Callable[[Auction], Curve]  # keyed by `path_keys`
    hourly_usd_per_mwh: Callable[[Month, Ints], Floats]  # (given nodes, hours), for a settled month
    arr_credits_usd: Mapping[int, Mapping[str, float]]  # planning year, member
    sectors: Mapping[str, str]
    remembered: Memory
    is_chosen: Flags | None = None  # per node, where `node_types` keeps only some nodes' settled prices

    def auctions_through(self, as_of: Auction) -> list[Auction]:
        """The auctions on hand up to one, which need not itself be on hand."""
        last = self.calendar.moment(as_of)
        return [auction for auction in self.curves if self.calendar.moment(auction) <= last]

    def until(self, as_of: Auction) -> "History":
        """Without later auctions, or months after the one in delivery, which ends the back-test whose T2 this is."""
        months = [m for m in self.settled_usd_per_mwh if m <= month_of(self.calendar.posted_on(as_of))]
        return replace(
            self,
            curves=OnDemand(self.auctions_through(as_of), self.curves.__getitem__),
            settled_usd_per_mwh=OnDemand(months, self.settled_usd_per_mwh.__getitem__),
            # The memory is keyed by the files on hand, so it must not keep what was made from only some of them.
            remembered=lambda kind, auctions, months, terms, work_out: work_out(),
        )

    def members_known(self, as_of: Auction) -> set[str]:
        """All who have had an award. A row in members/ that spells one of them exactly is never another's."""
        return set[str]().union(*(self.traders[auction] for auction in self.auctions_through(as_of)))

    def book(self, as_of: Auction) -> Book:
        """Every award up to an auction on hand, cut to the open months, on its original nodes."""
        months = self.calendar.open_months(as_of)
        live = [auction for auction in self.auctions_through(as_of) if overlap(auction.months, months)]
        return Book.joined([self.awards[auction].during(months) for auction in live or [as_of]])


def path_keys(source: Ints, sink: Ints) -> Ints:
    """One sortable number per pair of node indexes."""
    return np.asarray(source.astype(np.int64) << 32 | sink)


def path_ends(keys: Ints) -> tuple[Ints, Ints]:
    """The sources' and the sinks' numbers, from paths' keys."""
    return keys >> 32, keys & 0xFFFFFFFF
