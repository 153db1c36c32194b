"""What made each kind of tidy entry, as a digest of that code. A release that leaves it alone reuses the entries."""

import re
import zlib
from functools import cache
from pathlib import Path

from hsim_pipeline.common.digests import digest_of

_PACKAGE = Path(__file__).parents[1]
# The module that reads each kind from raw/. Any other kind is worked out from those.
READERS = {
    "auctions": "ingest/auction",
    "day_ahead": "ingest/day_ahead",
    "settled": "ingest/settlement",
    "schedule": "ingest/schedule",
    "pnodes": "ingest/pnodes",
    "members": "ingest/members",
}
# These shape every entry, and import every reader. The last is run, and never imported.
_ALWAYS = ("inputs/entries", "inputs/tidy", "common/digests", "ingest/tables/workbook_worker")
_CALCULATIONS = ("market", "margin", "backtest", "inputs")
_IMPORT = re.compile(r"^ *from hsim_pipeline\.([\w.]+) import (.*)", re.MULTILINE)


@cache
def _text(module: str) -> str:
    return (_PACKAGE / f"{module}.py").read_text(encoding="utf-8")


def with_its_imports(module: str) -> set[str]:
    """Within the package, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (module := waiting.pop()) not in found and (_PACKAGE / f"{module}.py").is_file():
            found.add(module)
            for origin, names in _IMPORT.findall(_text(module)):
                path = origin.replace(".", "/")
                waiting += [
                    path,
                    *(f"{path}/{name}" for name in re.findall(r"\w+", names) if (_PACKAGE / path).is_dir()),
                ]
    return found


@cache
def code_digest(kind: str) -> str:
    if kind in READERS:
        modules = with_its_imports(READERS[kind])
    else:
        paths = (path for layer in _CALCULATIONS for path in (_PACKAGE / layer).rglob("*.py"))
        modules = {"settings", *(path.relative_to(_PACKAGE).with_suffix("").as_posix() for path in paths)}
        modules |= with_its_imports(READERS["settled"])
    return digest_of([zlib.crc32(_text(module).encode()) for module in sorted({*modules, *_ALWAYS})])
