"""The rule before August 2022: month by month, cost against historical value. Nothing is simulated.

    subtotal    = max(cost - historical value + 3 x max(0, -cost), $0.10 x open MWh) - the month's ARR credit
    requirement = sum of the positive subtotals + max(0, -MTA - unused ARR credit)

It replaces the whole method, so it has no setting and no place at the seam. Only the comparison uses it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints, sum_by
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.historical import after_haircut, historical_usd_per_mwh, past_months
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.blocks import CLASS_BLOCKS, block_hours
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, days_in, month_of, single

UNDIVERSIFIED_MULTIPLE = 3
MINIMUM_USD_PER_MWH = 0.10


class _PastPrices:
    """Paths' historical $/MWh. Where its ends have the same months on hand, a path's is the gap between theirs."""

    def __init__(self, history: History, day: date) -> None:
        months, unknown = range(month_of(day), month_of(day) + 12), np.full((3, len(history.nodes)), np.nan)
        past = sorted(then for month in months for then in past_months(month, day))
        self._day, self._paid = day, {then: history.settled_usd_per_mwh.get(then, unknown) for then in past}
        self._nodal = {month % 12: historical_usd_per_mwh(self._paid.__getitem__, month, day) for month in months}
        self._gaps = np.add.reduce([np.isnan(self._paid[then]) * (1 << at) for at, then in enumerate(past)])

    def by_month(self, block: int, source: Ints, sink: Ints, months: range) -> Iterator[Floats]:
        odd = np.flatnonzero(self._gaps[block].take(sink) != self._gaps[block].take(source))
        odd_source, odd_sink = source[odd], sink[odd]

        def paid(then: Month) -> Floats:
            return np.asarray(self._paid[then][block, odd_sink] - self._paid[then][block, odd_source])

        for month in months:
            nodal = self._nodal[month % 12][block]
            past = nodal.take(sink) - nodal.take(source)
            past[odd] = historical_usd_per_mwh(paid, month, self._day)
            yield past


def _by_term_and_block(book: Book) -> Iterator[tuple[range, int, Ints]]:
    """The rows of the obligations, where there are any."""
    terms, term = book.terms()
    term = np.where(book.is_option, -1, term).astype(np.int16)
    for at, months in enumerate(terms):
        rows = np.flatnonzero(term == at)
        in_blocks = [rows.compress(flags) for flags in CLASS_BLOCKS.T.take(book.class_type.take(rows), axis=1)]
        yield from ((months, block, own) for block, own in enumerate(in_blocks) if len(own))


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

        prices, net = _PastPrices(history, now.day), now.minimum.net.positions
        for own, block, rows in _by_term_and_block(net):
            member, source, sink = (column.take(rows).astype(np.int64) for column in (net.member, net.source, net.sink))
            mw = net.mw.take(rows)
            open_mw = sum_by(member, np.abs(mw), shape[1])
            for month, past in zip(own, prices.by_month(block, source, sink, own), strict=True):
                at, hours = month - months.start, block_hours(single(month))[block]
                unknown = np.flatnonzero(np.isnan(past))
                past[unknown] = 0
                value_usd_per_hour = after_haircut(mw * past)
                if (adjusted := adjusted_usd_per_mwh.get(month)) is not None:
                    spread = adjusted[block, sink] - adjusted[block, source]
                    lower = np.fmin(value_usd_per_hour, after_haircut(mw * spread))
                    adjustment_usd[at] += hours * sum_by(member, value_usd_per_hour - lower, shape[1])
                    value_usd_per_hour = lower
                historical_usd[at] += hours * sum_by(member, value_usd_per_hour, shape[1])
                open_mwh[at] += hours * open_mw
                no_history_mwh[at] += hours * sum_by(member[unknown], np.abs(mw[unknown]), shape[1])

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
