"""What the last fetch found, for the next one, the schedule and `hsim check`."""

import json
from dataclasses import asdict, dataclass, field

from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.version import FORMAT_VERSION


@dataclass
class Record:
    """Times are seconds since 1970."""

    months: list[int] = field(default_factory=list)  # the first that it covered, and the one after the last
    why_not: dict[str, str] = field(default_factory=dict)  # by the name of each file that could not be had
    unavailable: list[str] = field(default_factory=list)  # those of them that the services do not give
    others: list[list[str]] = field(default_factory=list)  # name, folder and address, if no auction and no month
    validators: dict[str, dict[str, str]] = field(default_factory=dict)  # by address: the headers that ask "changed?"
    terms: str = ""  # a digest of what the schedule's last thorough fetch was asked
    thorough_at: float = 0
    tried_at: float = 0
    news_at: float = 0  # when something last came
    next_due_on: str = ""  # when there is next something to look for

    @classmethod
    def read(cls, data: DataDir) -> "Record":
        try:
            return cls(**json.loads((data.fetch / "record.json").read_text(encoding="utf-8"))["record"])
        except (OSError, ValueError, KeyError, TypeError):
            return cls()

    def write(self, data: DataDir) -> None:
        write_text(data.fetch / "record.json", json.dumps({"format_version": FORMAT_VERSION, "record": asdict(self)}))
