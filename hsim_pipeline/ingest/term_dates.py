"""Columns that date a row's period. They must say what the period does, since an FTR is held for whole periods."""

from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta

import numpy as np

from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.finder import Field, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.tables.sheet import is_blank
from hsim_pipeline.ingest.vocabulary import parse_planning_year
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import first_day, label, planning_year_of

PLANNING_YEAR = "Planning Year"


def _days(cell: object) -> set[object]:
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


def refuse_other_dates(
    rows: Rows, period_of_row: Iterable[str], periods: Mapping[str, range], auction: Auction | None = None
) -> None:
    """A cell that is empty, or no date at all, has no say. A column of one month may date the `auction` itself."""
    for field, agrees in _CHECKS.items():
        for name in (field.name, *rows.table.rivals.get(field.name, ())) if field.name in rows else ():
            codes, cells = rows.columns[name].distinct
            pairs, problems = list(zip(codes.tolist(), period_of_row, strict=True)), {}
            for code, period in set(pairs):
                months = periods[period]
                try:
                    if is_blank(cells[code]) or agrees(cells[code], months):
                        continue
                    if auction and name == "Month" and len(cells) == 1 and agrees(cells[code], auction.months):
                        continue
                except ValueError:
                    continue
                problems[code, period] = (
                    f"does not fit the row's period, which is {label(months.start)} to {label(months[-1])}. "
                    f"Mend the row, or if the column means something else, {how_to_map(rows.table.labels[name], '')}"
                )
            messages = [problems.get(pair, "") for pair in pairs]
            rows.refuse(np.array(messages, object).astype(bool) & rows.sound(), name, messages.__getitem__)
