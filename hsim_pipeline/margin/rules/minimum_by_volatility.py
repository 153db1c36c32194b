"""Suffolk's minimum by volatility: a rate for each path, from the deviation of its monthly settled prices.

rate = $0.01/MWh under $0.5/MWh, $0.25/MWh over $5/MWh, else $0.10/MWh
"""

from dataclasses import replace
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.minimum import Minimum
from hsim_pipeline.margin.seam import Rule
from hsim_pipeline.market.blocks import ALL_HOURS, block_hours, class_totals
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import month_of, single

_CALM_USD_PER_MWH, _WILD_USD_PER_MWH = 0.5, 5.0
_CALM_RATE, _MIDDLE_RATE, _WILD_RATE = 0.01, 0.10, 0.25
VOLATILITY_MONTHS = 36
_PATHS_AT_ONCE = 1_024  # few enough to stay in the processor's cache


def _settled_usd_per_mwh(history: History, day: date) -> Floats:
    """(nodes, months): the 24H price in the latest months that have ended."""
    months = [m for m in range(month_of(day) - VOLATILITY_MONTHS, month_of(day)) if m in history.settled_usd_per_mwh]
    prices = np.empty((len(history.nodes), len(months)))
    for at, month in enumerate(months):
        hours = block_hours(single(month))
        prices[:, at] = class_totals(history.settled_usd_per_mwh[month] * hours[:, None])[ALL_HOURS] / hours.sum()
    return prices


def _deviations(prices: Floats) -> tuple[Floats, Ints]:
    """From each row's mean, and 0 where there is no price; and each row's count of prices."""
    count = np.count_nonzero(~np.isnan(prices), axis=1)
    return np.nan_to_num(prices - (np.nansum(prices, axis=1) / np.maximum(count, 1))[:, None]), count


def _squares(deviations: Floats) -> list[Floats]:
    below = np.minimum(deviations, 0)
    return [np.einsum("ij,ij->i", side, side) for side in (below, deviations - below)]


def semivariances(prices_usd_per_mwh: Floats, source: Ints, sink: Ints, least_months: int) -> Floats:
    """(2, paths): the parts of a path's sample variance from below and above its mean. NaN with too few months."""
    nodal, priced = _deviations(prices_usd_per_mwh)
    squares, count = np.empty((2, len(source))), np.minimum(priced.take(source), priced.take(sink))
    # Where both ends have every month, the path's deviation is the gap between theirs.
    for first in range(0, len(source), _PATHS_AT_ONCE):
        some = slice(first, first + _PATHS_AT_ONCE)
        squares[:, some] = _squares(nodal.take(sink[some], axis=0) - nodal.take(source[some], axis=0))
    others = np.flatnonzero(count < nodal.shape[1])
    for odd in np.array_split(others, len(others) // _PATHS_AT_ONCE + 1):
        deviations, count[odd] = _deviations(prices_usd_per_mwh[sink[odd]] - prices_usd_per_mwh[source[odd]])
        squares[:, odd] = _squares(deviations)
    return squares / np.where(count >= max(least_months, 2), count - 1, np.nan)


def volatility_rate(volatility_usd_per_mwh: Floats) -> Floats:
    """$/MWh. An unknown volatility takes the middle rate."""
    volatility = np.round(volatility_usd_per_mwh, 9)
    tiers = [volatility < _CALM_USD_PER_MWH, volatility > _WILD_USD_PER_MWH]
    return np.select(tiers, [_CALM_RATE, _WILD_RATE], _MIDDLE_RATE)


class MinimumByVolatility(Rule):
    """By the standard deviation, or by the downside deviation."""

    def is_on(self) -> bool:
        return self.settings.minimum_rule in ("volatility", "downside_volatility")

    def minimum(self, so_far: Minimum) -> Minimum:
        held, least = so_far.net.positions, self.settings.min_scenarios

        def work_out() -> Floats:  # both rules need the same
            return semivariances(_settled_usd_per_mwh(self.history, so_far.known_on), held.source, held.sink, least)

        below, above = self.simulation.kept.get((semivariances, so_far.known_on, least), work_out, held)
        # A rising price is the downside of a net sale.
        variance = below + above if self.settings.minimum_rule == "volatility" else np.where(held.mw > 0, below, above)
        mwh = np.abs(held.mwh())
        warnings = {"no_volatility": held.total(mwh * np.isnan(below)) > 0}
        return replace(so_far, usd=held.total(mwh * volatility_rate(np.sqrt(variance))), warnings=warnings)


RULE = MinimumByVolatility
