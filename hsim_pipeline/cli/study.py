"""hsim study. Its flags come from the studies, so this module is loaded only when the command runs."""

import difflib
from collections.abc import Container, Mapping
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.answers import say_view
from hsim_pipeline.cli.terminal import (
    DataOption,
    OutputOption,
    data_directory,
    say,
    say_waiting,
    say_warnings,
    show_progress,
)
from hsim_pipeline.common.data_dir import MADE_UP, DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.common.version import __version__
from hsim_pipeline.ingest.settings_file import dagster_home
from hsim_pipeline.pipeline.locking import studying
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.pipeline.study_step import run_study
from hsim_pipeline.reports.exports import write_output
from hsim_pipeline.reports.html.frame import STUDIES as STUDIES_PAGE
from hsim_pipeline.studies.catalog import STUDIES
from hsim_pipeline.studies.kit.options import AS_OF, SET, Option
from hsim_pipeline.studies.kit.request import NothingToStudyError
from hsim_pipeline.studies.results import StudyResult

ALL = "all"
_OPTIONS = {option.name: option for study in STUDIES.values() for option in study.options}


def _parameter(option: Option, shown: Container[Option]) -> Parameter:
    flag = typer.Option(option.flag, metavar=option.metavar, help=option.help, hidden=option not in shown)
    # With a trailing underscore, since `class` is a keyword.
    return Parameter(
        f"{option.name}_", Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[list[str] | None, flag]
    )


def _study(
    name: Annotated[str, typer.Argument(metavar="NAME", help=f"A study, or {ALL}.")],
    data: DataOption = None,
    output: OutputOption = None,
    **flags: list[str] | None,
) -> None:
    given = {key.removesuffix("_"): values for key, values in flags.items() if values}
    _run(_chosen(name, given, output), given, data_directory(data), output)


_FIXED = list(signature(_study).parameters.values())[:-1]


def _spelt(name: str) -> str:
    return name.lower().replace("_", "-")


def run_command(arguments: list[str], summary: str | None) -> None:
    """The help has the options of the study that is named, or else the list of studies."""
    if named := next((STUDIES[name] for name in map(_spelt, arguments) if name in STUDIES), None):
        words, shown = f"{named.title}. {named.question}", named.options
    else:
        lines = "\n\n".join(f"{name}: {study.question}" for name, study in STUDIES.items())
        words, shown = f"{summary} For a study's own options: hsim study NAME --help\n\n{lines}", (AS_OF, SET)
    # Typer reads a function's signature, so the flags take the place of `**flags` there.
    flags = [_parameter(option, shown) for option in _OPTIONS.values()]
    _study.__signature__ = Signature([*_FIXED, *flags])  # type: ignore[attr-defined]
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command(help=words)(_study)
    app(arguments, prog_name="hsim study")


def _chosen(name: str, given: Mapping[str, object], output: Path | None) -> list[str]:
    if name == ALL:
        if output:
            raise BadInputError(Finding("--output", "writes one table, so name one study"))
        return list(STUDIES)
    study = _spelt(name)
    if study not in STUDIES:
        close = "".join(f"did you mean {match!r}? " for match in difflib.get_close_matches(study, STUDIES, 1))
        raise BadInputError(Finding(name, f"is no study; {close}choose from {listed([*STUDIES, ALL], 20)}"))
    takes = f"is not an option of {study}, which takes {listed((one.flag for one in STUDIES[study].options), 20)}"
    if strangers := [_OPTIONS[name] for name in given if _OPTIONS[name] not in STUDIES[study].options]:
        hints = [f"; for one value, use --set {one.setting}=VALUE" if one.setting else "" for one in strangers]
        raise BadInputError(*(Finding(one.flag, takes + hint) for one, hint in zip(strangers, hints, strict=True)))
    return [study]


def _run(names: list[str], given: Mapping[str, object], data: DataDir, output: Path | None) -> None:

    data.refuse_bad_output(output)
    results, lacks = [], list[Finding]()
    with studying(data, show_progress, say_waiting) as run:
        if data.is_made_up:
            say(MADE_UP, "bold magenta")
        for name in names:
            try:
                results.append(run_study(run, name, given, _tell_dagster))
            except NothingToStudyError as lack:
                lacks += lack.faults
            else:
                write_output(results[-1].tables[0], output, _about(results[-1]))
                _say_result(results[-1], data)
        if not results:
            raise BadInputError(*lacks)
    if lacks:
        say_warnings([f"not run: {lack}" for lack in lacks])
    if output:
        say(f"Wrote {output}")
    say(f"\nOpen: {(data.reports / STUDIES_PAGE).as_uri()}#{results[0].name}")
    if data.is_made_up:
        say(MADE_UP, "bold magenta")


def _tell_dagster(run: RunState, result: StudyResult) -> None:
    if dagster_home(run.data).exists():
        from hsim_pipeline.orchestration.study_assets import record_study

        record_study(run, result)


def _about(result: StudyResult) -> list[tuple[str, str]]:
    """An exported table travels alone, into a validation pack."""
    return [
        *([("data", MADE_UP)] if result.stamp.made_up else []),
        ("made by", f"hsim {__version__}"),
        ("command", result.about.command),
        ("as of", result.about.as_of),
        *(("finding", finding) for finding in result.view.findings),
        *(("warning", note) for note in result.about.notes),
        *((name, str(value)) for name, value in result.stamp.settings.items()),
    ]


def _say_result(result: StudyResult, data: DataDir) -> None:

    view, study = result.view, STUDIES[result.name]
    say(f"\n{study.title}, as of {result.about.as_of}", "bold underline")
    for line in (study.question, *view.findings):
        say(line)
    say_view(view)
    say_warnings(result.about.notes)
    say(f"Tables, in {data.reports}: {', '.join(schema.name for schema in study.tables)}")
