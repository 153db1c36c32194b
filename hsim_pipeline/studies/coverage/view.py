"""The pooled tests, the worst members and paths, and how large their failures were."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsim_pipeline.reports.figures import amount, is_null
from hsim_pipeline.reports.views import COUNT, RATE, Chart, Colour, Columns, Table, View, axis_for, fixed, series, table
from hsim_pipeline.studies.coverage.statistics import CAVEAT

_BACKTESTS = {"initial_margin": "Initial margin", "requirement": "Requirement", "path": "Paths"}
_LIGHTS: dict[str, Colour] = {"green": "green", "yellow": "amber", "red": "red"}


def _p_value(value: float) -> str:
    return "" if is_null(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _what(row: Mapping[Any, Any], *, with_class: bool) -> str:
    words = [_BACKTESTS[row["backtest"]] if is_null(row["subject"]) else row["subject"]]
    if row["backtest"] == "path":
        if with_class or is_null(row["in_promptness"]):
            words.append(row["class_type"])
        if not is_null(row["in_promptness"]):
            words.append(f"promptness {row['in_promptness']:.0f}")
    elif not is_null(row["subject"]):
        words.append(_BACKTESTS[row["backtest"]].lower())
    return ", ".join(words)


def view(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    largest = [
        "" if not failures else f"${amount(usd)}" if is_null(per_mwh) else f"${per_mwh:,.2f}/MWh"
        for failures, usd, per_mwh in rows[
            ["failures", "largest_shortfall_usd", "largest_shortfall_usd_per_mwh"]
        ].values
    ]
    with_class = rows["class_type"].nunique() > 1
    rows = rows.assign(what=[_what(row, with_class=with_class) for row in rows.to_dict("records")], largest=largest)
    columns: Columns = {
        "what": ("Back-test", None),
        "tests": ("Tests", COUNT),
        "failures": ("Failures", COUNT),
        "failure_rate": ("Rate", RATE),
        "expected_rate": ("Promised", RATE),
        "traffic_light": ("Light", str),
        "kupiec_p": ("Kupiec p", _p_value),
        "christoffersen_p": ("Christoffersen p", _p_value),
        "loss_to_margin": ("Loss/margin", fixed(",.2f", "")),
        "largest": ("Most short", str),
    }
    single = rows[rows["subject"].notna()].sort_values(["cumulative_probability", "failures"], ascending=False)
    single = single.sort_values("failures", key=lambda failures: failures == 0, kind="stable")
    parts: list[Table | Chart] = [table("Pooled", rows[rows["subject"].isna()], columns, CAVEAT, shown=15)]
    for name, some in (
        ("Members", single[single["backtest"] != "path"]),
        ("Paths", single[single["backtest"] == "path"]),
    ):
        if len(some):
            lights = ", ".join(f"{(some['traffic_light'] == light).sum():,} {light}" for light in _LIGHTS)
            parts.append(table(f"{name}, the worst first: {lights}", some, columns, CAVEAT, shown=5))
    failing = {
        light: single[(single["traffic_light"] == light) & single["loss_to_margin"].notna()] for light in _LIGHTS
    }
    points = [
        series(light.title(), some["failure_rate"], some["loss_to_margin"], "dots", _LIGHTS[light], labels=some["what"])
        for light, some in failing.items()
    ]
    failed = pd.concat(failing.values())
    axes = (
        axis_for(failed["failure_rate"], "Failure rate", ".2~%"),
        axis_for(failed["loss_to_margin"], "Loss over margin, when it failed", ".3~r"),
    )
    return View(*parts, Chart("How often, and by how much", *axes, points, "One point per member or path that failed."))
