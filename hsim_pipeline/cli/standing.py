"""hsim standing"""

from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import DataOption, OutputOption, SetOption, say_warnings


def standing(
    on: Annotated[str | None, typer.Option(metavar="DATE", help="Default: the latest day in the input.")] = None,
    parents: Annotated[bool, typer.Option("--parents", help="Give --output the parents' totals instead.")] = False,
    settings: SetOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """Each member's requirement against its collateral, with what has changed since the latest auction."""
    from hsim_pipeline.cli.answers import opened, say_findings, say_rules, say_view
    from hsim_pipeline.desk.standing import day_of, standing_on
    from hsim_pipeline.desk.views import standing_view
    from hsim_pipeline.market.auctions import Auction
    from hsim_pipeline.reports.exports import write_output

    with opened(data, settings, output) as accounts:
        found, warnings = standing_on(accounts, day_of(on))
        say_view(view := standing_view(found))
        say_rules(accounts.engine_at(Auction.from_key(found.auction)).settings)
        say_findings(view)
        say_warnings(warnings)
        write_output(found.parents if parents else found.members, output)
