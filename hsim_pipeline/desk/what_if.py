"""The requirement with more positions."""

from pathlib import Path

import pandas as pd

from hsim_pipeline.common.faults import Findings
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.positions import Proposal, book_of, read_own_file, with_prices_judged
from hsim_pipeline.ingest.auction import with_award_prices
from hsim_pipeline.ingest.position_periods import usual_auctions
from hsim_pipeline.inputs.history import option_curve_of
from hsim_pipeline.margin.engine import Engine


def _engine_that_knows(account: Account, rows: pd.DataFrame, periods: dict[str, range]) -> Engine:
    """As in a real run, an option's price becomes its path's mark where the auction gives none."""
    history, as_of = account.engine.history, account.as_of
    sold = {months: name for name, months in as_of.periods.items()}
    options = rows.assign(
        period=[sold.get(periods[name], "") for name in rows["period"]], option_usd_per_mw=rows["price_usd_per_mw"]
    )
    options = options[(options["hedge_type"] == "Option") & (options["period"] != "")].dropna(subset="price_usd_per_mw")
    if options.empty or account.engine.settings.charge_off_market:  # under which no proposed price may set a mark
        return account.engine
    findings = Findings()
    quotes = with_award_prices(account.inputs.sound[as_of].table("option_prices"), options, findings)
    account.notes += map(str, findings.warnings)
    curve = option_curve_of(as_of, quotes, history.nodes, account.engine.settings.weekend_ratio)
    return account.engine.seeing(
        option_curve=lambda auction: curve if auction == as_of else history.option_curve(auction)
    )


def what_if(account: Account, table: Path | pd.DataFrame) -> Proposal:
    usual = usual_auctions(account.inputs.calendar, account.as_of)
    rows, periods = read_own_file(account, table, usual, are_bids=False)
    trades = book_of(account, rows, periods)
    after = _engine_that_knows(account, rows, periods).with_trades(account.cleared, trades)
    return Proposal(account.cases(with_prices_judged(account, after, rows, trades).requirements), after)
