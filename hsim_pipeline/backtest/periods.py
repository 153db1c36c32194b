"""Why a back-test came out as it did: its gain or loss by the periods of T0, and where that lay among T0's scenarios.

A failure is a new move if the period with the largest loss beyond its own margin had no scenario as bad. Options are
one more period. They have no scenarios to be compared with, so a failure that lies in them is never called new.
"""

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.members import shortfall_usd
from hsim_pipeline.backtest.outcome import outcome_of
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.arrays import HALF_A_CENT, Floats, sum_by
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.netting import distinct_paths
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import label, planning_year, single

OPTIONS = "options"
KINDS = ("Months", "Long-term years", "Options")
_OF_A_MARGIN = ["member", "period", "im_usd", "scenario_count"]


def _books_by_period(engine: Engine, t0: Auction, book: Book) -> dict[str, Book]:
    calendar, obligations = engine.history.calendar, book.where(~book.is_option)
    bopp = calendar.bopp_months(t0)
    years = {f"PY{year}": planning_year(year) for year in calendar.long_term_years(t0)}
    if engine.settings.long_term_aggregation == "joint":
        years = {"LT": range(bopp.stop, calendar.open_months(t0).stop)}
    periods = {label(month): single(month) for month in bopp} | years
    books = {name: obligations.during(months) for name, months in periods.items()}
    books[OPTIONS] = book.where(book.is_option)
    return {name: own for name, own in books.items() if len(own)}


def _gain_loss_usd(engine: Engine, window: Window, book: Book) -> Floats:
    return outcome_of(engine, window, book).value_usd - mark_to_auction(engine.history, book, window.t0)[0]


def backtest_periods(
    engine: Engine, window: Window, period_margins: pd.DataFrame, requirements: pd.DataFrame
) -> pd.DataFrame:
    """The rows of the report, given T0's rows of those two reports."""
    history, t0 = engine.history, window.t0
    book = history.book(t0)
    on_t0_nodes = book.on(history.calendar.posted_on(t0), history.nodes)
    scenarios_usd = {gains.period: gains.gains_usd for gains in engine.gains(on_t0_nodes, t0)}
    margins = {
        (member, period): (im_usd, count)
        for member, period, im_usd, count in period_margins[_OF_A_MARGIN].itertuples(index=False)
    }
    for member, im_usd in zip(requirements["member"], requirements["option_margin_usd"], strict=True):
        margins[member, OPTIONS] = (im_usd, 0)
    rows = []
    for period, own in _books_by_period(engine, t0, book).items():
        gain_usd, worse = _gain_loss_usd(engine, window, own), np.full(len(book.members), np.nan)
        if period != OPTIONS:
            is_as_bad = scenarios_usd[period] <= gain_usd[:, None] + HALF_A_CENT
            worse = np.where(np.isnan(gain_usd), np.nan, is_as_bad.sum(axis=1))
        for at in np.flatnonzero(own.holders()):
            member = book.members[at]
            rows.append((member, period, *margins.get((member, period), (np.nan, np.nan)), gain_usd[at], worse[at]))
    found = pd.DataFrame(rows, columns=[*_OF_A_MARGIN, "gain_loss_usd", "scenarios_worse"])
    return found.assign(auction=t0.key).sort_values("member", kind="stable", ignore_index=True)


def gains_by_path(engine: Engine, window: Window, book: Book) -> pd.DataFrame:
    """A row for each member, period and path of a T0 book, the largest loss first. The nodes are those of T0."""
    nodes, day, parts = engine.history.nodes, engine.history.calendar.posted_on(window.t0), []
    for period, own in _books_by_period(engine, window.t0, book).items():
        today = own.on(day, nodes)
        path, example = distinct_paths(today)
        rows = {
            "member": pd.array(book.members, dtype="str")[own.member[example]],
            "period": period,
            "source_id": nodes.ids[today.source[example]],
            "sink_id": nodes.ids[today.sink[example]],
            "hedge_type": "Option" if period == OPTIONS else "Obligation",
            "net_mwh": sum_by(path, own.mwh(), len(example)),
            "gain_loss_usd": _gain_loss_usd(engine, window, own.owned_by(path, len(example))),
        }
        parts.append(pd.DataFrame(rows))
    return pd.concat(parts).sort_values("gain_loss_usd", kind="stable", ignore_index=True)


def worst_periods(periods: pd.DataFrame) -> pd.DataFrame:
    """Of `backtest_periods` rows: each test's with the largest loss beyond its margin, and `is_new_move`."""
    beyond_usd = -periods["gain_loss_usd"] - periods["im_usd"]
    worst = periods.loc[beyond_usd.sort_values(ascending=False, kind="stable").index].drop_duplicates(
        ["auction", "member"]
    )
    return worst.assign(is_new_move=worst["scenarios_worse"] == 0)


def failure_rates(backtest: pd.DataFrame, periods: pd.DataFrame) -> pd.DataFrame:
    """For months, long-term years and options: how often one lost more than its own margin, in the tests that count."""
    tested = periods.merge(backtest.loc[backtest["status"] != "incomplete", ["auction", "member"]])
    is_short = shortfall_usd(-tested["gain_loss_usd"].to_numpy(np.float64), tested["im_usd"].to_numpy(np.float64)) > 0
    is_month = tested["period"].str[0].str.isdigit().to_numpy(bool)
    kind = np.select([is_month, (tested["period"] != OPTIONS).to_numpy(bool)], KINDS[:2], KINDS[2])
    counts = pd.DataFrame({"tests": 1, "failures": is_short, "new_moves": is_short & (tested["scenarios_worse"] == 0)})
    rows = counts.groupby(kind).sum().reindex([name for name in KINDS if name in kind])
    return rows.assign(failure_rate=rows["failures"] / rows["tests"]).reset_index(names="kind")
