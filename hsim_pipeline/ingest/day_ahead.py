"""A file of day-ahead prices: hourly, or monthly means."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import Finding, Findings
from hsim_pipeline.ingest.hourly import DATA_MINER, EIA, GRIDSTATUS, read_hourly
from hsim_pipeline.ingest.hourly_grid import HourlyGrid
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.price_rows import (
    MARKET_FIELD,
    NODE_FIELDS,
    ROW_FIELDS,
    PriceRows,
    by_id_if_given,
    refuse_real_time_as_type,
)
from hsim_pipeline.ingest.source import PLACE, Source, places, sheets_of, stacked, tables_among
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.body import read_chunks
from hsim_pipeline.ingest.tables.dates import parse_month, readings
from hsim_pipeline.ingest.tables.finder import Field, Layout, Table
from hsim_pipeline.ingest.tables.opening import EmptyFileError
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES
from hsim_pipeline.market.blocks import CLASSES, class_hours
from hsim_pipeline.market.months import YEARS, Month, month_of, single

MEAN = "congestion_usd_per_mwh"
MONTHLY_MEANS = Layout(
    "table of monthly means",
    Field("month"),
    *NODE_FIELDS,
    Field("class_type"),
    Field(MEAN, numeric=True),
    Field("hours", ("hour_count", "n_hours"), required=False),
    MARKET_FIELD,
    *ROW_FIELDS,
)
MEANS = {"pnode_id": "int64", "class_type": "int8", MEAN: "float64"} | PLACE
LAYOUTS = (DATA_MINER, GRIDSTATUS, MONTHLY_MEANS, EIA)


def _month(cell: object) -> Month:
    """pandas dates a month's mean by its last day."""
    for moment in readings(cell):
        if moment and moment.year in YEARS and (moment + timedelta(1)).day == 1:
            return month_of(moment.date())
    return parse_month(cell)


def read_means(table: Table, sieve: PriceRows, findings: Findings) -> Iterator[tuple[Month, pd.DataFrame]]:
    for chunk in read_chunks(table, findings, limits.STREAMED_ROWS):
        rows, pnode_ids = sieve.with_nodes(sieve.current(chunk))
        months, classes = rows.parsed("month", _month, "int64"), rows.codes("class_type", CLASS_TYPES, CLASSES)
        means = pd.DataFrame({"pnode_id": pnode_ids, "class_type": classes, MEAN: rows.numbers(MEAN)} | places(rows))
        hours = rows.numbers("hours", required=False)
        for month in np.unique(months).tolist() if not findings.faults else ():
            # One hour of leeway, for a count that knows no clock changes.
            extra = np.where(months == month, hours - class_hours(single(month))[classes], 0)
            rows.refuse(extra < -1, "hours", "is less than the month has in this class, so the mean is of part of it")
            rows.refuse(extra > 1, "hours", "is more than the month has in this class, so the mean is of other hours")
            yield month, stacked([means[months == month]], MEANS)


def _pieces(
    table: Table, sieve: PriceRows, time_zone: str | None, scratch: Path, findings: Findings
) -> Iterator[tuple[Month, HourlyGrid | pd.DataFrame]]:
    if table.layout is MONTHLY_MEANS:
        return read_means(table, sieve, findings)
    return read_hourly(table, sieve, time_zone, scratch, findings)


def read_day_ahead(
    source: Source,
    node_names: NodeNames | None,
    scratch: Path,
    findings: Findings,
    keep: Callable[[Month, HourlyGrid | pd.DataFrame], None],
) -> None:
    """Hand each piece of each month to `keep` as it is read, so that a file of many years need not fit in memory."""
    try:
        with sheets_of(source, LAYOUTS, findings) as sheets:
            for found in tables_among(source, sheets, LAYOUTS, findings, r"lmp|day.?ahead|means"):
                refuse_real_time_as_type(found)
                table, said = by_id_if_given(found), len(findings.notes)
                sieve, pieces = PriceRows(table, node_names, findings), 0
                with TemporaryDirectory(dir=scratch) as spill:
                    for month, piece in _pieces(table, sieve, source.time_zone, Path(spill), findings):
                        keep(month, piece)
                        pieces += 1
                sieve.say_what_was_left_out()
                if not (pieces or findings.faults or findings.warnings or findings.notes[said:] or table.constants):
                    findings.warnings.append(table.sheet.finding("has only superseded prices"))
    except EmptyFileError:  # how Data Miner gives a CSV of no rows
        findings.warnings.append(Finding(source.name, "is empty, so it gives no prices"))
