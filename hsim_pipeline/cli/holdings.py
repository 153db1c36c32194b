"""hsim holdings"""

from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import AsOfOption, DataOption, MemberArgument, OutputOption, SetOption, say_warnings


def holdings(
    member: MemberArgument,
    as_of: AsOfOption = None,
    free: Annotated[
        float | None, typer.Option(metavar="USD", help="Instead, the smallest sale that frees this sum.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, max=400, help="How many rows to show. --output has them all.")] = 20,
    settings: SetOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """A member's open positions and what selling each would free, as a position file."""
    from hsim_pipeline.cli.answers import opened, say_cases, say_findings, say_verdict, say_view
    from hsim_pipeline.desk.cure import cure
    from hsim_pipeline.desk.holdings import holdings as holdings_of
    from hsim_pipeline.desk.views import cure_view, holdings_view
    from hsim_pipeline.reports.exports import write_output

    with opened(data, settings, output) as accounts:
        account = accounts.of(member, as_of)
        if free is None:
            held = holdings_of(account)
            rows, cases, view = held.positions, account.cases(), holdings_view(held, top)
        else:
            found = cure(account, free)
            rows, cases, view = found.sales, found.requirements, cure_view(found, top)
        say_view(view)
        if len(cases):
            say_cases(account, cases := account.against_collateral(cases))
            say_verdict(cases.iloc[-1])
        say_findings(view)
        say_warnings(account.warnings(cases))
        write_output(rows, output)
