"""The public functions, for notebooks. None of them publishes anything."""

import inspect
import os
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import duckdb
import numpy as np
import pandas as pd

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.desk.account import Account, Accounts
from hsim_pipeline.desk.backtest_explanation import BacktestExplanation, backtest_explanation
from hsim_pipeline.desk.bids import Bids, read_bids, with_open_bids
from hsim_pipeline.desk.cure import Cure
from hsim_pipeline.desk.cure import cure as cure_of
from hsim_pipeline.desk.explanation import Explanation, explanation
from hsim_pipeline.desk.forecast import forecast as forecast_of
from hsim_pipeline.desk.holdings import Holdings
from hsim_pipeline.desk.holdings import holdings as holdings_of
from hsim_pipeline.desk.session import Session
from hsim_pipeline.desk.standing import Standing, day_of, standing_on
from hsim_pipeline.desk.statement import member_page
from hsim_pipeline.desk.trimming import costs_usd, trimmed
from hsim_pipeline.desk.what_if import what_if
from hsim_pipeline.ingest.own_rows import OwnRows
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import read_report_file
from hsim_pipeline.reports.folders import own_files, strays
from hsim_pipeline.reports.warnings import gap_warnings
from hsim_pipeline.store.session import open_session
from hsim_pipeline.studies.catalog import STUDY_TABLES, TABLES

_Path = str | os.PathLike[str] | None
_Table = pd.DataFrame | str | os.PathLike[str]
_Settings = Mapping[str, Any] | None
_Answer = TypeVar("_Answer")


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
    if not isinstance(table, pd.DataFrame | str | os.PathLike):
        raise TypeError(f"expected a path or a pandas DataFrame, not {type(table)}; convert it, as with .to_pandas()")
    return table if isinstance(table, pd.DataFrame) else Path(table)


@dataclass(frozen=True)
class Trim:
    bids: pd.DataFrame
    requirements: pd.DataFrame
    outcome: str


def _like(given: _Table, own: OwnRows) -> pd.DataFrame:
    """A DataFrame keeps its own index and types."""
    return given.iloc[[number - 1 for number in own.numbers]].copy() if isinstance(given, pd.DataFrame) else own.frame()


class Calculator:
    """Keeps the market loaded from one question to the next, and loads it again when its files change.

    Its methods are the functions of the same names, without `data`. Threads may share one.
    """

    def __init__(self, data: _Path = None) -> None:
        self._session = Session(DataDir.find(data))

    def _told(self, settings: _Settings, question: Callable[[Accounts], tuple[_Answer, list[str]]]) -> _Answer:
        answer, notes = self._session.ask(lambda accounts: question(accounts.under(settings)))
        for note in notes:
            warnings.warn(note, stacklevel=_callers_level())
        for rows in [answer] if isinstance(answer, pd.DataFrame) else vars(answer).values():
            if isinstance(rows, pd.DataFrame):
                rows.attrs["made_up"] = self._session.data.is_made_up
        return answer

    def _answer(
        self, member: str | None, as_of: str | None, settings: _Settings, question: Callable[[Account], _Answer]
    ) -> _Answer:
        def ask(accounts: Accounts) -> tuple[_Answer, list[str]]:
            account = accounts.of(member, as_of)
            return question(account), [*gap_warnings(account.market_gaps), *account.notes]

        return self._told(settings, ask)

    def margin_positions(
        self, positions: _Table, *, as_of: str | None = None, member: str | None = None, settings: _Settings = None
    ) -> pd.DataFrame:
        def question(account: Account) -> pd.DataFrame:
            cases = what_if(account, _table(positions)).cases
            return cases if member is None else account.against_collateral(cases)

        return self._answer(member, as_of, settings, question)

    def margin_bids(
        self,
        bids: _Table,
        *,
        member: str,
        as_of: str | None = None,
        limit_usd: float | None = None,
        settings: _Settings = None,
    ) -> Bids:
        def question(account: Account) -> Bids:
            account.set_limit(limit_usd)
            found = with_open_bids(account, _table(bids))
            return Bids(found.cases, found.directions)

        return self._answer(member, as_of, settings, question)

    def cost_bids(
        self, bids: _Table, *, member: str, as_of: str | None = None, settings: _Settings = None
    ) -> pd.DataFrame:
        def question(account: Account) -> pd.DataFrame:
            open_bids, own = read_bids(account, _table(bids))
            return _like(bids, own).assign(cost_usd=costs_usd(open_bids))

        return self._answer(member, as_of, settings, question)

    def trim_bids(
        self,
        bids: _Table,
        *,
        member: str,
        as_of: str | None = None,
        limit_usd: float | None = None,
        settings: _Settings = None,
    ) -> Trim:
        def question(account: Account) -> Trim:
            account.set_limit(limit_usd)
            cut = trimmed(*read_bids(account, _table(bids)))
            rows = cut.own.frame()
            if isinstance(bids, pd.DataFrame) and max(cut.own.size_places) < bids.shape[1]:  # and not in its index
                rows = _like(bids, cut.own)
                for at in cut.own.size_places:
                    rows.isetitem(at, np.array([row[at] for row in cut.own.typed().rows], np.float64))
            return Trim(rows, cut.bids.proposal().cases, cut.outcome)

        return self._answer(member, as_of, settings, question)

    def holdings(self, member: str, *, as_of: str | None = None, settings: _Settings = None) -> Holdings:
        return self._answer(member, as_of, settings, holdings_of)

    def cure(self, member: str, *, free_usd: float, as_of: str | None = None, settings: _Settings = None) -> Cure:
        return self._answer(member, as_of, settings, partial(cure_of, free_usd=free_usd))

    def forecast(
        self, member: str, *, months: int = 12, as_of: str | None = None, settings: _Settings = None
    ) -> pd.DataFrame:
        return self._answer(member, as_of, settings, partial(forecast_of, months=months))

    def standing(self, *, on: date | str | None = None, settings: _Settings = None) -> Standing:
        return self._told(settings, partial(standing_on, day=day_of(on)))

    def explain(self, member: str, *, as_of: str | None = None, settings: _Settings = None) -> Explanation:
        return self._answer(member, as_of, settings, explanation)

    def explain_backtest(self, member: str, auction: str, *, settings: _Settings = None) -> BacktestExplanation:
        return self._answer(member, auction, settings, backtest_explanation)


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside this module."""
    frames = traceback.walk_stack(inspect.currentframe())
    return next(level for level, (frame, _) in enumerate(frames) if frame.f_globals is not globals())


def margin_positions(
    positions: _Table,
    data: _Path = None,
    *,
    as_of: str | None = None,
    member: str | None = None,
    settings: _Settings = None,
) -> pd.DataFrame:
    """The `requirements` columns for a DataFrame or a file of positions, with a first column `case`.

    Alone, the positions give one row, `after`. On top of `member`'s book they give `before` and `after`, with headroom.
    `as_of` is an auction's key, by default the latest. `settings` has keys of hsim.toml, for this question alone.
    """
    return Calculator(data).margin_positions(positions, as_of=as_of, member=member, settings=settings)


def margin_bids(
    bids: _Table,
    data: _Path = None,
    *,
    member: str,
    as_of: str | None = None,
    limit_usd: float | None = None,
    settings: _Settings = None,
) -> Bids:
    """The requirement with open bids, and whether they fit: `.requirements` before and after, and `.periods`."""
    return Calculator(data).margin_bids(bids, member=member, as_of=as_of, limit_usd=limit_usd, settings=settings)


def cost_bids(
    bids: _Table, data: _Path = None, *, member: str, as_of: str | None = None, settings: _Settings = None
) -> pd.DataFrame:
    """The bids' own rows, with `cost_usd`: what the collateral that is needed falls by without each."""
    return Calculator(data).cost_bids(bids, member=member, as_of=as_of, settings=settings)


