"""A month of day-ahead prices as one Parquet file, which says what the service counted."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hsim_pipeline.common.atomic import replacing
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.fetch.data_miner import PRICE_COLUMNS, DataMiner
from hsim_pipeline.fetch.holdings import fetched_folder
from hsim_pipeline.fetch.queries import queries_for
from hsim_pipeline.inputs.to_do import prices_name
from hsim_pipeline.market.blocks import month_start_utc
from hsim_pipeline.market.months import Month, single

# About how many nodes PJM has of each type.
_NODES = {"ZONE": 23, "HUB": 12, "INTERFACE": 16, "RESIDUAL_METERED_EDC": 28, "EXT": 77, "EHV": 135, "AGGREGATE": 289}
_NODES |= {"GEN": 2_200, "LOAD": 10_700}
_FEW_NODES = 150
_PAGES_AT_ONCE = 10


@dataclass(frozen=True)
class Counts:
    """A correction, or a late row, changes one of them."""

    node_types: list[str] | None
    rows: int
    superseded: int


def likely_nodes(node_type: str | None) -> int:
    return _NODES.get(node_type, _FEW_NODES) if node_type else sum(_NODES.values())


def month_file(data: DataDir, month: Month) -> Path:
    return fetched_folder(data, "day_ahead") / f"{prices_name(month)}.parquet"


def counts_kept(data: DataDir, month: Month, node_types: list[str] | None) -> Counts | None:
    """None unless the month's file is there, and has the nodes of these types."""
    with suppress(OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        counts = Counts(**json.loads(pq.read_metadata(month_file(data, month)).metadata[b"hsim.counts"]))
        if counts.node_types is None or (node_types and set(node_types) <= set(counts.node_types)):
            return counts
    return None


def _superseded(miner: DataMiner, month: Month, node_types: list[str] | None) -> int:
    queries = queries_for(single(month), node_types, miner.cutoff)
    return sum(miner.count(query, row_is_current="false") for query in queries)


def has_changed(miner: DataMiner, month: Month, kept: Counts) -> bool:
    """The second count shows a correction even if the service gives current rows only, unless asked."""
    rows = sum(map(miner.count, queries_for(single(month), kept.node_types, miner.cutoff)))
    return rows != kept.rows or _superseded(miner, month, kept.node_types) != kept.superseded


def spans(months: Sequence[Month], node_types: list[str] | None) -> list[range]:
    """What to ask for at once, the newest first. A month of a few nodes would not fill a page, so a year is one."""
    if not node_types or sum(map(likely_nodes, node_types)) > _FEW_NODES:
        return [single(month) for month in sorted(months, reverse=True)]
    runs = groupby(enumerate(sorted(months)), lambda pair: (pair[1] - pair[0], pair[1] // 12))
    return [range(run[0][1], run[-1][1] + 1) for run in [list(pairs) for _, pairs in runs]][::-1]


def fetch_span(
    data: DataDir, miner: DataMiner, months: range, node_types: list[str] | None, watched: Sequence[Month]
) -> dict[Month, tuple[int, int]]:
    """For each month that the service has: its rows, and how many of those had no price and are left out.

    `watched` months will be looked at again for corrections.
    """
    group = f"{months.start}-{months.stop}"
    # Before the rows, so that a correction in between is found next time.
    superseded = {month: _superseded(miner, month, node_types) for month in months if month in watched}
    pages = [page for query in queries_for(months, node_types, miner.cutoff) for page in miner.pages_of(query, group)]
    written = {}
    for month in reversed(months):
        hour = pc.field(PRICE_COLUMNS.names[0])
        within = (hour >= month_start_utc(month)) & (hour < month_start_utc(month + 1))
        if any(len(pq.ParquetFile(page).read().filter(within)) for page in pages):
            written[month] = _write(month_file(data, month), pages, within, node_types, superseded.get(month))
    miner.forget(group)
    return written


def _write(
    path: Path, pages: Sequence[Path], within: pc.Expression, node_types: list[str] | None, superseded: int | None
) -> tuple[int, int]:
    count = priced = current = 0
    with replacing(path) as draft, pq.ParquetWriter(draft, PRICE_COLUMNS, compression="zstd") as writer:
        for first in range(0, len(pages), _PAGES_AT_ONCE):
            some = pages[first : first + _PAGES_AT_ONCE]
            rows = pa.concat_tables(pq.ParquetFile(page).read() for page in some).filter(within)
            usable = rows.filter(pc.is_finite(rows["congestion_price_da"]))
            writer.write_table(usable)
            count, priced = count + len(rows), priced + len(usable)
            current += pc.sum(rows["row_is_current"]).as_py() or 0
        counts = Counts(node_types, count, count - current if superseded is None else superseded)
        writer.add_key_value_metadata(
            {"hsim.format_version": str(FORMAT_VERSION), "hsim.counts": json.dumps(asdict(counts))}
        )
    return count, count - priced
