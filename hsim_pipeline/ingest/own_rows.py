"""A user's rows of bids as they were written, so that an answer can go back where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from xml.dom import minidom

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.positions import LIKE_A_SIZE, PositionTable
from hsim_pipeline.ingest.tables.cells import as_text, is_blank
from hsim_pipeline.ingest.tables.finder import Table
from hsim_pipeline.ingest.tables.numbers import decimal_mark_shown, parse_number
from hsim_pipeline.ingest.tables.sheet import Row


def _numbers_or_texts(cells: Sequence[object], decimal_mark: str) -> list[object]:
    """A word, such as `mark`, stays as it is."""
    numbers: list[object] = []
    for cell in cells:
        try:
            numbers.append(None if is_blank(cell) else parse_number(cell, decimal_mark))
        except ValueError:
            numbers.append(cell)
    return numbers


def _of_one_type(cells: Sequence[object]) -> list[object]:
    filled = [None if is_blank(cell) else cell for cell in cells]
    kinds = {float if type(cell) is int else type(cell) for cell in filled if cell is not None}
    return filled if len(kinds) <= 1 else [as_text(cell) or None for cell in filled]


@dataclass(frozen=True)
class OwnRows:
    """Totals, remarks and rows that do not count are left out."""

    table: Table
    above: list[Row]  # titles, and last the header
    rows: list[list[object]]  # each as wide as the header
    numbers: list[int]  # of those rows in the file
    size_places: list[int]  # the column of the MW, and its copies
    decimal_mark: str

    @classmethod
    def of(cls, found: PositionTable, numbers: list[int]) -> "OwnRows":
        """While its file is open."""
        table, lines = found.table, list(found.table.sheet.rows())
        first, width = int(table.sheet.row_count is None), len(lines[table.header_rows - 1])
        rows = [[*lines[number - first], *[None] * width][:width] for number in numbers]
        sizes = [table.columns[name] for name in (found.size, *table.rivals.get(found.size, ()))]
        for at, header in table.unknown_columns().items():
            if LIKE_A_SIZE.search(header) and all(row[at] == row[sizes[0]] for row in rows):
                sizes.append(at)
        mark = decimal_mark_shown((row[at] for at in _numeric_places(table) for row in rows), table.sheet.delimiter)
        return cls(table, lines[: table.header_rows], rows, numbers, sizes, mark or ".")

    def with_mw(self, was_mw: Floats, mw: Floats) -> "OwnRows":
        """A row whose size is as it was stays as it was written."""
        rows = [list(row) for row in self.rows]
        for changed in np.flatnonzero(mw != was_mw):
            for at in self.size_places:
                is_text = isinstance(rows[changed][at], str)
                text = f"{mw[changed]:.1f}".replace(".", self.decimal_mark)
                rows[changed][at] = text if is_text else float(mw[changed])
        return replace(self, rows=rows)

    def typed(self) -> "OwnRows":
        """With numbers in place of their texts."""
        rows = [list(row) for row in self.rows]
        for at in {*_numeric_places(self.table), *self.size_places}:
            for row, cell in zip(rows, _numbers_or_texts([row[at] for row in rows], self.decimal_mark), strict=True):
                row[at] = cell
        return replace(self, rows=rows, decimal_mark=".")

    def frame(self) -> pd.DataFrame:
        """An auction that the title names becomes a column."""
        rows, columns = self.typed().rows, {}
        for at, header in enumerate(self.above[-1]):
            cells = _of_one_type([row[at] for row in rows])
            name = as_text(header)
            if name or any(cell is not None for cell in cells):
                columns[name if name and name not in columns else f"column {at + 1}"] = cells
        return pd.DataFrame(columns).assign(**self.table.constants)

    def xml(self) -> bytes:
        """The document that the rows came in, with their MW as they are here."""
        sheet, name = self.table.sheet, as_text(self.above[-1][self.size_places[0]])
        if sheet.xml is None:
            raise BadInputError(Finding(sheet.file, "is not XML, so its bids cannot be written as XML"))
        document = minidom.parseString(sheet.xml)
        records = document.getElementsByTagNameNS("*", str(sheet.name))
        for number, row in zip(self.numbers, self.rows, strict=True):
            record = records[number - 1]
            parts = [record, *record.getElementsByTagName("*")]
            cells: list[Any] = [part.firstChild for part in parts if part.localName == name]
            cells += [part.getAttributeNode(name) for part in parts if part.hasAttribute(name)]
            if len(records) != sheet.row_count or len(cells) != 1 or cells[0] is None:
                raise BadInputError(Finding(sheet.file, f"does not give each bid a {name} of its own; write .csv"))
            cells[0].nodeValue = as_text(row[self.size_places[0]])
        return document.toxml("utf-8")


def _numeric_places(table: Table) -> list[int]:
    return [table.columns[one.name] for one in table.layout.fields if one.numeric and one.name in table.columns]
