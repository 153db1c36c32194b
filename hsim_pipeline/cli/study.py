"""hsim study"""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsim_pipeline.cli.terminal import (
    MADE_UP,
    DataOption,
    OutputOption,
    say,
    say_table,
    say_waiting,
    say_warnings,
    show_progress,
)
from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError, Finding, listed
from hsim_pipeline.studies.options import ALL, HELP, OPTIONS, SETTING_OF, flag
from hsim_pipeline.version import __version__

if TYPE_CHECKING:
    from hsim_pipeline.reports.studies.catalog import Result

_Many = list[str] | None


def _option(name: str, metavar: str) -> Any:
    studies = [study for study, options in OPTIONS.items() if name in options]
    where = "" if len(studies) == len(OPTIONS) else f" For {', '.join(studies)}."
    return typer.Option(flag(name), metavar=metavar, help=HELP[name] + where)


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"One of {', '.join(OPTIONS)}; or {ALL}.")],
    data: DataOption = None,
    output: OutputOption = None,
    as_of: Annotated[_Many, _option("as_of", "KEY")] = None,
    set_: Annotated[_Many, _option("set", "KEY=VALUE")] = None,
    path: Annotated[_Many, _option("path", "SOURCE:SINK")] = None,
    class_: Annotated[_Many, _option("class", "C")] = None,
    since: Annotated[_Many, _option("since", "KEY")] = None,
    member: Annotated[_Many, _option("member", "M")] = None,
    confidence: Annotated[_Many, _option("confidence", "LIST")] = None,
    mpor: Annotated[_Many, _option("mpor", "LIST")] = None,
    long_term_mpor: Annotated[_Many, _option("long_term_mpor", "LIST")] = None,
    scale: Annotated[_Many, _option("scale", "LIST")] = None,
    estimator: Annotated[_Many, _option("estimator", "LIST")] = None,
    proxy: Annotated[_Many, _option("proxy", "LIST")] = None,
    weight: Annotated[_Many, _option("weight", "LIST")] = None,
    target: Annotated[_Many, _option("target", "RATE")] = None,
    test: Annotated[_Many, _option("test", "TEST")] = None,
    split: Annotated[_Many, _option("split", "KEY")] = None,
    adjusted_values: Annotated[_Many, _option("adjusted_values", "FILE")] = None,
) -> None:
    """Run a validation study. It is written under reports/ and added to the HTML report. No margin changes."""
    given = {key.rstrip("_"): value for key, value in locals().items() if key.rstrip("_") in HELP and value}
    _run(_chosen(name, given, output), given, DataDir.find(data), output)


def _chosen(name: str, given: Mapping[str, object], output: Path | None) -> list[str]:
    if name == ALL:
        if output:
            raise BadInputError(Finding("--output", "writes one table, so name one study"))
        return list(OPTIONS)
    study = name.lower().replace("_", "-")
    if study not in OPTIONS:
        close = "".join(f"did you mean {match!r}? " for match in difflib.get_close_matches(study, OPTIONS, 1))
        raise BadInputError(Finding(name, f"is no study; {close}choose from {listed([*OPTIONS, ALL], 20)}"))
    takes = f"is not an option of {study}, which takes {listed(map(flag, OPTIONS[study]), 20)}"
    hints = {option: f"; for one value, use --set {key}=VALUE" for option, key in SETTING_OF.items()}
    if faults := [
        Finding(flag(option), takes + hints.get(option, "")) for option in given if option not in OPTIONS[study]
    ]:
        raise BadInputError(*faults)
    return [study]


def _run(names: list[str], given: Mapping[str, object], data: DataDir, output: Path | None) -> None:
    from hsim_pipeline.cli.output import refuse_bad_output, write_output
    from hsim_pipeline.ingest.settings_file import dagster_home
    from hsim_pipeline.pipeline.locking import locked_run
    from hsim_pipeline.studies.request import NothingToStudyError, Request
    from hsim_pipeline.studies.runner import run_study

    refuse_bad_output(output, data)
    results, lacks = [], list[Finding]()
    with locked_run(data, show_progress, say_waiting) as run:
        if data.is_made_up:
            say(MADE_UP, "bold magenta")
        for name in names:
            try:
                results.append(run_study(run.calculator, Request(name, given)))
            except NothingToStudyError as lack:
                lacks += lack.faults
            else:
                write_output(results[-1].tables[0], output, _about(results[-1]))
                _say_result(results[-1], data)
        if not results:
            raise BadInputError(*lacks)
        if dagster_home(data).exists():
            from hsim_pipeline.orchestration.study_assets import record_studies

            record_studies(run, results)
    if lacks:
        say_warnings([f"not run: {lack}" for lack in lacks])
    if output:
        say(f"Wrote {output}")
    say(f"\nOpen: {data.page.as_uri()}#{results[0].study.name}")
    if data.is_made_up:
        say(MADE_UP, "bold magenta")


def _about(result: "Result") -> list[tuple[str, str]]:
    """An exported table travels alone, into a validation pack."""
    return [
        *[("data", MADE_UP)] * result.stamp.made_up,
        ("made by", f"hsim {__version__}"),
        ("command", result.about.command),
        ("as of", result.about.as_of),
        *(("finding", finding) for finding in result.view.findings),
        *(("warning", note) for note in result.about.notes),
        *((name, str(value)) for name, value in result.stamp.settings.items()),
    ]


def _say_result(result: "Result", data: DataDir) -> None:
    from hsim_pipeline.reports.studies.views import Table

    view = result.view
    say(f"\n{result.study.title}, as of {result.about.as_of}", "bold underline")
    for line in (result.study.question, *view.findings):
        say(line)
    for table in (part for part in view.parts if isinstance(part, Table)):
        say_table(table.title, table.headers, table.rows[: table.shown], table.left)
        more = f"The first {table.shown} of {table.row_count:,} rows. " if table.row_count > table.shown else ""
        if more or table.note:
            say(more + table.note, "dim")
    say_warnings(result.about.notes)
    say(f"Tables, in {data.reports}: {', '.join(schema.name for schema in result.study.tables)}")
