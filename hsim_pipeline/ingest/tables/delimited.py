"""CSV and its kin. A large file streams through DuckDB; Python's reader has the last word on odd ones."""

import csv
from collections.abc import Container, Iterator, Sequence
from functools import cache, cached_property
from glob import escape
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import duckdb
import numpy as np

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.duck import cursor
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.sheet import CHUNK_ROWS, Chunk, Column, Sheet, is_figure, is_remark, squeezed

STREAM_FROM_BYTES = 1 << 20
_DELIMITERS = (",", ";", "\t", "|")


class DelimitedSheet(Sheet):
    """`path` holds UTF-8. The delimiter is the one under which a row shows the most of the expected `headers`."""

    delimiter: str

    def __init__(self, file: str, path: Path, headers: Container[str]) -> None:
        super().__init__(file)
        self._path = path
        with self._open() as stream:
            lines = list(islice(self._lines(stream), limits.HEADER_ROWS))

        @cache
        def headers_shown(delimiter: str) -> int:
            rows = [line.split(delimiter, limits.COLUMNS) for line in lines]
            shown = {cell for cell in set(chain(*rows)) if squeezed(cell[:100]) in headers}
            return max((sum(map(shown.__contains__, row)) for row in rows), default=0)

        # A title's words are no header, so spaces part cells only where nothing else does.
        self.delimiter = max(_DELIMITERS, key=headers_shown)
        if headers_shown(self.delimiter) < 2 < headers_shown(" "):
            self.delimiter = " "

    def _open(self) -> TextIO:
        return self._path.open(encoding="utf-8-sig", newline="")

    def _lines(self, stream: TextIO) -> Iterator[str]:
        while line := stream.readline(limits.LINE_BYTES + 1):
            if len(line) > limits.LINE_BYTES:
                raise BadInputError(self.finding(f"has a line longer than the limit of {limits.LINE_BYTES:,} bytes"))
            if line != "\x1a":  # DOS's end-of-file mark
                yield line

    def rows(self) -> Iterator[Sequence[object]]:
        with self._open() as stream:
            reader = csv.reader(self._lines(stream), delimiter=self.delimiter, skipinitialspace=True)
            count = lines_read = 0
            try:
                for count, row in enumerate(reader, 1):
                    if reader.line_num > lines_read + 1 and self._swallows_rows(row):
                        raise BadInputError(self.finding("a quotation mark opens here and is not closed", count))
                    lines_read = reader.line_num
                    yield row
            except csv.Error as error:
                raise BadInputError(self.finding(f"cannot be split into cells ({error})", count + 1)) from None

    def _swallows_rows(self, row: list[str]) -> bool:
        """A cell may hold a line break, but one whose later lines look like rows has eaten them."""
        return any(line.count(self.delimiter) >= max(len(row) - 1, 1) for cell in row for line in cell.splitlines()[1:])

    def chunks(self, header_rows: int, columns: Sequence[int], width: int) -> Iterator[Chunk]:
        self._refuse_if_cut(width)
        position = sum(map(bool, self.head[:header_rows]))
        if self._path.stat().st_size >= STREAM_FROM_BYTES and self.delimiter != " ":  # DuckDB would not skip padding
            try:
                for chunk in self._streamed(header_rows, position, columns, width):
                    yield chunk
                    position += len(chunk.positions)
            except (duckdb.Error, _IrregularError):
                pass
            else:
                return
        yield from self._chunks_from(position, columns, width)

    def _streamed(self, header_rows: int, first: int, columns: Sequence[int], width: int) -> Iterator[Chunk]:
        # A spare column shows a row that is wider than the header. Python's reader then goes on from there.
        distinct = list(dict.fromkeys(columns))
        widest = max(width + 1, *map(len, self.head))
        query = f"""
            select {", ".join(f"c{at}" for at in distinct)}, c{width} is not null
            from read_csv($path, columns = $columns, delim = $delimiter, quote = '"', escape = '"', header = false,
                auto_detect = false, null_padding = true, nullstr = chr(0),
                compression = 'none', hive_partitioning = false)
        """
        names = {f"c{at}": "varchar" for at in range(widest)}
        parameters = {"path": escape(str(self._path)), "columns": names, "delimiter": self.delimiter}
        position = 0
        with cursor() as database:
            database.execute("set max_streaming_buffer_size = '128MiB'")  # so that it reads on while Python works
            batches = database.sql(query, params=parameters).to_arrow_reader(2 * CHUNK_ROWS)
            while True:
                try:
                    batch = batches.read_next_batch()
                except StopIteration:
                    return
                except (OSError, ValueError) as error:  # how Arrow passes on DuckDB's errors
                    raise _IrregularError from error
                if position == 0:
                    self._expect_header(batch.slice(first - 1, 1).columns, header_rows, distinct)
                    batch, position = batch.slice(first), first
                *cells, overlong = batch.columns
                if overlong.true_count:
                    raise _IrregularError
                positions = np.arange(position, position + len(batch))
                yield Chunk(
                    [Column.of_texts(cells[distinct.index(at)]) for at in columns], positions, np.asarray(overlong)
                )
                position += len(batch)

    def _expect_header(self, found: Sequence[Sequence[object]], header_rows: int, columns: Sequence[int]) -> None:
        """Both readers must agree on where the body starts, or a row could be lost between them."""
        header = self.head[header_rows - 1]
        for column, at in zip(found, columns, strict=False):
            if not len(column) or squeezed(Column(column)[0]) != squeezed(header[at] if at < len(header) else None):
                raise _IrregularError

    def _refuse_if_cut(self, width: int) -> None:
        with self._path.open("rb") as stream:
            stream.seek(max(0, self._path.stat().st_size - 16_384))
            tail = stream.read().decode("utf-8", "ignore").removesuffix("\x1a")
        lines = tail.splitlines()
        if len(lines) < 2 or tail.endswith(("\n", "\r")):
            return
        before, last = (next(csv.reader([line], delimiter=self.delimiter), []) for line in lines[-2:])
        is_short = len(before) >= width > len(last) and any(map(is_figure, last)) and not is_remark(last[0])
        if is_short or lines[-1].count('"') % 2:
            message = f"stops in the middle of its last row ({lines[-1][:60]!r}): the download or copy was cut short"
            raise BadInputError(self.finding(message))

    @cached_property
    def _empty_lines(self) -> list[int]:
        """For each empty line, how many rows with cells come before it."""
        found: list[int] = []
        with self._open() as stream:
            large = self._path.stat().st_size >= STREAM_FROM_BYTES
            for count, row in enumerate((line.rstrip("\r\n") for line in stream) if large else self.rows()):
                if not row:
                    found.append(count - len(found))
        return found

    def row_numbers(self, positions: Ints) -> Ints:
        return positions + 1 + np.searchsorted(self._empty_lines, positions, side="right")


class _IrregularError(Exception):
    """DuckDB cannot be trusted with the rest of this file."""
