"""Volatility by promptness: table 2 of PJM's 2019 report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.reports.views import Chart, Columns, View, fixed, table
from hsim_pipeline.studies.kit.chosen_paths import moves_by_mpor
from hsim_pipeline.studies.kit.columns import PATH_SCHEMA, PROMPTNESS_COLUMN, SPREAD_COLUMNS
from hsim_pipeline.studies.kit.options import CLASS, MPOR, PATH
from hsim_pipeline.studies.kit.path_moves import PathMoves
from hsim_pipeline.studies.kit.path_views import PATH_HEADING, PROMPTNESS_AXIS, STD_AXIS, path_lines, with_labels
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

DECAY = Schema(
    "study_decay",
    "One row per path, class, MPOR and in-promptness.",
    *PATH_SCHEMA,
    PROMPTNESS_COLUMN,
    *SPREAD_COLUMNS,
)


def _decay(moves: PathMoves) -> pd.DataFrame:
    promptness = moves.in_promptness
    return moves.spread_by("in_promptness", {at: promptness == at for at in np.unique(promptness).tolist()})


def calculate(scope: Scope) -> list[pd.DataFrame]:
    return [pd.concat(_decay(moves) for _, moves in moves_by_mpor(scope))]


def view(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rows, terms = with_labels(rows)
    wide = rows.pivot(index="path", columns="in_promptness", values="std_usd_per_mwh").reindex(rows["path"].unique())
    columns: Columns = {**PATH_HEADING, **{str(at): (str(at), fixed(",.2f", "")) for at in wide}}
    title = f"Standard deviation in $/MWh by in-promptness{terms}"
    return View(
        table(title, wide.rename(columns=str).reset_index(), columns),
        Chart(
            "Volatility against promptness",
            PROMPTNESS_AXIS,
            STD_AXIS,
            *path_lines(rows, "in_promptness", marked=True),
        ),
    )


STUDY = Study(
    "Decay with promptness", "Do far months move less than near ones?", (PATH, CLASS, MPOR), calculate, view, (DECAY,)
)
