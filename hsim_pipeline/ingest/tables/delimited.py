"""CSV and its kin. Arrow splits a large file's plain blocks; Python's reader has the last word on the others."""

import csv
import io
from collections import deque
from collections.abc import Container, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, read_csv

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.sheet import Cells, Chunk, Column, Sheet, is_figure, is_remark, squeezed

if TYPE_CHECKING:
    from _csv import Reader

STREAM_FROM_BYTES = 1 << 20
BLOCK_BYTES = 16 << 20
_BLOCKS_AHEAD = 2
_DELIMITERS = (",", ";", "\t", "|")


def _is_padded(texts: Any) -> bool:
    """Whether any starts with a space. Arrow's `starts_with` would add a quarter to the time of splitting."""
    if texts.null_count == len(texts):
        return False
    _, offsets, characters = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts))
    return ord(" ") in np.frombuffer(characters, np.uint8).take(starts, mode="clip")


def _has_padded_quotation(block: bytes, delimiter: str) -> bool:
    """In any column: Arrow would split it at a delimiter inside, and so shift the cells after it."""
    pattern = f'(^|[{delimiter}\\r\\n]) +"'
    return bool(pc.match_substring_regex(pa.array([block], pa.binary()), pattern).true_count)


def _plain_columns(block: bytes, delimiter: str, width: int, columns: Sequence[int]) -> Cells | None:
    """None unless every line is a row of just that width, which Python's reader would split alike."""
    names, wanted = [str(at) for at in range(width)], [str(at) for at in dict.fromkeys(columns)]
    as_text = ConvertOptions(
        check_utf8=False,
        column_types=dict.fromkeys(wanted, pa.string()),
        include_columns=wanted,
        null_values=[""],
        strings_can_be_null=True,
    )
    try:
        options = ReadOptions(use_threads=False, column_names=names), ParseOptions(delimiter=delimiter), as_text
        table = read_csv(pa.BufferReader(block), *options)
    except pa.ArrowInvalid:
        return None
    cells = {name: table[name].combine_chunks() for name in wanted}
    is_padded = any(map(_is_padded, cells.values()))
    if b'"' in block:  # Arrow takes a padded quotation mark for text, and lets an open one run on
        line_count = block.count(b"\n") + (not block.endswith(b"\n"))
        if is_padded or block.count(b'"') % 2 or len(table) != line_count or _has_padded_quotation(block, delimiter):
            return None
    picked = [cells[str(at)] for at in columns]
    found = [Column.of_texts(pc.ascii_ltrim(texts, " ")) if is_padded else Column(texts) for texts in picked]
    return found, np.zeros(len(table), bool)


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

    def _reader(self, stream: TextIO, *, strict: bool = False) -> "Reader":
        return csv.reader(self._lines(stream), delimiter=self.delimiter, skipinitialspace=True, strict=strict)

    def rows(self) -> Iterator[Sequence[object]]:
        with self._open() as stream:
            reader = self._reader(stream)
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
        if self._path.stat().st_size >= STREAM_FROM_BYTES and self.delimiter != " ":  # a run of spaces is one
            with suppress(_IrregularError):
                for picked, overlong in self._split_ahead(header_rows, columns, width):
                    if len(overlong):
                        yield Chunk(picked, np.arange(position, position + len(overlong)), overlong)
                    position += len(overlong)
                return
        yield from self._chunks_from(position, columns, width)

    def _blocks(self, header_rows: int) -> Iterator[bytes]:
        """The body, in whole lines."""
        with self._open() as text:
            reader = self._reader(text)
            deque(islice(reader, header_rows), 0)
        with self._path.open(encoding="latin-1", newline="") as text:  # a character for each byte
            start = sum(map(len, islice(text, reader.line_num)))
        with self._path.open("rb") as stream:
            while start < self._path.stat().st_size:
                stream.seek(start + BLOCK_BYTES)
                if len(last := stream.readline(limits.LINE_BYTES)) == limits.LINE_BYTES:
                    raise _IrregularError
                stream.seek(start)
                yield stream.read(BLOCK_BYTES + len(last))
                start += BLOCK_BYTES + len(last)

    def _split_ahead(self, header_rows: int, columns: Sequence[int], width: int) -> Iterator[Cells]:
        """The next blocks are split while the caller checks this one."""
        with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
            ahead = deque[Future[Cells]]()
            for block in self._blocks(header_rows):
                ahead.append(pool.submit(self._split, block, columns, width))
                if len(ahead) > _BLOCKS_AHEAD:
                    yield ahead.popleft().result()
            yield from (one.result() for one in ahead)

    def _split(self, block: bytes, columns: Sequence[int], width: int) -> Cells:
        if plain := _plain_columns(block, self.delimiter, width, columns):
            return plain
        reader = self._reader(io.StringIO(block.decode(), newline=""), strict=True)
        try:
            rows = list(reader)
        except csv.Error as error:
            raise _IrregularError from error
        if reader.line_num > len(rows):
            raise _IrregularError
        return self._picked(list(filter(None, rows)), columns, width)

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
    """A line may not be a row from here on, so the rest of the file must be read in one go."""
