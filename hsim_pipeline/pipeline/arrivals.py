"""Which raw files may still be on their way in. Only unattended runs ask: a person who starts a run knows."""

import gzip
import zipfile
import zlib
from pathlib import Path

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import Findings
from hsim_pipeline.ingest.tables.containers import GZIP, PARQUET, XLS, ZIP
from hsim_pipeline.store.raw_files import walk

QUIET_SECONDS = 10
# A whole text file need not end in a line break, so the lack of one earns only a short wait.
OPEN_LINE_SECONDS = 60
# After this, a file that is plainly not whole is taken to be a failed download, and the run names it as a fault.
STALLED_SECONDS = 600


def _patience_seconds(path: Path) -> int:
    with path.open("rb") as file:
        start = file.read(4)
        file.seek(max(path.stat().st_size - 4, 0))
        end = file.read()
    if start.startswith(ZIP):
        whole = zipfile.is_zipfile(path)
    elif start == PARQUET:
        whole = end == PARQUET and path.stat().st_size > 8
    elif start.startswith(GZIP):
        whole = _unpacks(path)
    elif start == XLS:
        whole = path.stat().st_size % 512 == 0
    elif len(start) == 4:
        return QUIET_SECONDS if end.rstrip(b"\0").endswith((b"\n", b"\r", b"]", b"}")) else OPEN_LINE_SECONDS
    else:
        whole = False
    return QUIET_SECONDS if whole else STALLED_SECONDS


def _unpacks(path: Path) -> bool:
    try:
        with gzip.open(path) as file:
            # Past 2 GiB the test would outlast a sensor's turn. The run still refuses a file that is cut.
            for _ in range(2048):
                if not file.read(1 << 20):
                    break
    except EOFError:
        return False
    except (gzip.BadGzipFile, zlib.error):
        pass  # damage, which no waiting mends
    return True


def still_arriving(data: DataDir, now: float) -> list[str]:
    arriving = []
    for path, name in [(data.settings, data.settings.name), *((s.path, s.name) for s in walk(data, Findings()))]:
        try:
            stat = path.stat()
            age = min(abs(now - stat.st_ctime), abs(now - stat.st_mtime))
            is_suspect = age < STALLED_SECONDS and path != data.settings and path.is_file()
            if age < QUIET_SECONDS or (is_suspect and age < _patience_seconds(path)):
                arriving.append(name)
        except OSError:
            continue  # gone, or for the run to name
    return arriving
