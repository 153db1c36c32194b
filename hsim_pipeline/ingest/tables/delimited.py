"""CSV and its kin. Arrow splits the cells, a block of lines at a time."""

import re
from collections import deque
from collections.abc import Container, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import groupby, islice
from operator import attrgetter
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
from pyarrow import csv

from hsim_pipeline.common.arrays import Flags
from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.cells import as_text, is_blank, is_figure, is_remark, squeezed
from hsim_pipeline.ingest.tables.damage import refusing_damage
from hsim_pipeline.ingest.tables.sheet import Chunk, Column, NotATableError, Row, Sheet, columns_of

BLOCK_CHARACTERS = 16 << 20
_BLOCKS_AHEAD = 2
_RULE = re.compile(r"[-=:|+,;\s]*--[-=:]*[|+,;\s]+:?--[-=:|+,;\s]*")
_THOUSANDS_MARK = re.compile(r"(?<=\d),(?=\d{3}\b)")
_SPLIT_NUMBER = re.compile(r"(^|\t)[-$(]*\d{1,3}\t\d{3}(\.\d+)?\)?(\t|$)")


def _has_split_number(row: Row) -> bool:
    """As 250,000 is without its quotation marks."""
    return bool(_SPLIT_NUMBER.search("\t".join(map(as_text, row))))


def _slipped(rows: Sequence[Row], width: int, named: int) -> Flags:
    """Rows with more cells than the header, whose first so many are `named`.

    Empty extra cells are harmless only if every full row ends so.
    """
    usual = min((len(row) for row in rows if len(row) >= width), default=width)
    if all(_has_split_number(row) for row in rows if len(row) > width):
        usual = width

    def has_slipped(row: Row) -> bool:
        if len(row) > usual or not all(map(is_blank, row[width:])):
            return True
        return any(map(is_figure, row[named : named + 1])) and _has_split_number(row[: named + 1])

    return np.array(list(map(has_slipped, rows)), bool)


