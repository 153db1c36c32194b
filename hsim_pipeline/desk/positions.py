"""From a member's own file to a book."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Findings, listed
from hsim_pipeline.desk.account import ALONE, Account
from hsim_pipeline.ingest.position_periods import PeriodNames
from hsim_pipeline.ingest.positions import position_sheet, read_positions
from hsim_pipeline.ingest.source import finding_at
from hsim_pipeline.inputs.names import node_finder
from hsim_pipeline.margin.marks import at_the_mark
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import label


def read_own_file(
    account: Account, table: Path | pd.DataFrame, auctions: Sequence[Auction], *, are_bids: bool
) -> tuple[pd.DataFrame, dict[str, range]]:
    """PJM's names for periods mean what they do in `auctions`, unless a row names its own."""
    history, findings = account.engine.history, Findings()
    open_months = history.calendar.open_months(account.as_of)
    periods = PeriodNames(auctions, open_months)
    find_node = node_finder(account.inputs, history.nodes)
    with position_sheet(table, account.inputs.settings.columns, findings) as sheet:
        rows = read_positions(sheet, periods, find_node, findings, are_bids=are_bids)
    account.notes += map(str, (*findings.warnings, *findings.notes))
    if account.name != ALONE and (named := rows["member"].iloc[0]) and folded(named) != folded(account.name):
        account.notes.append(f"the positions are {named}'s in the file, and count as {account.name}'s here")
    for span, months in periods.months.items():
        if months.start < open_months.start:
            name, first = periods.written[span], label(open_months.start)
            account.notes.append(f"the period {name} is {span}; only its months from {first} are open")
    known = history.auctions_through(account.as_of)
    traded = {(auction.kind, auction.start) for auction in known if account.name in history.traders[auction]}
    if again := {a.key.removesuffix("-r1") for a in rows["auction"] if a and (a.kind, a.start) in traded}:
        account.notes.append(
            f"{account.name}'s book already has its awards of {listed(sorted(again))}; these add to them"
        )
    return rows.assign(member=account.name), periods.months


def book_of(account: Account, rows: pd.DataFrame, periods: dict[str, range]) -> Book:
    """As awards of the as-of auction, or of an earlier one that a row names. No price means the mark."""
    history, day = account.engine.history, account.cleared.day
    book = Book.of(rows, periods, day, history.nodes, [account.name])
    epochs = [history.nodes.epoch(min(day, history.calendar.posted_on(a)) if a else day) for a in rows["auction"]]
    book = replace(book, epoch=np.array(epochs, np.int32)).during(history.calendar.open_months(account.as_of))
    book, lacks_mark = at_the_mark(history, book, account.as_of)
    if lacks_mark.any():
        message = "no auction prices this path for all of its period, so it has no mark; give its price"
        raise BadInputError(*(finding_at(row, message) for _, row in rows[lacks_mark].head(25).iterrows()))
    return book
