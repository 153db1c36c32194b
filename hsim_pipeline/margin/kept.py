"""What the simulation or a rule has worked out, kept in memory for the next book or settings that need the same."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book

T = TypeVar("T")
_AUCTIONS_KEPT = 2


class Kept:
    """One engine's, under all settings. So a key names the rule, and each setting that the result rests on."""

    def __init__(self) -> None:
        self._for_good: dict[Hashable, Any] = {}
        self._by_book: WeakKeyDictionary[Book, dict[Hashable, Any]] = WeakKeyDictionary()
        self._by_auction: Callable[[Auction], dict[Hashable, Any]] = lru_cache(_AUCTIONS_KEPT)(lambda _: {})

    def get(self, key: Hashable, work_out: Callable[[], T], of: Book | Auction | None = None) -> T:
        """What is `of` a book goes with that book, and what is of an auction once others have been asked about."""
        if isinstance(of, Book):
            known = self._by_book.setdefault(of, {})
        else:
            known = self._by_auction(of) if of else self._for_good
        if key not in known:
            known[key] = work_out()
        found: T = known[key]
        return found
