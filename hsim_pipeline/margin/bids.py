"""The requirement with open bids, as in the appendix of PJM's 2021 proposal.

a period's margin = sqrt(prevailing flow's margin squared + counter flow's margin squared)

A bid for an option may not clear, so it offsets nothing: it adds its own margin, and its own minimum.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import sum_by
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.initial_margin import PeriodMargin
from hsim_pipeline.margin.marks import span_marks
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.options import OptionValues, option_marks_usd
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.trades import each_alone
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import planning_year, single


def by_direction(engine: Engine, obligations: Book, as_of: Auction) -> Book:
    """Cut into periods, as the member twice: prevailing flow where the path's mark is >= 0, then counter flow."""
    calendar, parts = engine.history.calendar, []
    for period in (*map(single, calendar.bopp_months(as_of)), *map(planning_year, calendar.long_term_years(as_of))):
        part = obligations.during(period)
        mark_usd = np.zeros(len(part))
        for span in span_marks(engine.history, part, as_of, options=False):
            mark_usd += sum_by(span.rows, span.mark_usd, len(part))
        # A sale is on the same path as its purchase, and so in the same direction.
        is_counter = np.round(mark_usd * np.sign(part.mw), 6) < 0
        parts.append(replace(part, members=part.members * 2, member=is_counter.astype(np.int32)))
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


def split_by_direction(engine: Engine, whole: Assessment) -> tuple[Assessment, pd.DataFrame]:
    """A one-member book with each period's two directions margined apart; and those margins."""
    obligations = whole.book.where(~whole.book.is_option)
    split = by_direction(engine, obligations, whole.as_of).on(whole.day, engine.history.nodes)
    directions = [p for p in engine.period_margins(engine.gains(split, whole.as_of)) if p.gains.held.any()]
    joined, factor = [_joined(period) for period in directions], whole.factor[0]
    periods = [
        (two.gains.period, *factor * two.im_usd, factor * one.im_usd[0])
        for two, one in zip(directions, joined, strict=True)
    ]
    columns = ["period", "prevailing_im_usd", "counter_im_usd", "im_usd"]
    return replace(whole, periods=joined), pd.DataFrame(periods, columns=columns)


def as_cleared(engine: Engine, held: Assessment, buy_bids: Book) -> Assessment:
    """A one-member book as if every bid cleared in full at the mark, and so added nothing to MTA."""
    return replace(engine.with_trades(held, buy_bids), mta_usd=held.mta_usd)


def _with_option_bids(engine: Engine, without: Assessment, option_bids: Book) -> Assessment:
    history, as_of, day = engine.history, without.as_of, without.day
    alone = each_alone(option_bids)
    today, months = alone.on(day, history.nodes), range(without.options.months.start, alone.months().stop)
    values = OptionValues.of(engine.payoffs, today, months, day)
    margin_usd = np.sum(values.margins_usd(option_marks_usd(history, alone, months, as_of)))
    own, minimum = engine.minimum(NetBook(today), as_of, day), without.minimum
    return replace(
        without,
        book=Book.joined([without.book, option_bids]),
        option_bids_usd=float(margin_usd),
        minimum=replace(minimum, usd=minimum.usd + own.usd.sum(), open_mwh=minimum.open_mwh + own.open_mwh.sum()),
    )


@dataclass(frozen=True)
class BidMargins:
    """One member's book with its bids, in both ways that collateral must cover."""

    split: Assessment  # by direction, and each option on its own
    directions: pd.DataFrame  # each period's margin in them
    if_cleared: Assessment


def margin_bids(engine: Engine, held: Assessment, buy_bids: Book) -> BidMargins:
    """`held` is the book without the bids, whose prices count only for an option that has no mark."""
    if_cleared, option_bids = as_cleared(engine, held, buy_bids), buy_bids.where(buy_bids.is_option)
    if not len(option_bids):
        return BidMargins(*split_by_direction(engine, if_cleared), if_cleared)
    split, directions = split_by_direction(engine, as_cleared(engine, held, buy_bids.where(~buy_bids.is_option)))
    return BidMargins(_with_option_bids(engine, split, option_bids), directions, if_cleared)
