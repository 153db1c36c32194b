"""Positions as parallel arrays. An award is never cut into a row per month."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hsim_pipeline.common.arrays import Flags, Floats, Ints, places_in, ranks, sum_by
from hsim_pipeline.market.blocks import CLASSES, class_hours
from hsim_pipeline.market.months import days_in, overlap
from hsim_pipeline.market.nodes import Nodes

AWARD, TRANSFER, HOLDING = range(3)


@dataclass(frozen=True, eq=False)
class Book:
    """Positions, as arrays with an entry for each. MW are signed: a sale is negative."""

    COLUMNS: ClassVar = [
        "member",
        "source_id",
        "sink_id",
        "class_type",
        "period",
        "hedge_type",
        "signed_mw",
        "price_usd_per_mw",
    ]

    members: tuple[str, ...]
    member: Ints  # into `members`
    source: Ints  # into the nodes
    sink: Ints
    epoch: Ints  # of the grid that `source` and `sink` belong to
    class_type: Ints  # into CLASSES
    start: Ints  # first month
    stop: Ints  # month after the last
    mw: Floats  # signed
    cost_usd_per_day: Floats
    is_option: Flags
    origin: Ints  # AWARD, TRANSFER or HOLDING
    booked_on: Ints  # as a day's ordinal: when its auction was posted, it was traded, or it was stated to be held

    @classmethod
    def of(
        cls, awards: pd.DataFrame, periods: dict[str, range], posted_on: date, nodes: Nodes, members: Sequence[str]
    ) -> "Book":
        """From a tidy awards table, whose `period` names are keys of `periods`."""
        codes, names = pd.factorize(awards["period"])
        terms = [periods[name] for name in names]
        mw = awards["signed_mw"].to_numpy(np.float64)
        days = np.array([days_in(term) for term in terms], np.int64)[codes]
        return cls(
            members=tuple(members),
            member=places_in(members, awards["member"]),
            source=nodes.index(awards["source_id"].to_numpy(np.int64)),
            sink=nodes.index(awards["sink_id"].to_numpy(np.int64)),
            epoch=np.full(len(awards), nodes.epoch(posted_on), np.int32),
            class_type=places_in(CLASSES, awards["class_type"]),
            start=np.array([term.start for term in terms], np.int32)[codes],
            stop=np.array([term.stop for term in terms], np.int32)[codes],
            mw=mw,
            cost_usd_per_day=mw * awards["price_usd_per_mw"].to_numpy(np.float64) / days,
            is_option=(awards["hedge_type"] == "Option").to_numpy(bool),
            origin=np.full(len(awards), AWARD, np.int8),
            booked_on=np.full(len(awards), posted_on.toordinal(), np.int32),
        )

    @classmethod
    def joined(cls, books: Sequence["Book"]) -> "Book":
        """Books over the same members, one after another."""
        arrays = [book._arrays() for book in books]
        return cls(books[0].members, *(np.concatenate([one[name] for one in arrays]) for name in arrays[0]))

    def _arrays(self) -> dict[str, Any]:
        return {column.name: getattr(self, column.name) for column in fields(self) if column.name != "members"}

    def __len__(self) -> int:
        return len(self.mw)

    def where(self, rows: NDArray[np.bool_]) -> "Book":
        """The positions that are flagged, with the same list of members."""
        if rows.all():
            return self
        places = np.flatnonzero(rows)
        is_one_run = len(places) and places[-1] - places[0] == len(places) - 1  # which needs no copy
        return self.at(slice(places[0], places[-1] + 1) if is_one_run else places)

    def at(self, places: Ints | slice) -> "Book":
        """The positions at these places, with the same list of members."""
        return replace(self, **{name: array[places] for name, array in self._arrays().items()})

    def during(self, months: range) -> "Book":
        """The positions that deliver in these months, cut to them."""
        if (own := self.months()).start >= months.start and own.stop <= months.stop:
            return self
        book = self.where((self.start < months.stop) & (self.stop > months.start) & bool(months))
        return replace(book, start=np.maximum(book.start, months.start), stop=np.minimum(book.stop, months.stop))

    def on(self, day: date, nodes: Nodes) -> "Book":
        """With the nodes followed through the model updates from each position's auction to the day."""
        epoch = nodes.epoch(day)
        oldest = int(self.epoch.min(initial=epoch))
        if oldest == epoch:
            return self
        table = nodes.successors_on(day, oldest).ravel()
        row = (np.minimum(self.epoch, epoch) - oldest) * len(nodes)
        source, sink = table[row + self.source], table[row + self.sink]
        return replace(self, source=source, sink=sink, epoch=np.maximum(self.epoch, epoch))

    def traced_back(self, nodes: Nodes, named_on: Ints | int) -> "Book":
        """For a member's own rows, which name nodes as of a day (an ordinal), perhaps after a model update.

        Earlier auctions price a newcomer under its predecessor. So an obligation is booked there, as its award was.
        """
        if not (nodes.is_newcomer[self.source] | nodes.is_newcomer[self.sink]).any():
            return self
        book, is_free = self, ~self.is_option
        for day, newcomers in sorted(nodes.newcomers.items(), reverse=True):
            before, retired = nodes.epoch(day) - 1, nodes.index(list(nodes.updates[day]))
            # A node that is in use again since its retirement must not be retired a second time.
            is_free &= (book.epoch <= before) | ~(np.isin(book.source, retired) | np.isin(book.sink, retired))
            former = np.arange(len(nodes), dtype=np.int32)
            former[nodes.index(list(newcomers))] = nodes.index(list(newcomers.values()))
            is_new = (former[book.source] != book.source) | (former[book.sink] != book.sink)
            is_traced = is_free & is_new & (named_on >= day.toordinal())
            source, sink = (np.where(is_traced, former[end], end) for end in (book.source, book.sink))
            epoch = np.where(is_traced, np.minimum(book.epoch, before), book.epoch)
            book = replace(book, source=source, sink=sink, epoch=epoch)
        return book

    def in_spans(self, also_cut_at: Iterable[int] = ()) -> "Book":
        """With each position cut into the book's `spans`, so that two either share all their months or none."""
        return Book.joined([self.during(span) for span in self.spans(also_cut_at)] or [self])

    def as_stated(self, stated_on: Mapping[str, date]) -> "Book":
        """For each member whose whole book was stated on a day: those holdings, and only what was booked later."""
        if not (stated_on or (self.origin == HOLDING).any()):
            return self
        day = self.stated_days(stated_on)
        return self.where(np.where(self.origin == HOLDING, self.booked_on == day, self.booked_on > day))

    def stated_days(self, stated_on: Mapping[str, date]) -> Ints:
        """Per position: its member's day as an ordinal, or 0 if it has none."""
        days = [stated_on[name].toordinal() if name in stated_on else 0 for name in self.members]
        return np.array(days, np.int32)[self.member]

    def scaled(self, factor: Floats | float) -> "Book":
        """With so many times each position's MW and cost. By -1, it is their sale at cost."""
        return replace(self, mw=factor * self.mw, cost_usd_per_day=factor * self.cost_usd_per_day)

    def owned_by(self, member: Ints, count: int) -> "Book":
        """The positions shared out among so many members, who have no names but their numbers."""
        return replace(self, members=tuple(f"(book {number})" for number in range(count)), member=member)

    def each_alone(self) -> "Book":
        """The positions as the books of as many members."""
        return self.owned_by(np.arange(len(self), dtype=np.int32), len(self))

    def months(self) -> range:
        """From the first that any position delivers in to the last."""
        return range(int(self.start.min(initial=1 << 20)), int(self.stop.max(initial=0)))

    def spans(self, also_cut_at: Iterable[int] = ()) -> list[range]:
        """The book's months in runs that no position starts or stops within."""
        edges = {edge for months in self.terms()[0] for edge in (months.start, months.stop)}
        edges |= {edge for edge in also_cut_at if edges and min(edges) < edge < max(edges)}
        return [range(a, b) for a, b in pairwise(sorted(edges))]

    def terms(self) -> tuple[list[range], Ints]:
        """The distinct delivery periods in order, and each position's."""
        return self._terms

    @cached_property
    def _terms(self) -> tuple[list[range], Ints]:
        months = self.months()
        width = len(months) + 1
        term, keys = ranks((self.start - months.start) * width + (self.stop - months.start))
        return [range(months.start + key // width, months.start + key % width) for key in keys.tolist()], term

    @cached_property
    def _holds_term(self) -> Flags:
        """(terms, members)."""
        (terms, term), size = self.terms(), len(self.members)
        return np.bincount(term * size + self.member, minlength=len(terms) * size).reshape(len(terms), size) > 0

    def mwh(self) -> Floats:
        """Per position, signed."""
        terms, term = self.terms()
        return self.mw * np.reshape([class_hours(months) for months in terms], (-1, 5))[term, self.class_type]

    def total(self, amounts: Floats | Flags) -> Floats:
        """Per member."""
        return sum_by(self.member, amounts, len(self.members))

    def holders(self, months: range | None = None) -> Flags:
        """Per member: whether it has a position, or one in these months."""
        delivering = [months is None or bool(overlap(term, months)) for term in self.terms()[0]]
        return np.asarray(self._holds_term[np.array(delivering, bool)].any(axis=0))
