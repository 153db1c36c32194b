"""Paths' own moves in the monthly scenarios. Nothing is filled in: a path lacks a scenario that lacks either end."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Floats, Ints, places_in
from hsim_pipeline.margin.periods import MOST_MISSING_SETTLEMENTS
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES, block_hours, class_hours, class_totals
from hsim_pipeline.market.scenarios import MONTHLY, Scenario, own_moves, planned_scenarios

PATH_COLUMNS = ["source", "sink", "source_id", "sink_id", "class_type"]
PATH_KEY = [*PATH_COLUMNS, "mpor"]


@dataclass(frozen=True)
class PathMoves:
    paths: pd.DataFrame  # PATH_KEY
    scenarios: list[Scenario]  # in the order that they became known
    ended_in: Ints
    usd_per_mwh: Floats  # (paths, scenarios)
    realised_usd_per_mwh: Floats  # the same, but always to the real settled price, whatever `settled_classes` says
    lacks_settlements: bool

    @classmethod
    def of(cls, engine: Engine, paths: pd.DataFrame, as_of: Auction) -> "PathMoves":
        history, settings, calendar = engine.history, engine.settings, engine.history.calendar
        source, sink = (history.nodes.index(paths[end].to_numpy()) for end in ("source_id", "sink_id"))
        class_type, scenarios, columns = places_in(CLASSES, paths["class_type"]), [], []

        def of_paths(moves: Floats | None, contract: range) -> Floats:
            by_block = np.full((3, len(paths)), np.nan) if moves is None else moves[:, sink] - moves[:, source]
            usd_per_mw = class_totals(by_block * block_hours(contract)[:, None])
            return np.asarray(usd_per_mw[class_type, np.arange(len(paths))] / class_hours(contract)[class_type])

        due = [
            s for s in planned_scenarios(history, settings, MONTHLY) if s.known_at(calendar) <= calendar.moment(as_of)
        ]
        for scenario in due:
            if (moves := own_moves(history, settings, scenario)) is not None:
                is_real = bool(scenario.exited) or settings.settled_classes == "actual"
                real = moves if is_real else own_moves(history, settings.but(settled_classes="actual"), scenario)
                scenarios.append(scenario)
                columns.append([of_paths(some, scenario.contract) for some in (moves, real)])
        as_scenarios, realised = np.reshape(columns, (len(scenarios), 2, len(paths))).transpose(1, 2, 0)
        settled, due_to_settle = (sum(not scenario.exited for scenario in some) for some in (scenarios, due))
        return cls(
            paths[PATH_COLUMNS].assign(mpor=str(settings.mpor)).reset_index(drop=True),
            scenarios,
            np.array([scenario.ended_in(calendar) for scenario in scenarios], np.int64),
            as_scenarios,
            realised,
            (due_to_settle - settled) / max(due_to_settle, 1) > MOST_MISSING_SETTLEMENTS,
        )

    @property
    def in_promptness(self) -> Ints:
        return np.array([scenario.in_promptness for scenario in self.scenarios], np.int64)
