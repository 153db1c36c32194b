"""What the month in delivery has made so far. It is no part of any requirement.

delivery = sum over the days so far of  MW x the hourly spread - those days' cost
"""

from datetime import datetime, time, timedelta

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.market.blocks import BLOCKS, CLASS_BLOCKS, EASTERN, class_totals, hour_blocks, month_start_utc
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Month, first_day, single

_OPTIONS_AT_ONCE = 2_000


def hours_of_days(month: Month, days: int) -> int:
    """How many hours a month's first days have."""
    end = datetime.combine(first_day(month) + timedelta(days), time(), EASTERN)
    return (end - month_start_utc(month)) // timedelta(hours=1)


def delivery_usd(history: History, book: Book, month: Month, days: int) -> Floats:
    """Per member, over the month's first days. NaN for a holder if there are none, or a node of its lacks an hour."""
    held = book.during(single(month)).on(first_day(month), history.nodes)
    if not days or not len(held):
        return np.where(held.holders(), np.nan, 0)
    hours = hours_of_days(month, days)
    nodes, ends = np.unique(np.concatenate([held.source, held.sink]), return_inverse=True)
    source, sink = ends.reshape(2, -1)
    usd_per_mwh = history.hourly_usd_per_mwh(month, nodes)[:, :hours]
    blocks = hour_blocks(month)[:hours]
    nodal_usd_per_mw = class_totals(np.stack([usd_per_mwh[:, blocks == block].sum(axis=1) for block in BLOCKS]))
    usd_per_mw = nodal_usd_per_mw[held.class_type, sink] - nodal_usd_per_mw[held.class_type, source]
    options = np.flatnonzero(held.is_option)
    for some in np.array_split(options, len(options) // _OPTIONS_AT_ONCE + 1):
        payoffs = np.maximum(usd_per_mwh[sink[some]] - usd_per_mwh[source[some]], 0)
        usd_per_mw[some] = np.where(CLASS_BLOCKS[held.class_type[some]][:, blocks], payoffs, 0).sum(axis=1)
    return held.total(held.mw * usd_per_mw - held.cost_usd_per_day * days)
