"""What makes up a requirement, and why it changed."""

from dataclasses import dataclass

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.desk.account import Account
from hsim_pipeline.inputs.names import listed_names
from hsim_pipeline.margin.attribution import path_contributions, setting_moves
from hsim_pipeline.margin.changes import requirement_changes, requirement_steps
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.months import label
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.schemas import REQUIREMENTS


@dataclass(frozen=True)
class Explanation:
    requirement: pd.DataFrame
    periods: pd.DataFrame
    paths: pd.DataFrame
    moves: pd.DataFrame
    change: pd.DataFrame


def _in_delivery(account: Account) -> list[str]:
    """A remark, if the member holds a month that has not ended and is not margined."""
    history = account.engine.history
    months = history.calendar.in_delivery(account.as_of)
    net = NetPaths(history.book(account.as_of, months).on(account.day, history.nodes))
    if history.calendar.delivery_is_open or not (mwh := net.mwh().sum()):
        return []
    return [
        f"{amount(mwh)} MWh in {listed(map(label, months))}, the month in delivery, can still lose money and carry no "
        "collateral, which is hsim's assumption; the setting margin_delivery_month covers them"
    ]


def named_paths(account: Account, assessment: Assessment) -> pd.DataFrame:
    paths = path_contributions(account.engine, assessment)
    for end in ("sink", "source"):
        paths.insert(0, end, listed_names(account.inputs, paths[f"{end}_id"]))
    return paths


def explanation(account: Account) -> Explanation:
    """Of the published figure; or for a member that has none yet, of its holdings and transfers since."""
    now, previous = account.cleared, account.inputs.previous(account.as_of)
    if len(now.book):
        if account.current is not now:
            account.notes.append("transfers and holdings since the auction are left out; `hsim standing` has them")
        account.engine, account.current = account.cleared_engine, now
    else:
        now = account.current
        account.notes += account.book_notes
    in_delivery = _in_delivery(account)
    if not len(now.book):
        message = "; ".join([f"holds no open position as of {account.as_of}", *in_delivery])
        raise BadInputError(Finding(account.name, message))
    account.notes += in_delivery
    row = now.requirements[REQUIREMENTS.names]
    row["minimum_binds"] = row["minimum_usd"].astype("Float64") >= row["requirement_usd"].astype("Float64")
    paths = named_paths(account, now)
    explained_usd, whole_usd = paths["contribution_usd"].sum(), row["initial_margin_usd"].iloc[0]
    if abs(explained_usd - whole_usd) > 0.01 + 1e-9 * whole_usd:
        account.notes.append(
            f"a rule adds ${amount(whole_usd - explained_usd)} of initial margin that no path explains"
        )
    earlier = account.engine.under(account.settings_at(previous or account.as_of))
    before = earlier.margins(previous).requirements if previous else None
    change = requirement_changes(account.as_of, previous, before, requirement_steps(earlier, now, previous))
    return Explanation(row, now.period_margins, paths, setting_moves(account.engine, now), change)
