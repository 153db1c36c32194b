"""A study's result, as it is kept under reports/."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path

import pandas as pd
import pyarrow as pa

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import FileDigests
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports.files import Report, Stamp, read_report_file, write_report
from hsim_pipeline.reports.schemas import CURRENT
from hsim_pipeline.reports.stamps import Stamps
from hsim_pipeline.reports.views import Section, View
from hsim_pipeline.studies.catalog import STUDIES

_ABOUT = "study"  # the stamp's entry for how the study was run


@dataclass(frozen=True)
class About:
    as_of: str
    command: str
    member: str | None
    notes: list[str]
    files_read: dict[str, str]  # those that the stamp does not cover in full, with their digests


@dataclass(frozen=True)
class StudyResult:
    name: str
    about: About
    stamp: Stamp  # of its inputs and settings
    tables: list[pd.DataFrame]  # those that are shown
    view: View

    @classmethod
    def of(cls, name: str, about: About, stamp: Stamp, tables: Sequence[pa.Table]) -> "StudyResult":
        shown = [rows.to_pandas() for rows in tables[: len(STUDIES[name].shown)]]
        return cls(name, about, stamp, shown, STUDIES[name].view(stamp.settings | {"member": about.member}, *shown))


def write_result(data: DataDir, name: str, about: About, stamp: Stamp, tables: Sequence[pd.DataFrame]) -> StudyResult:
    arrow = {schema: schema.to_arrow(rows) for schema, rows in zip(STUDIES[name].tables, tables, strict=True)}
    # Every later run draws it too, so what cannot be drawn must fail here, before it is kept.
    result = StudyResult.of(name, about, stamp, list(arrow.values()))
    whole = replace(stamp, inputs=stamp.inputs | {_ABOUT: json.dumps(vars(about))})
    # The details go first, so that a result whose shown tables agree is whole.
    for schema, rows in reversed(arrow.items()):
        write_report(data.report(schema.name, CURRENT), rows, whole)
    return result


def _read(data: DataDir, schema: Schema) -> Report | None:
    return read_report_file(data.report(schema.name, CURRENT), schema)


def _about(report: Report) -> About:
    return About(**json.loads(report.stamp.inputs[_ABOUT]))


def _files_read(data: DataDir) -> dict[str, dict[str, str]]:
    reports = {name: _read(data, study.tables[0]) for name, study in STUDIES.items()}
    return {name: _about(report).files_read for name, report in reports.items() if report}


def files_read_by_studies(data: DataDir) -> list[str]:
    return sorted({name for files in _files_read(data).values() for name in files})


def outdated_by_files(data: DataDir, digests: FileDigests) -> list[str]:
    """The studies for which a file that they read has changed. One outside the data directory is free to go."""

    def has_changed(name: str, digest: str) -> bool:
        return digests.of_if_there(data.root / name) not in (digest, None if Path(name).is_absolute() else digest)

    return [name for name, files in _files_read(data).items() if any(starmap(has_changed, files.items()))]


def _read_result(data: DataDir, name: str) -> StudyResult | None:
    """None if a table is missing or damaged, or is from another run than the rest."""
    reports = [report for schema in STUDIES[name].shown if (report := _read(data, schema))]
    if len(reports) < len(STUDIES[name].shown) or len({report.stamp.digest for report in reports}) > 1:
        return None
    stamp = replace(reports[0].stamp, inputs={k: v for k, v in reports[0].stamp.inputs.items() if k != _ABOUT})
    return StudyResult.of(name, _about(reports[0]), stamp, [report.rows for report in reports])


def current_sections(inputs: TidyInputs, stamps: Stamps) -> tuple[list[Section], list[str]]:
    """For the page: the studies that still hold, and the names of those that were run and do not."""
    sections, stale, outdated = [], [], outdated_by_files(inputs.data, inputs.digests)
    for name, study in STUDIES.items():
        result = None if name in outdated else _read_result(inputs.data, name)
        if result and stamps.study_holds(Auction.from_key(result.about.as_of), result.stamp.inputs):
            lead = f"{study.question} As of {result.about.as_of}"
            sections.append(Section(name, study.title, result.view, lead, result.about.command, result.about.notes))
        elif any(inputs.data.report(schema.name, CURRENT).exists() for schema in study.tables):
            stale.append(name)
    return sections, stale
