"""hsim.toml, and the factor table that it may name."""

import difflib
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest import auction, day_ahead, members, pnodes
from hsim_pipeline.ingest.positions import POSITIONS
from hsim_pipeline.ingest.schedule import SCHEDULE
from hsim_pipeline.ingest.source import PLACE, Source, one_value_per_key, places, sheets_of, stacked, tables_among
from hsim_pipeline.ingest.tables.decoding import as_utf8
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.ingest.tables.rows import read_rows
from hsim_pipeline.ingest.tables.sheet import header_label, squeezed
from hsim_pipeline.settings import KEYS, SECRETS, Factors, Settings

FACTORS = Layout(
    "factor table", Field("scenario_count"), Field("confidence", numeric=True), Field("factor", numeric=True)
)
_FILE = "hsim.toml"


def read_toml(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        with TemporaryDirectory(prefix="hsim-") as scratch:
            return tomllib.loads(as_utf8(path, _FILE, Path(scratch) / "copy")[0].read_text(encoding="utf-8-sig"))
    except tomllib.TOMLDecodeError as error:
        raise BadInputError(Finding(_FILE, f"is not valid TOML: {error}")) from None
    except (PermissionError, IsADirectoryError) as error:
        raise BadInputError(Finding(_FILE, f"cannot be opened: {error.strerror}", may_pass=True)) from None


def unchecked_setting(data: DataDir, key: str) -> Any:
    """For what must work while another setting is bad, such as reporting just that. None if it cannot be read."""
    try:
        return read_toml(data.settings).get(key)
    except (BadInputError, OSError):
        return None


def dagster_home(data: DataDir) -> Path:
    given = os.environ.get("HSIM_DAGSTER_HOME") or unchecked_setting(data, "dagster_home") or "dagster"
    return data.root / Path(str(given)).expanduser()


def _faults_in_names(settings: Settings) -> dict[str, str]:
    layouts = (*auction.LAYOUTS, *day_ahead.LAYOUTS, *members.LAYOUTS, *pnodes.LAYOUTS, SCHEDULE, POSITIONS, FACTORS)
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


def checked_settings(given: Mapping[str, Any], origin: Callable[[str], str]) -> Settings:
    """`origin` says where each key was given."""
    faults = {}
    for key in given.keys() - set(KEYS):
        close = difflib.get_close_matches(key.lower(), KEYS, 1)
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
        raise BadInputError(*(Finding(origin(key), faults[key]) for key in given if key in faults))
    return settings


def read_settings(data: DataDir, overrides: Mapping[str, Any] | None = None) -> Settings:
    given = read_toml(data.settings) | dict(overrides or {})
    settings = checked_settings(given, lambda key: "--set" if key in (overrides or ()) else _FILE)
    if settings.factor_table is None:
        return settings
    if not (factors := read_factors(data, settings.factor_table, settings.confidence, settings.columns)):
        message = f"has no row of scenario_count, confidence, factor at {settings.confidence}"
        raise BadInputError(Finding(settings.factor_table, message))
    return settings.but(factors=factors)


def read_factors(data: DataDir, name: str, confidence: float, columns: Mapping[str, str]) -> Factors:
    source = Source(data.root / name, name, columns)
    if not source.path.is_file():
        raise BadInputError(Finding(_FILE, f"factor_table = {source.name!r}: there is no such file"))
    findings, parts = Findings(), []
    with sheets_of(source, [FACTORS], findings) as sheets:
        for table in tables_among(source, sheets, [FACTORS], findings, ""):
            for rows in read_rows(table, findings):
                level, factor = rows.numbers("confidence"), rows.numbers("factor")
                rows.refuse(~((level > 0) & (level < 1)), "confidence", "expected a fraction, such as 0.99")
                rows.refuse(factor <= 0, "factor", "expected a number above 0")
                part = pd.DataFrame({"scenario_count": rows.ids("scenario_count"), "factor": factor} | places(rows))
                parts.append(part[np.abs(level - confidence) < 1e-9])
    findings.faults += missing_pages(findings.pages)
    findings.raise_faults()
    factors = stacked(parts, {"scenario_count": "int64", "factor": "float64"} | PLACE)
    factors = one_value_per_key(factors, ["scenario_count"], "factor", findings)
    findings.raise_faults()
    return tuple(zip(factors["scenario_count"].tolist(), factors["factor"].tolist(), strict=True))
