"""What the commands that ask about members share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from hsim_pipeline.cli.terminal import data_directory, say, say_table, show_progress
from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import MADE_UP
from hsim_pipeline.desk.account import Account, Accounts
from hsim_pipeline.ingest.settings_file import overrides_of
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports.figures import amount, build_up_lines, departures, figure, is_null, requirement_lines
from hsim_pipeline.reports.html.frame import render_view
from hsim_pipeline.reports.views import Table, View
from hsim_pipeline.settings import Settings


@contextmanager
def opened(data: Path | None, settings: list[str] | None, *outputs: Path | None) -> Iterator[Accounts]:
    directory = data_directory(data)
    for output in outputs:
        directory.refuse_bad_output(output)
    accounts = Accounts(TidyInputs(directory, show_progress)).under(overrides_of(settings or ()))
    if directory.is_made_up:
        say(MADE_UP, "bold magenta")
    yield accounts
    accounts.inputs.digests.save()


def say_view(view: View) -> None:
    """Without its charts."""
    for table in (part for part in view.parts if isinstance(part, Table)):
        say_table(table.title, table.headers, table.rows[: table.shown], table.left)
        shown = min(table.shown, len(table.rows))
        more = f"The first {shown} of {table.row_count:,} rows. " if table.row_count > shown else ""
        if more or table.note:
            say(more + table.note, "dim")


def say_findings(view: View) -> None:
    if view.findings:
        say("\n" + "\n".join(view.findings), "bold")


def write_plot(account: Account, title: str, view: View, warnings: list[str], path: Path | None) -> None:
    if path:
        write_text(path, render_view(title, view, warnings, is_made_up=account.inputs.data.is_made_up))
        say(f"\nOpen: {path.absolute().as_uri()}")


def say_verdict(case: "pd.Series[Any]", *, is_limit: bool = False, what: str = "This") -> None:
    """Of a row that has been held against collateral."""
    dated = f"on {case['collateral_date']}" if case["collateral_date"] else "(no row in collateral.csv)"
    usd = f"${amount(case['collateral_usd'])}"
    posted = f"the limit of {usd}" if is_limit else f"the {usd} posted {dated}"
    if is_null(case["fits"]) and not is_null(case["headroom_usd"]):
        say(f"\nWhether {posted} is enough is unknown: the figure is incomplete.", "bold yellow")
    elif is_null(case["fits"]):
        say("\nThere is no verdict: it needs a requirement, and a balance in raw/members/collateral.csv.")
    elif case["fits"]:
        say(f"\n{what} fits {posted}, with ${amount(case['headroom_usd'])} to spare.", "green")
    else:
        say(f"\n{what} does not fit {posted}: ${amount(-case['headroom_usd'])} more is needed.", "bold red")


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
    title = f"{account.name} as of {account.as_of}, posted {account.day} ($)"
    if (cases["status"] == "incomplete").any():
        title += ". INCOMPLETE: see the warnings"
    if "headroom_usd" in cases and cases["collateral_usd"].notna().all():
        is_in_doubt = cases["fits"].isna()
        headroom_usd = cases["headroom_usd"].mask(is_in_doubt).tolist()
        headroom_usd += [headroom_usd[1] - headroom_usd[0]] if len(cases) == 2 else []
        rows.append(["Headroom", *map(amount, headroom_usd)])
    headers = ("before", "after", "difference") if len(figures) > 1 else ("$",)
    say_table(title, ("", *headers), rows)
    if lines := build_up_lines(cases.to_dict("records")):
        rows = [[text, *(figure(name, value) for value in cases[name])] for name, text in lines.items()]
        say_table("From the plain margin to initial margin ($)", ("", *headers[: len(cases)]), rows)
    say_rules(account.engine.settings)


def say_rules(settings: Settings) -> None:
    if rules := departures(settings.recorded()):
        say(rules, "yellow")
