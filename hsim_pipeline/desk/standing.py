"""How every member stands on a day, and the accounts of each parent together."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.desk.account import Accounts
from hsim_pipeline.inputs.gaps import remarks_on_input
from hsim_pipeline.inputs.names import all_members, resolve
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.members import look_up
from hsim_pipeline.market.months import YEARS
from hsim_pipeline.reports.current import CurrentReports
from hsim_pipeline.reports.data_quality import member_rows
from hsim_pipeline.reports.standing import auction_by, books_on, latest_day, requirements_on, standing, standing_remarks
from hsim_pipeline.reports.warnings import doubtful_gains, gap_warnings, gaps_that_reach, member_warnings

_OF_A_PARENT = ["parent", "date", "accounts", "status", "requirement_usd", "collateral_usd", "call_usd"]
_OF_A_PARENT += ["as_one_account_usd", "saving_usd"]


@dataclass(frozen=True)
class Standing:
    members: pd.DataFrame
    parents: pd.DataFrame
    auction: str  # whose prices it has


def _as_one_account(engine: Engine, apart: Assessment, is_own: Flags) -> float:
    """The accounts' ARR credits add up. Under `backtested_scale` the worst record is that of them all."""
    book = apart.book.where(is_own[apart.book.member])
    one = engine.margins(apart.as_of, book.owned_by(np.zeros(len(book), np.int32), 1))
    factors = {name: factor[is_own].max(keepdims=True) for name, factor in apart.factors.items()}
    credit_usd = apart.arr_credit_usd[is_own].sum(keepdims=True)
    return float(replace(one, arr_credit_usd=credit_usd, factors=factors).requirement_usd[0])


def _parents(inputs: TidyInputs, engine: Engine, as_of: Auction, day: date, members: pd.DataFrame) -> pd.DataFrame:
    """One account's excess meets no other's call, so the calls add up."""
    parent_of = look_up(all_members(inputs), dict(zip(inputs.parents["member"], inputs.parents["parent"], strict=True)))
    if not parent_of:
        return pd.DataFrame(columns=_OF_A_PARENT)
    engine = books_on(engine, inputs, parent_of, as_of, day)
    apart, rows = engine.margins(as_of), []
    for parent, own in members.groupby(members["member"].map(parent_of)):
        status = next(status for status in ("call", "unknown", "covered") if status in set(own["status"]))
        totals_usd = own[["requirement_usd", "collateral_usd", "call_usd"]].sum(skipna=False)
        as_one_usd = _as_one_account(
            engine, apart, np.array([parent_of[name] == parent for name in apart.book.members])
        )
        saving_usd = round(totals_usd["requirement_usd"] - as_one_usd, 6) + 0.0
        rows.append((parent, day, ", ".join(own["member"]), status, *totals_usd, as_one_usd, saving_usd))
    return pd.DataFrame(rows, columns=_OF_A_PARENT)


def standing_on(accounts: Accounts, day: date | None) -> tuple[Standing, list[str]]:
    """With its warnings. By default on the latest day of the input."""
    inputs = accounts.inputs
    resolve(inputs, None)
    if day is None:
        inputs.raise_faults()
        day = latest_day(inputs)
    if day.year not in YEARS[1:-4]:
        raise BadInputError(Finding(str(day), "is outside the years of the calendar"))
    as_of = auction_by(inputs, day)
    engine = accounts.engine_at(as_of)
    published = None if accounts.overrides else CurrentReports(inputs).requirements(as_of)
    cleared = engine.margins(as_of).requirements if published is None else published
    requirements = requirements_on(inputs, engine, as_of, day, cleared)
    members, figures = standing(inputs, engine, as_of, day, requirements), requirements.to_dict("records")
    stated = set(inputs.holdings["member"][inputs.holdings["date"] <= day.isoformat()])
    gaps = gaps_that_reach(engine.gaps(as_of).names, members.to_dict("records"))
    warnings = [
        *gap_warnings(gaps),
        *member_warnings(figures),
        *(f"{member}: {doubt}" for member, doubt in doubtful_gains(figures).items() if member in stated),
        *standing_remarks(inputs, as_of, day),
    ]
    warnings += [*accounts.notes, *remarks_on_input(inputs, as_of)]
    warnings += [f"{row.subject} {row.detail}" for row in member_rows(inputs) if row.severity == "warning"]
    return Standing(members, _parents(inputs, engine, as_of, day, members), as_of.key), warnings


def day_of(given: date | str | None) -> date | None:
    """From a user's text."""
    try:
        return None if given is None else date.fromisoformat(str(given)[:10] if isinstance(given, date) else given)
    except ValueError:
        raise BadInputError(Finding(str(given), "expected a date, such as 2024-01-31")) from None
