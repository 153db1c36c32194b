"""hsim explain"""

from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import AsOfOption, DataOption, OutputOption, say, say_table, say_warnings


def explain(
    member: Annotated[str, typer.Argument(help="The member, as the awards name it.")],
    as_of: AsOfOption = None,
    top: Annotated[int, typer.Option(min=1, help="How many paths to show. --output has them all.")] = 10,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """What makes up a member's requirement, and why it changed."""
    from hsim_pipeline.cli.answers import asking, say_cases, say_frame
    from hsim_pipeline.cli.output import write_output
    from hsim_pipeline.desk.explanation import explanation
    from hsim_pipeline.reports.figures import amount, change_lines, optional_rules

    with asking(data, as_of, member, output) as account:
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
            rows.append(
                [f"{len(others):,} other paths", "", "", "", amount(others["contribution_usd"].sum(skipna=False))]
            )
        if len(paths):
            rows.append(["initial margin", "", "", "", amount(paths["contribution_usd"].sum(skipna=False))])
        say_table(
            "Each path's contribution to initial margin", ("source", "sink", "", "net MWh", "$"), rows, left=(0, 1, 2)
        )

        ends = found.moves["to_date"].astype("str").where(~found.moves["to_settlement"].astype(bool), "settlement")
        headers = {"period": "period", "im_usd": "its margin", "estimator": "estimator", "contract": "past contract"}
        headers |= {"from_date": "from", "to_date": "to", "gain_usd": "gain on this book"}
        say_frame(
            "The past moves that weigh most in each period's margin ($)", found.moves.assign(to_date=ends), headers
        )

        if optional_rules(account.engine.settings.recorded()):
            say("These gains are as they were, before any scaling by an optional rule.")

        change = found.change.iloc[0]
        title = f"Change since {change['previous_auction'] or 'the start'} ($)"
        say_table(
            title,
            ("", "$"),
            [[text, amount(change[name])] for name, text in change_lines(found.change.to_dict("records")).items()],
        )
        say_warnings(account.warnings(found.requirement))
        write_output(paths, output)
