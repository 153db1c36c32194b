"""What moved between the files that an auction's reports have been. Derived from the archive, so it can be remade."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.schema import without
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import Report, is_same, read_report_file
from hsim_pipeline.reports.publisher import kept_files

_KEYS = ("auction", "member", "period", "test")
_OF_A_FIGURE = ["member", "item", "figure", "before", "after", "change", "note"]


def changed_inputs(before: Report | None, after: Report | None) -> str:
    if before is None or after is None:
        return "the report was withdrawn: an input that it needs is gone" if before else "the report is published again"
    old, new = before.stamp.inputs, after.stamp.inputs
    changes = []
    for name in dict.fromkeys([*old, *new]):
        if name not in old or name not in new:
            changes.append(f"{name} {'added' if name in new else 'removed'}")
        elif old[name] != new[name]:
            shown = name.startswith(("setting ", "posting date ", "method version"))
            changes.append(f"{name} {old[name]} -> {new[name]}" if shown else f"{name} changed")
    return "; ".join(changes) or "none: the earlier file was edited, or other libraries made it"


def _by_key(report: Report | None, added_later: list[str]) -> dict[tuple[Any, Any], dict[str, Any]]:
    rows = without(report.rows, added_later).to_pylist() if report else []
    return {(row.get("member"), row.get("period") or row.get("test")): row for row in rows}


def moved_figures(before: Report | None, after: Report | None) -> Iterator[tuple[Any, ...]]:
    """The cells of _OF_A_FIGURE."""
    added_later = [name for report in (before, after) if report for name in report.lacking]
    old_rows, new_rows = _by_key(before, added_later), _by_key(after, added_later)
    for key in dict.fromkeys([*old_rows, *new_rows]):
        old, new = old_rows.get(key, {}), new_rows.get(key, {})
        row_note = None if old and new else "row added" if new else "row removed"
        for figure in dict.fromkeys([*old, *new]) if old != new else ():
            was, now = old.get(figure), new.get(figure)
            if was == now or figure in _KEYS or is_same(figure, was, now):
                continue
            if isinstance(was, int | float) or isinstance(now, int | float):
                yield *key, figure, was, now, None if was is None or now is None else now - was, row_note
            elif not row_note:
                yield *key, figure, None, None, None, f"{was or 'none'} -> {now or 'none'}"


def restatement_rows(data: DataDir, key: str) -> pa.Table:
    parts = [schemas.RESTATEMENTS.to_arrow(pd.DataFrame())]
    for schema in schemas.RESTATED:
        current = read_report_file(data.report(schema.name, key), schema)
        versions = [(kept, read_report_file(kept.path, schema)) for kept in kept_files(data, schema.name, key)]
        readable = [(kept, report) for kept, report in versions if report]
        revision = 0
        for at, (kept, report) in enumerate(readable):
            following = readable[at + 1][1] if at + 1 < len(readable) else current
            steps = [(report, None), (None, following)] if kept.fate == "withdrawn" else [(report, following)]
            for before, after in steps:
                if moved := list(moved_figures(before, after)):
                    revision += 1
                    shared: dict[str, Any] = {
                        "auction": key,
                        "report": schema.name,
                        "revision": revision,
                        "restated_at": f"{kept.ended_at:%Y-%m-%dT%H:%M:%SZ}" if before else None,
                        "changed_inputs": changed_inputs(before, after),
                        "earlier_file": kept.path.relative_to(data.root).as_posix(),
                    }
                    parts.append(
                        schemas.RESTATEMENTS.to_arrow(pd.DataFrame(moved, columns=_OF_A_FIGURE).assign(**shared))
                    )
    return pa.concat_tables(parts).combine_chunks()


def _moves(rows: pa.Table) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """What tells each row from the others, its figure first; and the value that it moved to."""
    keys = (rows[name].to_pylist() for name in ("figure", "earlier_file", "restated_at", "member", "item", "note"))
    return zip(zip(*keys, strict=True), rows["after"].to_pylist(), strict=True)


def has_news(rows: pa.Table, earlier: Report | None) -> bool:
    """Whether these `restatements` rows tell of a move that the earlier ones did not."""
    if not earlier:
        return bool(len(rows))
    told = dict(_moves(earlier.rows))
    return any(key not in told or not is_same(key[0], told[key], after) for key, after in _moves(rows))
