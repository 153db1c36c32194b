"""The rules side by side."""

from functools import partial
from pathlib import Path

import pandas as pd

from hsim_pipeline.arrays import Floats
from hsim_pipeline.faults import counted, listed
from hsim_pipeline.ingest.adjusted_values import read_adjusted_values
from hsim_pipeline.ingest.source import Source
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.market.months import Month
from hsim_pipeline.studies.bench import WARNINGS, Bench
from hsim_pipeline.validation.comparison import by_member, by_rule, under_each_rule
from hsim_pipeline.validation.rules import CONFIDENCES, STATUS_QUO, rules_to_compare


def _adjusted_usd_per_mwh(bench: Bench) -> dict[Month, Floats]:
    if (name := bench.request.one("adjusted_values")) is None:
        return {}
    source, nodes = Source(Path(name).expanduser(), name, bench.settings.columns), bench.engine.history.nodes
    values = read_adjusted_values(source, nodes, bench.inputs.node_names, bench.settings.weekend_ratio, bench.notes)
    bench.has_read(str(source.path.absolute()))
    return values


def comparison(bench: Bench) -> list[pd.DataFrame]:
    rules, as_of = rules_to_compare(bench.settings, bench.factors(CONFIDENCES)), bench.as_of
    auctions = [auction for auction in bench.auctions if auction.kind is Kind.MONTHLY or auction == as_of]
    adjusted = _adjusted_usd_per_mwh(bench)
    found = bench.each(partial(under_each_rule, rules, adjusted, as_of), auctions, "Comparing the rules")
    if not any(bench.member is None or bench.member in set(rows["member"]) for rows in found.values()):
        raise bench.nothing(f"{bench.member or 'the market'} holds no position at a monthly auction, or at {as_of}")
    history = pd.concat(found.values(), ignore_index=True)
    if adjusted:
        used = history[history["rule"] == STATUS_QUO]["is_adjusted"]
        bench.notes.append(
            f"adjusted values count in {used.sum():,} of the old rule's {counted(len(used), 'requirement')}"
        )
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
