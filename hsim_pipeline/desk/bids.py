"""The requirement with open bids, against the collateral that is posted."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, counted
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.positions import Proposal, book_of, read_own_file, with_prices_judged
from hsim_pipeline.ingest.position_periods import PeriodNames
from hsim_pipeline.margin.bids import margin_bids, split_by_direction
from hsim_pipeline.market.auctions import Kind


@dataclass(frozen=True)
class Bids:
    requirements: pd.DataFrame
    periods: pd.DataFrame


def periods_on_sale(account: Account) -> PeriodNames:
    """In a bid, a period means what it will in the next auction of its kind."""
    auctions = [next(auction for auction in account.coming if auction.kind is kind) for kind in Kind]
    return PeriodNames(auctions, account.months_on_offer, account.coming)


def _are_for_the_annual_auction(account: Account, rows: pd.DataFrame) -> bool:
    """Whether any bid is for an auction that is held once next year is the front year, and sells that year."""
    front_year = account.inputs.calendar.front_year(account.as_of)
    return any(auction.kind is not Kind.LONGTERM and auction.year > front_year for auction in set(rows["sold_in"]))


def with_open_bids(account: Account, table: Path | pd.DataFrame) -> Proposal:
    engine, held, periods = account.engine, account.current, periods_on_sale(account)
    rows = read_own_file(account, table, periods, are_bids=True)
    offers, priced = rows["trade_type"] == "Sell", rows[rows["price_usd_per_mw"].notna()]
    if offers.all() and not len(held.book):
        raise BadInputError(Finding(rows["file"].iloc[0], "has only sell offers, and the member holds nothing to sell"))
    if offers.any():
        account.notes.append(f"{counted(int(offers.sum()), 'sell offer')} left out, as the method says")
    if account.inputs.settings_at(account.coming[0]) != engine.settings:
        account.notes.append(
            f"the rule changes by {account.coming[0]}; these figures are under that of {account.as_of}"
        )
    if _are_for_the_annual_auction(account, rows[~offers]):
        engine = engine.with_history(calendar=replace(engine.history.calendar, next_year_opens_at=account.as_of))
        held = engine.margins(account.as_of, held.book)
        year = engine.history.calendar.front_year(account.as_of)
        account.notes.append(f"with these bids PY{year} is margined month by month, and its ARR credit counts")
    found = margin_bids(engine, held, book_of(account, rows[~offers], periods.months))
    trades = book_of(account, priced, periods.months)
    after = with_prices_judged(account, found.split, priced, trades, np.ones(len(trades), bool), held.mta_usd)

    cleared_usd = account.current.requirement_usd[0]
    cases = account.cases(replace(after, gaps=found.if_cleared.gaps)).assign(cleared_usd=cleared_usd)
    is_after = cases["case"] == "after"
    cases["requirement_usd"] = np.maximum(cases["requirement_usd"], cleared_usd)
    cases["if_cleared_usd"] = np.where(is_after, found.if_cleared.requirement_usd[0], cleared_usd)
    cases["needed_usd"] = np.maximum(cases["requirement_usd"], cases["if_cleared_usd"])
    rise_usd = np.maximum(split_by_direction(engine, held)[0].requirement_usd - held.requirement_usd, 0)
    cases["split_by_direction_usd"] = np.where(is_after, rise_usd[0], 0)
    return Proposal(account.against_collateral(cases), found.if_cleared, found.directions)
