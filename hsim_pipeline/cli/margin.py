"""hsim margin"""

from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import AsOfOption, DataOption, OutputOption, say_warnings


def margin(
    file: Annotated[Path, typer.Argument(help="A table of positions.")],
    member: Annotated[str | None, typer.Option(metavar="M", help="Add the positions to this member's book.")] = None,
    as_of: AsOfOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """The requirement of a position file, alone or on top of a member's book. Publishes nothing."""
    from hsim_pipeline.cli.answers import asking, say_cases
    from hsim_pipeline.cli.output import write_output
    from hsim_pipeline.desk.what_if import what_if

    with asking(data, as_of, member, output) as account:
        cases = what_if(account, file).cases
        say_cases(account, cases)
        say_warnings(account.warnings(cases))
        write_output(cases, output)
