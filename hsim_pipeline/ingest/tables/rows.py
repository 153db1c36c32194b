"""Some rows of a table, as typed arrays. A bad cell becomes a fault and a placeholder, and reading goes on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.cells import as_member, as_text, is_blank, is_null_word, squeezed
from hsim_pipeline.ingest.tables.finder import Table, how_to_map
from hsim_pipeline.ingest.tables.numbers import LARGEST, parse_number, parse_whole, plain_floats, plain_wholes
from hsim_pipeline.ingest.tables.sheet import Column

MOST_LISTED = 25
FEW_LISTED = 3  # where the cause lies in the whole column
HALF_CONVERTED = "some dates are text and some were converted by a spreadsheet, which may have swapped day and month"
RIVALRY = "could mean the same"
_EMPTY = "is empty; a value is required"
_REQUIRED: Any = object()


@dataclass
class Rows:
    table: Table
    columns: dict[str, Column]
    row_numbers: Ints
    findings: Findings
    decimal_mark: str | None = None
    _refused: dict[str, Flags] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def where(self, keep: Flags) -> "Rows":
        if keep.all():
            return self
        columns = {name: column.where(keep) for name, column in self.columns.items()}
        return Rows(self.table, columns, self.row_numbers[keep], self.findings, self.decimal_mark)

    def finding(self, at: int, name: str, message: str) -> Finding:
        sheet, cell = self.table.sheet, self.columns[name][at] if name in self else None
        return sheet.finding(message, int(self.row_numbers[at]), self.table.labels.get(name, name), cell)

    def refuse(self, bad: Flags, name: str, message: str | Callable[[int], str], most: int = MOST_LISTED) -> None:
        """A cell gets one fault: its placeholder must not earn it another."""
        places = np.flatnonzero(bad & ~self._refused.get(name, np.False_))
        self._refused[name] = bad | self._refused.get(name, np.False_)
        for at in places[:most].tolist():
            self.findings.faults.append(self.finding(at, name, message if isinstance(message, str) else message(at)))
        if len(places) > most:
            more = f"{len(places) - most:,} more rows have a fault in column {self.table.labels.get(name, name)!r}"
            self.findings.faults.append(self.table.sheet.finding(more))

    def refuse_each(self, codes: Ints, name: str, problems: Mapping[int, str], most: int = MOST_LISTED) -> None:
        if problems:
            self.refuse(np.isin(codes, list(problems)), name, lambda at: problems[int(codes[at])], most)

    def alike(self, names: Sequence[str]) -> tuple[Ints, Ints]:
        """A code for each distinct set of cells in these columns: each row's, and a row for each."""
        codes, cells = self.columns[names[0]].distinct
        examples = np.zeros(len(cells), np.int64)
        examples[codes] = np.arange(len(self))
        for name in names[1:]:
            others, cells = self.columns[name].distinct
            if (others[examples][codes] != others).any():
                _, examples, codes = np.unique(codes.astype(np.int64) * len(cells) + others, True, True)
        return codes, examples

    def sound(self) -> Flags:
        """The rows that have no fault so far."""
        return np.asarray(~np.logical_or.reduce([np.zeros(len(self), bool), *self._refused.values()]))

    def parsed(
        self, name: str, parse: Callable[[object], Any], dtype: DTypeLike, blank: Any = _REQUIRED
    ) -> NDArray[Any]:
        """`blank` stands for an empty cell, or a missing column; without it an empty cell is a fault."""
        if name not in self:
            return np.full(len(self), blank, dtype)
        values = self._parsed(name, parse, dtype, blank)
        for rival in self.table.rivals.get(name, ()):
            self._refuse_disagreement(name, values, rival, parse)
        return values

    def _refuse_disagreement(self, name: str, values: NDArray[Any], rival: str, parse: Callable[[object], Any]) -> None:
        """A cell of the rival column that is empty, or could not be this field at all, has no say."""
        trial = Rows(self.table, self.columns, self.row_numbers, Findings(), self.decimal_mark)
        others = trial._parsed(rival, parse, values.dtype, _REQUIRED)
        label = self.table.labels[rival]

        def message(at: int) -> str:
            return (
                f"column {label!r} {RIVALRY}, and says {as_text(self.columns[rival][at])!r}. "
                f"Remove the wrong column, or pass it over: {how_to_map(label, '')}"
            )

        self.refuse(trial.sound() & (others == others) & (others != values), name, message, FEW_LISTED)

    def _parsed(self, name: str, parse: Callable[[object], Any], dtype: DTypeLike, blank: Any) -> NDArray[Any]:
        codes, cells = self.columns[name].distinct
        values, problems = np.full(len(cells), "" if np.dtype(dtype).hasobject else 0, dtype), {}
        for code, cell in enumerate(cells):
            try:
                if not is_blank(cell):
                    values[code] = parse(cell)
                elif blank is _REQUIRED:
                    is_workbook = self.table.sheet.name and not self.table.sheet.xml
                    raise ValueError(f"{_EMPTY}, also below a merged cell" if is_workbook else _EMPTY)
                else:
                    values[code] = blank
            except ValueError as error:
                problems[code] = str(error)
        self.refuse_each(codes, name, problems)
        return values.take(codes)

    def texts(self, name: str, *, required: bool = True) -> NDArray[np.object_]:
        return self.parsed(name, as_text, object, _REQUIRED if required else "")

    def names(self, name: str) -> NDArray[np.object_]:
        return self.parsed(name, as_member, object)

    def ids(self, name: str) -> Ints:
        if self.columns[name].array.type in (pa.float32(), pa.float16()):
            raise BadInputError(self.finding(0, name, "ids are stored as 32-bit floats, which round them"))
        quick = None if name in self.table.rivals else plain_wholes(self.columns[name])
        return self.parsed(name, parse_whole, np.int64) if quick is None else quick

    def codes(self, name: str, vocabulary: Mapping[str, str], meanings: Sequence[str]) -> Ints:
        """Each cell's place among the meanings. `vocabulary` maps each squeezed spelling to one of them."""

        def choose(cell: object) -> int:
            if squeezed(cell) not in vocabulary:
                raise ValueError(f"expected one of {listed(meanings, 20)}")
            return meanings.index(vocabulary[squeezed(cell)])

        return self.parsed(name, choose, np.int16)

    def choices(self, name: str, vocabulary: Mapping[str, str]) -> NDArray[np.object_]:
        meanings = list(dict.fromkeys(vocabulary.values()))
        return np.array(meanings, object)[self.codes(name, vocabulary, meanings)]

    def numbers(self, name: str, *, required: bool = True) -> Floats:
        """An optional number that is absent is NaN."""
        if name in self and name not in self.table.rivals:
            quick = plain_floats(self.columns[name], from_text=self.decimal_mark == ".")
            if quick is not None:
                given = quick if required else np.nan_to_num(quick, posinf=np.inf, neginf=-np.inf)
                if given.min(initial=0) > -LARGEST and given.max(initial=0) < LARGEST:  # NaN fails both
                    return quick

        def parse(cell: object) -> float:
            if not required and is_null_word(cell):
                return np.nan
            return parse_number(cell, self.decimal_mark)

        return self.parsed(name, parse, np.float64, _REQUIRED if required else np.nan)

    def moments(self, name: str) -> list[datetime | None]:
        """None for an empty cell, and in place of a fault."""
        cells = self.columns[name].distinct[1] if name in self else []
        if dates.half_converted(cells):
            raise BadInputError(self.finding(0, name, HALF_CONVERTED))
        order = dates.order_shown(cells)
        order = dates.order_by_custom(cells) if order is None else order
        found = self.parsed(name, lambda cell: dates.parse_moment(cell, order), object, None)
        return [moment or None for moment in found]

    def days(self, name: str) -> list[str]:
        """As 2024-01-31."""
        moments = self.moments(name)
        self.refuse(np.array([moment is None for moment in moments]), name, _EMPTY)
        return [dates.day_of(moment).isoformat() if moment else "" for moment in moments]
