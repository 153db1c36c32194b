"""Historical value: what a path paid in the same calendar month of the last three years.

value = net MWh x (0.5, 0.3, 0.2) . the three payoffs, newest first;    then 10% off, against the holder
"""

from collections.abc import Callable
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.market.months import Month, month_of

HISTORY_WEIGHTS = (0.5, 0.3, 0.2)
HAIRCUT = 0.1


def past_months(month: Month, day: date) -> list[Month]:
    """The same calendar month of the latest years that have ended by the day, newest first."""
    newest = month_of(day) - 1 - (month_of(day) - 1 - month) % 12
    return [newest - 12 * back for back in range(len(HISTORY_WEIGHTS))]


def historical_usd_per_mwh(paid_usd_per_mwh: Callable[[Month], Floats], month: Month, day: date) -> Floats:
    """Weighted over the years that have ended by the day and are not NaN; NaN if there is none."""
    years = [paid_usd_per_mwh(then) for then in past_months(month, day)]
    total, weights = np.zeros((2, *years[0].shape))
    for weight, paid in zip(HISTORY_WEIGHTS, years, strict=True):
        is_known = ~np.isnan(paid)
        total += weight * np.where(is_known, paid, 0)
        weights += weight * is_known
    historical: Floats = total / np.where(weights > 0, weights, np.nan)
    return historical


def after_haircut(value_usd: Floats) -> Floats:
    """Always against the holder."""
    return value_usd - HAIRCUT * np.abs(value_usd)
