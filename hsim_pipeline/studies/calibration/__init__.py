"""The calibration: its grid, its target and its split."""

from collections.abc import Mapping
from functools import partial
from math import prod
from typing import Any, get_args

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.ingest.settings_file import typed
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.settings import Estimator
from hsim_pipeline.studies.calibration.pick import RATE_COLUMNS, calibrate, split_history
from hsim_pipeline.studies.calibration.sweep import AXES, Grid, Swept, sweep
from hsim_pipeline.studies.calibration.table import CALIBRATION
from hsim_pipeline.studies.calibration.view import view
from hsim_pipeline.studies.comparison.rules import CONFIDENCES
from hsim_pipeline.studies.kit.caveats import note_backtests, note_warnings
from hsim_pipeline.studies.kit.options import MPOR, SCALE, SINCE, Option
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

# Each with the values that it tries by default, beside the one in force.
_SWEPT: dict[Option, tuple[Any, ...]] = {
    Option("confidence", "LIST", "Confidences to try, with commas.", "confidence"): CONFIDENCES,
    MPOR: (1, 2, 3),
    Option("long_term_mpor", "LIST", "The same, in long-term rounds.", "long_term_mpor"): (),
    SCALE: (1.0, 1.25, 1.5),
    Option("estimator", "LIST", "Monthly estimators to try.", "monthly_estimator"): get_args(Estimator),
    Option("proxy", "LIST", "Proxy sets to try: all, seasonal, or table for the one in hsim.toml.", "proxy_months"): (
        "all",
        "seasonal",
    ),
    Option("weight", "LIST", "Weights of the straight sum to try.", "straight_sum_weight"): (0.0, 0.2, 0.5, 1.0),
}
TARGET = Option("target", "RATE", "The highest failure rate to accept, such as 0.01. Default: 1 - confidence.")
TEST = Option("test", "TEST", "Which failure rate the target is for: requirement (the default) or initial_margin.")
SPLIT = Option("split", "KEY", "The first auction of the later history. Default: two thirds of the way.")
_MOST_SETTINGS = 20_000
_EARLIER_SHARE = 2 / 3


def _grid(scope: Scope) -> Grid:
    values = {option.setting: scope.request.tried(option, scope.settings, usual) for option, usual in _SWEPT.items()}
    if (size := prod(map(len, values.values()))) > _MOST_SETTINGS:
        raise BadInputError(
            Finding("calibration", f"these options make {size:,} settings; at most {_MOST_SETTINGS:,} fit")
        )
    return Grid(values, scope.factors(values["confidence"]), {key: getattr(scope.settings, key) for key in values})


def _aim(scope: Scope) -> tuple[str, float]:
    test, text = (scope.request.one(TEST) or "requirement").replace("-", "_"), scope.request.one(TARGET)
    if test not in RATE_COLUMNS:
        raise BadInputError(Finding("--test", f"expected {' or '.join(RATE_COLUMNS)}", value=test))
    target = round(1 - scope.settings.confidence, 12) if text is None else typed(text)
    if type(target) not in (int, float) or not 0 <= target < 1:
        raise BadInputError(Finding("--target", "expected a failure rate from 0 to below 1, such as 0.01", value=text))
    return test, float(target)


def _histories(scope: Scope, swept: Mapping[Auction, Swept], split: Auction | None) -> dict[str, list[Auction]]:
    tested = [t0 for t0, one in swept.items() if one.tests]
    if not tested:
        raise scope.nothing("no member has a complete back-test, and enough scenarios for a margin under every setting")
    split = split or tested[int(_EARLIER_SHARE * len(tested))]
    histories = split_history(swept, split, scope.inputs.calendar)
    for name, reason in (("earlier", "had ended by"), ("later", "starts at or after")):
        if not set(histories[name]) & set(tested):
            span = f"{tested[0]} to {tested[-1]}"
            raise scope.nothing(f"of the back-tests, from {span}, none {reason} the split at {split}; see --split")
    if between := len(swept) - len(histories["earlier"]) - len(histories["later"]):
        scope.notes.append(f"{counted(between, 'test month')} in neither history, as they ended after {split}")
    return histories


def calculate(scope: Scope) -> list[pd.DataFrame]:
    # The first would undo any scale that is tried. The second would need a simulation of its own for each setting.
    if unswept := [key for key in ("backtested_scale", "simulate_options") if getattr(scope.settings, key)]:
        scope.settings = scope.settings.but(**dict.fromkeys(unswept, False))
        scope.notes.append(f"every row, that of the settings in force too, is without {' and '.join(unswept)}")
    grid, (test, target), split = _grid(scope), _aim(scope), scope.auction(SPLIT)
    monthly = [auction for auction in scope.auctions if auction.kind is Kind.MONTHLY]
    found = scope.each(partial(sweep, grid), monthly, "Sweeping the settings")
    swept = {t0: one for t0, one in found.items() if one.members_margined}
    histories = _histories(scope, swept, split)
    note_backtests(
        scope, sum(one.members - one.tests for one in found.values()), sum(one.provisional for one in found.values())
    )
    rows = calibrate(grid, swept, histories, test, target)
    if left_out := sorted({member for one in found.values() for member in one.left_out_usd}):
        lacking = sum(one.totals["margins_lacking"] for one in found.values())
        whole = rows[rows["history"] == "all"].reset_index(drop=True).assign(lacking=lacking)
        causes = [
            f"{axis} {value}" for axis in AXES for value, least in whole.groupby(axis)["lacking"].min().items() if least
        ]
        under = " or ".join(causes) or "some settings"
        scope.notes.append(
            f"left out of every row in the months when they have no margin under {under}: {listed(left_out, 10)}"
        )
    note_warnings(scope, [warnings for one in swept.values() for warnings in one.warnings], "in the sweep")
    if few := rows[rows["is_pick"] & (rows["history"] == "earlier")]["tests_on_few_scenarios"].sum():
        scope.notes.append(f"{few:,} of the pick's earlier tests rest on too few scenarios; --since leaves them out")
    if target and (tests := rows["tests"].iloc[0]) * target < 1:
        scope.notes.append(f"the {counted(tests, 'earlier test')} are too few to tell a rate of {target:g} from none")
    return [rows]


STUDY = Study(
    "Calibration",
    "Which is the cheapest setting that meets a target, and does it hold on history that it never saw?",
    (*_SWEPT, TARGET, TEST, SPLIT, SINCE),
    calculate,
    view,
    (CALIBRATION,),
)
