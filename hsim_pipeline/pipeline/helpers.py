"""More processes on this machine, for a step that turns out to be long.

The run works from the first item on, and its helpers from the last back, since neighbours share most of what they load.
Where an item needs what the earlier ones keep, all take them `in_order`. What a helper fails at, the run does itself.
While the run does what only it can, helpers go on with what was offered to them for a later step.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.worker import on_worker, terms_for_workers

Item = TypeVar("Item", bound=Hashable)
T = TypeVar("T")
WORTH_A_HELPER_SECONDS = 4.0  # of work left; one takes a second or two to start
_PACE_KNOWN_SECONDS = 0.5
_CODE = "import sys; sys.path.insert(0, sys.argv[1]); from hsim_pipeline.pipeline.worker import serve; serve()"
_teams: "weakref.WeakKeyDictionary[LoadedMarket, _Team]" = weakref.WeakKeyDictionary()
_spares: list["_Helper"] = []  # left by `do_jobs`, so that the run which follows need not start one


class _Helper:
    """It keeps the market loaded from one step to the next."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-P", "-c", _CODE, str(Path(__file__).parents[2])], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._starting = threading.Thread(target=self._hear_that_it_is_ready)
        self._starting.start()

    def _hear_that_it_is_ready(self) -> None:
        assert self._process.stdout
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            pickle.load(self._process.stdout)

    def wait_until_ready(self) -> None:
        self._starting.join()

    def do(self, job: Callable[[], object]) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(pickle.dumps(job))
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except Exception:  # the run will meet the same fault, if it is one, and report it
            self.stop()
            raise

    def stop(self) -> None:
        with suppress(OSError, ValueError):
            self._process.kill()
            self._process.wait()


class _Team:
    """A thread for each helper. A task that none has begun can be cancelled, which is how the run takes it."""

    def __init__(self, size: int) -> None:
        self.helpers, self._own = [_spares.pop() if _spares else _Helper() for _ in range(size)], threading.local()
        self._threads = ThreadPoolExecutor(size, initializer=self._pair_up, initargs=(list(self.helpers),))
        self.tasks: dict[object, dict[Any, Future[Any]]] = {}  # by work and item

    def _pair_up(self, unpaired: list[_Helper]) -> None:
        self._own.helper = unpaired.pop()
        self._own.helper.wait_until_ready()  # so that no task waits for its imports

    def submit(self, job: Callable[[], T]) -> Future[T]:
        return self._threads.submit(lambda: self._own.helper.do(job))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for helper in self.helpers:
            helper.stop()


def _usable_cores() -> int:
    """One, on a machine that is already overloaded: there a helper only adds the cost of starting it."""
    cores = os.cpu_count() or 1
    if hasattr(os, "getloadavg") and os.getloadavg()[0] > 1.4 * cores:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores


def do_jobs(jobs: Iterable[Callable[[], None]]) -> None:
    """A helper does them while this process makes the next ones. Then this one does the rest, from the last back."""
    if _usable_cores() == 1:
        for job in jobs:
            job()
        return
    with closing(_Team(1)) as team:
        for job, task in reversed([(job, team.submit(job)) for job in jobs]):
            if task.cancel() or task.exception():
                job()
        _spares.append(team.helpers.pop())


def start(market: LoadedMarket) -> None:
    """The load is asked only until there are helpers: from then on, most of it is theirs and ours."""
    if market not in _teams and (size := min(market.inputs.settings.processes, _usable_cores()) - 1) > 0:
        _teams[market] = _Team(size)


def dismiss(market: LoadedMarket) -> None:
    if team := _teams.pop(market, None):
        team.close()
    while _spares:
        _spares.pop().stop()


def offer(market: LoadedMarket, work: Callable[[LoadedMarket, Item], T], items: Sequence[Item], in_order: bool) -> None:
    """If there are helpers, they take these up after what they were offered before. `results` collects them."""
    if (team := _teams.get(market)) and items:
        tasks, terms = team.tasks.setdefault(work, {}), terms_for_workers(market.inputs)
        for item in items if in_order else reversed(items):
            if item not in tasks:
                tasks[item] = team.submit(partial(on_worker, *terms, work, item))


def results(
    market: LoadedMarket, work: Callable[[LoadedMarket, Item], T], items: Sequence[Item], in_order: bool
) -> Generator[tuple[Item, T], None, None]:
    left, started = dict.fromkeys(items), time.monotonic()
    tasks: dict[Item, Future[T]] = {}
    try:
        while left:
            spent, done = time.monotonic() - started, len(items) - len(left)
            if spent > _PACE_KNOWN_SECONDS and spent * len(left) > WORTH_A_HELPER_SECONDS * done > 0 and len(left) > 2:
                start(market)
            if not tasks and market in _teams:
                offer(market, work, list(left) if len(left) > 2 else [], in_order)
                tasks = _teams[market].tasks.pop(work, {})
            # A helper's answer first, then an item that none has begun, and only then one to wait for.
            answered = (item for item in left if item in tasks and tasks[item].done())
            unbegun = (item for item in left if item not in tasks or tasks[item].cancel())
            del left[item := next(chain(answered, unbegun, left))]
            is_answered = item in tasks and not tasks[item].cancelled() and not tasks[item].exception()
            yield item, tasks[item].result() if is_answered else work(market, item)
    finally:
        for task in tasks.values():
            task.cancel()
