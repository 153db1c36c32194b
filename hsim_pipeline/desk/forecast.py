"""The requirement at each coming auction, if nothing is traded and no price moves; and if prices move badly.

bad case = that requirement + the book's loss until then, at `confidence`, over scenarios of that many steps
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.desk.account import Account
from hsim_pipeline.ingest.position_periods import span_of
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import look_up
from hsim_pipeline.market.months import Month, planning_year, planning_year_of
from hsim_pipeline.market.nodes import Nodes
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.settings import Settings

MOST_MONTHS = 36
_MOST_STEPS = {"mpor": 12, "long_term_mpor": 15}  # a longer move has no scenario


def _coming(account: Account, months: int) -> list[Auction]:
    """Through so many monthly auctions."""
    later = account.inputs.calendar.after(account.as_of, timedelta(31 * (months + 3)))
    monthly = [at for at, auction in enumerate(later) if auction.kind is Kind.MONTHLY]
    return later[: monthly[:months][-1] + 1]


def _frozen(account: Account) -> Engine:
    """It has no later price. From a past auction it has no later model update either, which would be hindsight."""
    history = account.engine.history.until(account.as_of, with_delivery=False)
    if account.as_of != account.inputs.on_hand[-1]:
        known = {day: pairs for day, pairs in history.nodes.updates.items() if day <= account.day}
        history = replace(history, nodes=Nodes(history.nodes.ids, history.nodes.zones, known))
    return Engine(history, account.engine.settings, back_test)


class _Move(NamedTuple):
    """Some of the book's months move by so many steps, on the scenarios that margin them at an auction."""

    months: range
    margined_at: Auction
    setting: str  # which counts the steps
    steps: int


def _steps_by_month(year: int, held: Sequence[Auction]) -> int:
    """The auctions of an earlier year do not move this one."""
    return sum(auction.kind is Kind.MONTHLY and auction.year >= year for auction in held)


def _moves(account: Account, held: Sequence[Auction]) -> Iterator[_Move]:
    """Those that these coming auctions make. The four annual rounds are one step."""
    calendar, as_of = account.engine.history.calendar, account.as_of
    annual_years = {auction.year for auction in held if auction.kind is Kind.ANNUAL}
    bopp, rounds = calendar.bopp_months(as_of), [auction for auction in held if auction.kind is Kind.LONGTERM]

    def steps_of(month: Month) -> tuple[str, int]:
        year = planning_year_of(month)
        if month in bopp:
            return "mpor", _steps_by_month(year, held) + (year in annual_years)
        return "long_term_mpor", sum(month in auction.months for auction in rounds) + (year in annual_years)

    for (setting, steps), alike in groupby(calendar.open_months(as_of), steps_of):
        months = list(alike)
        yield _Move(range(months[0], months[-1] + 1), as_of, setting, steps)
    for year in calendar.long_term_years(as_of):  # after its annual auction, a year goes on moving by the month
        yield _Move(planning_year(year), Auction.annual(year, 1), "mpor", _steps_by_month(year, held))


def _loss_usd(frozen: Engine, book: Book, rule: Settings, move: _Move) -> float:
    """No rule of ours adds to it, and options are simulated."""
    if not move.steps or not len(book := book.during(move.months)):
        return 0
    steps = {move.setting: min(move.steps, _MOST_STEPS[move.setting])}
    found = frozen.under(rule.plain().but(scale=1.0, simulate_options=True, **steps)).margins(move.margined_at, book)
    of_options_usd = np.maximum(found.option_floor.usd[0], 0) if found.option_floor else 0
    return float(found.simulated_usd()[0] + of_options_usd)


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
    coming, frozen = _coming(account, months), _frozen(account)
    account.notes += [*account.position_notes, *_lacking_credits(account, coming[-1])]
    if (short_usd := account.current.requirement_usd[0] - account.collateral_usd) >= HALF_A_CENT:
        account.notes.append(f"collateral is ${amount(short_usd)} short already, before {coming[0]}")
    losses_usd, rows = dict[tuple[str, _Move], float](), []
    for count, auction in enumerate(account.inputs.progress(coming, "Projecting"), 1):
        engine = frozen.under(account.settings_at(auction))
        then = engine.margins(auction, engine.history.book(account.as_of, engine.history.calendar.open_months(auction)))
        lost_usd = 0.0
        for move in _moves(account, coming[:count]):
            if (key := (repr(engine.settings), move)) not in losses_usd:
                losses_usd[key] = _loss_usd(frozen, account.current.book, engine.settings, move)
            lost_usd += losses_usd[key]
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
    return account.balance_on(day)[1]
