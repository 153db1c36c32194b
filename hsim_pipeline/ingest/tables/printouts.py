"""Tables as they are printed for the eye: by a database's console, in Markdown, or by R with its row names."""

import csv
import re
from collections.abc import Callable
from itertools import islice, pairwise
from pathlib import Path

from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.ingest.tables.sheet import is_remark, is_rule

_LINES_SEEN = 10


def _splitter(rule: str) -> Callable[[str], list[str]]:
    """The rule under the header shows how the columns are parted."""
    if mark := re.search(r"[|+,;\t]", rule):
        delimiter = mark[0].replace("+", "|")
        return lambda line: next(csv.reader([line], delimiter=delimiter), [])
    starts = [0, *(run.start() for run in list(re.finditer("-+", rule))[1:]), None]
    return lambda line: [line] if is_remark(line) else [line[start:stop] for start, stop in pairwise(starts)]


def _row_names_mark(lines: list[str]) -> str | None:
    """R's write.table starts each row with its quoted number, and leaves that column out of the header."""
    first = re.match(r'"\d+"([ ,;\t|])', lines[1]) if len(lines) > 1 and lines[0].startswith('"') else None
    if first is None:
        return None
    header, *rows = csv.reader(lines, delimiter=first[1])
    return first[1] if all(len(row) == len(header) + 1 and row[-1] for row in rows) else None


def as_delimited(path: Path, spare: Path) -> Path:
    """The text itself, unless it is such a table; then a copy at `spare` with the same lines, as plain CSV."""
    with path.open(encoding="utf-8-sig") as stream:
        lines = list(islice(iter(lambda: stream.readline(limits.COLUMNS * 100), ""), _LINES_SEEN))
    rule = next((line for line in lines[1:] if is_rule(line) and len(re.findall("-+", line)) > 1), None)
    try:
        mark = None if rule else _row_names_mark(lines)
        if not (rule or mark):
            return path
        with path.open(encoding="utf-8-sig") as stream, spare.open("w", encoding="utf-8", newline="") as copy:
            if rule:
                split, writer = _splitter(rule), csv.writer(copy, lineterminator="\n")
                for line in stream:
                    writer.writerow([] if is_rule(line) else map(str.strip, split(line)))
                if not line.endswith("\n"):  # a cut in the last row must still show
                    copy.truncate(copy.tell() - 1)
            else:
                copy.write(f'""{mark}')
                copy.writelines(stream)
    except csv.Error:
        return path  # for the reader of delimited text to name the row
    return spare
