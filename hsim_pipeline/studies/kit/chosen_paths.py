"""The paths that the user names, or all zonal ones, and their moves."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.pnodes import zone_nodes
from hsim_pipeline.ingest.tables.cells import squeezed
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES
from hsim_pipeline.inputs.names import listed_names, node_finder
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.studies.kit.options import CLASS, MPOR, PATH
from hsim_pipeline.studies.kit.path_moves import PATH_COLUMNS, PathMoves
from hsim_pipeline.studies.kit.path_views import path_labels
from hsim_pipeline.studies.kit.scope import Scope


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


def chosen_paths(scope: Scope) -> pd.DataFrame:
    inputs, findings, pairs = scope.inputs, Findings(), list[tuple[int, int]]()
    find_node = node_finder(inputs, scope.engine.history.nodes)
    for text in scope.request.each(PATH):
        with findings.gathering():
            pairs.append(_ends(text, find_node))
            if pairs[-1][0] == pairs[-1][1]:
                raise BadInputError(Finding("--path", "has the same node at both ends", value=text))
    words = scope.request.listed(CLASS) or ["24H"]
    expected = f"expected one of {listed(CLASSES)}"
    findings.faults += [Finding("--class", expected, value=word) for word in words if squeezed(word) not in CLASS_TYPES]
    findings.raise_faults()
    names = {name for rows in inputs.reader.tables("pnodes", "pnodes") for name in rows["file"].unique()}
    lists = [source for source in inputs.raw.by_folder["pnodes"] if any(name.startswith(source.name) for name in names)]
    for source in lists:  # for names and subtypes
        scope.has_read(source.name)
    if not pairs:
        zones = zone_nodes(inputs.nodes_by_type, inputs.pnodes)
        pairs = list(
            combinations([zone for _, zone in sorted(zip(listed_names(inputs, zones), zones, strict=True))], 2)
        )
    if not pairs:
        raise scope.nothing("raw/pnodes lists fewer than two zones, so name a path: --path SOURCE:SINK")
    ends = [end for pair in pairs for end in pair]
    name_of = dict(zip(ends, listed_names(inputs, ends), strict=True))
    rows = [(*map(name_of.get, pair), *pair, CLASS_TYPES[squeezed(word)]) for pair in pairs for word in words]
    return pd.DataFrame(dict.fromkeys(rows).keys(), columns=PATH_COLUMNS)


def moves_by_mpor(scope: Scope, usual_mpors: Iterable[int] = ()) -> Iterator[tuple[Engine, PathMoves]]:
    paths, has_moves = chosen_paths(scope), False
    for mpor in scope.request.tried(MPOR, scope.settings, usual_mpors):
        engine = scope.engine.under(scope.settings.but(mpor=mpor))
        moves = PathMoves.of(engine, paths, scope.as_of)
        lacking = np.isnan(moves.usd_per_mwh).all(axis=1)
        if lacking.any():
            names = listed(dict.fromkeys(path_labels(paths.take(np.flatnonzero(lacking)))))
            scope.notes.append(f"at MPOR {mpor}, no scenario has prices at both ends of {names}")
        if moves.lacks_settlements:
            scope.notes.append(f"at MPOR {mpor}, over a fifth of the moves to settlement, the largest, are missing")
        has_moves |= not lacking.all()
        yield engine, moves
    if not has_moves:
        raise scope.nothing(f"no monthly scenario known at {scope.as_of} has prices at both ends of a path")
