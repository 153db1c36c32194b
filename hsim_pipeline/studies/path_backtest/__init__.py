"""The path back-test: tables 3 and 4 of PJM's 2019 report."""

from collections.abc import Iterable

import pandas as pd

from hsim_pipeline.common.faults import counted
from hsim_pipeline.common.schema import Column, Schema, count, price, text
from hsim_pipeline.studies.kit.chosen_paths import moves_by_mpor
from hsim_pipeline.studies.kit.columns import (
    CLASS_COLUMN,
    FAILURE_RATE_COLUMN,
    FAILURES_COLUMN,
    MPOR_COLUMN,
    PATH_SCHEMA,
    PROMPTNESS_COLUMN,
    SCALE_COLUMN,
    TESTS_COLUMN,
)
from hsim_pipeline.studies.kit.options import CLASS, MPOR, PATH, SCALE, SINCE
from hsim_pipeline.studies.kit.path_moves import PATH_KEY
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study
from hsim_pipeline.studies.path_backtest.view import view
from hsim_pipeline.studies.path_backtest.walk_forward import failure_rates, path_tests

# Those of the report's table 4.
_MPORS, _SCALES = (2, 3), (1.0, 1.25)
_PATH_FAILURES = (
    TESTS_COLUMN,
    FAILURES_COLUMN,
    FAILURE_RATE_COLUMN,
    price("mean_shortfall_usd_per_mwh", "Over the failures; null without one."),
    price("largest_shortfall_usd_per_mwh", "Likewise."),
    count("tests_on_few_scenarios", "Tests whose margin had fewer than 1 / (1 - confidence) scenarios."),
)
PATH_BACKTEST = Schema(
    "study_path_backtest",
    "One row per path, class, MPOR, in-promptness and scale that has a test.",
    *PATH_SCHEMA,
    PROMPTNESS_COLUMN,
    SCALE_COLUMN,
    *_PATH_FAILURES,
)
PATH_BACKTEST_SUMMARY = Schema(
    "study_path_backtest_summary",
    "One row per class, MPOR, in-promptness and scale, over all paths.",
    CLASS_COLUMN,
    MPOR_COLUMN,
    PROMPTNESS_COLUMN,
    SCALE_COLUMN,
    *_PATH_FAILURES,
)
PATH_TESTS = Schema(
    "study_path_tests",
    "One row per test: a path, class, MPOR, in-auction, contract month and scale.",
    *PATH_SCHEMA,
    text("auction", "The in-auction, at which one MWh is bought."),
    Column("contract_month", "DATE", "The first day of the month that is bought."),
    PROMPTNESS_COLUMN,
    SCALE_COLUMN,
    count("scenario_count", "The path's scenarios that were known at the in-auction."),
    price("margin_usd_per_mwh", "The margin from those.", nullable=False),
    price("loss_usd_per_mwh", "The price in less the price out. A gain is negative.", nullable=False),
    price("shortfall_usd_per_mwh", "The loss beyond the margin.", nullable=False),
)


def tests_of_paths(scope: Scope, usual_mpors: Iterable[int] = (), usual_scales: Iterable[float] = ()) -> pd.DataFrame:
    if scope.settings.backtested_scale:
        scope.notes.append("backtested_scale learns from members' books, so it is not in the paths' margins")
    scales = scope.request.tried(SCALE, scope.settings, usual_scales)
    tests = pd.concat(
        [path_tests(*one, scales, scope.since) for one in moves_by_mpor(scope, usual_mpors)], ignore_index=True
    )
    if tests.empty:
        least = counted(scope.settings.min_scenarios, "scenario")
        raise scope.nothing(f"no path has a move to test, from an auction that knew {least} of it")
    if (few := tests["few_scenarios"]).any():
        scope.notes.append(
            f"{few.mean():.1%} of the path tests rest on too few scenarios for their confidence, the last at "
            f"{tests[few]['auction'].max()}; --since leaves early tests out"
        )
    return tests


def calculate(scope: Scope) -> list[pd.DataFrame]:
    tests, case = tests_of_paths(scope, _MPORS, _SCALES), ["scale", "in_promptness"]
    return [failure_rates(tests, [*PATH_KEY, *case]), failure_rates(tests, ["class_type", "mpor", *case]), tests]


STUDY = Study(
    "Path back-test",
    "How often did a path lose more than a margin that knew only the past?",
    (PATH, CLASS, MPOR, SCALE, SINCE),
    calculate,
    view,
    (PATH_BACKTEST, PATH_BACKTEST_SUMMARY),
    (PATH_TESTS,),
)
