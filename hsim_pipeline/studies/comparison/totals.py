"""Rules side by side: what each asks of each member, and how that met the same losses."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.members import shortfall_usd
from hsim_pipeline.backtest.outcome import outcome_if_due, value_to_date_usd
from hsim_pipeline.backtest.record import remember
from hsim_pipeline.common.arrays import HALF_A_CENT, Floats
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.rules.old_rule import OldRule
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import Month
from hsim_pipeline.studies.comparison.rules import STATUS_QUO, Compared, OldTerms


def under_each_rule(
    rules: Sequence[Compared],
    adjusted_usd_per_mwh: Mapping[Month, Floats],
    as_of: Auction,
    engine: Engine,
    auction: Auction,
) -> pd.DataFrame | None:
    """One row per rule and member; None if nobody holds anything. A member is tested under all rules or none.

    A rule that margins the month in delivery has it in its book, and so in its loss too. What is unknown under that
    rule alone keeps no member out of the others' tests.
    """
    pjm = engine.under(engine.settings.plain())
    if not len(engine.under(pjm.settings.but(margin_delivery_month=True)).history.book(auction)):
        return None
    base = pjm.margins(auction)
    book, held, old = base.book, base.book.holders(), OldRule.of(pjm.history, base, adjusted_usd_per_mwh)
    outcome = outcome_if_due(pjm, auction, book)
    im_usd, requirement_usd, loss_usd, mta_usd, to_date_usd = np.full((5, len(rules), len(held)), np.nan)
    loss_usd[:], mta_usd[:] = -outcome.value_usd if outcome else np.nan, base.mta_usd
    to_date_usd[:], warnings = -value_to_date_usd(pjm, book, as_of), np.empty(im_usd.shape, object)
    has_pjms_book = np.ones(len(rules), bool)
    for at, rule in enumerate(rules):
        if isinstance(rule.terms, OldTerms):
            counted_usd = base.mta_usd if rule.terms.counts_mta else 0
            requirement_usd[at] = old.requirement_usd(rule.terms.minimum_usd_per_mwh, counted_usd)
            warnings[at] = np.where(old.no_history_mwh.any(axis=0), "no_history", "").tolist()
            continue
        other = engine.under(rule.terms)
        found = other.varied(base)
        own = outcome if found.book is book else outcome_if_due(other, auction, found.book)
        remember(engine, found, own)
        im_usd[at], requirement_usd[at], warnings[at] = found.initial_margin_usd, found.requirement_usd, found.warnings
        if found.book is not book:
            has_pjms_book[at], held = False, held | found.book.holders()
            delivering = found.book.during(other.history.calendar.in_delivery(auction))
            loss_usd[at] = -own.value_usd if own else np.nan
            to_date_usd[at] -= value_to_date_usd(other, delivering, as_of)
            mta_usd[at] = other.whole_marks(found.book, auction)[0]
    comparable = ~np.isnan(requirement_usd[has_pjms_book]).any(axis=0)
    tested_usd = np.where(comparable & book.holders(), loss_usd, np.nan)
    columns = {
        "rule": np.array([rule.name for rule in rules], object)[:, None],
        "member": np.array(book.members, object),
        "initial_margin_usd": im_usd,
        "requirement_usd": requirement_usd,
        "warnings": warnings,
        "is_adjusted": old.adjustment_usd.any(axis=0),
        "comparable": comparable,
        "is_due": book.holders() & (outcome is not None),
        "provisional": outcome.provisional if outcome else False,
        "loss_by_t2_usd": loss_usd,
        "shortfall_usd": shortfall_usd(tested_usd, requirement_usd),
        "im_shortfall_usd": shortfall_usd(tested_usd + mta_usd, im_usd),
        "loss_to_date_usd": to_date_usd,
    }
    rows = pd.DataFrame(
        {name: np.broadcast_to(cells, im_usd.shape)[:, held].ravel() for name, cells in columns.items()}
    )
    return rows.assign(auction=auction.key, posted_on=base.day)


def _backtests(history: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Where nothing was tested the shortfall is unknown, not zero."""
    short = history.assign(failed=history["shortfall_usd"] > 0, im_failed=history["im_shortfall_usd"] > 0).groupby(by)
    rows = short[["shortfall_usd", "im_shortfall_usd"]].sum(min_count=1)
    rows["tests"], rows["failures"] = short["shortfall_usd"].count(), short["failed"].sum()
    rows["failure_rate"] = rows["failures"] / rows["tests"].where(rows["tests"] > 0)
    rows["im_failure_rate"] = short["im_failed"].sum() / short["im_shortfall_usd"].count().where(lambda n: n > 0)
    return rows


def by_member(history: pd.DataFrame, rules: Sequence[Compared], as_of: Auction) -> pd.DataFrame:
    """One row per rule and member who ever held a position. One who holds none now owes nothing."""
    members = sorted(set(history["member"]))
    index = pd.MultiIndex.from_product([[rule.name for rule in rules], members], names=["rule", "member"])
    now = history[history["auction"] == as_of.key].set_index(["rule", "member"])
    rows = _backtests(history, ["rule", "member"]).reindex(index)
    rows["requirement_usd"] = now["requirement_usd"].reindex(index, fill_value=0)
    rows["warnings"] = now["warnings"].reindex(index, fill_value="")
    in_force = next(rule.name for rule in rules if rule.in_force)
    for column, other in (("change_usd", STATUS_QUO), ("change_from_in_force_usd", in_force)):
        rows[column] = rows["requirement_usd"].to_numpy() - np.tile(rows["requirement_usd"][other], len(rules))
    rows["pays_more"] = rows["change_usd"].astype("Float64") >= HALF_A_CENT
    return rows.reset_index().assign(auction=as_of.key)


def by_rule(history: pd.DataFrame, members: pd.DataFrame, rules: Sequence[Compared], as_of: Auction) -> pd.DataFrame:
    names = pd.Index([rule.name for rule in rules], name="rule")
    rows, comparable = _backtests(history, ["rule"]).reindex(names), history[history["comparable"]]
    rows["requirement_usd"] = members.groupby("rule")["requirement_usd"].sum(skipna=False)
    monthly = comparable[comparable["auction"].str.startswith("monthly")]
    rows["mean_requirement_usd"] = (
        monthly.groupby(["rule", "auction"])["requirement_usd"].sum(skipna=False).groupby("rule").mean()
    )
    for prefix in ("", "mean_"):
        total_usd = rows[f"{prefix}requirement_usd"]
        rows[f"{prefix}change"] = total_usd / (total_usd[STATUS_QUO] or np.nan) - 1
    for column, sign in (("members_paying_more", 1), ("members_paying_less", -1)):
        rows[column] = (
            (sign * members["change_usd"].astype("Float64") >= HALF_A_CENT).groupby(members["rule"]).sum(skipna=False)
        )
    described = {name: [getattr(rule, name) for rule in rules] for name in ("origin", "description", "in_force")}
    return rows.reset_index().assign(**described, auction=as_of.key)
