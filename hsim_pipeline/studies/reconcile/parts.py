"""The parts of each figure, under every combination of the settings that are a choice among a few.

    initial margin = scale x (w x straight + (1 - w) x root + long-term) + options

The months' parts and the long-term part rest on different settings. So each is worked out once for its own.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints, sum_by
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.settings import Factors, Settings

Grid = Mapping[str, Sequence[Any]]
BY_DATE = "by date"  # as a confidence: each figure has the one in force at its auction
SHARED = ("settled_classes", "confidence")
OF_MONTHS = ("mpor", "proxy_months", "monthly_estimator")
OF_YEARS = ("long_term_mpor", "long_term_aggregation", "long_term_estimator")
_FIXED = ("option_margin_usd", "arr_credit_usd", "mta_usd", "open_mwh")


@dataclass(frozen=True)
class Parts:
    """The arrays are (combinations, figures), unscaled."""

    settings: pd.DataFrame  # a row for each combination, holding places in the grid's lists
    straight_usd: Floats
    root_usd: Floats
    long_term_usd: Floats
    fixed: pd.DataFrame  # a row for each figure: what none of those settings changes


@dataclass(frozen=True)
class Books:
    """The books that the figures are of. An account is one member at one auction."""

    by_auction: dict[Auction, Book]
    account: "pd.Series[int]"  # of each figure
    confidence: Floats  # of each account: the one in force

    @classmethod
    def of(cls, engine: Engine, figures: pd.DataFrame, settings_at: Callable[[Auction], Settings]) -> "Books":
        books, confidences = {}, []
        for key, rows in figures.groupby("auction", sort=False):
            names, book = tuple(rows["member"].unique()), engine.history.book(auction := Auction.from_key(str(key)))
            places = pd.Index(names).get_indexer(pd.Index(book.members)).astype(np.int32)[book.member]
            books[auction] = replace(book, members=names, member=places).where(places >= 0)
            confidences += [settings_at(auction).confidence] * len(names)
        return cls(books, figures.groupby(["auction", "member"], sort=False).ngroup(), np.array(confidences))


@dataclass(frozen=True)
class Pool:
    """Every held month, or every held year, of every account: its gains under some of the settings."""

    places: dict[str, int]  # of those settings, in the grid's lists
    gains_usd: Floats  # (periods, scenarios), filled out with NaN
    account: Ints


def _each(grid: Grid, *names: str) -> Iterator[dict[str, int]]:
    return (dict(zip(names, places, strict=True)) for places in product(*(range(len(grid[name])) for name in names)))


def _at(settings: Settings, grid: Grid, places: dict[str, int]) -> Settings:
    return settings.but(scale=1.0, **{key: grid[key][at] for key, at in places.items()})


def _pool(engine: Engine, held: Mapping[Auction, Book], places: dict[str, int]) -> Pool:
    rows, accounts, first = list[Floats](), list[int](), 0
    for auction, book in held.items():
        for gains in engine.gains(book, auction):
            rows += list(gains.gains_usd[gains.held])
            accounts += (first + np.flatnonzero(gains.held)).tolist()
        first += len(book.members)
    gains_usd = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for at, row in enumerate(rows):
        gains_usd[at, : len(row)] = row
    return Pool(places, gains_usd, np.array(accounts, np.int64))


def _pools(base: Engine, books: Books, grid: Grid, keys: tuple[str, str, str]) -> Iterator[Pool]:
    (steps, pooling, _), calendar, held = keys, base.history.calendar, {}
    for auction, book in books.by_auction.items():
        bopp, whole = calendar.bopp_months(auction), calendar.open_months(auction)
        months = bopp if keys == OF_MONTHS else range(bopp.stop, whole.stop)
        held[auction] = book.where(~book.is_option).during(months).on(calendar.posted_on(auction), base.history.nodes)
    for moving in _each(grid, "settled_classes", steps):
        engine = Engine(base.history, base.settings, base.back_test)  # so that one set of moves is held at a time
        for places in (moving | pooled for pooled in _each(grid, pooling)):
            yield _pool(engine.under(_at(base.settings, grid, places)), held, places)


@dataclass(frozen=True)
class Simulated:
    """All that needs the scenarios, at one `weekend_ratio`."""

    months: list[Pool]
    years: list[Pool]
    fixed: pd.DataFrame

    @classmethod
    def of(cls, engine: Engine, books: Books, grid: Grid) -> "Simulated":
        found = [engine.margins(auction, book) for auction, book in books.by_auction.items()]
        fixed = {name: np.concatenate([getattr(one, name) for one in found])[books.account] for name in _FIXED}
        months, years = (list(_pools(engine, books, grid, keys)) for keys in (OF_MONTHS, OF_YEARS))
        return cls(months, years, pd.DataFrame(fixed))

    def towards(self, other: "Simulated", share: float) -> "Simulated":
        """At another ratio, nearly: prices are linear in it, but a median that fills a gap is not."""
        months, years = (
            [replace(one, gains_usd=one.gains_usd + share * (two.gains_usd - one.gains_usd)) for one, two in pools]
            for pools in (zip(self.months, other.months, strict=True), zip(self.years, other.years, strict=True))
        )
        return Simulated(months, years, self.fixed + share * (other.fixed - self.fixed))

    def parts(self, engine: Engine, books: Books, grid: Grid, factors: Mapping[float, Factors]) -> Parts:
        def margins(pools: list[Pool], estimator: str) -> tuple[pd.DataFrame, Floats]:
            """The places of each combination, and (those, 2, figures): the periods' sum and sum of squares."""
            places, sums_usd = [], []
            for pool in pools:
                sample = Sample(pool.gains_usd, np.zeros(pool.gains_usd.shape[1], np.int64))
                for estimated in _each(grid, "confidence", estimator):
                    tried = grid["confidence"][estimated["confidence"]]
                    levels = books.confidence[pool.account] if tried == BY_DATE else np.full(len(pool.account), tried)
                    settings, usd = _at(engine.settings, grid, estimated), np.zeros(len(levels))
                    for level in set(levels.tolist()):
                        rules = engine.under(settings.but(confidence=level, factors=factors[level])).rules
                        usd[levels == level] = rules.estimating(getattr(settings, estimator))(sample).usd[
                            levels == level
                        ]
                    places.append(pool.places | estimated)
                    sums_usd.append([sum_by(pool.account, usd**power, len(books.account)) for power in (1, 2)])
            return pd.DataFrame(places).reset_index(), np.array(sums_usd)[:, :, books.account]

        (of_months, months_usd), (of_years, years_usd) = (
            margins(self.months, OF_MONTHS[-1]),
            margins(self.years, OF_YEARS[-1]),
        )
        settings = of_months.merge(of_years, on=list(SHARED), suffixes=("_months", "_years"))
        month, year = settings.pop("index_months"), settings.pop("index_years")
        return Parts(settings, months_usd[month, 0], np.sqrt(months_usd[month, 1]), years_usd[year, 0], self.fixed)
