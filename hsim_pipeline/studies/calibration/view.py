"""The pick, how it did later, and the frontier."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from scipy.special import bdtrc

from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.views import (
    COUNT,
    OVERLAP,
    RATE,
    Axis,
    Chart,
    Columns,
    Table,
    View,
    fixed,
    money_axis,
    series,
    table,
)
from hsim_pipeline.studies.calibration.pick import RATE_COLUMNS
from hsim_pipeline.studies.coverage.statistics import CAVEAT

_SETTING: Columns = {
    "confidence": ("Confidence", fixed(".3g")),
    "mpors": ("MPOR", str),
    "scale": ("Scale", fixed("g")),
    "monthly_estimator": ("Estimator", str),
    "proxy_months": ("Proxy", str),
    "straight_sum_weight": ("Weight", fixed("g")),
}


def _in_words(row: Mapping[Any, Any]) -> str:
    return (
        f"confidence {row['confidence']:g}, mpor {row['mpor']}, long_term_mpor {row['long_term_mpor']}, "
        f"scale {row['scale']:g}, {row['monthly_estimator']}, proxy_months {row['proxy_months']}, "
        f"straight_sum_weight {row['straight_sum_weight']:g}"
    )


def _frontier(rows: pd.DataFrame, rate: str, title: str) -> Chart:
    size, dollars = money_axis(rows["mean_requirement_usd"].max())

    def points(some: pd.DataFrame) -> tuple[Any, Any]:
        return some["mean_requirement_usd"] / size, some[rate]

    best, pick, in_force = (rows[rows[flag]] for flag in ("on_frontier", "is_pick", "in_force"))
    ends = rows["mean_requirement_usd"].agg(["min", "max"]) / size
    drawn = [
        series("Settings", *points(rows), "faint dots", "blue", labels=rows["words"]),
        series("Frontier", *points(best), "marked line", "navy", labels=best["words"]),
        series("Target", ends, [rows["target"].iloc[0]] * 2, "dashed", "grey"),
        series("In force", *points(in_force), "ring", "amber", labels=in_force["words"]),
        series("The pick", *points(pick), "star", "red", labels=pick["words"]),
    ]
    collateral = Axis(f"Mean total requirement, {dollars.title}", format=dollars.format)
    return Chart(title, collateral, Axis("Failure rate", format=".2~%"), drawn)


def _findings(earlier: pd.DataFrame, later: pd.DataFrame, rate: str) -> Iterator[str]:
    target, failures, candidates = (
        earlier["target"].iloc[0],
        rate.replace("_rate", "s"),
        earlier[earlier["can_be_picked"]],
    )
    aim = (
        f"a failure rate of {target:.2%} in the {earlier['test'].iloc[0].replace('_', ' ')} test on the earlier history"
    )
    if earlier["is_pick"].any():
        before, after = (some[some["is_pick"]].iloc[0] for some in (earlier, later))
        then, since = (f"{row[failures]:,} of {row['tests']:,} tests ({row[rate]:.2%})" for row in (before, after))
        chance = bdtrc(after[failures] - 1, after["tests"], target)
        yield f"The cheapest of {len(candidates):,} settings to meet {aim}: {before['words']}."
        yield (
            f"There it failed {then}. On the later history, which it never saw, it failed {since}, and so "
            f"{'met' if after['meets_target'] else 'missed'} the target."
        )
        yield f"A setting that is just on target would fail that often, or more, with p = {chance:.3f}. {CAVEAT}"
    else:
        yield f"There is no pick: no setting met {aim}. The best failed {candidates[rate].min():.2%}."
    if any(shares := [some["left_out_share"].iloc[0] for some in (earlier, later)]):
        yield (
            f"These figures leave out {shares[0]:.1%} of the collateral in force in the earlier history, and "
            f"{shares[1]:.1%} in the later: some members have no margin under some settings. The warnings name them."
        )


def view(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rate, words = RATE_COLUMNS[rows["test"].iloc[0]], [_in_words(row) for row in rows.to_dict("records")]
    mpors = rows["mpor"] + ("" if rows["long_term_mpor"].nunique() == 1 else " / " + rows["long_term_mpor"])
    rows = rows.assign(words=words, mpors=mpors).sort_values("mean_requirement_usd", kind="stable")
    earlier, later = (rows[rows["history"] == history] for history in ("earlier", "later"))
    results: Columns = {
        "mean_requirement_usd": ("Collateral, $", amount),
        rate: ("Failure rate", RATE),
        rate.replace("failure_rate", "shortfall_usd"): ("Shortfall, $", amount),
    }
    chosen = pd.concat(
        some[some[flag]].assign(which=name)
        for name, flag in (("The pick", "is_pick"), ("In force", "in_force"))
        for some in (earlier, later)
    )
    spans = {"which": ("Setting", None), "history": ("History", None), **results}
    tried: Columns = {**spans, "tests": ("Tests", COUNT), "first_auction": ("From", None), "last_auction": ("To", None)}
    frontier = earlier[earlier["on_frontier"]].drop_duplicates(rate)[::-1]
    frontier = frontier.assign(later=frontier["setting"].map(later.set_index("setting")[rate]))
    parts: list[Table | Chart] = [
        table("In and out of sample", chosen, tried, f"Collateral is the mean total requirement. {OVERLAP}"),
        table(
            "The frontier of the earlier history, the safest first",
            frontier,
            {**_SETTING, **results, "later": ("Rate later", RATE)},
        ),
        _frontier(earlier, rate, "The earlier history, on which the pick is made"),
        _frontier(later, rate, "The later history"),
    ]
    return View(*parts, findings=list(_findings(earlier, later, rate)))
