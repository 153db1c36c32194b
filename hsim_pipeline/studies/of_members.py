"""The coverage tests, and members' margin over time."""

import numpy as np
import pandas as pd

from hsim_pipeline.faults import counted, listed
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports.studies.path_views import path_labels
from hsim_pipeline.reports.studies.schemas import COVERAGE, STABILITY
from hsim_pipeline.reports.warnings import member_warnings
from hsim_pipeline.studies.bench import Bench
from hsim_pipeline.studies.of_paths import tests_of_paths
from hsim_pipeline.studies.request import NothingToStudyError
from hsim_pipeline.validation.backtest import member_backtest, whole_mta_usd, window_if_due
from hsim_pipeline.validation.coverage import coverage as coverage_of
from hsim_pipeline.validation.stability import constant_book_margins, jumps


def _margined(engine: Engine, auction: Auction) -> pd.DataFrame:
    return engine.margins(auction).requirements


def _requirements(bench: Bench, auctions: list[Auction]) -> dict[Auction, pd.DataFrame]:
    """Where any member holds a position. The published rows serve if they are current, and have the same settings."""
    found = {}
    for auction in auctions if bench.settings == bench.inputs.settings else ():
        if (rows := bench.calculator.published_requirements(auction)) is not None:
            found[auction] = rows
    found |= bench.each(_margined, [auction for auction in auctions if auction not in found], "Computing margins")
    return {auction: found[auction] for auction in auctions if len(found[auction])}


def _member_coverage(bench: Bench) -> pd.DataFrame:
    engine = bench.engine
    windows = {t0: window for t0 in bench.auctions if (window := window_if_due(engine, t0))}
    requirements = _requirements(bench, list(windows))
    months = [
        member_backtest(engine, windows[t0], requirements[t0]).assign(
            prompt_month=t0.start, warnings=requirements[t0]["warnings"]
        )
        for t0 in bench.inputs.progress(list(requirements), "Back-testing")
    ]
    rows = pd.concat(months, ignore_index=True) if months else pd.DataFrame({"status": []})
    if (incomplete := rows["status"] == "incomplete").all():
        raise bench.nothing("no member has a back-test that is complete")
    bench.note_backtests(int(incomplete.sum()), int((rows["status"] == "provisional").sum()))
    rows = rows[~incomplete].rename(columns={"member": "subject"})
    bench.note_warnings(rows["warnings"].tolist(), "of members")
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
    return _pooled(bench, tests, ["backtest", "subject"], "usd")


def _path_coverage(bench: Bench) -> pd.DataFrame:
    tests = tests_of_paths(bench)
    tests = tests.rename(columns=lambda name: name.removesuffix("_usd_per_mwh")).assign(subject=path_labels(tests))
    return _pooled(bench, tests, ["class_type", "in_promptness", "subject"], "usd_per_mwh").assign(backtest="path")


def _pooled(bench: Bench, tests: pd.DataFrame, series: list[str], unit: str) -> pd.DataFrame:
    """By the first of the columns that name a series, then by the first two, and so on."""
    levels = [coverage_of(tests, series, series[:n], bench.settings.confidence) for n in range(1, len(series) + 1)]
    return pd.concat(levels).rename(
        columns={name: f"{name}_{unit}" for name in ("mean_shortfall", "largest_shortfall")}
    )


def coverage(bench: Bench) -> list[pd.DataFrame]:
    parts, reasons = [], []
    for of in (_path_coverage, _member_coverage):
        try:
            parts.append(of(bench))
        except NothingToStudyError as lack:
            reasons.append(lack.faults[0].message)
    if not parts:
        raise bench.nothing("; and ".join(reasons))
    bench.notes += reasons
    return [pd.concat(parts[::-1], ignore_index=True).reindex(columns=COVERAGE.names)]


def stability(bench: Bench) -> list[pd.DataFrame]:
    engine, book = bench.engine, bench.engine.history.book(bench.as_of)
    if bench.member:
        book = book.where(np.array([name == bench.member for name in book.members], bool)[book.member])
    if book.is_option.all():
        raise bench.nothing(f"{bench.member or 'the market'} holds no obligation as of {bench.as_of}")
    now = engine.margins(bench.as_of, book.where(~book.is_option))
    history = constant_book_margins(engine, now, bench.inputs.progress(bench.auctions, "Margining a constant book"))
    rows = jumps(history, STABILITY.names)
    bench.notes += member_warnings(now.requirements.to_dict("records"))
    if book.is_option.any():
        bench.notes.append("options are left out, since they are not simulated")
    if len(few := rows[rows["few_scenarios"]]["member"].dropna()):
        bench.notes.append(f"measured on few scenarios throughout, so some jumps are a warm-up: {listed(few)}")
    return [rows, history]


def margin_history(bench: Bench) -> list[pd.DataFrame]:
    engine, parts = bench.engine, []
    for auction, rows in _requirements(bench, bench.auctions).items():
        mta_usd = whole_mta_usd(engine, auction, rows["member"], rows["mta_usd"].to_numpy())
        rows = rows.assign(variation_margin_usd=np.maximum(-mta_usd, 0) + 0.0)
        parts.append(rows[rows["member"] == bench.member] if bench.member else rows)
    if not any(map(len, parts)):
        raise bench.nothing(f"{bench.member or 'the market'} holds no position up to {bench.as_of}")
    rows = pd.concat(parts, ignore_index=True)
    bench.notes += member_warnings(rows[rows["auction"] == rows["auction"].iloc[-1]].to_dict("records"))
    if unknown := int(rows["initial_margin_usd"].isna().sum()):
        bench.notes.append(
            f"{unknown:,} of the {counted(len(rows), 'initial margin')} are unknown, for too few scenarios"
        )
    return [rows.assign(total_margin_usd=rows["initial_margin_usd"] + rows["variation_margin_usd"])]
