"""The studies of paths, laid out as in PJM's 2019 report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy.special import ndtri

from hsim_pipeline.reports.studies.views import (
    COUNT,
    PRICE,
    RATE,
    Axis,
    Chart,
    Columns,
    Series,
    View,
    evenly,
    fixed,
    series,
    table,
)

_PATHS_DRAWN = 5
_PATH: Columns = {"path": ("Path", None)}
_STD = Axis("Standard deviation, $/MWh", format=".3~r")
_PROMPTNESS = Axis("Promptness at the in-auction", format="d")
_REPORTED_PROMPTNESS = 3  # of the report's table 3


def path_labels(rows: pd.DataFrame) -> list[str]:
    """As `--path` takes them. Two nodes of one name are told apart by their ids."""
    ends = pd.DataFrame({"name": [*rows["source"], *rows["sink"]], "id": [*rows["source_id"], *rows["sink_id"]]})
    names = ends["name"].where(ends.groupby("name")["id"].transform("nunique") == 1, ends["id"].astype("str"))
    return [f"{source}:{sink}" for source, sink in zip(names[: len(rows)], names[len(rows) :], strict=True)]


def _terms(rows: pd.DataFrame) -> tuple["pd.Series[str]", str]:
    """In words: each row's class and MPOR where they vary, and those that all rows share."""
    own, shared = pd.Series("", rows.index, dtype="str"), ""
    for words in (", " + rows["class_type"].astype("str"), ", MPOR " + rows["mpor"].astype("str")):
        own, shared = (own + words, shared) if words.nunique() > 1 else (own, shared + "".join(words[:1]))
    return own, shared


