"""Data Miner's feeds, page by page. Each page is kept as it comes, so a stop loses one request at most."""

import gzip
import json
import shutil
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.atomic import replacing, write_text
from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.fetch.client import BadBodyError, FetchError, Host, TimedOutError, UnavailableError
from hsim_pipeline.fetch.queries import FIELDS, PAGE_ROWS, USUAL_ARCHIVE_DAYS, Query, cutoff_at

PRICES_FEED = "da_hrl_lmps"
PRICE_COLUMNS = pa.schema(
    zip(FIELDS, (pa.timestamp("ms", "UTC"), pa.int64(), pa.float64(), pa.bool_(), pa.int16()), strict=True)
)
_PASSES = 2
_Items = list[dict[str, Any]]


class SetUpError(FetchError):
    """With this key or address, nothing can be had from Data Miner."""


def _document(body: bytes) -> Any:
    try:
        return json.loads(gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body)
    except (ValueError, EOFError, OSError, zlib.error, RecursionError):
        raise BadBodyError("the reply was not whole JSON, but perhaps a web page or a notice") from None


def _page(first_row: int, body: bytes) -> tuple[_Items, int]:
    """Its rows, and the service's count of all that the query has."""
    document = _document(body)
    total = document.get("totalRows") if isinstance(document, dict) else None
    items = (document.get("items") or []) if isinstance(total, int) else None
    if not (isinstance(total, int) and isinstance(items, list) and all(isinstance(item, dict) for item in items)):
        raise BadBodyError("the reply was no page of rows")
    if (first_row <= total and not items) or (items and first_row - 1 + len(items) > total):
        raise BadBodyError("the rows of a page did not fit its count")
    return items, total


def _prices(query: Query, first_row: int, body: bytes) -> tuple[pa.Table, int]:
    items, total = _page(first_row, body)
    try:
        columns = [pa.array([item[name] for item in items]) for name in FIELDS]
        times = columns[0].cast(pa.string()).cast(pa.timestamp("ms"))
        rows = pa.table([times, *columns[1:]], FIELDS).cast(PRICE_COLUMNS)
    except (KeyError, TypeError, OverflowError, pa.ArrowException):
        raise BadBodyError(f"the reply's rows did not have the fields {', '.join(FIELDS)} as expected") from None
    if any(rows[name].null_count for name in FIELDS if name != "congestion_price_da"):
        raise BadBodyError("a row of the reply lacked its hour, node or version")
    seconds = times.cast(pa.int64()).to_numpy() // 1000
    if ((seconds % 3600 > 0) | (seconds < query.start.timestamp()) | (seconds >= query.stop.timestamp())).any():
        raise BadBodyError("the reply had other hours than were asked for")
    return rows, total


def _row_keys(rows: pa.Table) -> Ints:
    """One number for an hour, a version and a node. A query has under 2^14 hours, and an id is under 2^40."""
    hours = rows[FIELDS[0]].cast(pa.int64()).to_numpy() // 3_600_000 % (1 << 14)
    keys: Ints = (
        hours << 49 | (rows["version_nbr"].to_numpy().astype(np.int64) % 512) << 40 | rows["pnode_id"].to_numpy()
    )
    return keys


