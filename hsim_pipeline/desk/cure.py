"""The smallest sale that frees a sum of collateral."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT, Flags, Floats
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.holdings import priced_at_the_mark, savings_usd, usd_per_mw
from hsim_pipeline.desk.what_if import what_if
from hsim_pipeline.margin.bids import as_cleared
from hsim_pipeline.margin.netting import distinct_paths
from hsim_pipeline.margin.sizing.figures import HeldFigures
from hsim_pipeline.margin.sizing.search import Search
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import CLASS_BLOCKS, CLASSES, FIVE_CLASSES_FROM, NIGHT, OFF_PEAK, WEEKEND
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import overlap
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.positions import position_rows

NO_PROMISE = "the prices are the last auction's marks, which are no promise of what a sale would fetch"
# A large book is searched among the positions that free most for their MWh: at least and at most so many.
_LEAST_SEARCHED, _MOST_SEARCHED = 2_000, 20_000
_COVER = 3  # times the sum, by what each would free alone


@dataclass(frozen=True)
class Cure:
    sales: pd.DataFrame  # as a position file; empty if no sale frees the sum
    requirements: pd.DataFrame
    outcome: str  # in words


def _held_throughout(book: Book, months: range, is_quoted: Flags) -> Book:
    """For each path and class, the MW that can be sold for all these months without going short in any hour."""
    during = book.during(months)
    spans = during.spans()
    if not spans or range(spans[0].start, spans[-1].stop) != months:
        return book.at(slice(0))
    path, example = distinct_paths(during)
    mw = np.zeros((len(example), len(spans), len(CLASSES)))
    for at, span in enumerate(spans):
        rows = (during.start <= span.start) & (during.stop > span.start)
        np.add.at(mw[:, at], (path[rows], during.class_type[rows]), during.mw[rows])
    block_mw, sold_mw, parts = (mw @ CLASS_BLOCKS).min(axis=1), np.zeros((len(example), len(CLASSES))), []
    # First as it was bought, and then any hours that are left, in the classes that are on sale.
    for most_mw in (mw.min(axis=1), np.where(is_quoted, np.inf, np.zeros(sold_mw.shape))):
        for class_type in reversed(range(len(CLASSES))):  # the widest first
            blocks = CLASS_BLOCKS[class_type]
            free_mw = np.round(np.clip(np.minimum(most_mw[:, class_type], block_mw[:, blocks].min(axis=1)), 0, None), 6)
            block_mw[:, blocks] -= free_mw[:, None]
            sold_mw[:, class_type] += free_mw
    for class_type, free_mw in reversed(list(enumerate(sold_mw.T))):
        paths = during.at(example[free_mw > 0])
        terms = {"class_type": class_type, "start": months.start, "stop": months.stop}
        columns: dict[str, Any] = {name: np.full(len(paths), value, np.int32) for name, value in terms.items()}
        parts.append(replace(paths, mw=free_mw[free_mw > 0], **columns))
    return Book.joined(parts)


def _on_sale(account: Account, auction: Auction) -> Book:
    """What an auction could buy of the book, at the mark. A monthly auction takes each month by itself."""
    size = 1 if auction.kind is Kind.MONTHLY else 12
    periods = [auction.months[first : first + size] for first in range(0, len(auction.months), size)]
    today = account.current.minimum.net.book
    today = replace(today, epoch=np.full(len(today), account.engine.history.nodes.epoch(account.day), np.int32))
    unquoted = [OFF_PEAK] if account.inputs.calendar.posted_on(auction) >= FIVE_CLASSES_FROM else [WEEKEND, NIGHT]
    is_quoted = ~np.isin(np.arange(len(CLASSES)), unquoted)
    held = Book.joined([_held_throughout(today, period, is_quoted) for period in periods])
    positions, lacks_mark = priced_at_the_mark(account, held)
    return positions.where(~lacks_mark)


def _next_sale(account: Account) -> tuple[Auction, Book]:
    """The first coming auction that sells any of the book. A long-term round is of no use to a book of months."""
    for auction in account.coming:
        if len(positions := _on_sale(account, auction)):
            break
    return auction, positions


def _likeliest(account: Account, positions: Book, free_usd: float) -> Book:
    if len(positions) <= _LEAST_SEARCHED:
        return positions
    saving_usd = savings_usd(account, positions)
    order = np.argsort(-saving_usd / positions.mwh(), kind="stable")
    enough = np.count_nonzero(np.cumsum(np.maximum(saving_usd[order], 0)) < _COVER * free_usd) + 1
    return positions.at(np.sort(order[: np.clip(enough, _LEAST_SEARCHED, _MOST_SEARCHED)]))


def _sales(account: Account, positions: Book, kept_mw: Floats) -> pd.DataFrame:
    sold_mw = np.round(positions.mw - kept_mw, 6)
    sold = positions.scaled(sold_mw / positions.mw).where(sold_mw > 0)
    return position_rows(account.inputs, account.engine.history.nodes, sold).assign(
        trade_type="Sell", mw=sold_mw[sold_mw > 0], price_usd_per_mw=usd_per_mw(sold), mwh=sold.mwh()
    )


def _what_is_left(account: Account, first: Auction) -> Iterator[str]:
    """Why one auction frees no more."""
    for later in (auction for auction in account.coming if not overlap(auction.months, first.months)):
        if len(rest := _on_sale(account, later)):
            sold = Book.joined([_on_sale(account, first), rest]).scaled(-1)
            freed_usd = (
                account.current.requirement_usd[0]
                - as_cleared(account.engine, account.current, sold).requirement_usd[0]
            )
            yield f"Selling all that it and {later} can buy would free ${amount(freed_usd)}."
            break
    if (loss_usd := -account.current.mta_usd[0]) >= 0.5:
        yield f"The loss to date, ${amount(loss_usd)}, stays when positions are sold."


def cure(account: Account, free_usd: float) -> Cure:
    """The figures after the sale are those of a what-if on its rows."""
    if not 0 < free_usd < math.inf:
        raise BadInputError(Finding("the sum to free", "expected dollars, above 0", value=str(free_usd)))
    required_usd = account.current.requirement_usd[0]
    if np.isnan(required_usd):
        raise BadInputError(Finding(account.name, "has too few scenarios for a margin, so no sale can be chosen"))
    account.notes += account.book_notes
    auction, positions = _next_sale(account)
    positions = _likeliest(account, positions, free_usd)
    nothing = _sales(account, positions, positions.mw)
    if not len(positions):
        return Cure(nothing, account.cases(), f"No coming auction sells anything that {account.name} holds.")

    def cases_after(kept_mw: Floats) -> pd.DataFrame:
        sales = _sales(account, positions, kept_mw).drop(columns=["source", "sink"])
        return what_if(account.aside(), sales).cases if len(sales) else account.cases()

    def exact_usd(kept_mw: Floats) -> float:
        return float(cases_after(kept_mw)["requirement_usd"].iloc[-1])

    figures = HeldFigures(account.engine, account.current, positions.each_alone())
    found = Search(positions.mw, positions.mwh(), figures.usd, exact_usd).best(required_usd - free_usd)
    freed_usd = required_usd - found.usd
    if freed_usd < free_usd - HALF_A_CENT:
        most = (
            f"No sale in {auction} frees ${amount(free_usd)}. The most that was found is ${amount(max(freed_usd, 0))}."
        )
        return Cure(nothing, account.cases(), " ".join([most, *_what_is_left(account, auction)]))
    sales = _sales(account, positions, found.mw).sort_values("mwh", ascending=False, kind="stable", ignore_index=True)
    account.notes.append(NO_PROMISE)
    if auction != account.coming[0]:
        account.notes.append(f"the next auction, {account.coming[0]}, sells nothing that {account.name} holds")
    outcome = f"Selling {amount(sales['mwh'].sum())} MWh in {auction} frees ${amount(freed_usd)}."
    return Cure(sales, cases_after(found.mw), outcome)
