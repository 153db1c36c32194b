"""A holdings file in raw/members: a position file that is a member's whole book on a date."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags
from hsim_pipeline.common.faults import BadInputError, Findings, counted
from hsim_pipeline.ingest.position_periods import PERIOD, PeriodNames
from hsim_pipeline.ingest.position_repeats import DATE, SNAPSHOT, dated_by, each_once
from hsim_pipeline.ingest.positions import POSITIONS, PositionTable, position_sheet, why_they_are_bids
from hsim_pipeline.ingest.source import PLACE, Source, Tables, stacked
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.cells import squeezed
from hsim_pipeline.ingest.tables.finder import Field, Layout, Table
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.ingest.term_dates import DATE_FIELDS
from hsim_pipeline.ingest.vocabulary import period_names
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import YEARS, month_of, planning_year_of

HOLDINGS = Layout("table of holdings", *POSITIONS.fields, Field(DATE, required=False))
# `nodes_on` is the day of the grid that the nodes belong to. `start` and `stop` are months.
HELD = {"date": "str", "member": "str", "nodes_on": "str", "source_id": "int64", "sink_id": "int64"}
HELD |= {"class_type": "str", "start": "int64", "stop": "int64", "hedge_type": "str"}
HELD |= {"price_usd_per_mw": "float64", "signed_mw": "float64"}
_POSITION = ["source_id", "sink_id", "class_type", "start", "stop", "hedge_type", "signed_mw", "price_usd_per_mw"]


def is_holdings(name: str) -> bool:
    """By the name of a file in raw/members, or of a folder that it lies in."""
    return any(part.lower().startswith("holdings") for part in name.split("/")[2:])


def _periods_on(calendar: Calendar, day: date) -> PeriodNames:
    """What is held was bought already, so PJM's names mean what they did in the latest auction of each kind."""
    posted = calendar.between(day - timedelta(400), day)
    latest = {auction.kind: auction for auction in posted}
    months = calendar.open_months(posted[-1])
    return PeriodNames(latest.values(), range(months.start - 36, months.stop))


def _refuse_unless_whole(held: PositionTable) -> None:
    table = held.table
    lacks = {
        "a column `member` (or `Owner`), to say whose book it is": "Participant" not in table.labels,
        "a column `date`, to say on which day it was the book": not {DATE, SNAPSHOT} & table.labels.keys(),
        "a column `price_usd_per_mw`, since mark to auction rests on what was paid": held.price is None,
    }
    if faults := [table.sheet.finding(f"these holdings need {what}") for what, lacked in lacks.items() if lacked]:
        raise BadInputError(*faults)


def _refuse_trade_dates(books: pd.DataFrame, table: Table) -> None:
    """Under a bare `date`, one day's rows could be that day's trades. A book repeats most of the one before it."""
    for _, own in books.groupby(books["member"].map(folded)):
        for (before, earlier), (day, later) in pairwise(own.groupby("date")):
            is_open = (earlier["stop"] > month_of(date.fromisoformat(str(day)))) & (earlier["signed_mw"] != 0)
            held = earlier[is_open][_POSITION].drop_duplicates()
            if later["signed_mw"].any() and 2 * len(held.merge(later[_POSITION].drop_duplicates())) < len(held):
                message = (
                    f"gives {own['member'].iloc[0]} a book on {day} that lacks most of its positions of {before}, so "
                    "the dates may be the days of its trades. Give every row the day of the whole book; "
                    f"or if each is a whole book, head the column {SNAPSHOT!r}"
                )
                raise BadInputError(table.sheet.finding(message))


def _refuse_unclear_periods(rows: Rows, is_named: Flags, calendar: Calendar, day: date) -> None:
    """`YR2` is another year in each long-term auction. In April and May, `All` and `JUN` can be two years too."""
    sold = calendar.between(day - timedelta(4 * 366), day)
    has_next_year = calendar.front_year(sold[-1]) > planning_year_of(month_of(day))

    def is_unclear(cell: object) -> bool:
        meanings = {a.periods[name] for a in sold if (name := period_names(a).get(squeezed(cell)))}
        live = sum(months.stop > month_of(day) for months in meanings)
        return live > 1 or (has_next_year and bool(meanings) and not live)

    says_year = np.logical_or.reduce(
        [is_named, *(~rows.columns[f.name].empty() for f in DATE_FIELDS if f.name in rows)]
    )
    cells = rows.columns[PERIOD].cells_at(np.arange(len(rows)))
    message = "could be more than one year; write it as 2024-05 or PY2024, or add a column `Market Name`"
    rows.refuse(np.array(list(map(cache(is_unclear), cells))) & ~says_year, PERIOD, message)


def _book_on(
    held: PositionTable, rows: Rows, day: date, calendar: Calendar, find_node: Callable[[object], int]
) -> pd.DataFrame:
    periods = _periods_on(calendar, day)
    rows = periods.still_open(rows)
    terms = held.terms(rows, periods, find_node)
    rows.refuse(terms["price_usd_per_mw"].isna().to_numpy() & rows.sound(), str(held.price), "expected the price paid")
    _refuse_unclear_periods(rows, terms["auction"].astype(bool).to_numpy(), calendar, day)
    rows.findings.raise_faults()
    terms = each_once(terms.assign(day=""), held.table, rows.findings)
    if ended := sum(periods.months[span].stop <= month_of(day) for span in terms["period"]):
        rows.findings.notes.append(held.table.sheet.finding(f"has {counted(ended, 'row')} that had ended by {day}"))
    return terms.assign(
        date=day.isoformat(),
        nodes_on=[min(day, calendar.posted_on(a) if a else day).isoformat() for a in terms["auction"]],
        start=[periods.months[span].start for span in terms["period"]],
        stop=[periods.months[span].stop for span in terms["period"]],
    )


def _books_in(sheet: Sheet, calendar: Calendar, find_node: Callable[[object], int], findings: Findings) -> pd.DataFrame:
    if why := why_they_are_bids(sheet):
        raise BadInputError(sheet.finding(f"{why}, so these are bids; give what is held under 'Cleared MW'"))
    held = PositionTable.on(sheet, findings, are_bids=False, layout=HOLDINGS)
    _refuse_unless_whole(held)
    day_field = dated_by(held.table)
    parts = []
    for rows in read_rows(held.table, findings):
        days, members = np.array(rows.days(day_field)), np.array(list(map(folded, rows.names("Participant"))))
        is_far = np.array([bool(day) and int(day[:4]) not in YEARS[4:-4] for day in days])
        rows.refuse(is_far, day_field, "is outside the years of the calendar")
        findings.raise_faults()
        for day, member in dict.fromkeys(zip(days.tolist(), members.tolist(), strict=True)):
            own = rows.where((days == day) & (members == member))
            with findings.gathering():
                parts.append(_book_on(held, own, date.fromisoformat(day), calendar, find_node))
    findings.raise_faults()
    if not parts:
        raise BadInputError(sheet.finding("has no rows; to say that a member holds nothing, give one row of 0 MW"))
    books = stacked(parts, HELD | PLACE)
    if day_field == DATE:
        _refuse_trade_dates(books, held.table)
    return books


def read_holdings(calendar: Calendar, find_node: Callable[[object], int], source: Source, findings: Findings) -> Tables:
    with position_sheet(source, findings) as sheet:
        return {"holdings": _books_in(sheet, calendar, find_node, findings)}
