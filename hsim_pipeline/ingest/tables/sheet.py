"""A grid of cells, whatever file it came from."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.common.faults import BadInputError, Finding, Page
from hsim_pipeline.ingest.tables import limits

CHUNK_ROWS = 250_000
_LONG_COLUMN = 10_000
_REMARK = re.compile(
    r"[#*†©]|[-=_]{3,}$|\(?\d{1,2}[.)]? +[^\W\d]+ +\w|\(?\d+ rows?\b|completion time:|(grand |sub)?totals?:?$"
    r"|(sources?|notes?|totals?) ?:|(generated|exported|printed|end of|(data )?as of|confidential|copyright)\b",
    re.IGNORECASE,
)
_SPLIT_NUMBER = re.compile(r"(^|\t)[-$(]*\d{1,3}\t\d{3}(\.\d+)?\)?\t")
_FIGURE = re.compile(r"[-+($]*\d[-+\d\s.,:/)TZAPME]*")


class NotATableError(BadInputError):
    """The file holds no grid of cells at all."""


def is_blank(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and cell != cell)


def as_text(cell: object) -> str:
    """A cell as its author sees it: a spreadsheet holds 7 as 7.0."""
    if is_blank(cell):
        return ""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell).strip()


def squeezed(cell: object) -> str:
    """A label without case, spacing or punctuation."""
    return _squeezed(as_text(cell))


@lru_cache(4_096)
def _squeezed(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def header_label(cell: object) -> str:
    """Without a unit or a footnote mark: 'Obligation MCP ($/MW)' is the same column."""
    text = re.sub(r"^\$/MW$", "price", as_text(cell), flags=re.IGNORECASE)
    return squeezed(re.sub(r"\s*[(\[](\$|USD|\$/MW)[)\]]\s*$|(?<=MW)\s*[(\[]MW[)\]]$", "", text, flags=re.IGNORECASE))


def as_name(cell: object) -> str:
    """Names that look alike are alike, whichever spaces and accent forms their systems use."""
    text = re.sub(r'^"([^"]*)"$|[\u200b\ufeff]', r"\1", unicodedata.normalize("NFC", as_text(cell)))
    return " ".join(text.split())


def is_null_word(cell: object) -> bool:
    """How databases and data frames write an empty cell."""
    return as_text(cell).upper() in ("NULL", "NAN", "NONE", "NA", "N/A", "\\N")


def is_remark(cell: object) -> bool:
    """Whether a row's first cell says outright that the row is no data: a total, a source, a numbered footnote."""
    return bool(_REMARK.match(as_text(cell)))


def is_rule(text: str) -> bool:
    """The line that a database's console, or Markdown, draws under a header."""
    return "--" in text and not text.strip("-+=:|,; \t\r\n")


def is_dateline(cell: object) -> bool:
    """A footer such as "Data as of", whose date can fill the next column. No member is called this."""
    return bool(re.fullmatch(r"((data )?as of|(generated|exported|printed)( on| at)?):?", as_text(cell), re.IGNORECASE))


def is_figure(cell: object) -> bool:
    """Whether a cell looks like a number or a date, or what is left of one."""
    return bool(_FIGURE.fullmatch(as_text(cell)))


