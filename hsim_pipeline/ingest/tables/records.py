"""Parquet, JSON and DataFrames, whose column names stand in for a header row. Rows count from the first record."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.arrays import Ints
from hsim_pipeline.faults import BadInputError
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.sheet import CHUNK_ROWS, Chunk, Column, NotATableError, Sheet


class ParquetSheet(Sheet):
    def __init__(self, file: str, path: Path) -> None:
        super().__init__(file)
        self._path = path
        with self._opened() as parquet:
            self._names: list[str] = parquet.schema_arrow.names
            self.row_count = parquet.metadata.num_rows
        if len(self._names) > limits.COLUMNS:
            raise BadInputError(self.finding(f"has {len(self._names):,} columns; the limit is {limits.COLUMNS:,}"))
        self.head = [self._names]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with pq.ParquetFile(self._path, page_checksum_verification=True) as parquet:
                yield parquet
        except (pa.ArrowException, OSError, ValueError, OverflowError, KeyError, IndexError) as error:
            raise BadInputError(self.finding(f"is damaged Parquet, or was cut short ({error})")) from None

    def rows(self) -> Iterator[Sequence[object]]:
        yield self._names
        with self._opened() as parquet:
            for batch in parquet.iter_batches():
                yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)

    def chunks(self, header_rows: int, columns: Sequence[int], width: int) -> Iterator[Chunk]:
        position, names = 1, [self._names[at] for at in columns]
        with self._opened() as parquet:
            for batch in parquet.iter_batches(2 * CHUNK_ROWS, columns=list(dict.fromkeys(names))):
                batch.validate(full=True)
                cells = [_column(batch.column(name)) for name in names]
                yield Chunk(cells, np.arange(position, position + len(batch)), np.zeros(len(batch), bool))
                position += len(batch)
            if position - 1 != self.row_count:
                raise ValueError(f"it promises {self.row_count:,} rows and holds {position - 1:,}")

    def row_numbers(self, positions: Ints) -> Ints:
        return positions


def _column(cells: Any) -> Column:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if pa.types.is_temporal(kind):
        column = Column(cells)
        _ = column.distinct  # a date out of Python's range must fail here, as damage
        return column
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return Column(cells)
    if pa.types.is_decimal(kind):
        return Column(cells.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_nested(kind):
        return Column.of(map(str, cells.to_pylist()))
    return Column.of_texts(cells.cast(pa.string()))


class JsonSheet(Sheet):
    """Data Miner's reply, with its rows under `items`; or a bare list of rows; or a row per line."""

    def __init__(self, file: str, path: Path) -> None:
        super().__init__(file)
        if path.stat().st_size > limits.JSON_BYTES:
            raise BadInputError(self.finding(f"is JSON of more than the limit of {limits.JSON_BYTES >> 20} MiB"))
        self._records = [record for document in self._documents(path) for record in self._records_of(document)]
        self._names = list(dict.fromkeys(name for record in self._records for name in record))

    def _documents(self, path: Path) -> Iterator[object]:
        text, decoder, at = path.read_text(encoding="utf-8-sig").strip(), json.JSONDecoder(), 0
        while at < len(text):
            try:
                document, at = decoder.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                raise NotATableError(self.finding(f"is not whole JSON: it may be cut short ({error})")) from None
            yield document
            while at < len(text) and text[at].isspace():
                at += 1

    def _records_of(self, document: object) -> list[dict[str, object]]:
        if isinstance(document, dict):
            document = document.get("items", [document])
        if not isinstance(document, list) or not all(isinstance(record, dict) for record in document):
            raise NotATableError(self.finding("is JSON, but not a list of rows"))
        return document

    def rows(self) -> Iterator[Sequence[object]]:
        yield self._names or [""]
        for record in self._records:
            yield [_plain(record.get(name)) for name in self._names]

    def row_numbers(self, positions: Ints) -> Ints:
        return positions


def _plain(cell: object) -> object:
    if isinstance(cell, str) and not cell.isascii():
        return cell.encode("utf-8", "replace").decode()  # JSON can spell half a character
    return str(cell) if isinstance(cell, list | dict) else cell


class FrameSheet(Sheet):
    """A DataFrame from a notebook."""

    def __init__(self, file: str, frame: pd.DataFrame) -> None:
        super().__init__(file)
        self._frame = frame

    def rows(self) -> Iterator[Sequence[object]]:
        yield list(self._frame.columns) or [""]
        cells = self._frame.astype(object).where(self._frame.notna(), None)
        for row in cells.itertuples(index=False):
            yield [cell.item() if isinstance(cell, np.generic) else cell for cell in row]

    def row_numbers(self, positions: Ints) -> Ints:
        return positions
