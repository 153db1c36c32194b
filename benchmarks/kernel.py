"""From positions to every member's period margins, three ways, and with ten times the positions."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measure import process, say, say_memory, timed
from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.duck import connect
from hsim_pipeline.inputs.history import load_engine
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.gains import PeriodGains
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book

_PATHS_AT_ONCE = 128  # few enough to stay in the processor's cache
_DUCKDB_SHARE = 0.01


def _moves(engine: Engine, period: PeriodGains, as_of: Auction) -> Floats:
    """(columns, scenarios), with every gap filled."""
    part, day = period.parts[0], engine.history.calendar.posted_on(as_of)
    moves = engine.simulation.moves(part.tenor).of_nodes(np.arange(len(engine.history.nodes)), part.chosen, day)
    return np.ascontiguousarray(moves).reshape(-1, len(part.chosen))


def _legs(book: Book, period: PeriodGains, node_count: int) -> pd.DataFrame:
    """Net MWh per member, path and block, in order of member."""
    months, parts = period.parts[0].months, []
    held = book.during(months)
    for block in BLOCKS:
        rows = CLASS_BLOCKS[held.class_type, block]
        ends = {"source": held.source[rows] + block * node_count, "sink": held.sink[rows] + block * node_count}
        parts.append(
            pd.DataFrame({"member": held.member[rows], **ends, "mwh": held.mw[rows] * block_hours(months)[block]})
        )
    return pd.concat(parts).groupby(["member", "source", "sink"], as_index=False).sum()


def _by_path(legs: pd.DataFrame, moves: Floats, size: int) -> Floats:
    gains = np.zeros((size, moves.shape[1]))
    source, sink, mwh = (legs[name].to_numpy() for name in ("source", "sink", "mwh"))
    edges = np.searchsorted(legs["member"].to_numpy(), np.arange(size + 1))
    for member in range(size):
        for first in range(edges[member], edges[member + 1], _PATHS_AT_ONCE):
            some = slice(first, min(first + _PATHS_AT_ONCE, edges[member + 1]))
            gains[member] += mwh[some] @ (moves[sink[some]] - moves[source[some]])
    return gains


def _by_join(legs: list[pd.DataFrame], moves: Floats) -> tuple[float, pd.DataFrame]:
    """Loading the tables is not timed."""
    with connect() as database:
        node, scenario = np.divmod(np.arange(moves.size, dtype=np.int32), np.int32(moves.shape[1]))
        database.register(
            "given", pd.DataFrame({"node": node, "scenario": scenario, "move": moves.ravel()}, copy=False)
        )
        database.register("held", pd.concat([part.assign(period=at) for at, part in enumerate(legs)]))
        database.execute("create table moves as from given; create table legs as from held")
        query = """
            select period, member, greatest(0, -quantile_cont(gain, 0.01)) as im_usd from (
                select period, member, a.scenario, sum(mwh * (b.move - a.move)) as gain
                from legs join moves a on a.node = source join moves b on b.node = sink and b.scenario = a.scenario
                group by all
            ) group by all
        """
        return timed(lambda: database.sql(query).df())


def _tables(
    engine: Engine, book: Book, periods: list[PeriodGains], as_of: Auction
) -> Iterator[tuple[pd.DataFrame, Floats]]:
    monthly = _moves(engine, periods[0], as_of)
    for period in periods:
        yield (
            _legs(book, period, len(engine.history.nodes)),
            monthly if period.is_month else _moves(engine, period, as_of),
        )


def latest_requirements(folder: str) -> pd.DataFrame:
    """For a process of its own, whose peak memory owes nothing to the other parts."""
    engine = load_engine(TidyInputs(DataDir.find(folder)))
    return engine.margins(list(engine.history.curves)[-1]).requirements


def run(data: DataDir) -> None:
    engine = load_engine(TidyInputs(data))
    as_of = list(engine.history.curves)[-1]
    history, settings, market = engine.history, engine.settings, engine.history.book(as_of)
    book = market.where(~market.is_option).on(history.calendar.posted_on(as_of), history.nodes)
    margins, ours = engine.period_margins(engine.simulation.gains(book, as_of)), []
    tenth = market.where(np.arange(len(market)) % 10 == 0)
    small, large = (
        timed(lambda one=one: engine.margins(as_of, replace(one)).requirements, 3)[
            0
        ]  # a copy, of which nothing is kept
        for one in (tenth, market)
    )

    tables, numpy_seconds = list(_tables(engine, book, [margin.gains for margin in margins], as_of)), 0.0
    for margin, (legs, moves) in zip(margins, tables, strict=True):
        estimating, held = engine.rules.estimating(margin.gains.estimator(settings)), margin.gains.held
        ended_in = margin.gains.ended_in
        spent, im_usd = timed(lambda: estimating(Sample(_by_path(legs, moves, len(held))[held], ended_in)).usd)  # noqa: B023
        np.testing.assert_allclose(im_usd, margin.im_usd[held], rtol=1e-9, atol=0.005)
        numpy_seconds += spent
        # By turns with the baseline's periods, since the machine's speed drifts.
        ours.append(timed(lambda: engine.period_margins(engine.simulation.gains(book, as_of)))[0])
    seconds = median(ours)
    work, ratio = f"{len(book):,} obligations to period margins", numpy_seconds / seconds
    say(work, f"{seconds:.2f} s", f"NumPy by path, {numpy_seconds:.0f} s", f"{ratio:.0f}x faster")

    monthly = [legs for margin, (legs, _) in zip(margins, tables, strict=True) if margin.gains.is_month]
    counts = pd.concat(monthly)["member"].value_counts(ascending=True)
    sample = counts[counts.cumsum() <= _DUCKDB_SHARE * counts.sum()]
    spent, rows = _by_join([legs[legs["member"].isin(sample.index)] for legs in monthly], tables[0][1])
    expected = [margins[period].im_usd[member] for period, member in zip(rows["period"], rows["member"], strict=True)]
    np.testing.assert_allclose(rows["im_usd"], expected, rtol=1e-9, atol=0.005)
    scaled = spent * counts.sum() / sample.sum()
    share = sample.sum() / counts.sum()
    baseline = f"DuckDB join, {scaled:,.0f} s (scaled from {spent:.0f} s on {share:.1%} of the monthly paths)"
    say("the same", f"{seconds:.2f} s", baseline, f"{scaled / seconds:,.0f}x faster")

    work = f"the requirements of all {len(market):,} open FTRs"
    say(work, f"{large:.2f} s", f"a tenth of them, {small:.2f} s", f"{large / small:.1f}x")
    code = "import sys, benchmarks.kernel as k; k.latest_requirements(sys.argv[1])"
    say_memory("those margins", process("-c", code, data.root).peak_gib)
