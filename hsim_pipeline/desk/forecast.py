"""The requirement at each coming auction, if nothing is traded and no price moves; and if prices move badly.

bad case = that requirement + the book's loss until then, at `confidence`, over scenarios of that many steps
"""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache, partial

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.desk.account import Account
from hsim_pipeline.ingest.position_periods import span_of
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.members import look_up

MOST_MONTHS = 36
_MOST_MONTHLY_STEPS, _MOST_LONG_TERM_STEPS = 12, 15  # a longer move has no scenario


def _coming(account: Account, months: int) -> list[Auction]:
    """Through so many monthly auctions."""
    later = account.inputs.calendar.after(account.as_of, timedelta(31 * (months + 3)))
    monthly = [at for at, auction in enumerate(later) if auction.kind is Kind.MONTHLY]
    return later[: monthly[:months][-1] + 1]


def _loss_usd(account: Account, steps: int, *, is_monthly: bool) -> float:
    """Of today's months, or of its long-term years. No rule of ours adds to it, and options are simulated."""
    if not steps:
        return 0
    move = (
        {"mpor": min(steps, _MOST_MONTHLY_STEPS)}
        if is_monthly
        else {"long_term_mpor": min(steps, _MOST_LONG_TERM_STEPS)}
    )
    engine = account.engine.under(account.engine.settings.plain().but(scale=1.0, simulate_options=True, **move))
    bopp, every = engine.history.calendar.bopp_months(account.as_of), engine.history.calendar.open_months(account.as_of)
    found = engine.margins(
        account.as_of, account.current.book.during(bopp if is_monthly else range(bopp.stop, every.stop))
    )
    of_options_usd = np.maximum(found.option_floor.usd[0], 0) if found.option_floor else 0
    return float(found.simulated_usd()[0] + of_options_usd)


def _steps(auctions: Sequence[Auction]) -> tuple[int, int]:
    """Monthly auctions, and observations of a long-term year. The four annual rounds are one."""
    count = Counter(auction.kind for auction in auctions)
    annual_years = {auction.year for auction in auctions if auction.kind is Kind.ANNUAL}
    return count[Kind.MONTHLY], count[Kind.LONGTERM] + len(annual_years)


def _changes(account: Account, earlier: Auction, auction: Auction) -> str:
    calendar, changes = account.inputs.calendar, []
    if rolled := range(calendar.prompt(earlier), calendar.prompt(auction)):
        changes.append(f"{span_of(rolled)} rolls off")
    if (year := calendar.front_year(auction)) != calendar.front_year(earlier):
        changes.append(f"PY{year} is margined month by month")
    if account.settings_at(auction).recorded() != account.settings_at(earlier).recorded():
        changes.append("the rule changes")
    return "; ".join(changes)


def _lacking_credits(account: Account, last: Auction) -> list[str]:
    credits, calendar = account.engine.history.arr_credits_usd, account.inputs.calendar
    years = range(calendar.front_year(account.as_of), calendar.front_year(last) + 1)
    lacking = [f"PY{year}" for year in years if not look_up([account.name], credits.get(year, {}))]
    if not 0 < len(lacking) < len(years):
        return []
    return [f"{account.name} has no ARR credit on file for {listed(lacking)}, so none is counted"]


def forecast(account: Account, months: int) -> pd.DataFrame:
    """A row for each auction, through so many monthly ones."""
    if not 1 <= months <= MOST_MONTHS:
        raise BadInputError(Finding("months", f"expected a whole number from 1 to {MOST_MONTHS}", value=str(months)))
    if not len(account.current.book):
        raise BadInputError(Finding(account.name, f"holds no open position as of {account.as_of}"))
    coming, today = _coming(account, months), account.engine
    account.notes += [*account.book_notes, *_lacking_credits(account, coming[-1])]
    frozen = Engine(today.history.until(account.as_of, with_delivery=False), today.settings, back_test)
    loss_usd, rows = cache(partial(_loss_usd, account)), []
    for count, auction in enumerate(account.inputs.progress(coming, "Projecting"), 1):
        engine = frozen.under(account.settings_at(auction))
        then = engine.margins(auction, engine.history.book(account.as_of, engine.history.calendar.open_months(auction)))
        monthly_steps, long_term_steps = _steps(coming[:count])
        lost_usd = loss_usd(monthly_steps, is_monthly=True) + loss_usd(long_term_steps, is_monthly=False)
        rows.append(
            {
                "auction": auction.key,
                "posted_on": then.day,
                "initial_margin_usd": then.initial_margin_usd[0],
                "arr_credit_usd": then.arr_credit_usd[0],
                "mta_usd": then.mta_usd[0],
                "requirement_usd": then.requirement_usd[0],
                "bad_case_usd": then.requirement_usd[0] + lost_usd,
                "minimum_usd": then.minimum_usd[0],
                "collateral_usd": _posted_usd(account, then.day),
                "status": account.current.status[0] if np.isfinite(then.requirement_usd[0]) else "insufficient_history",
                "changes": _changes(account, [account.as_of, *coming][count - 1], auction),
            }
        )
    return pd.DataFrame(rows)


def _posted_usd(account: Account, day: date) -> float:
    """A balance on file with a later date is a plan, and counts from then. From a past auction, it is hindsight."""
    if account.as_of != account.inputs.on_hand[-1]:
        return account.collateral_usd
    members = {*account.engine.history.members_known(account.as_of), account.name}
    return balance_of(balances_on(account.inputs.collateral, members, day), account.name)[1]
