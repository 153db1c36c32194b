"""The fitted settings as a hsim.toml."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import tomlkit

from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.ingest.settings_file import settings_text
from hsim_pipeline.settings import OF_HISTORY


def save(data: DataDir, path: Path, changes: Mapping[str, Any], day: date) -> None:
    """The user's own file, comments and all, with these changes to the rule that is in force on the day."""
    document = tomlkit.parse(settings_text(data.settings))
    begun = [table for table in document.get("amendments", []) if str(table["effective_on"]) <= day.isoformat()]
    amendment = max(begun, key=lambda table: str(table["effective_on"]), default=None)
    for key, value in changes.items():
        table = document if amendment is None or key in OF_HISTORY else amendment
        if value is None and table is document:
            table.pop(key, None)
        else:
            plain = {str(name): own for name, own in value.items()} if isinstance(value, dict) else value
            table[key] = "none" if value is None else plain
    write_text(path, tomlkit.dumps(document))
