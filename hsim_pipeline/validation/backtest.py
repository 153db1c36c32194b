"""The member back-test: margin at T0 against settled + MTA_T2 - MTA_T0."""

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import HALF_A_CENT, Flags, Floats, places_in
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.blocks import block_hours, class_totals
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import OTHER, look_up
from hsim_pipeline.market.months import Month, days_in, first_day, planning_year, single
from hsim_pipeline.validation.window import Window


def settled_gain_usd(engine: Engine, book: Book, month: Month) -> Floats:
    """Per member: the month's payoff minus its cost. NaN for one who holds a node without the prices needed."""
    months, history = single(month), engine.history
    book = book.during(months).on(first_day(month), history.nodes)
    hours = block_hours(months)[:, None]
    nodal = class_totals(history.settled_usd_per_mwh[month] * hours)
    usd_per_mw = nodal[book.class_type, book.sink] - nodal[book.class_type, book.source]
    options = np.flatnonzero(book.is_option)
    payoffs = class_totals(engine.payoffs.usd_per_mwh(month, book.source[options], book.sink[options]) * hours)
    usd_per_mw[options] = payoffs[book.class_type[options], np.arange(len(options))]
    return book.total(book.mw * usd_per_mw - book.cost_usd_per_day * days_in(months))


def _shortfall_usd(uncovered_usd: Floats, incomplete: Flags) -> Floats:
    return np.where(incomplete, np.nan, np.where(uncovered_usd >= HALF_A_CENT, uncovered_usd, 0))


def member_backtest(engine: Engine, window: Window, requirements: pd.DataFrame) -> pd.DataFrame:
    """The `backtest` rows of a window that waits for nothing, given the `requirements` rows of its T0."""
    history = engine.history
    book = history.book(window.t0)
    settled_usd = sum((settled_gain_usd(engine, book, month) for month in window.settling), np.zeros(len(book.members)))
    later = book.during(range(window.t2.start, history.calendar.open_months(window.t0).stop))
    mta_t2_usd, _ = mark_to_auction(history, later.during(history.calendar.bopp_months(window.t0)), window.t2)
    provisional = np.zeros(len(book.members), bool)
    for year, exit_auction in window.exits.items():
        held = later.during(planning_year(year))
        mta_t2_usd += mark_to_auction(history, held, exit_auction)[0]
        provisional |= held.holders() & (exit_auction not in history.curves)

    members = requirements["member"].tolist()
    at = places_in(book.members, requirements["member"])
    settled_usd, mta_t2_usd = settled_usd[at], mta_t2_usd[at]
    margin_usd, requirement_usd, mta_t0_usd = (
        requirements[column].to_numpy(np.float64) for column in ("initial_margin_usd", "requirement_usd", "mta_usd")
    )
    gain_usd = settled_usd + mta_t2_usd - mta_t0_usd
    incomplete = np.isnan(margin_usd) | np.isnan(settled_usd)
    sectors = look_up(history.members_known(window.t0), history.sectors)
    return pd.DataFrame(
        {
            "auction": window.t0.key,
            "member": pd.array(members, dtype="str"),
            "sector": [sectors.get(member, OTHER) for member in members],
            "status": np.where(incomplete, "incomplete", np.where(provisional[at], "provisional", "final")),
            "initial_margin_usd": margin_usd,
            "requirement_usd": requirement_usd,
            "settled_usd": settled_usd,
            "mta_t0_usd": mta_t0_usd,
            "mta_t2_usd": mta_t2_usd,
            "gain_loss_usd": gain_usd,
            "im_shortfall_usd": _shortfall_usd(-gain_usd - margin_usd, incomplete),
            "requirement_shortfall_usd": _shortfall_usd(-(settled_usd + mta_t2_usd) - requirement_usd, incomplete),
        }
    )
