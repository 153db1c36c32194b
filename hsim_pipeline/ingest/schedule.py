"""PJM's market schedules, which give each auction's posting date."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.market_names import ROUND_FIELD, auction_named, in_its_round
from hsim_pipeline.ingest.source import (
    PLACE,
    Source,
    Tables,
    finding_at,
    one_value_per_key,
    places,
    sheets_of,
    stacked,
    tables_among,
)
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.cells import squeezed
from hsim_pipeline.ingest.tables.dates import day_of
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.calendar import Calendar, usual_posting_date
from hsim_pipeline.market.months import first_day

_POSTED = "Results Posted Day"
SCHEDULE = Layout(
    "market schedule",
    Field("Market Name"),
    Field("Product"),
    Field(_POSTED, ("Results Posted Date", "Results Posted")),
    ROUND_FIELD,
)
_COLUMNS = {"auction": "str", "posted_on": "str"} | PLACE
# PJM moves a date by days. Further than this from the usual date, it is a slip in the file.
_MOST_DAYS_OFF = 60


def _read_rows(rows: Rows) -> pd.DataFrame:
    products = rows.parsed("Product", lambda cell: squeezed(cell).rstrip("0123456789"), object)
    if (strange := (products != "ftr") & (products != "arr") & rows.sound()).any():
        message = f"only the product FTR counts, so {strange.sum():,} such rows are not used"
        rows.findings.warnings.append(rows.finding(int(strange.argmax()), "Product", message))
    rows = rows.where(products == "ftr")
    undated = rows.parsed(_POSTED, lambda cell: squeezed(cell) in ("tbd", "tba"), bool, True)
    if undated.any():
        message = "gives no posting date, so this row is not used"
        rows.findings.warnings.append(rows.finding(int(undated.argmax()), _POSTED, message))
    rows = rows.where(~undated)
    keys, days, problems = [], [], {}
    cells = zip(
        rows.texts("Market Name"), rows.texts("Auction Round", required=False), rows.moments(_POSTED), strict=True
    )
    for at, (market, round_text, moment) in enumerate(cells):
        key = ""
        try:
            auction = in_its_round(auction_named(str(market), str(round_text)), str(round_text))
        except ValueError as error:
            problems[at] = ("Market Name", str(error))
        else:
            key, usual = auction.key, usual_posting_date(auction)
            if moment and abs((moment.date() - usual).days) > _MOST_DAYS_OFF:
                problems[at] = (
                    _POSTED,
                    f"is more than {_MOST_DAYS_OFF} days from {usual}, the usual date of {auction}",
                )
            elif moment and day_of(moment) >= first_day(auction.start + 1):
                problems[at] = (_POSTED, f"is after the first month that {auction} sells")
        keys.append(key)
        days.append(day_of(moment).isoformat() if moment and at not in problems else "")
    for name in ("Market Name", _POSTED):
        bad = np.isin(np.arange(len(rows)), [at for at, problem in problems.items() if problem[0] == name])
        rows.refuse(bad, name, lambda at: problems[at][1])
    return pd.DataFrame({"auction": keys, "posted_on": days} | places(rows))


def read_schedule(source: Source, findings: Findings) -> Tables:
    with sheets_of(source, [SCHEDULE], findings) as sheets:
        tables = tables_among(source, sheets, [SCHEDULE], findings, "schedule")
        return {"schedule": stacked([_read_rows(rows) for t in tables for rows in read_rows(t, findings)], _COLUMNS)}


def calendar_of(schedules: list[pd.DataFrame], findings: Findings) -> Calendar:
    table = one_value_per_key(stacked(schedules, _COLUMNS), ["auction"], "posted_on", findings)
    rows = {Auction.from_key(row["auction"]): row for _, row in table.iterrows()}
    calendar = Calendar({auction: date.fromisoformat(row["posted_on"]) for auction, row in rows.items()})
    for earlier, later in _out_of_turn(calendar.scheduled, calendar):
        row = rows[later if later in rows else earlier]
        findings.faults.append(finding_at(row, f"this date puts {later} before {earlier}", "posted_on"))
    return calendar


def _out_of_turn(scheduled: Mapping[Auction, date], calendar: Calendar) -> list[tuple[Auction, Auction]]:
    """Monthly auctions must follow each other, and so must the long-term and annual rounds."""
    if not scheduled:
        return []
    first, last = min(scheduled.values()), max(scheduled.values())
    usual = Calendar().between(date(first.year - 1, 1, 1), date(last.year + 1, 12, 31))
    series = [[a for a in usual if (a.kind is Kind.MONTHLY) == monthly] for monthly in (True, False)]
    return [(a, b) for one in series for a, b in pairwise(one) if calendar.moment(a) > calendar.moment(b)]
