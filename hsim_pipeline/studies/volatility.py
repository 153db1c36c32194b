"""How far paths' prices move: table 1 of PJM's 2019 report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hsim_pipeline.common.schema import Schema, number, price
from hsim_pipeline.reports.views import COUNT, PRICE, Axis, Chart, Columns, View, fixed, series, table
from hsim_pipeline.studies.kit.chosen_paths import moves_by_mpor
from hsim_pipeline.studies.kit.columns import PATH_SCHEMA, SPREAD_COLUMNS
from hsim_pipeline.studies.kit.options import CLASS, MPOR, PATH
from hsim_pipeline.studies.kit.path_moves import PathMoves
from hsim_pipeline.studies.kit.path_views import PATH_HEADING, STD_AXIS, with_labels
from hsim_pipeline.studies.kit.scope import Scope
from hsim_pipeline.studies.kit.study import Study

_FLAT_USD_PER_MWH = 1e-9
VOLATILITY = Schema(
    "study_volatility",
    "One row per path, class and MPOR.",
    *PATH_SCHEMA,
    *SPREAD_COLUMNS,
    price("p01_usd_per_mwh", "The first percentile, as in Excel's PERCENTILE.INC; null with no move."),
    number("kurtosis", "Raw: 3 for a normal distribution. Null if the moves do not vary."),
)


def _volatility(moves: PathMoves) -> pd.DataFrame:
    """Kurtosis is the raw fourth moment over the squared second, so a normal distribution has 3."""
    rows, first_percentile, kurtosis = moves.spread(slice(None)), [], []
    for path in moves.usd_per_mwh:
        known = path[~np.isnan(path)]
        first_percentile.append(np.quantile(known, 0.01) if len(known) else np.nan)
        varies = len(known) > 1 and known.std() > _FLAT_USD_PER_MWH
        kurtosis.append(((known - known.mean()) ** 4).mean() / known.var() ** 2 if varies else np.nan)
    return rows.assign(p01_usd_per_mwh=first_percentile, kurtosis=kurtosis)


def calculate(scope: Scope) -> list[pd.DataFrame]:
    return [pd.concat(_volatility(moves) for _, moves in moves_by_mpor(scope))]


def view(_: Mapping[str, Any], rows: pd.DataFrame) -> View:
    rows, terms = with_labels(rows)
    columns: Columns = {
        **PATH_HEADING,
        "scenario_count": ("Scenarios", COUNT),
        "std_usd_per_mwh": ("Standard deviation", PRICE),
        "p01_usd_per_mwh": ("First percentile", PRICE),
        "kurtosis": ("Kurtosis", fixed(",.1f")),
    }
    widest = rows["std_usd_per_mwh"].max()
    points = series("Paths", rows["std_usd_per_mwh"], rows["p01_usd_per_mwh"], "dots", "navy", labels=rows["path"])
    normal = series("If moves were normal", [0, widest], [0, ndtri(0.01) * widest], "dashed", "grey")
    first_percentile = Axis("First percentile, $/MWh", format=".3~r")
    note = "A normal distribution has a kurtosis of 3."
    if rows["kurtosis"].count() > 1:
        spread, kurtosis = rows[["std_usd_per_mwh", "kurtosis"]].median()
        note += f" The median path has {kurtosis:,.1f}, and a standard deviation of {spread:,.2f}."
    return View(
        table(f"Moves in $/MWh{terms}", rows, columns, note),
        Chart("The tail against the spread", STD_AXIS, first_percentile, [points, normal]),
    )


STUDY = Study(
    "Volatility",
    "How far do paths' prices move over the margin period of risk, and how fat are the tails?",
    (PATH, CLASS, MPOR),
    calculate,
    view,
    (VOLATILITY,),
)
