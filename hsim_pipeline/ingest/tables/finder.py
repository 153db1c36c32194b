"""Finds a table by its header, wherever it stands on a sheet."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.ingest.tables.cells import (
    NEVER_CALCULATED,
    UNCALCULATED,
    as_text,
    header_label,
    is_blank,
    is_error,
    is_null_word,
    squeezed,
)
from hsim_pipeline.ingest.tables.sheet import Sheet

# How pandas, R and DuckDB tell a header from its repeat.
_REPEAT = re.compile(r"(\.+|_|:)\d{1,2}$")


@dataclass(frozen=True)
class Field:
    name: str
    aliases: tuple[str, ...] = ()  # other names for the same thing: where a table has several, they must agree
    required: bool = True
    numeric: bool = False
    may_be_empty: bool = False  # so an empty cell here is no sign of a footnote
    instead_of: str | None = None  # a required field that is not needed where this one is

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(map(squeezed, (self.name, *self.aliases))))


@dataclass(frozen=True)
class Guard(Field):
    """A column that is not used, and would change what a row means unless it holds one of some values."""

    required: bool = False
    values: tuple[str, ...] = ()
    never: str = ""  # a pattern, for a column in which any other cell is harmless

    def allows(self, cell: object) -> bool:
        if as_text(cell) in ("", "-", "$") or is_null_word(cell):
            return True
        if self.never:
            return not (is_error(cell) or re.search(self.never, squeezed(cell)))
        return squeezed(cell) in map(squeezed, self.values)


def stand_in(instead_of: str, name: str, *aliases: str, numeric: bool = False) -> Field:
    return Field(name, aliases, required=False, numeric=numeric, instead_of=instead_of)


class Layout:
    def __init__(self, title: str, *fields: Field, is_often_empty: bool = False) -> None:
        self.title, self.fields, self.is_often_empty = title, fields, is_often_empty
        self.required = [one for one in fields if one.required]

    def lacking(self, found: Iterable[str]) -> list[str]:
        """The required fields that neither these fields nor their stand-ins give."""
        given = {one.instead_of or one.name for one in self.fields if one.name in found}
        return [one.name for one in self.required if one.name not in given]


@dataclass
class Table:
    sheet: Sheet
    layout: Layout
    header_rows: int  # rows down to the header's last
    columns: dict[str, int]  # field name -> place on the sheet
    labels: dict[str, str] = field(default_factory=dict)  # field name -> the header as the file spells it
    first_column: int = 0
    constants: dict[str, str] = field(default_factory=dict)  # field name -> the value that a folder's name gives
    rivals: dict[str, list[str]] = field(default_factory=dict)  # field name -> other columns that could be it
    trusts_offsets: bool = False  # of its times, over what their header says

    def with_numbers(self, columns: dict[str, int]) -> "Table":
        """With more columns of numbers, which the header names in a way of its own."""
        fields = (*self.layout.fields, *(Field(name, required=False, numeric=True) for name in columns))
        return replace(self, layout=Layout(self.layout.title, *fields), columns=self.columns | columns)

    def without(self, names: tuple[str, ...]) -> "Table":
        """These fields, and their rivals, are not read."""

        def kept(by_name: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in by_name.items() if key.partition(" #")[0] not in names}

        columns, labels = kept(self.columns), kept(self.labels)
        return replace(self, columns=columns, labels=labels, constants=kept(self.constants), rivals=kept(self.rivals))

    def unknown_columns(self) -> dict[int, str]:
        """The headers that no field takes, and that the user has not put aside, by place."""
        header = self.sheet.head[self.header_rows - 1]
        return {
            at: as_text(cell)
            for at, cell in enumerate(header)
            if at not in self.columns.values() and self.sheet.label(cell)
        }

    def first_cells(self, at: int) -> list[object]:
        """The first cells under a header."""
        return [cell for cell in self.sheet.first_cells(self.header_rows, at) if not is_blank(cell)]


def headers_of(layouts: Iterable[Layout]) -> frozenset[str]:
    return frozenset(label for layout in layouts for one in layout.fields for label in one.labels)


def how_to_map(header: str, meaning: str) -> str:
    """The lines for hsim.toml."""
    return f"put {json.dumps(header, ensure_ascii=False)} = {json.dumps(meaning)} under [columns] in hsim.toml"


def _how_to_give(header: str, layout: Layout, name: str) -> str:
    """Eastern times must not be mapped to the field for UTC."""
    stand_ins = [one.name for one in layout.fields if one.instead_of == name]
    return how_to_map(header, name) + (f", or whichever of these it is: {', '.join(stand_ins)}" if stand_ins else "")


def _places(labels: Sequence[str], layout: Layout) -> dict[str, list[int]]:
    """Every column that could be each field, the best first."""
    found = {
        one.name: [at for label in one.labels if label in labels for at, cell in enumerate(labels) if cell == label]
        for one in layout.fields
    }
    return {name: places for name, places in found.items() if places}


def _table(sheet: Sheet, number: int, layout: Layout, places: dict[str, list[int]]) -> Table:
    row = sheet.head[number - 1]
    cells = [*map(as_text, row), *sheet.constants]
    table = Table(sheet, layout, number, {}, first_column=next(at for at, cell in enumerate(cells) if squeezed(cell)))
    if UNCALCULATED in cells:
        raise BadInputError(sheet.finding(f"a cell of the header {NEVER_CALCULATED}", number))
    for name, candidates in places.items():
        spelt = [header_label(cells[at]) for at in candidates if at < len(row)]
        if len(set(spelt)) < len(spelt):
            raise BadInputError(sheet.finding(f"the header has {cells[candidates[0]]} more than once", number))
        repeats = [at for at, cell in enumerate(cells) if _REPEAT.search(cell) and sheet.label(cell)]
        candidates += [at for at in repeats if squeezed(_REPEAT.sub("", cells[at])) in spelt and at not in candidates]
        for rank, at in enumerate(candidates):
            key = f"{name} #{rank}" if rank else name
            table.labels[key] = cells[at]
            if at < len(row):
                table.columns[key] = at
            else:
                table.constants[key] = sheet.constants[cells[at]]
            if rank:
                table.rivals.setdefault(name, []).append(key)
    return table


def _candidates(sheet: Sheet, layouts: Sequence[Layout]) -> Iterable[tuple[int, Layout, dict[str, list[int]]]]:
    for number, row in enumerate(sheet.head, 1):
        if not all(map(is_blank, row)):
            labels = [sheet.label(cell) for cell in (*row, *sheet.constants)]
            yield from ((number, layout, _places(labels, layout)) for layout in layouts)


def find_table(sheet: Sheet, layouts: Sequence[Layout]) -> Table | None:
    """The first row that has every required column of one of the layouts."""
    for number, layout, places in _candidates(sheet, layouts):
        if not layout.lacking(places):
            if not layout.lacking(_places(list(map(sheet.label, sheet.shared_names)), layout)):
                message = "a row has several elements within it, and would count once for each; save the rows as CSV"
                raise BadInputError(sheet.finding(message))
            return _table(sheet, number, layout, places)
    return None


def near_miss(sheet: Sheet, layouts: Sequence[Layout]) -> Finding | None:
    """A header with at least half of a layout's columns was meant to be that table."""
    best: tuple[float, Finding] | None = None
    for number, layout, places in _candidates(sheet, layouts):
        missing = layout.lacking(places)
        share = 1 - len(missing) / len(layout.required)
        if missing and share >= 0.5 and len(places) >= 2 and (best is None or share > best[0]):
            taken = {at for candidates in places.values() for at in candidates}
            others = [as_text(c) for at, c in enumerate(sheet.head[number - 1]) if at not in taken and not is_blank(c)]
            message = f"the header of this {layout.title} lacks {listed(missing)}"
            if any(re.search(r"(?<![a-z])rt$|real.?time", other, re.IGNORECASE) for other in others):
                message += ". It seems to hold real-time prices, and FTRs settle on day-ahead prices"
            elif others:
                message += f". If one of its other columns ({listed(others, 12)}) means that, "
                message += _how_to_give("THAT HEADER", layout, missing[0])
            best = share, sheet.finding(message, number)
    return best[1] if best else None


def no_header(sheet: Sheet, layouts: Sequence[Layout]) -> Finding:
    wanted = "; or ".join(", ".join(one.name for one in layout.required) for layout in layouts)
    mapping = _how_to_give("YOUR HEADER", layouts[0], layouts[0].required[0].name)
    return near_miss(sheet, layouts) or sheet.finding(
        f"no header row found; expected the columns {wanted}. If yours have other names, {mapping}, and so on"
    )
