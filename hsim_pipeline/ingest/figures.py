"""What PJM really asked of a member, as the user lists it."""

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.ingest.market_names import AUCTION_FIELDS, MARKET, auctions_of
from hsim_pipeline.ingest.source import Source, places, sheets_of, tables_among
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.dates import day_of
from hsim_pipeline.ingest.tables.finder import Field, Guard, Layout, stand_in
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.vocabulary import IN_DOLLARS

AMOUNTS = ("initial_margin_usd", "requirement_usd")
FIGURES = Layout(
    "table of figures",
    Field("member", ("Participant",)),
    Field("date", ("posted_on",), may_be_empty=True),
    stand_in("date", MARKET, *AUCTION_FIELDS[0].aliases),
    AUCTION_FIELDS[1],
    Field(AMOUNTS[0], ("initial_margin",), numeric=True, may_be_empty=True),
    stand_in(AMOUNTS[0], AMOUNTS[1], "requirement", numeric=True),
    *(IN_DOLLARS, Guard("units", ("unit", "scale"), values=("USD", "dollars", "1"))),
)


def _figures(rows: Rows) -> pd.DataFrame:
    auctions, days = auctions_of(rows, 1), rows.moments("date")
    is_dated = np.array([bool(auction or day) for auction, day in zip(auctions, days, strict=True)])
    rows.refuse(~is_dated, MARKET if MARKET in rows else "date", "is empty; a row needs an auction or a date")
    amounts = {name: rows.numbers(name, required=False) for name in AMOUNTS}
    for name, usd in amounts.items():
        rows.refuse(usd < 0, name, "cannot be negative")
    is_bare = np.isnan(amounts[AMOUNTS[0]]) & np.isnan(amounts[AMOUNTS[1]])
    rows.refuse(is_bare, next(name for name in AMOUNTS if name in rows), "is empty; a row needs a figure")
    dates = pd.Series([day_of(day) if day else None for day in days], dtype=object)
    return pd.DataFrame({"member": rows.names("member"), "auction": auctions, "date": dates} | amounts | places(rows))


def read_figures(source: Source, findings: Findings) -> pd.DataFrame:
    """One row per row of the file. Its auction or its date may be None, and one of its amounts NaN."""
    if not source.path.is_file():
        raise BadInputError(Finding(source.name, "there is no such file"))
    with sheets_of(source, [FIGURES], findings) as sheets:
        tables = tables_among(source, sheets, [FIGURES], findings, "")
        parts = [_figures(rows) for table in tables for rows in read_rows(table, findings)]
    findings.faults += missing_pages(findings.pages)
    findings.raise_faults()
    if not parts:
        raise BadInputError(Finding(source.name, "has no row of member, auction or date, and " + " or ".join(AMOUNTS)))
    return pd.concat(parts, ignore_index=True)
