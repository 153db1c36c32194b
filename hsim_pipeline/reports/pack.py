"""The back-tests for a committee, from the published reports: as a page that prints, or as a workbook."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from hsim_pipeline.backtest.periods import failure_rates, gains_by_path
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.data_dir import MADE_UP
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.common.version import __version__
from hsim_pipeline.inputs.gaps import inventory_of
from hsim_pipeline.inputs.history import load_engine
from hsim_pipeline.inputs.names import listed_names, resolve
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.months import first_day
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.backtests import Backtests, backtest_sections, findings, month_headings, pjm_lines
from hsim_pipeline.reports.current import CurrentReports, due_windows
from hsim_pipeline.reports.figures import departures, is_null
from hsim_pipeline.reports.html.frame import render_sections
from hsim_pipeline.reports.workbook import rows_with_header


@dataclass(frozen=True)
class Pack:
    title: str
    backtests: Backtests
    failures: pd.DataFrame  # with each one's worst path
    remarks: list[str]
    is_made_up: bool

    @classmethod
    def of(cls, inputs: TidyInputs, since: str | None, until: str | None) -> "Pack":
        """Of the tests whose T0 is from one auction to another."""
        first, last = resolve(inputs, since) if since else None, resolve(inputs, until)
        inputs.raise_faults()
        moment, reports = inputs.calendar.moment, CurrentReports(inputs)
        due = due_windows(inputs, inputs.on_hand)
        windows = [one for one in due if moment(first or one.t0) <= moment(one.t0) <= moment(last)]
        if not windows:
            known = f"there are some from {due[0].t0} to {due[-1].t0}" if due else "none is due yet"
            raise BadInputError(Finding("the pack", f"has no back-test from {since or 'the start'} to {last}; {known}"))
        found = _published(reports, windows)
        held = set(found.tests["auction"])
        if not held:
            raise BadInputError(Finding("the pack", "has no test, since nobody held a position in these months"))
        windows = [window for window in windows if window.t0.key in held]
        found = replace(found, summary=found.summary[found.summary["auction"].isin(held)])
        months = dict.fromkeys(f"{first_day(window.t0.start):%B %Y}" for window in (windows[0], windows[-1]))
        title, remarks = f"FTR margin back-tests, {' to '.join(months)}", list(_remarks(inputs, windows))
        return cls(title, found, _with_worst_paths(inputs, windows, found.failures), remarks, inputs.data.is_made_up)

    def page(self) -> str:
        sections = backtest_sections(self.backtests, self.failures)
        return render_sections(self.title, sections, remarks=self.remarks, is_made_up=self.is_made_up)

    def sheets(self) -> dict[str | None, Iterable[Sequence[object]]]:
        """In dollars."""
        found, sheets = self.backtests, dict[str | None, Iterable[Sequence[object]]]()
        for test, months in found.summary.groupby("test"):
            lines = [
                [line.caption, *(None if is_null(cell) else cell for cell in line.cells)] for line in pjm_lines(months)
            ]
            sheets[str(test).replace("_", " ").capitalize()] = [["Test month", *month_headings(months)], *lines]
        tables = {
            "Failures": self.failures,
            "By kind of period": failure_rates(found.tests, found.periods),
            "Every test": found.tests,
            "Every period": found.periods,
        }
        for title, rows in tables.items():
            sheets[title] = rows_with_header(pa.Table.from_pandas(rows, preserve_index=False))
        about = [self.title, *([MADE_UP] if self.is_made_up else []), *findings(found.summary), *self.remarks]
        about += ["Amounts are in dollars. * marks a month that is provisional.", f"Made by hsim {__version__}."]
        return sheets | {"About": [[line] for line in about]}


def _published(reports: CurrentReports, windows: Sequence[Window]) -> Backtests:
    stamps = {window.t0.key: reports.stamps.of_backtest(window) for window in windows}
    tables, stale = [], set[str]()
    for schema in schemas.BACKTEST_REPORTS:
        found = {key: reports.publisher.current(schema, key, stamp) for key, stamp in stamps.items()}
        stale |= {key for key, report in found.items() if not report}
        tables.append(schema.to_frame([report.rows for report in found.values() if report]))
    if stale:
        raise BadInputError(
            Finding("reports", f"are not up to date ({listed(sorted(stale), 3)}); `hsim run` makes them so")
        )
    return Backtests(*tables)


def _with_worst_paths(inputs: TidyInputs, windows: Sequence[Window], failures: pd.DataFrame) -> pd.DataFrame:
    """With the path that lost most in each failure's worst period."""
    engine, parts = load_engine(inputs), []
    failed = [window for window in windows if window.t0.key in set(failures["auction"])]
    for window in inputs.progress(failed, "Finding the paths"):
        then = engine.under(inputs.settings_at(window.t0))
        book = then.history.book(window.t0)
        has_failed = np.isin(book.members, failures["member"][failures["auction"] == window.t0.key])
        paths = gains_by_path(then, window, book.where(has_failed[book.member]))
        parts.append(paths.drop_duplicates(["member", "period"]).assign(auction=window.t0.key))
    if not parts:
        return failures.assign(path="", path_gain_loss_usd=np.nan)
    worst = pd.concat(parts, ignore_index=True).rename(columns={"gain_loss_usd": "path_gain_loss_usd"})
    ends = (listed_names(inputs, worst[f"{end}_id"]) for end in ("source", "sink"))
    worst["path"] = [" ".join(f"{source} to {sink}".split()) for source, sink in zip(*ends, strict=True)]
    return failures.merge(worst[["auction", "member", "period", "path", "path_gain_loss_usd"]], "left")


def _remarks(inputs: TidyInputs, windows: Sequence[Window]) -> Iterator[str]:
    """The rule that each test had, and what the margins lacked."""
    for settings, alike in groupby(windows, lambda window: inputs.settings_at(window.t0).recorded()):
        confidence = f"initial margin was set at {100 * settings['confidence']:g}% confidence"
        yield f"From {next(alike).t0}, {confidence}. {departures(settings)}".strip()
    inventory = inventory_of(inputs)
    gaps = (inputs.settings_at(one.t0).gaps(inventory, inputs.calendar, one.t0).names for one in windows)
    if lacking := list(dict.fromkeys(name for names in gaps for name in names)):
        yield f"Some margins were incomplete, as raw/ lacks {listed(lacking)}. Each book is tested as it is on hand."
    yield "As in PJM's test, ARR credit lowers the requirement, and ARR revenue is not in the outcome."
