"""Fills the page from published rows."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from hsim_pipeline.backtest.summary import SECTOR_COLUMNS, SIZE_COLUMNS, TESTS
from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.common.version import __version__
from hsim_pipeline.reports.figures import (
    REQUIREMENT_LINES,
    amount,
    build_up_lines,
    cause_lines,
    change_lines,
    departures,
    figure,
    is_null,
    percent,
)
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.reports.views import Chart, Section
from hsim_pipeline.reports.warnings import Rows, data_warnings, gap_warnings, member_warnings

_TEST_MONTHS_TABLED = 6
_REMARKS_SHOWN = 20
_PARTS = ["requirement_usd", "initial_margin_usd", "arr_credit_usd", "mta_usd", "minimum_usd"]
_CHARTED = ("auction", "posted_on", "member", *_PARTS)
HISTORY = Schema("history", "", *(column for column in REQUIREMENTS.columns if column.name in _CHARTED))
_SIZES = ("under $1M", "$1M to $5M", "$5M to $10M", "$10M to $20M", "$20M and over")


@dataclass(frozen=True)
class Published:
    as_of: str | None
    history: pd.DataFrame  # every auction, in order
    requirements: pd.DataFrame  # this and the next three: the latest auction
    period_margins: pd.DataFrame
    changes: pd.DataFrame
    calls: pd.DataFrame
    backtest: pd.DataFrame  # this and the next: the latest test months
    summary: pd.DataFrame
    quality: Rows
    gaps: list[str]  # of the market
    stale: list[str]
    is_of_an_earlier_method: bool
    settings: dict[str, Any]
    amendments: dict[str, dict[str, Any]]
    made_up: bool
    studies: Sequence[Section] = ()
    stale_studies: Sequence[str] = ()

    def of_member(self, member: str) -> "Published":
        """Market totals, and remarks on files and held nodes, all tell of other members, so they go too."""
        names = ("history", "requirements", "period_margins", "changes", "calls", "backtest")
        own: dict[str, Any] = {name: (rows := getattr(self, name))[rows["member"] == member] for name in names}
        quality = [
            row
            for row in self.quality
            if row["topic"] in ("auction", "month")
            or (row["topic"], row["subject"], row["status"]) == ("member", member, "oversold")
        ]
        return replace(self, **own, summary=self.summary.iloc[:0], quality=quality, studies=(), stale_studies=())


def _whole(values: "pd.Series[float]") -> list[int | None]:
    return [None if math.isnan(value) else round(value) for value in values.tolist()]


def _series(rows: pd.DataFrame) -> dict[str, Any]:
    return {"date": rows["posted_on"].astype("str").tolist()} | {name: _whole(rows[name]) for name in _PARTS}


def _chart_data(published: Published, order: list[str]) -> dict[str, Any]:
    rows, by_auction = published.history, published.history.groupby("auction", sort=False)
    # A total that left out a null would look like the whole.
    totals = by_auction[_PARTS].sum(skipna=False).assign(posted_on=by_auction["posted_on"].first())
    everyone, places = _series(rows), rows.groupby("member").indices
    histories = {
        str(m): {name: [series[n] for n in np.asarray(at).tolist()] for name, series in everyone.items()}
        for m, at in places.items()
    }
    tested = published.backtest[published.backtest["status"] != "incomplete"]
    return {
        "market": _series(totals),
        # A list, since a name such as "__proto__" is not safe as a key in JavaScript.
        "members": [{"name": name, **histories[name]} for name in dict.fromkeys([*order, *histories])],
        "tests": {
            "member": tested["member"].tolist(),
            "month": tested["auction"].str.removeprefix("monthly-").tolist(),
            "margin": _whole(tested["initial_margin_usd"]),
            "loss": _whole(-tested["gain_loss_usd"]),
            "short": (tested["im_shortfall_usd"] > 0).tolist(),
        },
    }


def _millions(value: float) -> str:
    if is_null(value):
        return "unknown"
    return "<0.01" if 0 < value < 5_000 else f"{value / 1e6:,.2f}"


def _backtest_table(summary: pd.DataFrame, test: str) -> dict[str, Any]:
    """As PJM lays it out: a column per test month."""
    months = summary[summary["test"] == test].tail(_TEST_MONTHS_TABLED).to_dict("records")

    def dates(start: str, end: str) -> list[str]:
        return [f"{row[start]:%b} {row[start].day} to {row[end]:%b} {row[end].day}" for row in months]

    def each(name: str, write: Any = str) -> list[str]:
        return [write(row[name]) for row in months]

    lines = [
        ("", "Monthly marks, T0 to T2", dates("t0_posted_on", "t2_posted_on")),
        ("", "Long-term marks", dates("long_term_t0_posted_on", "long_term_exit_posted_on")),
        ("total", "Total shortfall ($M)", each("total_shortfall_usd", _millions)),
        *(("part", f"{sector}s", each(name, _millions)) for sector, name in SECTOR_COLUMNS.items()),
        ("total", "Members tested", each("members_tested")),
        ("part", "not tested (incomplete)", each("members_incomplete")),
        ("total", "Members short", each("members_short")),
        *(("part", size, each(name)) for size, name in zip(_SIZES, SIZE_COLUMNS, strict=True)),
        ("total", "Failure rate", each("failure_rate", percent)),
    ]
    return {
        "months": [f"{row['test_month']:%b %Y}" + ("" if row["status"] == "final" else "*") for row in months],
        "lines": lines,
    }


def _headline_usd(value: float) -> str:
    if is_null(value):
        return "unknown"
    size, unit = next((pair for pair in ((1e9, "B"), (1e6, "M")) if abs(value) >= pair[0]), (1, ""))
    return f"{'-' if value <= -0.5 else ''}${abs(value) / size:,.{2 if unit else 0}f}{unit}"


@cache
def _template() -> Template:
    templates = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    templates.filters.update(amount=amount, headline=_headline_usd)
    templates.globals.update(figure=figure)
    return templates.get_template("page.html")


def render(published: Published, member: str | None) -> str:
    """The market's report, or with `member` a statement from `Published.of_member`."""
    latest = published.requirements.sort_values(
        ["requirement_usd", "minimum_usd"], ascending=False, na_position="first"
    )
    changes, calls = published.changes, published.calls.sort_values("call_usd", ascending=False, kind="stable")
    warnings = [*gap_warnings(published.gaps), *member_warnings(latest.to_dict("records"))]
    warnings += data_warnings(published.quality, _REMARKS_SHOWN)
    if published.stale:
        warnings.insert(0, f"not up to date, and so left out until the next full run: {listed(published.stale)}")
    if published.stale_studies:
        names = listed(published.stale_studies, len(published.stale_studies))
        warnings.insert(0, f"studies whose inputs or files have changed, left out until they are run again: {names}")
    own = files(__package__)
    study_charts = {
        f"{study.name}-{at}": asdict(part)
        for study in published.studies
        for at, part in enumerate(study.view.parts)
        if isinstance(part, Chart)
    }
    return _template().render(
        published=published,
        member=member,
        departures=departures(published.settings),
        incomplete=int((latest["status"] == "incomplete").sum()),
        version=__version__,
        latest=latest.to_dict("records"),
        totals=latest[_PARTS].sum(skipna=False).to_dict() | {"change_usd": changes["change_usd"].sum(skipna=False)},
        movers=changes.loc[changes["change_usd"].abs().sort_values(ascending=False).index].to_dict("records"),
        calls=calls.to_dict("records"),
        # With a gap, no call is not a call of nothing.
        called_usd=calls["call_usd"].sum(skipna=False) or (np.nan if (calls["status"] == "unknown").any() else 0),
        periods=published.period_margins.to_dict("records"),
        own_tests=published.backtest.to_dict("records"),
        tests={test: _backtest_table(published.summary, test) for test in TESTS} if len(published.summary) else {},
        warnings=warnings,
        requirement_lines=REQUIREMENT_LINES,
        build_up_lines=build_up_lines(latest.to_dict("records")),
        cause_lines=cause_lines(changes.to_dict("records")),
        change_lines=change_lines(changes.to_dict("records")),
        chart_data=_chart_data(published, latest["member"].tolist()) | {"studies": study_charts},
        studies=published.studies,
        style=own.joinpath("page.css").read_text("utf-8"),
        charts="".join(own.joinpath(name).read_text("utf-8") for name in ("plot.js", "charts.js", "studies.js")),
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8"),
    )
