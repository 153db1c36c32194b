"""From the values that a user wrote to settings and amendments, or to faults that name the key."""

import difflib
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from pydantic import ValidationError

from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest import auction, day_ahead, members, pnodes
from hsim_pipeline.ingest.factors import FACTORS
from hsim_pipeline.ingest.figures import FIGURES
from hsim_pipeline.ingest.positions import POSITIONS
from hsim_pipeline.ingest.schedule import SCHEDULE
from hsim_pipeline.ingest.tables.cells import header_label, squeezed
from hsim_pipeline.ingest.tables.finder import Layout
from hsim_pipeline.settings import KEYS, NOT_OF_FIGURES, OF_HISTORY, PRESETS, SECRETS, Settings


def _faults_in_names(settings: Settings) -> dict[str, str]:
    layouts: tuple[Layout, ...] = (
        *auction.LAYOUTS,
        *day_ahead.LAYOUTS,
        *members.LAYOUTS,
        *pnodes.LAYOUTS,
        SCHEDULE,
        POSITIONS,
    )
    layouts += (FACTORS, FIGURES)
    known = {squeezed(name): name for layout in layouts for one in layout.fields for name in (*one.aliases, one.name)}
    faults = {}
    for own, ours in settings.columns.items():
        if ours and header_label(ours) not in known:
            close = [repr(known[match]) for match in difflib.get_close_matches(header_label(ours), known, 3)]
            hint = f"; the nearest are {listed(close)}" if close else ""
            faults["columns"] = f"columns: {own!r} = {ours!r}: no table has such a column{hint}"
        if own in KEYS:
            faults["columns"] = f"columns: {own} is a setting, and must stand above [columns]"
    for key in ("columns", "sheets"):
        if not all(map(squeezed, getattr(settings, key))):
            faults[key] = f"{key}: each name needs a letter or a digit"
    return faults


def checked_settings(given: Mapping[str, Any], where: str, elsewhere: Mapping[str, str] | None = None) -> Settings:
    """`where` names the place at which they were given, and `elsewhere` that of each key from another."""
    faults = {}
    for key in given.keys() - set(KEYS):
        close = difflib.get_close_matches(key.lower(), [*KEYS, "amendments"], 1)
        faults[key] = f"unknown setting {key!r}" + (f"; did you mean {close[0]!r}?" if close else "")
    try:
        settings = Settings.model_validate({key: given[key] for key in KEYS if key in given})
    except ValidationError as invalid:
        for error in invalid.errors():
            key = str(error["loc"][0])
            value = "" if key in SECRETS else f" = {given[key]!r}"
            detail = f" ({error['ctx']['error']})" if error["type"] == "value_error" else ""
            faults.setdefault(key, f"{key}{value}: expected {Settings.model_fields[key].description}{detail}")
    else:
        faults |= _faults_in_names(settings)
    if faults:
        raise BadInputError(
            *(Finding((elsewhere or {}).get(key, where), faults[key]) for key in given if key in faults)
        )
    return settings


def overlaid(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A new preset replaces the old one, and any earlier key that it sets. Then come the other changes."""
    of_preset = PRESETS.get(changes.get("preset", ""), {})
    return {key: value for key, value in given.items() if key not in of_preset} | dict(changes)


def _effective_on(given: object) -> date | None:
    if isinstance(given, str):
        with suppress(ValueError):
            return date.fromisoformat(given)
    return given if isinstance(given, date) and not isinstance(given, datetime) else None


def amendments_of(given: object, file: str, findings: Findings) -> list[tuple[date, dict[str, Any]]]:
    """Each amendment's date and keys, in date order. "none" unsets a key, since TOML has no null."""
    if not isinstance(given, list) or not all(isinstance(table, dict) for table in given):
        findings.faults.append(Finding(file, "amendments: expected tables that each start with [[amendments]]"))
        return []
    found: dict[date, dict[str, Any]] = {}
    for number, table in enumerate(given, 1):
        where, faults = f"{file}, amendment {number}", []
        changes = {key: None if value == "none" else value for key, value in table.items() if key != "effective_on"}
        if (day := _effective_on(table.get("effective_on"))) is None:
            written = f" = {table['effective_on']}" if "effective_on" in table else " is missing"
            faults.append(f"effective_on{written}: expected a date, such as 2023-12-01")
        elif day in found:
            faults.append(f"effective_on = {day}: another amendment has that date; make them one")
        else:
            found[day] = changes
        if not changes:
            faults.append("it changes no setting")
        for key in [key for key in changes if key in (*OF_HISTORY, *NOT_OF_FIGURES)]:
            why = "shapes the history of prices" if key in OF_HISTORY else "is no rule of margin"
            faults.append(f"{key} {why}, and cannot be amended; it must stand above the first [[amendments]]")
            del changes[key]
        findings.faults += [Finding(where, fault) for fault in faults]
        with findings.gathering():
            checked_settings(changes, where)
    return sorted(found.items())
