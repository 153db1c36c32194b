"""The back-tests of some months as PJM lays them out, with who failed and why."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from hsim_pipeline.backtest.periods import failure_rates, worst_periods
from hsim_pipeline.backtest.summary import SECTOR_COLUMNS, SIZE_COLUMNS, TESTS
from hsim_pipeline.common.faults import counted
from hsim_pipeline.reports.figures import amount, is_null, percent, why_it_failed
from hsim_pipeline.reports.views import (
    COUNT,
    MOST_ROWS,
    RATE,
    Axis,
    Chart,
    Colour,
    Columns,
    Section,
    Series,
    Table,
    View,
    Write,
    series,
    table,
)

_MONTHS_IN_A_TABLE = 6
_SIZES = ("under $1M", "$1M to $5M", "$5M to $10M", "$10M to $20M", "$20M and over")
_TITLES = {
    "initial_margin": "Initial margin at T0, against the loss by T2",
    "requirement": "Total requirement at T0, against the book's value at T2",
}


@dataclass(frozen=True)
class Backtests:
    """The rows of the three reports."""

    tests: pd.DataFrame
    periods: pd.DataFrame
    summary: pd.DataFrame

    @property
    def failures(self) -> pd.DataFrame:
        """The tests in which either amount fell short, each with its worst period."""
        tests = self.tests[(self.tests[list(TESTS.values())] > 0).any(axis=1)]
        names = {"im_usd": "period_im_usd", "gain_loss_usd": "period_gain_loss_usd"}
        rows = tests.merge(worst_periods(self.periods).rename(columns=names), on=["auction", "member"])
        return rows.sort_values(["auction", *TESTS.values()], ascending=[True, False, False], ignore_index=True)


def _millions(value: float) -> str:
    if is_null(value):
        return "unknown"
    return "<0.01" if 0 < value < 5_000 else f"{value / 1e6:,.2f}"


@dataclass(frozen=True)
class Line:
    """A row of PJM's table, with a cell for each test month."""

    kind: str
    caption: str
    cells: list[Any]
    write: Write = amount


def pjm_lines(months: pd.DataFrame) -> list[Line]:
    """From one test's rows of `backtest_summary`."""

    def dates(start: str, end: str) -> list[str]:
        return [f"{a:%b} {a.day} to {b:%b} {b.day}" for a, b in zip(months[start], months[end], strict=True)]

    def line(kind: str, caption: str, column: str, write: Write = amount) -> Line:
        return Line(kind, caption, months[column].tolist(), write)

    return [
        Line("", "Monthly marks, T0 to T2", dates("t0_posted_on", "t2_posted_on"), str),
        Line("", "Long-term marks", dates("long_term_t0_posted_on", "long_term_exit_posted_on"), str),
        line("total", "Total shortfall", "total_shortfall_usd", _millions),
        *(line("part", f"{sector}s", name, _millions) for sector, name in SECTOR_COLUMNS.items()),
        line("total", "Members tested", "members_tested"),
        line("part", "not tested (incomplete)", "members_incomplete"),
        line("total", "Members short", "members_short"),
        *(line("part", size, name) for size, name in zip(_SIZES, SIZE_COLUMNS, strict=True)),
        line("", "Of those, by a new move", "new_moves"),
        line("total", "Failure rate", "failure_rate", percent),
    ]


def month_headings(months: pd.DataFrame) -> list[str]:
    pairs = zip(months["test_month"], months["status"], strict=True)
    return [f"{month:%b %Y}" + ("" if status == "final" else "*") for month, status in pairs]


def _pjm_table(title: str, months: pd.DataFrame) -> Table:
    lines, headings = pjm_lines(months), month_headings(months)
    rows = [[line.caption, *map(line.write, line.cells)] for line in lines]
    note = "Shortfalls are in $ million."
    note += " * Provisional: a long-term exit has not yet arrived." if "*" in "".join(headings) else ""
    return Table(
        title, ["Test month", *headings], rows, [0], len(rows), note, len(rows), kinds=[one.kind for one in lines]
    )


