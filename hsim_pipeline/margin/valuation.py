"""A whole book's obligations at nodal prices, whether an auction's or the settled ones.

    gain = sum over months of  MW x (the sink's $/MW - the source's) - cost

A term's months are added up per node, so each position is looked up once, however many months there are.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Floats, ranks
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import days_in
from hsim_pipeline.market.nodes import Nodes


@dataclass(frozen=True)
class SpanPrices:
    """For a run of months in which no position starts or ends."""

    months: range
    usd_per_mw: Floats | None  # (5, nodes), if there are any
    day: date  # they are prices of that day's grid
    weight: float = 1


def gains_usd(book: Book, nodes: Nodes, spans: Iterable[SpanPrices]) -> Floats:
    """Per position, taken as an obligation on its original nodes. NaN where one of its months lacks a price."""
    (terms, term), epoch_count = book.terms(), int(book.epoch.max(initial=0)) + 1
    group, keys = ranks(term * epoch_count + book.epoch)
    groups = [(terms[key // epoch_count], key % epoch_count) for key in keys.tolist()]
    days, table = np.zeros(len(groups)), np.zeros((len(groups), len(CLASSES), len(nodes)))
    for span in spans:
        within = {at: epoch for at, (months, epoch) in enumerate(groups) if span.months.start in months}
        if span.usd_per_mw is None:
            days[list(within)] = np.nan
            continue
        days[list(within)] += span.weight * days_in(span.months)
        prices = span.weight * span.usd_per_mw
        seen_from = {e: prices.take(nodes.successors_on(span.day, e)[0], axis=1) for e in set(within.values())}
        for at, epoch in within.items():
            table[at] += seen_from[epoch]
    offset = (group * len(CLASSES) + book.class_type) * len(nodes)
    usd_per_mw = table.take(offset + book.sink) - table.take(offset + book.source)
    return np.asarray(book.mw * usd_per_mw - book.cost_usd_per_day * days.take(group))
