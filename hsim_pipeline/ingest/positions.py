"""A member's own positions: the layout of PJM's algorithm slides, or the `Results` columns."""

import difflib
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.awards import read_terms
from hsim_pipeline.ingest.source import places
from hsim_pipeline.ingest.tables.containers import open_sheets
from hsim_pipeline.ingest.tables.finder import Field, Layout, find_table, headers_of, no_header
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.ingest.tables.rows import read_rows
from hsim_pipeline.ingest.tables.sheet import Sheet, as_name, as_text, is_figure, squeezed
from hsim_pipeline.ingest.vocabulary import period_names
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import first_day, label, planning_year, planning_year_of, single

POSITIONS = Layout(
    "table of positions",
    (
        Field("Source PNODEID", ("source_id", "SOURCEPNODENAME", "Source Node", "source")),
        Field("Sink PNODEID", ("sink_id", "SINKPNODENAME", "Sink Node", "sink")),
        Field("Class Type"),
        Field("Period Type", ("period",)),
        Field("Hedge Type"),
        Field("Trade Type"),
        Field("Cleared MW", ("mw", "Bid MW"), numeric=True),
        # The slides themselves misspell it.
        Field("CLEAREDPRICE", ("CLEAREPRICE", "Obligation MCP", "price_usd_per_mw", "Bid Price"), numeric=True),
        Field("Option MCP", required=False, numeric=True),
        Field("Participant", ("member",), required=False),
    ),
)


@contextmanager
def position_sheet(path: Path) -> Iterator[Sheet]:
    """The one sheet of a file that holds positions."""
    if not path.is_file():
        raise BadInputError(Finding(str(path), "there is no such file"))
    with open_sheets(path, str(path), headers_of([POSITIONS])) as sheets:
        found = [sheet for sheet in sheets if find_table(sheet, [POSITIONS])]
        if len(found) > 1 or not sheets:
            names = listed(sheet.name or sheet.file for sheet in found) or "none"
            raise BadInputError(Finding(str(path), f"expected one table of positions; found {names}"))
        yield (found or sheets)[0]


def position_periods(auctions: Iterable[Auction], open_months: range) -> tuple[dict[str, range], dict[str, str]]:
    """The months that each period means, and the periods' spellings. `auctions` holds one of each kind."""
    periods: dict[str, range] = {}
    spellings: dict[str, str] = {}
    for auction in auctions:
        periods |= auction.periods
        spellings |= period_names(auction)
    for year in range(planning_year_of(open_months.start) - 1, planning_year_of(open_months.stop) + 1):
        periods[f"PY{year}"] = planning_year(year)
        spellings[f"py{year}"] = f"PY{year}"
    for month in open_months:
        periods[label(month)] = single(month)
        day = first_day(month)
        spellings |= {squeezed(text): label(month) for text in (label(month), day, f"{day} 00:00:00", f"{day:%b%y}")}
    return periods, spellings


def node_finder(pnodes: pd.DataFrame, known_ids: Container[int]) -> Callable[[object], int]:
    """Finds a node by id or by name. Names hold runs of spaces, which nobody types."""
    ids_by_name: dict[str, set[int]] = {}
    for pnode_id, name in zip(pnodes["pnode_id"].tolist(), pnodes["pnode_name"].tolist(), strict=True):
        ids_by_name.setdefault(folded(name), set()).add(pnode_id)

    def find(cell: object) -> int:
        name = folded(as_text(cell))
        if name not in ids_by_name and is_figure(cell):
            if (pnode_id := parse_whole(cell)) not in known_ids:
                raise ValueError("no file on hand has a node with this id")
            return pnode_id
        if name not in ids_by_name:
            close = [match.upper() for match in difflib.get_close_matches(name, ids_by_name, 3)]
            raise ValueError("is not in the pnode list" + (f"; the nearest names are {listed(close)}" if close else ""))
        if len(ids_by_name[name]) > 1:
            raise ValueError(f"several nodes have this name; give one of the ids {listed(sorted(ids_by_name[name]))}")
        return next(iter(ids_by_name[name]))

    return find


def read_positions(
    sheet: Sheet,
    periods: Mapping[str, range],
    spellings: Mapping[str, str],
    open_months: range,
    find_node: Callable[[object], int],
    findings: Findings,
) -> pd.DataFrame:
    """A tidy awards table. Its member is empty unless the file names one."""
    parts = []
    table = find_table(sheet, [POSITIONS])
    if table is None:
        raise BadInputError(no_header(sheet, [POSITIONS]))
    over = [name for name, months in periods.items() if months.stop <= open_months.start]
    beyond = [name for name, months in periods.items() if months.stop > open_months.stop]
    for rows in read_rows(table, findings):
        part = pd.DataFrame(read_terms(rows, spellings) | places(rows))
        rows.refuse(part["period"].isin(over).to_numpy(), "Period Type", "has no open month as of this auction")
        rows.refuse(part["period"].isin(beyond).to_numpy(), "Period Type", "reaches past the third long-term year")
        part["member"] = rows.parsed("Participant", as_name, object, "")
        in_own_column = (part["hedge_type"] == "Option").to_numpy() & ("mcp" in squeezed(table.labels["CLEAREDPRICE"]))
        price_usd = rows.numbers("Option MCP", required=False).copy()
        rows.refuse(in_own_column & np.isnan(price_usd), "Option MCP", "an option needs its price")
        price_usd[~in_own_column] = rows.where(~in_own_column).numbers("CLEAREDPRICE")
        ends = {f"{end.lower()}_id": rows.parsed(f"{end} PNODEID", find_node, np.int64) for end in ("Source", "Sink")}
        parts.append(part.assign(**ends, price_usd_per_mw=price_usd))
    findings.raise_faults()
    if not parts:
        raise BadInputError(sheet.finding("has a header but no positions"))
    positions = pd.concat(parts, ignore_index=True)
    if len(names := {folded(name): name for name in positions["member"] if name}) > 1:
        raise BadInputError(sheet.finding(f"holds the positions of {listed(names.values())}; keep one member's rows"))
    return positions
