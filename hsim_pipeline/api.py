"""The public functions, for notebooks. None of them publishes anything."""

import inspect
import os
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import duckdb
import pandas as pd

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.desk.account import Account, Accounts
from hsim_pipeline.desk.bids import Bids, with_open_bids
from hsim_pipeline.desk.explanation import Explanation, explanation
from hsim_pipeline.desk.session import Session
from hsim_pipeline.desk.statement import member_page
from hsim_pipeline.desk.what_if import what_if
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import read_report_file
from hsim_pipeline.reports.folders import own_files, strays
from hsim_pipeline.reports.warnings import gap_warnings
from hsim_pipeline.store.session import open_session
from hsim_pipeline.studies.catalog import STUDY_TABLES, TABLES

_Path = str | os.PathLike[str] | None
_Table = pd.DataFrame | str | os.PathLike[str]
_Answer = TypeVar("_Answer", pd.DataFrame, Bids, Explanation)


def read_report(name: str, data: _Path = None, *, auction: str | None = None) -> pd.DataFrame:
    """A report's rows, for one auction or all, in posting order. A null is NaN. `attrs["made_up"]` marks the demo.

    `data` is the data directory; by default `HSIM_DATA`, else `./data`.
    """
    directory, known = DataDir.find(data), {schema.name: schema for schema in TABLES}
    if name not in known:
        raise BadInputError(Finding(name, f"is no report; the reports are {listed(known, len(known))}"))
    if not directory.reports.is_dir():
        raise BadInputError(Finding(str(directory.reports), "does not exist; `hsim run` writes the reports"))
    for stray in strays(directory, (known[name],)):
        warnings.warn(str(stray), stacklevel=2)
    paths = [path for path in own_files(directory, known[name]) if auction in (None, path.stem)]
    if known[name] in STUDY_TABLES and not paths:
        message = "takes no auction" if auction else "has no file; `hsim study` writes it"
        raise BadInputError(Finding(str(directory.reports / name), message))
    if auction is not None and not paths and name != schemas.RESTATEMENTS.name:
        raise BadInputError(Finding(str(directory.reports / name), f"has no file for {auction!r}"))
    reports = []
    for path in paths:
        report = read_report_file(path, known[name])
        is_renamed = report and report.stamp.order and not report.stamp.order.endswith(f" {path.stem}")
        if report is None or is_renamed:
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


def _table(table: _Table) -> pd.DataFrame | Path:
    return table if isinstance(table, pd.DataFrame) else Path(table)


class Calculator:
    """Keeps the market loaded from one question to the next, and loads it again when its files change.

    Its methods are the functions of the same names, without `data`. Threads may share one.
    """

    def __init__(self, data: _Path = None) -> None:
        self._session = Session(DataDir.find(data))

    def _answer(self, member: str | None, as_of: str | None, question: Callable[[Account], _Answer]) -> _Answer:
        def ask(accounts: Accounts) -> tuple[Account, _Answer]:
            account = accounts.of(member, as_of)
            return account, question(account)

        account: Account
        account, answer = self._session.ask(ask)
        for note in (*gap_warnings(account.market_gaps), *account.notes):
            warnings.warn(note, stacklevel=_callers_level())
        for rows in [answer] if isinstance(answer, pd.DataFrame) else vars(answer).values():
            rows.attrs["made_up"] = account.inputs.data.is_made_up
        return answer

    def margin_positions(
        self, positions: _Table, *, as_of: str | None = None, member: str | None = None
    ) -> pd.DataFrame:
        return self._answer(member, as_of, lambda account: what_if(account, _table(positions)).cases)

    def margin_bids(self, bids: _Table, *, member: str, as_of: str | None = None) -> Bids:
        def question(account: Account) -> Bids:
            found = with_open_bids(account, _table(bids))
            return Bids(found.cases, found.directions)

        return self._answer(member, as_of, question)

    def explain(self, member: str, *, as_of: str | None = None) -> Explanation:
        return self._answer(member, as_of, explanation)


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside this module."""
    frames = traceback.walk_stack(inspect.currentframe())
    return next(level for level, (frame, _) in enumerate(frames) if frame.f_globals is not globals())


def margin_positions(
    positions: _Table, data: _Path = None, *, as_of: str | None = None, member: str | None = None
) -> pd.DataFrame:
    """The `requirements` columns for a DataFrame or a file of positions, with a first column `case`.

    Alone, the positions give one row, `after`. On top of `member`'s book they give `before` and `after`.
    `as_of` is an auction's key, by default the latest. docs/what-if.md lists the columns of `positions`.
    """
    return Calculator(data).margin_positions(positions, as_of=as_of, member=member)


def margin_bids(bids: _Table, data: _Path = None, *, member: str, as_of: str | None = None) -> Bids:
    """The requirement with open bids, and whether they fit: `.requirements` before and after, and `.periods`."""
    return Calculator(data).margin_bids(bids, member=member, as_of=as_of)


def explain(member: str, data: _Path = None, *, as_of: str | None = None) -> Explanation:
    """What makes up a member's requirement: `.requirement`, `.periods`, `.paths`, `.moves` and `.change`."""
    return Calculator(data).explain(member, as_of=as_of)


def member_statement(member: str, data: _Path = None, *, as_of: str | None = None) -> str:
    """One member's statement, as a page of HTML that holds no other member's data."""
    return member_page(TidyInputs(DataDir.find(data)), member, as_of)[1]
