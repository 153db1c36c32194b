"""Whether another process is at work."""

from pathlib import Path

from filelock import FileLock, Timeout


def is_locked(lock: Path) -> bool:
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
