"""Columns that date a row's period. An FTR is held for whole months, so they give the period or must agree with it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.cells import is_blank
from hsim_pipeline.ingest.tables.finder import Field, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.vocabulary import parse_planning_year
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month, first_day, label, month_of, planning_year_of

PLANNING_YEAR = "Planning Year"


def _days(cell: object) -> set[date]:
    return {dates.day_of(moment) for moment in dates.readings(cell) if moment}


def _is_month(cell: object, months: range) -> bool:
    return dates.parse_month(cell) == months.start


def _is_start(cell: object, months: range) -> bool:
    return first_day(months.start) in _days(cell) if _days(cell) else _is_month(cell, months)


def _is_end(cell: object, months: range) -> bool:
    after = first_day(months.stop)
    return bool({after, after - timedelta(1)} & _days(cell)) if _days(cell) else dates.parse_month(cell) == months[-1]


def _is_planning_year(cell: object, months: range) -> bool:
    return parse_planning_year(cell) == planning_year_of(months.start)


def _is_year(cell: object, months: range) -> bool:
    return parse_planning_year(cell) in (planning_year_of(months.start), first_day(months.start).year)


_CHECKS: dict[Field, Callable[[object, range], bool]] = {
    Field("Start Date", ("start", "Begin Date", "Term Start", "Period Start"), required=False): _is_start,
    Field("End Date", ("end", "Stop Date", "Term End", "Period End"), required=False): _is_end,
    Field("Month", ("Delivery Month", "Contract Month"), required=False): _is_month,
    Field(PLANNING_YEAR, ("Planning Period", "PY"), required=False): _is_planning_year,
    Field("Year", ("Delivery Year",), required=False): _is_year,
}
DATE_FIELDS = tuple(_CHECKS)
START_AND_END = DATE_FIELDS[:2]
DATES_FOR_A_PERIOD = (replace(DATE_FIELDS[0], instead_of="Period Type"), *DATE_FIELDS[1:])


def _first_month(cell: object) -> Month:
    if _days(cell) and not any(day.day == 1 for day in _days(cell)):
        raise ValueError("expected the first day of a month; an FTR is held for whole months")
    return dates.parse_month(cell)


def _last_month(cell: object) -> Month:
    """From its last day, or from the first day after it."""
    if not _days(cell):
        return dates.parse_month(cell)
    if afters := [after for day in _days(cell) for after in (day, day + timedelta(1)) if after.day == 1]:
        return month_of(afters[0]) - 1
    raise ValueError("expected the last day of a month; an FTR is held for whole months")


def months_dated(rows: Rows) -> list[tuple[Month, Month]]:
    """Each row's first and last month, in a table that names no periods."""
    if "End Date" not in rows:
        raise BadInputError(rows.table.sheet.finding("has a start date, but neither an End Date nor a Period Type"))
    first, last = rows.parsed("Start Date", _first_month, np.int64), rows.parsed("End Date", _last_month, np.int64)
    rows.refuse((last < first) & rows.sound(), "End Date", "is not after the start; give the period's last day")
    rows.findings.raise_faults()
    return list(zip(first.tolist(), last.tolist(), strict=True))


def fits(field: Field, cell: object, months: range) -> bool:
    """A cell that is empty, or no date at all, has no say."""
    try:
        return is_blank(cell) or _CHECKS[field](cell, months)
    except ValueError:
        return True


def refuse_other_dates(
    rows: Rows, period_of_row: Iterable[str], periods: Mapping[str, range], auction: Auction | None = None
) -> None:
    """A column of one month may date the `auction` itself."""
    for field in DATE_FIELDS:
        for name in (field.name, *rows.table.rivals.get(field.name, ())) if field.name in rows else ():
            codes, cells = rows.columns[name].distinct
            pairs, problems = list(zip(codes.tolist(), period_of_row, strict=True)), {}
            for code, period in set(pairs):
                months = periods[period]
                if fits(field, cells[code], months):
                    continue
                if auction and name == "Month" and len(cells) == 1 and fits(field, cells[code], auction.months):
                    continue
                problems[code, period] = (
                    f"does not fit the row's period, which is {label(months.start)} to {label(months[-1])}. "
                    f"Mend the row, or if the column means something else, {how_to_map(rows.table.labels[name], '')}"
                )
            messages = [problems.get(pair, "") for pair in pairs]
            rows.refuse(np.array(messages, object).astype(bool) & rows.sound(), name, messages.__getitem__)
