"""The public functions, for notebooks. None of them publishes anything."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import duckdb
import pandas as pd

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError, Finding, listed
from hsim_pipeline.ingest.positions import position_sheet
from hsim_pipeline.ingest.tables.records import FrameSheet
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.pipeline.calculator import Calculator
from hsim_pipeline.pipeline.enquiries import Bids, Enquiry, Explanation
from hsim_pipeline.pipeline.pages import member_page
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import read_report_file
from hsim_pipeline.reports.studies.catalog import STUDY_TABLES
from hsim_pipeline.store.inputs import Inputs
from hsim_pipeline.store.session import open_session

_Path = str | os.PathLike[str] | None
_Table = pd.DataFrame | str | os.PathLike[str]
_Answer = TypeVar("_Answer", pd.DataFrame, Bids, Explanation)


def read_report(name: str, data: _Path = None, *, auction: str | None = None) -> pd.DataFrame:
    """A report's rows, for one auction or all, in posting order. A null is NaN. `attrs["made_up"]` marks the demo.

    `data` is the data directory; by default `HSIM_DATA`, else `./data`.
    """
    directory, known = DataDir.find(data), {schema.name: schema for schema in (*schemas.ALL, *STUDY_TABLES)}
    if name not in known:
        raise BadInputError(Finding(name, f"is no report; the reports are {listed(known, len(known))}"))
    if not directory.reports.is_dir():
        raise BadInputError(Finding(str(directory.reports), "does not exist; `hsim run` writes the reports"))
    paths = [path for path in sorted((directory.reports / name).glob("*.parquet")) if auction in (None, path.stem)]
    if known[name] in STUDY_TABLES and not paths:
        message = "takes no auction" if auction else "has no file; `hsim study` writes it"
        raise BadInputError(Finding(str(directory.reports / name), message))
    if auction is not None and not paths and name != schemas.RESTATEMENTS.name:
        raise BadInputError(Finding(str(directory.reports / name), f"has no file for {auction!r}"))
    reports = []
    for path in paths:
        if (report := read_report_file(path)) is None:
            raise BadInputError(Finding(str(path), "is damaged or not hsim's; `hsim run` repairs its own files"))
        reports.append(report)
    rows = known[name].to_frame([report.rows for report in sorted(reports, key=lambda report: report.stamp.order)])
    rows.attrs["made_up"] = any(report.stamp.made_up for report in reports)
    return rows


def open_store(data: _Path = None, *, as_of: str | None = None) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection that reads the scenario store, and never blocks a run. Close it when done.

    With `as_of`, an auction's key, the tables and macros show only what was known at that auction.
    """
    return open_session(DataDir.find(data), as_of)


@contextmanager
def _sheet(table: _Table) -> Iterator[Sheet]:
    if isinstance(table, pd.DataFrame):
        yield FrameSheet("positions", table)
    else:
        with position_sheet(Path(table)) as sheet:
            yield sheet


def _answer(enquiry: Enquiry, answer: _Answer) -> _Answer:
    for note in enquiry.notes:
        warnings.warn(note, stacklevel=3)
    for rows in [answer] if isinstance(answer, pd.DataFrame) else vars(answer).values():
        rows.attrs["made_up"] = enquiry.inputs.data.is_made_up
    return answer


def margin_positions(
    positions: _Table, data: _Path = None, *, as_of: str | None = None, member: str | None = None
) -> pd.DataFrame:
    """The `requirements` columns for a DataFrame or a file of positions, with a first column `case`.

    Alone, the positions give one row, `after`. On top of `member`'s book they give `before` and `after`.
    `as_of` is an auction's key, by default the latest. docs/what-if.md lists the columns of `positions`.
    """
    enquiry = Enquiry(Inputs(DataDir.find(data)), as_of, member)
    with _sheet(positions) as sheet:
        return _answer(enquiry, enquiry.what_if(sheet))


def margin_bids(bids: _Table, data: _Path = None, *, member: str, as_of: str | None = None) -> Bids:
    """The requirement if every buy bid cleared in full: `.requirements` before and after, and `.periods`."""
    enquiry = Enquiry(Inputs(DataDir.find(data)), as_of, member)
    with _sheet(bids) as sheet:
        return _answer(enquiry, enquiry.bids(sheet))


def explain(member: str, data: _Path = None, *, as_of: str | None = None) -> Explanation:
    """What makes up a member's requirement: `.requirement`, `.periods`, `.paths`, `.moves` and `.change`."""
    enquiry = Enquiry(Inputs(DataDir.find(data)), as_of, member)
    return _answer(enquiry, enquiry.explain())


def member_statement(member: str, data: _Path = None, *, as_of: str | None = None) -> str:
    """One member's statement, as a page of HTML that holds no other member's data."""
    return member_page(Calculator(Inputs(DataDir.find(data))), member, as_of)[1]
