"""Months as consecutive integers, so that a period is a `range` and an array can hold them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

Month: TypeAlias = int

_FULL_NAMES = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE"),
    *("JULY", "AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)
MONTH_NAMES = tuple(name[:3] for name in _FULL_NAMES)
MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_FULL_NAMES, 1) for size in (3, 9)} | {"SEPT": 9}

# PJM has sold FTRs since 1998. Outside these years a date is a typing error.
YEARS = range(1998, 2100)


def month_at(year: int, number: int) -> Month:
    """The month with this number, 1 to 12, in a calendar year."""
    return year * 12 + number - 1


def month_of(day: date) -> Month:
    """The month that a day lies in."""
    return month_at(day.year, day.month)


def first_day(month: Month) -> date:
    """The date on which a month starts."""
    return date(month // 12, month % 12 + 1, 1)


def days_in(months: range) -> int:
    """How many days these months have together."""
    return (first_day(months.stop) - first_day(months.start)).days


def label(month: Month) -> str:
    """Text such as 2022-09."""
    return f"{month // 12}-{month % 12 + 1:02}"


def single(month: Month) -> range:
    """A range of one month."""
    return range(month, month + 1)


def overlap(one: range, other: range) -> range:
    """The months that are in both. It may be empty."""
    return range(max(one.start, other.start), min(one.stop, other.stop))


def planning_year_of(month: Month) -> int:
    """The calendar year of the June that starts the month's planning year."""
    return (month - 5) // 12


def planning_year(year: int) -> range:
    """June of `year` to May of the next."""
    return range(month_at(year, 6), month_at(year + 1, 6))


@dataclass(frozen=True)
class Tiers:
    """A rate or a weight by months to delivery. Each tier runs from its key to the next, and the prompt month is 1."""

    values: Mapping[int, float]
    prompt: Month

    @property
    def starts(self) -> list[Month]:
        """The delivery month at which each tier begins."""
        return [self.prompt + months - 1 for months in self.values]

    def at(self, month: Month) -> float:
        """The value of the tier that a delivery month lies in. The month in delivery is in the first."""
        return self.values[max(months for months in self.values if months <= max(month - self.prompt + 1, 1))]


def month_number(given: object) -> int:
    """1 to 12, from a month's number or English name."""
    text = str(given).strip().upper()
    if re.fullmatch(r"0?[1-9]|1[0-2]", text):
        return int(text)
    if text not in MONTH_NUMBERS:
        raise ValueError(f"{given!r} is not a month")
    return MONTH_NUMBERS[text]
