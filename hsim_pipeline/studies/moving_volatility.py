"""Volatility over time: figure 1 of PJM's 2019 report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.schema import Column, Schema
from hsim_pipeline.market.months import first_day
from hsim_pipeline.reports.views import PRICE, Axis, Chart, Columns, View, fixed, table
from hsim_pipeline.studies.kit.chosen_paths import moves_by_mpor
from hsim_pipeline.studies.kit.columns import PATH_SCHEMA, SPREAD_COLUMNS
from hsim_pipeline.studies.kit.options import CLASS, MPOR, PATH
from hsim_pipeline.studies.kit.path_moves import PathMoves
from hsim_pipeline.studies.kit.path_views import PATH_HEADING, STD_AXIS, path_lines, with_labels
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

WINDOW_MONTHS = 24
MOVING_VOLATILITY = Schema(
    "study_moving_volatility",
    "One row per path, class, MPOR and two-year window.",
    *PATH_SCHEMA,
    Column("month", "DATE", "The first day of the window's last month."),
    *SPREAD_COLUMNS,
)


def _moving_volatility(moves: PathMoves) -> pd.DataFrame:
    """Over the moves that ended in the two years up to each month, from when a path has had moves for that long."""
    ended_in = moves.ended_in
    months = range(int(ended_in.min(initial=1 << 20)) + WINDOW_MONTHS - 1, int(ended_in.max(initial=0)) + 1)
    rows = moves.spread_by(
        "month", {month: (ended_in > month - WINDOW_MONTHS) & (ended_in <= month) for month in months}
    )
    began_in = np.where(np.isnan(moves.usd_per_mwh), np.inf, ended_in).min(axis=1, initial=np.inf)
    whole: pd.DataFrame = rows[rows["month"].to_numpy(np.int64) >= began_in[rows.index] + WINDOW_MONTHS - 1]
    return whole.assign(month=[first_day(month) for month in whole["month"]])


def calculate(scope: Scope) -> list[pd.DataFrame]:
    rows = pd.concat(_moving_volatility(moves) for _, moves in moves_by_mpor(scope))
    if rows["std_usd_per_mwh"].isna().all():
        raise scope.nothing(f"no path has {WINDOW_MONTHS} months of scenarios by {scope.as_of}")
    return [rows]


def view(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rows, terms = with_labels(rows)
    known = rows.dropna(subset="std_usd_per_mwh").set_index("month").groupby("path", sort=False)["std_usd_per_mwh"]
    ranges = known.agg(["min", "idxmin", "max", "idxmax", "last"]).reset_index()
    columns: Columns = {
        **PATH_HEADING,
        "min": ("Lowest", PRICE),
        "idxmin": ("window ending", fixed("%b %Y")),
        "max": ("Highest", PRICE),
        "idxmax": ("window ending", fixed("%b %Y")),
        "last": ("Latest", PRICE),
    }
    months = Axis("The window's last month", "date")
    return View(
        table(f"Standard deviation in $/MWh over two years{terms}", ranges, columns),
        Chart("Two-year moving volatility", months, STD_AXIS, *path_lines(rows, "month", marked=False)),
    )


STUDY = Study(
    "Moving volatility", "Has volatility changed over time?", (PATH, CLASS, MPOR), calculate, view, (MOVING_VOLATILITY,)
)
