"""A book netted per member, source, sink and hedge type. A sale cancels its purchase; A to B does not cancel B to A.

open MWh = sum over paths, blocks and months of  |net MW| x hours
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from hsim_pipeline.common.arrays import Flags, Floats, Ints, Sparse, sum_by
from hsim_pipeline.margin.kernels import DUST_MW, cancel_dust, product
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours, class_totals
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import Month, single

Weight: TypeAlias = Callable[[Month], float]


def _path_keys(book: Book) -> Ints:
    nodes = int(max(book.source.max(initial=0), book.sink.max(initial=0))) + 1
    return ((book.member.astype(np.int64) * nodes + book.source) * nodes + book.sink) * 2 + book.is_option


def distinct_paths(book: Book) -> tuple[Ints, Ints]:
    """A number for each position's member, source, sink and hedge type, and a position that has each number."""
    path, keys = pd.factorize(_path_keys(book))
    example = np.empty(len(keys), np.int64)
    example[path] = np.arange(len(book))
    return path, example


def _weighted_hours(months: range, weight: Weight) -> Floats:
    return sum((weight(month) * block_hours(single(month)) for month in months), np.zeros(3))


@dataclass(frozen=True)
class NetPaths:
    """Net MW of each path in each span. A path belongs to one member and one hedge type."""

    book: Book

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        return distinct_paths(self.book)

    @property
    def path(self) -> Ints:
        """Of each position."""
        return self._distinct[0]

    @property
    def example(self) -> Ints:
        """A position on each path."""
        return self._distinct[1]

    @cached_property
    def member(self) -> Ints:
        """Of each path."""
        return self.book.member[self.example]

    @cached_property
    def source(self) -> Ints:
        """Of each path."""
        return self.book.source[self.example]

    @cached_property
    def sink(self) -> Ints:
        """Of each path."""
        return self.book.sink[self.example]

    @cached_property
    def spans(self) -> list[range]:
        """The runs of months in which no position starts or ends."""
        return self.book.spans()

    @cached_property
    def mw(self) -> list[Sparse]:
        """Per block, (paths, spans)."""
        book, spans, (terms, term) = self.book, self.spans, self.book.terms()
        delivers = np.reshape([[span.start in t for span in spans] for t in terms], (len(terms), len(spans)))
        by_span, shape, mw = sparse.csr_array(delivers.astype(np.float64)), (len(self.example), len(terms)), []
        for block in BLOCKS if len(book) else ():
            rows = np.flatnonzero(CLASS_BLOCKS[book.class_type, block])
            by_term = sparse.csr_array((book.mw[rows], (self.path[rows], term[rows])), shape=shape)
            mw.append(cancel_dust(by_term @ by_span, DUST_MW))
        return mw

    def mwh(self, weight: Weight = lambda _: 1, size: Callable[[Floats], Floats] = np.abs) -> Floats:
        """Per path: the sum over blocks and months of size(net MW) x hours x the month's weight."""
        hours = np.reshape([_weighted_hours(span, weight) for span in self.spans], (-1, 3))
        mwh = np.zeros(len(self.example))
        for block, mw in enumerate(self.mw):
            mwh += product(sparse.csr_array((size(mw.data), mw.indices, mw.indptr), shape=mw.shape), hours[:, block])
        return mwh

    @property
    def sold_mwh(self) -> Floats:
        """Per path: the MWh of the months and blocks in which more was sold than bought."""
        return self.mwh(size=lambda mw: np.maximum(-mw, 0))

    def by_month(self) -> Iterator[tuple[Month, Ints, Floats]]:
        """Each month, the paths that do not net to nothing in it, and their (3, paths) net MWh."""
        by_span = [mw.tocsc() for mw in self.mw]
        for at, span in enumerate(self.spans):
            mw = np.zeros((3, len(self.example)))
            for block, matrix in enumerate(by_span):
                column = slice(*matrix.indptr[at : at + 2])
                mw[block].put(matrix.indices[column], np.round(matrix.data[column], 9))
            paths = np.flatnonzero((mw != 0).any(axis=0))
            mw = mw.take(paths, axis=1)
            yield from ((month, paths, mw * block_hours(single(month))[:, None]) for month in span if len(paths))

    def positions(self, block: int) -> Book:
        """One for each path and run of months with the same net MW in the block. They have no cost."""
        mw, starts = self.mw[block].toarray(), np.array([*(s.start for s in self.spans), self.spans[-1].stop], np.int32)
        is_edge = np.diff(mw, axis=1, prepend=0, append=0) != 0
        (path, first), (_, stop) = np.nonzero(is_edge[:, :-1] & (mw != 0)), np.nonzero(is_edge[:, 1:] & (mw != 0))
        return replace(
            self.book.at(self.example[path]),
            class_type=np.full(len(path), block, np.int32),
            start=starts[first],
            stop=starts[stop + 1],
            mw=mw[path, first],
            cost_usd_per_day=np.zeros(len(path)),
        )

    def per_member(self, by_path: Floats, paths: Ints | slice = slice(None)) -> Floats:
        """(members,) totals of an amount that is given for each of these paths."""
        return sum_by(self.member[paths], by_path, len(self.book.members))


@dataclass(frozen=True)
class NetBook:
    """Netting a whole market is slow, and anything can cancel only on a path that its member has sold."""

    book: Book

    @cached_property
    def _is_on_sold_path(self) -> Flags:
        keys = _path_keys(self.book)
        return pd.Series(keys, copy=False).isin(keys[self.book.mw < 0]).to_numpy()

    @cached_property
    def sold_paths(self) -> NetPaths:
        """With the purchases on them."""
        return NetPaths(self.book.where(self._is_on_sold_path))

    @cached_property
    def open_mwh(self) -> Floats:
        """Per member."""
        return self.weighted_mwh(lambda _: 1)

    def weighted_mwh(self, weight: Weight) -> Floats:
        """Per member: the sum over paths, blocks and months of |net MW| x hours x the month's weight."""
        book, net, (terms, term) = self.book, self.sold_paths, self.book.terms()
        hours = np.reshape([class_totals(_weighted_hours(months, weight)) for months in terms], (-1, 5))
        unsold_mwh = np.where(self._is_on_sold_path, 0, book.mw) * hours[term, book.class_type]
        return book.total(unsold_mwh) + net.per_member(net.mwh(weight))

    @cached_property
    def positions(self) -> Book:
        """The book's net MW, in positions of which none cancels another. Their costs mean nothing."""
        net = self.sold_paths
        return Book.joined([self.book.where(~self._is_on_sold_path), *map(net.positions, range(len(net.mw)))])


def merged(book: Book) -> tuple[Ints, Book]:
    """Each position's place in a book in which those of one member, path, hedge type, class and term are one."""
    terms = {"path": _path_keys(book), "start": book.start, "stop": book.stop, "class_type": book.class_type}
    terms["epoch"] = book.epoch
    group = np.asarray(pd.DataFrame(terms).groupby(list(terms)).ngroup(), np.int64)
    first = np.unique(group, return_index=True)[1]
    mw, cost_usd_per_day = (sum_by(group, amounts, len(first)) for amounts in (book.mw, book.cost_usd_per_day))
    return group, replace(book.at(first), mw=np.round(mw, 9) + 0.0, cost_usd_per_day=cost_usd_per_day)
