"""Made-up members, and what they buy and sell."""

from datetime import date

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.demo.grid import AGGREGATES, ZONES, Grid
from hsim_pipeline.demo.prices import POCKET_MONTHS
from hsim_pipeline.demo.sizes import Size
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import ALL_HOURS, FIVE_CLASSES_FROM, NIGHT, OFF_PEAK, ON_PEAK, WEEKEND
from hsim_pipeline.market.months import month_of

RECKLESS = "DEMO_RECKLESS"
_TRADER, _GENERATOR, _LOAD_SERVER, _WIRES = range(4)
_ROLES = (
    ("TRADER", "Other Supplier"),
    ("GEN", "Generation Owner"),
    ("LOAD", "Electric Distributor"),
    ("WIRES", "Transmission Owner"),
)
_ROLE_CYCLE = (_TRADER, _GENERATOR, _LOAD_SERVER, _TRADER, _GENERATOR, _LOAD_SERVER, _TRADER, _WIRES)
_OPTION_SHARE, _SALE_SHARE = 0.0375, 0.15


def classes_on(day: date) -> list[int]:
    return [ALL_HOURS, ON_PEAK, WEEKEND, NIGHT] if day >= FIVE_CLASSES_FROM else [ALL_HOURS, ON_PEAK, OFF_PEAK]


class Members:
    def __init__(self, size: Size, grid: Grid, random: np.random.Generator) -> None:
        self._size, self._grid, self._random = size, grid, random
        count = size.members - 1
        self._role = np.array([_ROLE_CYCLE[n % len(_ROLE_CYCLE)] for n in range(count)])
        self._home = random.integers(len(ZONES), size=count)
        weight = 1 / np.arange(2, count + 2) ** (1.1 if count > 100 else 0.5)
        self._share = weight / weight.sum()
        self.names = np.array([f"DEMO_{_ROLES[role][0]}_{n + 1:02}" for n, role in enumerate(self._role)] + [RECKLESS])
        self.sectors = [_ROLES[role][1] for role in self._role] + [_ROLES[_TRADER][1]]
        self.serves_load = np.append(self._role >= _LOAD_SERVER, False)
        ends = np.flatnonzero(grid.built_on == 0)[: max(AGGREGATES, size.option_paths // 10)]
        pairs = np.unique(random.choice(ends, (size.option_paths, 2)), axis=0)
        self.option_paths: Ints = pairs[pairs[:, 0] != pairs[:, 1]]
        self._annual: dict[int, pd.DataFrame] = {}

    def trades(self, auction: Auction, periods: list[str], day: date, *, with_options: bool) -> pd.DataFrame:
        """Rows of member, source, sink (places in the grid), class, period, trade, option path or -1, and MW."""
        size, random = self._size, self._random
        count = (size.long_term_awards, size.annual_awards, size.monthly_awards * len(auction.months))[auction.kind]
        member = random.choice(len(self._role), count, p=self._share)
        role, live = self._role[member], np.flatnonzero(self._grid.exists_on(day))
        source, sink = self._paths(member, live)
        # One trader in three is paid to take counter flow, which a winter storm punishes.
        eastward = self._grid.loadings[sink, 0] > self._grid.loadings[source, 0]
        turned = eastward & (member % len(_ROLE_CYCLE) == 3) & (auction.kind is Kind.MONTHLY)
        source, sink = np.where(turned, sink, source), np.where(turned, source, sink)
        # A third of the traders deal in options, and they make up the whole market's share.
        chance = _OPTION_SHARE / self._share[:: len(_ROLE_CYCLE)].sum()
        is_option = (random.random(count) < chance) & (member % len(_ROLE_CYCLE) == 0) & with_options
        option = np.where(is_option, random.integers(len(self.option_paths), size=count), -1)
        source[is_option], sink[is_option] = self.option_paths[option[is_option]].T
        keeps_arr = self.serves_load[member] & ~is_option & (auction == Auction.annual(auction.year, 1))
        typical_mw = np.where(role == _TRADER, 1.0, 2.0) * (6 if size.members < 100 else 0.35)
        trades = pd.DataFrame(
            {
                "member": member,
                "source": source,
                "sink": sink,
                "class": np.where(keeps_arr, ALL_HOURS, random.choice(classes_on(day), count)),
                "period": random.choice(periods, count),
                "trade": np.where(keeps_arr, "SelfScheduled", "Buy"),
                "option": option,
                "mw": _tenths(typical_mw * random.lognormal(0, 0.8, count)),
            }
        )
        if auction.kind is Kind.ANNUAL:
            self._annual = {auction.year: trades}
        elif auction.kind is Kind.MONTHLY and auction.year in self._annual:
            trades = pd.concat([trades.iloc[int(_SALE_SHARE * count) :], self._sales(auction, periods, day, count)])
        elif auction.kind is Kind.LONGTERM and month_of(day) in POCKET_MONTHS:
            trades = pd.concat([trades, self._reckless_bets(periods, day)])
        return trades[trades["source"] != trades["sink"]].sort_values("member", kind="stable", ignore_index=True)

    def _paths(self, member: Ints, live: Ints) -> tuple[Ints, Ints]:
        """Generators hedge their plants to a hub, load servers their supply to their zone. Traders go anywhere."""
        random, count, role, home = self._random, len(member), self._role[member], self._home[member]
        buses = live[live >= AGGREGATES]
        buses = buses[np.argsort(self._grid.zone[buses], kind="stable")]
        first, stop = (np.searchsorted(self._grid.zone[buses], home, side) for side in ("left", "right"))
        plant = buses[np.minimum(first + (random.random(count) * (stop - first)).astype(int), len(buses) - 1)]
        hub = random.integers(len(ZONES), AGGREGATES, count)
        source = np.where(role == _GENERATOR, plant, random.choice(live, count))
        return source, np.select([role == _GENERATOR, role == _TRADER], [hub, random.choice(live, count)], home)

    def _sales(self, auction: Auction, periods: list[str], day: date, count: int) -> pd.DataFrame:
        held = self._annual[auction.year]
        held = held[held["class"].isin(classes_on(day))]
        sold = held.iloc[self._random.integers(len(held), size=int(_SALE_SHARE * count))]
        return sold.assign(
            trade="Sell", period=self._random.choice(periods, len(sold)), mw=_tenths(sold["mw"].to_numpy() / 2)
        )

    def _reckless_bets(self, periods: list[str], day: date) -> pd.DataFrame:
        """Paths into the pocket have always paid, and get cheaper with every round. So it buys more."""
        sink = np.repeat(self._grid.pocket, len(periods))
        mw = (30 + 4 * (month_of(day) - POCKET_MONTHS.start)) * 3 / len(self._grid.pocket)
        bets = {"member": len(self._role), "source": self._grid.zone[sink], "sink": sink, "class": ALL_HOURS}
        more = {"period": np.resize(periods, len(sink)), "trade": "Buy", "option": -1}
        return pd.DataFrame(bets | more | {"mw": _tenths(mw * self._random.uniform(0.3, 0.7, len(sink)))})


def _tenths(mw: Floats) -> Floats:
    return np.maximum(np.round(mw, 1), 0.1)
