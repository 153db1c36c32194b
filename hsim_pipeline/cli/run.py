"""hsim run"""

from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, data_directory, say_error, say_waiting, show_progress
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, counted

_LONGEST_CAUSE = 1_500
_KEPT = "The reports that depend on faulty input stay as they were."


def run(
    data: DataOption = None,
    auction: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Only this auction's reports, such as monthly-2022-09. Can be repeated."),
    ] = None,
    accept_removals: Annotated[
        bool,
        typer.Option("--accept-removals", help="Go on although input that published figures rest on is gone."),
    ] = False,
) -> None:
    """Bring the store and the reports up to date, doing only what is stale."""
    bring_up_to_date(data_directory(data), auction or [], accept_removals=accept_removals)


def bring_up_to_date(data: DataDir, keys: list[str], *, accept_removals: bool = False) -> None:
    from hsim_pipeline.cli.summary import say_summary, say_work
    from hsim_pipeline.inputs.names import resolve
    from hsim_pipeline.pipeline import state
    from hsim_pipeline.pipeline.locking import locked_run

    try:
        with locked_run(data, show_progress, say_waiting, accept_removals=accept_removals) as this_run:
            auctions = [resolve(this_run.inputs, key) for key in keys]
            if not state.is_up_to_date(this_run.inputs):
                from hsim_pipeline.orchestration.factory import execute

                execution = execute(this_run, auctions, lambda text: say_error("Warning:", text))
                if execution.error:
                    count = counted(len(execution.error.splitlines()), "fault")
                    title = f"Bad input: {count}. {_KEPT}" if execution.is_bad_input else "The run failed."
                    if execution.is_bad_input and this_run.has_published:
                        say_work(this_run)
                    say_error(title, execution.error)
                    _notify(data, execution.run_id, execution.error)
                    raise typer.Exit(2 if execution.is_bad_input else 1)
            say_summary(this_run, auctions)
    except (BadInputError, BrokenPipeError, typer.Exit):
        raise
    except Exception as error:
        # Dagster keeps its history on the same disk, so it can fail before or after any step.
        cause = f"{type(error).__name__}: {str(error).strip()[:_LONGEST_CAUSE]}"
        say_error("The run failed. The published reports are whole, but some may be stale.", cause)
        _notify(data, None, cause)
        raise typer.Exit(1) from error


def _notify(data: DataDir, run_id: str | None, error: str) -> None:
    from hsim_pipeline.pipeline.webhook import notify_failure

    if problem := notify_failure(data, run_id, error):
        say_error("Warning:", problem)
