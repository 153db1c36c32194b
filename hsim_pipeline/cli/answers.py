"""What `margin`, `bids` and `explain` share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from hsim_pipeline.cli.terminal import data_directory, say, say_table, show_progress
from hsim_pipeline.common.data_dir import MADE_UP
from hsim_pipeline.desk.account import Account, Accounts
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports.figures import amount, build_up_lines, departures, figure, requirement_lines


@contextmanager
def asking(data: Path | None, as_of: str | None, member: str | None, output: Path | None) -> Iterator[Account]:
    directory = data_directory(data)
    directory.refuse_bad_output(output)
    account = Accounts(TidyInputs(directory, show_progress)).of(member, as_of)
    if directory.is_made_up:
        say(MADE_UP, "bold magenta")
    yield account
    account.inputs.digests.save()


def say_frame(title: str, rows: pd.DataFrame, headers: Mapping[str, str]) -> None:
    cells = [
        [amount(row[name]) if name.endswith("_usd") else str(row[name]) for name in headers]
        for row in rows.to_dict("records")
    ]
    say_table(
        title, list(headers.values()), cells, [at for at, name in enumerate(headers) if not name.endswith("_usd")]
    )


def say_cases(account: Account, cases: pd.DataFrame) -> None:
    """The requirement step by step: for one row, or for before and after with their difference."""
    steps = requirement_lines(cases)
    figures = cases[list(steps)].to_numpy(float).tolist()
    if len(figures) == 2:
        figures.append([after - before for before, after in zip(*figures, strict=True)])
    rows = [[text, *(amount(case[at]) for case in figures)] for at, text in enumerate(steps.values())]
    title = f"{account.name} as of {account.as_of}, posted {account.cleared.day} ($)"
    if (cases["status"] == "incomplete").any():
        title += ". INCOMPLETE: see the warnings"
    headers = ("before", "after", "difference") if len(figures) > 1 else ("$",)
    say_table(title, ("", *headers), rows)
    if lines := build_up_lines(cases.to_dict("records")):
        rows = [[text, *(figure(name, value) for value in cases[name])] for name, text in lines.items()]
        say_table("From the plain margin to initial margin ($)", ("", *headers[: len(cases)]), rows)
    if rules := departures(account.engine.settings.recorded()):
        say(rules, "yellow")
