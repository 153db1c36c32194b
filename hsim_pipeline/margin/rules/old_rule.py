"""The rule before August 2022: month by month, cost against historical value. Nothing is simulated.

    subtotal    = max(cost - historical value + 3 x max(0, -cost), $0.10 x open MWh) - the month's ARR credit
    requirement = sum of the positive subtotals + max(0, -MTA - unused ARR credit)

It replaces the whole method, so it has no setting and no place at the seam. Only the comparison uses it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints, sum_by
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.historical import after_haircut, historical_usd_per_mwh, past_months
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, days_in, single

UNDIVERSIFIED_MULTIPLE = 3
MINIMUM_USD_PER_MWH = 0.10


def _past_prices(history: History, month: Month, day: date) -> Callable[[int, Ints, Ints], Floats]:
    """Paths' historical $/MWh in a block. Where its ends have the same years on hand, it is the gap between theirs."""

    def at_nodes(then: Month) -> Floats:
        return history.settled_usd_per_mwh.get(then, np.full((3, len(history.nodes)), np.nan))

    nodal = historical_usd_per_mwh(at_nodes, month, day)
    gaps = np.packbits([np.isnan(at_nodes(then)) for then in past_months(month, day)], axis=0)[0]

    def of_paths(block: int, source: Ints, sink: Ints) -> Floats:
        past: Floats = nodal[block].take(sink) - nodal[block].take(source)
        if len(odd := np.flatnonzero(gaps[block].take(sink) != gaps[block].take(source))):
            ends = np.stack([source[odd], sink[odd]])
            past[odd] = historical_usd_per_mwh(lambda m: np.diff(at_nodes(m)[block, ends], axis=0)[0], month, day)
        return past

    return of_paths


def _by_term_and_block(book: Book) -> Iterator[tuple[range, int, Book]]:
    """The obligations."""
    terms, term = book.terms()
    for at, months in enumerate(terms):
        own = book.where((term == at) & ~book.is_option)
        yield from ((months, block, own.where(CLASS_BLOCKS[:, block].take(own.class_type))) for block in BLOCKS)


@dataclass(frozen=True)
class OldRule:
    """The arrays are (open months, members)."""

    cost_usd: Floats
    historical_usd: Floats
    open_mwh: Floats
    no_history_mwh: Floats
    arr_credit_usd: Floats
    adjustment_usd: Floats  # what adjusted values took off the historical value

    @classmethod
    def of(cls, history: History, now: Assessment, adjusted_usd_per_mwh: Mapping[Month, Floats]) -> "OldRule":
        """The adjusted values are (3, nodes) for each delivery month that has any."""
        months, book = history.calendar.open_months(now.as_of), now.minimum.net.book
        shape = (len(months), len(book.members))
        cost_usd, historical_usd, open_mwh, no_history_mwh, credit_usd, adjustment_usd = np.zeros((6, *shape))
        terms, term = book.terms()
        usd_per_day = sum_by(term * shape[1] + book.member, book.cost_usd_per_day, len(terms) * shape[1])
        for own, usd in zip(terms, usd_per_day.reshape(-1, shape[1]), strict=True):
            for month in own:
                cost_usd[month - months.start] += usd * days_in(single(month))
        for at, month in enumerate(history.calendar.bopp_months(now.as_of)):
            credit_usd[at] = arr_credit_usd(history, book, now.as_of, single(month))

        past_in = cache(lambda month: _past_prices(history, month, now.day))
        for own, block, held in _by_term_and_block(now.minimum.net.positions):
            source, sink, gross_mw = held.source.astype(np.int64), held.sink.astype(np.int64), np.abs(held.mw)
            open_mw = held.total(gross_mw)
            for month in own if len(held) else ():
                at, hours = month - months.start, block_hours(single(month))[block]
                past = past_in(month)(block, source, sink)
                unknown = np.flatnonzero(np.isnan(past))
                past[unknown] = 0
                value_usd_per_hour = after_haircut(held.mw * past)
                if (adjusted := adjusted_usd_per_mwh.get(month)) is not None:
                    spread = adjusted[block, sink] - adjusted[block, source]
                    lower = np.fmin(value_usd_per_hour, after_haircut(held.mw * spread))
                    adjustment_usd[at] += hours * held.total(value_usd_per_hour - lower)
                    value_usd_per_hour = lower
                historical_usd[at] += hours * held.total(value_usd_per_hour)
                open_mwh[at] += hours * open_mw
                no_history_mwh[at] += hours * sum_by(held.member[unknown], gross_mw[unknown], shape[1])

        options = now.options
        for at in range(len(options.months)):
            historical_usd[at] += options.net.per_member(options.historical_usd[at])
            no_history_mwh[at] += options.net.per_member(options.no_history_mwh[at])
        for month, paths, net_mwh in options.net.by_month():
            open_mwh[month - months.start] += options.net.per_member(np.abs(net_mwh).sum(axis=0), paths)
        return cls(cost_usd, historical_usd, open_mwh, no_history_mwh, credit_usd, adjustment_usd)

    def requirement_usd(self, minimum_usd_per_mwh: float, mta_usd: Floats | float) -> Floats:
        """Per member. Before the default of 2018 the rule had neither a minimum nor MTA: give 0 for both."""
        adder_usd = UNDIVERSIFIED_MULTIPLE * np.maximum(-self.cost_usd, 0)
        monthly_usd = np.maximum(self.cost_usd - self.historical_usd + adder_usd, minimum_usd_per_mwh * self.open_mwh)
        net_usd = monthly_usd - self.arr_credit_usd
        owed_usd, unused_credit_usd = (np.cumsum(np.maximum(side, 0), axis=0)[-1] for side in (net_usd, -net_usd))
        requirement_usd: Floats = owed_usd + np.maximum(-mta_usd - unused_credit_usd, 0)
        return requirement_usd
