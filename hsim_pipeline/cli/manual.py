"""Writes the column tables of the docs from the schemas: python -m hsim_pipeline.reports.dictionary docs"""

import sys
from collections.abc import Sequence
from pathlib import Path

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.reports import schemas as reports
from hsim_pipeline.store import schemas as store
from hsim_pipeline.studies.catalog import STUDY_TABLES

MARKER = "<!-- `make docs` writes all that follows from the schemas. -->\n"
PAGES = {
    "reports.md": reports.ALL,
    "store.md": (store.SETTLED_PRICES, *store.SLICED, *store.WHOLE),
    "study-reports.md": STUDY_TABLES,
}


def _section(schema: Schema) -> str:
    rows = [
        f"| `{c.name}` | {c.type.lower()}{', nullable' if c.nullable else ''} | {c.unit} | {c.meaning} |"
        for c in schema.columns
    ]
    head = [
        f"### `{schema.name}`",
        "",
        schema.description,
        "",
        "| column | type | unit | meaning |",
        "|---|---|---|---|",
    ]
    return "\n".join(["", *head, *rows, ""])


def current_page(page: str, schemas: Sequence[Schema]) -> str:
    return page[: page.index(MARKER)] + MARKER + "".join(map(_section, schemas))


if __name__ == "__main__":
    for name, listed in PAGES.items():
        path = Path(sys.argv[1], name)
        path.write_text(current_page(path.read_text(encoding="utf-8"), listed), encoding="utf-8")
