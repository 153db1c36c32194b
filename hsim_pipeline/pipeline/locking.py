"""Runs take turns. The system frees the lock when its holder ends, however it ends."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hsim_pipeline.common.atomic import DRAFTS
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.common.locks import is_locked
from hsim_pipeline.common.privacy import keep_private
from hsim_pipeline.common.progress import Progress, silent
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.inputs.listing import list_input
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline import state
from hsim_pipeline.pipeline.arrivals import still_arriving
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.reports.files import migrate
from hsim_pipeline.reports.folders import own_files
from hsim_pipeline.studies.catalog import TABLES

_LOOK_SECONDS = 5


def has_live_run(data: DataDir) -> bool:
    """One that works, or one that waits for a file."""
    return is_locked(data.waiting_lock) or is_locked(data.lock)


def wait_for_arrivals(data: DataDir, on_wait: Callable[[list[str]], None]) -> None:
    """Under a lock of its own, which shows that the run lives and leaves a person free to run meanwhile."""
    with FileLock(data.waiting_lock):
        said = None
        while arriving := still_arriving(list_input(data), time.time()):
            if arriving != said:
                on_wait(said := arriving)
            time.sleep(_LOOK_SECONDS)


@contextmanager
def _turn(data: DataDir, path: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    if not data.raw.is_dir() and not data.reports.is_dir():
        message = (
            "does not exist. Run `hsim fetch`, put PJM's files there, name another with --data, or try `hsim demo`"
        )
        raise BadInputError(Finding(str(data.raw), message))
    keep_private(data)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait()
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _working(run: RunState) -> Iterator[RunState]:
    try:
        yield run
    finally:
        if run.market.pool:
            run.market.pool.shutdown(cancel_futures=True)
    run.inputs.digests.save()


@contextmanager
def locked_run(
    data: DataDir,
    progress: Progress = silent,
    on_wait: Callable[[], None] = lambda: None,
    *,
    accept_removals: bool = False,
) -> Iterator[RunState]:
    with _turn(data, data.lock, on_wait):
        for pattern in (f"reports/{DRAFTS}", f"reports/*/{DRAFTS}", f"archive/*/*/{DRAFTS}", f"store/{DRAFTS}"):
            for draft in data.root.glob(pattern):
                with suppress(OSError):
                    draft.unlink()
        with _working(RunState(TidyInputs(data, progress, accept_removals=accept_removals))) as run:
            if state.last_format(data) != FORMAT_VERSION:
                for schema in TABLES:
                    for path in own_files(data, schema):
                        migrate(path, schema)
            yield run


@contextmanager
def studying(
    data: DataDir, progress: Progress = silent, on_wait: Callable[[], None] = lambda: None
) -> Iterator[RunState]:
    """Studies take turns only with each other. A run may publish meanwhile, and then sweeps no cache."""
    with (
        _turn(data, data.study_lock, on_wait),
        _working(RunState(TidyInputs(data, progress), may_publish=False)) as run,
    ):
        yield run
