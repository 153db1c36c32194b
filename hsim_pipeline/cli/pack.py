"""hsim pack"""

from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, data_directory, say, show_progress
from hsim_pipeline.common.data_dir import MADE_UP


def pack(
    output: Annotated[Path, typer.Option(metavar="FILE", help="A .html file, which prints well, or a .xlsx file.")],
    since: Annotated[str | None, typer.Option(metavar="KEY", help="The first T0. Default: the first there is.")] = None,
    until: Annotated[str | None, typer.Option(metavar="KEY", help="The last T0. Default: the latest.")] = None,
    data: DataOption = None,
) -> None:
    """The back-tests of some months in PJM's layout, with who failed and why. It names every member that failed."""
    from hsim_pipeline.common.atomic import replacing, write_text
    from hsim_pipeline.inputs.tidy_inputs import TidyInputs
    from hsim_pipeline.reports.backtests import findings
    from hsim_pipeline.reports.pack import Pack
    from hsim_pipeline.reports.workbook import write_workbook

    directory = data_directory(data)
    directory.refuse_bad_output(output, (".html", ".xlsx"))
    found = Pack.of(TidyInputs(directory, show_progress), since, until)
    if output.suffix.lower() == ".html":
        write_text(output, found.page())
    else:
        with replacing(output) as draft:
            write_workbook(draft, str(output), found.sheets())
    if found.is_made_up:
        say(MADE_UP, "bold magenta")
    say(found.title, "bold")
    say("\n".join([*findings(found.backtests.summary), f"Wrote {output}"]))
