"""Paths' own moves in the monthly scenarios. Nothing is filled in: a path lacks a scenario that lacks either end."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats, Ints, places_in
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.margin.gains import MOST_MISSING_SETTLEMENTS
from hsim_pipeline.margin.scenarios import MoveSettings, own_moves, planned_scenarios
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES, block_hours, class_hours, class_totals
from hsim_pipeline.market.scenarios import MONTHLY, Scenario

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
        on_real_hours = MoveSettings.of(settings.but(settled_classes="actual"))
        for scenario in due:
            if (moves := own_moves(history, MoveSettings.of(settings), scenario)) is not None:
                is_real = bool(scenario.exited) or settings.settled_classes == "actual"
                real = moves if is_real else own_moves(history, on_real_hours, scenario)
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

    def spread(self, scenarios: Flags | slice) -> pd.DataFrame:
        """Per path: the count and the standard deviation of its moves in these scenarios."""
        sample = Sample(self.usd_per_mwh[:, scenarios], self.ended_in[scenarios])
        return self.paths.assign(scenario_count=sample.count, std_usd_per_mwh=sample.stdev)

    def spread_by(self, column: str, choices: Mapping[int, Flags]) -> pd.DataFrame:
        """A row per path and choice of scenarios, path by path. The index is the path's row in `paths`."""
        parts = [self.spread(chosen).assign(**{column: value}) for value, chosen in choices.items()]
        return pd.concat(parts or [self.spread(slice(0)).assign(**{column: 0}).iloc[:0]]).sort_index(kind="stable")
