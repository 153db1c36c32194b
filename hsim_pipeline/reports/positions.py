"""Positions as rows for people, and where members' holdings differ from the awards on hand."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import sum_by
from hsim_pipeline.ingest.position_periods import period_name
from hsim_pipeline.inputs.names import listed_names
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.netting import NetPaths, merged
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.book import HOLDING, Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.nodes import Nodes


def position_rows(inputs: TidyInputs, nodes: Nodes, book: Book) -> pd.DataFrame:
    """The columns of a position file that say what each position is on."""
    source_ids, sink_ids = nodes.ids[book.source], nodes.ids[book.sink]
    terms, term = book.terms()
    columns = {
        "source": listed_names(inputs, source_ids.tolist()),
        "sink": listed_names(inputs, sink_ids.tolist()),
        "source_id": source_ids,
        "sink_id": sink_ids,
        "class_type": np.array(CLASSES)[book.class_type],
        "period": np.array(list(map(period_name, terms)), str)[term],
        "hedge_type": np.where(book.is_option, "Option", "Obligation"),
    }
    return pd.DataFrame(columns)


def holdings_differences(inputs: TidyInputs, history: History, as_of: Auction) -> pd.DataFrame:
    """Over the open months: each member's latest holdings, against the awards and transfers that they stand in for.

    A path on which the two agree in every hour has no row, however its classes are written.
    """
    entries = history.entries(as_of).on(history.calendar.posted_on(as_of), history.nodes)
    stated_day, is_holding = entries.stated_days(history.stated_on(as_of)), entries.origin == HOLDING
    both = entries.where(np.where(is_holding, entries.booked_on == stated_day, entries.booked_on <= stated_day))
    both = replace(both, epoch=np.zeros_like(both.epoch))
    excess = NetPaths(both.scaled(np.where(both.origin == HOLDING, 1.0, -1.0)))
    differing = both.where(excess.mwh()[excess.path] > 0).in_spans()
    row, rows = merged(differing)
    holdings_mw = np.round(sum_by(row, differing.mw * (differing.origin == HOLDING), len(rows)), 9)
    awards_mw = np.round(rows.mw - holdings_mw, 9) + 0.0
    table = position_rows(inputs, history.nodes, rows).assign(
        holdings_mw=holdings_mw,
        awards_mw=awards_mw,
        difference_mwh=replace(rows, mw=holdings_mw - awards_mw).mwh(),
    )
    table.insert(0, "member", pd.Series([rows.members[at] for at in rows.member], table.index, dtype="str"))
    table = table[table["holdings_mw"] != table["awards_mw"]]
    return table.sort_values("difference_mwh", key=lambda mwh: -mwh.abs(), ignore_index=True)
