"""Which price moves of the past are scenarios.

    move = $/MWh at out - $/MWh at in,    for each node and block

Out is `mpor` monthly auctions, or `long_term_mpor` rounds, after in; or the settled price.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.market.auctions import Auction, Kind, steps_on
from hsim_pipeline.market.blocks import NIGHT, WEEKEND, block_hours
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import YEARS, Month, planning_year, single
from hsim_pipeline.market.scenarios import MONTHLY, Scenario
from hsim_pipeline.settings import Settings


@dataclass(frozen=True)
class MoveSettings:
    """The settings that a scenario's moves may depend on. Moves are kept under these, and see no others."""

    min_node_coverage: float
    weekend_ratio: float
    settled_classes: str

    @classmethod
    def of(cls, settings: Settings) -> "MoveSettings":
        """From all the settings."""
        return cls(settings.min_node_coverage, settings.weekend_ratio, settings.settled_classes)


def scenarios_entered_at(auction: Auction, settings: Settings) -> Iterator[Scenario]:
    """Each scenario that starts at this auction, whether or not its close-out is known yet."""
    if auction.kind is Kind.MONTHLY:
        for promptness, month in enumerate(auction.months, 1):
            if settings.mpor == "settlement" or promptness == settings.mpor:
                yield Scenario(MONTHLY, single(month), auction, ())
            elif promptness > settings.mpor:
                yield Scenario(MONTHLY, single(month), auction, (Auction.monthly(auction.start + settings.mpor),))
    elif auction.kind is Kind.LONGTERM:
        for tenor, year in enumerate(range(auction.year, min(auction.year + 3, YEARS.stop)), 1):
            steps = settings.long_term_mpor
            exited = () if steps == "settlement" else steps_on(year, auction, steps)
            yield Scenario(tenor, planning_year(year), auction, exited)


def planned_scenarios(history: History, settings: Settings, tenor: int) -> list[Scenario]:
    """What the calendar would give from the first auction on hand of the tenor's kind, in the order known."""
    calendar, kind = history.calendar, Kind.MONTHLY if tenor == MONTHLY else Kind.LONGTERM
    first = next((auction for auction in history.curves if auction.kind is kind), None)
    if first is None:
        return []
    entries = calendar.spanning([first, next(reversed(list(history.curves)))])
    planned = [s for a in entries if a.kind is kind for s in scenarios_entered_at(a, settings) if s.tenor == tenor]
    return sorted(planned, key=lambda s: (s.known_at(calendar), s.entered, s.contract.start))


def settled_for_scenarios(history: History, settings: MoveSettings, month: Month) -> Floats:
    """(3, nodes) settled $/MWh as `settled_classes` has scenarios see them."""
    prices = history.settled_usd_per_mwh[month]
    if settings.settled_classes == "actual":
        return prices
    hours = block_hours(single(month))
    off_peak_usd = prices[WEEKEND] * hours[WEEKEND] + prices[NIGHT] * hours[NIGHT]
    split = prices.copy()
    split[WEEKEND] = settings.weekend_ratio * off_peak_usd / (hours[WEEKEND] + hours[NIGHT])
    split[NIGHT] = (off_peak_usd - split[WEEKEND] * hours[WEEKEND]) / hours[NIGHT]
    return split


def _observe(history: History, settings: MoveSettings, contract: range, auctions: tuple[Auction, ...]) -> Floats | None:
    """(3, nodes) $/MWh of the contract: the mean over the auctions, or with none the settled price."""
    if auctions:
        prices = [history.curves[a].block_usd_per_mwh(contract) for a in auctions if a in history.curves]
        found = [price for price in prices if price is not None]
        return np.add.reduce(found) / len(found) if len(found) == len(auctions) else None
    if not all(month in history.settled_usd_per_mwh for month in contract):
        return None
    usd = [settled_for_scenarios(history, settings, m) * block_hours(single(m))[:, None] for m in contract]
    mean: Floats = np.add.reduce(usd) / block_hours(contract)[:, None]
    return mean


def own_moves(history: History, settings: MoveSettings, scenario: Scenario) -> Floats | None:
    """(3, nodes) moves in $/MWh, NaN where a node lacks a price; None if the scenario does not exist.

    Coverage is judged block by block, among the nodes of `node_types`. A block that falls short is NaN throughout.
    """
    price_in = _observe(history, settings, scenario.contract, (scenario.entered,))
    price_out = _observe(history, settings, scenario.contract, scenario.exited)
    if price_in is None or price_out is None:
        return None
    moves = price_out - price_in
    judged = slice(None) if history.is_chosen is None else history.is_chosen
    priced_in, moved = (np.count_nonzero(~np.isnan(prices[:, judged]), axis=1) for prices in (price_in, moves))
    covered = (moved > 0) & (moved / np.maximum(priced_in, 1) >= settings.min_node_coverage)
    moves[~covered] = np.nan
    return moves if covered.any() else None
