"""Exit status: 0 done, 2 bad input or usage, 1 anything else."""

import sys
from typing import Annotated

import typer

from hsim_pipeline.cli import (
    bids,
    check,
    demo,
    explain,
    fetch,
    forecast,
    holdings,
    margin,
    pack,
    run,
    serve,
    standing,
    statement,
    ui,
)
from hsim_pipeline.cli.terminal import say_error
from hsim_pipeline.common.faults import BadInputError, counted
from hsim_pipeline.common.garbage import collect_seldom
from hsim_pipeline.common.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    fetch.fetch,
    run.run,
    demo.demo,
    ui.ui,
    serve.serve,
    check.check,
    margin.margin,
    bids.bids,
    holdings.holdings,
    forecast.forecast,
    standing.standing,
    explain.explain,
    statement.statement,
    pack.pack,
):
    app.command()(command)


@app.command(add_help_option=False, context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def study(context: typer.Context) -> None:
    """Run a validation study. It is written under reports/ and added to the HTML report. No margin changes."""
    from hsim_pipeline.cli.study import run_command

    run_command(context.args, study.__doc__)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hsim {__version__}")
        raise typer.Exit


@app.callback()
def _hsim(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Historical-simulation margin and back-tests for PJM's Financial Transmission Rights."""


def main() -> None:
    collect_seldom()
    try:
        app(prog_name="hsim")
    except BadInputError as error:
        say_error(f"Bad input: {counted(len(error.faults), 'fault')}.", str(error))
        sys.exit(2)
    except MemoryError:
        say_error("hsim could not finish.", "It ran out of memory. Nothing that was published is lost.")
        sys.exit(1)
    except OSError as error:
        say_error("hsim could not finish.", str(error))
        sys.exit(1)
