"""Dates as people write them. 3/11/2022 has two readings until its column shows which is meant."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from enum import IntEnum
from functools import lru_cache

from hsim_pipeline.ingest.tables.sheet import as_text
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.market.months import MONTH_NUMBERS, YEARS, Month, month_at


class Order(IntEnum):
    MONTH_FIRST = 0
    DAY_FIRST = 1


_EXPECTED = "expected a date, such as 2022-03-11"
_EXCEL_EPOCH, _EXCEL_DAYS = datetime(1899, 12, 30), (25_569, 2_958_466)
# 1998 to 2100. In milliseconds, microseconds and nanoseconds these ranges do not overlap.
_UNIX_SECONDS = (8.8e8, 4.2e9)
_CLOCK = re.compile(
    r"(?:T|,? (?:AT )?)(?P<hour>\d{1,2})(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[AP]M))"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|E[SD]T|[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ")
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4}


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(_EXPECTED)
    return int(text) if len(text) == 4 else int(text) + (1900 if int(text) >= 90 else 2000)


def _clock(match: re.Match[str]) -> time:
    hour, zone, offset = int(match["hour"]), match["zone"], None
    if match["half"]:
        if hour > 12:
            raise ValueError(_EXPECTED)
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    if zone in _ZONE_HOURS:
        offset = timezone(timedelta(hours=_ZONE_HOURS[zone]))
    elif zone:
        offset = timezone(int(zone[0] + "1") * timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0)))
    return time(hour, int(match["minute"] or 0), int(match["second"] or 0), tzinfo=offset)


def _day_readings(text: str) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
    if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        day = (int(match[1]), int(match[2]), int(match[3]))
    elif match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{2,4})", text):
        return (_year(match[3]), int(match[1]), int(match[2])), (_year(match[3]), int(match[2]), int(match[1]))
    elif match := re.fullmatch(r"(\d\d?)(?:ST|ND|RD|TH)?[-/. ]*([A-Z]+)[-/., ]*(\d{2,4})", text):
        day = (_year(match[3]), MONTH_NUMBERS.get(match[2], 0), int(match[1]))
    elif match := re.fullmatch(r"([A-Z]+)[-/. ]*(\d\d?)(?:ST|ND|RD|TH)?[-/, ]+(\d{2,4})", text):
        day = (_year(match[3]), MONTH_NUMBERS.get(match[1], 0), int(match[2]))
    else:
        raise ValueError(_EXPECTED)
    return day, day


def readings(cell: object) -> tuple[datetime | None, datetime | None]:
    """The moment if the month comes first, and if the day does. None where there is no such date."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return moment, moment
    return _text_readings(as_text(cell))


@lru_cache(maxsize=50_000)
def _text_readings(text: str) -> tuple[datetime | None, datetime | None]:
    text = _WEEKDAY.sub("", " ".join(text.upper().removeprefix("'").split()))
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
    with suppress(ValueError):
        clock = _CLOCK.search(text)
        at = _clock(clock) if clock else time()
        for order, day in enumerate(_day_readings(text[: clock.start()] if clock else text)):
            with suppress(ValueError):
                found[order] = datetime.combine(date(*day), at)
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
    is_instant = moment.tzinfo is not None and moment.time() != time()
    return (moment.astimezone(EASTERN) if is_instant else moment).date()


def parse_month(cell: object) -> Month:
    """2023-07, Jul-23, or the month's first day however written: only one of its readings is a first day."""
    text = " ".join(as_text(cell).upper().split())
    year = number = 0
    if match := re.fullmatch(r"(\d{4})[-/.M](\d\d?)", text) or re.fullmatch(r"(\d{4})(\d\d)", text):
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
