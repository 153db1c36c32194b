"""Replies that come in pages. One page must never pass for the whole."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from hsim_pipeline.common.faults import Finding, Page
from hsim_pipeline.ingest.tables.sheet import squeezed

_TOTALS = ("totalrows", "total", "totalcount", "totalrecords", "totalitems", "totalresults", "odatacount", "count")
_NEXT = re.compile(r"(has|odata)?next(page)?(link|url|cursor|token)?|hasmore")
_OF_THE_PAGE = ("startrow", "rowcount")


def _facts(envelope: Mapping[str, Any]) -> dict[str, Any]:
    """The envelope's values by squeezed name, however deep they stand. A link goes by its `rel`."""
    found: dict[str, Any] = {}
    for name, value in envelope.items():
        if isinstance(value, dict):
            found = _facts(value) | found
        elif isinstance(value, list):
            found |= {squeezed(link.get("rel")): link.get("href") or True for link in value if isinstance(link, dict)}
        else:
            found[squeezed(name)] = value
    return found


def _whole(value: object) -> int | None:
    return int(str(value)) if re.fullmatch(r"[0-9]{1,15}", str(value)) else None


def page_of(file: str, envelope: Mapping[str, Any], rows: list[Any]) -> Page | None:
    """What stands around a reply's rows says whether they are all. None if they are."""
    facts = _facts(envelope)
    total = next((count for name in _TOTALS if (count := _whole(facts.get(name))) is not None), None)
    has_next = any(value for name, value in facts.items() if _NEXT.fullmatch(name))
    in_link = re.search(r"startRow=(\d+)", str(facts.get("self")), re.IGNORECASE)
    start, number = _whole(facts.get("startrow", in_link and in_link[1])), _whole(facts.get("page"))
    has_next |= (number or 1) < (_whole(facts.get("totalpages", facts.get("pages"))) or 0)
    is_short = total is not None and len(rows) < total
    if has_next and not is_short:  # the total counts this page alone
        total = None
    if not (is_short or (total is None and (has_next or (rows and max(start or 1, number or 1) > 1)))):
        return None
    if total is not None and start is not None:
        if start > total:
            return None  # the empty reply that ends a loop over pages
        stop, is_last = start + len(rows), start + len(rows) > total
        extent = f"rows {start:,} to {stop - 1:,} of {total:,}"
    elif number is not None and not (is_short and number == 1 and not has_next):
        start, stop, is_last, extent = number, number + 1, not has_next, f"page {number}"
    else:
        start, stop, is_last = None, None, False
        extent = f"{len(rows):,} of the {total:,} rows" if total is not None else f"{len(rows):,} rows and not the rest"
    query = envelope.get("searchSpecification")
    terms = {k: v for k, v in query.items() if squeezed(k) not in _OF_THE_PAGE} if isinstance(query, dict) else {}
    reply = json.dumps([file.split("/")[:2] if file.startswith("raw/") else "", total, terms], sort_keys=True)
    content = hashlib.sha256(json.dumps(rows).encode()).hexdigest()
    return Page(file, reply, start, stop, is_last, content, extent)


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
