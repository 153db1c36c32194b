"""The requirement with open bids, against the collateral that is posted."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.faults import BadInputError, Finding, counted
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.positions import book_of, read_own_file
from hsim_pipeline.margin.bids import with_bids
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.market.auctions import Kind


@dataclass(frozen=True)
class Bids:
    requirements: pd.DataFrame
    periods: pd.DataFrame


def with_open_bids(account: Account, table: Path | pd.DataFrame) -> Bids:
    calendar, day = account.inputs.calendar, account.cleared.day
    coming = [
        a for a in calendar.between(day, day + timedelta(450)) if calendar.moment(a) > calendar.moment(account.as_of)
    ]
    rows, periods = read_own_file(
        account, table, [next(a for a in coming if a.kind is kind) for kind in Kind], are_bids=True
    )
    offers = rows["trade_type"] == "Sell"
    if offers.all() and not len(account.cleared.book):
        raise BadInputError(Finding(rows["file"].iloc[0], "has only sell offers, and the member holds nothing to sell"))
    if offers.any():
        account.notes.append(f"{counted(int(offers.sum()), 'sell offer')} left out, as the method says")
    after, directions = with_bids(account.engine, account.cleared, book_of(account, rows[~offers], periods))

    # Bids are for the next auction, so collateral posted up to then counts.
    until = max(day, calendar.posted_on(coming[0]) - timedelta(1))
    balances = balances_on(
        account.inputs.collateral, {*account.engine.history.members_known(account.as_of), account.name}, until
    )
    dated, posted_usd = balance_of(balances, account.name)
    cases = account.cases(after).assign(collateral_usd=posted_usd, collateral_date=dated)
    cases["headroom_usd"] = cases["collateral_usd"] - cases["requirement_usd"]
    return Bids(cases.assign(fits=cases["headroom_usd"].astype("Float64") > -HALF_A_CENT), directions)
