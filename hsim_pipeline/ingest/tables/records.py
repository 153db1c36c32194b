"""Parquet and DataFrames, whose column names stand in for a header row. Rows count from the first record."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.sheet import CHUNK_ROWS, Chunk, Column, Sheet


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
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise  # the disk's fault, not the file's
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
        _ = (column := Column(cells)).distinct  # a date out of Python's range must fail here, as damage
        return column
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return Column(cells)
    if pa.types.is_decimal(kind):
        return Column(cells.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_nested(kind):
        return Column.of(list(map(str, cells.to_pylist())))
    return Column.of_texts(cells.cast(pa.string()))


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
