"""Finds a table by its header, wherever it stands on a sheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from hsim_pipeline.faults import BadInputError, Finding, listed
from hsim_pipeline.ingest.tables.sheet import Sheet, as_text, squeezed


@dataclass(frozen=True)
class Field:
    name: str
    aliases: tuple[str, ...] = ()  # in order of preference, after the name
    required: bool = True
    numeric: bool = False
    may_be_empty: bool = False  # so an empty cell here is no sign of a footnote

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(map(squeezed, (self.name, *self.aliases))))


@dataclass(frozen=True)
class Layout:
    title: str
    fields: tuple[Field, ...]
    is_often_empty: bool = False

    @property
    def required(self) -> list[Field]:
        return [one for one in self.fields if one.required]


@dataclass
class Table:
    sheet: Sheet
    layout: Layout
    header_rows: int  # rows down to the header's last
    columns: dict[str, int]  # field name -> place on the sheet
    labels: dict[str, str] = field(default_factory=dict)  # field name -> the header as the file spells it
    first_column: int = 0


def headers_of(layouts: Iterable[Layout]) -> frozenset[str]:
    return frozenset(label for layout in layouts for one in layout.fields for label in one.labels)


def header_label(cell: object) -> str:
    """Without a unit or a footnote mark: 'Obligation MCP ($/MW)' is the same column."""
    return squeezed(re.sub(r"\s*[(\[](\$|USD|\$/MW|MW)[)\]]\s*$", "", as_text(cell), flags=re.IGNORECASE))


def _places(labels: Sequence[str], layout: Layout) -> dict[str, list[int]]:
    found = {}
    for one in layout.fields:
        if label := next((label for label in one.labels if label in labels), None):
            found[one.name] = [at for at, cell in enumerate(labels) if cell == label]
    return found


def find_table(sheet: Sheet, layouts: Sequence[Layout]) -> Table | None:
    """The first row that has every required column of one of the layouts."""
    for number, row in enumerate(sheet.head, 1):
        labels = [header_label(cell) for cell in row]
        for layout in layouts:
            places = _places(labels, layout)
            if all(one.name in places for one in layout.required):
                if twice := [as_text(row[at[0]]) for at in places.values() if len(at) > 1]:
                    raise BadInputError(sheet.finding(f"the header has {listed(twice)} more than once", number))
                columns = {name: at[0] for name, at in places.items()}
                spelt = {name: as_text(row[at]) for name, at in columns.items()}
                return Table(sheet, layout, number, columns, spelt, next(at for at, cell in enumerate(labels) if cell))
    return None


def near_miss(sheet: Sheet, layouts: Sequence[Layout]) -> Finding | None:
    """A header with at least half of a layout's columns was meant to be that table."""
    best: tuple[float, Finding] | None = None
    for number, row in enumerate(sheet.head, 1):
        labels = [header_label(cell) for cell in row]
        for layout in layouts:
            places = _places(labels, layout)
            missing = [one.name for one in layout.required if one.name not in places]
            share = 1 - len(missing) / len(layout.required)
            if share >= 0.5 and len(places) >= 2 and (best is None or share > best[0]):
                best = share, sheet.finding(f"the header of this {layout.title} lacks {listed(missing)}", number)
    return best[1] if best else None


def no_header(sheet: Sheet, layouts: Sequence[Layout]) -> Finding:
    wanted = "; or ".join(", ".join(one.name for one in layout.required) for layout in layouts)
    return near_miss(sheet, layouts) or sheet.finding(f"no header row found; expected the columns {wanted}")
