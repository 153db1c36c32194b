"""Hourly day-ahead prices. Rows are sorted into months on disk, so memory holds one month at most."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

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
_RECORD = {"pnode_id": np.int64, "hour": np.int16, "version": np.int16, "price": np.float64, "position": np.int32}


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
    yield from ((held, dates.order_by_custom(seen)) for held in waiting)


def _spill(rows: Rows, order: dates.Order | None, scratch: Path) -> set[Month]:
    is_utc = "utc" in squeezed(rows.table.labels[_TIME])
    if "row_is_current" in rows:
        rows = rows.where(rows.parsed("row_is_current", _parse_flag, bool))
    if "Market" in rows:
        rows.parsed("Market", _parse_market, bool)
    hours = rows.parsed(_TIME, lambda cell: parse_hour(cell, order, is_utc=is_utc), np.int32)
    versions = np.full(len(rows), NO_VERSION, np.int16)
    if "version_nbr" in rows:
        versions = rows.parsed("version_nbr", _parse_version, np.int16)
    record = {
        "pnode_id": rows.ids(_NODE),
        "version": versions,
        "price": rows.numbers(_PRICE),
        "position": rows.positions,
    }
    if rows.findings.faults:
        return set()
    months = {month_of(datetime.fromtimestamp(3600 * hour, EASTERN)) for hour in pd.unique(hours).tolist()}
    for month in months:
        hour = hours - hour_number(month_start_utc(month))
        inside: slice | Flags = slice(None) if len(months) == 1 else (hour >= 0) & (hour < len(hour_blocks(month)))
        for name, values in (record | {"hour": hour}).items():
            with (scratch / f"{month}.{name}").open("ab") as file:
                file.write(np.ascontiguousarray(values[inside], _RECORD[name]).data)
    return months


def _grid(table: Table, month: Month, scratch: Path, findings: Findings) -> HourlyGrid:
    def load(name: str) -> Ints:
        return np.fromfile(scratch / f"{month}.{name}", _RECORD[name])

    node, pnode_ids = pd.factorize(load("pnode_id"), sort=True)
    hour, version, price = load("hour"), load("version"), load("price").astype(np.float64, copy=False)
    present = np.bincount(hour) > 0
    shape = (len(pnode_ids), int(present.sum()))
    if len(pnode_ids) > limits.NODES:
        raise BadInputError(table.sheet.finding(f"has more than the limit of {limits.NODES:,} nodes in one month"))
    cell = node * shape[1] + (np.cumsum(present) - 1)[hour]
    prices, versions = np.full(shape[0] * shape[1], np.nan), np.full(shape[0] * shape[1], NO_VERSION, np.int16)
    prices[cell], versions[cell] = price, version
    if np.count_nonzero(~np.isnan(prices)) < len(cell):
        np.maximum.at(versions, cell, version)
        top = np.flatnonzero(version == versions[cell])
        prices[cell] = np.inf
        np.minimum.at(prices, cell[top], price[top])
        clashes, position = top[price[top] - prices[cell[top]] > SAME_USD_PER_MWH], load("position")
        for at in clashes[:MOST_LISTED].tolist():
            other = top[(cell[top] == cell[at]) & (price[top] == prices[cell[at]])][0]
            message = (
                f"pnode {pnode_ids[node[at]]} has another current price for {hour_label(month, int(hour[at]))}: "
                f"{price[other]} in row {table.sheet.row_number(int(position[other]))}"
            )
            row = table.sheet.row_number(int(position[at]))
            findings.faults.append(table.sheet.finding(message, row, table.labels[_PRICE], float(price[at])))
    return HourlyGrid(pnode_ids, np.flatnonzero(present), prices.reshape(shape), versions.reshape(shape))


def read_hourly(table: Table, scratch: Path, findings: Findings) -> Iterator[tuple[Month, HourlyGrid]]:
    """`scratch` is an empty folder with room for about 24 bytes a row."""
    months: set[Month] = set()
    for rows, order in _ordered_chunks(table, findings):
        months |= _spill(rows, order, scratch)
    for month in sorted(months) if not findings.faults else ():
        yield month, _grid(table, month, scratch, findings)
