"""The requirement with more positions."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags
from hsim_pipeline.common.faults import Findings
from hsim_pipeline.desk.account import ALONE, Account
from hsim_pipeline.desk.positions import Proposal, book_of, read_own_file, with_prices_judged
from hsim_pipeline.ingest.auction import with_award_prices
from hsim_pipeline.ingest.position_periods import PeriodNames, usual_auctions
from hsim_pipeline.inputs.history import option_curve_of
from hsim_pipeline.margin.engine import Engine


def _engine_that_knows(account: Account, rows: pd.DataFrame, periods: dict[str, range]) -> Engine:
    """For positions alone, as in a real run: an option's price is its path's mark where the auction gives none."""
    history, as_of = account.engine.history, account.as_of
    sold = {months: name for name, months in as_of.periods.items()}
    options = rows.assign(
        period=[sold.get(periods[name], "") for name in rows["period"]], option_usd_per_mw=rows["price_usd_per_mw"]
    )
    options = options[(options["hedge_type"] == "Option") & (options["period"] != "")].dropna(subset="price_usd_per_mw")
    if options.empty or account.name != ALONE:  # a price that is only proposed must not mark a member's book
        return account.engine
    findings = Findings()
    quotes = with_award_prices(account.inputs.sound[as_of].table("option_prices"), options, findings)
    account.notes += map(str, findings.warnings)
    curve = option_curve_of(as_of, quotes, history.nodes, account.engine.settings.weekend_ratio)
    return account.engine.with_history(
        option_curve=lambda auction: curve if auction == as_of else history.option_curve(auction)
    )


def _are_new(account: Account, rows: pd.DataFrame) -> Flags:
    """A row that names an earlier auction is a holding. So is each row of a file that is margined alone."""
    moment = account.inputs.calendar.moment
    is_held = [bool(auction) and moment(auction) < moment(account.as_of) for auction in rows["auction"]]
    return np.zeros(len(rows), bool) if account.name == ALONE else ~np.array(is_held, bool)


def what_if(account: Account, table: Path | pd.DataFrame) -> Proposal:
    """A new trade books its loss against the mark, and no gain: nobody has agreed to its price."""
    as_of = account.as_of
    periods = PeriodNames(usual_auctions(account.inputs.calendar, as_of), account.months_on_offer)
    rows, _ = read_own_file(account, table, periods, are_bids=False)
    trades, is_new = book_of(account, rows, periods.months), _are_new(account, rows)
    whole = _engine_that_knows(account, rows, periods.months).with_trades(account.current, trades)
    new_mta_usd = account.engine.marks(trades.where(is_new).each_alone(), as_of, as_of)[0]
    held_mta_usd = whole.mta_usd - new_mta_usd.sum()
    after = replace(whole, mta_usd=whole.mta_usd - np.maximum(new_mta_usd, 0).sum())
    return Proposal(account.cases(with_prices_judged(account, after, rows, trades, is_new, held_mta_usd)), whole)
