"""Which files in a report's folder are hsim's own, and which strays a reader of the whole folder would count."""

import os
from collections.abc import Iterable
from pathlib import Path

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import Finding
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports import schemas

_STRAY = "is not hsim's file. pandas or DuckDB, reading its whole folder, would count it or fail on it; remove it"


def _is_own(schema: Schema, name: str) -> bool:
    if schema not in (*schemas.BY_AUCTION, schemas.RESTATEMENTS):
        return name == f"{schemas.CURRENT}.parquet"
    try:
        return f"{Auction.from_key(name.removesuffix('.parquet'))}.parquet" == name
    except ValueError:
        return False


def scanned_names(data: DataDir, schema: Schema) -> list[str]:
    """What pandas takes from the folder, and what DuckDB takes for '*.parquet'."""
    folder = data.reports / schema.name
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208
    return sorted(name for name in names if name.endswith(".parquet") or not name.startswith((".", "_")))


def own_files(data: DataDir, schema: Schema) -> list[Path]:
    return [data.reports / schema.name / name for name in scanned_names(data, schema) if _is_own(schema, name)]


def strays(data: DataDir, tables: Iterable[Schema]) -> list[Finding]:
    return [
        Finding(f"reports/{schema.name}/{os.fsencode(name).decode('utf-8', 'backslashreplace')}", _STRAY)
        for schema in tables
        for name in scanned_names(data, schema)
        if not _is_own(schema, name)
    ]
