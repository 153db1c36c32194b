"""Data Miner's and gridstatus.io's replies come in pages. One page must never pass for the whole."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from hsim_pipeline.common.faults import BadInputError, Finding, Page, counted

_OF_PAGING = re.compile(r"next|more|total|(?<!ac)count|pag", re.IGNORECASE)
_UNDERSTOOD = ("totalRows", "page", "page_size", "hasNextPage")


def page_of(file: str, envelope: Mapping[str, Any], rows: list[Any]) -> Page | None:
    """What stands around a reply's rows says whether they are all. None if they are."""
    meta, query = envelope.get("meta") or {}, dict(envelope.get("searchSpecification") or {})
    for name, value in {**envelope, **meta}.items():
        if _OF_PAGING.search(name) and name not in _UNDERSTOOD and value and value != len(rows):
            message = f"came in pages of a kind that hsim does not follow ({name!r}); save all its rows as one CSV"
            raise BadInputError(Finding(file, message))
    links = {link["rel"]: link.get("href") for link in envelope.get("links") or ()}
    in_link = re.search(r"startRow=(\d+)", str(links.get("self")), re.IGNORECASE)
    first_row, total = int(query.pop("startRow", None) or (in_link[1] if in_link else 0)), envelope.get("totalRows")
    number, has_next = int(meta.get("page") or envelope.get("page") or 1), bool({**envelope, **meta}.get("hasNextPage"))
    start: int | None
    if total is not None and len(rows) < int(total):
        if first_row > int(total):
            return None  # the empty reply that ends a loop over pages
        start, length, is_last = first_row or None, len(rows), first_row + len(rows) > int(total)
        which = f"rows {first_row:,} to {first_row + len(rows) - 1:,}" if start else counted(len(rows), "row")
        extent = f"{which} of {int(total):,}"
    elif has_next or (rows and number > 1):
        start, length, is_last, extent = number, 1, not has_next, f"page {number}"
    elif "next" in links or (rows and first_row > 1):
        start, length, is_last, extent = None, 0, False, f"{len(rows):,} rows and not the rest"
    else:
        return None
    query.pop("rowCount", None)
    reply = json.dumps([file.split("/")[:2] if file.startswith("raw/") else "", total, query], sort_keys=True)
    content = hashlib.sha256(json.dumps(rows).encode()).hexdigest()
    return Page(file, reply, start, start and start + length, is_last, content, extent)


def missing_pages(pages: Iterable[Page]) -> list[Finding]:
    """A fault for each page whose neighbour is not among these. The pages of a reply may lie in many files."""
    distinct = {(page.reply, page.start, page.content): page for page in pages}.values()
    starts = Counter((page.reply, page.start) for page in distinct)
    stops = Counter((page.reply, page.stop) for page in distinct if not page.is_last)
    faults = []
    for page in distinct:
        before, after = (page.reply, page.start), (page.reply, page.stop)
        if page.start is None:
            lack = "it does not say which; save all the rows as one table"
        elif not page.is_last and starts[after] < stops[after]:
            lack = "the next page is in no file; add every page, or remove this one"
        elif page.start > 1 and stops[before] < starts[before]:
            lack = "the page before it is in no file; add every page, or remove this one"
        else:
            continue
        faults.append(Finding(page.file, f"is part of a reply that came in pages ({page.extent}), and {lack}"))
    return faults
