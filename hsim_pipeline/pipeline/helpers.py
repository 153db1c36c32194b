"""More processes on this machine, for a step that turns out to be long.

The run works from the first item on, and its helpers from the last back, since neighbours share most of what they load.
Where an item needs what the earlier ones keep, all take them `in_order`. What a helper fails at, the run does itself.
"""

import os
import pickle
import subprocess
import sys
import time
import weakref
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.worker import terms_for_workers

Item = TypeVar("Item")
T = TypeVar("T")
WORTH_A_HELPER_SECONDS = 4.0  # of work left; one takes a second or two to start
_PACE_KNOWN_SECONDS = 0.5
_CODE = "import sys; sys.path.insert(0, sys.argv[1]); from hsim_pipeline.pipeline.worker import serve; serve()"
_of_market: "weakref.WeakKeyDictionary[LoadedMarket, list[_Helper]]" = weakref.WeakKeyDictionary()


class _Helper:
    """It keeps the market loaded from one step to the next."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-P", "-c", _CODE, str(Path(__file__).parents[2])], subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        self._starting = Thread(target=self._hear_that_it_is_ready)
        self._starting.start()

    def _hear_that_it_is_ready(self) -> None:
        assert self._process.stdout
        with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
            pickle.load(self._process.stdout)

    def take_from(self, take: Callable[[], Any], shared: tuple[Any, ...], answers: SimpleQueue[Any]) -> None:
        """Until none is waiting. It answers with each item that it takes, and a list of its one result or none."""
        assert self._process.stdin and self._process.stdout
        self._starting.join()
        while True:
            try:
                item = take()
            except IndexError:
                return
            try:
                self._process.stdin.write(pickle.dumps((*shared, item)))
                self._process.stdin.flush()
                answers.put((item, [pickle.load(self._process.stdout)]))
            except Exception:  # the run will meet the same fault, if it is one, and report it
                self.stop()
                answers.put((item, []))
                return

    def stop(self) -> None:
        with suppress(OSError, ValueError):
            self._process.kill()
            self._process.wait()


def dismiss(market: LoadedMarket) -> None:
    for helper in _of_market.pop(market, []):
        helper.stop()


def _usable_cores() -> int:
    """One, on a machine that is already overloaded: there a helper only adds the cost of starting it."""
    cores = os.cpu_count() or 1
    if hasattr(os, "getloadavg") and os.getloadavg()[0] > 1.4 * cores:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores


def results(
    market: LoadedMarket, work: Callable[[LoadedMarket, Item], T], items: Sequence[Item], in_order: bool
) -> Generator[tuple[Item, T], None, None]:
    waiting, answers, started = deque(items), SimpleQueue[tuple[Item, list[T]]](), time.monotonic()
    has_help, helpers = False, _of_market.setdefault(market, [])
    try:
        for done in range(len(items)):
            spent = time.monotonic() - started
            is_long = spent > _PACE_KNOWN_SECONDS and spent * len(waiting) > WORTH_A_HELPER_SECONDS * done > 0
            # The load is asked only until there are helpers: from then on, most of it is theirs and ours.
            if is_long and not helpers and len(waiting) > 2:
                helpers += [_Helper() for _ in range(min(market.inputs.settings.processes, _usable_cores()) - 1)]
            if helpers and not has_help and len(waiting) > 2:
                has_help, shared = True, (*terms_for_workers(market.inputs), work)
                for helper in helpers:
                    take = waiting.popleft if in_order else waiting.pop
                    Thread(target=helper.take_from, args=(take, shared, answers)).start()
            try:
                item, found = (waiting.popleft(), list[T]()) if answers.empty() else answers.get()
            except IndexError:
                item, found = answers.get()
            yield item, found[0] if found else work(market, item)
    finally:
        waiting.clear()
