"""The rule before August 2022: month by month, cost against historical value. Nothing is simulated.

    subtotal    = max(cost - historical value + 3 x max(0, -cost), $0.10 x open MWh) - the month's ARR credit
    requirement = sum of the positive subtotals + max(0, -MTA - unused ARR credit)

It replaces the whole method, so it has no setting and no place at the seam. Only the comparison uses it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Floats, Ints, sum_by
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.historical import after_haircut, historical_usd_per_mwh, past_months
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, days_in, single

UNDIVERSIFIED_MULTIPLE = 3
MINIMUM_USD_PER_MWH = 0.10


def _past_usd_per_mwh(history: History, source: Ints, sink: Ints, month: Month, day: date) -> Floats:
    """(3, paths) historical prices. Where its ends have the same years on hand, a path's is the gap between theirs."""

    def at_nodes(then: Month) -> Floats:
        return history.settled_usd_per_mwh.get(then, np.full((3, len(history.nodes)), np.nan))

    nodal = historical_usd_per_mwh(at_nodes, month, day)
    past = nodal.take(sink, axis=1) - nodal.take(source, axis=1)
    gaps = np.concatenate([np.isnan(at_nodes(then)) for then in past_months(month, day)])
    pattern = 2 ** np.arange(len(gaps)) @ gaps
    odd = np.flatnonzero(pattern.take(sink) != pattern.take(source))
    past[:, odd] = historical_usd_per_mwh(lambda m: at_nodes(m)[:, sink[odd]] - at_nodes(m)[:, source[odd]], month, day)
    return past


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

        net = now.minimum.net
        for month, paths, net_mwh in net.by_month(~book.is_option[net.example]):
            at, source, sink = month - months.start, net.source.take(paths), net.sink.take(paths)
            past, gross_mwh = _past_usd_per_mwh(history, source, sink, month, now.day), np.abs(net_mwh)
            is_unknown = np.isnan(past)
            value_usd = after_haircut(np.where(is_unknown, 0, net_mwh * past))
            if (adjusted := adjusted_usd_per_mwh.get(month)) is not None:
                lower_usd = np.fmin(value_usd, after_haircut(net_mwh * (adjusted[:, sink] - adjusted[:, source])))
                value_usd, adjustment_usd[at] = lower_usd, net.per_member((value_usd - lower_usd).sum(axis=0), paths)
            historical_usd[at] = net.per_member(value_usd.sum(axis=0), paths)
            open_mwh[at] = net.per_member(gross_mwh.sum(axis=0), paths)
            no_history_mwh[at] = net.per_member(gross_mwh.sum(axis=0, where=is_unknown), paths)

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