def trim_bids(
    bids: _Table,
    data: _Path = None,
    *,
    member: str,
    as_of: str | None = None,
    limit_usd: float | None = None,
    settings: _Settings = None,
) -> Trim:
    """The most of the bids that fits: their own rows with less MW in `.bids`, their `.requirements`, and `.outcome`."""
    return Calculator(data).trim_bids(bids, member=member, as_of=as_of, limit_usd=limit_usd, settings=settings)


def holdings(member: str, data: _Path = None, *, as_of: str | None = None, settings: _Settings = None) -> Holdings:
    """A member's open `.positions`, with what selling each would free; and its holdings file's `.differences`."""
    return Calculator(data).holdings(member, as_of=as_of, settings=settings)


def cure(
    member: str, data: _Path = None, *, free_usd: float, as_of: str | None = None, settings: _Settings = None
) -> Cure:
    """The smallest `.sales` that free a sum, the `.requirements` before and after them, and the `.outcome` in words."""
    return Calculator(data).cure(member, free_usd=free_usd, as_of=as_of, settings=settings)


def forecast(
    member: str, data: _Path = None, *, months: int = 12, as_of: str | None = None, settings: _Settings = None
) -> pd.DataFrame:
    """The requirement at each coming auction, and in a bad case."""
    return Calculator(data).forecast(member, months=months, as_of=as_of, settings=settings)


def standing(data: _Path = None, *, on: date | str | None = None, settings: _Settings = None) -> Standing:
    """How the `.members` stand on a day, and their `.parents`. By default on the latest day of the input."""
    return Calculator(data).standing(on=on, settings=settings)


def explain(member: str, data: _Path = None, *, as_of: str | None = None, settings: _Settings = None) -> Explanation:
    """What makes up a member's requirement: `.requirement`, `.periods`, `.paths`, `.moves` and `.change`."""
    return Calculator(data).explain(member, as_of=as_of, settings=settings)


def explain_backtest(
    member: str, auction: str, data: _Path = None, *, settings: _Settings = None
) -> BacktestExplanation:
    """A member's back-test from a monthly auction: the `.test`, its `.periods` and `.paths`, and T0's `.scenarios`."""
    return Calculator(data).explain_backtest(member, auction, settings=settings)


def member_statement(member: str, data: _Path = None, *, as_of: str | None = None) -> str:
    """One member's statement, as a page of HTML that holds no other member's data."""
    return member_page(TidyInputs(DataDir.find(data)), member, as_of)[1]
