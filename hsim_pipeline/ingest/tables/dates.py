"""Dates as people write them. 3/11/2022 has two readings until its column shows which is meant."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from enum import IntEnum
from functools import lru_cache

from dateutil import parser

from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.market.months import MONTH_NUMBERS, YEARS, Month, month_at


class Order(IntEnum):
    MONTH_FIRST = 0
    DAY_FIRST = 1


_EXPECTED = "expected a date, such as 2022-03-11"
_EXCEL_EPOCH, _EXCEL_DAYS = datetime(1899, 12, 30), (25_569, 2_958_466)
# 1998 to 2100. In milliseconds, microseconds and nanoseconds these ranges do not overlap.
_UNIX_SECONDS = (8.8e8, 4.2e9)
_CLOCK = re.compile(r"(?:T|,? (?:AT )?)(\d\d?(?::| ?[AP]M).*)")
_UNCLEAR = {
    r"(1[3-9]|[23]\d)-(0\d|1[0-2])-([0-2]\d|3[01])\b": "the year could be the first number or the last",
    r"(2\d|3[01])/(0\d|1[0-2])/(0[1-9]|1[0-2])\b": "the year could be the first number or the last",
    r"20\d\d(0\d|1[0-2])[0-3]\d[0-2]\d$": "could be a date with its hour, or Unix time",
}
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4}


def _year(text: str) -> int:
    return int(text) if len(text) == 4 else int(text) + (1900 if int(text) >= 90 else 2000)


def _zone(name: str | None, offset_seconds: int | None) -> timezone | None:
    """dateutil would drop a zone that it does not know."""
    if name is not None:
        return timezone(timedelta(hours=_ZONE_HOURS[name]))
    return None if offset_seconds is None else timezone(timedelta(seconds=offset_seconds))


@lru_cache(maxsize=1_000)
def _clock(text: str) -> time:
    # dateutil reads GMT-4 as four hours ahead, as POSIX does and people do not.
    return parser.parse(re.sub(r"(UTC|GMT)(?=[-+])", "", text), tzinfos=_zone).timetz()


@lru_cache(maxsize=20_000)
def _day(text: str, order: Order) -> date:
    if match := re.fullmatch(r"(?:[A-Z]+\W+)?(\d\d?)\W(\d\d?)\W(\d\d|\d{4})", text):
        month, day = (match[1], match[2]) if order is Order.MONTH_FIRST else (match[2], match[1])
        return date(_year(match[3]), int(month), int(day))  # dateutil would swap the two where they do not fit
    # It takes what the text lacks from a default, so a whole date is one that no default changes.
    one, other = (parser.parse(text, default=datetime(year, year % 10, year % 10)) for year in (2001, 2003))
    if one != other or one.time() != time() or not re.match(r"\d{4}\D|\d{8}$|.*[A-Z]{3}", text):
        raise ValueError(_EXPECTED)
    return one.date()


def readings(cell: object) -> tuple[datetime | None, datetime | None]:
    """The moment if the month comes first, and if the day does. None where there is no such date."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return moment, moment
    return _text_readings(as_text(cell))


@lru_cache(maxsize=50_000)
def _text_readings(text: str) -> tuple[datetime | None, datetime | None]:
    text = " ".join(text.upper().removeprefix("'").split())
    if re.fullmatch(r"\d{5}([.,]\d+)?|2958465", text, re.ASCII):
        days = float(text.replace(",", "."))
        if _EXCEL_DAYS[0] <= days < _EXCEL_DAYS[1]:
            moment = _EXCEL_EPOCH + timedelta(minutes=round(days * 1440))
            return moment, moment
    if re.fullmatch(r"\d{9,19}(\.0+)?|\d(\.\d+)?E\+?\d\d?", text, re.ASCII):
        for seconds in (float(text) / per_second for per_second in (1, 1e3, 1e6, 1e9)):
            if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
                return (datetime.fromtimestamp(round(seconds), UTC),) * 2
    found: list[datetime | None] = [None, None]
    day, *clock = _CLOCK.split(text, 1)
    for order in Order if len(text) < 60 else ():
        with suppress(ValueError, KeyError, ArithmeticError):
            found[order] = datetime.combine(_day(day, order), _clock(clock[0]) if clock else time())
    return found[0], found[1]


def needs_order(cell: object) -> bool:
    month_first, day_first = readings(cell)
    return month_first != day_first


def order_shown(cells: Iterable[object]) -> Order | None:
    """From the dates that exist one way only, such as 3/25/2022."""
    both = [readings(cell) for cell in cells]
    votes = [sum(pair[order] is not None and pair[1 - order] is None for pair in both) for order in Order]
    return Order(votes.index(max(votes))) if any(votes) else None


def order_by_custom(cells: Iterable[object]) -> Order | None:
    """Data Miner's own spelling puts the month first, and the dotted one always puts the day first."""
    texts = [as_text(cell) for cell in cells if needs_order(cell)]
    if all(re.fullmatch(r"[1-9]\d?/[1-9]\d?/\d{4} \d\d?:\d\d:\d\d [AP]M", text) for text in texts):
        return Order.MONTH_FIRST
    return Order.DAY_FIRST if all(re.match(r"\d\d?\.\d\d?\.\d", text) for text in texts) else None


def half_converted(cells: Iterable[object]) -> bool:
    """A spreadsheet in another locale turns 3/11/2022 into 3 November, and leaves 3/25/2022 as text."""
    cells = list(cells)
    converted = [cell for cell in cells if isinstance(cell, date)]
    left = any(isinstance(cell, str) and readings(cell).count(None) == 1 for cell in cells)
    return left and all(day.day <= 12 for day in converted) and any(day.day != day.month for day in converted)


def parse_moment(cell: object, order: Order | None) -> datetime:
    for spelling, doubt in _UNCLEAR.items():
        if re.match(spelling, as_text(cell)):
            raise ValueError(f"{doubt}; use 2022-03-11")
    month_first, day_first = readings(cell)
    if month_first is None and day_first is None:
        raise ValueError(_EXPECTED)
    if order is None and month_first and day_first and month_first != day_first:
        raise ValueError("day and month could be swapped, and no other date in the column says which; use 2022-03-11")
    moment = (month_first or day_first) if order is None else readings(cell)[order]
    if moment is None:
        raise ValueError("day and month are the other way round from the rest of the column")
    return moment


def day_of(moment: datetime) -> date:
    """In Eastern time. Midnight UTC is how pandas and R write a plain date."""
    is_instant = moment.tzinfo is not None and moment.time() != time() and moment.year in YEARS
    return (moment.astimezone(EASTERN) if is_instant else moment).date()


def parse_month(cell: object) -> Month:
    """2023-07, Jul-23, or the month's first day however written: only one of its readings is a first day."""
    text = " ".join(as_text(cell).upper().split())
    year = number = 0
    if match := re.fullmatch(r"(\d{4})[-/._ M](\d\d?)", text) or re.fullmatch(r"(\d{4})(\d\d)", text):
        year, number = int(match[1]), int(match[2])
    elif match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        year, number = int(match[2]), int(match[1])
    elif match := re.fullmatch(r"([A-Z]+)[-/., ]*(\d\d|\d{4})", text):
        year, number = _year(match[2]), MONTH_NUMBERS.get(match[1], 0)
    elif firsts := [moment for moment in readings(cell) if moment and moment.day == 1]:
        year, number = firsts[0].year, firsts[0].month
    if year not in YEARS or not 1 <= number <= 12:
        raise ValueError("expected a month, such as 2023-07 or 2023-07-01")
    return month_at(year, number)
