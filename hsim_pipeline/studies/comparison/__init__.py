"""The rules side by side."""

from functools import partial
from pathlib import Path

import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.ingest.adjusted_values import read_adjusted_values
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.market.months import Month
from hsim_pipeline.reports.warnings import has_warning
from hsim_pipeline.studies.comparison.rules import CONFIDENCES, STATUS_QUO, rules_to_compare
from hsim_pipeline.studies.comparison.tables import COMPARISON, COMPARISON_HISTORY, COMPARISON_MEMBERS
from hsim_pipeline.studies.comparison.totals import by_member, by_rule, under_each_rule
from hsim_pipeline.studies.comparison.view import view
from hsim_pipeline.studies.kit.caveats import WARNINGS, note_backtests, note_warnings
from hsim_pipeline.studies.kit.options import SHOWN_MEMBER, SINCE, Option
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

ADJUSTED_VALUES = Option("adjusted_values", "FILE", "A table of adjusted historical values, for the old rule.")


def _adjusted_usd_per_mwh(scope: Scope) -> dict[Month, Floats]:
    if (name := scope.request.one(ADJUSTED_VALUES)) is None:
        return {}
    source, nodes = Source(Path(name).expanduser(), name, scope.settings.columns), scope.engine.history.nodes
    values = read_adjusted_values(source, nodes, scope.inputs.node_names, scope.settings.weekend_ratio, scope.notes)
    scope.has_read(str(source.path.absolute()))
    return values


def calculate(scope: Scope) -> list[pd.DataFrame]:
    rules, as_of = rules_to_compare(scope.settings, scope.factors(CONFIDENCES)), scope.as_of
    auctions = [auction for auction in scope.auctions if auction.kind is Kind.MONTHLY or auction == as_of]
    adjusted = _adjusted_usd_per_mwh(scope)
    found = scope.each(partial(under_each_rule, rules, adjusted, as_of), auctions, "Comparing the rules")
    if not any(scope.member is None or scope.member in set(rows["member"]) for rows in found.values()):
        raise scope.nothing(f"{scope.member or 'the market'} holds no position at a monthly auction, or at {as_of}")
    history = pd.concat(found.values(), ignore_index=True)
    if adjusted:
        used = history[history["rule"] == STATUS_QUO]["is_adjusted"]
        scope.notes.append(
            f"adjusted values count in {used.sum():,} of the old rule's {counted(len(used), 'requirement')}"
        )
    members = by_member(history, rules, as_of)
    due = history[history["is_due"] & (history["rule"] == rules[0].name)]
    tested = due["shortfall_usd"].notna()
    note_backtests(scope, int((~tested).sum()), int((tested & due["provisional"]).sum()))
    for rule in (rule for rule in rules if rule.name == STATUS_QUO or rule.in_force):
        own = history[(history["rule"] == rule.name) & history["shortfall_usd"].notna()]
        note_warnings(scope, own["warnings"].tolist(), f"under {rule.name}")
    if len(unknown := members[members["requirement_usd"].isna()]["member"].unique()):
        scope.notes.append(f"too few scenarios for a margin as of {as_of}: {listed(unknown)}")
    for name, meaning in WARNINGS.items():
        if len(warned := members[[has_warning(cell, name) for cell in members["warnings"]]]):
            where = listed(warned["rule"].unique(), 3)
            scope.notes.append(f"{name} ({meaning}) now, under {where}: {listed(warned['member'].unique())}")
    return [by_rule(history, members, rules, as_of), members, history]


STUDY = Study(
    "Rules side by side",
    "What would each rule have held, what would it have left uncovered, and who pays more?",
    (SHOWN_MEMBER, SINCE, ADJUSTED_VALUES),
    calculate,
    view,
    (COMPARISON, COMPARISON_MEMBERS, COMPARISON_HISTORY),
)
