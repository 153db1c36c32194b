"""The requirement with more positions."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from hsim_pipeline.common.faults import Findings
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.positions import book_of, read_own_file
from hsim_pipeline.ingest.auction import with_award_prices
from hsim_pipeline.inputs.history import option_curve_of
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import planning_year


def _engine_that_knows(account: Account, rows: pd.DataFrame, periods: dict[str, range]) -> Engine:
    """As in a real run, an option's price becomes its path's mark where the auction gives none."""
    history, as_of = account.engine.history, account.as_of
    sold = {months: name for name, months in as_of.periods.items()}
    options = rows.assign(
        period=[sold.get(periods[name], "") for name in rows["period"]], option_usd_per_mw=rows["price_usd_per_mw"]
    )
    options = options[(options["hedge_type"] == "Option") & (options["period"] != "")].dropna(subset="price_usd_per_mw")
    if options.empty:
        return account.engine
    findings = Findings()
    quotes = with_award_prices(account.inputs.sound[as_of].table("option_prices"), options, findings)
    account.notes += map(str, findings.warnings)
    curve = option_curve_of(as_of, quotes, history.nodes, account.inputs.settings.weekend_ratio)
    knowing = replace(
        history, option_curve=lambda auction: curve if auction == as_of else history.option_curve(auction)
    )
    return Engine(knowing, account.inputs.settings)


def what_if(account: Account, table: Path | pd.DataFrame) -> pd.DataFrame:
    front = account.inputs.calendar.front_year(account.as_of)
    usual = (Auction.monthly(planning_year(front).start), Auction.annual(front, 1), Auction.long_term(front + 1, 1))
    rows, periods = read_own_file(
        account, table, [account.as_of if a.kind is account.as_of.kind else a for a in usual], are_bids=False
    )
    book = Book.joined([account.cleared.book, book_of(account, rows, periods)])
    return account.cases(_engine_that_knows(account, rows, periods).margins(account.as_of, book).requirements)
