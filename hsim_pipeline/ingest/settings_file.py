"""hsim.toml."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.ingest.factors import read_factors
from hsim_pipeline.ingest.setting_checks import amendments_of, checked_settings, overlaid
from hsim_pipeline.ingest.tables.text import encoding_of
from hsim_pipeline.settings import NOT_OF_FIGURES, OPTIONAL_RULES, PJM_2023_FROM, PRESETS, Rulebook, Settings

_FILE = "hsim.toml"


def settings_text(path: Path) -> str:
    if not path.exists():
        return ""
    try:
        return path.read_text(encoding=encoding_of(path, _FILE))
    except (PermissionError, IsADirectoryError) as error:
        raise BadInputError(Finding(_FILE, f"cannot be opened: {error.strerror}", may_pass=True)) from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(settings_text(path))
    except tomllib.TOMLDecodeError as error:
        raise BadInputError(Finding(_FILE, f"is not valid TOML: {error}")) from None


def unchecked_setting(data: DataDir, key: str) -> Any:
    """For what must work while another setting is bad, such as reporting just that. None if it cannot be read."""
    with suppress(BadInputError, OSError):
        return read_toml(data.settings).get(key)
    with suppress(BadInputError, OSError, tomllib.TOMLDecodeError):  # the slip may be on another line
        own = re.search(rf"(?m)^{key} *=.*", settings_text(data.settings))
        return tomllib.loads(own[0].strip())[key] if own else None
    return None


def factor_tables(data: DataDir) -> list[str]:
    """The files that the settings name at any date, unchecked."""
    amendments = unchecked_setting(data, "amendments")
    tables = [table for table in amendments if isinstance(table, dict)] if isinstance(amendments, list) else []
    names = [unchecked_setting(data, "factor_table"), *(table.get("factor_table") for table in tables)]
    return [str(name) for name in names if name]


def dagster_home(data: DataDir) -> Path:
    given = os.environ.get("HSIM_DAGSTER_HOME") or unchecked_setting(data, "dagster_home") or "dagster"
    return data.root / Path(str(given)).expanduser()


def _with_factors(data: DataDir, settings: Settings) -> Settings:
    if settings.factor_table is None:
        return settings
    if not (factors := read_factors(data, settings.factor_table, settings.confidence, settings.columns)):
        message = f"has no row of scenario_count, confidence, factor at {settings.confidence}"
        if settings.preset == "pjm":
            message += '. The preset "pjm" needs both 0.97 and 0.99, unless `confidence` is set'
        raise BadInputError(Finding(settings.factor_table, message))
    return settings.but(factors=factors)


def _settings_on(data: DataDir, given: Mapping[str, Any], day: date) -> Settings:
    """The preset "pjm" has the confidence of its day, unless a key gives one."""
    settings = checked_settings(given, _FILE)
    if settings.preset == "pjm" and "confidence" not in given and day < PJM_2023_FROM:
        settings = settings.but(confidence=PRESETS["pjm-2022"]["confidence"])
    return _with_factors(data, settings)


def typed(text: str) -> Any:
    """As in hsim.toml, except that a word needs no quotes, and `none` turns a setting off."""
    with suppress(tomllib.TOMLDecodeError, ValueError):
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    with suppress(ValueError):
        return float(text)
    return None if text.strip().lower() == "none" else text.strip()


def overrides_of(assignments: Iterable[str]) -> dict[str, Any]:
    """From the texts of --set."""
    pairs = [text.partition("=") for text in assignments]
    if faults := [Finding("--set", "expected KEY=VALUE", value=key) for key, equals, _ in pairs if not equals]:
        raise BadInputError(*faults)
    return {key.strip(): typed(value) for key, _, value in pairs}


def _allowed(overrides: Mapping[str, Any]) -> dict[str, Any]:
    if faults := [
        Finding("--set", f"{key} can be set only in hsim.toml") for key in NOT_OF_FIGURES if key in overrides
    ]:
        raise BadInputError(*faults)
    return {
        key: OPTIONAL_RULES[key].default if value is None and key in OPTIONAL_RULES else value
        for key, value in overrides.items()
    }


def read_rulebook(data: DataDir, overrides: Mapping[str, Any] | None = None) -> Rulebook:
    """`overrides` hold at every date."""
    given, overrides, findings = read_toml(data.settings), _allowed(overrides or {}), Findings()
    amendments = dict(amendments_of(given.pop("amendments", []), _FILE, findings))
    given |= overrides
    with findings.gathering():
        checked_settings(given, _FILE, dict.fromkeys(overrides, "--set"))
    findings.raise_faults()
    top_level = before = _settings_on(data, given, date.min)
    amended = {}
    for day in sorted({*amendments, PJM_2023_FROM}):
        if day in amendments:
            given = overlaid(overlaid(given, amendments[day]), overrides)
        settings = _settings_on(data, given, day)
        if day in amendments or settings != before:
            amended[day] = before = settings
    return Rulebook(top_level, amended)
