"""Where things are in a data directory."""

import os
from dataclasses import dataclass
from pathlib import Path

from hsim_pipeline.common.faults import BadInputError, Finding

PAGE_URL_VARIABLE = "HSIM_REPORT_URL"
MADE_UP = "MADE-UP DATA: this is the demo market. No price, member or figure here is real."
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
    def study_lock(self) -> Path:
        return self.root / ".studying"

    @property
    def is_made_up(self) -> bool:
        return (self.raw / MADE_UP_MARKER).exists()

    def refuse_bad_output(self, path: Path | None, endings: tuple[str, ...] = (".parquet", ".csv", ".xlsx")) -> None:
        if path and path.suffix.lower() not in endings:
            raise BadInputError(Finding(str(path), f"expected a name that ends in {' or '.join(endings)}"))
        if path and any(path.resolve().is_relative_to(own.resolve()) for own in (self.raw, self.reports, self.store)):
            raise BadInputError(Finding(str(path), "lies in raw/, reports/ or store/; write it somewhere else"))

    def report(self, name: str, key: str) -> Path:
        return self.reports / name / f"{key}.parquet"
