"""A back-test summed up as PJM presents it."""

import numpy as np
import pandas as pd

from hsim_pipeline.backtest.periods import worst_periods
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.members import NAMED_SECTORS, OTHER
from hsim_pipeline.market.months import first_day

TESTS = {"initial_margin": "im_shortfall_usd", "requirement": "requirement_shortfall_usd"}
SECTOR_COLUMNS = {sector: f"{sector.lower().replace(' ', '_')}_shortfall_usd" for sector in (*NAMED_SECTORS, OTHER)}
# Each size band, by its lower bound in dollars.
SIZE_COLUMNS = {
    "members_short_under_1m": 0.0,
    "members_short_1m_to_5m": 1e6,
    "members_short_5m_to_10m": 5e6,
    "members_short_10m_to_20m": 10e6,
    "members_short_20m_and_over": 20e6,
}


def summarise(backtest: pd.DataFrame, periods: pd.DataFrame, window: Window, calendar: Calendar) -> pd.DataFrame:
    """The two `backtest_summary` rows of one test month."""
    status = backtest["status"].to_numpy()
    tested = backtest[status != "incomplete"]
    sector = np.array([name if name in NAMED_SECTORS else OTHER for name in tested["sector"]], dtype=str)
    worst = worst_periods(periods)
    is_new_move = tested["member"].isin(worst["member"][worst["is_new_move"]]).to_numpy()
    last_exit = max(window.exits.values(), key=calendar.moment, default=window.t2)
    shared = {
        "auction": window.t0.key,
        "test_month": first_day(window.t0.start),
        "status": "provisional" if (status == "provisional").any() else "final",
        "t0_posted_on": calendar.posted_on(window.t0),
        "t2_auction": window.t2.key,
        "t2_posted_on": calendar.posted_on(window.t2),
        "long_term_t0_auction": window.last_round.key,
        "long_term_t0_posted_on": calendar.posted_on(window.last_round),
        "long_term_exit_auction": last_exit.key,
        "long_term_exit_posted_on": calendar.posted_on(last_exit),
        "long_term_exits": ", ".join(f"PY{year} {auction}" for year, auction in window.exits.items()),
        "members_tested": len(tested),
        "members_provisional": int((status == "provisional").sum()),
        "members_incomplete": len(backtest) - len(tested),
    }
    rows = []
    for test, column in TESTS.items():
        shortfall_usd = tested[column].to_numpy(np.float64)
        short = shortfall_usd[shortfall_usd > 0]
        bands = np.bincount(np.digitize(short, list(SIZE_COLUMNS.values())) - 1, minlength=len(SIZE_COLUMNS))
        # With nobody tested the shortfall is unknown, not zero.
        unknown = np.nan if len(backtest) and not len(tested) else 0.0
        rows.append(
            shared
            | {"test": test, "total_shortfall_usd": short.sum() + unknown, "members_short": len(short)}
            | {name: shortfall_usd[sector == group].sum() + unknown for group, name in SECTOR_COLUMNS.items()}
            | dict(zip(SIZE_COLUMNS, bands.tolist(), strict=True))
            | {"failure_rate": len(short) / len(tested) if len(tested) else np.nan}
            | {"new_moves": int(is_new_move[shortfall_usd > 0].sum())}
        )
    return pd.DataFrame(rows)
