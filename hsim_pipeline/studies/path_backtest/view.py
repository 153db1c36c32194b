"""Failure rates by promptness and by path."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsim_pipeline.reports.views import COUNT, RATE, Axis, Chart, Columns, View, fixed, series, table
from hsim_pipeline.studies.kit.path_views import PATH_HEADING, PROMPTNESS_AXIS, terms_in_words, with_labels

_REPORTED_PROMPTNESS = 3  # of the report's table 3


def view(settings: Mapping[str, Any], rows: pd.DataFrame, summary: pd.DataFrame) -> View:
    own, shared = terms_in_words(summary)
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
    one, terms = with_labels(one)
    totals = one.groupby("path", sort=False).agg(
        {"tests": "sum", "failures": "sum", "largest_shortfall_usd_per_mwh": "max"}
    )
    reported = one[one["in_promptness"] == _REPORTED_PROMPTNESS].set_index("path")[["tests", "failures"]]
    totals = totals.join(reported.add_suffix("_reported")).assign(failure_rate=totals["failures"] / totals["tests"])
    totals = totals.sort_values("failure_rate", ascending=False, kind="stable").reset_index()
    by_path: Columns = {
        **PATH_HEADING,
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
        table(f"Failure rate over all paths, against {expected:.2%}{shared}", wide.reset_index(), by_case, shown=13),
        Chart("Failure rate against promptness", PROMPTNESS_AXIS, Axis("Failure rate", format=".2~%"), lines),
        table(f"By path{terms}, scale {one['scale'].iloc[0]:g}", totals, by_path, total),
    )
