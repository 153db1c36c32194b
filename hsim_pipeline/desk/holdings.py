"""A member's open positions, and what selling each would free."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats, sum_by
from hsim_pipeline.desk.account import Account
from hsim_pipeline.margin.attribution import position_contributions_usd
from hsim_pipeline.margin.bids import as_cleared
from hsim_pipeline.margin.marks import at_the_mark, position_marks_usd
from hsim_pipeline.margin.netting import distinct_paths, merged
from hsim_pipeline.margin.sizing.figures import HeldFigures, without_each_usd
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.months import days_in, planning_year
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.positions import holdings_differences, position_rows

_ROWS_AT_ONCE = 40_000  # each has a gain in every scenario


@dataclass(frozen=True)
class Holdings:
    positions: pd.DataFrame
    differences: pd.DataFrame


def savings_usd(account: Account, positions: Book) -> Floats:
    """Per position on the nodes of the as-of date: what the requirement falls by if it is sold at the mark."""
    engine, whole = account.engine, account.current
    without_usd = np.full(len(positions), np.nan)
    firsts = range(0, len(positions) if np.isfinite(whole.requirement_usd[0]) else 0, _ROWS_AT_ONCE)
    for first in account.inputs.progress(firsts, "Selling each position"):
        some = positions.at(slice(first, first + _ROWS_AT_ONCE))
        figures = HeldFigures(engine, whole, some.each_alone())
        if figures.is_exact:
            without_usd[first : first + len(some)] = without_each_usd(figures.usd, len(some))[1:]
            continue
        for row in account.inputs.progress(range(len(some)), "Asking without each"):
            sale = some.at(slice(row, row + 1)).scaled(-1)
            without_usd[first + row] = as_cleared(engine, whole, sale).requirement_usd[0]
    return np.asarray(np.round(whole.requirement_usd[0] - without_usd, 6) + 0.0)


def priced_at_the_mark(account: Account, positions: Book) -> tuple[Book, Flags]:
    """As they would be traded now; and which of them have no mark."""
    unpriced = replace(positions, cost_usd_per_day=np.full(len(positions), np.nan))
    return at_the_mark(account.engine.history, unpriced, account.as_of)


def usd_per_mw(book: Book) -> Floats:
    """Each position's price for its whole term."""
    terms, term = book.terms()
    return np.asarray(book.cost_usd_per_day * np.array(list(map(days_in, terms)), np.float64)[term] / book.mw + 0.0)


def _shared_by_path(net: Book, amounts_usd: Floats) -> Floats:
    """An option's margin is its path's, so each of the path's rows takes a share by its MWh."""
    path, example = distinct_paths(net)
    mwh = np.abs(net.mwh())
    path_usd, path_mwh = (sum_by(path, amounts, len(example))[path] for amounts in (amounts_usd, mwh))
    return np.where(net.is_option, path_usd * mwh / np.where(path_mwh > 0, path_mwh, 1), amounts_usd)


def holdings(account: Account) -> Holdings:
    """A row for each path, class and period of margin. The price is the net cost, so the rows are the book again."""
    engine, history, calendar = account.engine, account.engine.history, account.engine.history.calendar
    account.notes += account.book_notes
    edges = [
        *calendar.bopp_months(account.as_of),
        *(planning_year(y).start for y in calendar.long_term_years(account.as_of)),
    ]
    pieces = account.current.book.in_spans(edges)
    today = pieces.on(account.day, history.nodes)
    row, net = merged(replace(today, epoch=np.full(len(today), history.nodes.epoch(account.day), np.int32)))
    mark_usd = sum_by(row, position_marks_usd(history, pieces, account.as_of), len(net))
    contribution_usd = sum_by(row, position_contributions_usd(engine, engine.margins(account.as_of, pieces)), len(net))
    is_open = net.mw != 0
    closed = net.where(~is_open)
    locked_usd = mark_usd[~is_open].sum() - closed.cost_usd_per_day @ list(
        map(days_in, map(range, closed.start, closed.stop))
    )
    if abs(locked_usd) >= 0.5:
        account.notes.append(
            f"positions that were closed have no row, and keep ${amount(locked_usd)} in mark to auction"
        )
    held = net.where(is_open)
    is_on_offer = held.start >= account.months_on_offer.start
    saving_usd = np.full(len(held), np.nan)
    saving_usd[is_on_offer] = savings_usd(account, priced_at_the_mark(account, held.where(is_on_offer))[0])
    positions = position_rows(account.inputs, history.nodes, held).assign(
        trade_type=np.where(held.mw > 0, "Buy", "Sell"),
        mw=np.abs(held.mw),
        price_usd_per_mw=usd_per_mw(held),
        mwh=held.mwh(),
        mark_usd=mark_usd[is_open],
        contribution_usd=_shared_by_path(net, contribution_usd)[is_open],
        saving_if_sold_usd=saving_usd,
    )
    return Holdings(
        positions.sort_values("saving_if_sold_usd", ascending=False, kind="stable", ignore_index=True),
        holdings_differences(account.inputs, history, account.as_of).drop(columns="member"),
    )
