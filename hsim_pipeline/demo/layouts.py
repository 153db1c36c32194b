"""Writes tables as PJM lays them out."""

import gzip
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import xlsxwriter

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.demo.grid import AGGREGATES, ZONES, Grid
from hsim_pipeline.fetch.data_miner import PRICE_COLUMNS
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import EASTERN, month_start_utc
from hsim_pipeline.market.months import Month, first_day

NOTICE = "Made-up data from hsim's demo. It is not PJM's."
CLASS_HEADERS = ("On Peak", "Wknd On Peak", "Daily Off Peak", "Off Peak", "24H")
_ROWS_AT_ONCE = 300_000
Sheets = Mapping[str, Iterable[Sequence[Any]]]


def write_workbook(path: Path, sheets: Sheets) -> None:
    options = {"default_date_format": "m/d/yyyy h:mm", "in_memory": True, "strings_to_urls": False}
    with xlsxwriter.Workbook(path, options) as workbook:
        workbook.set_properties({"comments": NOTICE, "created": datetime(2024, 1, 1)})  # the same bytes every time
        for name, rows in {**sheets, "Made up": [[NOTICE]]}.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)


def sheet_name(auction: Auction, title: str) -> str:
    if auction.kind is not Kind.MONTHLY:
        return f"{title} RD {auction.round}".replace("Clearing ", "Clr ")  # Excel allows 31 characters
    prompt = first_day(auction.start)
    return f"{prompt:%b %Y}".upper() + f" {title}" if "Results" in title else f"{prompt:%b}".upper() + f" {title}"


def rows_of(table: pd.DataFrame) -> list[list[object]]:
    rows: list[list[object]] = np.where(table.isna(), np.array(None), table.to_numpy(object)).tolist()
    return rows


def schedule_rows(posted: Mapping[Auction, date]) -> list[Sequence[Any]]:
    header = ("Market Name", "Product", "Period", "Auction Round", "Bidding Opening Day", "Bidding Closing Day")
    rows: list[Sequence[Any]] = [(*header, "Results Posted Day ", "Start Day", "End Day")]
    for auction, day in posted.items():
        short = auction.year % 100
        name = (
            f"{short}/{short + 3} Long Term",
            f"{short}/{short + 1} Annual",
            f"{first_day(auction.start):%b %Y}".upper(),
        )
        days = [datetime.combine(day - timedelta(before), time(17)) for before in (9, 7, 0)]
        for period, months in auction.periods.items():
            if months.start >= auction.start and not period.startswith(("Q", "YRALL")):
                term = (first_day(months.start), first_day(months.stop) - timedelta(1))
                rows.append((f"{name[auction.kind]} Auction", "FTR", period, auction.round, *days, *term))
    return [*rows, (f"1 {NOTICE}",)]


def pnode_list(grid: Grid) -> pd.DataFrame:
    """Like PJM's, it lacks the retired nodes."""
    place, today = np.arange(len(grid)), date.max - timedelta(1)
    return pd.DataFrame(
        {
            "pnode_id": grid.ids_on(today),
            "pnode_name": grid.names_on(today),
            "pnode_type": np.where(place < AGGREGATES, "AGGREGATE", "BUS"),
            "pnode_subtype": np.select([place < len(ZONES), place < AGGREGATES], ["ZONE", "HUB"], "LOAD"),
            "zone": np.where(place < AGGREGATES, "", np.array(list(ZONES))[grid.zone]),
        }
    )


def model_update_text(grid: Grid, day: date) -> str:
    lines = [
        f'"FTRs Affected by a Made-Up Bus Model Update - {day:%B} {day.day}, {day.year}",,,,,',
        ",,,,,",
        "Buses Changed,,,,,",
    ]
    lines += ["Changed From:,,,Changed To:,,", "Pnode ID,Tx Zone,Pnode Name,Pnode ID,Tx Zone,Pnode Name"]
    for at in np.flatnonzero(grid.renumbered_on == day.toordinal()):
        zone, name = list(ZONES)[grid.zone[at]], grid.names[at]
        lines.append(f"{grid.old_ids[at]},{zone},{name},{grid.new_ids[at]},{zone},{name}B")
    return "\r\n".join(lines) + "\r\n"


def _data_miner_time(moment: datetime) -> str:
    clock = f"{(moment.hour - 1) % 12 + 1}:00:00 {'AM' if moment.hour < 12 else 'PM'}"
    return f"{moment.month}/{moment.day}/{moment.year} {clock}"


def write_hourly(path: Path, grid: Grid, month: Month, usd_per_mwh: Floats) -> None:
    """Data Miner's da_hrl_lmps, from (hours, nodes) prices. A name that ends in .gz is packed."""
    moments = [month_start_utc(month) + timedelta(hours=hour) for hour in range(len(usd_per_mwh))]
    nodes, step = pnode_list(grid), max(1, _ROWS_AT_ONCE // len(grid))
    file: IO[bytes] | gzip.GzipFile
    with gzip.GzipFile(path, "wb", 1, mtime=0) if path.suffix == ".gz" else path.open("wb") as file:
        for first in range(0, len(moments), step):
            some = moments[first : first + step]
            days = [moment.astimezone(EASTERN).date() for moment in some]
            ids = {day: grid.ids_on(day) for day in set(days)}
            hour, node = np.divmod(np.arange(len(some) * len(grid)), len(grid))
            congestion = usd_per_mwh[first : first + len(some)].ravel()
            columns = {
                "datetime_beginning_utc": pa.array(map(_data_miner_time, some)).take(hour),
                "datetime_beginning_ept": pa.array(_data_miner_time(m.astimezone(EASTERN)) for m in some).take(hour),
                "pnode_id": np.concatenate([ids[day] for day in days]),
                "pnode_name": pa.array(nodes["pnode_name"]).take(node),
                "voltage": pa.repeat("", len(node)),
                "equipment": pa.repeat("", len(node)),
                "type": pa.array(nodes["pnode_subtype"]).take(node),
                "zone": pa.array(nodes["zone"]).take(node),
                "system_energy_price_da": pa.repeat("35.00", len(node)),
                "total_lmp_da": np.round(35 + congestion, 6),
                "congestion_price_da": congestion,
                "marginal_loss_price_da": pa.repeat("0.000000", len(node)),
                "row_is_current": pa.repeat("True", len(node)),
                "version_nbr": pa.repeat("1", len(node)),
            }
            if not first:
                file.write(",".join(columns).encode() + b"\n")
            options = pyarrow.csv.WriteOptions(include_header=False, batch_size=_ROWS_AT_ONCE, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)


def write_fetched(path: Path, grid: Grid, month: Month, usd_per_mwh: Floats) -> None:
    """The same prices, as `hsim fetch` keeps them."""
    moments = [month_start_utc(month) + timedelta(hours=hour) for hour in range(len(usd_per_mwh))]
    step = max(1, _ROWS_AT_ONCE // len(grid))
    path.parent.mkdir(exist_ok=True)
    with pq.ParquetWriter(path, PRICE_COLUMNS, compression="zstd") as writer:
        for first in range(0, len(moments), step):
            some = moments[first : first + step]
            ids = np.concatenate([grid.ids_on(moment.astimezone(EASTERN).date()) for moment in some])
            times = pa.array(some, PRICE_COLUMNS.types[0]).take(np.arange(len(ids)) // len(grid))
            current = (np.ones(len(ids), bool), np.ones(len(ids), np.int16))
            columns = [times, ids, usd_per_mwh[first : first + step].ravel(), *current]
            writer.write_table(pa.table(columns, schema=PRICE_COLUMNS))
