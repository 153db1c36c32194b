"""The figures that collateral must cover, for each book that is tried. The largest of them is what is needed.

With one whole trade cut, they are the engine's own, if `is_exact` says so. With any other cuts they are good for a
search, since a trade's part of a sum can depend on what else is held between its nodes.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.bids import BidMargins, by_direction, option_bid_margins
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.sizing.options import OptionMargin
from hsim_pipeline.margin.sizing.periods import Period, gains_of, simulated_usd
from hsim_pipeline.margin.sizing.sums import Cuts, Sum, with_and_without
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import label
from hsim_pipeline.settings import OPTIONAL_RULES

# The optional rules that the sums follow. Under any other, such as the liquidity add-on, only the engine is exact.
_FOLLOWED = (
    *("minimum_rule", "mta_weights", "volatility_half_life_months", "backtested_scale"),
    *("simulate_options", "charge_off_market", "margin_delivery_month"),
)


def _minimum(engine: Engine, whole: Assessment, trades: Book) -> Sum:
    nodes = engine.history.nodes
    held_usd, without_usd = (
        engine.minimum(NetBook(book.on(whole.day, nodes)), whole.as_of, whole.day).usd
        for book in with_and_without(whole.book, trades, whole.day, nodes)
    )
    return Sum.single(whole.minimum_usd[0], held_usd - without_usd)


class HeldFigures:
    """A book's requirement before its minimum, and that minimum. What is cut is sold at the mark, so MTA stays."""

    def __init__(self, engine: Engine, whole: Assessment, trades: Book) -> None:
        """`whole` is one member's book. It holds the trades, which have a member each."""
        self._whole, self._months = whole, set(map(label, engine.history.calendar.bopp_months(whole.as_of)))
        obligations = trades.where(~trades.is_option).on(whole.day, engine.history.nodes)
        held = {period.gains.period: period for period in whole.periods if period.gains.held[0]}
        self._gains = {name: gains_of(engine, period.gains, obligations) for name, period in held.items()}
        self._periods = {name: Period(engine, one, 0, obligations, self._gains[name]) for name, one in held.items()}
        self._options = OptionMargin(engine, whole, trades, self._gains)
        self._minimum = _minimum(engine, whole, trades)
        is_followed = (OPTIONAL_RULES.keys() & engine.settings.recorded().keys()) <= set(_FOLLOWED)
        has_all_scenarios = not any(period.lacks_scenarios for period in self._periods.values())
        self.is_exact = is_followed and has_all_scenarios and self._options.is_exact

    def _total(self, cuts: Cuts) -> Callable[[Mapping[str, Floats]], Floats]:
        weight = self._whole.settings.straight_sum_weight
        return partial(simulated_usd, months=self._months, weight=weight, count=len(cuts))

    def _margins_usd(self, cuts: Cuts) -> dict[str, Floats]:
        return {name: period.margin_usd(cuts) for name, period in self._periods.items()}

    def _figures_usd(self, cuts: Cuts, margin_usd: Floats) -> list[Floats]:
        whole = self._whole
        return [whole.factor * margin_usd - whole.arr_credit_usd - whole.mta_usd, self._minimum.at(cuts)[:, 0]]

    def usd(self, cuts: Cuts) -> Floats:
        """(books, figures)."""
        margins_usd, total = self._margins_usd(cuts), self._total(cuts)
        margin_usd = total(margins_usd) + self._options.usd(cuts, margins_usd, total)
        return np.column_stack(self._figures_usd(cuts, margin_usd))


class BidFigures(HeldFigures):
    """Those two figures as if the bids had cleared, and then the same two with the book split by direction."""

    def __init__(self, engine: Engine, found: BidMargins, bids: Book, mta: Sum) -> None:
        """`bids` has a member for each buy bid. `mta` is that of the split book."""
        super().__init__(engine, found.if_cleared, bids)
        unsplit, obligations, count = found.if_obligations_cleared, bids.where(~bids.is_option), len(bids.members)
        self._mta, self._held_options = mta, self._options
        if bids.is_option.any():
            self._held_options = OptionMargin(engine, unsplit, obligations, self._gains)
        margin_usd, minimum = option_bid_margins(engine, unsplit, bids.where(bids.is_option))
        self._option_bids = Sum.single(margin_usd.sum(), margin_usd)
        of_obligations_usd = _minimum(engine, unsplit, obligations).weighted(np.ones(1), count)
        self._split_minimum = Sum.single(found.split.minimum_usd[0], of_obligations_usd + minimum.usd)
        split = by_direction(engine, obligations, unsplit.as_of).on(unsplit.day, engine.history.nodes)
        self._directions: dict[str, list[Period]] = {period.gains.period: [] for period in found.directions}
        for direction in (0, 1):
            own = split.where(split.member // count == direction)
            own = replace(own, members=bids.members, member=own.member % count)
            for whole in (whole for whole in found.directions if whole.gains.held[direction]):
                period = Period(engine, whole, direction, own, gains_of(engine, whole.gains, own))
                self._directions[whole.gains.period].append(period)
                self.is_exact &= not period.lacks_scenarios

    def usd(self, cuts: Cuts) -> Floats:
        """(books, figures)."""
        whole, margins_usd, total = self._whole, self._margins_usd(cuts), self._total(cuts)
        options_usd = held_options_usd = self._options.usd(cuts, margins_usd, total)
        if self._held_options is not self._options:
            held_options_usd = self._held_options.usd(cuts, margins_usd, total)
        joined_usd = {
            name: np.sqrt(sum(direction.margin_usd(cuts) ** 2 for direction in both))
            for name, both in self._directions.items()
        }
        margin_usd = total(joined_usd) + held_options_usd + self._option_bids.at(cuts)[:, 0]
        split_usd = whole.factor * margin_usd - whole.arr_credit_usd - self._mta.at(cuts)[:, 0]
        if_cleared_usd = self._figures_usd(cuts, total(margins_usd) + options_usd)
        return np.column_stack([*if_cleared_usd, split_usd, self._split_minimum.at(cuts)[:, 0]])


def without_each_usd(figures_usd: Callable[[Cuts], Floats], count: int) -> Floats:
    """What is needed for the whole book, and then without each of so many trades."""
    return np.asarray(figures_usd(Cuts.of_each(np.ones(count), np.ones(count))).max(axis=1))
