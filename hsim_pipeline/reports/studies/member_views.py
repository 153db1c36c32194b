"""The coverage tests, and the studies of members' margin over time."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsim_pipeline.reports.figures import amount, is_null
from hsim_pipeline.reports.studies.views import (
    COUNT,
    POSTING_DATES,
    RATE,
    Axis,
    Chart,
    Colour,
    Columns,
    Table,
    View,
    axis_for,
    evenly,
    fixed,
    money_axis,
    series,
    table,
)
from hsim_pipeline.validation.coverage import CAVEAT
from hsim_pipeline.validation.stability import measured

_BACKTESTS = {"initial_margin": "Initial margin", "requirement": "Requirement", "path": "Paths"}
_LIGHTS: dict[str, Colour] = {"green": "green", "yellow": "amber", "red": "red"}
_BOOKS_DRAWN, _AUCTIONS_TABLED = 4, 10
_ALL_MEMBERS = "(all members)"


def _p_value(value: float) -> str:
    return "" if is_null(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _what(row: Mapping[Any, Any], *, with_class: bool) -> str:
    words = [_BACKTESTS[row["backtest"]] if is_null(row["subject"]) else row["subject"]]
    if row["backtest"] == "path":
        words += [row["class_type"]] * (with_class or is_null(row["in_promptness"]))
        words += [] if is_null(row["in_promptness"]) else [f"promptness {row['in_promptness']:.0f}"]
    elif not is_null(row["subject"]):
        words.append(_BACKTESTS[row["backtest"]].lower())
    return ", ".join(words)


def coverage(settings: Mapping[str, Any], rows: pd.DataFrame) -> View:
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
        "traffic_light": ("Light", str),
        "kupiec_p": ("Kupiec p", _p_value),
        "christoffersen_p": ("Christoffersen p", _p_value),
        "loss_to_margin": ("Loss/margin", fixed(",.2f", "")),
        "largest": ("Most short", str),
    }
    single = rows[rows["subject"].notna()].sort_values(["cumulative_probability", "failures"], ascending=False)
    single = single.sort_values("failures", key=lambda failures: failures == 0, kind="stable")
    title = f"Pooled, against a failure rate of {1 - settings['confidence']:.2%}"
    parts: list[Table | Chart] = [table(title, rows[rows["subject"].isna()], columns, CAVEAT, shown=15)]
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
    return View(
        [*parts, Chart("How often, and by how much", *axes, points, "One point per member or path that failed.")]
    )


def stability(_: Mapping[str, Any], rows: pd.DataFrame, history: pd.DataFrame) -> View:
    members = rows[rows["member"].notna()].sort_values("rise_3", ascending=False, kind="stable")
    rows = pd.concat([rows[rows["member"].isna() & (len(members) > 1)], members])
    columns: Columns = {
        "book": ("Book", None),
        "auctions": ("Auctions", COUNT),
        "rise_1": ("Over one", fixed(".1%")),
        "rise_1_auction": ("at", None),
        "rise_3": ("Over three", fixed(".1%")),
        "rise_3_auction": ("at", None),
        "peak_to_trough": ("Peak / trough", fixed(",.2f")),
        "peak_usd": ("Peak, $", amount),
    }
    lines = []
    for member in [*rows["member"][: len(rows) - len(members)], *evenly(list(members["member"]), _BOOKS_DRAWN)]:
        own = measured(history[history["member"].isna() if is_null(member) else history["member"] == member])
        if len(own) and own["im_usd"].iloc[-1] > 0:
            line = (own["posted_on"], own["im_usd"] / own["im_usd"].iloc[-1])
            lines.append(series(_ALL_MEMBERS, *line, "bold line", "navy") if is_null(member) else series(member, *line))
    note = (
        f"{_BOOKS_DRAWN} of the {len(members):,} members, from the jumpiest to the steadiest."
        if len(members) > _BOOKS_DRAWN
        else ""
    )
    return View(
        [
            table("Largest rise in initial margin", rows.assign(book=rows["member"].fillna(_ALL_MEMBERS)), columns),
            Chart("A constant book's margin", POSTING_DATES, Axis("Share of the latest", format=".0%"), lines, note),
        ]
    )


def margin_history(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    member = str(rows.groupby("member")["variation_margin_usd"].max().idxmax())
    own = rows[rows["member"] == member]
    amounts = {
        "initial_margin_usd": "Initial margin",
        "long_term_im_usd": "of which long-term",
        "variation_margin_usd": "Variation margin",
        "total_margin_usd": "Both",
        "requirement_usd": "Requirement",
    }
    columns: Columns = {"auction": ("Auction", None)} | {name: (words, amount) for name, words in amounts.items()}
    size, dollars = money_axis(own[list(amounts)].max().max())
    lines = [
        series("Initial plus variation margin", own["posted_on"], own["total_margin_usd"] / size, "bold line", "navy"),
        series("Initial margin", own["posted_on"], own["initial_margin_usd"] / size, "line", "blue"),
        series("Variation margin", own["posted_on"], own["variation_margin_usd"] / size, "line", "amber"),
    ]
    tabled = own.iloc[evenly(range(len(own)), _AUCTIONS_TABLED)]
    note = "The member whose variation margin rose highest." if rows["member"].nunique() > 1 else ""
    return View(
        [
            table(f"{member}, at {len(tabled)} of {len(own)} auctions, in $", tabled, columns, note),
            Chart(f"The margin of {member}", POSTING_DATES, dollars, lines),
        ]
    )
