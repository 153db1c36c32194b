"""An auction's identity, and the periods that it sells."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, cached_property

from hsim_pipeline.market.months import (
    MONTH_NAMES,
    YEARS,
    Month,
    label,
    month_at,
    planning_year,
    planning_year_of,
    single,
)

ANNUAL_ROUNDS = 4
_FIRST_FIVE_ROUND_YEAR = 2021


class Kind(IntEnum):
    """In the order that auctions posted on one date take."""

    LONGTERM = 0
    ANNUAL = 1
    MONTHLY = 2


def long_term_rounds(year: int) -> int:
    """How many rounds the long-term auction has whose first delivery year this is."""
    return 5 if year >= _FIRST_FIVE_ROUND_YEAR else 3


@dataclass(frozen=True, order=True)
class Auction:
    """`start` is the prompt month of a monthly auction, else June of the first year sold."""

    kind: Kind
    start: Month
    round: int = 1

    def __post_init__(self) -> None:
        rounds = (long_term_rounds(self.year), ANNUAL_ROUNDS, 1)[self.kind]
        if self.year not in YEARS:
            raise ValueError(f"there is no auction for the planning year {self.year}")
        if not 1 <= self.round <= rounds:
            raise ValueError(f"there is no {self.key}: that auction has rounds 1 to {rounds}")

    @classmethod
    def monthly(cls, prompt: Month) -> "Auction":
        """The monthly auction whose first month on sale is `prompt`."""
        return cls(Kind.MONTHLY, prompt)

    @classmethod
    def annual(cls, year: int, round: int) -> "Auction":
        """One round of a planning year's annual auction."""
        return cls(Kind.ANNUAL, month_at(year, 6), round)

    @classmethod
    def long_term(cls, year: int, round: int) -> "Auction":
        """One round of the long-term auction whose first delivery year is `year`."""
        return cls(Kind.LONGTERM, month_at(year, 6), round)

    @classmethod
    def from_key(cls, key: str) -> "Auction":
        """The auction of a key such as annual-2022-r1. ValueError for any other text."""
        if match := re.fullmatch(r"monthly-(\d{4})-(0[1-9]|1[0-2])", key):
            return cls.monthly(month_at(int(match[1]), int(match[2])))
        if match := re.fullmatch(r"(annual|longterm)-(\d{4})-r(\d)", key):
            return cls(Kind[match[1].upper()], month_at(int(match[2]), 6), int(match[3]))
        raise ValueError("expected an auction key such as monthly-2022-09, annual-2022-r1 or longterm-2023-r1")

    @property
    def year(self) -> int:
        """The planning year of its first month on sale."""
        return planning_year_of(self.start)

    @cached_property
    def key(self) -> str:
        """Its name in reports and in file names, such as monthly-2022-09."""
        if self.kind is Kind.MONTHLY:
            return f"monthly-{label(self.start)}"
        return f"{self.kind.name.lower()}-{self.year}-r{self.round}"

    def __str__(self) -> str:
        return self.key

    @cached_property
    def months(self) -> range:
        """Every month that it can sell."""
        return range(self.start, planning_year(self.year + (2 if self.kind is Kind.LONGTERM else 0)).stop)

    @property
    def periods(self) -> dict[str, range]:
        """The months that each of PJM's period names means in this auction."""
        year = planning_year(self.year)
        if self.kind is Kind.ANNUAL:
            return {"All": year}
        if self.kind is Kind.LONGTERM:
            return {f"YR{n + 1}": planning_year(self.year + n) for n in range(3)} | {"YRALL": self.months}
        quarters = {f"Q{n + 1}": year[3 * n : 3 * n + 3] for n in range(4)}
        return {MONTH_NAMES[month % 12]: single(month) for month in year} | quarters


def annual_auction(year: int) -> tuple[Auction, ...]:
    """The four rounds for a planning year, in order."""
    return tuple(Auction.annual(year, round) for round in range(1, ANNUAL_ROUNDS + 1))


def long_term_auction(year: int) -> tuple[Auction, ...]:
    """The rounds whose first delivery year this is, in order."""
    return tuple(Auction.long_term(year, round) for round in range(1, long_term_rounds(year) + 1))


@cache
def long_term_row(year: int) -> tuple[Auction, ...]:
    """The long-term rounds that sell a planning year, oldest first."""
    return tuple(round for first in range(year - 2, year + 1) if first in YEARS for round in long_term_auction(first))


def steps_on(year: int, entered: Auction, steps: int) -> tuple[Auction, ...]:
    """The observation of a year `steps` after a long-term round: a later round, or at most the annual auction."""
    row = long_term_row(year)
    at = row.index(entered) + steps
    return (row[at],) if at < len(row) else annual_auction(year)