def _halves(query: Query, refusal: UnavailableError | TimedOutError) -> list[Query]:
    if isinstance(refusal, TimedOutError):
        if query.hours < 2:
            raise refusal
        return query.pieces(-(-query.hours // 2))
    if refusal.status != 400 or not (halves := query.halves(str(refusal))):
        raise refusal
    return halves


class DataMiner:
    def __init__(self, host: Host, pages: Path, on_page: Callable[[int, int], None]) -> None:
        """`on_page` is told how many rows of a query have come, and of how many."""
        self.host, self._pages, self._on_page = host, pages, on_page
        self._unsteady_mark, self._page_rows = pages / "unsteady", 0

    def _get(
        self, feed: str, accept: Callable[[bytes], Any], params: Mapping[str, str] | None = None, hours: int = 1
    ) -> Any:
        """A time-out on a range of several `hours` is raised at once, so that it can be halved."""
        try:
            return self.host.get(f"{self.host.url}/{feed}", accept, params, can_ask_less=hours > 1)
        except UnavailableError as error:
            if error.status in (401, 403):
                self.host.given_up = f"Data Miner refused the key in PJM_API_KEY (status {error.status})"
            elif error.status == 404 and feed == PRICES_FEED:
                self.host.given_up = f"data_miner_url has no feed {feed} (status 404)"
            else:
                raise
            raise SetUpError(self.host.given_up) from None

    @cached_property
    def _archive_days(self) -> int:
        with suppress(UnavailableError, BadBodyError):  # a wrong guess shows: the service refuses the range
            found = self._get(f"{PRICES_FEED}/metadata", _document)
            for part in (found, *found.values()) if isinstance(found, dict) else ():
                if isinstance(part, dict) and isinstance(days := part.get("archiveCutoffDays"), int):
                    return days
        return USUAL_ARCHIVE_DAYS

    @property
    def cutoff(self) -> datetime:
        return cutoff_at(datetime.now(UTC), self._archive_days)

    def count(self, query: Query, **more: str) -> int:
        """How many rows the service has, at the cost of one."""
        try:
            params = query.terms | more | {"rowCount": "1", "startRow": "1"}
            return int(self._get(PRICES_FEED, partial(_page, 1), params, query.hours)[1])
        except (UnavailableError, TimedOutError) as error:
            return sum(self.count(half, **more) for half in _halves(query, error))

    def pnodes(self) -> pa.Table:
        """The whole list, retired nodes included, as text."""
        items, total = _Items(), 1
        while len(items) < total:
            params = {"rowCount": str(PAGE_ROWS), "startRow": str(len(items) + 1)}
            more, total = self._get("pnode", partial(_page, len(items) + 1), params)
            items += more
        if len(items) != total or not items:
            raise FetchError("the list was empty, or changed while it was read")
        names = dict.fromkeys(name for item in items for name in item)
        cells = {name: [None if one.get(name) is None else str(one[name]) for one in items] for name in names}
        return pa.table({name: pa.array(column, pa.string()) for name, column in cells.items()})

    def pages_of(self, query: Query, group: str) -> list[Path]:
        """Files that hold each row of the query once, and as many as the service counts."""
        if not self._unsteady_mark.exists():
            if (pages := self._whole(query, group)) is not None:
                return pages
            write_text(self._unsteady_mark, "")
        # No order within an hour is promised. If it shifts between pages, only queries of one page are sure.
        per_hour = self.count(query) / query.hours
        pages = []
        for piece in query.pieces(max(int(0.95 * (self._page_rows or PAGE_ROWS) / max(per_hour, 1)), 1)):
            if (more := self._whole(piece, group)) is None:
                self.host.given_up = "Data Miner's pages did not add up to its count, however they were asked for"
                raise FetchError(self.host.given_up)
            pages += more
        return pages

    def _whole(self, query: Query, group: str) -> list[Path] | None:
        folder = self._pages / group / digest_of([self.host.url, query.params])
        for _ in range(_PASSES):
            try:
                if (pages := self._download(query, folder)) is not None:
                    return pages
            except (UnavailableError, TimedOutError) as error:
                return [page for half in _halves(query, error) for page in self.pages_of(half, group)]
            shutil.rmtree(folder, ignore_errors=True)
        return None

    def _download(self, query: Query, folder: Path) -> list[Path] | None:
        """None if the rows changed or moved meanwhile. A page's name is its first row, its length, and the count."""
        kept = {int(path.stem.split("-")[0]): path for path in folder.glob("*-*-*.parquet")}
        pages, done, total = list[Path](), 0, None
        while total is None or done < total:
            if (path := kept.get(done + 1)) is None:
                params = query.params | {"rowCount": str(PAGE_ROWS), "startRow": str(done + 1)}
                rows, counted = self._get(PRICES_FEED, partial(_prices, query, done + 1), params, query.hours)
                if not len(rows):
                    return [] if total is None else None
                with replacing(path := folder / f"{done + 1}-{len(rows)}-{counted}.parquet") as draft:
                    pq.write_table(rows, draft)
                self._page_rows = max(self._page_rows, len(rows))
                self._on_page(done + len(rows), counted)
            _, length, counted = map(int, path.stem.split("-"))
            if total not in (None, counted):
                return None
            pages.append(path)
            done, total = done + length, counted
        try:
            keys = np.concatenate([_row_keys(pq.ParquetFile(page).read()) for page in pages])
        except pa.ArrowException:
            return None
        keys.sort()
        return pages if len(keys) == total and (keys[1:] != keys[:-1]).all() else None

    def forget(self, group: str) -> None:
        shutil.rmtree(self._pages / group, ignore_errors=True)