class DelimitedSheet(Sheet):
    """The delimiter is the one under which a line shows the most of the expected `headers`."""

    delimiter: str

    def __init__(self, file: str, path: Path, encoding: str, headers: Container[str]) -> None:
        super().__init__(file)
        self._path, self._encoding = path, encoding
        with refusing_damage(file), path.open(encoding=encoding) as stream:
            self._top = self._to_a_rows_end(
                list(islice(iter(lambda: self._line(stream), ""), limits.HEADER_ROWS)), stream
            )
        if any(_RULE.fullmatch(line[:1000]) for line in self._top[1:10]):
            raise NotATableError(self.finding("is a printout, with a rule under its header; save it as CSV"))

        def headers_shown(delimiter: str) -> int:
            rows = (line.split(delimiter, limits.COLUMNS) for line in self._top)
            return max(sum(squeezed(cell[:100]) in headers for cell in row) for row in rows)

        self.delimiter = max(",;\t|", key=headers_shown)
        if headers_shown(self.delimiter) < 2 < headers_shown(" "):
            raise NotATableError(self.finding("has spaces between its columns; save it as CSV"))

    def _line(self, stream: TextIO) -> str:
        if len(line := stream.readline(limits.LINE_BYTES + 1)) > limits.LINE_BYTES:
            raise BadInputError(self.finding(f"has a line longer than the limit of {limits.LINE_BYTES:,} bytes"))
        return line

    def _to_a_rows_end(self, lines: list[str], stream: TextIO) -> list[str]:
        """A cell can hold line breaks."""
        quotes, most = sum(line.count('"') for line in lines if '"' in line), len(lines) + limits.HEADER_ROWS
        while quotes % 2 and len(lines) < most and (line := self._line(stream)):
            lines.append(line)
            quotes += line.count('"')
        return lines

    def _blocks(self, lines_skipped: int) -> Iterator[str]:
        with refusing_damage(self.file), self._path.open(encoding=self._encoding) as stream:
            deque(islice(stream, lines_skipped), 0)
            while lines := [line for line in (stream.read(BLOCK_CHARACTERS), self._line(stream)) if line]:
                if any("\0" in line for line in lines):
                    raise ValueError("it holds zero bytes")
                yield "".join(self._to_a_rows_end(lines, stream)).removesuffix("\x1a") or "\n"  # DOS's end-of-file mark

    def _table(self, text: str, width: int, places: Sequence[int], others: list[Any] | None = None) -> Any:
        """The rows of that width. Any other is an error, or is put in `others`."""
        if '"' in text and ' "' in text:  # Arrow would take a padded quotation mark for text
            text = re.sub(f'(?m)(^|[{self.delimiter}]) *("(?:[^"]|"")*+")', r"\1\2", text)
        names, content = [str(at) for at in range(width)], text.encode() + b"\n" * (not text.endswith("\n"))
        wanted = dict.fromkeys(map(str, places), pa.string())

        def put_aside(row: Any) -> str:
            if others is None:
                return "error"
            others.append(row)
            return "skip"

        return csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
            csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False, invalid_row_handler=put_aside),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=wanted,
                null_values=[""],
                strings_can_be_null=True,
                include_columns=list(wanted),
            ),
        )

    def _rows_in(self, text: str, first_number: int) -> list[Row]:
        """Whatever their widths. Arrow splits one width at a time."""
        if '"' in text:
            self._refuse_open_quote(text, first_number)
        wider, by_number, width_of = list[Any](), dict[int, Row](), attrgetter("actual_columns")
        lone_cells = self._table(text, 1, [0], wider)[0].to_pylist()
        for width, alike in groupby(sorted(wider, key=width_of), width_of):
            self._refuse_if_too_wide(width)
            numbers, texts = zip(*((row.number, row.text) for row in alike), strict=True)
            table = self._table("\n".join(texts), width, range(width))
            by_number.update(zip(numbers, zip(*table.to_pydict().values(), strict=True), strict=True))
        lone, count = iter(lone_cells), len(lone_cells) + len(wider)
        return [by_number.get(number) or [next(lone)] for number in range(1, count + 1)]

    def _refuse_open_quote(self, text: str, number: int) -> None:
        """Arrow lets one run on through the rows below. A cell with line breaks must close, and hold no such rows."""
        for cell in re.finditer(
            f'(?m)(?:^|(?<=[{self.delimiter}])) *"((?:[^"]|"")*+)(" *(?=[{self.delimiter}]|$))?', text
        ):
            if later_lines := _THOUSANDS_MARK.sub("", cell[1]).split("\n")[1:]:
                before = text[text.rfind("\n", 0, cell.start()) + 1 : cell.start()]
                place = re.sub('"[^"]*"', "", before).count(self.delimiter)
                rows = (line.split(self.delimiter) for line in later_lines)
                is_row = (len(row) >= place and sum(map(is_figure, row)) > 1 for row in rows)
                if not cell[2] or any(is_row):
                    number += text.count("\n", 0, cell.start())
                    raise BadInputError(self.finding("a quotation mark opens here and is not closed", number))
                number -= len(later_lines)

    def _first_rows(self) -> list[Row]:
        return self._rows_in("".join(self._top), 1)

    def rows(self) -> Iterator[Row]:
        number = 1
        for block in self._blocks(0):
            yield from (rows := self._rows_in(block, number))
            number += len(rows)

    def _even_columns(self, block: str, places: Sequence[int], width: int) -> list[Column] | None:
        """None unless each line is a row as wide as the header."""
        with suppress(pa.ArrowInvalid):
            table = self._table(block, width, places)
            if '"' not in block or (block.count('"') % 2 == 0 and len(table) == block.count("\n")):
                return [Column(table[str(at)].combine_chunks()) for at in places]
        return None

    def _split_ahead(self, lines: int, places: Sequence[int], width: int) -> Iterator[tuple[str, Future[Any]]]:
        """The next blocks are split while the caller checks this one."""
        with ThreadPoolExecutor(_BLOCKS_AHEAD) as pool:
            ahead = deque[tuple[str, Future[Any]]]()
            for block in self._blocks(lines):
                ahead.append((block, pool.submit(self._even_columns, block, places, width)))
                if len(ahead) > _BLOCKS_AHEAD:
                    yield ahead.popleft()
            yield from ahead

    def chunks(self, header_rows: int, places: Sequence[int], width: int) -> Iterator[Chunk]:
        lines = header_rows + sum(str(cell).count("\n") for row in self.head[:header_rows] for cell in row)
        number = header_rows + 1
        named = 1 + max(*places, *(at for at, cell in enumerate(self.head[header_rows - 1]) if not is_blank(cell)))
        named = named if self.delimiter == "," else width  # no other delimiter stands within a number
        nameless = [named] if named < width else []
        for block, splitting in self._split_ahead(lines, [*places, *nameless], width):
            with refusing_damage(self.file):
                columns = splitting.result()
            if columns and (not nameless or columns.pop().empty().all()):
                overlong = np.zeros(len(columns[0].array), bool)
            else:
                rows = self._rows_in(block, number)
                self._refuse_if_cut(block.rpartition("\n")[2], rows, width)
                columns, overlong = columns_of(rows, places), _slipped(rows, width, named)
            yield Chunk(columns, number + np.arange(len(overlong)), overlong)
            number += len(overlong)

    def _refuse_if_cut(self, open_line: str, rows: Sequence[Row], width: int) -> None:
        *above, last = rows[-2:]
        is_short = len(last) < width <= min(map(len, above), default=width)
        is_data = any(map(is_figure, last)) and not is_remark(last[0])
        if open_line and ((is_short and is_data) or open_line.count('"') % 2):
            message = f"stops in the middle of its last row ({open_line[:60]!r}): the download or copy was cut short"
            raise BadInputError(self.finding(message))
