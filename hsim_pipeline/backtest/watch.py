"""The watch list: who is large, growing, alone at its nodes, deep in loss, or failing its back-tests.

All of it is ours, and it changes no requirement. docs/validation.md says how the thresholds were chosen.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.arrays import HALF_A_CENT, Floats, places_in, sum_by
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.history import History

LARGEST_NODES = 5
RECENT_TESTS = 12
YEAR = timedelta(days=362)  # so that an auction that is posted a few days early still finds last year's
FLAGS = {
    "large": "it holds a quarter or more of all open MWh",
    "growing": "its share of open MWh is 5% or more, and has doubled in a year",
    "cornered": "it holds three quarters or more of all that is held at its largest nodes, and 5% of all open MWh",
    "losing": "its loss to date is twice its initial margin or more",
    "failing": f"it failed 3 or more of the last {RECENT_TESTS} back-tests of initial margin",
}


def _flags(rows: pd.DataFrame, loss_usd: Floats, margin_usd: Floats) -> list[str]:
    share = rows["open_mwh_share"]
    raised = {
        "large": share >= 0.25,
        "growing": (share >= 0.05) & (share >= 2 * rows["share_a_year_ago"]),
        "cornered": (share >= 0.05) & (rows["node_share"] >= 0.75),
        "losing": pd.Series((loss_usd >= 2 * margin_usd) & (loss_usd >= HALF_A_CENT)),  # a closed book has no ratio
        "failing": rows["recent_failures"] >= 3,
    }
    return [",".join(name for name in FLAGS if raised[name].iloc[at]) for at in range(len(rows))]


def _node_shares(today: Book, node_count: int) -> Floats:
    """Per member: its |net MWh| at its largest nodes, over everyone's there."""
    mwh, ends = today.mwh(), np.concatenate([today.sink, today.source])
    places = np.tile(today.member.astype(np.int64), 2) * node_count + ends
    size_mwh = np.abs(sum_by(places, np.concatenate([mwh, -mwh]), len(today.members) * node_count))
    size_mwh = np.round(size_mwh, 6).reshape(-1, node_count)
    largest = np.argsort(-size_mwh, axis=1, kind="stable")[:, :LARGEST_NODES]
    own_mwh = np.take_along_axis(size_mwh, largest, axis=1)
    return _ratio(own_mwh.sum(axis=1), (size_mwh.sum(axis=0)[largest] * (own_mwh > 0)).sum(axis=1))


def _ratio(part: Floats, whole: Floats | float) -> Floats:
    return np.asarray(part / np.where(np.asarray(whole) > 0, whole, np.nan))


def complete_tests(
    window: Window, calendar: Calendar, as_of: Auction, backtest: pd.DataFrame, periods: pd.DataFrame
) -> pd.DataFrame:
    """The rows of a back-test that were final at an auction. A long-term year is so only once its exit is posted."""
    pending = [
        f"PY{year}" for year, exit_at in window.exits.items() if calendar.moment(exit_at) > calendar.moment(as_of)
    ]
    waiting = periods["member"][periods["period"].isin([*pending, "LT"] if pending else [])]
    return backtest[(backtest["status"] != "incomplete") & ~backtest["member"].isin(waiting)]


def concentration(
    history: History, as_of: Auction, now: pd.DataFrame, a_year_ago: pd.DataFrame | None, tests: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """The rows of the report, from the `requirements` rows of two auctions and the recent complete tests."""
    calendar, members = history.calendar, now["member"]
    today = history.book(as_of).on(calendar.posted_on(as_of), history.nodes)
    at, open_mwh = places_in(today.members, members), now["open_mwh"].to_numpy(np.float64)
    long_term = today.during(range(calendar.bopp_months(as_of).stop, calendar.open_months(as_of).stop))
    then_mwh, then_total_mwh = np.full(len(now), np.nan), np.nan
    if a_year_ago is not None and len(a_year_ago):
        then_mwh = a_year_ago.set_index("member")["open_mwh"].reindex(members, fill_value=0).to_numpy(np.float64)
        then_total_mwh = a_year_ago["open_mwh"].sum()
    tested = Counter(member for rows in tests for member in rows["member"])
    failed = Counter(member for rows in tests for member in rows["member"][rows["im_shortfall_usd"] > 0])
    loss_usd, margin_usd = (
        np.maximum(-now["mta_usd"].to_numpy(np.float64), 0),
        now["initial_margin_usd"].to_numpy(np.float64),
    )
    rows = pd.DataFrame(
        {
            "auction": as_of.key,
            "member": members.to_numpy(),
            "open_mwh_share": _ratio(open_mwh, open_mwh.sum()),
            "open_mwh": open_mwh,
            "node_share": _node_shares(today, len(history.nodes))[at],
            "share_a_year_ago": _ratio(then_mwh, then_total_mwh),
            "mwh_growth": _ratio(open_mwh, then_mwh) - 1,
            "long_term_share": _ratio(NetBook(long_term).open_mwh[at], open_mwh),
            "loss_to_margin": _ratio(loss_usd + 0.0, np.where(margin_usd < HALF_A_CENT, np.nan, margin_usd)),
            "recent_tests": [tested[member] for member in members],
            "recent_failures": [failed[member] for member in members],
        }
    )
    return rows.assign(flags=pd.array(_flags(rows, loss_usd, margin_usd), dtype="str"))
