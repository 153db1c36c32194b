"""PJM's model updates: a title that ends in the effective date, then sections of old and new nodes."""

import re
from collections.abc import Sequence
from datetime import date

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.source import PLACE, finding_at, one_value_per_key, stacked
from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.cells import as_text, is_blank, is_figure
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.market.months import YEARS

MODEL_UPDATE = Layout("model update", Field("Pnode ID"), Field("Tx Zone"), Field("Changed From"), Field("Changed To"))
UPDATES = {"effective_on": "str", "old_pnode_id": "int64", "new_pnode_id": "int64"} | PLACE
_DATE = re.compile(
    r"\b([A-Za-z]{3,9}\.? \d\d?(?:st|nd|rd|th)?,? ?\d{4}"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|\d{1,4}[-/.]\d\d?[-/.]\d{2,4})\b"
)


def _id_columns(sheet: Sheet, row: Sequence[object]) -> list[int]:
    # pandas renames a repeated header to 'Pnode ID.1'.
    return [at for at, cell in enumerate(row) if sheet.label(cell) in ("pnodeid", "pnodeid1")]


def has_update_header(sheet: Sheet) -> bool:
    return any(len(_id_columns(sheet, row)) == 2 for row in sheet.head)


def _effective_date(sheet: Sheet) -> date:
    """The date in the title. If that is unclear, PJM's file name (month-day-year) may settle it."""
    for number, row in enumerate(sheet.head, 1):
        if _id_columns(sheet, row):
            break
        title = ", ".join(as_text(cell) for cell in row if not is_blank(cell))
        if "ffected" not in title.lower() and any("ffected" in as_text(c).lower() for r in sheet.head for c in r):
            continue  # a remark above PJM's own title
        if found := _DATE.findall(" ".join(title.split())):
            named = re.search(r"\d\d-\d\d-\d\d(\d\d)?", sheet.file.rpartition("/")[2])
            by_name = dates.readings(named[0])[0] if named else None
            try:
                if not (by_name and any(by_name in dates.readings(text) for text in found)):
                    if len({dates.readings(text) for text in found}) > 1:
                        raise ValueError("the title row has more than one date; leave only the effective date")
                    by_name = dates.parse_moment(found[-1], None)
                day = by_name.date()
                if day.year not in YEARS:
                    raise ValueError("is not a date on which PJM's model can change")
            except ValueError as error:
                raise BadInputError(sheet.finding(str(error), number, "title", found[-1])) from None
            return day
    raise BadInputError(
        sheet.finding("expected a title that ends in the effective date, such as '... - March 11, 2022'")
    )


def _refuse_another_title(sheet: Sheet, row: Sequence[object], number: int, day: str) -> None:
    """Updates that are joined end to end would all take the first one's date."""
    title = " ".join(" ".join(map(as_text, row)).split())
    found = _DATE.findall(title) if re.match("FTRs? affected", title, re.IGNORECASE) else []
    days = {moment.date().isoformat() for text in found for moment in dates.readings(text) if moment}
    if days and day not in days:
        message = f"is not the first title's date, {day}; give each effective date a file of its own"
        raise BadInputError(sheet.finding(message, number, "title", found[-1]))


def read_model_update(sheet: Sheet, findings: Findings) -> pd.DataFrame:
    day, found = _effective_date(sheet).isoformat(), []
    columns: list[int] = []
    dated: list[int] = []
    old_is_left = True
    for number, row in enumerate(sheet.rows(), 1):
        _refuse_another_title(sheet, row, number, day)
        if sides := [label for label in map(sheet.label, row) if label in ("changedfrom", "changedto")]:
            old_is_left = sides[0] == "changedfrom"
            continue
        if header := _id_columns(sheet, row):
            dated = [at for at, cell in enumerate(row) if sheet.label(cell) in ("effectivedate", "effective", "date")]
            columns = header if old_is_left else header[::-1]
            continue
        cells = [row[at] if at < len(row) else None for at in columns]
        filled = [cell for cell in row if not is_blank(cell)]
        if not columns or (not any(map(is_figure, cells)) and len(set(filled)) <= 3):
            continue  # a title, a section's name or a footnote
        if len(columns) != 2:
            findings.warnings.append(sheet.finding("this section names no successor, so the row is not used", number))
            continue
        for cell in (row[at] for at in dated if at < len(row)):
            days = {dates.day_of(moment).isoformat() for moment in dates.readings(cell) if moment}
            if days and day not in days:
                message = f"is not the title's date, {day}; give each effective date a file of its own"
                findings.faults.append(sheet.finding(message, number, "Effective Date", cell))
        ids = []
        for side, cell in zip(("old", "new"), cells, strict=True):
            try:
                ids.append(parse_whole(cell))
            except ValueError as error:
                findings.faults.append(sheet.finding(str(error), number, f"Pnode ID ({side})", cell))
        if len(ids) == 2 and ids[0] != ids[1]:  # the same id twice is a change of name only
            found.append((day, *ids, sheet.file, sheet.name or "", number))
    return pd.DataFrame(found, columns=list(UPDATES))


def updates_of(files: list[pd.DataFrame], findings: Findings) -> dict[date, dict[int, int]]:
    table = one_value_per_key(stacked(files, UPDATES), ["effective_on", "old_pnode_id"], "new_pnode_id", findings)
    updates: dict[date, dict[int, int]] = {}
    for at, (day, old, new) in enumerate(table[list(UPDATES)[:3]].itertuples(index=False)):
        successors, heir = updates.setdefault(date.fromisoformat(day), {}), new
        while heir in successors:
            heir = successors[heir]
        if heir == old:
            findings.faults.append(finding_at(table.iloc[at], f"on {day} this leads back to {old}", "new_pnode_id"))
        else:
            successors[old] = new
    return updates
