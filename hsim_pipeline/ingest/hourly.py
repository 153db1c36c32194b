"""Hourly day-ahead prices: a row for each node and hour, or EIA's table with a column for each zone."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.hour_stamps import EIA_TIME, TIME_FIELDS, HourReader, by_stamps_if_given, ordered_chunks
from hsim_pipeline.ingest.hourly_grid import NO_VERSION, HourlyGrid, Spill
from hsim_pipeline.ingest.price_rows import MARKET, MARKET_FIELD, NODE_FIELDS, ROW_FIELDS, PriceRows
from hsim_pipeline.ingest.tables.cells import as_text, squeezed
from hsim_pipeline.ingest.tables.finder import Field, Layout, Table
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.market.months import Month

_PRICE, _VERSION = "congestion_price_da", "version_nbr"
_SHARED = (*TIME_FIELDS, *NODE_FIELDS, *ROW_FIELDS, Field(_VERSION, ("Version Number",), required=False))
DATA_MINER = Layout(
    "table of hourly day-ahead prices",
    *_SHARED,
    Field(_PRICE, ("Congestion Price Day Ahead", "da_congestion", "congestion_da", f"{_PRICE} ($/MWh)"), numeric=True),
    MARKET_FIELD,
)
# Its header does not say that the prices are day-ahead, so a column or the file's name must.
GRIDSTATUS = Layout(
    "gridstatus table of prices",
    *_SHARED,
    Field("Congestion", ("congestion_price", "Congestion ($/MWh)"), numeric=True),
    MARKET_FIELD,
)
EIA = Layout(
    "table from EIA",
    *(replace(one, required=one.name == EIA_TIME, instead_of=None) for one in TIME_FIELDS),
    MARKET_FIELD,
)
# How EIA's name for each zone starts, squeezed, and PJM's name for it.
_EIA_ZONES = {
    "allegheny": "APS",
    "americanelectric": "AEP",
    "americantransmission": "ATSI",
    "atlantic": "AECO",
    "baltimore": "BGE",
    "dayton": "DAY",
    "delmarva": "DPL",
    "dominionenergy": "DOM",
    "dukeenergy": "DEOK",
    "duquesne": "DUQ",
    "eastkentucky": "EKPC",
    "jerseycentral": "JCPL",
    "metropolitanedison": "METED",
    "ohiovalley": "OVEC",
    "pecoenergy": "PECO",
    "pennsylvaniaelectric": "PENELEC",
    "pjmtotal": "PJM-RTO",
    "potomac": "PEPCO",
    "pplelectric": "PPL",
    "publicservice": "PSEG",
    "rockland": "RECO",
}


def _parse_version(cell: object) -> int:
    if (version := parse_whole(cell)) > 30_000:
        raise ValueError("expected a version number")
    return version


def _read_long(table: Table, sieve: PriceRows, times: HourReader, scratch: Path, findings: Findings) -> Spill:
    price = _PRICE if table.layout is DATA_MINER else "Congestion"
    spill = Spill(table.sheet, table.labels[price], scratch, findings)
    if table.layout is GRIDSTATUS and MARKET not in table.labels:
        _check_that_it_is_day_ahead(table, findings)
    for header in table.unknown_columns().values():
        if re.fullmatch("congestion(price)?", squeezed(header)):
            findings.warnings.append(table.sheet.finding(f"column {table.labels[price]!r} is used, and not {header!r}"))
    for chunk, order in ordered_chunks(table, findings):
        rows, pnode_ids = sieve.with_nodes(sieve.current(chunk))
        versions = np.full(len(rows), NO_VERSION, np.int16)
        if _VERSION in rows:
            versions = rows.parsed(_VERSION, _parse_version, np.int16)
        spill.add(times.hours_of(rows, order, pnode_ids), pnode_ids, rows.numbers(price), versions, rows.row_numbers)
    return spill


def _check_that_it_is_day_ahead(table: Table, findings: Findings) -> None:
    """Real-time prices have the same columns. Only the title and the file's name tell them apart."""
    sheet = table.sheet
    title = " ".join(as_text(cell) for row in sheet.head[: table.header_rows - 1] for cell in row)
    said = f"{title} {sheet.name or ''} {sheet.file.removeprefix('raw/').partition('/')[2]}".lower()
    if re.search(r"real.?time|(?<![a-z])rt[mh]?(?![a-z])", said):
        raise BadInputError(sheet.finding("is named as real-time prices, and FTRs settle on day-ahead prices"))
    if not re.search(r"day.?ahead|(?<![a-z])dam?(?![a-z])", said):
        findings.warnings.append(sheet.finding("neither its name nor a title says day-ahead, so that was assumed"))


def _read_wide(table: Table, sieve: PriceRows, times: HourReader, scratch: Path, findings: Findings) -> Spill:
    spill, columns, nodes = Spill(table.sheet, "Congestion", scratch, findings), {}, {}
    for at, header in table.unknown_columns().items():
        if match := re.fullmatch(r"(.+?)\W*congestion\W*", header, re.IGNORECASE):
            zones = (zone for start, zone in _EIA_ZONES.items() if squeezed(match[1]).startswith(start))
            try:
                nodes[f"{header} {at}"] = sieve.id_of(match[1] if "hub" in header.lower() else next(zones, match[1]))
            except ValueError as error:
                raise BadInputError(table.sheet.finding(f"{header}: {error}", table.header_rows)) from None
            columns[f"{header} {at}"], table.labels[f"{header} {at}"] = at, header
    if not columns:
        findings.warnings.append(table.sheet.finding("has no column of congestion prices, so nothing in it is used"))
        return spill
    _check_that_it_is_day_ahead(table, findings)
    for chunk, order in ordered_chunks(table.with_numbers(columns), findings):
        rows = sieve.current(chunk)
        hours = times.hours_of(rows, order)
        for name, pnode_id in nodes.items():
            prices = rows.numbers(name, required=False)
            given = ~np.isnan(prices) & (pnode_id >= 0)
            ids, versions = np.full(given.sum(), pnode_id), np.full(given.sum(), NO_VERSION)
            spill.add(hours[given], ids, prices[given], versions, rows.row_numbers[given])
    return spill


def read_hourly(
    table: Table, sieve: PriceRows, time_zone: str | None, scratch: Path, findings: Findings
) -> Iterator[tuple[Month, HourlyGrid]]:
    table = by_stamps_if_given(table)
    times = HourReader(table, time_zone)
    spill = (_read_wide if table.layout is EIA else _read_long)(table, sieve, times, scratch, findings)
    times.check_the_ends(findings)
    for month in sorted(spill.nodes) if not findings.faults else ():
        yield month, spill.grid(month)