def _named(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    own, shared = _terms(rows)
    return rows.assign(path=path_labels(rows) + own), shared


def _lines(rows: pd.DataFrame, x: str, *, marked: bool) -> tuple[list[Series], str]:
    """A few paths from the calmest to the wildest, and the median of all."""
    by_path = dict(iter(rows.groupby("path", sort=False)))
    ranked = rows.groupby("path", sort=False)["std_usd_per_mwh"].mean().dropna().sort_values(ascending=False).index
    drawn = {name: by_path[name].set_index(x)["std_usd_per_mwh"] for name in evenly(list(ranked), _PATHS_DRAWN)}
    lines = [series(name, line.index, line, "marked line" if marked else "line") for name, line in drawn.items()]
    if len(ranked) <= _PATHS_DRAWN:
        return lines, ""
    median = rows.groupby(x)["std_usd_per_mwh"].median()
    note = f"{_PATHS_DRAWN} of the {len(ranked):,} paths, from the most volatile to the least."
    return [*lines, series("Median of all", median.index, median, "dashed", "grey")], note


def volatility(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rows, terms = _named(rows)
    columns: Columns = {
        **_PATH,
        "scenario_count": ("Scenarios", COUNT),
        "std_usd_per_mwh": ("Standard deviation", PRICE),
        "p01_usd_per_mwh": ("First percentile", PRICE),
        "kurtosis": ("Kurtosis", fixed(",.1f")),
    }
    widest = rows["std_usd_per_mwh"].max()
    points = series("Paths", rows["std_usd_per_mwh"], rows["p01_usd_per_mwh"], "dots", "navy", labels=rows["path"])
    normal = series("If moves were normal", [0, widest], [0, ndtri(0.01) * widest], "dashed", "grey")
    first_percentile = Axis("First percentile, $/MWh", format=".3~r")
    note = "A normal distribution has a kurtosis of 3."
    if rows["kurtosis"].count() > 1:
        spread, kurtosis = rows[["std_usd_per_mwh", "kurtosis"]].median()
        note += f" The median path has {kurtosis:,.1f}, and a standard deviation of {spread:,.2f}."
    return View(
        [
            table(f"Moves in $/MWh{terms}", rows, columns, note),
            Chart("The tail against the spread", _STD, first_percentile, [points, normal]),
        ]
    )


def decay(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rows, terms = _named(rows)
    wide = rows.pivot(index="path", columns="in_promptness", values="std_usd_per_mwh").reindex(rows["path"].unique())
    columns: Columns = {**_PATH, **{str(at): (str(at), fixed(",.2f", "")) for at in wide}}
    title = f"Standard deviation in $/MWh by in-promptness{terms}"
    return View(
        [
            table(title, wide.rename(columns=str).reset_index(), columns),
            Chart("Volatility against promptness", _PROMPTNESS, _STD, *_lines(rows, "in_promptness", marked=True)),
        ]
    )


def moving_volatility(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rows, terms = _named(rows)
    known = rows.dropna(subset="std_usd_per_mwh").set_index("month").groupby("path", sort=False)["std_usd_per_mwh"]
    ranges = known.agg(["min", "idxmin", "max", "idxmax", "last"]).reset_index()
    columns: Columns = {
        **_PATH,
        "min": ("Lowest", PRICE),
        "idxmin": ("window ending", fixed("%b %Y")),
        "max": ("Highest", PRICE),
        "idxmax": ("window ending", fixed("%b %Y")),
        "last": ("Latest", PRICE),
    }
    months = Axis("The window's last month", "date")
    return View(
        [
            table(f"Standard deviation in $/MWh over two years{terms}", ranges, columns),
            Chart("Two-year moving volatility", months, _STD, *_lines(rows, "month", marked=False)),
        ]
    )


def path_backtest(settings: Mapping[str, Any], rows: pd.DataFrame, summary: pd.DataFrame) -> View:
    own, shared = _terms(summary)
    summary = summary.assign(
        case=[f"{terms}, scale {scale:g}"[2:] for terms, scale in zip(own, summary["scale"], strict=True)]
    )
    cases = {str(case): some for case, some in summary.groupby("case", sort=False)}
    wide = summary.pivot(index="in_promptness", columns="case", values="failure_rate").rename(index=str)
    pooled = summary.groupby("case")[["failures", "tests"]].sum()
    wide.loc["all"] = pooled["failures"] / pooled["tests"]
    by_case: Columns = {"in_promptness": ("Promptness", None)} | {case: (case, fixed(".2%", "")) for case in cases}

    one = rows[rows["scale"] == rows["scale"].min()]
    one = one[one["mpor"] == one["mpor"].iloc[0]]
    one, terms = _named(one)
    totals = one.groupby("path", sort=False).agg(
        {"tests": "sum", "failures": "sum", "largest_shortfall_usd_per_mwh": "max"}
    )
    reported = one[one["in_promptness"] == _REPORTED_PROMPTNESS].set_index("path")[["tests", "failures"]]
    totals = totals.join(reported.add_suffix("_reported")).assign(failure_rate=totals["failures"] / totals["tests"])
    totals = totals.sort_values("failure_rate", ascending=False, kind="stable").reset_index()
    by_path: Columns = {
        **_PATH,
        "tests": ("Tests", COUNT),
        "failures": ("Failures", COUNT),
        "failure_rate": ("Rate", RATE),
        "largest_shortfall_usd_per_mwh": ("Largest shortfall, $/MWh", fixed(",.2f", "")),
        "tests_reported": (f"Tests at {_REPORTED_PROMPTNESS}", fixed(",.0f", "")),
        "failures_reported": (f"Failures at {_REPORTED_PROMPTNESS}", fixed(",.0f", "")),
    }
    lines = [series(case, some["in_promptness"], some["failure_rate"], "marked line") for case, some in cases.items()]
    ends, expected = summary["in_promptness"].agg(["min", "max"]), 1 - settings["confidence"]
    lines.append(series("1 - confidence", ends, [expected] * 2, "dashed", "grey"))
    total = (
        f"At this MPOR and scale, {one['failures'].sum():,} failures in {one['tests'].sum():,} tests. The last two "
        f"columns are for an in-promptness of {_REPORTED_PROMPTNESS}, as in table 3 of PJM's 2019 report."
    )
    return View(
        [
            table(
                f"Failure rate over all paths, against {expected:.2%}{shared}", wide.reset_index(), by_case, shown=13
            ),
            Chart("Failure rate against promptness", _PROMPTNESS, Axis("Failure rate", format=".2~%"), lines),
            table(f"By path{terms}, scale {one['scale'].iloc[0]:g}", totals, by_path, total),
        ]
    )
