"""Fills the page from published rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.watch import FLAGS
from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.reports.backtests import Backtests, backtest_sections
from hsim_pipeline.reports.figures import (
    REQUIREMENT_LINES,
    build_up_lines,
    cause_lines,
    change_lines,
    departures,
    rolled_off_note,
)
from hsim_pipeline.reports.html.frame import BACKTESTS, REPORT, STUDIES, fill, render_sections
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.reports.views import Section
from hsim_pipeline.reports.warnings import Rows, data_warnings, gap_warnings, gaps_that_reach, member_warnings

_REMARKS_SHOWN = 20
_PARTS = ["requirement_usd", "initial_margin_usd", "arr_credit_usd", "mta_usd", "minimum_usd"]
_CHARTED = ("auction", "posted_on", "member", *_PARTS)
HISTORY = Schema("history", "", *(column for column in REQUIREMENTS.columns if column.name in _CHARTED))


@dataclass(frozen=True)
class Published:
    as_of: str | None
    history: pd.DataFrame  # every auction, in order
    requirements: pd.DataFrame  # this and the next four: the last of them
    period_margins: pd.DataFrame
    changes: pd.DataFrame
    calls: pd.DataFrame  # `standing` if that is the latest auction, and else `collateral_calls`
    concentration: pd.DataFrame
    backtests: Backtests  # the latest test months
    quality: Rows
    remarks: list[str]
    gaps: list[str]  # of the market
    stale: list[str]
    is_of_an_earlier_method: bool
    settings: dict[str, Any]
    amendments: dict[str, dict[str, Any]]
    made_up: bool

    def of_member(self, member: str) -> "Published":
        """Market totals, and remarks on files and held nodes, all tell of other members, so they go too."""
        names = ("history", "requirements", "period_margins", "changes", "calls")
        own: dict[str, Any] = {name: (rows := getattr(self, name))[rows["member"] == member] for name in names}
        tests, summary, periods = self.backtests.tests, self.backtests.summary, self.backtests.periods
        backtests = Backtests(tests[tests["member"] == member], periods.head(0), summary.head(0))
        quality = [row for row in self.quality if row["topic"] == "month"]
        return replace(self, **own, concentration=self.concentration.head(0), backtests=backtests, quality=quality)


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
    return {
        "market": _series(totals),
        # A list, since a name such as "__proto__" is not safe as a key in JavaScript.
        "members": [{"name": name, **histories[name]} for name in dict.fromkeys([*order, *histories])],
    }


def _stale_remarks(published: Published) -> list[str]:
    stale = published.stale
    return [f"not up to date, and so left out until the next full run: {listed(stale)}"] if stale else []


def _calls(calls: pd.DataFrame) -> pd.DataFrame:
    """Those who are called, the largest first; then those who may be; then the covered, the nearest first."""
    rank = calls["status"].map({"call": 0, "unknown": 1, "covered": 2})
    return calls.assign(rank=rank).sort_values(["rank", "call_usd", "excess_usd"], ascending=[True, False, True])


def render(published: Published, member: str | None, made_from: str = "") -> str:
    """The report's first page, or with `member` a statement from `Published.of_member`."""
    latest = published.requirements.sort_values(
        ["requirement_usd", "minimum_usd"], ascending=False, na_position="first"
    )
    rows, changes, calls = latest.to_dict("records"), published.changes, _calls(published.calls)
    gaps = gaps_that_reach(published.gaps, [*rows, *calls.fillna({"gaps": ""}).to_dict("records")])
    warnings = [*_stale_remarks(published), *gap_warnings(gaps), *published.remarks, *member_warnings(rows)]
    warnings += data_warnings(published.quality, _REMARKS_SHOWN)
    movers = changes.loc[changes["change_usd"].abs().sort_values(ascending=False).index].to_dict("records")
    watched = published.concentration.assign(count=published.concentration["flags"].str.count(r"\w+"))
    periods = published.period_margins.to_dict("records")
    return fill(
        "page.html",
        ["charts.js"],
        draws=True,
        title="FTR collateral report" if member is None else f"FTR collateral statement: {member}",
        page=REPORT if member is None else "",
        made_from=made_from,
        is_made_up=published.made_up,
        published=published,
        member=member,
        departures=departures(published.settings),
        gaps=gaps,
        incomplete=int((latest["status"] == "incomplete").sum()),
        latest=rows,
        totals=latest[_PARTS].sum(skipna=False).to_dict() | {"change_usd": changes["change_usd"].sum(skipna=False)},
        movers=movers,
        rolled_off_note=rolled_off_note(movers),
        calls=calls.to_dict("records"),
        standing_on=calls["date"].iloc[0] if "date" in calls and len(calls) else None,
        # With a gap, no call is not a call of nothing.
        called_usd=calls["call_usd"].sum(skipna=False) or (np.nan if (calls["status"] == "unknown").any() else 0),
        watched=watched.sort_values(["count", "open_mwh_share"], ascending=False).to_dict("records"),
        flags=FLAGS,
        periods=periods,
        months=[row for row in periods if row["period"][0].isdigit()],
        own_tests=published.backtests.tests.to_dict("records"),
        warnings=warnings,
        requirement_lines=REQUIREMENT_LINES,
        build_up_lines=build_up_lines(rows),
        cause_lines=cause_lines(movers),
        change_lines=change_lines(movers),
        chart_data=_chart_data(published, latest["member"].tolist()),
    )


def render_pages(
    published: Published, studies: Sequence[Section], stale_studies: Sequence[str], made_from: str
) -> dict[str, str]:
    """By file name. `made_from` is the digest of the input, by which a server can tell that they are behind it."""
    page = partial(render_sections, is_made_up=published.made_up, made_from=made_from)
    tests = backtest_sections(published.backtests, published.backtests.failures)
    of_tests = [
        "The latest test months. For others, or with each failure's path, use hsim pack."
        if tests
        else "There is no back-test yet."
    ]
    of_tests += [
        *filter(None, [departures(published.settings)]),
        *_stale_remarks(published),
        *gap_warnings(published.gaps),
    ]
    of_studies = [] if studies else ["No study has been run on these files. hsim study all runs them."]
    if stale_studies:
        names = listed(stale_studies, len(stale_studies))
        of_studies.append(f"Studies whose inputs or files have changed are left out until they are run again: {names}")
    return {
        BACKTESTS: page("FTR margin back-tests", tests, remarks=of_tests, page=BACKTESTS),
        STUDIES: page("Validation studies", studies, remarks=of_studies, page=STUDIES),
        REPORT: render(published, None, made_from),
    }
