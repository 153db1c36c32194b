"""From a date and the number of an hour in it, as the market writes them, to hours since 1970 in UTC."""

import re
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.cells import as_text
from hsim_pipeline.ingest.tables.finder import Field, Table, stand_in
from hsim_pipeline.ingest.tables.rows import FEW_LISTED, Rows
from hsim_pipeline.market.months import YEARS

DAY, ENDING, BEGINNING = "date", "hour_ending", "hour_beginning"
_DAY_NAMES = ("day", "Operating Date", "Operating Day", "Delivery Date", "Market Date", "Market Day", "Price Date")
_HOUR_25 = (
    "can be the hour that comes twice, or the last of the day. Number that day's hours 1, 2, 2, 3 and so on to 24, "
    "or export datetime_beginning_utc"
)


def number_fields(instead_of: str) -> tuple[Field, ...]:
    return (
        Field(DAY, (*_DAY_NAMES, "Flow Date", "Local Date", "opr_date"), required=False),
        stand_in(instead_of, ENDING, "HE", "Hour End", "Hour Ending EPT", "EPT Hour Ending"),
        stand_in(instead_of, BEGINNING, "HB", "Hour Begin"),
    )


def says_eastern(table: Table) -> bool:
    """The market's day is the Eastern one, whatever zone the setting gives to other times."""
    headers = " ".join(table.labels.get(name, "") for name in (DAY, ENDING, BEGINNING))
    return bool(re.search("ept|eastern|local|operating|opr|market|delivery|flow", headers, re.IGNORECASE))


def _day(cell: object, order: dates.Order | None) -> date:
    moment = dates.parse_moment(cell, order)
    if moment.time() != time() or moment.year not in YEARS:
        raise ValueError(f"expected a date without a time, from {YEARS[0]} to {YEARS[-1]}")
    return moment.date()


def _number(cell: object) -> tuple[int, bool]:
    """And whether it is marked as the hour's second coming, like 2* or 02X."""
    if not (match := re.fullmatch(r"(?:H[EB] ?)?(\d\d?)(?::?00(?::00)?|[.,]0+)?([*XD]?)", as_text(cell).upper())):
        raise ValueError("expected the number of an hour")
    return int(match[1]), bool(match[2])


def hour_number(moment: datetime) -> int:
    return round(moment.timestamp() / 3600)


def hours_shown(zone: tzinfo, wall: datetime) -> tuple[int, int]:
    """Alike, but for the hour that the clocks repeat (in order) and the one that they skip (out of order)."""
    return hour_number(wall.replace(tzinfo=zone, fold=0)), hour_number(wall.replace(tzinfo=zone, fold=1))


def _epoch_hours(day: date, clock_hour: int, zone: tzinfo) -> tuple[int, int]:
    return hours_shown(zone, datetime.combine(day, time()) + timedelta(hours=clock_hour))


def _hour(day: date, number: int, first_number: int, zone: tzinfo, numbers_given: set[int]) -> tuple[int, int]:
    """The hour, the first and the second time that the day has this number."""
    start, stop = (_epoch_hours(day, hour, zone)[0] for hour in (0, 24))
    clock_hour = number - first_number
    if stop - start == 25 and clock_hour == 24:
        raise ValueError(_HOUR_25)
    is_counted = stop - start == 23 and {first_number + 1, first_number + 2} <= numbers_given  # no number is skipped
    if not 0 <= clock_hour < 24 - is_counted:
        raise ValueError(f"expected an hour from {first_number} to {first_number + 23 - is_counted} on this day")
    first, second = (start + clock_hour,) * 2 if is_counted else _epoch_hours(day, clock_hour, zone)
    # In spring, the hour from 1:00 to 3:00 is called hour ending 2 by some, and 3 by others.
    return min(first, second), second


def numbered_hours(rows: Rows, order: dates.Order | None, zones: NDArray[np.object_], pnode_ids: Ints | None) -> Ints:
    """Where the autumn hour comes twice without a mark, a node's first row is the earlier."""
    name, first_number = (ENDING, 1) if ENDING in rows else (BEGINNING, 0)
    days = rows.parsed(DAY, lambda cell: _day(cell, order), object)
    numbers = rows.parsed(name, _number, object)
    if not rows.sound().all():
        return np.zeros(len(rows), np.int32)
    codes, examples = rows.alike([part for part in (DAY, name, "time_zone") if part in rows])
    given: dict[date, set[int]] = {}
    for at in examples:
        given.setdefault(days[at], set()).add(numbers[at][0])
    hours, problems = np.zeros((len(examples), 2), np.int32), {}
    for code, at in enumerate(examples):
        try:
            first, second = _hour(days[at], numbers[at][0], first_number, zones[at], given[days[at]])
            hours[code] = second if numbers[at][1] else first, second
        except ValueError as error:
            problems[code] = str(error)
    rows.refuse_each(codes, name, problems, FEW_LISTED)
    found, twice = hours[codes, 0], np.flatnonzero(hours[codes, 0] != hours[codes, 1])
    repeats = pd.DataFrame({"hour": found[twice], "node": 0 if pnode_ids is None else pnode_ids[twice]})
    is_marked = np.isin(found[twice] + 1, found)  # the second has a number of its own, so this one is a copy
    found[twice] += (repeats.groupby(["hour", "node"]).cumcount().to_numpy() % 2 == 1) & ~is_marked
    return np.asarray(found)
