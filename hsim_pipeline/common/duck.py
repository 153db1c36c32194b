"""The one way that hsim connects to DuckDB."""

from pathlib import Path

import duckdb


def connect() -> duckdb.DuckDBPyConnection:
    """An in-memory database that never downloads an extension, and keeps no copy of a file that may be corrected."""
    database = duckdb.connect(config={"autoinstall_known_extensions": False, "enable_external_file_cache": False})
    database.execute("set enable_progress_bar = false")
    return database


def literal(text: str | Path) -> str:
    """For the statements, such as ATTACH, that take no parameters."""
    return "'" + str(text).replace("'", "''") + "'"
