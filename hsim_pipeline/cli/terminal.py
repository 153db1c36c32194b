"""What the commands share: options, plain-text output and progress bars."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.privacy import keep_private

T = TypeVar("T")
DataOption = Annotated[
    Path | None, typer.Option("--data", metavar="DIR", help="The data directory. Default: HSIM_DATA, else ./data.")
]
AsOfOption = Annotated[str | None, typer.Option("--as-of", metavar="KEY", help="An auction. Default: the latest.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting for this question alone. Can be repeated."),
]
PlotOption = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Also draw it, in this .html file.")]
MemberArgument = Annotated[str, typer.Argument(help="The member, as the awards name it.")]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", metavar="FILE", help="Also write the table to this .parquet, .csv or .xlsx file."),
]
_PIPED_WIDTH = 120
_PIPED_UPDATE_SECONDS = 5


def console(*, stderr: bool = False) -> Console:
    """Names come from users' files, so nothing is read as markup."""
    out = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not out.is_terminal:
        out.width = _PIPED_WIDTH
    return out


def printable(text: str) -> str:
    """A control character in a name must not reach the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str = "", style: str = "") -> None:
    console().print(printable(text), style=style, soft_wrap=True)


def say_waiting() -> None:
    say("Waiting for another run to finish...")


def say_error(title: str, details: str) -> None:
    out = console(stderr=True)
    out.print(title, style="bold red")
    out.print(printable("\n".join(f"  {line}" for line in details.splitlines())), soft_wrap=True)


def say_table(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    table = Table(box=None, pad_edge=False, header_style="underline")
    for at, header in enumerate(headers):
        # A figure cut short by a narrow terminal would be another figure.
        table.add_column(header, justify="left" if at in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say()
    say(title, "bold")
    console().print(table)


def say_warnings(warnings: Sequence[str]) -> None:
    say()
    say("Warnings" if warnings else "No warnings.", "bold yellow" if warnings else "")
    for warning in warnings:
        say(f"  - {warning}")


def show_progress(items: Sequence[T], description: str) -> Iterator[T]:
    """A bar on a terminal. In a log, a line every few seconds, so that quick work says nothing."""
    out = console(stderr=True)
    if out.is_terminal and items:
        columns = (progress.TextColumn(description), progress.BarColumn(), progress.MofNCompleteColumn())
        with progress.Progress(*columns, progress.TimeElapsedColumn(), console=out, transient=True) as bar:
            yield from bar.track(items)
        return
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > _PIPED_UPDATE_SECONDS:
            out.print(f"{description}: {done:,} of {len(items):,}")
            last = time.monotonic()
        yield item


def data_directory(given: Path | None) -> DataDir:
    """The command's. Whatever it writes from here on is no more open than that directory's raw/."""
    directory = DataDir.find(given)
    keep_private(directory)
    return directory
