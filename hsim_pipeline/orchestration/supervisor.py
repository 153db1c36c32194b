"""Keeps a few processes running. One that dies or stops answering is started again, or else the whole gives up."""

import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from hsim_pipeline.orchestration import tether

START_SECONDS = 180
SILENT_SECONDS = 40
PROBE_SECONDS = 5
MOST_RESTARTS, WITHIN_SECONDS = 5, 600
_STOP_SECONDS = 10


class GaveUpError(Exception):
    """A part keeps dying."""


@dataclass
class Part:
    name: str
    arguments: Sequence[str]  # a module, and its own
    answers: Callable[[], bool]
    process: "subprocess.Popen[bytes] | None" = None
    is_up: bool = False
    heard_at: float = 0
    probed_at: float = 0
    deaths: list[float] = field(default_factory=list)

    def start(self, environment: Mapping[str, str], folder: Path) -> None:
        command = [sys.executable, "-P", "-m", tether.__name__, *self.arguments]
        # In a session of its own, so that it can be ended together with whatever it starts.
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=environment, cwd=folder, start_new_session=True
        )
        self.is_up, self.heard_at, self.probed_at = False, time.monotonic(), 0

    def stop(self, *, gently: bool = False) -> None:
        if self.process is not None:
            with self.process:
                if gently and sys.platform != "win32":
                    self.process.terminate()
                    with suppress(subprocess.TimeoutExpired):
                        self.process.wait(_STOP_SECONDS)
                tether.kill_family(self.process.pid)
        self.process, self.is_up = None, False

    def trouble(self) -> str | None:
        assert self.process
        if (status := self.process.poll()) is not None:
            return f"the {self.name} ended with status {status}"
        if not self.is_up or time.monotonic() - self.probed_at > PROBE_SECONDS:
            self.probed_at = time.monotonic()
            if self.answers():
                self.is_up, self.heard_at = True, time.monotonic()
            elif time.monotonic() - self.heard_at > (SILENT_SECONDS if self.is_up else START_SECONDS):
                return f"the {self.name} does not answer"
        return None


@dataclass
class Supervisor:
    """The first part serves the others: they start once it answers, and start again when it does."""

    parts: Sequence[Part]
    environment: Mapping[str, str]
    folder: Path

    @property
    def is_up(self) -> bool:
        return all(part.is_up for part in self.parts)

    def turn(self) -> list[str]:
        """Starts what should be running. Returns what it found wrong."""
        troubles, now = [], time.monotonic()
        for part in self.parts:
            if part.process is None:
                if part is self.parts[0] or self.parts[0].is_up:
                    part.start(self.environment, self.folder)
            elif trouble := part.trouble():
                part.deaths = [*(then for then in part.deaths if now - then < WITHIN_SECONDS), now]
                if len(part.deaths) > MOST_RESTARTS:
                    raise GaveUpError(f"{trouble}, and was already started again {MOST_RESTARTS} times")
                troubles.append(f"{trouble}; starting it again")
                for stopped in self.parts if part is self.parts[0] else [part]:
                    stopped.stop()
        return troubles

    def stop(self, *, gently: bool = False) -> None:
        for part in reversed(self.parts):
            part.stop(gently=gently)
