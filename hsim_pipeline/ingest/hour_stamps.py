"""From an export's time stamps to hours since 1970, in UTC.

A stamp may allow two hours: the autumn hour that comes twice, or a zone on which header and suffix disagree.
A row's hour is the one that all of its time columns allow.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.hour_numbers import (
    BEGINNING,
    DAY,
    ENDING,
    hour_number,
    hours_shown,
    number_fields,
    numbered_hours,
    says_eastern,
)
from hsim_pipeline.ingest.tables import dates, limits
from hsim_pipeline.ingest.tables.body import read_chunks
from hsim_pipeline.ingest.tables.cells import as_text, is_blank, squeezed
from hsim_pipeline.ingest.tables.dates import Order
from hsim_pipeline.ingest.tables.finder import Field, Table, how_to_map, stand_in
from hsim_pipeline.ingest.tables.rows import FEW_LISTED, HALF_CONVERTED, Rows
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.market.months import YEARS

_HOUR = timedelta(hours=1)
_LEEWAY_SECONDS = 2  # a spreadsheet keeps times as fractions of a day
_UTC_START, _ZONE = "datetime_beginning_utc", "time_zone"
EIA_TIME = "UTC Timestamp (Interval Ending)"
_ZONES = {"ept": EASTERN, "et": EASTERN, "eastern": EASTERN, "gmt": UTC, "utc": UTC}
_ZONES |= {"est": timezone(-5 * _HOUR), "edt": timezone(-4 * _HOUR)}


@dataclass(frozen=True)
class _Clock:
    """What a header says of the stamps under it."""

    zone: tzinfo | None
    is_ending: bool
    aliases: tuple[str, ...] = ()


# The most telling first.
_CLOCKS = {
    _UTC_START: _Clock(UTC, False, ("Interval Start UTC", "UTC Timestamp (Interval Beginning)")),
    "datetime_ending_utc": _Clock(UTC, True, ("Interval End UTC",)),
    EIA_TIME: _Clock(UTC, True),
    "datetime_beginning_ept": _Clock(
        EASTERN, False, ("Interval Start Local", "Local Timestamp Eastern Time (Interval Beginning)")
    ),
    "Interval Start": _Clock(None, False, ("datetime_beginning",)),
    "Time": _Clock(None, False),
    "datetime_ending_ept": _Clock(
        EASTERN, True, ("Interval End Local", "Local Timestamp Eastern Time (Interval Ending)")
    ),
    "Interval End": _Clock(None, True, ("datetime_ending",)),
}
TIME_FIELDS = (
    Field(_UTC_START, _CLOCKS[_UTC_START].aliases),
    *(stand_in(_UTC_START, name, *clock.aliases) for name, clock in _CLOCKS.items() if name != _UTC_START),
    Field(_ZONE, ("tz",), required=False),
    *number_fields(_UTC_START),
)


@dataclass(frozen=True)
class _Reading:
    hours: set[int]
    doubt: str = ""  # why there is more than one
    is_zoneless: bool = False


def _order_of_hours(cells: Iterable[object]) -> Order | None:
    """A day past the 12th settles it. So does 23:00 followed by 00:00 of the next day in one reading only."""
    cells = [cell for cell in cells if isinstance(cell, str)]
    if (shown := dates.order_shown(cells)) is not None:
        return shown
    runs_on = []
    for order in Order:
        moments = {moment.replace(tzinfo=None) for cell in cells if (moment := dates.readings(cell)[order])}
        runs_on.append(any(m.hour == 0 and m.year in YEARS and m - _HOUR in moments for m in moments))
    return Order(runs_on.index(True)) if runs_on.count(True) == 1 else None


def _time_columns(table: Table) -> list[tuple[str, _Clock]]:
    names = [name for name in _CLOCKS if name in table.labels]
    if _CLOCKS[names[0]].zone:  # beside a header that says so much, a bare "time" is when the row was loaded
        names = [name for name in names if name != "Time"]
    return [(key, _CLOCKS[name]) for name in names for key in (name, *table.rivals.get(name, ()))]


def _refuse_bare_clock_times(table: Table) -> None:
    cells, header = table.first_cells(table.columns["Time"]), table.labels["Time"]
    if cells and all(re.fullmatch(r"\d\d?(:00){0,2}", as_text(cell)) for cell in cells):
        message = f"{header!r} could be each hour's beginning or its end; {how_to_map(header, BEGINNING)}"
        raise BadInputError(table.sheet.finding(f'{message}, or "{ENDING}" there'))


def by_stamps_if_given(table: Table) -> Table:
    """A date and an hour's number are read only where nothing says more."""
    has_stamps = bool(_CLOCKS.keys() & table.labels.keys() - {"Time"})
    if has_stamps or not {ENDING, BEGINNING} & table.labels.keys():
        if not has_stamps and DAY in table.labels and "Time" in table.columns:
            _refuse_bare_clock_times(table)
        return table.without((DAY, ENDING, BEGINNING))
    if DAY not in table.labels:
        raise BadInputError(table.sheet.finding(f"numbers its hours, but lacks {DAY}; {how_to_map('ITS HEADER', DAY)}"))
    return table


