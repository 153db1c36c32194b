"""Runs take turns. The system frees the lock when its holder ends, however it ends."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from hsim_pipeline.atomic import DRAFTS
from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError, Finding
from hsim_pipeline.pipeline.run import Run
from hsim_pipeline.progress import Progress, silent
from hsim_pipeline.store.inputs import Inputs


def is_locked(data: DataDir) -> bool:
    try:
        with FileLock(data.lock, timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def locked_run(data: DataDir, progress: Progress = silent, on_wait: Callable[[], None] = lambda: None) -> Iterator[Run]:
    if not data.raw.is_dir():
        message = "does not exist. Put PJM's files there, name another directory with --data, or try `hsim demo`"
        raise BadInputError(Finding(str(data.raw), message))
    lock = FileLock(data.lock)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait()
        lock.acquire()
    try:
        for pattern in (f"reports/{DRAFTS}", f"reports/*/{DRAFTS}", f"archive/*/*/{DRAFTS}", f"store/{DRAFTS}"):
            for draft in data.root.glob(pattern):
                draft.unlink(missing_ok=True)
        run = Run(Inputs(data, progress))
        yield run
        run.inputs.digests.save()
    finally:
        lock.release()
