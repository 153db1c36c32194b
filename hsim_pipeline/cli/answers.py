"""What `margin`, `bids` and `explain` share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from hsim_pipeline.cli.output import refuse_bad_output
from hsim_pipeline.cli.terminal import MADE_UP, say, say_table, say_warnings, show_progress
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.desk.account import Account
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports.figures import REQUIREMENT_LINES, amount, optional_rules
from hsim_pipeline.reports.warnings import member_warnings


@contextmanager
def asking(
    data: Path | None, as_of: str | None, member: str | None, output: Path | None
) -> Iterator[tuple[Account, Callable[[pd.DataFrame], None]]]:
    """Yields the account, and a function that says the warnings on the last of some `requirements` rows."""
    directory = DataDir.find(data)
    refuse_bad_output(output, directory)
    account = Account(TidyInputs(directory, show_progress), as_of, member)
    if directory.is_made_up:
        say(MADE_UP, "bold magenta")
    yield account, lambda rows: say_warnings([*member_warnings(rows.tail(1).to_dict("records")), *account.notes])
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
    figures = cases[list(REQUIREMENT_LINES)].to_numpy(float).tolist()
    if len(figures) == 2:
        figures.append([after - before for before, after in zip(*figures, strict=True)])
    rows = [[text, *(amount(case[at]) for case in figures)] for at, text in enumerate(REQUIREMENT_LINES.values())]
    title = f"{account.name} as of {account.as_of}, posted {account.cleared.day} ($)"
    say_table(title, ("", "before", "after", "difference") if len(figures) > 1 else ("", "$"), rows)
    if rules := optional_rules(account.inputs.settings.recorded()):
        say(rules, "yellow")
