"""A file of day-ahead prices: hourly, or monthly means."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from hsim_pipeline.faults import Findings
from hsim_pipeline.ingest.hourly import DATA_MINER, GRIDSTATUS, HourlyGrid, read_hourly
from hsim_pipeline.ingest.source import PLACE, Source, places, sheets_of, stacked, tables_among
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.dates import parse_month
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.rows import Rows, read_chunks
from hsim_pipeline.ingest.vocabulary import CLASS_TYPES
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.months import Month

MEAN = "congestion_usd_per_mwh"
MONTHLY_MEANS = Layout(
    "table of monthly means", (Field("month"), Field("pnode_id"), Field("class_type"), Field(MEAN, numeric=True))
)
MEANS = {"pnode_id": "int64", "class_type": "int8", MEAN: "float64"} | PLACE
_LAYOUTS = (DATA_MINER, GRIDSTATUS, MONTHLY_MEANS)


def read_means(rows: Rows) -> pd.DataFrame:
    columns = {
        "month": rows.parsed("month", parse_month, "int64"),
        "pnode_id": rows.ids("pnode_id"),
        "class_type": rows.codes("class_type", CLASS_TYPES, CLASSES),
        MEAN: rows.numbers(MEAN),
    }
    return pd.DataFrame(columns | places(rows))


def read_day_ahead(
    source: Source, scratch: Path, findings: Findings, keep: Callable[[Month, HourlyGrid | pd.DataFrame], None]
) -> None:
    """Hand each piece of each month to `keep` as it is read, so that a file of many years need not fit in memory."""
    with sheets_of(source, _LAYOUTS) as sheets:
        for table in tables_among(source, sheets, _LAYOUTS, findings, r"lmp|day.?ahead|means"):
            pieces = 0
            if table.layout is MONTHLY_MEANS:
                for rows in read_chunks(table, findings, limits.STREAMED_ROWS):
                    means = read_means(rows)
                    for month, part in means.groupby("month") if not findings.faults else ():
                        keep(int(str(month)), stacked([part], MEANS))
                        pieces += 1
            else:
                with TemporaryDirectory(dir=scratch) as spill:
                    for month, grid in read_hourly(table, Path(spill), findings):
                        keep(month, grid)
                        pieces += 1
            if not (pieces or findings.faults or findings.warnings):
                findings.warnings.append(table.sheet.finding("has only superseded prices"))
