"""hsim forecast"""

from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import (
    AsOfOption,
    DataOption,
    MemberArgument,
    OutputOption,
    PlotOption,
    SetOption,
    data_directory,
    say,
    say_warnings,
)


def forecast(
    member: MemberArgument,
    months: Annotated[int, typer.Option(metavar="N", help="How many monthly auctions to look ahead.")] = 12,
    as_of: AsOfOption = None,
    plot: PlotOption = None,
    settings: SetOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """The requirement at each coming auction, and in a bad case, against posted collateral."""
    from hsim_pipeline.cli.answers import opened, say_findings, say_rules, say_view, write_plot
    from hsim_pipeline.desk.forecast import forecast as forecast_of
    from hsim_pipeline.desk.views import forecast_view
    from hsim_pipeline.reports.exports import write_output

    data_directory(data).refuse_bad_output(plot, (".html",))
    with opened(data, settings, output) as accounts:
        account = accounts.of(member, as_of)
        rows = forecast_of(account, months)
        view, warnings = forecast_view(rows), account.warnings(account.cases())
        say(title := f"Forecast for {account.name}, from {account.as_of}", "bold underline")
        say_view(view)
        say_rules(account.engine.settings)
        say_findings(view)
        say_warnings(warnings)
        write_output(rows, output)
        write_plot(account, title, view, warnings, plot)
