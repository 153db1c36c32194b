"""A month of day-ahead prices as one Parquet file, which says what the service counted."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hsim_pipeline.common.arrays import Ints, locate
from hsim_pipeline.common.atomic import replacing
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.fetch.client import RefusedError
from hsim_pipeline.fetch.data_miner import PRICE_COLUMNS, DataMiner
from hsim_pipeline.fetch.holdings import Holdings, fetched_folder
from hsim_pipeline.fetch.queries import HOUR, queries_between, queries_for
from hsim_pipeline.ingest.hour_numbers import hour_number
from hsim_pipeline.ingest.hourly_grid import NO_VERSION, prices_differ
from hsim_pipeline.inputs.entries import hourly_pieces
from hsim_pipeline.inputs.to_do import prices_name
from hsim_pipeline.market.blocks import EASTERN, hour_blocks, month_start_utc
from hsim_pipeline.market.months import Month, label, month_of, single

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
    hours_lacking: int  # in which some type of node has no row at all


def likely_nodes(node_type: str | None) -> int:
    return _NODES.get(node_type, _FEW_NODES) if node_type else sum(_NODES.values())


def month_file(data: DataDir, month: Month) -> Path:
    return fetched_folder(data, "day_ahead") / f"{prices_name(month)}.parquet"


def counts_kept(path: Path, node_types: list[str] | None) -> Counts | None:
    """None unless the file is there, and has the nodes of these types."""
    with suppress(OSError, pa.ArrowException, KeyError, TypeError, ValueError):
        counts = Counts(**json.loads(pq.read_metadata(path).metadata[b"hsim.counts"]))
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
    holdings: Holdings, miner: DataMiner, months: range, node_types: list[str] | None, watched: Sequence[Month]
) -> dict[Month, tuple[Counts, int]]:
    """For each month that the service has: its counts, and how many rows had no price and are left out.

    `watched` months will be looked at again for corrections.
    """
    # Before the rows, and kept with their pages, so that a correction in between is found.
    superseded = {month: _superseded(miner, month, node_types) for month in months if month in watched}
    group, pages = digest_of([months.start, months.stop, sorted(superseded.items())]), dict[str | None, list[Path]]()
    for query in queries_for(months, node_types, miner.cutoff):
        pages.setdefault(query.node_type, []).extend(miner.pages_of(query, group))
    written = {}
    for month in reversed(months):
        hours = [_hours_in(own, month) for own in pages.values()]
        if any(hours):
            lacking = len(hour_blocks(month)) - len(set.intersection(*hours))
            every_page = [page for own in pages.values() for page in own]
            counts, path = Counts(node_types, 0, 0, lacking), month_file(holdings.data, month)
            written[month] = _write(holdings, month, path, every_page, counts, superseded.get(month))
            forget_days(holdings.data, month)
    miner.forget(group)
    return written


def day_file(data: DataDir, day: date) -> Path:
    return fetched_folder(data, "day_ahead") / f"{prices_name(month_of(day))}-{day:%d}.parquet"


def forget_days(data: DataDir, month: Month) -> None:
    """The whole month's file stands in for them."""
    for path in fetched_folder(data, "day_ahead").glob(f"{prices_name(month)}-[0-3][0-9].parquet"):
        path.unlink()


def fetch_day(holdings: Holdings, miner: DataMiner, day: date, node_types: list[str] | None) -> int:
    """One day of a month that has not ended. Returns its rows: none, unless the service has all its hours."""
    start, stop = (datetime.combine(day + timedelta(days), time(), EASTERN).astimezone(UTC) for days in (0, 1))
    month, group, pages = month_of(day), digest_of(day), dict[str | None, list[Path]]()
    for query in queries_between(start, stop, node_types, miner.cutoff):
        pages.setdefault(query.node_type, []).extend(miner.pages_of(query, group))
    hour_counts = {len(_hours_in(own, month)) for own in pages.values()}
    count = 0
    if hour_counts == {(stop - start) // HOUR}:
        every_page, path = [page for own in pages.values() for page in own], day_file(holdings.data, day)
        count = _write(holdings, month, path, every_page, Counts(node_types, 0, 0, 0), None)[0].rows
    miner.forget(group)
    return count


def _hours_in(pages: Sequence[Path], month: Month) -> set[int]:
    return {hour for rows in _rows(pages, month) for hour in np.unique(_hours(rows, month)).tolist()}


def _rows(pages: Sequence[Path], month: Month) -> Iterator[pa.Table]:
    hour = pc.field(PRICE_COLUMNS.names[0])
    for first in range(0, len(pages), _PAGES_AT_ONCE):
        rows = pa.concat_tables(pq.ParquetFile(page).read() for page in pages[first : first + _PAGES_AT_ONCE])
        yield rows.filter((hour >= month_start_utc(month)) & (hour < month_start_utc(month + 1)))


def _hours(rows: pa.Table, month: Month) -> Ints:
    """Of the month, from 0."""
    hours: Ints = rows[0].cast(pa.int64()).to_numpy() // 3_600_000 - hour_number(month_start_utc(month))
    return hours


def _refuse_a_clash(holdings: Holdings, month: Month, rows: pa.Table) -> None:
    """A user's prices without versions must agree with ours, or every run would stop."""
    rows = rows.filter(rows["row_is_current"])
    for file, own in hourly_pieces(holdings.inputs.day_ahead, month):
        (node, has_node), (hour, has_hour) = (
            locate(own.pnode_ids, rows["pnode_id"].to_numpy()),
            locate(own.hours, _hours(rows, month)),
        )
        both = has_node & has_hour
        theirs = np.where(
            own.versions[node[both], hour[both]] == NO_VERSION, own.usd_per_mwh[node[both], hour[both]], np.nan
        )
        if prices_differ(theirs, rows["congestion_price_da"].to_numpy()[both]).any():
            raise RefusedError(
                f"{file} has part of {label(month)}, with other prices than PJM's; remove it, or complete it"
            )


def _write(
    holdings: Holdings, month: Month, path: Path, pages: Sequence[Path], known: Counts, superseded: int | None
) -> tuple[Counts, int]:
    count = priced = current = 0
    with (
        replacing(path) as draft,
        pq.ParquetWriter(draft, PRICE_COLUMNS, compression="zstd") as writer,
    ):
        for rows in _rows(pages, month):
            usable = rows.filter(pc.is_finite(rows["congestion_price_da"]))
            _refuse_a_clash(holdings, month, usable)
            writer.write_table(usable)
            count, priced = count + len(rows), priced + len(usable)
            current += pc.sum(rows["row_is_current"]).as_py() or 0
        counts = replace(known, rows=count, superseded=count - current if superseded is None else superseded)
        writer.add_key_value_metadata(
            {"hsim.format_version": str(FORMAT_VERSION), "hsim.counts": json.dumps(asdict(counts))}
        )
    return counts, count - priced


def months_had(data: DataDir, months: Iterable[Month], node_types: list[str] | None) -> set[Month]:
    """Those that were fetched with every hour, for these types of node."""
    kept = {month: counts_kept(month_file(data, month), node_types) for month in months}
    return {month for month, counts in kept.items() if counts and not counts.hours_lacking}
