"""The three blocks that every hour falls in, and the five classes made of them."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.market.months import Month, days_in, first_day, single

EASTERN = ZoneInfo("America/New_York")

# The first three classes are the blocks, so one index serves both.
CLASSES = ("OnPeak", "WkndOnPeak", "DailyOffPeak", "OffPeak", "24H")
ON_PEAK, WEEKEND, NIGHT, OFF_PEAK, ALL_HOURS = range(5)
FIVE_CLASSES_FROM = date(2022, 9, 1)  # auctions posted from then on quote the weekend and the night apart
BLOCKS = range(3)
CLASS_BLOCKS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]], dtype=bool)
CLASS_STEMS = ("on_peak", "wknd_on_peak", "daily_off_peak", "off_peak", "all_hours")

_HOUR = timedelta(hours=1)
_MONDAY, _THURSDAY, _SATURDAY, _SUNDAY = 0, 3, 5, 6


def _weekday_from(day: date, weekday: int) -> date:
    return day + timedelta((weekday - day.weekday()) % 7)


@cache
def nerc_holidays(year: int) -> frozenset[date]:
    """The days on which a calendar year's six holidays are kept. One on a Sunday moves to Monday."""
    fixed = (date(year, 1, 1), date(year, 7, 4), date(year, 12, 25))
    return frozenset(
        [day + timedelta(1) if day.weekday() == _SUNDAY else day for day in fixed]
        + [
            _weekday_from(date(year, 5, 25), _MONDAY),
            _weekday_from(date(year, 9, 1), _MONDAY),
            _weekday_from(date(year, 11, 22), _THURSDAY),
        ]
    )


@cache
def month_start_utc(month: Month) -> datetime:
    """The instant of the month's first midnight in Eastern time."""
    return datetime.combine(first_day(month), time(), EASTERN).astimezone(UTC)


@cache
def hour_blocks(month: Month) -> Ints:
    """The block of each hour of the month, in order. Clock changes give March 743 hours and November 721."""
    start, first = month_start_utc(month), first_day(month)
    blocks = np.full((month_start_utc(month + 1) - start) // _HOUR, NIGHT)
    for day in (first + timedelta(days) for days in range(days_in(single(month)))):
        is_off = day.weekday() >= _SATURDAY or day in nerc_holidays(day.year)
        morning = (datetime.combine(day, time(7), EASTERN) - start) // _HOUR  # the clocks change before this
        blocks[morning : morning + 16] = WEEKEND if is_off else ON_PEAK
    return blocks


@cache
def block_hours(months: range) -> Floats:
    """Hours per block, shape (3,)."""
    hours = np.zeros(3)
    for month in months:
        hours += np.bincount(hour_blocks(month), minlength=3)
    hours.flags.writeable = False
    return hours


def class_hours(months: range) -> Floats:
    """Hours per class, shape (5,)."""
    return class_totals(block_hours(months))


def class_totals(per_block: Floats) -> Floats:
    """(3, ...) amounts per block to (5, ...) per class. A class is NaN only if one of its own blocks is."""
    off_peak = per_block[WEEKEND] + per_block[NIGHT]
    return np.stack([*per_block, off_peak, per_block[ON_PEAK] + off_peak])
