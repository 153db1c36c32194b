"""Hourly prices as a grid for each month. Rows are sorted into months on disk, so memory holds one month at most."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.hour_numbers import hour_number
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.numbers import same_in_single_precision
from hsim_pipeline.ingest.tables.rows import MOST_LISTED
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.market.blocks import EASTERN, hour_blocks, month_start_utc
from hsim_pipeline.market.months import Month, month_of

NO_VERSION = -1
_SAME_USD_PER_MWH = 5e-7
_RECORD = {"cell": np.int32, "version": np.int16, "price": np.float64, "row": np.int32}


@dataclass(frozen=True)
class HourlyGrid:
    """One month of one table: the current, highest version of each price."""

    pnode_ids: Ints
    hours: Ints  # of the month, from 0: only those that the table has
    usd_per_mwh: Floats  # (nodes, hours); NaN where there is none
    versions: Ints  # (nodes, hours)


def hour_label(month: Month, hour: int) -> str:
    return f"{datetime.fromtimestamp(3600 * (hour_number(month_start_utc(month)) + hour), UTC):%Y-%m-%d %H:%M} UTC"


def prices_differ(one: Floats, other: Floats) -> Flags:
    """PJM prints six decimals. Closer than that, or alike in 32 bits, they are one price stored in two ways."""
    return np.asarray(np.abs(one - other) > _SAME_USD_PER_MWH) & ~same_in_single_precision(one, other)


class Spill:
    """A table's rows on disk, by month. A row's cell is its node's number x the month's hours + its hour."""

    def __init__(self, sheet: Sheet, price_label: str, scratch: Path, findings: Findings) -> None:
        """`scratch` is an empty folder with room for 18 bytes a row."""
        self._sheet, self._price_label, self._scratch, self._findings = sheet, price_label, scratch, findings
        self.nodes: dict[Month, pd.Index[int]] = {}  # as first seen, and by id within a chunk, so mostly sorted

    def add(self, hours: Ints, pnode_ids: Ints, usd_per_mwh: Floats, versions: Ints, row_numbers: Ints) -> None:
        if self._findings.faults or not len(hours):
            return
        first, last = (
            month_of(datetime.fromtimestamp(3600 * int(hour), EASTERN)) for hour in (hours.min(), hours.max())
        )
        for month in range(first, last + 1):
            start, stop = (hour_number(month_start_utc(edge)) for edge in (month, month + 1))
            inside: slice | Flags = slice(None) if first == last else (hours >= start) & (hours < stop)
            if len(some := pnode_ids[inside]):
                cells = self._numbers(month, some) * (stop - start) + (hours[inside] - start)
                record = (cells, versions[inside], usd_per_mwh[inside], row_numbers[inside])
                for (name, dtype), values in zip(_RECORD.items(), record, strict=True):
                    with (self._scratch / f"{month}.{name}").open("ab") as file:
                        file.write(np.ascontiguousarray(values, dtype).data)

    def _numbers(self, month: Month, pnode_ids: Ints) -> Ints:
        known = self.nodes.get(month, pd.Index([], dtype="int64"))
        numbers = known.get_indexer(pd.Index(pnode_ids, copy=False))
        if numbers.min() < 0:
            known = self.nodes[month] = known.append(pd.Index(np.unique(pnode_ids[numbers < 0])))
            numbers = known.get_indexer(pd.Index(pnode_ids, copy=False))
        if len(known) > limits.NODES:
            raise BadInputError(self._sheet.finding(f"has more than the limit of {limits.NODES:,} nodes in a month"))
        return numbers

    def _load(self, month: Month, name: str) -> Any:
        return np.asarray(np.memmap(self._scratch / f"{month}.{name}", _RECORD[name], "r"))

    def grid(self, month: Month) -> HourlyGrid:
        pnode_ids, size = self.nodes[month].to_numpy(), len(hour_blocks(month))
        cell, version, price = (self._load(month, name) for name in ("cell", "version", "price"))
        prices = np.full((len(pnode_ids), size), np.nan)
        prices.reshape(-1)[cell] = price
        empty = np.isnan(prices)
        versions = np.where(empty, np.int16(NO_VERSION), version[0])
        others = np.flatnonzero(version != version[0])  # few prices are ever revised
        versions.reshape(-1)[cell[others]] = version[others]
        if empty.size - np.count_nonzero(empty) < len(cell):
            self._resolve_repeats(month, prices.reshape(-1), versions.reshape(-1))
        hours = np.flatnonzero(~empty.all(axis=0))
        if len(hours) < size:
            prices, versions = prices.take(hours, axis=1), versions.take(hours, axis=1)
        rows = slice(None) if self.nodes[month].is_monotonic_increasing else np.argsort(pnode_ids)
        return HourlyGrid(pnode_ids[rows], hours, prices[rows], versions[rows])

    def _resolve_repeats(self, month: Month, prices: Floats, versions: Ints) -> None:
        """In place: the highest version wins. Two prices of that version are a fault."""
        sheet, (cell, version, price, row_number) = self._sheet, (self._load(month, name) for name in _RECORD)
        np.maximum.at(versions, cell, version)
        top = np.flatnonzero(version == versions[cell])
        prices[cell] = np.inf
        np.minimum.at(prices, cell[top], price[top])
        for at in top[prices_differ(price[top], prices[cell[top]])][:MOST_LISTED].tolist():
            other = top[(cell[top] == cell[at]) & (price[top] == prices[cell[at]])][0]
            node, hour = divmod(int(cell[at]), len(hour_blocks(month)))
            message = (
                f"pnode {self.nodes[month][node]} has another current price for {hour_label(month, hour)}: "
                f"{price[other]} in row {row_number[other]}"
            )
            row = int(row_number[at])
            self._findings.faults.append(sheet.finding(message, row, self._price_label, float(price[at])))
