"""Writes the docs' tables from the schemas and the list of studies: python -m hsim_pipeline.cli.manual docs"""

import sys
from collections.abc import Iterable
from pathlib import Path

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.reports import schemas as reports
from hsim_pipeline.store import schemas as store
from hsim_pipeline.studies.catalog import STUDIES, STUDY_TABLES

START, END = "<!-- `make docs` writes from here. -->\n", "\n<!-- `make docs` writes to here. -->\n"


def _table(*rows: Iterable[str]) -> str:
    head, *body = (f"| {' | '.join(row)} |\n" for row in rows)
    return "".join(["\n", head, "|---" * head.count(" |") + "|\n", *body])


def _columns(schema: Schema) -> str:
    rows = [
        (f"`{c.name}`", c.type.lower() + (", nullable" if c.nullable else ""), c.unit, c.meaning)
        for c in schema.columns
    ]
    return f"\n### `{schema.name}`\n\n{schema.description}\n" + _table(("column", "type", "unit", "meaning"), *rows)


_STUDIES = [
    (f"`{name}`", s.question, " ".join(f"`{one.flag}`" for one in s.own_options)) for name, s in STUDIES.items()
]
PAGES = {
    "reference/reports.md": "".join(map(_columns, reports.ALL)),
    "reference/store.md": "".join(map(_columns, (store.SETTLED_PRICES, *store.SLICED, *store.WHOLE))),
    "reference/study-reports.md": "".join(map(_columns, STUDY_TABLES)),
    "studies.md": _table(("study", "answers", "its own options"), *_STUDIES),
}


def current_page(page: str, tables: str) -> str:
    return page[: page.index(START)] + START + tables + page[page.index(END) :]


if __name__ == "__main__":
    for name, tables in PAGES.items():
        path = Path(sys.argv[1], name)
        path.write_text(current_page(path.read_text(encoding="utf-8"), tables), encoding="utf-8")
