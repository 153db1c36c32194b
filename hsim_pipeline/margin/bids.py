"""The requirement with open bids, as in the appendix of PJM's 2021 proposal.

a period's margin = sqrt(prevailing flow's margin squared + counter flow's margin squared)

A bid for an option may not clear, so it offsets nothing: it adds its own margin, and its own minimum.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.initial_margin import PeriodMargin
from hsim_pipeline.margin.marks import position_marks_usd
from hsim_pipeline.margin.minimum import Minimum
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.options import OptionValues, option_marks_usd
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import planning_year, single


def by_direction(engine: Engine, obligations: Book, as_of: Auction) -> Book:
    """Cut into periods, with the members twice: prevailing flow where the path's mark is >= 0, then counter flow."""
    calendar, parts = engine.history.calendar, []
    for period in (*map(single, calendar.bopp_months(as_of)), *map(planning_year, calendar.long_term_years(as_of))):
        part = obligations.during(period)
        mark_usd = position_marks_usd(engine.history, part, as_of)
        # A sale is on the same path as its purchase, and so in the same direction.
        is_counter = np.round(mark_usd * np.sign(part.mw), 6) < 0
        parts.append(replace(part, members=part.members * 2, member=part.member + len(part.members) * is_counter))
    return Book.joined(parts)


def _joined(directions: PeriodMargin) -> PeriodMargin:
    gains, held = directions.gains, directions.gains.held
    one = replace(
        gains,
        held=np.array([held.any()]),
        gains_usd=gains.gains_usd.sum(axis=0, keepdims=True),
        proxied_mwh=lambda: gains.proxied_mwh().sum(axis=1, keepdims=True),
        lacks_settlements=np.array([gains.lacks_settlements.any()]),
    )
    steps_usd = {step: np.sqrt((usd**2).sum(keepdims=True)) for step, usd in directions.steps_usd.items()}
    count, few = directions.scenario_count.max(keepdims=True), np.array([directions.few_scenarios.any()])
    return replace(directions, gains=one, steps_usd=steps_usd, scenario_count=count, few_scenarios=few)


def direction_margins(engine: Engine, whole: Assessment) -> list[PeriodMargin]:
    """Of a one-member book: each period's margin for prevailing flow, and for counter flow."""
    obligations = whole.book.where(~whole.book.is_option)
    split = by_direction(engine, obligations, whole.as_of).on(whole.day, engine.history.nodes)
    return [period for period in engine.period_margins(engine.gains(split, whole.as_of)) if period.gains.held.any()]


def split_by_direction(whole: Assessment, directions: list[PeriodMargin]) -> Assessment:
    """With the two directions' margins joined, in place of each period's own."""
    return replace(whole, periods=list(map(_joined, directions)))


def as_cleared(engine: Engine, held: Assessment, buy_bids: Book) -> Assessment:
    """A one-member book as if every bid cleared in full at the mark, and so added nothing to MTA."""
    return replace(engine.with_trades(held, buy_bids), mta_usd=held.mta_usd)


def option_bid_margins(engine: Engine, held: Assessment, alone: Book) -> tuple[Floats, Minimum]:
    """The option margin and the minimum of each member of `alone`, who holds one bid for an option."""
    history, as_of, day = engine.history, held.as_of, held.day
    today, months = alone.on(day, history.nodes), range(held.options.months.start, alone.months().stop)
    values = OptionValues.of(engine.payoffs, today, months, day)
    by_month_usd = values.margins_usd(option_marks_usd(history, alone, months, as_of))
    return sum(by_month_usd, np.zeros(len(alone.members))), engine.minimum(NetBook(today), as_of, day)


def _with_option_bids(engine: Engine, without: Assessment, option_bids: Book) -> Assessment:
    margin_usd, own = option_bid_margins(engine, without, option_bids.each_alone())
    minimum = without.minimum
    return replace(
        without,
        book=Book.joined([without.book, option_bids]),
        option_bids_usd=float(margin_usd.sum()),
        minimum=replace(minimum, usd=minimum.usd + own.usd.sum(), open_mwh=minimum.open_mwh + own.open_mwh.sum()),
    )


@dataclass(frozen=True)
class BidMargins:
    """One member's book with its bids, in both ways that collateral must cover."""

    split: Assessment  # by direction, and each option on its own
    if_cleared: Assessment
    if_obligations_cleared: Assessment  # the book that is split
    directions: list[PeriodMargin]

    @property
    def by_direction(self) -> pd.DataFrame:
        """A row for each period."""
        factor = self.split.factor[0]
        periods = [
            (two.gains.period, *factor * two.im_usd, factor * one.im_usd[0])
            for two, one in zip(self.directions, self.split.periods, strict=True)
        ]
        return pd.DataFrame(periods, columns=["period", "prevailing_im_usd", "counter_im_usd", "im_usd"])


def margin_bids(engine: Engine, held: Assessment, buy_bids: Book) -> BidMargins:
    """`held` is the book without the bids, whose prices count only for an option that has no mark."""
    if_cleared, option_bids = as_cleared(engine, held, buy_bids), buy_bids.where(buy_bids.is_option)
    unsplit = as_cleared(engine, held, buy_bids.where(~buy_bids.is_option)) if len(option_bids) else if_cleared
    directions = direction_margins(engine, unsplit)
    split = split_by_direction(unsplit, directions)
    if len(option_bids):
        credit_usd = if_cleared.arr_credit_usd  # a member that holds nothing has its credit only once it bids
        split = _with_option_bids(engine, replace(split, arr_credit_usd=credit_usd), option_bids)
    return BidMargins(split, if_cleared, unsplit, directions)
