"""The body of a table, as typed arrays. A bad cell becomes a fault and a placeholder, and reading goes on."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from hsim_pipeline.common.arrays import Flags, Floats, Ints
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.tables import dates, limits
from hsim_pipeline.ingest.tables.cells import (
    UNCALCULATED,
    as_name,
    as_text,
    header_label,
    is_blank,
    is_dateline,
    is_figure,
    is_null_word,
    is_remark,
    squeezed,
)
from hsim_pipeline.ingest.tables.finder import Guard, Table, how_to_map
from hsim_pipeline.ingest.tables.numbers import (
    LARGEST,
    decimal_mark_shown,
    parse_number,
    parse_whole,
    plain_floats,
    plain_wholes,
)
from hsim_pipeline.ingest.tables.sheet import Chunk, Column

MOST_LISTED = 25
FEW_LISTED = 3  # where the cause lies in the whole column
HALF_CONVERTED = "some dates are text and some were converted by a spreadsheet, which may have swapped day and month"
RIVALRY = "could mean the same"
_FOOTER_ROWS = 10
# A table of just this length was probably longer.
_SHEET_ROWS = {65_536: "an .xls sheet", 1_048_576: "an Excel sheet"}
_PAGE_ROWS = 50_000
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
        values, problems = np.zeros(len(cells), dtype), {}
        for code, cell in enumerate(cells):
            try:
                if cell == UNCALCULATED:
                    raise ValueError("is a formula that was never calculated; open the workbook in Excel and save it")
                if not is_blank(cell):
                    values[code] = parse(cell)
                elif blank is _REQUIRED:
                    raise ValueError("is empty; a value is required")
                else:
                    values[code] = blank
            except ValueError as error:
                problems[code] = str(error)
        self.refuse_each(codes, name, problems)
        return values.take(codes)

    def texts(self, name: str, *, required: bool = True) -> NDArray[np.object_]:
        return self.parsed(name, as_text, object, _REQUIRED if required else "")

    def names(self, name: str) -> NDArray[np.object_]:
        return self.parsed(name, as_name, object)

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
        delimiter = self.table.sheet.delimiter
        if name in self and name not in self.table.rivals:
            points = self.decimal_mark == "." or (self.decimal_mark is None and delimiter == ",")
            quick = plain_floats(self.columns[name], from_text=points)
            if quick is not None:
                given = quick if required else np.nan_to_num(quick, posinf=np.inf, neginf=-np.inf)
                if given.min(initial=0) > -LARGEST and given.max(initial=0) < LARGEST:  # NaN fails both
                    return quick

        def parse(cell: object) -> float:
            if not required and is_null_word(cell):
                return np.nan
            return parse_number(cell, self.decimal_mark, delimiter)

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
        self.refuse(np.array([moment is None for moment in moments]), name, "is empty; a value is required")
        return [dates.day_of(moment).isoformat() if moment else "" for moment in moments]


def read_chunks(table: Table, findings: Findings, most_rows: int) -> Iterator[Rows]:
    """The data rows, a chunk at a time, without blank rows, repeated headers, totals and footnotes."""
    sheet, header = table.sheet, table.sheet.head[table.header_rows - 1]
    # The table's first column is read too, since a footnote starts there.
    places, decimal_mark, count = [*table.columns.values(), table.first_column], None, 0
    is_empty = True
    too_long = BadInputError(sheet.finding(f"has more than the limit of {most_rows:,} rows"))
    if (sheet.row_count or 0) > most_rows:
        raise too_long
    for chunk in sheet.chunks(table.header_rows, places, max(len(header), max(places) + 1)):
        count += len(chunk.row_numbers)
        if count > most_rows:
            raise too_long
        rows = Rows(table, dict(zip(table.columns, chunk.columns, strict=False)), chunk.row_numbers, findings)
        keep = _data_rows(rows, chunk)
        slipped = "the row has more cells than the header; a number or name may hold an unquoted delimiter"
        rows.refuse(chunk.overlong & keep, next(iter(table.columns)), slipped)
        rows = rows.where(keep & ~chunk.overlong)
        rows.columns |= {
            name: Column(pa.repeat(pa.scalar(text or None, pa.string()), len(rows)))
            for name, text in table.constants.items()
        }
        _check_guards(rows)
        rows.decimal_mark = decimal_mark = decimal_mark or _decimal_mark(rows)
        if len(rows):
            is_empty = False
            yield rows
    if is_empty and not findings.faults:
        kept = findings.notes if table.layout.is_often_empty else findings.warnings
        kept.append(sheet.finding(f"this {table.layout.title} has a header but no rows"))
    _say_what_was_passed_over(table, findings)
    _warn_of_a_larger_total(table, count, findings)
    if limit := _SHEET_ROWS.get(count + table.header_rows):
        findings.warnings.append(sheet.finding(f"has just as many rows as {limit} can hold, so the rest may be lost"))
    elif count == _PAGE_ROWS and most_rows == limits.ROWS and not sheet.pages:
        findings.warnings.append(sheet.finding("has just as many rows as one page from Data Miner; is it all there?"))


def _warn_of_a_larger_total(table: Table, count: int, findings: Findings) -> None:
    """A reply that was flattened to a table can keep its total as a column."""
    for at, header in table.unknown_columns().items() if not table.sheet.pages else ():
        totals = [as_text(cell) for cell in table.first_cells(at)[:1] if squeezed(header) == "totalrows"]
        if totals and totals[0].isdecimal() and int(totals[0]) > count:
            findings.warnings.append(table.sheet.finding(f"has {count:,} rows, but its {header} is {totals[0]}"))


def _say_what_was_passed_over(table: Table, findings: Findings) -> None:
    for cell in table.sheet.head[table.header_rows - 1]:
        if (meaning := table.sheet.renames.get(header_label(cell))) is not None:
            how = "is read under another name" if meaning else "is passed over"
            findings.notes.append(
                table.sheet.finding(f"column {as_text(cell)!r} {how}, as [columns] in hsim.toml says")
            )
    for name, rivals in table.rivals.items():
        others = listed(repr(table.labels[rival]) for rival in rivals)
        findings.notes.append(table.sheet.finding(f"column {table.labels[name]!r} is used, and checked by {others}"))


def _check_guards(rows: Rows) -> None:
    for guard in rows.table.layout.fields:
        if not isinstance(guard, Guard) or guard.name not in rows:
            continue
        for name in (guard.name, *rows.table.rivals.get(guard.name, ())):
            codes, cells = rows.columns[name].distinct
            expected = "" if guard.never else f"; expected {listed(guard.values, 3) or 'nothing'} here"
            message = (
                f"would change what the row means{expected}. Remove such rows, or if the column does not matter, "
                f"{how_to_map(rows.table.labels[name], '')}"
            )
            if odd := [code for code, cell in enumerate(cells) if not guard.allows(cell)]:
                rows.refuse(np.isin(codes, odd), name, message, FEW_LISTED)


def _decimal_mark(rows: Rows) -> str | None:
    numeric = [rows.columns[one.name] for one in rows.table.layout.fields if one.numeric and one.name in rows]
    texts = [column for column in numeric if not column.is_numeric]
    first_cells = (cell for column in texts for cell in column.cells_at(np.arange(min(len(rows), 100))))
    return decimal_mark_shown(chain(first_cells, (cell for column in texts for cell in column.distinct[1])))


def _is_no_data(cells: list[str], table: Table) -> bool:
    """For the filled cells of a row that lacks a required one. When in doubt it is data, and so a fault."""
    figures = sum(map(is_figure, cells))
    if is_remark(cells[0]):
        return figures <= 2 or figures == len(cells) - 1  # a total has its word, and sums
    # In a table that starts with a name, a lone word is a member whose row was left unfinished.
    return not figures and len(cells) <= 2 and (" " in cells[0] or (len(cells) == 1 and "member" not in table.columns))


def _data_rows(rows: Rows, chunk: Chunk) -> Flags:
    table = rows.table
    needs = {one.name for one in table.layout.required if not one.may_be_empty}
    fields = [one for one in table.layout.fields if one.name in table.columns]
    required = [one.name for one in fields if one.name in needs or one.instead_of in needs - table.columns.keys()]
    header = table.sheet.head[table.header_rows - 1]
    # Exports joined end to end repeat the header, perhaps behind a byte-order mark, so the first cell is not asked.
    labels = [(rows.columns[name], header[at]) for name, at in table.columns.items() if 0 < at < len(header)]
    keep: Flags = np.zeros(len(rows), bool) if labels else np.ones(len(rows), bool)
    for column, label in labels:
        keep |= ~column.equals(str(label))
        if keep.all():
            break
    empty = [np.zeros(len(rows), bool)]
    for name in required:
        alike = [one.name for one in fields if name in (one.name, one.instead_of)]
        empty.append(np.logical_and.reduce([rows.columns[other].empty() for other in alike]))
    for at in range(len(rows))[-_FOOTER_ROWS:]:
        empty[0][at] |= is_dateline(chunk.columns[-1][at])
    if not np.any(empty):
        return keep
    keep &= ~np.logical_and.reduce([column.empty() for column in chunk.columns])
    for at in np.flatnonzero(np.logical_or.reduce(empty) & keep)[: 10 * limits.HEADER_ROWS].tolist():
        by_place = dict(zip([*table.columns.values(), -1], (column[at] for column in chunk.columns), strict=True))
        cells = list(dict.fromkeys(as_text(cell) for _, cell in sorted(by_place.items()) if not is_blank(cell)))
        if not cells:
            keep[at] = False
        elif _is_no_data(cells, table):
            keep[at] = False
            number = int(rows.row_numbers[at])
            rows.findings.notes.append(table.sheet.finding(f"passed over as a remark: {cells[0][:60]!r}", number))
    return keep


def read_rows(table: Table, findings: Findings) -> Iterator[Rows]:
    return read_chunks(table, findings, limits.ROWS)
