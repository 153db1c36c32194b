"""JSON and XML: finds the rows in a document. Rows count from the first record."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.paging import page_of
from hsim_pipeline.ingest.tables.sheet import NotATableError, Sheet

Record = dict[str, Any]
_ROWS_UNDER = ("items", "data", "rows", "records", "results", "value")
_OF_AN_ERROR = ("errors", "error", "statusCode", "detail")
# What the envelope around the rows can say of them all.
_OF_EVERY_ROW = re.compile(r"(market|auction)_?(name)?|round|units?|currency", re.IGNORECASE)
_MANIFEST_BYTES = 1 << 16


def _plain(cell: object) -> object:
    if isinstance(cell, str) and not cell.isascii():
        return cell.encode("utf-8", "replace").decode()  # JSON can spell half a character
    return str(cell) if isinstance(cell, list | dict) else cell


def _sheet(file: str, records: list[Record], name: str | None = None) -> Sheet:
    names = list(dict.fromkeys(key for record in records for key in record))
    return Sheet.of_records(file, names, [[_plain(record.get(key)) for key in names] for record in records], name)


def _text_of(path: Path, file: str, encoding: str) -> str:
    if path.stat().st_size > limits.DOCUMENT_BYTES:
        raise BadInputError(
            Finding(file, f"is larger than the limit of {limits.DOCUMENT_BYTES >> 20} MiB for its kind")
        )
    return path.read_text(encoding=encoding).strip()


def _json_documents(text: str) -> Iterator[Any]:
    """One, or one after another. A list of replies is as good as those replies."""
    decoder, space, at = json.JSONDecoder(), re.compile(r"\s*"), 0
    while gap := at < len(text) and space.match(text, at):
        document, at = decoder.raw_decode(text, gap.end())
        is_replies = isinstance(document, list) and document and _key_of_rows(document[0])
        yield from document if is_replies else [document]


def _key_of_rows(document: Any) -> str | None:
    keys = _ROWS_UNDER if isinstance(document, dict) else ()
    found = [key for key in keys if isinstance(document.get(key), list)]
    if any(document[key] for key in found[1:]):
        raise ValueError("two lists of rows")
    return found[0] if found else None


def _records(table: Any, names: Any) -> list[Record]:
    """From a list of rows or a table by columns, as pandas and R write them. Any other object is one record."""
    if isinstance(table, list):
        if all(isinstance(row, dict) for row in table):
            return table
        header, rows = (names, table) if isinstance(names, list) else (table[0], table[1:])
        return [dict(zip(map(str, header), row, strict=True)) for row in rows]
    if not any(all(isinstance(part, kind) for part in table.values()) for kind in (list, dict)):
        return [] if table.get("totalRows") == 0 else [table]  # Data Miner leaves `items` out
    if all(key[:1].isdigit() for key in table):  # by row number
        return list(table.values())
    return pd.DataFrame(table, dtype=object).to_dict("records")  # type: ignore[return-value]


def json_sheet(path: Path, file: str, encoding: str) -> Sheet:
    text, records, pages, key = _text_of(path, file, encoding), list[Record](), [], None
    try:
        for document in _json_documents(text):
            if isinstance(document, dict) and any(map(document.get, _OF_AN_ERROR)) and not _key_of_rows(document):
                raise NotATableError(Finding(file, f"is an error from the service, not data: {document!s:.200}"))
            envelope = document if (key := _key_of_rows(document)) else {}
            rows = _records(envelope.pop(key) if key else document, envelope.get("columns"))
            said = {k: v for k, v in envelope.items() if _OF_EVERY_ROW.fullmatch(k) and isinstance(v, str | int)}
            records += [said | row for row in rows] if said else rows
            pages.append(page_of(file, envelope, rows) if envelope else None)
    except BadInputError:
        raise
    except json.JSONDecodeError as error:
        raise NotATableError(Finding(file, f"is not whole JSON: it may be cut short ({error})")) from None
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError):
        raise NotATableError(Finding(file, "is JSON, but not one list of rows; save the rows as CSV")) from None
    sheet = _sheet(file, records)
    sheet.pages = [page for page in pages if page]
    sheet.is_lone_record = len(records) == 1 and not key and len(text) < _MANIFEST_BYTES
    return sheet


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _own_values(element: ElementTree.Element) -> Record:
    values = {_local(name): value for name, value in element.attrib.items() if not name.startswith("{")}
    if element.text and element.text.strip():
        values[_local(element.tag)] = element.text
    return values


def _xml_records(element: ElementTree.Element, inherited: Record, shared: set[str]) -> list[tuple[str, Record]]:
    """A record is an element that holds only single values. It also has the single values of those around it.

    `shared` gains the names of the values that several records get in that way.
    """
    tags, values, groups = Counter(child.tag for child in element), inherited | _own_values(element), []
    for child in element:
        if len(child) or tags[child.tag] > 1:
            groups.append(child)
        else:
            values |= _own_values(child)
    records = [record for child in groups for record in _xml_records(child, values, shared)]
    if len(records) > 1:
        shared.update(values)
    return records or [(_local(element.tag), values)]


def xml_sheets(path: Path, file: str, encoding: str) -> list[Sheet]:
    """A sheet for each kind of record."""
    text, by_tag, shared = _text_of(path, file, encoding), dict[str, list[Record]](), set[str]()
    if re.search("<!(DOCTYPE|ENTITY)", text):  # entities can unfold a small file into a vast one
        raise NotATableError(Finding(file, "is XML with a DOCTYPE, which hsim does not read"))
    try:
        for tag, record in _xml_records(ElementTree.fromstring(text), {}, shared):
            by_tag.setdefault(tag, []).append(record)
    except (ElementTree.ParseError, RecursionError) as error:
        message = f"is not whole XML: it may be cut short ({error})"
        raise NotATableError(Finding(file, message, may_pass="out of memory" in str(error))) from None
    rows = max(by_tag.values(), key=lambda records: len(records) * len(records[0]))
    said = {name: value for some in by_tag.values() for name, value in some[0].items()}
    if len(rows) == 1 and (not rows[0] or said.get("totalRows") == "0"):
        return [_sheet(file, [])]
    sheets = [_sheet(file, records, tag) for tag, records in by_tag.items()]
    for sheet in sheets:
        sheet.xml, sheet.shared_names = text, shared
    envelope = {"totalRows": said.get("totalRows"), "searchSpecification": {"startRow": said.get("startRow")}}
    sheets[0].pages += filter(None, [page_of(file, envelope, rows)])
    return sheets
