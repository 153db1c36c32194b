"""hsim explain"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    say_table,
    say_warnings,
)
from hsim_pipeline.common.faults import BadInputError, Finding

if TYPE_CHECKING:
    from hsim_pipeline.desk.account import Account


def explain(
    member: MemberArgument,
    as_of: AsOfOption = None,
    backtest: Annotated[
        str | None, typer.Option(metavar="KEY", help="Instead, the back-test that starts at this monthly auction.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many paths to show. --output has them all.")] = 10,
    plot: PlotOption = None,
    settings: SetOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """What makes up a member's requirement, and why it changed. Or why a back-test came out as it did."""
    from hsim_pipeline.cli.answers import opened

    if backtest and as_of:
        raise BadInputError(Finding("--as-of", "does not go with --backtest, which names its own auction"))
    if plot and not backtest:
        raise BadInputError(Finding("--plot", "draws a back-test, so it needs --backtest"))
    data_directory(data).refuse_bad_output(plot, (".html",))
    with opened(data, settings, output) as accounts:
        account = accounts.of(member, backtest or as_of)
        if backtest:
            _explain_backtest(account, top, plot, output)
        else:
            _explain_requirement(account, top, output)


def _explain_backtest(account: "Account", top: int, plot: Path | None, output: Path | None) -> None:
    from hsim_pipeline.cli.answers import say_findings, say_view, write_plot
    from hsim_pipeline.desk.backtest_explanation import backtest_explanation, backtest_view
    from hsim_pipeline.reports.exports import write_output

    found = backtest_explanation(account)
    view, warnings = backtest_view(found, top), account.warnings(account.cleared.requirements)
    say(title := f"{account.name}'s back-test from {account.as_of}", "bold underline")
    say_view(view)
    say_findings(view)
    say_warnings(warnings)
    write_output(found.paths, output)
    write_plot(account, title, view, warnings, plot)
    if not plot:
        say("To see the loss among T0's scenarios, add --plot FILE.html")


def _explain_requirement(account: "Account", top: int, output: Path | None) -> None:
    from hsim_pipeline.cli.answers import say_cases, say_frame
    from hsim_pipeline.desk.explanation import explanation
    from hsim_pipeline.reports.exports import write_output
    from hsim_pipeline.reports.figures import amount, change_lines, optional_rules, rolled_off_note

    found = explanation(account)
    say_cases(account, found.requirement)
    if found.requirement["status"].iloc[0] != "insufficient_history":
        say("The minimum binds." if found.requirement["minimum_binds"].iloc[0] else "The minimum does not bind.")

    paths = found.paths
    shown = paths.loc[
        paths["contribution_usd"].abs().sort_values(ascending=False, kind="stable").index[:top]
    ].sort_index()
    rows = [
        [" ".join(str(row[name]).split()) for name in ("source", "sink", "hedge_type")]
        + [amount(row["net_mwh"]), amount(row["contribution_usd"])]
        for row in shown.to_dict("records")
    ]
    if len(others := paths.drop(shown.index)):
        rows.append([f"{len(others):,} other paths", "", "", "", amount(others["contribution_usd"].sum(skipna=False))])
    if len(paths):
        rows.append(["initial margin", "", "", "", amount(paths["contribution_usd"].sum(skipna=False))])
    say_table(
        "Each path's contribution to initial margin", ("source", "sink", "", "net MWh", "$"), rows, left=(0, 1, 2)
    )

    ends = found.moves["to_date"].astype("str").where(~found.moves["to_settlement"].astype(bool), "settlement")
    headers = {"period": "period", "im_usd": "its margin", "estimator": "estimator", "contract": "past contract"}
    headers |= {"from_date": "from", "to_date": "to", "gain_usd": "gain on this book"}
    say_frame("The past moves that weigh most in each period's margin ($)", found.moves.assign(to_date=ends), headers)

    if optional_rules(account.engine.settings.recorded()):
        say("These gains are as they were, before any scaling by an optional rule.")

    change = found.change.iloc[0]
    title = f"Change since {change['previous_auction'] or 'the start'} ($)"
    say_table(
        title,
        ("", "$"),
        [[text, amount(change[name])] for name, text in change_lines(found.change.to_dict("records")).items()],
    )
    if note := rolled_off_note(found.change.to_dict("records")):
        say(note, "dim")
    say_warnings(account.warnings(found.requirement))
    write_output(paths, output)
