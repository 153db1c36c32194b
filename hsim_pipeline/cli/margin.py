"""hsim margin"""

from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import AsOfOption, DataOption, OutputOption, SetOption, say_warnings


def margin(
    file: Annotated[Path, typer.Argument(help="A table of positions.")],
    member: Annotated[str | None, typer.Option(metavar="M", help="Add the positions to this member's book.")] = None,
    as_of: AsOfOption = None,
    settings: SetOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """The requirement of a position file, alone or on top of a member's book. Publishes nothing."""
    from hsim_pipeline.cli.answers import opened, say_cases, say_verdict
    from hsim_pipeline.desk.what_if import what_if
    from hsim_pipeline.reports.exports import write_output

    with opened(data, settings, output) as accounts:
        account = accounts.of(member, as_of)
        cases = what_if(account, file).cases
        if member is not None:
            cases = account.against_collateral(cases)
        say_cases(account, cases)
        if member is not None:
            say_verdict(cases.iloc[-1])
        say_warnings(account.warnings(cases))
        write_output(cases, output)
