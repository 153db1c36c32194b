"""The books to try, and amounts that add up over their trades.

amount = that of the whole book - sum over trades of  the share that is cut x the trade's part
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Ints, Sparse
from hsim_pipeline.margin.kernels import product
from hsim_pipeline.margin.netting import merged
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import path_keys
from hsim_pipeline.market.nodes import Nodes


@dataclass(frozen=True)
class Cuts:
    """Some books. Each is the whole book less a share of each trade: `common`, and its own row of `own`."""

    common: Floats  # (trades,)
    own: Sparse  # (books, trades)
    are_slight: bool = False  # so that no scenario changes its rank, which makes slopes quick to find

    @classmethod
    def keeping(cls, shares: Floats) -> "Cuts":
        """From (books, trades) shares that are kept."""
        return cls(np.zeros(shares.shape[1]), sparse.csr_array(1 - shares))

    @classmethod
    def of_each(cls, kept: Floats, less: Floats, *, are_slight: bool = False) -> "Cuts":
        """The book that keeps these shares; and then for each trade, that book with so much less of it."""
        trades = np.arange(len(kept))
        return cls(1 - kept, sparse.csr_array((less, (trades + 1, trades)), (len(kept) + 1, len(kept))), are_slight)

    def of_some(self, trades: Ints) -> "Cuts":
        """For a book that has only these of the trades."""
        return replace(self, common=self.common[trades], own=self.own[:, trades])

    def __len__(self) -> int:
        return int(self.own.shape[0])


@dataclass(frozen=True)
class Parts:
    """What some trades put into a sum."""

    trades: Ints
    amounts: Floats  # (those trades, the sum's entries)


@dataclass(frozen=True)
class Sum:
    """Some amounts of the whole book, such as its gain in each scenario, and the trades' parts of them."""

    whole: Floats
    parts: Sequence[Parts]

    @classmethod
    def single(cls, whole: float, by_trade: Floats) -> "Sum":
        """One amount, of which each trade has a part."""
        return cls(np.array([whole]), [Parts(np.arange(len(by_trade)), by_trade[:, None])])

    def in_common(self, cuts: Cuts) -> Floats:
        """After the cuts that all the books share."""
        return self.whole - sum((cuts.common[some.trades] @ some.amounts for some in self.parts), 0 * self.whole)

    def cut_by(self, own: Sparse) -> Floats:
        """(these rows, entries): what each takes off."""
        start = np.zeros((own.shape[0], len(self.whole)))
        return sum((product(own[:, some.trades], some.amounts) for some in self.parts), start)

    def weighted(self, weights: Floats, trade_count: int) -> Floats:
        """Per trade: its part of the weighted sum of the entries."""
        by_trade = np.zeros(trade_count)
        for some in self.parts:
            by_trade[some.trades] += some.amounts @ weights
        return by_trade

    def at(self, cuts: Cuts) -> Floats:
        """(books, entries)."""
        return self.in_common(cuts) - self.cut_by(cuts.own)


def _pairs(book: Book, day: date, nodes: Nodes) -> Ints:
    today = book.on(day, nodes)
    return 2 * path_keys(np.minimum(today.source, today.sink), np.maximum(today.source, today.sink)) + book.is_option


def with_and_without(book: Book, trades: Book, day: date, nodes: Nodes) -> tuple[Book, Book]:
    """For each trade's member, all that the book holds between the trade's two nodes: as it is, and less the trade.

    Nothing nets across pairs of nodes, so a sum differs between these two by just the trade's part.
    """
    wanted = pd.DataFrame({"pair": _pairs(trades, day, nodes), "member": trades.member})
    _, near = merged(book.where(np.isin(_pairs(book, day, nodes), wanted["pair"])))
    found = wanted.merge(pd.DataFrame({"pair": _pairs(near, day, nodes), "position": np.arange(len(near))}))
    held = replace(near.at(found["position"].to_numpy()), members=trades.members, member=found["member"].to_numpy())
    return held, Book.joined([held, trades.scaled(-1)])
