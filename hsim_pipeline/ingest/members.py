"""The user's own tables: members' sectors, ARR credits and collateral."""

import re

import numpy as np
import pandas as pd

from hsim_pipeline.faults import Findings
from hsim_pipeline.ingest.source import (
    PLACE,
    Source,
    Tables,
    one_value_per_key,
    places,
    sheets_of,
    stacked,
    tables_among,
)
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.rows import Rows, read_rows
from hsim_pipeline.ingest.tables.sheet import as_text, is_null_word, squeezed
from hsim_pipeline.market.members import NAMED_SECTORS, OTHER
from hsim_pipeline.market.months import YEARS

_MEMBER = Field("member", ("Participant",))
_SECTOR = Field("sector", required=False)
MEMBERS = Layout("table of members", (_MEMBER, Field("sector")))
ARR_CREDITS = Layout(
    "table of ARR credits",
    (_MEMBER, Field("planning_year"), Field("credit_usd", numeric=True), _SECTOR),
)
COLLATERAL = Layout("table of collateral", (_MEMBER, Field("date"), Field("collateral_usd", numeric=True), _SECTOR))
BALANCES = {"member": "str", "date": "str", "collateral_usd": "float64"}
SECTORS = {"member": "str", "sector": "str"}
CREDITS = {"member": "str", "planning_year": "int64", "credit_usd": "float64"}
_SPELLINGS = {squeezed(sector) + plural: sector for sector in (*NAMED_SECTORS, OTHER) for plural in ("", "s")}


def parse_planning_year(cell: object) -> int:
    match = re.fullmatch(r"(?:PY ?)?(\d{4}|\d\d(?= ?[-/]))(?:\.0| ?[-/\u2013] ?(\d{4}|\d\d))?", as_text(cell).upper())
    if match:
        year = int(match[1]) if len(match[1]) == 4 else 2000 + int(match[1])
        if year in YEARS and (not match[2] or int(match[2]) in (year + 1, (year + 1) % 100)):
            return year
    raise ValueError("expected a planning year, such as 2022/2023, 22/23 or 2022")


def _parse_sector(cell: object) -> str:
    return OTHER if is_null_word(cell) else _SPELLINGS.get(squeezed(cell), as_text(cell))


def _sectors(rows: Rows) -> pd.DataFrame:
    sector = rows.parsed("sector", _parse_sector, object, OTHER)
    return pd.DataFrame({"member": rows.names("member"), "sector": sector} | places(rows))


def _credits(rows: Rows) -> pd.DataFrame:
    credit_usd = rows.numbers("credit_usd")
    year = rows.parsed("planning_year", parse_planning_year, "int64")
    return pd.DataFrame(
        {"member": rows.names("member"), "planning_year": year, "credit_usd": credit_usd} | places(rows)
    )


def _balances(rows: Rows) -> pd.DataFrame:
    posted_usd, moments = rows.numbers("collateral_usd"), rows.moments("date")
    rows.refuse(posted_usd < 0, "collateral_usd", "expected the member's whole balance, which cannot be negative")
    rows.refuse(np.array([moment is None for moment in moments]), "date", "is empty; a value is required")
    days = [moment.date().isoformat() if moment else "" for moment in moments]
    return pd.DataFrame({"member": rows.names("member"), "date": days, "collateral_usd": posted_usd} | places(rows))


def read_member_file(source: Source, findings: Findings) -> Tables:
    layouts = (ARR_CREDITS, COLLATERAL, MEMBERS)
    with sheets_of(source, layouts) as sheets:
        tables = tables_among(source, sheets, layouts, findings, "members|arr.?credits|collateral")
        chunks = [rows for table in tables for rows in read_rows(table, findings)]
        return {
            "members": stacked([_sectors(rows) for rows in chunks if "sector" in rows], SECTORS | PLACE),
            "arr_credits": stacked([_credits(rows) for rows in chunks if "credit_usd" in rows], CREDITS | PLACE),
            "collateral": stacked([_balances(rows) for rows in chunks if "date" in rows], BALANCES | PLACE),
        }


def sectors_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    return one_value_per_key(stacked(files, SECTORS | PLACE), ["member"], "sector", findings)[list(SECTORS)]


def credits_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    table = stacked(files, CREDITS | PLACE)
    return one_value_per_key(table, ["member", "planning_year"], "credit_usd", findings)[list(CREDITS)]


def collateral_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    table = stacked(files, BALANCES | PLACE)
    return one_value_per_key(table, ["member", "date"], "collateral_usd", findings)[list(BALANCES)]
