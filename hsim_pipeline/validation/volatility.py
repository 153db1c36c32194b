"""How paths' prices move: tables 1 and 2, and figure 1, of PJM's 2019 report."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Flags
from hsim_pipeline.margin.estimators import Sample
from hsim_pipeline.market.months import first_day
from hsim_pipeline.validation.paths import PathMoves

WINDOW_MONTHS = 24
_FLAT_USD_PER_MWH = 1e-9


def _spread(moves: PathMoves, scenarios: Flags | slice) -> pd.DataFrame:
    sample = Sample(moves.usd_per_mwh[:, scenarios])
    return moves.paths.assign(scenario_count=sample.count, std_usd_per_mwh=sample.stdev)


def _by(moves: PathMoves, column: str, choices: Mapping[int, Flags]) -> pd.DataFrame:
    """A row per path and choice of scenarios, path by path. The index is the path's row in `moves`."""
    parts = [_spread(moves, chosen).assign(**{column: value}) for value, chosen in choices.items()]
    return pd.concat(parts or [_spread(moves, slice(0)).assign(**{column: 0}).iloc[:0]]).sort_index(kind="stable")


def volatility(moves: PathMoves) -> pd.DataFrame:
    """Kurtosis is the raw fourth moment over the squared second, so a normal distribution has 3."""
    rows, first_percentile, kurtosis = _spread(moves, slice(None)), [], []
    for path in moves.usd_per_mwh:
        known = path[~np.isnan(path)]
        first_percentile.append(np.quantile(known, 0.01) if len(known) else np.nan)
        varies = len(known) > 1 and known.std() > _FLAT_USD_PER_MWH
        kurtosis.append(((known - known.mean()) ** 4).mean() / known.var() ** 2 if varies else np.nan)
    return rows.assign(p01_usd_per_mwh=first_percentile, kurtosis=kurtosis)


def decay(moves: PathMoves) -> pd.DataFrame:
    promptness = moves.in_promptness
    return _by(moves, "in_promptness", {at: promptness == at for at in np.unique(promptness).tolist()})


def moving_volatility(moves: PathMoves) -> pd.DataFrame:
    """Over the moves that ended in the two years up to each month, from when a path has had moves for that long."""
    ended_in = moves.ended_in
    months = range(int(ended_in.min(initial=1 << 20)) + WINDOW_MONTHS - 1, int(ended_in.max(initial=0)) + 1)
    rows = _by(moves, "month", {month: (ended_in > month - WINDOW_MONTHS) & (ended_in <= month) for month in months})
    began_in = np.where(np.isnan(moves.usd_per_mwh), np.inf, ended_in).min(axis=1, initial=np.inf)
    whole: pd.DataFrame = rows[rows["month"].to_numpy(np.int64) >= began_in[rows.index] + WINDOW_MONTHS - 1]
    return whole.assign(month=[first_day(month) for month in whole["month"]])
