"""The calibration, and the rules side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from hsim_pipeline.faults import listed
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.studies.views import (
    COUNT,
    POSTING_DATES,
    RATE,
    Axis,
    Chart,
    Columns,
    Table,
    View,
    evenly,
    fixed,
    money_axis,
    series,
    table,
)
from hsim_pipeline.validation.calibration import RATE_COLUMNS
from hsim_pipeline.validation.rules import STATUS_QUO

_CHANGE = fixed("+,.0%")
_SETTING: Columns = {
    "confidence": ("Confidence", fixed(".3g")),
    "mpors": ("MPOR", str),
    "scale": ("Scale", fixed("g")),
    "monthly_estimator": ("Estimator", str),
    "proxy_months": ("Proxy", str),
    "straight_sum_weight": ("Weight", fixed("g")),
}
_PAYERS: Columns = {"rule": ("Rule", None), "payers": ("Members, the largest rise first", None)}
_AUCTIONS_TABLED = 5
_OVERLAP = "Shortfalls are summed over test months that overlap, so a lasting loss counts many times."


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


def calibration(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    test, target = rows["test"].iloc[0], rows["target"].iloc[0]
    rate, words = RATE_COLUMNS[test], [_in_words(row) for row in rows.to_dict("records")]
    mpors = rows["mpor"] + ("" if rows["long_term_mpor"].nunique() == 1 else " / " + rows["long_term_mpor"])
    rows = rows.assign(words=words, mpors=mpors).sort_values("mean_requirement_usd", kind="stable")
    earlier, later = (rows[rows["history"] == history] for history in ("earlier", "later"))
    results: Columns = {
        "mean_requirement_usd": ("Collateral, $", amount),
        rate: ("Failure rate", RATE),
        rate.replace("failure_rate", "shortfall_usd"): ("Shortfall, $", amount),
    }
    aim = f"a failure rate of {target:.2%} in the {test.replace('_', ' ')} test"
    if earlier["is_pick"].any():
        before, after = (some[some["is_pick"]].iloc[0] for some in (earlier, later))
        findings = [
            f"The cheapest of {len(earlier):,} settings to meet {aim} on the earlier history: {before['words']}.",
            f"It failed {before[rate]:.2%} of {before['tests']:,} earlier tests. On the later history, which it never "
            f"saw, it failed {after[rate]:.2%} of {after['tests']:,}, and so "
            f"{'met' if after['meets_target'] else 'missed'} the target.",
        ]
    else:
        best = earlier[rate].min()
        findings = [f"There is no pick: no setting met {aim} on the earlier history. The best failed {best:.2%}."]
    chosen = pd.concat(
        some[some[flag]].assign(which=name)
        for name, flag in (("The pick", "is_pick"), ("In force", "in_force"))
        for some in (earlier, later)
    )
    spans = {"which": ("Setting", None), "history": ("History", None), "first_auction": ("From", None)}
    tried: Columns = {**spans, "last_auction": ("To", None), "tests": ("Tests", COUNT), **results}
    frontier = earlier[earlier["on_frontier"]].drop_duplicates(rate)[::-1]
    frontier = frontier.assign(later=frontier["setting"].map(later.set_index("setting")[rate]))
    parts: list[Table | Chart] = [
        table("In and out of sample", chosen, tried, f"Collateral is the mean total requirement. {_OVERLAP}"),
        table(
            "The frontier of the earlier history, the safest first",
            frontier,
            {**_SETTING, **results, "later": ("Rate later", RATE)},
        ),
        _frontier(earlier, rate, "The earlier history, on which the pick is made"),
        _frontier(later, rate, "The later history"),
    ]
    return View(parts[not len(chosen) :], findings)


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
    days, shown = auctions["posted_on"], ("before-2018", STATUS_QUO, "liquidity", in_force)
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


def _payers(members: pd.DataFrame) -> str:
    rises = members[members["pays_more"].eq(True)].sort_values("change_usd", ascending=False)
    named = listed((f"{row.member} +{amount(row.change_usd)}" for row in rises.itertuples()), 3) or "nobody"
    unknown = members["pays_more"].isna().sum()
    return f"{named}, but unknown for {unknown}" if unknown else named


def comparison(terms: Mapping[str, Any], rules: pd.DataFrame, members: pd.DataFrame, history: pd.DataFrame) -> View:
    in_force, as_of = rules[rules["in_force"]]["rule"].iloc[0], rules["auction"].iloc[0]
    rules = rules.assign(name=rules["rule"].where(~rules["in_force"], rules["rule"] + " (in force)"))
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
        f"less, are against {STATUS_QUO}. Every rule meets the same {rules['tests'].iloc[0]:,} back-tests. {_OVERLAP}"
    )
    size, dollars = money_axis(rules[["mean_requirement_usd", "shortfall_usd"]].max().max())
    bars = [
        series("Mean total requirement", rules["mean_requirement_usd"] / size, rules["name"], "bars", "navy"),
        series("Shortfall, summed over all tests", rules["shortfall_usd"] / size, rules["name"], "bars", "red"),
    ]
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
        [
            table("The rules side by side", rules, columns, note, len(rules)),
            Chart("What each rule holds, and what it leaves uncovered", dollars, Axis("", "category"), bars),
            table("What the rules are", rules, legend, shown=len(rules)),
            table(f"Who pays more than under {STATUS_QUO}, in $", payers, _PAYERS, shown=len(rules)),
            table(f"Each member as of {as_of}, in $", by_member, who),
            *_one_member(history, terms.get("member") or str(worst), in_force),
        ]
    )
