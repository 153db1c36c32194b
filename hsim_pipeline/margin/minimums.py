"""The least requirement: one rate per open MWh, or Suffolk's rates by volatility or by months to delivery."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from hsim_pipeline.arrays import Flags, Floats, Ints
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.market.blocks import ALL_HOURS, block_hours, class_totals
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, Tiers, month_of, single
from hsim_pipeline.settings import Settings

_CALM_USD_PER_MWH, _WILD_USD_PER_MWH = 0.5, 5.0
_CALM_RATE, _MIDDLE_RATE, _WILD_RATE = 0.01, 0.10, 0.25
VOLATILITY_MONTHS = 36
_PATHS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Minimum:
    """Per member."""

    open_mwh: Floats
    usd: Floats
    lacks_volatility: Flags


def _settled_usd_per_mwh(history: History, day: date) -> Floats:
    """(nodes, months): the 24H price in the latest months that have ended."""
    months = [m for m in range(month_of(day) - VOLATILITY_MONTHS, month_of(day)) if m in history.settled_usd_per_mwh]
    prices = np.empty((len(history.nodes), len(months)))
    for at, month in enumerate(months):
        hours = block_hours(single(month))
        prices[:, at] = class_totals(history.settled_usd_per_mwh[month] * hours[:, None])[ALL_HOURS] / hours.sum()
    return prices


def semivariances(prices_usd_per_mwh: Floats, source: Ints, sink: Ints, least_months: int) -> Floats:
    """(2, paths): the parts of a path's sample variance from below and above its mean. NaN with too few months."""
    parts = np.empty((2, len(source)))
    for first in range(0, len(source), _PATHS_AT_ONCE):
        some = slice(first, first + _PATHS_AT_ONCE)
        spread = prices_usd_per_mwh[sink[some]] - prices_usd_per_mwh[source[some]]
        count = np.count_nonzero(~np.isnan(spread), axis=1)
        deviation = spread - (np.nansum(spread, axis=1) / np.maximum(count, 1))[:, None]
        freedom = np.where(count >= max(least_months, 2), count - 1, np.nan)
        parts[:, some] = [(side(deviation, 0) ** 2).sum(axis=1) / freedom for side in (np.fmin, np.fmax)]
    return parts


def volatility_rate(volatility_usd_per_mwh: Floats) -> Floats:
    """$/MWh. An unknown volatility takes the middle rate."""
    volatility = np.round(volatility_usd_per_mwh, 9)
    tiers = [volatility < _CALM_USD_PER_MWH, volatility > _WILD_USD_PER_MWH]
    return np.select(tiers, [_CALM_RATE, _WILD_RATE], _MIDDLE_RATE)


def minimum_of(history: History, settings: Settings, book: Book, prompt: Month, day: date) -> Minimum:
    """`book` is on the nodes of the as-of date. Settled prices are those known on the day."""
    net = NetPaths.of(book)
    mwh = net.mwh()
    open_mwh, nobody = net.per_member(mwh), np.zeros(len(book.members), bool)
    if settings.minimum_rule == "flat":
        return Minimum(open_mwh, settings.minimum_usd_per_mwh * open_mwh, nobody)
    if rates := settings.minimum_tiers():
        return Minimum(open_mwh, net.per_member(net.mwh(Tiers(rates, prompt).at)), nobody)
    source, sink = book.source[net.example], book.sink[net.example]
    below, above = semivariances(_settled_usd_per_mwh(history, day), source, sink, settings.min_scenarios)
    if settings.minimum_rule == "volatility":
        usd = mwh * volatility_rate(np.sqrt(below + above))
    else:  # a rising price is the downside of a net sale
        long_mwh, short_mwh = net.mwh(size=lambda mw: np.maximum(mw, 0)), net.mwh(size=lambda mw: np.maximum(-mw, 0))
        usd = long_mwh * volatility_rate(np.sqrt(below)) + short_mwh * volatility_rate(np.sqrt(above))
    return Minimum(open_mwh, net.per_member(usd), net.per_member(mwh * np.isnan(below)) > 0)
