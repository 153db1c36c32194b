"""The member back-test.

gain_loss             = settled + MTA at T2 - MTA at T0
im_shortfall          = max(0, -gain_loss - initial margin)
requirement_shortfall = max(0, -(settled + MTA at T2) - requirement)
"""

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.outcome import outcome_of
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.arrays import HALF_A_CENT, Floats, places_in
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.members import OTHER, look_up


def shortfall_usd(loss_usd: Floats, cover_usd: Floats) -> Floats:
    """NaN where either is unknown."""
    uncovered_usd = loss_usd - cover_usd
    return np.where(uncovered_usd < HALF_A_CENT, 0, uncovered_usd)


def whole_mta_usd(engine: Engine, as_of: Auction, members: "pd.Series[str]", counted_usd: Floats) -> Floats:
    """From the MTA that counts in these members' requirements. A loss is a loss, whatever a rule counts."""
    if engine.counts_whole_mta(as_of):
        return counted_usd
    book = engine.history.book(as_of)
    return engine.whole_marks(book, as_of)[0][places_in(book.members, members)]


def member_backtest(engine: Engine, window: Window, requirements: pd.DataFrame) -> pd.DataFrame:
    """The `backtest` rows of a window that waits for nothing, given the `requirements` rows of its T0."""
    history = engine.history
    book = history.book(window.t0)
    outcome, members = outcome_of(engine, window, book), requirements["member"].tolist()
    at = places_in(book.members, requirements["member"])
    margin_usd, requirement_usd, mta_t0_usd = (
        requirements[column].to_numpy(np.float64) for column in ("initial_margin_usd", "requirement_usd", "mta_usd")
    )
    mta_t0_usd = whole_mta_usd(engine, window.t0, requirements["member"], mta_t0_usd)
    value_usd = outcome.value_usd[at]
    incomplete = np.isnan(margin_usd) | np.isnan(value_usd)
    sectors = look_up(history.members_known(window.t0), history.sectors)
    return pd.DataFrame(
        {
            "auction": window.t0.key,
            "member": pd.array(members, dtype="str"),
            "sector": [sectors.get(member, OTHER) for member in members],
            "status": np.where(incomplete, "incomplete", np.where(outcome.provisional[at], "provisional", "final")),
            "initial_margin_usd": margin_usd,
            "requirement_usd": requirement_usd,
            "settled_usd": outcome.settled_usd[at],
            "mta_t0_usd": mta_t0_usd,
            "mta_t2_usd": outcome.mta_t2_usd[at],
            "gain_loss_usd": value_usd - mta_t0_usd,
            "im_shortfall_usd": shortfall_usd(mta_t0_usd - value_usd, margin_usd),
            "requirement_shortfall_usd": shortfall_usd(-value_usd, requirement_usd),
        }
    )
