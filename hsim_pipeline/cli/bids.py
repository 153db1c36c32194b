"""hsim bids"""

from pathlib import Path
from typing import Annotated

import typer

from hsim_pipeline.cli.terminal import (
    AsOfOption,
    DataOption,
    OutputOption,
    SetOption,
    data_directory,
    say,
    say_warnings,
)
from hsim_pipeline.common.faults import BadInputError, Finding


def bids(
    file: Annotated[Path, typer.Argument(help="A table of bids, laid out like positions.")],
    member: Annotated[str, typer.Option(metavar="M", help="Whose bids they are.")],
    as_of: AsOfOption = None,
    each: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the file's rows with each bid's cost.")
    ] = None,
    trim: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the file's rows, cut to fit. XML can go back as .xml.")
    ] = None,
    limit: Annotated[float | None, typer.Option(metavar="USD", help="Stands in for the posted collateral.")] = None,
    settings: SetOption = None,
    data: DataOption = None,
    output: OutputOption = None,
) -> None:
    """The requirement with open bids, and whether collateral covers it. What each bid costs, and which to cut."""
    from hsim_pipeline.cli.answers import opened, say_cases, say_frame, say_verdict, say_view
    from hsim_pipeline.desk.bids import read_bids
    from hsim_pipeline.desk.trimming import trimmed, with_costs
    from hsim_pipeline.desk.views import costs_view
    from hsim_pipeline.reports.exports import write_output, write_own_rows
    from hsim_pipeline.reports.figures import amount

    data_directory(data).refuse_bad_output(trim, (".parquet", ".csv", ".xlsx", ".xml"))
    _refuse_clashes(file, each, trim, output)
    with opened(data, settings, output, each) as accounts:
        account = accounts.of(member, as_of)
        account.set_limit(limit)
        open_bids, own = read_bids(account, file)
        found = open_bids.proposal()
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
        say_verdict(after, is_limit=limit is not None)
        if each:
            costs = with_costs(open_bids, own)
            say_view(costs_view(open_bids, costs))
            write_output(costs, each)
            say(f"Wrote {each}")
        if trim:
            cut = trimmed(open_bids, own)
            write_own_rows(cut.own, trim)
            say(f"\nWrote {trim}. {cut.outcome}", "bold")
            say_verdict(cut.bids.proposal().cases.iloc[-1], is_limit=limit is not None, what="The trimmed file")
        elif after["headroom_usd"] < 0:
            say("To cut the bids to what fits, add --trim OUT.csv")
        say_warnings(account.warnings(found.cases))
        write_output(found.cases, output)


def _refuse_clashes(*paths: Path | None) -> None:
    """The bids as they were must not be written over, nor one answer by another."""
    files = [path.resolve() for path in paths if path]
    if twice := [path for path in files if files.count(path) > 1]:
        raise BadInputError(Finding(str(twice[0]), "is named twice; give each output a file of its own"))
