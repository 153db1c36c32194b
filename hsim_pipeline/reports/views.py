"""What a study shows, in a form that the terminal and the HTML report can both lay out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal

import pandas as pd

from hsim_pipeline.reports.figures import is_null

Write = Callable[[Any], str]
# A column's heading, and how its cells are written. Without a way, they are text and stand on the left.
Columns = Mapping[str, tuple[str, Write | None]]
Style = Literal["line", "bold line", "dashed", "marked line", "dots", "faint dots", "star", "ring", "bars"]
Colour = Literal["navy", "blue", "amber", "green", "grey", "red"]
MOST_ROWS = 400


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    rows: list[list[str]]  # at most MOST_ROWS
    left: list[int]
    row_count: int
    note: str = ""
    shown: int = 10  # rows before the rest are folded away
    bold: int = 0  # rows at the end
    kinds: Sequence[str] = ()  # of each row, where they differ: "total", "part" or ""


@dataclass(frozen=True)
class Series:
    name: str
    x: list[Any]
    y: list[Any]
    style: Style
    colour: Colour | None
    labels: list[str] | None
    hidden: bool  # until its name in the legend is clicked


@dataclass(frozen=True)
class Axis:
    title: str
    type: Literal["linear", "log", "date", "category"] = "linear"
    format: str = ""  # d3's


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    note: str = ""

    @property
    def is_empty(self) -> bool:
        return not any(None not in point for one in self.series for point in zip(one.x, one.y, strict=True))


class View:
    def __init__(self, *parts: Table | Chart, findings: Sequence[str] = ()) -> None:
        self.parts, self.findings = parts, findings


def fixed(pattern: str, null: str = "unknown") -> Write:
    return lambda value: null if is_null(value) else format(value, pattern)


def table(title: str, rows: pd.DataFrame, columns: Columns, note: str = "", shown: int = 10) -> Table:
    cells = [
        [
            write(row[name]) if write else "" if is_null(row[name]) else str(row[name])
            for name, (_, write) in columns.items()
        ]
        for row in rows.head(MOST_ROWS).to_dict("records")
    ]
    left = [at for at, (_, write) in enumerate(columns.values()) if write is None]
    return Table(title, [heading for heading, _ in columns.values()], cells, left, len(rows), note, shown)


def _points(values: Iterable[Any]) -> list[Any]:
    def plain(value: Any) -> Any:
        if is_null(value):
            return None
        return str(value) if isinstance(value, str | date) else float(f"{value:.6g}")

    return [plain(value) for value in values]


def series(
    name: str,
    x: Iterable[Any],
    y: Iterable[Any],
    style: Style = "line",
    colour: Colour | None = None,
    *,
    labels: Iterable[str] | None = None,
    hidden: bool = False,
) -> Series:
    return Series(name, _points(x), _points(y), style, colour, None if labels is None else list(labels), hidden)


def evenly(items: Sequence[Any], most: int) -> list[Any]:
    """The first, the last, and others evenly between."""
    if len(items) <= most:
        return list(items)
    return [items[round(at * (len(items) - 1) / (most - 1))] for at in range(most)]


def axis_for(positive: "pd.Series[float]", title: str, pattern: str) -> Axis:
    """Logarithmic only for values that are far apart: a narrow range would have no tick."""
    return Axis(title, "log" if positive.max() > 10 * positive.min() else "linear", pattern)


def money_axis(largest_usd: float) -> tuple[float, Axis]:
    """What to divide dollars by, and the axis that says so."""
    size, unit = (
        (1e9, "billion") if largest_usd >= 2e9 else (1e6, "million") if largest_usd >= 2e6 else (1e3, "thousand")
    )
    return size, Axis(f"$ {unit}", format=",.4~r")


COUNT, PRICE, RATE = fixed(",.0f"), fixed(",.2f"), fixed(".2%")
POSTING_DATES = Axis("Posting date of the auction", "date")
OVERLAP = "Shortfalls are summed over test months that overlap, so a lasting loss counts many times."


@dataclass(frozen=True)
class Section:
    """A part of a page, such as a study."""

    name: str
    title: str
    view: View
    lead: str = ""
    command: str = ""
    notes: Sequence[str] = ()
