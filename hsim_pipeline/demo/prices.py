"""Made-up congestion: what the market expects for each month, how that moves, and what then settles."""

import math

import numpy as np
from scipy.special import ndtr

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.demo.grid import Grid
from hsim_pipeline.market.blocks import BLOCKS, block_hours, hour_blocks
from hsim_pipeline.market.months import Month, month_at, single

_HORIZON = 50  # months
_SEASON = np.array([1.55, 1.35, 0.9, 0.7, 0.75, 0.95, 1.2, 1.05, 0.85, 0.75, 0.8, 1.15])
_BLOCK_SHAPE = np.array([1.22, 0.98, 0.72])
_USUAL_USD_PER_MWH = 6.5
# Winter storms, as $/MWh that they add to the month across the west-to-east interface.
STORMS = {month_at(2014, 1): 68.0, month_at(2022, 12): 52.0}
_STORM_HOURS = slice(22 * 24, 26 * 24)
_HOURLY_USD_PER_MWH = 9.0
# The market learns over these months that a new line will turn the pocket's congestion around.
POCKET_MONTHS = range(month_at(2020, 6), month_at(2024, 6))


class Market:
    """Steps through time a month at a time."""

    def __init__(self, grid: Grid, start: Month, random: np.random.Generator) -> None:
        self._grid, self._random, self.now = grid, random, start
        self._usual = _USUAL_USD_PER_MWH * (
            (grid.loadings[:, :4] * [1, 0.4, 0.4, 0.8]).sum(axis=1)
            + grid.own_volatility * random.normal(size=len(grid))
        )
        self._news = np.zeros((len(grid), _HORIZON))  # by months ahead

    def _shock(self, freedom: float, columns: int = 1) -> Floats:
        """(nodes, columns) fat-tailed draws, of about unit variance across the west-to-east interface."""

        def draw(rows: int) -> Floats:
            return self._random.standard_t(freedom, (rows, columns)) * math.sqrt(1 - 2 / freedom)

        grid = self._grid
        # Not a matrix product: its rounding would depend on the processor.
        common = np.einsum("nf,fc->nc", grid.loadings, draw(grid.loadings.shape[1]))
        shock: Floats = common + grid.own_volatility[:, None] * draw(len(grid))
        return shock

    def step(self) -> None:
        """News moves near months more than far ones."""
        self.now += 1
        ahead = np.arange(_HORIZON)
        self._news = np.hstack([self._news[:, 1:], np.zeros((len(self._grid), 1))])
        self._news += self._shock(4) * 1.95 * np.exp(-ahead / 7) + self._shock(4) * 0.75 * np.exp(-ahead / 30)
        self._news[:, :13] += self._shock(4, 13) * 0.95

    def expected_usd_per_mwh(self, month: Month) -> Floats:
        """(3, nodes)."""
        level = (self._usual + self._news[:, month - self.now]) * _SEASON[month % 12]
        learnt = np.clip((self.now - POCKET_MONTHS.start) / len(POCKET_MONTHS), 0, 1)
        pocket, zone = self._grid.pocket, self._grid.zone[self._grid.pocket]
        level[pocket] = level[zone] + 0.3 * (level[pocket] - level[zone]) + 1.2 - 5.5 * learnt**2
        prices: Floats = _BLOCK_SHAPE[:, None] * level
        return prices

    def quotes_usd_per_mw(self, periods: dict[str, range]) -> dict[str, Floats]:
        """(3, nodes) per period, against a reference bus that differs from one auction to the next."""
        noise = 0.25 * self._shock(5, 3).T + self._random.normal(0, 2)
        return {
            name: np.round(
                sum((self.expected_usd_per_mwh(m) + noise) * block_hours(single(m))[:, None] for m in months), 2
            )
            for name, months in periods.items()
        }

    def option_usd_per_mw(self, path_usd_per_mw: Floats, months: range, source: Ints, sink: Ints) -> Floats:
        """(3, paths): the mean payoff if hourly spreads are normal around the obligation's price."""
        grid, hours = self._grid, block_hours(months)[:, None]
        variance = ((grid.loadings[sink] - grid.loadings[source]) ** 2).sum(axis=1)
        deviation = _HOURLY_USD_PER_MWH * np.sqrt(
            variance + grid.own_volatility[sink] ** 2 + grid.own_volatility[source] ** 2
        )
        z = path_usd_per_mw / hours / deviation
        price: Floats = np.round(hours * deviation * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)), 2)
        return np.maximum(price, 0.01)

    def settle(self) -> Floats:
        """(3, nodes) mean $/MWh of the present month."""
        surprise = (
            3.6 * _SEASON[self.now % 12] * self._shock(3.5)[:, 0] + STORMS.get(self.now, 0) * self._grid.loadings[:, 0]
        )
        by_block: Floats = _BLOCK_SHAPE[:, None] * surprise + 0.6 * self._shock(4, 3).T
        return self.expected_usd_per_mwh(self.now) + by_block

    def hourly(self, means_usd_per_mwh: Floats) -> Floats:
        """(hours, nodes) prices of the present month that have these block means."""
        blocks = hour_blocks(self.now)
        prices = _HOURLY_USD_PER_MWH * self._shock(5, len(blocks)).T
        storm_share = len(blocks) / (_STORM_HOURS.stop - _STORM_HOURS.start)
        prices[_STORM_HOURS] += STORMS.get(self.now, 0) * storm_share * self._grid.loadings[:, 0]
        for block in BLOCKS:
            prices[blocks == block] += means_usd_per_mwh[block] - prices[blocks == block].mean(axis=0)
        return np.round(prices, 6)
