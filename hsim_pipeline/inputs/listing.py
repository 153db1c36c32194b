"""One look at the names, sizes and times of the input. No raw file is opened, so it is quick whatever they hold."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import digest_of, signature
from hsim_pipeline.common.faults import Finding
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__
from hsim_pipeline.ingest.settings_file import factor_tables
from hsim_pipeline.ingest.tables.file_names import is_passed_over


@dataclass(frozen=True)
class Listing:
    """Names are from the data directory, with forward slashes."""

    paths: dict[str, str]  # of the files in raw/
    signatures: dict[str, list[int]]  # of those, and of the settings' files
    faults: list[Finding]

    @cached_property
    def digest(self) -> str:
        return digest_of([__version__, METHOD_VERSION, FORMAT_VERSION, self.signatures, list(map(str, self.faults))])

    def ages_seconds(self, now: float) -> Iterator[tuple[str, float]]:
        for name, (_, modified_ns, changed_ns, _) in self.signatures.items():
            yield name, min(abs(now - modified_ns / 1e9), abs(now - changed_ns / 1e9))


def signatures_of(root: Path, names: Iterable[str]) -> dict[str, list[int]]:
    """Of those that are there."""
    found = {}
    for name in names:
        with suppress(OSError, ValueError):
            found[name] = signature(root / name)
    return found


def _list(folder: str, name: str, listing: Listing, visited: set[tuple[int, int] | str]) -> None:
    try:
        stat = os.stat(folder)  # noqa: PTH116
        identity = (stat.st_dev, stat.st_ino) if stat.st_ino else os.path.realpath(folder)
        with os.scandir(folder) as found:
            entries = sorted(found, key=lambda entry: entry.name) if identity not in visited else []
    except OSError as error:
        listing.faults.append(Finding(name, f"cannot be listed: {error.strerror}", may_pass=True))
        return
    visited.add(identity)  # links can lead in a circle
    folders = []
    for entry in entries:
        if is_passed_over(entry.name):
            continue
        # A name in another encoding must still be printable.
        own = f"{name}/{os.fsencode(entry.name).decode('utf-8', 'backslashreplace')}"
        try:
            if entry.is_dir():
                folders.append((entry.path, own))
                continue
            its_signature = signature(entry.path)
            if not entry.is_file():
                raise OSError(0, "it is not an ordinary file")
            listing.paths[own], listing.signatures[own] = entry.path, its_signature
        except OSError as error:
            listing.faults.append(Finding(own, f"cannot be opened: {error.strerror}", may_pass=True))
    for path, own in folders:
        _list(path, own, listing, visited)


def list_input(data: DataDir) -> Listing:
    settings = signatures_of(data.root, [data.settings.name])
    settings |= signatures_of(data.root, factor_tables(data))
    listing = Listing({}, settings, [])
    if data.raw.is_dir():
        _list(str(data.raw), data.raw.name, listing, set())
    return listing
