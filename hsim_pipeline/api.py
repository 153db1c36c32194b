"""The public functions, for notebooks. None of them publishes anything."""

import os

import duckdb
import pandas as pd
import pyarrow as pa

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError, Finding, listed
from hsim_pipeline.ingest.tables.records import FrameSheet
from hsim_pipeline.pipeline.what_if import what_if
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import read_report_file
from hsim_pipeline.store.inputs import Inputs
from hsim_pipeline.store.session import open_session

_Path = str | os.PathLike[str] | None


def read_report(name: str, data: _Path = None, *, auction: str | None = None) -> pd.DataFrame:
    """A report's rows, for one auction or all, in posting order. A null is NaN. `attrs["made_up"]` marks the demo.

    `data` is the data directory; by default `HSIM_DATA`, else `./data`.
    """
    directory, known = DataDir.find(data), {schema.name: schema for schema in schemas.ALL}
    if name not in known:
        raise BadInputError(Finding(name, f"is no report; the reports are {listed(known, len(known))}"))
    if not directory.reports.is_dir():
        raise BadInputError(Finding(str(directory.reports), "does not exist; `hsim run` writes the reports"))
    paths = [path for path in sorted((directory.reports / name).glob("*.parquet")) if auction in (None, path.stem)]
    if auction is not None and not paths and name != schemas.RESTATEMENTS.name:
        raise BadInputError(Finding(str(directory.reports / name), f"has no file for {auction!r}"))
    reports = []
    for path in paths:
        if (report := read_report_file(path)) is None:
            raise BadInputError(Finding(str(path), "is damaged or not hsim's; `hsim run` repairs its own files"))
        reports.append(report)
    tables = [report.rows for report in sorted(reports, key=lambda report: report.stamp.order)]
    rows: pd.DataFrame = pa.concat_tables(tables or [known[name].to_arrow(pd.DataFrame())]).to_pandas()
    rows.attrs["made_up"] = any(report.stamp.made_up for report in reports)
    return rows


def open_store(data: _Path = None, *, as_of: str | None = None) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection that reads the scenario store, and never blocks a run. Close it when done.

    With `as_of`, an auction's key, the tables and macros show only what was known at that auction.
    """
    return open_session(DataDir.find(data), as_of)


def margin_positions(
    positions: pd.DataFrame, data: _Path = None, *, as_of: str | None = None, member: str | None = None
) -> pd.DataFrame:
    """The `requirements` columns for a table of positions, with a first column `case`.

    Alone, the positions give one row, `after`. On top of `member`'s book they give `before` and `after`.
    `as_of` is an auction's key, by default the latest. docs/python-api.md lists the columns of `positions`.
    """
    inputs = Inputs(DataDir.find(data))
    rows = what_if(inputs, FrameSheet("positions", positions), as_of, member)
    rows.attrs["made_up"] = inputs.data.is_made_up
    return rows
