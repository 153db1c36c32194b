"""hsim bids"""

from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import AsOfOption, DataOption, OutputOption, say, say_warnings


def bids(
    file: Annotated[Path, typer.Argument(help="A table of bids, laid out like positions.")],
    member: Annotated[str, typer.Option(metavar="M", help="Whose bids they are.")],
    as_of: AsOfOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """The requirement with open bids, and whether posted collateral covers it, now and if they all clear."""
    from hsim_pipeline.cli.answers import asking, say_cases, say_frame
    from hsim_pipeline.cli.output import write_output
    from hsim_pipeline.desk.bids import with_open_bids
    from hsim_pipeline.reports.figures import amount, is_null

    with asking(data, as_of, member, output) as account:
        found = with_open_bids(account, file)
        headers = {"period": "period", "prevailing_im_usd": "prevailing flow", "counter_im_usd": "counter flow"}
        say_frame("Margin with the bids, by direction ($)", found.directions, headers | {"im_usd": "joined"})
        say_cases(account, found.cases)
        after = found.cases.iloc[-1]
        if after["split_by_direction_usd"] >= 0.5:
            rise_usd = after["requirement_usd"] - found.cases["requirement_usd"].iloc[0]
            say(
                f"\nThe requirement rises by ${amount(rise_usd)}. Splitting the cleared book by direction adds "
                f"${amount(after['split_by_direction_usd'])} by itself, so any bid at all would cost about that much."
            )
        dated = f"on {after['collateral_date']}" if after["collateral_date"] else "(no row in collateral.csv)"
        posted = f"the ${amount(after['collateral_usd'])} posted {dated}"
        if is_null(after["fits"]) and not is_null(after["headroom_usd"]):
            say(f"\nWhether {posted} is enough is unknown: the figure is incomplete.", "bold yellow")
        elif is_null(after["fits"]):
            say("\nThere is no verdict: it needs a requirement, and a balance in raw/members/collateral.csv.")
        elif after["fits"]:
            say(f"\nThis fits {posted}, with ${amount(after['headroom_usd'])} to spare.", "green")
        else:
            say(f"\nThis does not fit {posted}: ${amount(-after['headroom_usd'])} more is needed.", "bold red")
        say_warnings(account.warnings(found.cases))
        write_output(found.cases, output)
