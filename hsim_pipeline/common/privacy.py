"""What hsim writes is no more open than raw/: the reports show all that the input holds."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from hsim_pipeline.common.data_dir import DataDir

_GROUP, _OTHERS = stat.S_IRWXG, stat.S_IRWXO
_TO_READ, _TO_WRITE, _TO_ENTER = 0o044, 0o022, 0o011


def _withheld_by(path: Path, needed: int, our_group: int) -> int:
    """All the bits of each class of user that lacks the needed ones there."""
    found = path.stat()
    lacking = needed & ~found.st_mode
    if lacking & _OTHERS and found.st_gid != our_group:  # there the members of our group are others
        lacking |= _GROUP
    return sum(bits for bits in (_GROUP, _OTHERS) if lacking & bits)


def withheld(data: DataDir, group: int) -> int:
    """The permission bits that a file of this group must lack. Members' tables are often closed on their own."""
    mask = 0
    with suppress(OSError):
        mask |= _TO_WRITE & ~data.raw.stat().st_mode
        for folder in set(data.raw.resolve().parents) - {data.root.resolve(), *data.root.resolve().parents}:
            mask |= _withheld_by(folder, _TO_ENTER, group)  # raw/ may be a link into a closed folder
        for path in (data.raw, *data.raw.iterdir(), *data.raw.glob("members/**/*")):
            with suppress(OSError):
                mask |= _withheld_by(path, _TO_READ | _TO_ENTER if path.is_dir() else _TO_READ, group)
    return mask


def close_own_folders(data: DataDir) -> None:
    """That covers what lies in them, whoever wrote it. A folder that is another user's stays as it is."""
    for folder in (data.store, data.reports, data.archive, data.fetch, data.root / "dagster"):
        with suppress(OSError):
            found = folder.stat()
            if too_open := found.st_mode & withheld(data, found.st_gid):
                folder.chmod(stat.S_IMODE(found.st_mode) & ~too_open)


def make_store(data: DataDir) -> None:
    """A notebook's question fills store/ too, and its process is not ours to change."""
    if os.name == "posix" and data.raw.is_dir():
        with suppress(OSError):
            data.store.mkdir(exist_ok=True)
        close_own_folders(data)


def keep_private(data: DataDir) -> None:
    """For hsim's own processes: also whatever they create from now on, in any place."""
    if os.name != "posix":
        return
    close_own_folders(data)
    with suppress(OSError):
        root = data.root.stat()
        group = root.st_gid if root.st_mode & stat.S_ISGID else os.getegid()
        before = os.umask(0o077)  # the only way to read it
        os.umask(before | withheld(data, group))
