"""Input that the published reports rest on, and that has vanished: a file was deleted, or a share is not mounted.

It goes by what the files give, so one that is moved, renamed or replaced by a correction is no loss. An item is lost
if nothing is left of it, or if less is left and a file of its folder is gone.
"""

import json
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.common.faults import Finding, listed
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.ingest.source import stacked
from hsim_pipeline.inputs.listing import Listing

# By folder of raw/, and then by item: how many rows or nodes it has. None while its file is faulty.
Sizes = dict[str, dict[str, int | None]]
REMOVALS_RECORD = "reports/.inputs.json"  # with the reports, since store/ may be deleted
_WAY_ON = "What is published stays as it is. Bring it back, or go on without it: `hsim run --accept-removals`"
# How an entry in a report's stamp starts, and the folder and item that it stands for. None is the entry itself.
_STAMPED = {
    "auction ": ("auctions", None),
    "settled prices ": ("day_ahead", None),
    "model update ": ("pnodes", None),
    "posting date ": ("schedule", "posting dates"),
    "ARR credits ": ("members", "ARR credits"),
    "collateral": ("members", "collateral"),
    "transfers ": ("members", "transfers"),
    "holdings ": ("members", "holdings"),
}


@dataclass(frozen=True)
class Relied:
    """What the reports were last made from."""

    files: dict[str, str]  # each one's digest
    sizes: Sizes


def _record(data: DataDir) -> Path:
    return data.root / REMOVALS_RECORD


def _shown_by_reports(data: DataDir) -> Sizes:
    """Without the record, the stamps still show which items there were, and the changes which auctions had awards."""
    sizes: Sizes = {}
    no_zones = digest_of_tables(stacked([], {"pnode_id": "int64", "zone": "str"}))
    for name in ("requirements", "collateral_calls", "backtest"):
        for path in (data.reports / name).glob("*.parquet"):
            with suppress(OSError, pa.ArrowException, KeyError, TypeError, ValueError):
                stamp = json.loads(pq.read_metadata(path).metadata[b"hsim.inputs"])
                for start, (folder, item) in _STAMPED.items():
                    sizes.setdefault(folder, {}).update({item or key: 1 for key in stamp if key.startswith(start)})
                if stamp["zones"] != no_zones:
                    sizes["pnodes"]["zones"] = 1
    for path in data.reports.glob("requirement_changes/*.parquet"):
        with suppress(OSError, pa.ArrowException, KeyError):
            new_trades_usd = pq.read_table(path, columns=["new_trades_usd"]).to_pandas()["new_trades_usd"]
            if (new_trades_usd.abs() > HALF_A_CENT).any():
                sizes["auctions"][f"awards of {path.stem}"] = 1
    return sizes


def _relied_on(data: DataDir) -> Relied:
    files = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(_record(data).read_text(encoding="utf-8"))
        files = dict(record["files"])
        return Relied(files, dict(record["sizes"]))
    return Relied(files, _shown_by_reports(data))


def record_as_published(data: DataDir, files: Mapping[str, str], sizes: Sizes) -> None:
    """From now on the loss of any of it is a fault. A faulty item stays as it was, so a new one may go again."""
    before = _relied_on(data)
    kept: Sizes = {}
    for folder, items in sizes.items():
        known = {item: before.sizes.get(folder, {}).get(item) if size is None else size for item, size in items.items()}
        kept[folder] = {item: size for item, size in known.items() if size}
    if Relied(dict(files), kept) != before or not _record(data).exists():
        write_text(_record(data), json.dumps({"format_version": FORMAT_VERSION, "files": files, "sizes": kept}))


def _folder_of(name: str) -> str:
    return name.split("/")[1].lower()


def removals(data: DataDir, files: Mapping[str, str], sizes: Sizes, faulty_folders: Container[str]) -> list[Finding]:
    """A fault for each folder that has lost an item. `files` has the digest of each that gives data or a fault."""
    before, faults = _relied_on(data), []
    gone = [name for name, digest in before.files.items() if name not in files and digest not in files.values()]
    for folder, items in before.sizes.items():
        own_gone = [name for name in gone if _folder_of(name) == folder]
        lost = []
        for item, size in items.items() if folder not in faulty_folders else ():
            now = sizes[folder].get(item, 0)
            if now == 0:
                lost.append(item)
            elif own_gone and now and size and now < size:
                lost.append(f"part of {item}")
        if lost:
            which = f" ({listed(own_gone, 3)})" if own_gone else ""
            message = f"held input that published figures rest on, and now lacks it{which}: {listed(lost)}. {_WAY_ON}"
            faults.append(Finding(f"raw/{folder}", message))
    return faults


def vanished_folders(data: DataDir, listing: Listing) -> list[Finding]:
    """By names alone: the folders of raw/ that the reports rest on, and that now hold no file."""
    relied = {folder for folder, items in _relied_on(data).sizes.items() if items}
    gone = relied - set(map(_folder_of, listing.paths))
    return [Finding(f"raw/{folder}", f"held input, and is now empty or gone. {_WAY_ON}") for folder in sorted(gone)]
