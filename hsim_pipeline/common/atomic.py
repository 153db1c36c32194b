"""Files that appear whole or not at all."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# The leading dot hides a draft from pandas, and the ending hides it from '*.parquet'.
DRAFTS = ".*.draft"
PAUSES_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2, 3, 3)


def patiently(action: Callable[[], T]) -> T:
    """On Windows and on shares, a reader, a virus scanner or a sync tool can hold a file for a moment."""
    for pause in PAUSES_SECONDS:
        try:
            return action()
        except OSError as error:
            if not is_held(error):
                raise
            time.sleep(pause)
    try:
        return action()
    except OSError as error:
        if is_held(error):
            error.strerror = f"{error.strerror}; if another program has the file open, close it there"
        raise


def is_held(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def draft_beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.draft")


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only if the block succeeds."""
    draft = draft_beside(path)
    try:
        yield draft
        flush_to_disk(draft)
        patiently(lambda: draft.replace(path))
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
