"""The calibration, and the rules side by side."""

from collections.abc import Mapping
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import pandas as pd

from hsim_pipeline.arrays import Floats
from hsim_pipeline.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.ingest.adjusted_values import read_adjusted_values
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import Month
from hsim_pipeline.studies.bench import WARNINGS, Bench
from hsim_pipeline.studies.options import SETTING_OF
from hsim_pipeline.studies.request import typed
from hsim_pipeline.validation.calibration import RATE_COLUMNS, calibrate, split_history
from hsim_pipeline.validation.comparison import by_member, by_rule, under_each_rule
from hsim_pipeline.validation.rules import CONFIDENCES, STATUS_QUO, rules_to_compare
from hsim_pipeline.validation.sweep import Grid, Swept, sweep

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
    return Grid(values, bench.factors(values["confidence"]))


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
        raise bench.nothing("no member has a complete back-test and a margin under every setting; try fewer settings")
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
    rows = calibrate(grid, swept, histories, bench.settings, test, target)
    bench.note_warnings([warnings for one in swept.values() for warnings in one.warnings], "in the sweep")
    for pick in rows[
        rows["is_pick"] & (rows["history"] == "earlier") & (rows["tests_on_few_scenarios"] > 0)
    ].itertuples():
        bench.notes.append(
            f"{pick.tests_on_few_scenarios} of the pick's earlier tests rest on too few scenarios; see --since"
        )
    if target and (tests := rows["tests"].iloc[0]) * target < 1:
        bench.notes.append(f"the {counted(tests, 'earlier test')} are too few to tell a rate of {target:g} from none")
    return [rows]


def _adjusted_usd_per_mwh(bench: Bench) -> dict[Month, Floats]:
    if (name := bench.request.one("adjusted_values")) is None:
        return {}
    source, nodes = Source(Path(name).expanduser(), name), bench.engine.history.nodes
    values = read_adjusted_values(source, nodes, bench.settings.weekend_ratio, bench.notes)
    bench.has_read(str(source.path.absolute()))
    return values


def comparison(bench: Bench) -> list[pd.DataFrame]:
    rules, as_of = rules_to_compare(bench.settings, bench.factors(CONFIDENCES)), bench.as_of
    auctions = [auction for auction in bench.auctions if auction.kind is Kind.MONTHLY or auction == as_of]
    work = partial(under_each_rule, rules, _adjusted_usd_per_mwh(bench), as_of)
    found = bench.each(work, auctions, "Comparing the rules")
    if not any(bench.member is None or bench.member in set(rows["member"]) for rows in found.values()):
        raise bench.nothing(f"{bench.member or 'the market'} holds no position at a monthly auction, or at {as_of}")
    history = pd.concat(found.values(), ignore_index=True)
    members = by_member(history, rules, as_of)
    due = history[history["is_due"] & (history["rule"] == rules[0].name)]
    tested = due["shortfall_usd"].notna()
    bench.note_backtests(int((~tested).sum()), int((tested & due["provisional"]).sum()))
    for rule in (rule for rule in rules if rule.name == STATUS_QUO or rule.in_force):
        own = history[(history["rule"] == rule.name) & history["shortfall_usd"].notna()]
        bench.note_warnings(own["warnings"].tolist(), f"under {rule.name}")
    if len(unknown := members[members["requirement_usd"].isna()]["member"].unique()):
        bench.notes.append(f"too few scenarios for a margin as of {as_of}: {listed(unknown)}")
    for name, meaning in WARNINGS.items():
        if len(warned := members[members["warnings"].str.contains(name)]):
            where = listed(warned["rule"].unique(), 3)
            bench.notes.append(f"{name} ({meaning}) now, under {where}: {listed(warned['member'].unique())}")
    return [by_rule(history, members, rules, as_of), members, history]
