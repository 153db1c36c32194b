"""Picks the cheapest setting that meets a target on the earlier history, and tries it on the later."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.studies.calibration.sweep import Grid, Swept

RATE_COLUMNS = {"requirement": "failure_rate", "initial_margin": "im_failure_rate"}


def split_history(swept: Mapping[Auction, Swept], split: Auction, calendar: Calendar) -> dict[str, list[Auction]]:
    """A test month before the split is earlier only if its outcome was known there. The rest would leak the later."""
    moment = calendar.moment(split)
    return {
        "earlier": [t0 for t0, one in swept.items() if one.known_at <= moment],
        "later": [t0 for t0 in swept if calendar.moment(t0) >= moment],
        "all": list(swept),
    }


def on_frontier(cost_usd: Floats, failure_rate: Floats) -> Flags:
    """Whether no other setting is as good in both and better in one."""
    points, at = np.unique(np.column_stack([np.round(cost_usd, 2), failure_rate]), axis=0, return_inverse=True)
    best_so_far = np.minimum.accumulate(np.append(np.inf, points[:-1, 1]))
    frontier: Flags = (points[:, 1] < best_so_far)[at.ravel()]
    return frontier


def _summed(months: Sequence[Swept]) -> pd.DataFrame:
    rows = sum((month.totals for month in months[1:]), months[0].totals.copy())
    for name in ("requirement_usd", "initial_margin_usd"):
        rows[f"mean_{name}"] = rows.pop(name) / len(months)
    for prefix in ("", "own_"):
        tests = rows[f"{prefix}tests"].where(lambda count: count > 0)
        for test in (prefix, f"{prefix}im_"):
            rows[f"{test}failure_rate"] = rows[f"{test}failures"] / tests
            rows[f"{test}shortfall_usd"] = rows[f"{test}shortfall_usd"].where(tests.notna())
    return rows


def calibrate(
    grid: Grid, swept: Mapping[Auction, Swept], histories: Mapping[str, list[Auction]], test: str, target: float
) -> pd.DataFrame:
    """One row per history and setting. Each history must have a test."""
    points, rate = grid.settings, RATE_COLUMNS[test]
    settings = pd.DataFrame(points).astype({"mpor": "str", "long_term_mpor": "str"})
    settings["proxy_months"] = [p if isinstance(p, str) else "table" for p in settings["proxy_months"]]
    settings["setting"] = np.arange(len(points)) + 1
    settings["in_force"] = [point == grid.in_force for point in points]
    settings["can_be_picked"] = ~settings["in_force"] | grid.has_in_force
    tables = {}
    for history, auctions in histories.items():
        rows = pd.concat([settings, _summed([swept[t0] for t0 in auctions])], axis=1)
        left_out_usd = sum(sum(swept[t0].left_out_usd.values()) for t0 in auctions) / len(auctions)
        whole_usd = left_out_usd + rows[rows["in_force"]]["mean_requirement_usd"].item()
        tables[history] = rows.assign(
            left_out_share=left_out_usd and left_out_usd / whole_usd,
            history=history,
            first_auction=auctions[0].key,
            last_auction=auctions[-1].key,
            test=test,
            target=target,
            meets_target=rows[rate].round(12) <= target,
            on_frontier=on_frontier(rows["mean_requirement_usd"].to_numpy(), rows[rate].to_numpy()),
        )
    earlier = tables["earlier"].round({"mean_requirement_usd": 2})
    # Where the minimum binds, settings cost the same. The safest of those is taken.
    ranked = earlier.sort_values(["mean_requirement_usd", rate, "im_shortfall_usd", "setting"])
    rows = pd.concat(tables.values(), ignore_index=True)
    return rows.assign(
        is_pick=rows["setting"].isin(ranked[ranked["meets_target"] & ranked["can_be_picked"]]["setting"].head(1))
    )
