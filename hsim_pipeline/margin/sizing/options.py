"""The option margin of each book that is tried: the plain one, and the floor that simulating options puts under it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.kernels import DUST_MWH
from hsim_pipeline.margin.options import OptionValues, option_marks_usd
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.rules.simulated_options import OptionGains, SimulatedOptions
from hsim_pipeline.margin.sizing.periods import Period
from hsim_pipeline.margin.sizing.sums import Cuts, Parts, Sum, with_and_without
from hsim_pipeline.market.book import Book

_LEANS = (1, -1)
_OPTIONS_AT_ONCE = 2_000  # each has a gain in every month and scenario


def _valued(engine: Engine, whole: Assessment, options: Book) -> Assessment:
    """Only its book and its options' values and marks are those of `options`."""
    months, today = whole.options.months, options.on(whole.day, engine.history.nodes)
    values = OptionValues.of(engine.payoffs, today, months, whole.day)
    marks_usd = option_marks_usd(engine.history, options, months, whole.as_of)
    return replace(whole, book=options, options=values, option_marks_usd=marks_usd)


def _sums(now: Assessment) -> Floats:
    """(members, 1 + months): the MWh that are sold short, and then each month's mark less historical value."""
    net = now.options.net
    return np.column_stack(list(map(net.per_member, (net.sold_mwh, *now.options.excess_usd(now.option_marks_usd)))))


def _simulated(engine: Engine, now: Assessment) -> OptionGains:
    return SimulatedOptions(engine.context).gains(now, np.ones(len(now.book.members), bool), now.as_of)


@dataclass
class _TradeParts:
    """What each trade of an option puts into the sums."""

    sums: list[Parts] = field(default_factory=list)
    gains: defaultdict[str, list[Parts]] = field(default_factory=lambda: defaultdict(list))  # by period
    legs: defaultdict[int, list[Book]] = field(default_factory=lambda: defaultdict(list))  # by lean

    def add(self, engine: Engine, whole: Assessment, trades: Book, *, may_be_simulated: bool) -> None:
        alone = trades.each_alone()
        books = with_and_without(whole.book, alone, whole.day, engine.history.nodes)
        held, without = (_valued(engine, whole, book) for book in books)
        self.sums.append(Parts(trades.member, _sums(held) - _sums(without)))
        if not may_be_simulated:
            return
        for sign, found in ((1, _simulated(engine, held)), (-1, _simulated(engine, without))):
            for gains in found.whole:
                if (delivers := alone.holders(gains.months)).any():
                    gains_usd = sign * np.nan_to_num(gains.gains_usd[delivers])
                    self.gains[gains.period].append(Parts(trades.member[delivers], gains_usd))
            for lean in _LEANS:
                legs = found.legs.obligations(lean).scaled(sign)
                self.legs[lean].append(replace(legs, members=trades.members, member=trades.member[legs.member]))


class OptionMargin:
    """Of one member."""

    def __init__(self, engine: Engine, whole: Assessment, trades: Book, gains: Mapping[str, list[Parts]]) -> None:
        """`trades` has a member for each. `gains` has those of its obligations, by period."""
        self._is_always_simulated, held = engine.settings.simulate_options, whole.options.net.book
        may_be_simulated = bool(len(held)) and (self._is_always_simulated or bool((held.mw < 0).any()))
        options, parts = trades.where(trades.is_option), _TradeParts()
        for first in range(0, len(options), _OPTIONS_AT_ONCE):
            some = options.at(slice(first, first + _OPTIONS_AT_ONCE))
            parts.add(engine, whole, some, may_be_simulated=may_be_simulated)
        self._sums = Sum(_sums(whole)[0], parts.sums)
        self._floors: list[dict[str, Period]] = []
        self.is_exact = True
        if not may_be_simulated:
            return
        found, rules = _simulated(engine, whole), engine.rules
        obligations = trades.where(~trades.is_option).on(whole.day, engine.history.nodes)
        for lean in _LEANS:
            positions, traded, periods = found.positions(lean), Book.joined([obligations, *parts.legs[lean]]), {}
            for one in (one for one in found.whole if one.held[0]):
                margin = rules.period_margin(replace(one, book=positions))
                own_parts = [*gains.get(one.period, ()), *parts.gains[one.period]]
                periods[one.period] = Period(engine, margin, 0, traded, own_parts)
                self.is_exact &= not periods[one.period].lacks_scenarios and one.estimator(engine.settings) != "stdev"
            self._floors.append(periods)

    def usd(
        self, cuts: Cuts, margins_usd: Mapping[str, Floats], total: Callable[[Mapping[str, Floats]], Floats]
    ) -> Floats:
        """Per book. `margins_usd` has the obligations' margin by period, and `total` adds such margins up."""
        sums = self._sums.at(cuts)
        plain_usd: Floats = np.maximum(sums[:, 1:], 0).sum(axis=1)
        if not self._floors:
            return plain_usd
        with_options_usd = [
            total({**margins_usd, **{name: period.margin_usd(cuts) for name, period in periods.items()}})
            for periods in self._floors
        ]
        floor_usd = np.max(with_options_usd, axis=0) - total(margins_usd)
        is_simulated = self._is_always_simulated | (sums[:, 0] > DUST_MWH)
        return np.where(is_simulated, np.maximum(floor_usd, plain_usd), plain_usd)
