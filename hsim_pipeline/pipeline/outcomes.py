"""What a step did about one report."""

from dataclasses import dataclass
from enum import StrEnum


class Result(StrEnum):
    WRITTEN = "written"
    UNCHANGED = "unchanged"
    WITHDRAWN = "withdrawn"
    NOT_DUE = "not due"
    STOPPED = "stopped by a fault"
    HELD = "held open"


@dataclass(frozen=True)
class Outcome:
    result: Result
    reason: str = ""

    @property
    def exists(self) -> bool:
        return self.result in (Result.WRITTEN, Result.UNCHANGED)

    def __str__(self) -> str:
        return f"{self.result}: {self.reason}" if self.reason else str(self.result)
