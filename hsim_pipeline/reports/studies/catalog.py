"""Each study's tables and view, and its result as it is kept under reports/."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Any

import pandas as pd

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.reports.files import Report, Stamp, read_report_file, write_report
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.reports.studies import calibration_view, comparison_view, member_views, path_views, schemas
from hsim_pipeline.reports.studies.views import View
from hsim_pipeline.schema import Schema
from hsim_pipeline.store.digests import FileDigests

_ABOUT = "study"  # the stamp's entry for how the study was run


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    question: str
    view: Callable[..., View]  # of the settings and member that it was run with, and its shown tables
    shown: tuple[Schema, ...]  # the first is the one that `--output` writes
    details: tuple[Schema, ...] = ()

    @property
    def tables(self) -> tuple[Schema, ...]:
        return self.shown + self.details


_STUDIES = (
    Study(
        "volatility",
        "Volatility",
        "How far do paths' prices move over the margin period of risk, and how fat are the tails?",
        path_views.volatility,
        (schemas.VOLATILITY,),
    ),
    Study(
        "decay", "Decay with promptness", "Do far months move less than near ones?", path_views.decay, (schemas.DECAY,)
    ),
    Study(
        "moving-volatility",
        "Moving volatility",
        "Has volatility changed over time?",
        path_views.moving_volatility,
        (schemas.MOVING_VOLATILITY,),
    ),
    Study(
        "path-backtest",
        "Path back-test",
        "How often did a path lose more than a margin that knew only the past?",
        path_views.path_backtest,
        (schemas.PATH_BACKTEST, schemas.PATH_BACKTEST_SUMMARY),
        (schemas.PATH_TESTS,),
    ),
    Study(
        "coverage",
        "Coverage tests",
        "Are failures as rare and as independent as the confidence promises, and how large are they?",
        member_views.coverage,
        (schemas.COVERAGE,),
    ),
    Study(
        "stability",
        "Stability of margin",
        "How sharply does margin jump when the book stays the same?",
        member_views.stability,
        (schemas.STABILITY, schemas.STABILITY_HISTORY),
    ),
    Study(
        "margin-history",
        "Initial and variation margin",
        "How did a member's initial and variation margin grow?",
        member_views.margin_history,
        (schemas.MARGIN_HISTORY,),
    ),
    Study(
        "calibration",
        "Calibration",
        "Which is the cheapest setting that meets a target, and does it hold on history that it never saw?",
        calibration_view.calibration,
        (schemas.CALIBRATION,),
    ),
    Study(
        "comparison",
        "Rules side by side",
        "What would each rule have held, what would it have left uncovered, and who pays more?",
        comparison_view.comparison,
        (schemas.COMPARISON, schemas.COMPARISON_MEMBERS, schemas.COMPARISON_HISTORY),
    ),
)
STUDIES = {study.name: study for study in _STUDIES}
STUDY_TABLES = tuple(schema for study in _STUDIES for schema in study.tables)


@dataclass(frozen=True)
class About:
    as_of: str
    command: str
    member: str | None
    notes: list[str]
    files_read: dict[str, str]  # those that the stamp does not cover in full, with their digests


@dataclass(frozen=True)
class Result:
    study: Study
    about: About
    stamp: Stamp  # of its inputs and settings
    tables: list[pd.DataFrame]  # those that are shown

    @cached_property
    def view(self) -> View:
        terms: dict[str, Any] = self.stamp.settings | {"member": self.about.member}
        return self.study.view(terms, *self.tables)


def write_result(data: DataDir, study: Study, about: About, stamp: Stamp, tables: Sequence[pd.DataFrame]) -> Result:
    arrow = [schema.to_arrow(rows) for schema, rows in zip(study.tables, tables, strict=True)]
    result = Result(study, about, stamp, [rows.to_pandas() for rows in arrow[: len(study.shown)]])
    _ = result.view  # every later run draws it too, so what cannot be drawn must not be kept
    whole = replace(stamp, inputs=stamp.inputs | {_ABOUT: json.dumps(vars(about))})
    # The details go first, so that a result whose shown tables agree is whole.
    for schema, rows in reversed(list(zip(study.tables, arrow, strict=True))):
        write_report(data.report(schema.name, CURRENT), rows, whole)
    return result


def _about(report: Report) -> About:
    return About(**json.loads(report.stamp.inputs[_ABOUT]))


def _files_read(data: DataDir) -> dict[str, dict[str, str]]:
    reports = {name: read_report_file(data.report(study.tables[0].name, CURRENT)) for name, study in STUDIES.items()}
    return {name: _about(report).files_read for name, report in reports.items() if report}


def files_read_by_studies(data: DataDir) -> list[str]:
    return sorted({name for files in _files_read(data).values() for name in files})


def outdated_by_files(data: DataDir, digests: FileDigests) -> list[str]:
    """The studies for which a file that they read has changed. One outside the data directory is free to go."""

    def has_changed(name: str, digest: str) -> bool:
        return digests.of_if_there(data.root / name) not in (digest, None if Path(name).is_absolute() else digest)

    return [name for name, files in _files_read(data).items() if any(starmap(has_changed, files.items()))]


def has_been_run(data: DataDir, study: Study) -> bool:
    return any(data.report(schema.name, CURRENT).exists() for schema in study.tables)


def read_result(data: DataDir, study: Study) -> Result | None:
    """None if a table is missing or damaged, or is from another run than the rest."""
    found = {schema: read_report_file(data.report(schema.name, CURRENT)) for schema in study.shown}
    reports = [one for schema, one in found.items() if one and one.rows.column_names == schema.names]
    if len(reports) < len(found) or len({report.stamp.digest for report in reports}) > 1:
        return None
    inputs = {name: digest for name, digest in reports[0].stamp.inputs.items() if name != _ABOUT}
    return Result(
        study, _about(reports[0]), replace(reports[0].stamp, inputs=inputs), [one.rows.to_pandas() for one in reports]
    )
