"""Hourly day-ahead prices. Rows are sorted into months on disk, so memory holds one month at most."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import Flags, Floats, Ints
from hsim_pipeline.faults import BadInputError, Findings
from hsim_pipeline.ingest.hour_stamps import hour_number, order_of_hours, parse_hour
from hsim_pipeline.ingest.tables import dates, limits
from hsim_pipeline.ingest.tables.finder import Field, Layout, Table
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.ingest.tables.rows import HALF_CONVERTED, MOST_LISTED, Rows, read_chunks
from hsim_pipeline.ingest.tables.sheet import as_text, squeezed
from hsim_pipeline.market.blocks import EASTERN, hour_blocks, month_start_utc
from hsim_pipeline.market.months import Month, month_of

_TIME, _NODE, _PRICE = "datetime_beginning_utc", "pnode_id", "congestion_price_da"
DATA_MINER = Layout(
    "table of hourly day-ahead prices",
    (
        Field(_TIME, ("datetime_beginning_ept",)),
        Field(_NODE),
        Field(_PRICE, numeric=True),
        Field("row_is_current", required=False),
        Field("version_nbr", required=False),
    ),
)
GRIDSTATUS = Layout(
    "gridstatus table of prices",
    (
        Field(_TIME, ("Interval Start UTC", "Interval Start", "Time")),
        Field(_NODE, ("Location Id", "Location")),
        Field(_PRICE, ("Congestion",), numeric=True),
        Field("Market"),
    ),
)
NO_VERSION = -1
# PJM prints six decimals. Closer than this, two prices are one price that was stored in two ways.
SAME_USD_PER_MWH = 5e-7
_FLAGS = dict.fromkeys(("true", "t", "1", "1.0", "yes", "y", "wahr", "vrai"), True)
_FLAGS |= dict.fromkeys(("false", "f", "0", "0.0", "no", "n", "falsch", "faux"), False)
_RECORD = {"cell": np.int32, "version": np.int16, "price": np.float64, "position": np.int32}


@dataclass(frozen=True)
class HourlyGrid:
    """One month of one table: the current, highest version of each price."""

    pnode_ids: Ints
    hours: Ints  # of the month, from 0: only those that the table has
    usd_per_mwh: Floats  # (nodes, hours); NaN where there is none
    versions: Ints  # (nodes, hours)


def hour_label(month: Month, hour: int) -> str:
    return f"{datetime.fromtimestamp(3600 * (hour_number(month_start_utc(month)) + hour), UTC):%Y-%m-%d %H:%M} UTC"


def _parse_flag(cell: object) -> bool:
    if as_text(cell).lower() not in _FLAGS:
        raise ValueError("expected TRUE or FALSE")
    return _FLAGS[as_text(cell).lower()]


def _parse_version(cell: object) -> int:
    if (version := parse_whole(cell)) > 30_000:
        raise ValueError("expected a version number")
    return version


def _parse_market(cell: object) -> bool:
    if not squeezed(cell).removeprefix("markets").startswith("dayahead"):
        raise ValueError("expected DAY_AHEAD_HOURLY: FTRs settle on day-ahead prices")
    return True


def _ordered_chunks(table: Table, findings: Findings) -> Iterator[tuple[Rows, dates.Order | None]]:
    """Chunks wait until the stamps so far show whether 5/1/2025 is in May or January."""
    order, waiting, seen = None, list[Rows](), set[object]()
    for rows in read_chunks(table, findings, limits.STREAMED_ROWS):
        cells = rows.columns[_TIME].distinct[1]
        if dates.half_converted(cells):
            raise BadInputError(rows.finding(0, _TIME, HALF_CONVERTED))
        waiting.append(rows)
        if order is None:
            seen.update(cell for cell in cells if isinstance(cell, str))
            order = order_of_hours(seen)
        if order is not None or not any(map(dates.needs_order, seen)):
            yield from ((held, order) for held in waiting)
            waiting.clear()
            seen.clear()
    yield from ((held, dates.order_by_custom(seen)) for held in waiting)


class _Spill:
    """A table's rows on disk, by month. A row's cell is its node's number x the month's hours + its hour."""

    def __init__(self, table: Table, scratch: Path, findings: Findings) -> None:
        self._table, self._scratch, self._findings = table, scratch, findings
        self.nodes: dict[Month, pd.Index[int]] = {}  # in the order first seen

    def add(self, rows: Rows, order: dates.Order | None) -> None:
        is_utc = "utc" in squeezed(rows.table.labels[_TIME])
        if "row_is_current" in rows:
            rows = rows.where(rows.parsed("row_is_current", _parse_flag, bool))
        if "Market" in rows:
            rows.parsed("Market", _parse_market, bool)
        hours = rows.parsed(_TIME, lambda cell: parse_hour(cell, order, is_utc=is_utc), np.int32)
        versions = np.full(len(rows), NO_VERSION, np.int16)
        if "version_nbr" in rows:
            versions = rows.parsed("version_nbr", _parse_version, np.int16)
        pnode_ids = rows.ids(_NODE)
        record: dict[str, Any] = {"version": versions, "price": rows.numbers(_PRICE), "position": rows.positions}
        if self._findings.faults or not len(rows):
            return
        first, last = (
            month_of(datetime.fromtimestamp(3600 * int(hour), EASTERN)) for hour in (hours.min(), hours.max())
        )
        for month in range(first, last + 1):
            start, stop = (hour_number(month_start_utc(edge)) for edge in (month, month + 1))
            inside: slice | Flags = slice(None) if first == last else (hours >= start) & (hours < stop)
            if len(some := pnode_ids[inside]):
                cells = self._numbers(month, some) * (stop - start) + (hours[inside] - start)
                for name, values in (
                    {name: values[inside] for name, values in record.items()} | {"cell": cells}
                ).items():
                    with (self._scratch / f"{month}.{name}").open("ab") as file:
                        file.write(np.ascontiguousarray(values, _RECORD[name]).data)

    def _numbers(self, month: Month, pnode_ids: Ints) -> Ints:
        known = self.nodes.get(month, pd.Index([], dtype="int64"))
        numbers = known.get_indexer(pd.Index(pnode_ids, copy=False))
        if numbers.min() < 0:
            known = self.nodes[month] = known.append(pd.Index(pd.unique(pnode_ids[numbers < 0])))
            numbers = known.get_indexer(pd.Index(pnode_ids, copy=False))
        if len(known) > limits.NODES:
            raise BadInputError(
                self._table.sheet.finding(f"has more than the limit of {limits.NODES:,} nodes in a month")
            )
        return numbers

    def _load(self, month: Month, name: str) -> Any:
        return np.fromfile(self._scratch / f"{month}.{name}", _RECORD[name])

    def grid(self, month: Month) -> HourlyGrid:
        pnode_ids, size = self.nodes[month].to_numpy(), len(hour_blocks(month))
        cell, version, price = (self._load(month, name) for name in ("cell", "version", "price"))
        prices, versions = (
            np.full((len(pnode_ids), size), np.nan),
            np.full((len(pnode_ids), size), NO_VERSION, np.int16),
        )
        prices.put(cell, price)
        versions.put(cell, version)
        empty = np.isnan(prices)
        if empty.size - np.count_nonzero(empty) < len(cell):
            self._resolve_repeats(month, prices.reshape(-1), versions.reshape(-1))
        order, hours = np.argsort(pnode_ids), np.flatnonzero(~empty.all(axis=0))
        if len(hours) < size:
            prices, versions = prices.take(hours, axis=1), versions.take(hours, axis=1)
        return HourlyGrid(pnode_ids[order], hours, prices[order], versions[order])

    def _resolve_repeats(self, month: Month, prices: Floats, versions: Ints) -> None:
        """In place: the highest version wins. Two prices of that version are a fault."""
        sheet, (cell, version, price, position) = self._table.sheet, (self._load(month, name) for name in _RECORD)
        np.maximum.at(versions, cell, version)
        top = np.flatnonzero(version == versions[cell])
        prices[cell] = np.inf
        np.minimum.at(prices, cell[top], price[top])
        for at in top[price[top] - prices[cell[top]] > SAME_USD_PER_MWH][:MOST_LISTED].tolist():
            other = top[(cell[top] == cell[at]) & (price[top] == prices[cell[at]])][0]
            node, hour = divmod(int(cell[at]), len(hour_blocks(month)))
            message = (
                f"pnode {self.nodes[month][node]} has another current price for {hour_label(month, hour)}: "
                f"{price[other]} in row {sheet.row_number(int(position[other]))}"
            )
            row = sheet.row_number(int(position[at]))
            self._findings.faults.append(sheet.finding(message, row, self._table.labels[_PRICE], float(price[at])))


def read_hourly(table: Table, scratch: Path, findings: Findings) -> Iterator[tuple[Month, HourlyGrid]]:
    """`scratch` is an empty folder with room for 18 bytes a row."""
    spill = _Spill(table, scratch, findings)
    for rows, order in _ordered_chunks(table, findings):
        spill.add(rows, order)
    for month in sorted(spill.nodes) if not findings.faults else ():
        yield month, spill.grid(month)
