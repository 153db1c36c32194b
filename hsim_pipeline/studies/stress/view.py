"""Each member's worst window, and the market's."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.views import COUNT, Axis, Chart, Colour, Columns, Style, View, money_axis, series, table

_MEMBERS_DRAWN = 12
_DEFAULTS = {"one_default_usd": "the largest default", "two_defaults_usd": "the two largest"}
_MEMBER_COLUMNS: Columns = {
    "member": ("Member", None),
    "worst_window": ("Worst window", None),
    "worst_loss_usd": ("Loss", amount),
    "owed_usd": ("Owed", amount),
    "requirement_usd": ("Requirement", amount),
    "beyond_requirement_usd": ("Beyond it", amount),
    "beyond_collateral_usd": ("Beyond collateral", amount),
    "worst_settled_loss_usd": ("Left to settle", amount),
}
_MARKET_COLUMNS: Columns = {
    "cover": ("Beyond the", None),
    "defaults": ("From", None),
    "window": ("Worst window", None),
    "usd": ("Uncovered", amount),
    "who": ("Who", None),
    "unknown": ("Members left out as unknown", COUNT),
}


def _worst_windows(market: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for cover, windows in market.groupby("cover", sort=False):
        for count, (column, words) in enumerate(_DEFAULTS.items(), 1):
            worst = windows.iloc[int(windows[column].argmax())]
            who = worst[["first_member", "second_member"][:count]].dropna()
            unknown = worst["members_unknown"] if len(who) else windows["members_unknown"].max()
            rows.append(
                (
                    cover,
                    words,
                    worst["window"] if len(who) else None,
                    worst[column],
                    ", ".join(who) or ("nobody known" if unknown else "nobody"),
                    unknown,
                )
            )
    return pd.DataFrame(rows, columns=list(_MARKET_COLUMNS))


def _by_window(market: pd.DataFrame) -> Chart:
    size, dollars = money_axis(market["two_defaults_usd"].max())
    lines = []
    colours: dict[str, Colour] = {"requirement": "navy", "collateral": "red"}
    for cover, windows in market.sort_values("posted_on").groupby("cover", sort=False):
        for column, words in _DEFAULTS.items():
            points = (windows["posted_on"], windows[column] / size)
            style: Style = "dashed" if column == "one_default_usd" else "line"
            lines.append(series(f"Beyond the {cover}: {words}", *points, style, colours[str(cover)]))
    return Chart("What defaults would leave uncovered, by window", Axis("The window's T0", "date"), dollars, lines)


def view(_: Mapping[str, Any], members: pd.DataFrame, market: pd.DataFrame) -> View:
    members = members.sort_values(["beyond_requirement_usd", "owed_usd"], ascending=False, kind="stable")
    drawn, premium = members.head(_MEMBERS_DRAWN), members["premium"].iloc[0]
    size, dollars = money_axis(drawn[["owed_usd", "requirement_usd"]].max().max())
    bars = [
        series("Owed in its worst window", drawn["owed_usd"] / size, drawn["member"], "bars", "red"),
        series("Requirement", drawn["requirement_usd"] / size, drawn["member"], "bars", "navy"),
    ]
    sale = f"a premium of {premium:g} times the loss" if premium else "no premium for a forced sale (see --premium)"
    note = (
        f"Owed is the loss less today's mark to auction, with {sale}. Left to settle is the worst loss if the book is "
        "never sold, over the windows whose months have all settled."
    )
    worst = _worst_windows(market)
    findings = [
        f"From {row.window}, {row.defaults} defaults would leave ${amount(row.usd)} beyond the {row.cover}."
        for row in worst[worst["window"].notna() & (worst["defaults"] == _DEFAULTS["two_defaults_usd"])].itertuples()
    ]
    return View(
        table("The market's worst windows, in $", worst, _MARKET_COLUMNS),
        _by_window(market),
        table("Each member's worst window, in $", members, _MEMBER_COLUMNS, note),
        Chart("The members who would leave most uncovered", dollars, Axis("", "category"), bars),
        findings=findings,
    )
