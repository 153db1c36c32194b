"""What each member has posted against its requirement.

call = max(0, requirement - the latest balance)

With a gap the true requirement may be higher. So a call stands, and nobody is `covered`.
"""

from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.members import owners_of


def balances_on(collateral: pd.DataFrame, members: Collection[str], day: date) -> dict[str, tuple[date, float]]:
    """The latest balance dated by the day, with its date. Names that fit no member are kept as they are."""
    rows = collateral[collateral["date"] <= day.isoformat()].sort_values("date", kind="stable")
    # Each spelling is matched on its own, since a member's name may be written differently from one date to the next.
    owners = owners_of(members, set(rows["member"]))
    latest = rows.drop_duplicates("member", keep="last")[["member", "date", "collateral_usd"]]
    return {owners.get(name, name): (date.fromisoformat(on), usd) for name, on, usd in latest.itertuples(index=False)}


def balance_of(balances: dict[str, tuple[date, float]], member: str) -> tuple[date | None, float]:
    """Once the file has begun, a member without a row in it has posted nothing. Until then it is unknown."""
    return balances.get(member, (None, 0.0 if balances else np.nan))


def collateral_calls(
    engine: Engine, as_of: Auction, requirements: pd.DataFrame, collateral: pd.DataFrame, day: date | None = None
) -> pd.DataFrame:
    """The rows of the report, with the balances of a day: by default the posting date."""
    history, by_member = engine.history, requirements.set_index("member")
    required = by_member["requirement_usd"]
    posted_on = history.calendar.posted_on(as_of)
    balances = balances_on(collateral, history.members_known(as_of) | set(required.index), day or posted_on)
    members = sorted({*required.index, *(name for name, (_, posted_usd) in balances.items() if posted_usd)})
    found = [balance_of(balances, member) for member in members]
    required_usd = required.reindex(members, fill_value=0).to_numpy(np.float64)
    posted_usd = np.array([posted for _, posted in found], np.float64)
    short_usd = required_usd - posted_usd
    # A member with no position on hand may hold some in a missing auction.
    gaps = by_member["gaps"].reindex(members, fill_value=",".join(engine.gaps(as_of).names)).to_numpy(str)
    is_unknown = np.isnan(short_usd) | (gaps != "")
    columns = {
        "auction": as_of.key,
        "posted_on": posted_on,
        "member": pd.array(members, dtype="str"),
        "status": np.select([short_usd >= HALF_A_CENT, is_unknown], ["call", "unknown"], "covered"),
        "requirement_usd": required_usd,
        "collateral_usd": posted_usd,
        "collateral_date": pd.Series([dated for dated, _ in found], dtype=object),
        "call_usd": np.where(short_usd < HALF_A_CENT, 0, short_usd),
        "excess_usd": np.maximum(-short_usd, 0) + 0.0,
        "gaps": gaps,
    }
    return pd.DataFrame(columns)
