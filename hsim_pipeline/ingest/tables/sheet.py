"""A grid of cells, whatever file it came from. Its body is handed out as Arrow columns, a chunk at a time."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hsim_pipeline.common.arrays import Flags, Ints
from hsim_pipeline.common.faults import BadInputError, Finding, Page
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.cells import as_text, header_label, is_blank

CHUNK_ROWS = 250_000
Row = Sequence[object]


class NotATableError(BadInputError):
    """The file holds no grid of cells at all."""


@dataclass(frozen=True)
class Column:
    """A spreadsheet's column can mix types. Then `array` holds places in `mixed`."""

    array: Any
    mixed: list[object] | None = None

    @classmethod
    def of(cls, cells: Sequence[object]) -> "Column":
        cells = [None if cell == "" else cell for cell in cells]
        if (types := set(map(type, cells)) - {type(None)}) <= {str} or types == {float}:
            return cls(pa.array(cells, pa.float64() if float in types else pa.string(), from_pandas=True))
        seen: dict[tuple[type, object], int] = {}  # by type too, since True == 1.0
        places = [None if is_blank(cell) else seen.setdefault((type(cell), cell), len(seen)) for cell in cells]
        return cls(pa.array(places, pa.int32()), [cell for _, cell in seen])

    @property
    def is_text(self) -> bool:
        return bool(pa.types.is_string(self.array.type))

    @property
    def is_numeric(self) -> bool:
        return self.mixed is None and (pa.types.is_integer(self.array.type) or pa.types.is_floating(self.array.type))

    def __getitem__(self, at: int) -> object:
        return self._cell(self.array[at].as_py())

    def _cell(self, value: Any) -> object:
        return value if self.mixed is None or value is None else self.mixed[value]

    def where(self, keep: Flags) -> "Column":
        return Column(self.array.filter(keep), self.mixed)

    @cached_property
    def distinct(self) -> tuple[Ints, list[object]]:
        """Each row's place among the distinct cells, so that a parser sees each of them once."""
        encoded = pc.dictionary_encode(self.array, "encode")
        return encoded.indices.to_numpy(), list(map(self._cell, encoded.dictionary.to_pylist()))

    def cells_at(self, rows: Ints) -> list[object]:
        return list(map(self._cell, self.array.take(rows).to_pylist()))

    def equals(self, text: str) -> Flags:
        if self.is_text:
            return np.asarray(pc.equal(self.array, text).fill_null(False))
        is_there = self.mixed is not None and text in self.distinct[1]
        return self.distinct[0] == self.distinct[1].index(text) if is_there else np.zeros(len(self.array), bool)

    def empty(self) -> Flags:
        blank = pc.ascii_is_space(self.array).fill_null(True) if self.is_text else self.array.is_null(nan_is_null=True)
        return np.asarray(blank)


@dataclass(frozen=True)
class Chunk:
    columns: list[Column]
    row_numbers: Ints
    overlong: Flags  # the row has slipped past the header's last cell


def columns_of(rows: Sequence[Row], places: Sequence[int]) -> list[Column]:
    return [Column.of([row[at] if at < len(row) else None for row in rows]) for at in places]


class Sheet:
    """Its rows are in memory. A kind of file that can be too large for that has a subclass."""

    delimiter: str | None = None
    row_count: int | None = None  # of records, where the file says so before it is read
    xml: str | None = None  # the whole document, if the rows are its records
    shared_names: Collection[str] = ()  # in XML, the values that several records have from an element around them
    is_lone_record = False  # as a downloader's manifest is

    def __init__(self, file: str, rows: Sequence[Row] = (), name: str | None = None) -> None:
        self.file, self._rows, self.name = file, rows, name
        self.pages: list[Page] = []  # if it is part of a service's reply
        self.assumptions: list[str] = []  # what had to be assumed to read it
        self.constants: Mapping[str, str] = {}  # columns that the names of its folders give
        self.renames: Mapping[str, str] = {}  # the user's own labels, with ours for them

    @staticmethod
    def of_records(file: str, names: Iterable[object], records: Sequence[Row], name: str | None = None) -> "Sheet":
        """The names stand in for a header row, and rows count from the first record."""
        sheet = Sheet(file, [list(names), *records], name)
        sheet.row_count = len(records)
        return sheet

    @property
    def usual_mark(self) -> str | None:
        """The decimal mark, where the numbers show none."""
        return "." if self.delimiter == "," or self.xml else None

    def label(self, cell: object) -> str:
        """What a cell of the header stands for, squeezed."""
        label = header_label(cell)
        return self.renames.get(label, label)

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    @cached_property
    def head(self) -> list[Row]:
        head = self._first_rows()
        self._refuse_if_too_wide(max(map(len, head), default=0))
        return head

    def _refuse_if_too_wide(self, width: int) -> None:
        if width > limits.COLUMNS:
            raise BadInputError(self.finding(f"has {width:,} columns; the limit is {limits.COLUMNS:,}"))

    def _first_rows(self) -> list[Row]:
        return list(islice(self.rows(), limits.HEADER_ROWS))

    def first_cells(self, header_rows: int, at: int) -> list[object]:
        return [row[at] for row in self.head[header_rows:] if at < len(row)]

    def chunks(self, header_rows: int, places: Sequence[int], width: int) -> Iterator[Chunk]:
        """Some columns of the rows under a header of that width."""
        body, number = islice(self.rows(), header_rows, None), header_rows + (self.row_count is None)
        while rows := list(islice(body, CHUNK_ROWS)):
            yield Chunk(columns_of(rows, places), number + np.arange(len(rows)), np.zeros(len(rows), bool))
            number += len(rows)

    def finding(self, message: str, row: int | None = None, column: str | None = None, cell: object = None) -> Finding:
        return Finding(self.file, message, self.name, row, column, None if column is None else as_text(cell))