class Column:
    """Cells of one type are held by Arrow; a mixed column stays as Python values."""

    def __init__(self, cells: Any) -> None:
        self._cells = cells

    @classmethod
    def of(cls, cells: Sequence[object]) -> "Column":
        if (types := set(map(type, cells))) == {str}:
            return cls.of_texts(pa.array(cells, pa.string()))
        if str in types:
            cells = [None if cell == "" else cell for cell in cells]
            types = set(map(type, cells))
        types -= {type(None)}
        if types in ({str}, {float}) or not types:
            return cls(pa.array(cells, pa.float64() if types == {float} else pa.string(), from_pandas=True))
        return cls(np.fromiter(cells, object, len(cells)))

    @classmethod
    def constant(cls, text: str, size: int) -> "Column":
        return cls(pa.repeat(pa.scalar(text or None, pa.string()), size))

    @classmethod
    def of_texts(cls, texts: Any) -> "Column":
        """From an Arrow array, in which an empty cell may be an empty string."""
        lengths = pc.binary_length(texts)
        if not lengths.null_count and lengths.to_numpy().all():
            return cls(texts)
        return cls(pc.if_else(pc.equal(lengths, 0), None, texts))

    @property
    def _mixed(self) -> bool:
        return isinstance(self._cells, np.ndarray)

    @property
    def _text(self) -> bool:
        return not self._mixed and bool(pa.types.is_string(self._cells.type))

    def __getitem__(self, at: int) -> object:
        return self._cells[at] if self._mixed else self._cells[at].as_py()

    def where(self, keep: Flags) -> "Column":
        return Column(self._cells[keep] if self._mixed else self._cells.filter(keep))

    @cached_property
    def distinct(self) -> tuple[Ints, list[object]]:
        """Each row's place among the distinct cells, so that a parser sees each of them once."""
        if self._mixed:
            seen: dict[tuple[type, object], int] = {}  # by type too, since True == 1.0
            codes = np.array([seen.setdefault((type(cell), cell), len(seen)) for cell in self._cells], np.int64)
            return codes, [cell for _, cell in seen]
        starts = self._run_starts()
        encoded = pc.dictionary_encode(self._cells if starts is None else self._cells.take(starts), "encode")
        codes = encoded.indices.to_numpy()
        if starts is not None:
            codes = np.repeat(codes, np.diff(starts, append=len(self._cells)))
        return codes, encoded.dictionary.to_pylist()

    def _run_starts(self) -> Ints | None:
        """Where each run of equal cells starts, if the first is long. An export repeats a stamp for every node."""
        cells = self._cells
        if len(cells) < _LONG_COLUMN or cells.null_count or pa.types.is_floating(cells.type) or cells[0] != cells[50]:
            return None
        return np.append(0, pc.indices_nonzero(pc.not_equal(cells[1:], cells[:-1])).to_numpy().astype(np.int64) + 1)

    def cells_at(self, rows: Ints) -> list[object]:
        codes, cells = self.distinct
        return [cells[code] for code in codes[rows].tolist()]

    def empty(self) -> Flags:
        if self._mixed:
            return np.fromiter(map(is_blank, self._cells), bool, len(self._cells))
        if not self._cells.null_count and not pa.types.is_floating(self._cells.type):
            return np.zeros(len(self._cells), bool)
        return np.asarray(self._cells.is_null(nan_is_null=True))

    def equals(self, text: str) -> Flags:
        if self._mixed:
            return np.asarray(self._cells == text, bool)
        if not self._text:
            return np.zeros(len(self._cells), bool)
        return np.asarray(pc.equal(self._cells, text).fill_null(False))

    def texts(self) -> list[str]:
        """The distinct cells that are text."""
        return [cell for cell in self.distinct[1] if isinstance(cell, str)] if self._mixed or self._text else []

    def plain_floats(self, *, from_text: bool) -> Floats | None:
        """The quick way, for numeric cells or text like -12.5. Empty cells are NaN. None if it does not apply."""
        if self._mixed or not (from_text if self._text else _is_numeric(self._cells.type)):
            return None
        try:
            floats: Floats = self._cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        return floats

    def plain_wholes(self) -> Ints | None:
        """The quick way, for a full column of whole numbers or of digits. None if it does not apply."""
        if self._mixed or self._cells.null_count or not len(self._cells) or self.is_single_precision:
            return None
        if not (pc.all(pc.ascii_is_decimal(self._cells)).as_py() if self._text else _is_numeric(self._cells.type)):
            return None
        try:
            wholes: Ints = self._cells.cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            return None
        return wholes if wholes.min() >= 0 and wholes.max() < 10**15 else None

    @property
    def is_single_precision(self) -> bool:
        return not self._mixed and self._cells.type in (pa.float32(), pa.float16())


