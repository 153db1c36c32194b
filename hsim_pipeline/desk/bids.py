"""The requirement with open bids, against the collateral that is posted."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, counted
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.positions import Proposal, book_of, read_own_file, with_prices_judged
from hsim_pipeline.margin.bids import split_by_direction, with_bids
from hsim_pipeline.market.auctions import Auction, Kind


@dataclass(frozen=True)
class Bids:
    requirements: pd.DataFrame
    periods: pd.DataFrame


def auctions_bid_in(account: Account) -> list[Auction]:
    return [next(auction for auction in account.coming if auction.kind is kind) for kind in Kind]


def with_open_bids(account: Account, table: Path | pd.DataFrame) -> Proposal:
    engine, cleared = account.engine, account.cleared
    rows, periods = read_own_file(account, table, auctions_bid_in(account), are_bids=True)
    offers, priced = rows["trade_type"] == "Sell", rows[rows["price_usd_per_mw"].notna()]
    if offers.all() and not len(cleared.book):
        raise BadInputError(Finding(rows["file"].iloc[0], "has only sell offers, and the member holds nothing to sell"))
    if offers.any():
        account.notes.append(f"{counted(int(offers.sum()), 'sell offer')} left out, as the method says")
    if account.inputs.settings_at(account.coming[0]) != engine.settings:
        account.notes.append(f"an amendment takes effect by {account.coming[0]}; these figures are without it")
    whole = with_bids(engine, cleared, book_of(account, rows[~offers], periods))
    split, directions = split_by_direction(engine, whole)
    after = with_prices_judged(account, split, priced, book_of(account, priced, periods)).requirements
    after["requirement_usd"] = np.maximum(after["requirement_usd"], cleared.requirement_usd)
    cases = account.against_collateral(account.cases(after))
    rise_usd = np.maximum(split_by_direction(engine, cleared)[0].requirement_usd - cleared.requirement_usd, 0)
    cases["split_by_direction_usd"] = np.where(cases["case"] == "after", rise_usd[0], 0)
    return Proposal(cases, whole, directions)
