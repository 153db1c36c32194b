"""The studies of PJM's 2019 report, on the paths that the user names or on all zonal ones."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from hsim_pipeline.faults import BadInputError, Finding, Findings, counted, listed
from hsim_pipeline.ingest.pnodes import zone_nodes
from hsim_pipeline.ingest.tables.sheet import squeezed
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.reports.studies.path_views import path_labels
from hsim_pipeline.studies.bench import Bench
from hsim_pipeline.validation import volatility as statistics
from hsim_pipeline.validation.path_backtest import failure_rates, path_tests
from hsim_pipeline.validation.paths import PATH_COLUMNS, PATH_KEY, PathMoves

# Those of the report's table 4.
_MPORS, _SCALES = (2, 3), (1.0, 1.25)


def _ends(text: str, find_node: Callable[[object], int]) -> tuple[int, int]:
    """A node's name may itself hold a colon."""
    cuts = [(text[:at], text[at + 1 :]) for at, character in enumerate(text) if character == ":"]
    if not cuts or not all(map(str.strip, cuts[0])):
        raise BadInputError(Finding("--path", "expected SOURCE:SINK, each a node's name or id", value=text))
    for source, sink in cuts:
        with suppress(ValueError):
            return find_node(source), find_node(sink)
    faults = []
    for end in cuts[0]:
        try:
            find_node(end)
        except ValueError as error:
            faults.append(Finding("--path", str(error), value=end))
    raise BadInputError(*faults)


def chosen_paths(bench: Bench) -> pd.DataFrame:
    inputs, findings, pairs = bench.inputs, Findings(), list[tuple[int, int]]()
    find_node = partial(inputs.node_names.find, known_ids=set(bench.engine.history.nodes.ids.tolist()))
    for text in bench.request.each("path"):
        with findings.gathering():
            pairs.append(_ends(text, find_node))
            if pairs[-1][0] == pairs[-1][1]:
                raise BadInputError(Finding("--path", "has the same node at both ends", value=text))
    words = bench.request.listed("class") or ["24H"]
    expected = f"expected one of {listed(CLASSES)}"
    findings.faults += [Finding("--class", expected, value=word) for word in words if squeezed(word) not in CLASS_TYPES]
    findings.raise_faults()
    for source in inputs.pnode_lists:  # for names and subtypes
        bench.has_read(source.name)
    if not pairs:
        zones = zone_nodes(inputs.pnode_lists, inputs.pnodes)
        pairs = list(combinations(sorted(zones, key=inputs.node_name), 2))
    if not pairs:
        raise bench.nothing("raw/pnodes lists fewer than two zones, so name a path: --path SOURCE:SINK")
    rows = [(*map(inputs.node_name, pair), *pair, CLASS_TYPES[squeezed(word)]) for pair in pairs for word in words]
    return pd.DataFrame(dict.fromkeys(rows).keys(), columns=PATH_COLUMNS)


def _moves(bench: Bench, usual_mpors: Iterable[int] = ()) -> Iterator[tuple[Engine, PathMoves]]:
    paths, has_moves = chosen_paths(bench), False
    for mpor in bench.request.tried("mpor", bench.settings, usual_mpors):
        engine = bench.engine.under(bench.settings.but(mpor=mpor))
        moves = PathMoves.of(engine, paths, bench.as_of)
        lacking = np.isnan(moves.usd_per_mwh).all(axis=1)
        if lacking.any():
            names = listed(dict.fromkeys(path_labels(paths.take(np.flatnonzero(lacking)))))
            bench.notes.append(f"at MPOR {mpor}, no scenario has prices at both ends of {names}")
        if moves.lacks_settlements:
            bench.notes.append(f"at MPOR {mpor}, over a fifth of the moves to settlement, the largest, are missing")
        has_moves |= not lacking.all()
        yield engine, moves
    if not has_moves:
        raise bench.nothing(f"no monthly scenario known at {bench.as_of} has prices at both ends of a path")


def volatility(bench: Bench) -> list[pd.DataFrame]:
    return [pd.concat(statistics.volatility(moves) for _, moves in _moves(bench))]


def decay(bench: Bench) -> list[pd.DataFrame]:
    return [pd.concat(statistics.decay(moves) for _, moves in _moves(bench))]


def moving_volatility(bench: Bench) -> list[pd.DataFrame]:
    rows = pd.concat(statistics.moving_volatility(moves) for _, moves in _moves(bench))
    if rows["std_usd_per_mwh"].isna().all():
        raise bench.nothing(f"no path has {statistics.WINDOW_MONTHS} months of scenarios by {bench.as_of}")
    return [rows]


def tests_of_paths(bench: Bench, usual_mpors: Iterable[int] = (), usual_scales: Iterable[float] = ()) -> pd.DataFrame:
    scales = bench.request.tried("scale", bench.settings, usual_scales)
    tests = pd.concat([path_tests(*one, scales, bench.since) for one in _moves(bench, usual_mpors)], ignore_index=True)
    if tests.empty:
        least = counted(bench.settings.min_scenarios, "scenario")
        raise bench.nothing(f"no path has a move to test, from an auction that knew {least} of it")
    if (few := tests["few_scenarios"]).any():
        bench.notes.append(
            f"{few.mean():.1%} of the path tests rest on too few scenarios for their confidence, the last at "
            f"{tests[few]['auction'].max()}; --since leaves early tests out"
        )
    return tests


def path_backtest(bench: Bench) -> list[pd.DataFrame]:
    tests, case = tests_of_paths(bench, _MPORS, _SCALES), ["scale", "in_promptness"]
    return [failure_rates(tests, [*PATH_KEY, *case]), failure_rates(tests, ["class_type", "mpor", *case]), tests]
