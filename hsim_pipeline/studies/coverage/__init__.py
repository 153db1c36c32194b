"""The coverage tests, of members' and of paths' back-tests."""

import pandas as pd

from hsim_pipeline.backtest.members import member_backtest
from hsim_pipeline.backtest.outcome import window_if_due
from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.schema import Schema, count, number, price, share, text, usd
from hsim_pipeline.studies.coverage.statistics import coverage as coverage_of
from hsim_pipeline.studies.coverage.view import view
from hsim_pipeline.studies.kit.caveats import note_backtests, note_warnings
from hsim_pipeline.studies.kit.columns import FAILURE_RATE_COLUMN, FAILURES_COLUMN, TESTS_COLUMN
from hsim_pipeline.studies.kit.options import CLASS, PATH, SINCE
from hsim_pipeline.studies.kit.path_views import path_labels
from hsim_pipeline.studies.kit.request import NothingToStudyError
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study
from hsim_pipeline.studies.path_backtest import tests_of_paths

COVERAGE = Schema(
    "study_coverage",
    "One row per back-test and member, or per path, class and in-promptness; and rows that pool those.",
    text("backtest", "`initial_margin` or `requirement` for members; else `path`."),
    text("subject", "The member, or the path as `SOURCE:SINK`; null where they are pooled.", nullable=True),
    text("class_type", "A path's class.", nullable=True),
    count("in_promptness", "A path's in-promptness; null where all are pooled.", nullable=True),
    TESTS_COLUMN,
    FAILURES_COLUMN,
    FAILURE_RATE_COLUMN,
    share("expected_rate", "1 - `confidence`; where the rule changed, the mean over the tests.", nullable=False),
    number("kupiec_lr", "Kupiec's likelihood ratio, for the number of failures.", nullable=False),
    share("kupiec_p", "Its p-value. Too few failures lower it, as too many do.", nullable=False),
    *(
        count(f"n{first}{second}", f"Consecutive months with a {before} and then a {after}.")
        for first, before in enumerate(("pass", "failure"))
        for second, after in enumerate(("pass", "failure"))
    ),
    number("christoffersen_lr", "For their independence; null unless a pass and a failure each have a next month."),
    share("christoffersen_p", "Its p-value."),
    share("cumulative_probability", "The chance of this many failures or fewer.", nullable=False),
    text("traffic_light", "`yellow` from 0.95 and `red` from 0.9999; else, or with no failure, `green`."),
    number("loss_to_margin", "Over the failures, the losses' sum over the margins'; null if that is zero."),
    usd("mean_shortfall_usd", "Over a member's failures.", nullable=True),
    usd("largest_shortfall_usd", "Likewise.", nullable=True),
    price("mean_shortfall_usd_per_mwh", "Over a path's failures."),
    price("largest_shortfall_usd_per_mwh", "Likewise."),
    text("caveat", "Why the p-values are weaker than they look."),
)


def _member_coverage(scope: Scope) -> pd.DataFrame:
    windows = {t0: window for t0 in scope.auctions if (window := window_if_due(scope.engine_at(t0), t0))}
    requirements = scope.requirements(list(windows))
    months = [
        member_backtest(scope.engine_at(t0), windows[t0], requirements[t0]).assign(
            prompt_month=t0.start, confidence=scope.settings_at(t0).confidence, warnings=requirements[t0]["warnings"]
        )
        for t0 in scope.inputs.progress(list(requirements), "Back-testing")
    ]
    rows = pd.concat(months, ignore_index=True) if months else pd.DataFrame({"status": []})
    if (incomplete := rows["status"] == "incomplete").all():
        raise scope.nothing("no member has a back-test that is complete")
    note_backtests(scope, int(incomplete.sum()), int((rows["status"] == "provisional").sum()))
    rows = rows[~incomplete].rename(columns={"member": "subject"})
    if len(levels := sorted(set(rows["confidence"]))) > 1:
        scope.notes.append(
            f"these margins promised {listed(levels)} at different dates, so each row is held to the mean of its tests'"
        )
    note_warnings(scope, rows["warnings"].tolist(), "of members")
    cases = {
        "initial_margin": (-rows["gain_loss_usd"], rows["initial_margin_usd"], rows["im_shortfall_usd"]),
        "requirement": (
            -rows["settled_usd"] - rows["mta_t2_usd"],
            rows["requirement_usd"],
            rows["requirement_shortfall_usd"],
        ),
    }
    tests = pd.concat(
        [
            rows.assign(backtest=name, loss=loss, margin=margin, shortfall=short)
            for name, (loss, margin, short) in cases.items()
        ],
        ignore_index=True,
    )
    return _pooled(tests, ["backtest", "subject"], "usd")


def _path_coverage(scope: Scope) -> pd.DataFrame:
    tests = tests_of_paths(scope)
    tests = tests.rename(columns=lambda name: name.removesuffix("_usd_per_mwh")).assign(
        subject=path_labels(tests), confidence=scope.settings.confidence
    )
    return _pooled(tests, ["class_type", "in_promptness", "subject"], "usd_per_mwh").assign(backtest="path")


def _pooled(tests: pd.DataFrame, series: list[str], unit: str) -> pd.DataFrame:
    """By the first of the columns that name a series, then by the first two, and so on."""
    levels = [coverage_of(tests, series, series[:n]) for n in range(1, len(series) + 1)]
    return pd.concat(levels).rename(
        columns={name: f"{name}_{unit}" for name in ("mean_shortfall", "largest_shortfall")}
    )


def calculate(scope: Scope) -> list[pd.DataFrame]:
    parts, reasons = [], []
    for of in (_path_coverage, _member_coverage):
        try:
            parts.append(of(scope))
        except NothingToStudyError as lack:
            reasons.append(lack.faults[0].message)
    if not parts:
        raise scope.nothing("; and ".join(reasons))
    scope.notes += reasons
    return [pd.concat(parts[::-1], ignore_index=True).reindex(columns=COVERAGE.names)]


STUDY = Study(
    "Coverage tests",
    "Are failures as rare and as independent as the confidence promises, and how large are they?",
    (PATH, CLASS, SINCE),
    calculate,
    view,
    (COVERAGE,),
)
