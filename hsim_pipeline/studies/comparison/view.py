"""The rules side by side, who pays more, and one member against what it lost."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hsim_pipeline.common.faults import listed
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.views import (
    COUNT,
    OVERLAP,
    POSTING_DATES,
    RATE,
    Axis,
    Chart,
    Colour,
    Columns,
    Table,
    View,
    evenly,
    fixed,
    money_axis,
    series,
    table,
)
from hsim_pipeline.studies.comparison.rules import STATUS_QUO

_CHANGE = fixed("+,.0%")
_PAYERS: Columns = {"rule": ("Rule", None), "payers": ("Members, the largest rise first", None)}
_AUCTIONS_TABLED = 5


def _one_member(history: pd.DataFrame, member: str, in_force: str) -> list[Table | Chart]:
    own = history[history["member"] == member]
    auctions = own.drop_duplicates("auction").set_index("auction")
    posted = own.pivot(index="rule", columns="auction", values="requirement_usd").loc[
        own["rule"].unique(), auctions.index
    ]
    losses = {"loss_by_t2_usd": "Lost by T2", "loss_to_date_usd": "Lost if held, to date"}
    rows = pd.concat([posted, auctions[list(losses)].rename(columns=losses).T]).rename_axis(index="rule").reset_index()
    tested = auctions.index[auctions["loss_by_t2_usd"].notna()]
    dates = evenly(list(tested if len(tested) else auctions.index), _AUCTIONS_TABLED)
    columns: Columns = {"rule": ("Rule", None)} | {key: (key, amount) for key in dates}
    size, dollars = money_axis(rows[auctions.index].abs().max().max())
    days, shown = auctions["posted_on"], ("before-2018", STATUS_QUO, "liquidity", "prudent", in_force)
    lines = [
        series(losses["loss_to_date_usd"], days, auctions["loss_to_date_usd"] / size, "bold line", "red"),
        series(losses["loss_by_t2_usd"], days, auctions["loss_by_t2_usd"] / size, "dashed", "red"),
        *(series(str(rule), days, line / size, hidden=rule not in shown) for rule, line in posted.iterrows()),
    ]
    title = f"What {member} would have posted, and what it later lost, in $"
    note = (
        "Each column is the book as it stood at that auction. Held, its months settle as they did, and those still "
        "open are at their latest mark. A gain is negative."
    )
    return [
        replace(table(title, rows, columns, note, len(rows)), bold=len(losses)),
        Chart(f"{member}: posted against lost", POSTING_DATES, dollars, lines, "Click a rule to draw it or hide it."),
    ]


def _bars(title: str, name: str, rules: "pd.Series[str]", amounts_usd: "pd.Series[float]", colour: Colour) -> Chart:
    size, dollars = money_axis(amounts_usd.max())
    return Chart(title, dollars, Axis("", "category"), [series(name, amounts_usd / size, rules, "bars", colour)])


def _payers(members: pd.DataFrame) -> str:
    rises = members[members["pays_more"].eq(True)].sort_values("change_usd", ascending=False)
    named = listed((f"{row.member} +{amount(row.change_usd)}" for row in rises.itertuples()), 3) or "nobody"
    unknown = members["pays_more"].isna().sum()
    return f"{named}, but unknown for {unknown}" if unknown else named


def view(terms: Mapping[str, Any], rules: pd.DataFrame, members: pd.DataFrame, history: pd.DataFrame) -> View:
    in_force, as_of = rules[rules["in_force"]]["rule"].iloc[0], rules["auction"].iloc[0]
    rules = rules.assign(name=rules["rule"].where(~rules["in_force"], rules["rule"] + " (yours)"))
    columns: Columns = {
        "name": ("Rule", None),
        "requirement_usd": ("Requirement, $", amount),
        "change": ("Change", _CHANGE),
        "mean_requirement_usd": ("Mean, $", amount),
        "mean_change": ("Change", _CHANGE),
        "failure_rate": ("Failure rate", RATE),
        "shortfall_usd": ("Shortfall, $", amount),
        "members_paying_more": ("Pay more", COUNT),
        "members_paying_less": ("Pay less", COUNT),
    }
    note = (
        f"Totals as of {as_of}, and their mean over the monthly auctions. Changes, and the members who pay more or "
        f"less, are against {STATUS_QUO}. Yours is your settings, with any --set. Every rule meets the same "
        f"{rules['tests'].iloc[0]:,} back-tests. One that margins the month in delivery has that month in "
        f"its loss too, and is not tested where that is unknown. {OVERLAP}"
    )
    monthly_usd = rules["shortfall_usd"] / max(history.dropna(subset="shortfall_usd")["auction"].nunique(), 1)
    wide = members.pivot(index="member", columns="rule", values="requirement_usd")
    change = members[members["rule"] == in_force].set_index("member")["change_usd"]
    dearer = members[members["pays_more"].eq(True)].groupby("member").size().reindex(wide.index, fill_value=0)
    dearer = dearer.where(wide.notna().all(axis=1))
    by_member = wide.assign(change=change, dearer=dearer).sort_values("change", ascending=False).reset_index()
    who: Columns = {
        "member": ("Member", None),
        STATUS_QUO: (STATUS_QUO, amount),
        in_force: (in_force, amount),
        "change": ("Change", amount),
        "dearer": ("Rules under which it pays more", COUNT),
    }
    payers = rules.assign(payers=[_payers(members[members["rule"] == rule]) for rule in rules["rule"]])
    # The member to learn from is the one that would have left the most unpaid.
    worst = history.groupby("member")["loss_to_date_usd"].max().fillna(float("-inf")).idxmax()
    legend: Columns = {"rule": ("Rule", None), "origin": ("From", None), "description": ("What it is", None)}
    return View(
        table("The rules side by side", rules, columns, note, len(rules)),
        _bars("What each rule holds", "Mean total requirement", rules["name"], rules["mean_requirement_usd"], "navy"),
        _bars("What it leaves uncovered", "Mean shortfall per test month", rules["name"], monthly_usd, "red"),
        table("What the rules are", rules, legend, shown=len(rules)),
        table(f"Who pays more than under {STATUS_QUO}, in $", payers, _PAYERS, shown=len(rules)),
        table(f"Each member as of {as_of}, in $", by_member, who),
        *_one_member(history, terms.get("member") or str(worst), in_force),
    )
