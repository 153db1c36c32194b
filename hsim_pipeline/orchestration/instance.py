"""Dagster's settings and run history for a data directory. The CLI and the UI share them, and so agree."""

import re
import shutil
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
import yaml
from dagster_shared.check import CheckError
from sqlalchemy.exc import DatabaseError

from hsim_pipeline.common.atomic import DRAFTS, draft_beside, write_text
from hsim_pipeline.common.faults import BadInputError, Finding

_CONFIG = """\
# Dagster's settings for this data directory. hsim writes this file once; it is yours to edit.
telemetry:
  enabled: false
# Capturing output would take the terminal from the progress bars. The event log has what each step did.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
# The sensor and the schedule look often, and their idle turns are not worth keeping.
retention:
  sensor:
    purge_after_days:
      skipped: 2
  schedule:
    purge_after_days:
      skipped: 2
"""
# Whatever the file says. `nux` is the newsletter form.
_ALWAYS = {"telemetry": {"enabled": False}, "nux": {"enabled": False}}
# Dagster reads its home's path as a glob, and puts it in a URL unescaped.
_MISREAD = re.compile(r"[][*?%]")
_DATABASES = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")


@contextmanager
def plain_path(home: Path) -> Iterator[Path]:
    """The folder under a path that Dagster cannot misread: its own, or a temporary link."""
    if not _MISREAD.search(str(home)):
        yield home
        return
    with TemporaryDirectory(prefix="hsim-") as folder:
        link = Path(folder, "dagster")
        try:
            if _MISREAD.search(folder):
                raise OSError
            if sys.platform == "win32":  # a junction needs no privilege
                import _winapi

                _winapi.CreateJunction(str(home), str(link))
            else:
                link.symlink_to(home)
        except OSError:
            message = "has one of [ ] * ? % in its path, which Dagster cannot use; set dagster_home in hsim.toml"
            raise BadInputError(Finding(str(home), message)) from None
        yield link


def instance_at(home: Path) -> dg.DagsterInstance:
    """`home` exists, and its path is plain."""
    try:
        return dg.DagsterInstance.local_temp(str(home), _ALWAYS)
    except (yaml.YAMLError, UnicodeError, dg.DagsterInvalidConfigError, CheckError) as error:
        cause = " ".join(str(error).split())[:300]
        message = f"is not valid ({cause}); mend it, or delete it to have the usual one written"
        raise BadInputError(Finding(str(home.resolve() / "dagster.yaml"), message)) from None


def _use_every_database(home: Path) -> None:
    with plain_path(home) as path, instance_at(path) as instance:
        instance.get_runs_count()
        instance.all_asset_keys()
        instance.all_instigator_state()


def create_if_absent(home: Path) -> None:
    """Call it under the data directory's lock."""
    if home.is_file():
        raise BadInputError(Finding(str(home), "is a file, where Dagster needs a folder; move it away"))
    if not home.exists():
        for abandoned in home.parent.glob(f".{home.name}{DRAFTS}"):
            shutil.rmtree(abandoned, ignore_errors=True)
        # Made aside: a kill while Dagster creates its tables would leave a database that it cannot open.
        draft = draft_beside(home)
        write_text(draft / "dagster.yaml", _CONFIG)
        _use_every_database(draft)
        draft.rename(home)
    elif not (home / "dagster.yaml").exists():
        write_text(home / "dagster.yaml", _CONFIG)


@contextmanager
def open_instance(home: Path) -> Iterator[dg.DagsterInstance]:
    """Call it under the data directory's lock."""
    create_if_absent(home)
    with plain_path(home) as path, instance_at(path) as instance:
        yield instance


def _is_damage(error: BaseException | None) -> bool:
    """A full disk or a busy database is none."""
    if not isinstance(error, sqlite3.DatabaseError):
        return False
    is_corrupt = getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
    return is_corrupt or bool(re.match(r"no such (table|column)|table \w+ already exists", str(error)))


def is_damaged(home: Path) -> bool:
    """Whether one of Dagster's SQLite files is. This reads them whole."""
    try:
        for path in (home / name for name in _DATABASES):
            if path.is_file():
                with closing(sqlite3.connect(path, timeout=30)) as database:
                    if database.execute("pragma quick_check(1)").fetchone() != ("ok",):
                        return True
        if home.is_dir():
            _use_every_database(home)
    except (sqlite3.DatabaseError, DatabaseError) as error:
        return _is_damage(getattr(error, "orig", error))
    except (OSError, BadInputError):
        pass  # no fault of the databases
    return False


def histories_set_aside(home: Path) -> list[Path]:
    return sorted(home.glob("damaged-*"))


def set_history_aside(home: Path) -> str:
    """Nothing is deleted. Returns what to tell the user."""
    aside = home / f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    aside.mkdir()
    for name in ("history", "schedules"):
        if (home / name).exists():
            (home / name).rename(aside / name)
    _use_every_database(home)
    return f"Dagster's run history was damaged, and starts afresh. The old one is in {aside}. No report depends on it"
