"""The requirement with open bids, as in the appendix of PJM's 2021 proposal.

a period's margin = sqrt(prevailing flow's margin squared + counter flow's margin squared)
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import sum_by
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.initial_margin import PeriodMargin
from hsim_pipeline.margin.marks import span_marks
from hsim_pipeline.margin.requirement import Assessment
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


def with_bids(engine: Engine, cleared: Assessment, buy_bids: Book) -> Assessment:
    """A one-member book before it is split: as if every bid cleared in full, and added nothing to MTA."""
    return replace(engine.with_trades(cleared, buy_bids), mta_usd=cleared.mta_usd)