def _is_numeric(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


Cells: TypeAlias = tuple[list[Column], Flags]  # a chunk before its positions are known


@dataclass(frozen=True)
class Chunk:
    columns: list[Column]
    positions: Ints  # `Sheet.row_number` turns these into row numbers
    overlong: Flags  # the row has cells past the header's last


def _slipped(rows: Sequence[Sequence[object]], width: int) -> Flags:
    """Rows with more cells than the header. Empty extra cells are harmless only if every full row ends so."""
    widths = np.fromiter(map(len, rows), int, len(rows))
    slipped = np.zeros(len(rows), bool)
    if wider := np.flatnonzero(widths > width).tolist():
        usual = widths[widths >= width].min()
        if all(_SPLIT_NUMBER.search("\t".join(map(str, rows[at]))) for at in wider):
            usual = width
        slipped[wider] = [len(rows[at]) > usual or not all(map(is_blank, rows[at][width:])) for at in wider]
    return slipped


class Sheet(ABC):
    delimiter: str | None = None
    row_count: int | None = None  # where the file says so before it is read

    def __init__(self, file: str, name: str | None = None) -> None:
        self.file, self.name = file, name
        self.pages: list[Page] = []  # if it is part of a service's reply
        self.assumptions: list[str] = []  # what had to be assumed to read it
        self.constants: Mapping[str, str] = {}  # columns that the names of its folders give
        self.renames: Mapping[str, str] = {}  # the user's own labels, with ours for them

    def label(self, cell: object) -> str:
        """What a cell of the header stands for, squeezed."""
        label = header_label(cell)
        return self.renames.get(label, label)

    @abstractmethod
    def rows(self) -> Iterator[Sequence[object]]:
        """Every row from the first. An empty line of text is a row of no cells."""

    @cached_property
    def head(self) -> list[Sequence[object]]:
        head = list(islice(self.rows(), limits.HEADER_ROWS))
        if (width := max(map(len, head), default=0)) > limits.COLUMNS:
            raise BadInputError(self.finding(f"has {width:,} columns; the limit is {limits.COLUMNS:,}"))
        return head

    def chunks(self, header_rows: int, columns: Sequence[int], width: int) -> Iterator[Chunk]:
        """Some columns of the rows under the header. A position counts the rows that have cells, from 0."""
        return self._chunks_from(sum(map(bool, self.head[:header_rows])), columns, width)

    def _chunks_from(self, position: int, columns: Sequence[int], width: int) -> Iterator[Chunk]:
        body = islice(filter(None, self.rows()), position, None)
        while rows := list(islice(body, CHUNK_ROWS)):
            picked, overlong = self._picked(rows, columns, width)
            yield Chunk(picked, np.arange(position, position + len(rows)), overlong)
            position += len(rows)

    def _picked(self, rows: Sequence[Sequence[object]], columns: Sequence[int], width: int) -> Cells:
        # Beside a spreadsheet's table, cells are remarks. In text they mean that the row has slipped.
        overlong = _slipped(rows, width) if self.delimiter else np.zeros(len(rows), bool)
        count = max(columns) + 1
        rows = [row if len(row) >= count else [*row, *[None] * (count - len(row))] for row in rows]
        return [Column.of(list(map(itemgetter(at), rows))) for at in columns], overlong

    def row_numbers(self, positions: Ints) -> Ints:
        return positions + 1

    def row_number(self, position: int) -> int:
        return int(self.row_numbers(np.array([position]))[0])

    def finding(self, message: str, row: int | None = None, column: str | None = None, cell: object = None) -> Finding:
        return Finding(self.file, message, self.name, row, column, None if column is None else as_text(cell))
