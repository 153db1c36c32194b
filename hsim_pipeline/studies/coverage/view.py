"""The pooled tests, the worst members and paths, and how large their failures were."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsim_pipeline.common.faults import counted
from hsim_pipeline.reports.figures import amount, is_null
from hsim_pipeline.reports.views import (
    COUNT,
    RATE,
    Chart,
    Colour,
    Columns,
    Series,
    Style,
    Table,
    View,
    axis_for,
    fixed,
    series,
    table,
)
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
        ("member", single[single["backtest"] != "path"]),
        ("path", single[single["backtest"] == "path"]),
    ):
        if len(some):
            lights = ", ".join(f"{(some['traffic_light'] == light).sum():,} {light}" for light in _LIGHTS)
            title = f"{counted(some['subject'].nunique(), name)} in {counted(len(some), 'row')}, the worst first"
            parts.append(table(f"{title}. The rows' lights: {lights}", some, columns, CAVEAT, shown=5))
    failed = single[single["failures"] > 0]
    # A loss is no multiple of a margin of zero. Those failures are the worst, so they stand above the rest.
    has_no_margin, ratios = failed["loss_to_margin"].isna(), failed["loss_to_margin"].dropna()
    failed = failed.fillna({"loss_to_margin": 1.5 * ratios.max() if len(ratios) else 2})

    def points(name: str, some: pd.DataFrame, style: Style, colour: Colour) -> Series:
        return series(name, some["failure_rate"], some["loss_to_margin"], style, colour, labels=some["what"])

    by_light = {light: failed[(failed["traffic_light"] == light) & ~has_no_margin] for light in _LIGHTS}
    dots = [points(light.title(), some, "dots", _LIGHTS[light]) for light, some in by_light.items()]
    note = "One point per row of tests with a failure: a member has two, and a path one for each promptness."
    if has_no_margin.any():
        dots.append(points("No margin at all", failed[has_no_margin], "ring", "red"))
        note += " A ring had a margin of zero, and is drawn at the top."
    axes = (
        axis_for(failed["failure_rate"], "Failure rate", ".2~%"),
        axis_for(failed["loss_to_margin"], "Loss over margin, when it failed", ".3~r"),
    )
    return View(*parts, Chart("How often, and by how much", *axes, dots, note))
