"""From a member's own file to a book."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.common.faults import BadInputError, Findings, counted, listed
from hsim_pipeline.desk.account import ALONE, Account
from hsim_pipeline.ingest.own_rows import OwnRows
from hsim_pipeline.ingest.position_periods import PeriodNames
from hsim_pipeline.ingest.positions import PositionTable, frame_sheet, position_sheet, why_they_are_bids
from hsim_pipeline.ingest.source import Source, finding_at
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.margin.marks import at_the_mark
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.trades import against_the_mark_usd, off_market
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import label

Given = Path | Source | pd.DataFrame
_ROWS_NAMED = 5


@dataclass(frozen=True)
class Proposal:
    """A what-if or bids, margined."""

    cases: pd.DataFrame
    whole: Assessment  # the book with them; for bids, as if they had all cleared
    directions: pd.DataFrame = field(default_factory=pd.DataFrame)


def whose_they_are(account: Account, rows: pd.DataFrame) -> list[str]:
    """A remark, if the file names another member."""
    if account.name != ALONE and (named := rows["member"].iloc[0]) and folded(named) != folded(account.name):
        return [f"the positions are {named}'s in the file, and count as {account.name}'s here"]
    return []


def read_own_file(
    account: Account, table: Given, periods: PeriodNames, most_rows: int = limits.ROWS, *, are_bids: bool
) -> tuple[pd.DataFrame, OwnRows]:
    """The positions, and the rows as they were written. `periods` learns the months of each row's `period`."""
    history, findings = account.engine.history, Findings()
    open_months = account.months_on_offer
    columns = account.inputs.settings.columns
    table = Source(table, str(table)) if isinstance(table, Path) else table
    with (
        position_sheet(replace(table, columns=columns), findings, most_rows)
        if isinstance(table, Source)
        else nullcontext(frame_sheet(table, columns))
    ) as sheet:
        if not are_bids and account.name != ALONE and (why := why_they_are_bids(sheet)):
            message = f"{why}, so these are bids, which can need more than a what-if shows; ask with `hsim bids`"
            raise BadInputError(sheet.finding(message))
        found = PositionTable.on(sheet, findings, are_bids=are_bids)
        rows = found.read(periods, account.find_node, findings)
        own = OwnRows.of(found, rows["row"].tolist())
    account.notes += [*map(str, (*findings.warnings, *findings.notes)), *whose_they_are(account, rows)]
    account.notes += account.book_notes
    for span, months in periods.months.items():
        if months.start < open_months.start:
            name, first = periods.written[span], label(open_months.start)
            account.notes.append(f"the period {name} is {span}; only its months from {first} are open")
    known, awarded = history.auctions_through(account.as_of), account.inputs.sound
    traded = {(auction.kind, auction.start) for auction in known if account.name in awarded[auction].facts["members"]}
    if again := {a.key.removesuffix("-r1") for a in rows["auction"] if a and (a.kind, a.start) in traded}:
        account.notes.append(
            f"{account.name}'s book already has its awards of {listed(sorted(again))}; these add to them"
        )
    return rows.assign(member=account.name), own


def book_of(account: Account, rows: pd.DataFrame, periods: dict[str, range]) -> Book:
    """As awards of the as-of auction, or of an earlier one that a row names. No price means the mark."""
    history, day = account.engine.history, account.day
    book = Book.of(rows, periods, day, history.nodes, [account.name])
    pairs = zip(rows["auction"], account.inputs.grid_days(rows, day), strict=True)
    epochs = [history.nodes.epoch(min(day, history.calendar.posted_on(a)) if a else grid_day) for a, grid_day in pairs]
    book = replace(book, epoch=np.array(epochs, np.int32)).during(account.months_on_offer)
    book = book.traced_back(history.nodes, account.until.toordinal())
    book, lacks_mark = at_the_mark(history, book, account.as_of)
    if lacks_mark.any():
        message = "no auction prices this path for all of its period, so it has no mark; give its price"
        raise BadInputError(*(finding_at(row, message) for _, row in rows[lacks_mark].head(25).iterrows()))
    return book


def with_prices_judged(
    account: Account, after: Assessment, rows: pd.DataFrame, trades: Book, is_new: Flags, held_mta_usd: Floats
) -> Assessment:
    """With the MTA that the rules allow the new trades, and a warning if any price is far from the mark.

    `held_mta_usd` is the MTA without the new trades.
    """
    gain_usd = against_the_mark_usd(account.engine.history, account.as_of, trades)
    has_no_mark = np.isnan(gain_usd) & ~trades.is_option  # an option's own price is in its margin
    message = "no auction prices this path, in its period or the three years before, so its price is not judged"
    account.notes += [str(finding_at(row, message)) for _, row in rows[has_no_mark].head(_ROWS_NAMED).iterrows()]
    found = off_market(account.engine, account.as_of, trades, gain_usd)
    message = "its price is further from the mark than its own margin; a price is in $ per MW for the whole period"
    account.notes += [str(finding_at(row, message)) for _, row in rows.iloc[found[:_ROWS_NAMED]].iterrows()]
    if len(found) > _ROWS_NAMED:
        account.notes.append(f"so are the prices of at least {counted(len(found) - _ROWS_NAMED, 'more row')}")
    return replace(
        after,
        mta_usd=account.engine.rules.mta_with_trades_usd(after.mta_usd, held_mta_usd, np.nan_to_num(gain_usd[is_new])),
        more_warnings={**after.more_warnings, "off_market": np.array([len(found) > 0])},
    )
