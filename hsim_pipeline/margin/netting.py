"""A book netted per member, source, sink and hedge type. A sale cancels its purchase; A to B does not cancel B to A.

open MWh = sum over paths, blocks and months of  |net MW| x hours
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Ints, Sparse, sum_by
from hsim_pipeline.margin.exposure import cancel_dust
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import Month, single


def distinct_paths(book: Book) -> tuple[Ints, Ints]:
    """A number for each position's member, source, sink and hedge type, and a position that has each number."""
    nodes = int(max(book.source.max(initial=0), book.sink.max(initial=0))) + 1
    path, keys = pd.factorize(
        ((book.member.astype(np.int64) * nodes + book.source) * nodes + book.sink) * 2 + book.is_option
    )
    example = np.empty(len(keys), np.int64)
    example[path] = np.arange(len(book))
    return path, example


@dataclass(frozen=True)
class NetPaths:
    """Net MW of each path in each span: a run of months in which no position starts or ends."""

    book: Book
    path: Ints  # of each position
    example: Ints  # a position on each path
    spans: list[range]
    mw: list[Sparse]  # per block, (paths, spans)

    @classmethod
    def of(cls, book: Book) -> "NetPaths":
        """The book, netted. A path belongs to one member and one hedge type."""
        (path, example), (terms, term), spans = distinct_paths(book), book.terms(), book.spans()
        delivers = np.reshape([[span.start in t for span in spans] for t in terms], (len(terms), len(spans)))
        by_span, mw = sparse.csr_array(delivers.astype(np.float64)), []
        for block in BLOCKS if len(book) else ():
            rows = np.flatnonzero(CLASS_BLOCKS[book.class_type, block])
            by_term = sparse.csr_array((book.mw[rows], (path[rows], term[rows])), shape=(len(example), len(terms)))
            mw.append(cancel_dust(by_term @ by_span, 9))
        return cls(book, path, example, spans, mw)

    def mwh(self, weight: Callable[[Month], float] = lambda _: 1, size: Callable[[Floats], Floats] = np.abs) -> Floats:
        """Per path: the sum over blocks and months of size(net MW) x hours x the month's weight."""
        hours = np.reshape([sum(weight(m) * block_hours(single(m)) for m in span) for span in self.spans], (-1, 3))
        mwh = np.zeros(len(self.example))
        for block, mw in enumerate(self.mw):
            mwh += sparse.csr_array((size(mw.data), mw.indices, mw.indptr), shape=mw.shape) @ hours[:, block]
        return mwh

    def by_month(self) -> Iterator[tuple[Month, Ints, Floats]]:
        """Each month, the paths that do not net to nothing in it, and their (3, paths) net MWh."""
        by_span = [mw.tocsc() for mw in self.mw]
        for at, span in enumerate(self.spans):
            mw = np.zeros((3, len(self.example)))
            for block, matrix in enumerate(by_span):
                column = slice(*matrix.indptr[at : at + 2])
                mw[block, matrix.indices[column]] = np.round(matrix.data[column], 9)
            paths = np.flatnonzero(mw.any(axis=0))
            mw = mw[:, paths]
            yield from ((month, paths, mw * block_hours(single(month))[:, None]) for month in span if len(paths))

    def per_member(self, by_path: Floats, paths: Ints | slice = slice(None)) -> Floats:
        """(members,) totals of an amount that is given for each of these paths."""
        return sum_by(self.book.member[self.example[paths]], by_path, len(self.book.members))
