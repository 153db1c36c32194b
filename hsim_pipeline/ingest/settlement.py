"""A month's settled prices, from every piece of every file that touches it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats, Ints, locate
from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.ingest.day_ahead import MEAN, MEANS
from hsim_pipeline.ingest.hourly_grid import NO_VERSION, HourlyGrid, hour_label, prices_differ
from hsim_pipeline.ingest.source import class_grid, refuse_zeros_for_blanks, stacked
from hsim_pipeline.ingest.tables.numbers import is_single_precision
from hsim_pipeline.ingest.tables.rows import MOST_LISTED
from hsim_pipeline.market.blocks import BLOCKS, CLASS_STEMS, block_hours, class_hours, hour_blocks
from hsim_pipeline.market.months import Month, month_of, single
from hsim_pipeline.market.nodes import ModelUpdates, heirs
from hsim_pipeline.market.prices import split_classes

MEAN_COLUMNS = [f"{stem}_usd_per_mwh" for stem in CLASS_STEMS]
Pieces = Sequence[tuple[str, HourlyGrid]]  # each with its file's name


@dataclass(frozen=True)
class SettledMonth:
    prices: pd.DataFrame  # pnode_id, is_hourly, and a mean for each class that the files give
    partial_ids: Ints  # nodes with some hours but no settled price
    most_hours_missing: int
    whole_hours_usd_per_mwh: Floats  # (nodes that have every hour, hours)


def updates_in(month: Month, updates: ModelUpdates) -> dict[date, Mapping[int, int]]:
    return {day: successors for day, successors in updates.items() if month_of(day) == month}


def _merged(month: Month, pieces: Pieces, pnode_ids: Ints) -> Floats:
    """(nodes, hours). The highest version wins. A price without a version cannot be ranked, so it must agree."""
    shape = (len(pnode_ids), len(hour_blocks(month)))
    if len(pieces) == 1 and len((piece := pieces[0][1]).hours) == shape[1]:  # the usual case: one file has the month
        at, is_there = locate(piece.pnode_ids, pnode_ids)
        whole = np.asarray(piece.usd_per_mwh).take(at, axis=0)
        whole[~is_there] = np.nan
        return whole
    prices, versions = np.full(shape, np.nan), np.full(shape, NO_VERSION, np.int16)
    cuts = []
    for file, piece in pieces:
        at, wanted = locate(pnode_ids, piece.pnode_ids)
        rows = slice(None) if wanted.all() else wanted
        cuts.append((file, np.ix_(at[wanted], piece.hours), piece.usd_per_mwh[rows], piece.versions[rows]))
    if len(cuts) == 1:
        prices[cuts[0][1]] = cuts[0][2]
        return prices
    for _, cells, _, version in cuts:
        versions[cells] = np.maximum(versions[cells], version)
    counting = [(f, c, np.where((v == versions[c]) | (v == NO_VERSION), p, np.nan)) for f, c, p, v in cuts]
    copies = []
    for _, cells, price in counting:
        if (is_single_precision(price) | np.isnan(price)).all():
            copies.append((cells, price))
        else:
            prices[cells] = np.fmin(prices[cells], price)
    lacking = np.isnan(prices)  # a copy in single precision only fills what no other file gives
    for cells, price in copies:
        prices[cells] = np.fmin(prices[cells], np.where(lacking[cells], price, np.nan))
    faults = []
    for file, cells, price in counting:
        for row, column in np.argwhere(prices_differ(price, prices[cells]))[:MOST_LISTED].tolist():
            node, hour = int(cells[0][row, 0]), int(cells[1][0, column])
            other = next(
                f for f, c, p in counting if (p[c[0][:, 0] == node][:, c[1][0] == hour] == prices[node, hour]).any()
            )
            message = (
                f"gives pnode {pnode_ids[node]} the current price {price[row, column]} for {hour_label(month, hour)}, "
                f"but {other} gives {prices[node, hour]}; remove the outdated file"
            )
            faults.append(Finding(file, message))
    if faults:
        raise BadInputError(*faults[:MOST_LISTED])
    return prices


def hourly_prices(month: Month, pieces: Pieces, updates: ModelUpdates, pnode_ids: Ints) -> Floats:
    """(the sorted nodes, hours), NaN where missing. A node retired in the month takes what it lacks from its heirs."""
    retirements = heirs(updates_in(month, updates))
    needed = np.union1d(pnode_ids, np.array([n for old, later in retirements for n in (old, *later)], np.int64))
    prices = _merged(month, pieces, needed)
    for old, later in retirements:
        row = prices[np.searchsorted(needed, old)]
        for heir in np.searchsorted(needed, later):
            np.copyto(row, prices[heir], where=np.isnan(row))
    return prices if len(needed) == len(pnode_ids) else prices[np.searchsorted(needed, pnode_ids)]


def means_by_node(means: Sequence[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    long = stacked(list(means), MEANS)
    row, pnode_ids = pd.factorize(long["pnode_id"].to_numpy(), sort=True)
    grid = class_grid(long, row, len(pnode_ids), ["pnode_id"], MEAN, findings)
    refuse_zeros_for_blanks(grid, long, findings)
    return pd.DataFrame({"pnode_id": pnode_ids, "is_hourly": False} | dict(zip(MEAN_COLUMNS, grid, strict=True)))


def settle(
    month: Month, pieces: Pieces, means: Sequence[pd.DataFrame], updates: ModelUpdates, findings: Findings
) -> SettledMonth:
    retired = np.array([old for successors in updates_in(month, updates).values() for old in successors], np.int64)
    seen = np.unique(np.concatenate([retired[:0], *(piece.pnode_ids for _, piece in pieces)]))
    by_mean = means_by_node(means, findings)
    # A retired node with no hours of its own takes its successor's, unless it has a mean of its own.
    pnode_ids = np.union1d(seen, np.setdiff1d(retired, by_mean["pnode_id"]))
    hourly = hourly_prices(month, pieces, updates, pnode_ids)
    missing = np.count_nonzero(np.isnan(hourly), axis=1)
    whole = hourly[missing == 0] if missing.any() else hourly
    blocks = {MEAN_COLUMNS[b]: whole.compress(hour_blocks(month) == b, axis=1).mean(axis=1) for b in BLOCKS}
    by_hour = pd.DataFrame({"pnode_id": pnode_ids[missing == 0], "is_hourly": True} | blocks)
    prices = pd.concat([by_mean[~by_mean["pnode_id"].isin(by_hour["pnode_id"])], by_hour]).astype({"is_hourly": bool})
    partial = np.isin(pnode_ids, seen) & ~np.isin(pnode_ids, prices["pnode_id"])
    for day, successors in updates_in(month, updates).items():
        # A successor that starts on the effective date lacks nothing that it should have.
        heir = np.flatnonzero(np.isin(pnode_ids, list(successors.values())))
        partial[heir] &= np.isnan(hourly[heir, 24 * day.day :]).any(axis=1)
    prices = prices.sort_values("pnode_id", ignore_index=True)
    return SettledMonth(prices, pnode_ids[partial], int(missing[partial].max(initial=0)), whole)


def block_means(month: Month, prices: pd.DataFrame, weekend_ratio: float) -> Floats:
    """(3, rows) $/MWh. Means given for a wider class are split as an auction's quotes are."""
    given = prices[MEAN_COLUMNS].to_numpy(np.float64).T
    hours = block_hours(single(month))
    split = split_classes(given * class_hours(single(month))[:, None], hours, weekend_ratio) / hours[:, None]
    return np.where(np.isnan(given[:3]), split, given[:3])