def _check_the_zone(rows: Rows, name: str) -> None:
    """PJM's days run from Eastern midnight, so the first stamps show whether the values' own zone is true."""
    table, clock = rows.table, _CLOCKS[name]
    moments = [moment for cell in rows.columns[name].distinct[1] if (moment := dates.readings(cell)[0])]
    if not moments or clock.is_ending or any(moment.tzinfo is None for moment in moments):
        return
    first, last = min(moments), max(moments)
    is_whole_days = first.astimezone(EASTERN).hour == 0 or last.astimezone(EASTERN).hour == 23
    if clock.zone is UTC and first.utcoffset() and is_whole_days:  # instants, shown in a database's own zone
        table.trusts_offsets = True
    elif clock.zone is None and not first.utcoffset() and first.hour == 0 and not is_whole_days:
        message = f"{table.labels[name]!r} is in UTC and starts at midnight; are these Eastern times with a false zone?"
        rows.findings.warnings.append(table.sheet.finding(message))


def ordered_chunks(table: Table, findings: Findings) -> Iterator[tuple[Rows, Order | None]]:
    """Chunks wait until the stamps so far show whether 5/1/2025 is in May or January."""
    order, waiting, seen = None, list[Rows](), set[object]()
    name = DAY if DAY in table.labels else _time_columns(table)[0][0]
    for number, rows in enumerate(read_chunks(table, findings, limits.STREAMED_ROWS)):
        if number == 0 and name != DAY:
            _check_the_zone(rows, name)
        cells = rows.columns[name].distinct[1]
        if dates.half_converted(cells):
            raise BadInputError(rows.finding(0, name, HALF_CONVERTED))
        waiting.append(rows)
        if order is None:
            seen.update(cell for cell in cells if isinstance(cell, str))
            order = _order_of_hours(seen)
        if order is not None or not any(map(dates.needs_order, seen)):
            yield from ((held, order) for held in waiting)
            waiting.clear()
            seen.clear()
    yield from ((held, dates.order_by_custom(seen)) for held in waiting)


def _zone_named(cell: object) -> tzinfo | None:
    if is_blank(cell):
        return None
    try:
        return _ZONES.get(squeezed(cell)) or ZoneInfo(as_text(cell))
    except (KeyError, ValueError, OSError):
        raise ValueError(f"the row's time zone, {as_text(cell)!r}, is unknown") from None


def _hours_in(zone: tzinfo, wall: datetime, *, is_ending: bool) -> set[int]:
    """The hours that begin, or end, when the zone's clocks show this."""
    first, second = hours_shown(zone, wall)
    hours = {first, second} if first <= second else set()  # else the clocks skipped it
    return {hour - 1 for hour in hours} | _hours_in(zone, wall - _HOUR, is_ending=False) if is_ending else hours


def _read(cell: object, clock: _Clock, order: Order | None, zone_cell: object, setting: str | None) -> _Reading:
    if is_blank(cell):
        raise ValueError("is empty; a value is required")
    moment = dates.parse_moment(cell, order)
    if moment.year not in YEARS:
        raise ValueError(f"expected a year from {YEARS[0]} to {YEARS[-1]}")
    wall = datetime.combine(moment.date(), moment.time())
    if abs(wall.replace(tzinfo=UTC).timestamp() - 3600 * hour_number(wall.replace(tzinfo=UTC))) > _LEEWAY_SECONDS:
        raise ValueError("expected the beginning of an hour; day-ahead prices are hourly")
    by_header = _hours_in(clock.zone or EASTERN, wall, is_ending=clock.is_ending)
    if (offset := moment.utcoffset()) is not None:
        if offset % _HOUR:
            raise ValueError("expected the beginning of an hour; day-ahead prices are hourly")
        zone: tzinfo | None = timezone(offset)
    else:
        zone = None if clock.zone is UTC else _zone_named(zone_cell)
    if zone is None and clock.zone is None:
        zone = _zone_named(setting)
    by_suffix = _hours_in(zone, wall, is_ending=clock.is_ending) if zone else by_header
    if clock.zone is not None and zone is not None and not by_header & by_suffix:
        said = "UTC" if clock.zone is UTC else "Eastern time"
        doubt = (
            f"the header says {said}, but the value is in {moment.tzname() or zone}, and either could be wrong. "
            "Write the times without a zone, or if the values are right, head the column 'Interval Start'"
        )
        return _Reading(by_header | by_suffix, doubt)
    if not (hours := by_suffix & by_header if clock.zone else by_suffix):
        raise ValueError("this Eastern hour does not exist: the clocks went forward")
    twice = f"this Eastern hour comes twice when the clocks go back; export {_UTC_START} too"
    return _Reading(hours, twice, clock.zone is None and zone is None)


