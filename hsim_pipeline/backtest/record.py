"""Each back-test as a rule may learn from it. Those of a long history are worked out once, and remembered."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.outcome import Outcome, outcome_of, window_if_due
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.calendar import ordinal
from hsim_pipeline.market.history import Arrays
from hsim_pipeline.market.months import planning_year


def _opening(engine: Engine, t0: Auction, now: Assessment | None = None) -> Arrays:
    """Apart from the closing, so that a long-term exit's arrival does not redo the margin."""

    def work_out() -> Arrays:
        found = now or engine.margins(t0)
        held, members = found.book.holders(), np.array(found.book.members)
        mta_usd = engine.whole_marks(found.book, t0)[0]
        return {"member": members[held], "margin_usd": found.initial_margin_usd[held], "mta_usd": mta_usd[held]}

    terms = [t0.key, engine.settings.recorded()]
    return engine.history.kept("tests-opening", engine.history.calendar.moment(t0), terms, work_out)


def _closing(engine: Engine, window: Window, now: tuple[Book, Outcome] | None = None) -> Arrays:
    history, calendar = engine.history, engine.history.calendar

    def work_out() -> Arrays:
        book = now[0] if now else history.book(window.t0)
        outcome = now[1] if now else outcome_of(engine, window, book)
        known_at = np.full(len(book.members), ordinal(window.settled_at(calendar)))
        for year, exit_at in zip(window.exits, exits_at, strict=True):
            known_at = np.maximum(known_at, exit_at * book.holders(planning_year(year)))
        value_usd = np.where(outcome.provisional, np.nan, outcome.value_usd)
        return {"value_usd": value_usd[book.holders()], "known_at": known_at[book.holders()]}

    exits_at = [ordinal(calendar.moment(auction)) for auction in window.exits.values()]
    closed_at = max([window.settled_at(calendar), *map(calendar.moment, window.exits.values())])
    return history.kept("tests-closing", closed_at, [window.t0.key, engine.settings.recorded()], work_out)


def remember(engine: Engine, now: Assessment, outcome: Outcome | None = None) -> None:
    """The market's margin opens a back-test, and its outcome closes it. A rule that learns will not redo them."""
    if now.settings.backtested_scale and now.as_of.kind is Kind.MONTHLY and len(now.book):
        unscaled = engine.under(now.settings.but(backtested_scale=False))
        _opening(unscaled, now.as_of, replace(now, factors={}))
        if outcome:
            _closing(unscaled, Window.of(now.as_of, unscaled.history.calendar, now.settings), (now.book, outcome))


def _test(engine: Engine, window: Window) -> pd.DataFrame:
    opening, closing = _opening(engine, window.t0), _closing(engine, window)
    loss_usd = opening["mta_usd"] - closing["value_usd"]
    columns = {"margin_usd": opening["margin_usd"], "loss_usd": loss_usd, "known_at": closing["known_at"]}
    return pd.DataFrame(columns, pd.Index(opening["member"], dtype="str"))


def back_test(engine: Engine, t0: Auction, as_of: Auction) -> pd.DataFrame | None:
    """See `margin.seam.Context.back_test`. It is of every member's book, though the engine may hold one member's."""
    history, calendar = engine.history, engine.history.calendar
    if not history.members_known(t0) or not (window := window_if_due(engine, t0)):
        return None
    if window.settled_at(calendar) > calendar.moment(as_of):
        return None
    key = (back_test, t0, str(engine.settings.recorded()))
    return engine.simulation.kept.get(key, lambda: _test(engine.with_history(awards=history.market_awards), window))
