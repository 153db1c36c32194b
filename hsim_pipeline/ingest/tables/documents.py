"""JSON and XML: finds the rows in a document, whichever way its writer wrapped them."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.paging import page_of
from hsim_pipeline.ingest.tables.sheet import NotATableError, Sheet

Record = dict[str, Any]
_ROWS_UNDER = ("items", "data", "rows", "records", "results", "value", "response")
_OF_EVERY_ROW = re.compile(r"(market|auction)_?(name)?|round", re.IGNORECASE)  # in the envelope around them


class RecordSheet(Sheet):
    """The records' names stand in for a header row, and rows count from the first record."""

    def __init__(self, file: str, records: list[Record], name: str | None = None) -> None:
        super().__init__(file, name)
        self._records, self.row_count = records, len(records)
        self._names = list(dict.fromkeys(name for record in records for name in record))

    def rows(self) -> Iterator[Sequence[object]]:
        yield self._names or [""]
        for record in self._records:
            yield [_plain(record.get(name)) for name in self._names]

    def row_numbers(self, positions: Ints) -> Ints:
        return positions


def _plain(cell: object) -> object:
    if isinstance(cell, str) and not cell.isascii():
        return cell.encode("utf-8", "replace").decode()  # JSON can spell half a character
    return str(cell) if isinstance(cell, list | dict) else cell


def _text_of(path: Path, file: str) -> str:
    if path.stat().st_size > limits.DOCUMENT_BYTES:
        raise BadInputError(
            Finding(file, f"is larger than the limit of {limits.DOCUMENT_BYTES >> 20} MiB for its kind")
        )
    return path.read_text(encoding="utf-8-sig").strip()


def _json_documents(text: str, file: str) -> Iterator[Any]:
    """One, or one after another."""
    decoder, at = json.JSONDecoder(), 0
    while at < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise NotATableError(Finding(file, f"is not whole JSON: it may be cut short ({error})")) from None
        yield document
        while at < len(text) and text[at].isspace():
            at += 1


def _unwrapped(document: Any) -> Iterator[tuple[Record, Any]]:
    """Each envelope, and the table inside it."""
    if isinstance(document, list) and document and isinstance(document[0], dict) and _key_of_rows(document[0]):
        for page in document:
            yield from _unwrapped(page)
    elif isinstance(document, dict) and (key := _key_of_rows(document)):
        around = {name: value for name, value in document.items() if name != key}
        yield from ((around | inner, table) for inner, table in _unwrapped(document[key]))
    else:
        yield {}, document


def _key_of_rows(document: Record) -> str | None:
    return next((key for key in _ROWS_UNDER if isinstance(document.get(key), list | dict)), None)


def _records(table: Any, names: Any) -> list[Record]:
    """From a list of rows or a table by columns, as pandas and R write them. ValueError if it is neither."""
    if isinstance(table, list):
        if all(isinstance(row, dict) for row in table):
            return table
        header, rows = (names, table) if isinstance(names, list) else (table[0], table[1:])
        return [dict(zip(map(str, header), row, strict=True)) for row in rows]
    parts = list(table.values())
    if all(isinstance(part, list) for part in parts):
        return [dict(zip(table, row, strict=True)) for row in zip(*parts, strict=True)]
    if not all(isinstance(part, dict) for part in parts):
        if table.get("totalRows") == 0:  # Data Miner leaves `items` out
            return []
        return [table]
    if all(key[:1].isdigit() for key in table):  # by row number
        return parts
    places = dict.fromkeys(place for part in parts for place in part)
    return [{name: part.get(place) for name, part in table.items()} for place in places]


def json_sheet(path: Path, file: str) -> Sheet:
    records, pages = list[Record](), []
    for document in _json_documents(_text_of(path, file), file):
        if isinstance(document, dict) and document.get("errors"):
            raise NotATableError(Finding(file, f"is an error from the service, not data: {document['errors']!s:.200}"))
        try:
            for envelope, table in _unwrapped(document):
                rows = _records(table, envelope.get("columns"))
                said = {k: v for k, v in envelope.items() if _OF_EVERY_ROW.fullmatch(k) and isinstance(v, str | int)}
                records += [said | row for row in rows] if said else rows
                pages.append(page_of(file, envelope, rows) if envelope else None)
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise NotATableError(Finding(file, "is JSON, but not a list of rows")) from None
    sheet = RecordSheet(file, records)
    sheet.pages = [page for page in pages if page]
    return sheet


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _own_values(element: ElementTree.Element) -> Record:
    values = {_local(name): value for name, value in element.attrib.items() if not name.startswith("{")}
    if element.text and element.text.strip():
        values[_local(element.tag)] = element.text
    return values


def _xml_records(element: ElementTree.Element, inherited: Record) -> Iterator[tuple[str, Record]]:
    """A record is an element that holds only single values. It also has the single values of those around it."""
    tags = [child.tag for child in element]
    repeated = {tag for tag in set(tags) if tags.count(tag) > 1}
    values, groups = inherited | _own_values(element), []
    for child in element:
        if len(child) or child.tag in repeated:
            groups.append(child)
        else:
            values |= _own_values(child)
    if not groups:
        yield _local(element.tag), values
    for child in groups:
        yield from _xml_records(child, values)


def xml_sheets(path: Path, file: str) -> list[Sheet]:
    """A sheet for each kind of record."""
    text = _text_of(path, file)
    if re.search("<!(DOCTYPE|ENTITY)", text):  # entities can unfold a small file into a vast one
        raise NotATableError(Finding(file, "is XML with a DOCTYPE, which hsim does not read"))
    by_tag: dict[str, list[Record]] = {}
    try:
        for tag, record in _xml_records(ElementTree.fromstring(text), {}):
            by_tag.setdefault(tag, []).append(record)
    except (ElementTree.ParseError, RecursionError) as error:
        raise NotATableError(Finding(file, f"is not whole XML: it may be cut short ({error})")) from None
    sheets: list[Sheet] = [RecordSheet(file, records, tag) for tag, records in by_tag.items()]
    rows = max(by_tag.values(), key=lambda records: len(records) * len(records[0]))
    paging = {
        name: value for some in by_tag.values() for name, value in some[0].items() if name.endswith(("Row", "Rows"))
    }
    if len(rows) == 1 and (not rows[0] or paging.get("totalRows") == "0"):
        return [RecordSheet(file, [])]
    if page := page_of(file, paging, rows):
        sheets[0].pages.append(page)
    return sheets
