"""What the name of a file says: whether it is data, and which columns its folders stand for."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath
from urllib.parse import unquote

_DATA_SUFFIXES = (
    *(".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".json", ".jsonl", ".ndjson", ".xml"),
    *(".parquet", ".pq", ".feather", ".arrow", ".orc"),
    *(".gz", ".bz2", ".xz", ".zst", ".lz4", ".zip", ".tar", ".tgz", ".7z", ".rar"),
)
_TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", ".swp", "~")
# Of Windows and macOS; and what Spark, Dask, DuckDB and downloaders leave beside their data.
_SIDE_NAMES = re.compile(
    r"(\.|~\$).*|thumbs\.db|desktop\.ini|__macosx|_success|_temporary|_(common_)?metadata|_(started|committed)_.*"
    r"|(schema|load)\.sql|(.*[\W_])?manifest\.(json|csv|txt|ya?ml|xml)"
)
# As Spark, Dask, Arrow, DuckDB and Hive name the parts of one table.
_PART = re.compile(r"(part[-._]?\d|export-\d|data_\d|\d{6}_\d|[0-9a-f]{32}-\d).*|\d{1,5}\.(part|parquet|csv)(\.\w+)?")
_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL")


def is_part(name: str) -> bool:
    """Whether a file is one of several that make up a table."""
    return bool(_PART.fullmatch(name.lower().rpartition("/")[2]))


def is_named_like_data(name: str) -> bool:
    return name.lower().endswith(_DATA_SUFFIXES) or is_part(name)


def is_passed_over(name: str) -> bool:
    """Lock, temporary and side files, and whatever lies in a hidden folder."""
    parts = [part for part in name.lower().split("/") if part != "."] or [""]
    is_temporary = parts[-1].endswith(_TEMPORARY_SUFFIXES) and not re.fullmatch(r"\d{1,5}\.part", parts[-1])  # Dask's
    return is_temporary or any(map(_SIDE_NAMES.fullmatch, parts))


def folder_columns(name: str) -> dict[str, str]:
    """A partitioned table keeps some columns in its folders' names, as in pnode_id=51288/part-0.parquet."""
    pairs = (folder.split("=", 1) for folder in PurePosixPath(name).parent.parts if "=" in folder)
    return {unquote(column): "" if value in _NO_VALUE else unquote(value) for column, value in pairs}


def missing_parts(names: Iterable[str]) -> dict[str, list[int]]:
    """By folder, the gaps in its parts' numbers. Spark leaves some itself, so a gap proves nothing."""
    numbers: dict[str, set[int]] = {}
    for path in map(PurePosixPath, names):
        match = re.match(r"(?:part|export|data)?[-._]?(\d{1,5})\D", path.name)
        if match and is_part(path.name) and not folder_columns(str(path)):
            numbers.setdefault(str(path.parent), set()).add(int(match[1]))
    gaps = {folder: sorted(set(range(min(own), max(own))) - own) for folder, own in numbers.items()}
    return {folder: lacking for folder, lacking in gaps.items() if lacking}
