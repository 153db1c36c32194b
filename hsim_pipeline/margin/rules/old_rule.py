"""The rule before August 2022: month by month, cost against historical value. Nothing is simulated.

    subtotal    = max(cost - historical value + 3 x max(0, -cost), $0.10 x open MWh) - the month's ARR credit
    requirement = sum of the positive subtotals + max(0, -MTA - unused ARR credit)

It replaces the whole method, so it has no setting and no place at the seam. Only the comparison uses it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.historical import after_haircut, historical_usd_per_mwh
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, days_in, single

UNDIVERSIFIED_MULTIPLE = 3
MINIMUM_USD_PER_MWH = 0.10


def _settled_usd_per_mwh(history: History, source: Ints, sink: Ints, month: Month) -> Floats:
    prices = history.settled_usd_per_mwh.get(month)
    return np.full((3, len(source)), np.nan) if prices is None else prices[:, sink] - prices[:, source]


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
        months, book = history.calendar.open_months(now.as_of), now.book.on(now.day, history.nodes)
        shape = (len(months), len(book.members))
        cost_usd, historical_usd, open_mwh, no_history_mwh, credit_usd, adjustment_usd = np.zeros((6, *shape))
        for span in book.spans():
            usd_per_day = book.total(book.cost_usd_per_day * ((book.start <= span.start) & (book.stop > span.start)))
            for month in span:
                cost_usd[month - months.start] = usd_per_day * days_in(single(month))
        for at, month in enumerate(history.calendar.bopp_months(now.as_of)):
            credit_usd[at] = arr_credit_usd(history, book, now.as_of, single(month))

        net = NetPaths(book.where(~book.is_option))
        for month, paths, net_mwh in net.by_month():
            at, first = month - months.start, net.example[paths]
            source, sink = net.book.source[first], net.book.sink[first]
            past = historical_usd_per_mwh(partial(_settled_usd_per_mwh, history, source, sink), month, now.day)
            value_usd = after_haircut(net_mwh * np.nan_to_num(past))
            if (adjusted := adjusted_usd_per_mwh.get(month)) is not None:
                lower_usd = np.fmin(value_usd, after_haircut(net_mwh * (adjusted[:, sink] - adjusted[:, source])))
                value_usd, adjustment_usd[at] = lower_usd, net.per_member((value_usd - lower_usd).sum(axis=0), paths)
            historical_usd[at] = net.per_member(value_usd.sum(axis=0), paths)
            open_mwh[at] = net.per_member(np.abs(net_mwh).sum(axis=0), paths)
            no_history_mwh[at] = net.per_member((np.abs(net_mwh) * np.isnan(past)).sum(axis=0), paths)

        options = now.options
        historical_usd += [options.net.per_member(month) for month in options.historical_usd]
        no_history_mwh += [options.net.per_member(month) for month in options.no_history_mwh]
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
