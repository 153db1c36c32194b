"""Parquet, Feather and ORC, a batch at a time. The columns' names stand in for a header row."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import dataset

from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.damage import refusing_damage
from hsim_pipeline.ingest.tables.sheet import CHUNK_ROWS, Chunk, Column, Row, Sheet

_CHECKED = dataset.ParquetFragmentScanOptions(page_checksum_verification=True, pre_buffer=False)


def _column(cells: Any) -> Column:
    kind = cells.type
    if pa.types.is_dictionary(kind):
        values = _column(cells.dictionary)
        return Column(values.array.take(cells.indices), values.mixed)
    if getattr(kind, "freq", None) in ("M", "D", "h"):  # pandas names a planning year by its end, so not that
        return Column.of([None if pd.isna(cell) else str(cell) for cell in cells.to_pandas()])
    if pa.types.is_temporal(kind):
        _ = (column := Column(cells)).distinct  # a date out of Python's range must fail here, as damage
        return column
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return Column(cells)
    if pa.types.is_decimal(kind):
        return Column(cells.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_nested(kind) or pa.types.is_fixed_size_binary(kind) or isinstance(kind, pa.BaseExtensionType):
        return Column.of(list(map(str, cells.to_pylist())))
    texts = cells.cast(pa.string())
    return Column(pc.if_else(pc.equal(texts, ""), None, texts))


class ColumnarSheet(Sheet):
    def __init__(self, file: str, path: Path, kind: str) -> None:
        super().__init__(file)
        # This teaches Arrow pandas' months, which it would otherwise give as serial numbers.
        pa.array(pd.PeriodIndex([], freq="M"))
        self._table = dataset.dataset(path, format=kind)
        self._options = _CHECKED if kind == "parquet" else None
        self.row_count = self._table.count_rows()

    def _first_rows(self) -> list[Row]:
        return [self._table.schema.names]

    def first_cells(self, header_rows: int, at: int) -> list[object]:
        with refusing_damage(self.file):
            cells = self._table.head(limits.HEADER_ROWS, columns=[self.head[0][at]], batch_readahead=0)[0]
            return _column(cells.combine_chunks()).cells_at(np.arange(len(cells)))

    def rows(self) -> Iterator[Row]:
        yield self.head[0]
        for chunk in self.chunks(1, range(len(self.head[0])), 0):
            yield from zip(*(column.cells_at(np.arange(len(chunk.overlong))) for column in chunk.columns), strict=True)

    def chunks(self, header_rows: int, places: Sequence[int], width: int) -> Iterator[Chunk]:
        number, names = 1, [self.head[0][at] for at in places]
        with refusing_damage(self.file):
            for batch in self._table.to_batches(
                columns=list(dict.fromkeys(names)),
                batch_size=2 * CHUNK_ROWS,
                batch_readahead=1,
                fragment_scan_options=self._options,
            ):
                batch.validate(full=True)
                columns = [_column(batch[name]) for name in names]
                yield Chunk(columns, number + np.arange(len(batch)), np.zeros(len(batch), bool))
                number += len(batch)
            if number - 1 != self.row_count:
                raise ValueError(f"it promises {self.row_count:,} rows and holds {number - 1:,}")
