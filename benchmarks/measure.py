"""Times things, and prints each figure beside its baseline."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
# Linux starts a child's peak memory at its parent's, so a small process stands between the benchmark and the work.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gib: float


def process(*arguments: object) -> Cost:
    """A whole Python process."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    ran = subprocess.run(command, capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(ran.stderr)
    seconds, peak = map(float, ran.stdout.split())
    return Cost(seconds, peak / (1 << (30 if sys.platform == "darwin" else 20)))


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
