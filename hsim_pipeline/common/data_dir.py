"""Where things are in a data directory."""

import os
from dataclasses import dataclass
from pathlib import Path

PAGE_URL_VARIABLE = "HSIM_REPORT_URL"
MADE_UP_MARKER = "MADE-UP.txt"


@dataclass(frozen=True)
class DataDir:
    root: Path

    @classmethod
    def find(cls, given: str | os.PathLike[str] | None = None) -> "DataDir":
        """The given directory, else `HSIM_DATA`, else `./data`."""
        return cls(Path(given or os.environ.get("HSIM_DATA") or "data").expanduser().absolute())

    @property
    def settings(self) -> Path:
        return self.root / "hsim.toml"

    @property
    def raw(self) -> Path:
        return self.root / "raw"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def database(self) -> Path:
        return self.store / "scenarios.duckdb"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def page(self) -> Path:
        return self.reports / "report.html"

    @property
    def archive(self) -> Path:
        return self.root / "archive"

    @property
    def fetch(self) -> Path:
        return self.root / "fetch"

    @property
    def lock(self) -> Path:
        return self.root / ".lock"

    @property
    def waiting_lock(self) -> Path:
        return self.root / ".waiting"

    @property
    def is_made_up(self) -> bool:
        return (self.raw / MADE_UP_MARKER).exists()

    def report(self, name: str, key: str) -> Path:
        return self.reports / name / f"{key}.parquet"
