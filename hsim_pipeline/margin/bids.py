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
        filled_mwh=gains.filled_mwh.sum(keepdims=True),
        exposed_mwh=gains.exposed_mwh.sum(keepdims=True),
        lacks_settlements=np.array([gains.lacks_settlements.any()]),
    )
    im_usd = np.sqrt((directions.im_usd**2).sum(keepdims=True))
    count, few = directions.scenario_count.max(keepdims=True), np.array([directions.few_scenarios.any()])
    return replace(directions, gains=one, im_usd=im_usd, scenario_count=count, few_scenarios=few)


def with_bids(engine: Engine, cleared: Assessment, buy_bids: Book) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For a one-member book: the `requirements` row if every bid cleared in full, and each period's two directions."""
    as_of, book = cleared.as_of, Book.joined([cleared.book, buy_bids])
    split = by_direction(engine, book.where(~book.is_option), as_of).on(cleared.day, engine.history.nodes)
    directions = [p for p in engine.period_margins(engine.gains(split, as_of)) if p.gains.held.any()]
    joined = [_joined(period) for period in directions]
    row = replace(engine.margins(as_of, book), periods=joined, mta_usd=cleared.mta_usd).requirements
    row["requirement_usd"] = np.maximum(row["requirement_usd"], cleared.requirement_usd[: len(row)])
    periods = [(two.gains.period, *two.im_usd, one.im_usd[0]) for two, one in zip(directions, joined, strict=True)]
    return row, pd.DataFrame(periods, columns=["period", "prevailing_im_usd", "counter_im_usd", "im_usd"])
