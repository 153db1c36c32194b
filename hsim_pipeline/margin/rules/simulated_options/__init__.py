"""Simulated options, a rule of ours: options join the simulation, each at the worst that a scenario can do to it.

    option margin = max(the plain option margin, the margin of the whole book - the margin of its obligations)

`legs.py` has an option's gain in a scenario. A sold option also loses its swing, in every one.
It holds for a member that is net short of any option, and under `simulate_options` for all.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.gains import Part, PeriodGains
from hsim_pipeline.margin.requirement import Assessment, OptionFloor
from hsim_pipeline.margin.rules.simulated_options.legs import Legs, swing_usd_per_mwh
from hsim_pipeline.margin.seam import Rule, Rules
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book


def _parts_held(legs: Legs, gains: PeriodGains) -> list[Part]:
    return [part for part in gains.parts if legs.net.book.holders(part.months).any()]


def _scenarios_of(part: Part) -> tuple[int, bytes]:
    """A key, which the front year's months mostly share."""
    return part.tenor, part.chosen.tobytes()


@dataclass(frozen=True)
class OptionGains:
    """The periods that options can touch, with the gains of both the obligations and the options."""

    legs: Legs
    owed: Book  # the obligations, on the nodes of the as-of date
    linear: list[PeriodGains]  # with the obligation in the options
    whole: list[PeriodGains]  # and with their one-sided losses
    swing_usd_per_mwh: Floats

    def positions(self, lean: int) -> Book:
        """The add-ons go by the positions, in which a sold option must count at its full size."""
        return Book.joined([self.owed, self.legs.obligations(lean)])


class SimulatedOptions(Rule):
    """Puts a floor under the option margin, so an option still offsets no obligation."""

    def is_on(self) -> bool:
        return True

    def assessment(self, so_far: Assessment, known_at: Auction) -> Assessment:
        options = so_far.options
        is_simulated = options.net.book.holders() if self.settings.simulate_options else options.is_net_seller
        if not is_simulated.any():
            return so_far
        found = self.gains(so_far, is_simulated, known_at)
        books = map(found.positions, (1, -1) if found.legs.sold_mw.any() else (0,))
        margin_usd = np.max([self._margin_usd(so_far, found.linear, found.whole, book) for book in books], axis=0)
        floor_usd = np.where(is_simulated, margin_usd - so_far.simulated_usd(), 0)
        shares = partial(self._path_shares, so_far, found.legs, found.linear, found.swing_usd_per_mwh)
        return replace(so_far, option_floor=OptionFloor(floor_usd, shares))

    def gains(self, now: Assessment, is_simulated: Flags, known_at: Auction) -> OptionGains:
        """Of these members, one of whom at least holds an option."""
        net, calendar, book = now.options.net, self.history.calendar, now.book
        legs, months = Legs.of(net), calendar.bopp_months(now.as_of)
        months = months if net.book.months().stop <= months.stop else calendar.open_months(now.as_of)
        owed = book.where(~book.is_option & is_simulated[book.member]).during(months).on(now.day, self.history.nodes)
        found = self.simulation.gains(Book.joined([owed, legs.obligations()]), now.as_of)
        linear = [gains.keeping(self.simulation.known_at(gains, known_at)) for gains in found]
        swing = self._swing_usd_per_mwh(legs, known_at)
        return OptionGains(legs, owed, linear, self._with_losses(now, legs, linear, swing), swing)

    def _margin_usd(self, now: Assessment, linear: list[PeriodGains], whole: list[PeriodGains], book: Book) -> Floats:
        """A standard deviation would not see that options' losses are one-sided, so there a quantile measures them."""

        def margin_usd(rules: Rules, gains: list[PeriodGains]) -> Floats:
            redone = [rules.period_margin(replace(period, book=book)) for period in gains]
            others = [period for period in now.periods if period.gains.period not in {one.period for one in gains}]
            return replace(now, periods=redone + others).simulated_usd()

        in_force = self.context.rules_under(self.settings)
        if all(gains.estimator(self.settings) != "stdev" for gains in whole):
            return margin_usd(in_force, whole)
        keys = [key for key in ("monthly_estimator", "long_term_estimator") if getattr(self.settings, key) == "stdev"]
        tail = self.context.rules_under(self.settings.but(**dict.fromkeys(keys, "quantile")))
        return margin_usd(in_force, linear) + margin_usd(tail, whole) - margin_usd(tail, linear)

    def _swing_usd_per_mwh(self, legs: Legs, known_at: Auction) -> Floats:
        """(3, pairs); 0 where nothing is sold."""
        swing, sold = np.zeros((3, len(legs.low))), np.unique(legs.pair[legs.sold_mw.any(axis=(0, 2))])
        day = self.history.calendar.posted_on(known_at)
        swing[:, sold] = swing_usd_per_mwh(self.history, self.context.payoffs, legs.low[sold], legs.high[sold], day)
        return swing

    def _with_losses(self, now: Assessment, legs: Legs, linear: list[PeriodGains], swing: Floats) -> list[PeriodGains]:
        """The gains with the options' one-sided losses."""
        marks_usd, first = now.options.path_marks_usd(now.option_marks_usd), now.options.months.start
        found, moves = [], dict[object, list[Floats]]()
        for gains in linear:
            for part in _parts_held(legs, gains):
                if (key := _scenarios_of(part)) not in moves:
                    moves = {key: legs.node_moves(self.simulation.moves(part.tenor), part.chosen, now.day)}
                mark_usd = marks_usd[part.months.start - first : part.months.stop - first].sum(axis=0)
                losses_usd = legs.losses_usd(part.months, moves[key], swing, mark_usd)
                gains = replace(gains, gains_usd=gains.gains_usd - losses_usd)
            found.append(gains)
        return found

    def _path_shares(self, now: Assessment, legs: Legs, linear: list[PeriodGains], swing: Floats) -> Floats:
        """Of its member's floor, by each option path's MWh x its usual move and swing."""
        parts = {_scenarios_of(part): part for gains in linear for part in _parts_held(legs, gains)}.values()
        means = [legs.mean_move_usd_per_mwh(self.simulation.moves(p.tenor), p.chosen, now.day) for p in parts]
        net, usual = legs.net, np.max([np.zeros(len(legs.low)), *means], axis=0)
        sizes_usd = net.mwh() * (usual + swing.mean(axis=0))[legs.pair]
        is_bought = ~(legs.sold_mw + np.abs(legs.obligation_mw)).any(axis=(0, 2))
        marks_usd = now.options.path_marks_usd(now.option_marks_usd).sum(axis=0)
        sizes_usd = np.where(is_bought, np.clip(marks_usd, 0, sizes_usd), sizes_usd)
        total_usd = net.per_member(sizes_usd)[net.member]
        return np.asarray(np.divide(sizes_usd, total_usd, out=np.zeros(len(sizes_usd)), where=total_usd > 0))


RULE = SimulatedOptions
