"""The user's own tables: members' sectors, ARR credits, collateral and transfers."""

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.positions import POSITIONS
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
from hsim_pipeline.ingest.tables.cells import as_member, as_text, is_null_word, squeezed
from hsim_pipeline.ingest.tables.finder import Field, Guard, Layout, find_table, stand_in
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.ingest.transfers import TRANSFERS, read_transfers, trades_of
from hsim_pipeline.ingest.vocabulary import IN_DOLLARS, parse_planning_year
from hsim_pipeline.market.members import NAMED_SECTORS, OTHER, folded

_MEMBER = Field("member", ("Participant",))
_SECTOR = Field("sector", required=False)
MEMBERS = Layout("table of members", _MEMBER, Field("sector"), stand_in("sector", "parent"))
_AMOUNT_GUARDS = (IN_DOLLARS, Guard("units", ("unit", "scale"), values=("USD", "dollars", "1")))
ARR_CREDITS = Layout(
    "table of ARR credits",
    *(_MEMBER, Field("planning_year"), Field("credit_usd", numeric=True), _SECTOR, *_AMOUNT_GUARDS),
    Guard("month", ("period", "Period Type"), values=("All",)),
)
COLLATERAL = Layout(
    "table of collateral",
    *(_MEMBER, Field("date", ("effective_date",)), Field("collateral_usd", numeric=True), _SECTOR, *_AMOUNT_GUARDS),
    Guard("transaction_type", ("transaction", "action", "direction", "movement"), values=("balance",)),
    Guard("type", ("entry_type",), never="withdraw|^deposits?$|return|release|increase|decrease"),
    Guard(
        "status",
        ("collateral_status",),
        values=("posted", "active", "confirmed", "received", "settled", "approved", "final"),
    ),
    Guard("expiry_date", ("expiration_date", "expiry", "expires", "end_date")),
)
LAYOUTS = (TRANSFERS, ARR_CREDITS, COLLATERAL, MEMBERS)
BALANCES = {"member": "str", "date": "str", "collateral_usd": "float64"}
SECTORS = {"member": "str", "sector": "str"}
PARENTS = {"member": "str", "parent": "str"}
CREDITS = {"member": "str", "planning_year": "int64", "credit_usd": "float64"}
_SPELLINGS = {squeezed(sector) + plural: sector for sector in (*NAMED_SECTORS, OTHER) for plural in ("", "s")}


def _parse_sector(cell: object) -> str:
    return OTHER if is_null_word(cell) else _SPELLINGS.get(squeezed(cell), as_text(cell))


def _sectors(rows: Rows) -> pd.DataFrame:
    sector = rows.parsed("sector", _parse_sector, object, OTHER)
    return pd.DataFrame({"member": rows.names("member"), "sector": sector} | places(rows))


def _parse_parent(cell: object) -> str:
    """A spreadsheet's look-up gives 0 for a blank."""
    return "" if is_null_word(cell) or squeezed(cell) in ("", "0") else as_member(cell)


def _parents(rows: Rows) -> pd.DataFrame:
    parent = rows.parsed("parent", _parse_parent, object, "")
    table = pd.DataFrame({"member": rows.names("member"), "parent": parent} | places(rows))
    return table[table["parent"] != ""]


def _credits(rows: Rows) -> pd.DataFrame:
    credit_usd = rows.numbers("credit_usd")
    year = rows.parsed("planning_year", parse_planning_year, "int64")
    return pd.DataFrame(
        {"member": rows.names("member"), "planning_year": year, "credit_usd": credit_usd} | places(rows)
    )


def _balances(rows: Rows) -> pd.DataFrame:
    posted_usd, days = rows.numbers("collateral_usd"), rows.days("date")
    rows.refuse(posted_usd < 0, "collateral_usd", "expected the member's whole balance, which cannot be negative")
    return pd.DataFrame({"member": rows.names("member"), "date": days, "collateral_usd": posted_usd} | places(rows))


def _warn_of_repeats(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Two letters of credit of one size, or a credit given month by month, look like one row that was copied."""
    if len(repeats := table[table.duplicated([name for name in table if name != "row"])]):
        message = f"repeats an earlier row's amount ({len(repeats):,} such rows), which counts once; give one total"
        findings.warnings.append(finding_at(repeats.iloc[0], message))
    return table


def _refuse_misnamed_holdings(sheets: list[Sheet]) -> None:
    for sheet in sheets:
        table = find_table(sheet, [*LAYOUTS, POSITIONS])
        if table and table.layout is POSITIONS and "Participant" in table.labels:
            raise BadInputError(sheet.finding("is a table of positions; start the file's name with 'holdings'"))


def read_member_file(source: Source, findings: Findings) -> Tables:
    with sheets_of(source, LAYOUTS, findings) as sheets:
        _refuse_misnamed_holdings(sheets)
        tables = tables_among(source, sheets, LAYOUTS, findings, "members|arr.?credits|collateral|transfer")
        chunks = [rows for table in tables for rows in read_rows(table, findings)]
        credits = stacked([_credits(rows) for rows in chunks if "credit_usd" in rows], CREDITS | PLACE)
        balances = stacked([_balances(rows) for rows in chunks if "collateral_usd" in rows], BALANCES | PLACE)
        return {
            "members": stacked([_sectors(rows) for rows in chunks if "sector" in rows], SECTORS | PLACE),
            "parents": stacked([_parents(rows) for rows in chunks if "parent" in rows], PARENTS | PLACE),
            "arr_credits": _warn_of_repeats(credits, findings),
            "collateral": _warn_of_repeats(balances, findings),
            "transfers": trades_of([read_transfers(rows) for rows in chunks if "seller" in rows]),
        }


def sectors_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    return one_value_per_key(stacked(files, SECTORS | PLACE), ["member"], "sector", findings)[list(SECTORS)]


def parents_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    """A parent is spelt as it first is."""
    table = stacked(files, PARENTS | PLACE)
    table["parent"] = table.groupby(table["parent"].map(folded))["parent"].transform("first")
    return one_value_per_key(table, ["member"], "parent", findings)[list(PARENTS)]


def credits_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    table = stacked(files, CREDITS | PLACE)
    return one_value_per_key(table, ["member", "planning_year"], "credit_usd", findings)[list(CREDITS)]


def collateral_of(files: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    table = stacked(files, BALANCES | PLACE)
    return one_value_per_key(table, ["member", "date"], "collateral_usd", findings)[list(BALANCES)]
