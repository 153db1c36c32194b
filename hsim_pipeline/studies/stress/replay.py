"""Today's books through past windows: each period takes the move of the one that stood in its place at T0.

    a month n months after today's prompt month  <-  the month n after T0's
    long-term year n                             <-  T0's long-term year n

The move runs between the prices at which the back-test marks that contract, so its gain is the back-test's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.exposure import Exposure
from hsim_pipeline.margin.moves import Moves
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.rules.simulated_options.legs import Legs
from hsim_pipeline.margin.scenarios import MoveSettings
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import overlap, planning_year, planning_year_of, single
from hsim_pipeline.market.scenarios import MONTHLY, Scenario


@dataclass(frozen=True)
class Replay:
    """The arrays are (members, windows)."""

    gain_usd: Floats  # by T2
    unmoved_share: Floats  # of gross MWh: in periods that the window has no move for, and so count as no gain
    settled_gain_usd: Floats  # NaN unless every period that the member holds has a move to settlement


def _latest_pricing(history: History, contract: range, by: Auction) -> Auction | None:
    for auction in reversed(history.auctions_through(by)):
        if contract.start in auction.months:
            strips = history.curves[auction].strips
            if sum(len(overlap(strip, contract)) for strip in strips) == len(contract):
                return auction
    return None


def _scenario(history: History, window: Window, contract: range, *, to_settlement: bool) -> Scenario | None:
    """None if no auction had priced the contract by T0, or none did again by its close-out."""
    if (entered := _latest_pricing(history, contract, window.t0)) is None:
        return None
    if to_settlement or contract[-1] in window.settling:
        return Scenario(MONTHLY, contract, entered, ())
    exited = _latest_pricing(history, contract, window.exits.get(planning_year_of(contract.start), window.t2))
    return Scenario(MONTHLY, contract, entered, (exited,)) if exited and exited != entered else None


def _periods(history: History, as_of: Auction, windows: Sequence[Window]) -> Iterator[tuple[range, list[range]]]:
    """Each of today's periods, and its stand-in in each window."""
    calendar = history.calendar
    for month in calendar.bopp_months(as_of):
        yield single(month), [single(window.t0.start + month - calendar.prompt(as_of)) for window in windows]
    for at, year in enumerate(calendar.long_term_years(as_of)):
        yield planning_year(year), [planning_year(calendar.long_term_years(window.t0)[at]) for window in windows]


def _gains_usd(
    engine: Engine,
    now: Assessment,
    exposure: Exposure,
    legs: Legs | None,
    months: range,
    planned: list[Scenario | None],
) -> tuple[Ints, Floats]:
    """The windows in which the period has a move, and (members, those windows) dollars."""
    real = MoveSettings.of(engine.settings.but(settled_classes="actual"))  # money settles on the real hours
    moves = Moves(engine.history, real, [scenario for scenario in dict.fromkeys(planned) if scenario])
    places = {scenario: at for at, scenario in enumerate(moves.scenarios)}
    moved = np.array([at for at, scenario in enumerate(planned) if scenario in places], np.int64)
    gains_usd = exposure.gains_usd(moves, len(places), now.day)[0]
    if legs:
        of_nodes = legs.node_moves(moves, np.arange(len(places)), now.day)
        first = now.options.months.start
        marks_usd = now.options.path_marks_usd(now.option_marks_usd)[months.start - first : months.stop - first]
        gains_usd -= legs.losses_usd(months, of_nodes, np.zeros((3, len(legs.low))), marks_usd.sum(axis=0))
    return moved, gains_usd[:, [places[scenario] for scenario in planned if scenario in places]]


def replay(engine: Engine, now: Assessment, windows: Sequence[Window]) -> Replay:
    """Gaps in the moves are filled as in a margin. An option takes the worst that its path's move can do to it."""
    history, today = engine.history, now.book.on(now.day, engine.history.nodes)
    legs = Legs.of(now.options.net) if today.is_option.any() else None
    linear = Book.joined([today.where(~today.is_option), *([legs.obligations()] if legs else [])])
    gain_usd, unmoved_mwh, settled_usd = np.zeros((3, len(today.members), len(windows)))
    for months, contracts in _periods(history, now.as_of, windows):
        if not len(held := linear.during(months)):
            continue
        exposure = Exposure.of(held, [months], len(history.nodes))
        for to_settlement in (False, True):
            planned = [
                _scenario(history, window, contract, to_settlement=to_settlement)
                for window, contract in zip(windows, contracts, strict=True)
            ]
            moved, usd = _gains_usd(engine, now, exposure, legs, months, planned)
            (settled_usd if to_settlement else gain_usd)[:, moved] += usd
            unmoved = np.setdiff1d(np.arange(len(windows)), moved)
            if to_settlement:
                settled_usd[np.ix_(held.holders(), unmoved)] = np.nan
            else:
                part = today.during(months)
                unmoved_mwh[:, unmoved] += part.total(np.abs(part.mwh()))[:, None]
    gross_mwh = today.total(np.abs(today.mwh()))[:, None]
    return Replay(gain_usd, unmoved_mwh / np.where(gross_mwh > 0, gross_mwh, 1), settled_usd)