def _is_near_clock_change(hour: int) -> bool:
    return len({datetime.fromtimestamp(3600 * (hour + step), EASTERN).utcoffset() for step in (-2, 2)}) > 1


def _hour(
    stamps: Sequence[tuple[str, _Clock, object]], order: Order | None, zone_cell: object, setting: str | None
) -> tuple[int, bool]:
    """A row's hour, and whether its zone had to be assumed. A later column that holds no hour has no say."""
    (_, clock, cell), *others = stamps
    first = _read(cell, clock, order, zone_cell, setting)
    hours, is_assumed = first.hours, first.is_zoneless
    for label, clock, cell in others:
        other = None
        with suppress(ValueError):
            other = _read(cell, clock, order, zone_cell, None)
        if other is None:
            continue
        allowed = other.hours
        if other.is_zoneless and not is_assumed:
            allowed = allowed | _read(cell, _Clock(UTC, clock.is_ending), order, None, None).hours
        if hours & allowed:
            hours, is_assumed = hours & allowed, is_assumed and other.is_zoneless
        elif not _is_near_clock_change(min(hours)):  # where exporters differ on how to write local times
            raise ValueError(
                f"column {label!r} gives another hour, {as_text(cell)!r}. "
                f"Remove the wrong column, or pass it over: {how_to_map(label, '')}"
            )
    if len(hours) > 1:
        raise ValueError(first.doubt)
    return min(hours), is_assumed


def _hours_of(rows: Rows, order: Order | None, setting: str | None) -> tuple[Ints, bool]:
    """The hour that each row's prices are for, and whether any had to be taken as Eastern."""
    columns = _time_columns(rows.table)
    if rows.table.trusts_offsets:
        columns[0] = columns[0][0], _CLOCKS["Interval Start"]
    names = [name for name, _ in columns] + [name for name in (_ZONE,) if name in rows]
    codes, example = rows.alike(names)
    cells_of = {name: rows.columns[name].cells_at(example) for name in names}
    hours, problems, is_assumed = np.zeros(len(example), np.int32), {}, False
    for code in range(len(example)):
        stamps = [(rows.table.labels[name], clock, cells_of[name][code]) for name, clock in columns]
        try:
            hours[code], assumed = _hour(stamps, order, cells_of[_ZONE][code] if _ZONE in rows else None, setting)
            is_assumed |= assumed
        except ValueError as error:
            problems[code] = str(error)
    rows.refuse_each(codes, names[0], problems, FEW_LISTED)
    return hours[codes], is_assumed


class HourReader:
    """Reads one table's hours. `time_zone` is the setting, for times that give no zone."""

    def __init__(self, table: Table, time_zone: str | None) -> None:
        self._table = table
        self._time_zone = None if DAY in table.labels and says_eastern(table) else time_zone
        self._ends: list[int] = []  # the first and last hour of each chunk of stamps
        self._is_assumed = False  # that some stamps are Eastern

    def hours_of(self, rows: Rows, order: Order | None, pnode_ids: Ints | None = None) -> Ints:
        if DAY in rows:
            zones = rows.parsed(_ZONE, _zone_named, object, _zone_named(self._time_zone) or EASTERN)
            return numbered_hours(rows, order, zones, pnode_ids)
        hours, is_assumed = _hours_of(rows, order, self._time_zone)
        self._is_assumed |= is_assumed
        self._ends += [int(hours.min()), int(hours.max())] if len(hours) else []
        return hours

    def check_the_ends(self, findings: Findings) -> None:
        """Eastern days that are written in UTC start at 04:00 or 05:00. An export may stop at a day's first hour."""
        if not self._ends or findings.faults:
            return
        first, last = (datetime.fromtimestamp(3600 * end(self._ends), EASTERN) for end in (min, max))
        names = [name for name, _ in _time_columns(self._table)]
        said = f"{self._table.labels[names[0]]!r} gives no time zone"
        if names == ["Time"] and (first.hour, last.hour) == (1, 0):
            message = (
                f"{self._table.labels['Time']!r} runs from 01:00 to midnight, as hours' ends do. "
                "Head the column 'Interval End', or else 'Interval Start'"
            )
            findings.faults.append(self._table.sheet.finding(message))
        elif self._is_assumed and first.hour == 0 and last.hour in (0, 23):
            message = f"{said}. It runs in whole days, so it is read as Eastern time"
            findings.warnings.append(self._table.sheet.finding(message))
        elif self._is_assumed:
            message = (
                f"{said}, and does not run in whole Eastern days: its hours begin from {first:%Y-%m-%d %H:%M} to "
                f'{last:%Y-%m-%d %H:%M}. Put time_zone = "UTC" or time_zone = "Eastern" in hsim.toml'
            )
            findings.faults.append(self._table.sheet.finding(message))
