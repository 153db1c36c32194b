"""One MWh is bought at an in-auction, and margined on the path's scenarios that were known by then."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.estimators import Sample, is_few
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import first_day
from hsim_pipeline.studies.kit.path_moves import PathMoves

_ROUNDING_USD_PER_MWH = 1e-9


def walk_forward(engine: Engine, moves: PathMoves) -> tuple[Floats, Ints]:
    """(paths, scenarios): the unscaled margin in $/MWh at each scenario's in-auction, and the scenarios behind it."""
    calendar, settings = engine.history.calendar, engine.settings.but(scale=1.0)
    estimating = engine.under(settings).rules.estimating(settings.monthly_estimator)
    known_at = [scenario.known_at(calendar) for scenario in moves.scenarios]
    alike: dict[tuple[Auction, tuple[int, ...]], list[int]] = defaultdict(list)
    for at, scenario in enumerate(moves.scenarios):
        alike[scenario.entered, settings.proxy_set(scenario.contract.start % 12 + 1)].append(at)
    margin, count = np.empty(moves.usd_per_mwh.shape), np.empty(moves.usd_per_mwh.shape, np.int64)
    for (entered, proxy_set), tests in alike.items():
        known = moves.scenarios[: bisect_right(known_at, calendar.moment(entered))]
        pool = np.flatnonzero([scenario.is_in(proxy_set) for scenario in known])
        sample = Sample(moves.usd_per_mwh[:, pool], moves.ended_in[pool])
        margin[:, tests], count[:, tests] = estimating(sample).usd[:, None], sample.count[:, None]
    return margin, count


def path_tests(engine: Engine, moves: PathMoves, scales: Sequence[float], since: Auction | None) -> pd.DataFrame:
    """One row per path, scale and scenario whose in-auction had a margin."""
    (margin, count), calendar, settings = walk_forward(engine, moves), engine.history.calendar, engine.settings
    wanted = [since is None or calendar.moment(s.entered) >= calendar.moment(since) for s in moves.scenarios]
    path, at = np.nonzero(~np.isnan(margin + moves.realised_usd_per_mwh) & np.array(wanted, bool))
    tests = moves.paths.take(path).assign(
        auction=pd.array([scenario.entered.key for scenario in moves.scenarios], dtype="str")[at],
        prompt_month=np.array([scenario.entered.start for scenario in moves.scenarios], np.int64)[at],
        contract_month=np.array([first_day(scenario.contract.start) for scenario in moves.scenarios], object)[at],
        in_promptness=moves.in_promptness[at],
        scenario_count=count[path, at],
        few_scenarios=is_few(count[path, at], settings.monthly_estimator, settings.confidence),
        loss_usd_per_mwh=-moves.realised_usd_per_mwh[path, at],
    )
    tests = pd.concat([tests.assign(scale=scale, margin_usd_per_mwh=scale * margin[path, at]) for scale in scales])
    uncovered = tests["loss_usd_per_mwh"] - tests["margin_usd_per_mwh"]
    tests["shortfall_usd_per_mwh"] = np.where(uncovered > _ROUNDING_USD_PER_MWH, uncovered, 0)
    return tests.sort_index(kind="stable").reset_index(drop=True)


def failure_rates(tests: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    shortfall = tests["shortfall_usd_per_mwh"]
    rows = (
        tests.assign(shortfall=shortfall.where(shortfall > 0))
        .groupby(by, sort=False)
        .agg(
            tests=("shortfall", "size"),
            failures=("shortfall", "count"),
            mean_shortfall_usd_per_mwh=("shortfall", "mean"),
            largest_shortfall_usd_per_mwh=("shortfall", "max"),
            tests_on_few_scenarios=("few_scenarios", "sum"),
        )
    )
    # Each column's values in the order that they first came, except that promptness counts up.
    rows = rows.assign(failure_rate=rows["failures"] / rows["tests"]).reset_index()
    first = rows.groupby([name for name in by if name != "in_promptness"], sort=False).ngroup()
    return rows.take(np.lexsort([rows["in_promptness"], first]))
