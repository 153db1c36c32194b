"""The calibration: its grid, its target and its split."""

from collections.abc import Mapping
from functools import partial
from math import prod
from typing import Any

import pandas as pd

from hsim_pipeline.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.studies.bench import Bench
from hsim_pipeline.studies.options import SETTING_OF
from hsim_pipeline.studies.request import typed
from hsim_pipeline.validation.calibration import RATE_COLUMNS, calibrate, split_history
from hsim_pipeline.validation.rules import CONFIDENCES
from hsim_pipeline.validation.sweep import AXES, Grid, Swept, sweep

_USUAL: dict[str, tuple[Any, ...]] = {
    "confidence": CONFIDENCES,
    "mpor": (1, 2, 3),
    "scale": (1.0, 1.25, 1.5),
    "estimator": ("quantile", "stdev", "expected_shortfall"),
    "proxy": ("all", "seasonal"),
    "weight": (0.0, 0.2, 0.5, 1.0),
}
_MOST_SETTINGS = 20_000
_EARLIER_SHARE = 2 / 3


def _grid(bench: Bench) -> Grid:
    values = {key: bench.request.tried(name, bench.settings, _USUAL.get(name, ())) for name, key in SETTING_OF.items()}
    if (size := prod(map(len, values.values()))) > _MOST_SETTINGS:
        raise BadInputError(
            Finding("calibration", f"these options make {size:,} settings; at most {_MOST_SETTINGS:,} fit")
        )
    return Grid(values, bench.factors(values["confidence"]), {key: getattr(bench.settings, key) for key in values})


def _aim(bench: Bench) -> tuple[str, float]:
    test, text = (bench.request.one("test") or "requirement").replace("-", "_"), bench.request.one("target")
    if test not in RATE_COLUMNS:
        raise BadInputError(Finding("--test", f"expected {' or '.join(RATE_COLUMNS)}", value=test))
    target = round(1 - bench.settings.confidence, 12) if text is None else typed(text)
    if type(target) not in (int, float) or not 0 <= target < 1:
        raise BadInputError(Finding("--target", "expected a failure rate from 0 to below 1, such as 0.01", value=text))
    return test, float(target)


def _histories(bench: Bench, swept: Mapping[Auction, Swept], split: Auction | None) -> dict[str, list[Auction]]:
    tested = [t0 for t0, one in swept.items() if one.tests]
    if not tested:
        raise bench.nothing("no member has a complete back-test, and enough scenarios for a margin under every setting")
    split = split or tested[int(_EARLIER_SHARE * len(tested))]
    histories = split_history(swept, split, bench.inputs.calendar)
    for name, reason in (("earlier", "had ended by"), ("later", "starts at or after")):
        if not set(histories[name]) & set(tested):
            span = f"{tested[0]} to {tested[-1]}"
            raise bench.nothing(f"of the back-tests, from {span}, none {reason} the split at {split}; see --split")
    if between := len(swept) - len(histories["earlier"]) - len(histories["later"]):
        bench.notes.append(f"{counted(between, 'test month')} in neither history, as they ended after {split}")
    return histories


def calibration(bench: Bench) -> list[pd.DataFrame]:
    grid, (test, target), split = _grid(bench), _aim(bench), bench.auction("split")
    monthly = [auction for auction in bench.auctions if auction.kind is Kind.MONTHLY]
    found = bench.each(partial(sweep, grid), monthly, "Sweeping the settings")
    swept = {t0: one for t0, one in found.items() if one.members_margined}
    histories = _histories(bench, swept, split)
    bench.note_backtests(
        sum(one.members - one.tests for one in found.values()), sum(one.provisional for one in found.values())
    )
    rows = calibrate(grid, swept, histories, test, target)
    if left_out := sorted({member for one in found.values() for member in one.left_out_usd}):
        lacking = sum(one.totals["margins_lacking"] for one in found.values())
        whole = rows[rows["history"] == "all"].reset_index(drop=True).assign(lacking=lacking)
        causes = [
            f"{axis} {value}" for axis in AXES for value, least in whole.groupby(axis)["lacking"].min().items() if least
        ]
        under = " or ".join(causes) or "some settings"
        bench.notes.append(
            f"left out of every row in the months when they have no margin under {under}: {listed(left_out, 10)}"
        )
    bench.note_warnings([warnings for one in swept.values() for warnings in one.warnings], "in the sweep")
    if few := rows[rows["is_pick"] & (rows["history"] == "earlier")]["tests_on_few_scenarios"].sum():
        bench.notes.append(f"{few:,} of the pick's earlier tests rest on too few scenarios; --since leaves them out")
    if target and (tests := rows["tests"].iloc[0]) * target < 1:
        bench.notes.append(f"the {counted(tests, 'earlier test')} are too few to tell a rate of {target:g} from none")
    return [rows]
