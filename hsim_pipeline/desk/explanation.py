"""What makes up a requirement, and why it changed."""

from dataclasses import dataclass

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.desk.account import Account
from hsim_pipeline.inputs.names import listed_names
from hsim_pipeline.margin.attribution import path_contributions, setting_moves
from hsim_pipeline.margin.changes import requirement_changes, requirement_steps
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.schemas import REQUIREMENTS


@dataclass(frozen=True)
class Explanation:
    requirement: pd.DataFrame
    periods: pd.DataFrame
    paths: pd.DataFrame
    moves: pd.DataFrame
    change: pd.DataFrame


def explanation(account: Account) -> Explanation:
    now, previous = account.cleared, account.inputs.previous(account.as_of)
    if not len(now.book):
        raise BadInputError(Finding(account.name, f"holds no open position as of {account.as_of}"))
    row = now.requirements[REQUIREMENTS.names]
    row["minimum_binds"] = row["minimum_usd"].astype("Float64") >= row["requirement_usd"].astype("Float64")
    paths = path_contributions(account.engine, now)
    explained_usd, whole_usd = paths["contribution_usd"].sum(), row["initial_margin_usd"].iloc[0]
    if abs(explained_usd - whole_usd) > 0.01 + 1e-9 * whole_usd:
        account.notes.append(
            f"a rule adds ${amount(whole_usd - explained_usd)} of initial margin that no path explains"
        )
    for end in ("sink", "source"):
        paths.insert(0, end, listed_names(account.inputs, paths[f"{end}_id"]))
    before = account.engine.margins(previous).requirements if previous else None
    change = requirement_changes(account.as_of, previous, before, requirement_steps(account.engine, now, previous))
    return Explanation(row, now.period_margins, paths, setting_moves(account.engine, now), change)