def _failure_table(failures: pd.DataFrame) -> Table:
    rows = failures.assign(
        month=failures["auction"].str.removeprefix("monthly-"),
        why=[why_it_failed(row) for row in failures.to_dict("records")],
    )
    columns: Columns = {
        "month": ("Test month", None),
        "member": ("Member", None),
        "im_shortfall_usd": ("Margin short", amount),
        "requirement_shortfall_usd": ("Requirement short", amount),
        "period": ("Worst period", None),
        "period_gain_loss_usd": ("Its gain", amount),
        "period_im_usd": ("Its margin", amount),
        "why": ("Why", None),
    }
    if "path" in rows:
        columns = {**columns, "path": ("Its worst path", None)}
    note = "The worst period has the largest loss beyond its own margin. A new move is worse than every scenario."
    return table("Who failed, and why ($)", rows, columns, note, shown=MOST_ROWS)


def _margin_against_loss(tests: pd.DataFrame) -> Chart:
    """The axes are logarithmic, so a margin of nothing is drawn at one dollar."""
    lost = tests[(tests["status"] != "incomplete") & (tests["gain_loss_usd"] <= -1)]
    margin_usd, is_short = lost["initial_margin_usd"].clip(lower=1), lost["im_shortfall_usd"] > 0
    labels = lost["member"] + ", " + lost["auction"].str.removeprefix("monthly-")

    def points(name: str, colour: Colour, these: "pd.Series[bool]") -> Series:
        loss_usd = -lost["gain_loss_usd"][these]
        return series(f"{name} ({these.sum():,})", margin_usd[these], loss_usd, "dots", colour, labels=labels[these])

    ends = [margin_usd.min() / 2, margin_usd.max() * 2]
    lines = [points("Covered", "blue", ~is_short), points("Short", "red", is_short)]
    lines.append(series("Loss equals margin", ends, ends, "dashed", "grey"))
    axes = Axis("Initial margin at T0", "log", "$~s"), Axis("Loss by T2", "log", "$~s")
    note = "One point per member and test month that ended in a loss. Above the line, margin fell short."
    return Chart("Initial margin against loss", *axes, lines, note)


def findings(summary: pd.DataFrame) -> list[str]:
    found = []
    for test, rows in summary.groupby("test"):
        tested, short, new = (rows[name].sum() for name in ("members_tested", "members_short", "new_moves"))
        name = "Initial margin" if test == "initial_margin" else "The total requirement"
        rate = f" ({percent(short / tested)})" if tested else ""
        moves = (
            f" {new:,.0f} of those ({new / short:.0%}) came from a move that the history did not hold." if short else ""
        )
        untested = f" {left:,} more could not be tested." if (left := rows["members_incomplete"].sum()) else ""
        found.append(f"{name} fell short in {short:,} of {counted(tested, 'test')}{rate}.{moves}{untested}")
    return found


def _overview(found: Backtests) -> View:
    columns: Columns = {
        "kind": ("Part of the book", None),
        "tests": ("Tests", COUNT),
        "failures": ("Lost more than its margin", COUNT),
        "failure_rate": ("Rate", RATE),
        "new_moves": ("New moves", COUNT),
    }
    note = "Each period that a member held is one test here. Test months overlap, so one bad move can count twice."
    rates = table("Each period against its own margin", failure_rates(found.tests, found.periods), columns, note)
    return View(rates, _margin_against_loss(found.tests), findings=findings(found.summary))


def backtest_sections(found: Backtests, failures: pd.DataFrame) -> list[Section]:
    """An overview, and then six test months at a time, the latest first."""
    keys = found.summary["auction"].drop_duplicates().tolist()
    if not keys:
        return []
    sections = [Section("overview", f"Over {counted(len(keys), 'test month')}", _overview(found))]
    for stop in range(len(keys), 0, -_MONTHS_IN_A_TABLE):
        some = keys[max(stop - _MONTHS_IN_A_TABLE, 0) : stop]
        months = found.summary[found.summary["auction"].isin(some)]
        parts = [_pjm_table(title, months[months["test"] == test]) for test, title in _TITLES.items()]
        if len(failed := failures[failures["auction"].isin(some)]):
            parts.append(_failure_table(failed))
        names = dict.fromkeys(f"{month:%B %Y}" for month in (months["test_month"].min(), months["test_month"].max()))
        sections.append(Section(some[0], " to ".join(names), View(*parts)))
    return sections
