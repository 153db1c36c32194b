"""Times things, and prints each figure beside its baseline."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from tempfile import TemporaryFile
from threading import Thread
from typing import TypeVar

import psutil

T = TypeVar("T")
_LOOK_SECONDS = 0.25


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gib: float


def _memory_bytes(root: psutil.Process) -> int:
    """Of a process and its children. What they share, such as mapped files, counts for the one that has most of it."""
    found = [(0, 0)]
    with suppress(psutil.Error):
        found += [
            (one.rss, getattr(one, "shared", 0)) for p in (root, *root.children(True)) if (one := p.memory_info())
        ]
    return sum(whole - shared for whole, shared in found) + max(shared for _, shared in found)


def process(*arguments: object) -> Cost:
    """A whole Python process."""
    peak = 0
    with TemporaryFile() as errors:
        started = time.perf_counter()
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=errors)
        root, waiter = psutil.Process(child.pid), Thread(target=child.wait)
        waiter.start()
        while waiter.is_alive():
            peak = max(peak, _memory_bytes(root))
            waiter.join(_LOOK_SECONDS)
        seconds = time.perf_counter() - started
        if child.returncode:
            errors.seek(0)
            raise RuntimeError(errors.read().decode())
    return Cost(seconds, peak / (1 << 30))


def hsim(*arguments: object) -> Cost:
    return process("-m", "hsim_pipeline", *arguments)


def timed(work: Callable[[], T], times: int = 1) -> tuple[float, T]:
    """The best time, and the last result."""
    seconds = []
    for _ in range(times):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def say(work: str, figure: str, baseline: str = "", ratio: str = "") -> None:
    print(f"| {work} | {figure} | {baseline} | {ratio} |", flush=True)


def say_memory(work: str, peak_gib: float) -> None:
    say(f"peak memory: {work}", f"{peak_gib:.2f} GiB")


def say_header() -> None:
    print(f"{os.cpu_count()} cores, Python {sys.version.split()[0]}\n")
    print("| work | hsim | baseline | ratio |\n|---|---|---|---|", flush=True)
