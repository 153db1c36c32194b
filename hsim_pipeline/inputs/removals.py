"""Input that the published reports rest on, and that has vanished, as when a share is not mounted."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyarrow.parquet as pq

from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.common.faults import Finding, listed
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.ingest.source import stacked
from hsim_pipeline.inputs.listing import Listing

Covered = dict[str, list[str]]  # by folder: the auctions, or the months, that its files are for

_WAY_ON = "What is published stays as it is. Bring it back, or go on without it: `hsim run --accept-removals`"
# The start of an entry in a report's stamp, and the folder that it came from.
_FOLDER_OF = {
    "auction ": "auctions",
    "settled prices ": "day_ahead",
    "posting date ": "schedule",
    "model update ": "pnodes",
    "ARR credits ": "members",
    "collateral": "members",
    "transfers ": "members",
}


def _record(data: DataDir) -> Path:
    return data.reports / ".inputs.json"  # with the reports, since store/ may be deleted


def _from_stamps(data: DataDir) -> dict[str, str]:
    """Reports without the record still show which folders they came from."""
    folders, no_zones = set(), digest_of_tables(stacked([], {"pnode_id": "int64", "zone": "str"}))
    for name in ("requirements", "collateral_calls", "backtest"):
        for path in (data.reports / name).glob("*.parquet"):
            with suppress(OSError, pa.ArrowException, KeyError, TypeError, ValueError):
                stamp = json.loads(pq.read_metadata(path).metadata[b"hsim.inputs"])
                folders |= {folder for start, folder in _FOLDER_OF.items() for key in stamp if key.startswith(start)}
                folders |= {"pnodes"} if stamp["zones"] != no_zones else set()
    return {f"raw/{folder}/": "" for folder in folders}


def _published(data: DataDir) -> tuple[dict[str, str], Covered]:
    """The digest of each file that the reports were last made from, and what those files covered."""
    try:
        record = json.loads(_record(data).read_text(encoding="utf-8"))
        return dict(record["files"]), dict(record["covered"])
    except (OSError, ValueError, KeyError, TypeError):
        return _from_stamps(data), {"auctions": [path.stem for path in data.reports.glob("requirements/*.parquet")]}


def record_as_published(
    data: DataDir, present: Mapping[str, str], used: set[str], refused: set[str], covered: Covered
) -> None:
    """From now on the loss of a used file is a fault, unless it has only ever been refused."""
    published = _published(data)
    files = {name: present[name] for name in sorted(used - (refused - published[0].keys()))}
    if (files, covered) != published:
        write_text(_record(data), json.dumps({"format_version": FORMAT_VERSION, "files": files, "covered": covered}))


def _folders(name: str) -> list[str]:
    """From the outermost within raw/."""
    parts = name.lower().split("/")
    return [str(PurePosixPath(*parts[:depth])) for depth in range(2, len(parts))]


def removals(data: DataDir, present: Mapping[str, str], used: set[str], covered: Covered) -> list[Finding]:
    """A fault for each folder, and each file, that held input and now holds none. One that only moved is no loss.

    `present` has every file's digest, and `used` names those that give data or a fault.
    """
    contents, folders = {present[name] for name in used}, {folder for name in used for folder in _folders(name)}
    faults, (published, once_covered) = [], _published(data)
    for name, digest in published.items():
        if digest in contents or name in used:
            continue
        if empty := next((folder for folder in _folders(name) if folder not in folders), None):
            faults.append(Finding(name[: len(empty)], f"held input, and is now empty or gone. {_WAY_ON}"))
        elif present.get(name, digest) != digest:
            faults.append(Finding(name, f"held input, and now holds none. {_WAY_ON}"))
    for folder, now in covered.items():  # a download can land in the empty mount point
        if now and len(before := once_covered.get(folder, [])) > 1 and set(before).isdisjoint(now):
            faults.append(
                Finding(f"raw/{folder}", f"held input for {listed(before)}, and none of it is left. {_WAY_ON}")
            )
    return list(dict.fromkeys(faults))


def vanished_folders(data: DataDir, listing: Listing) -> list[Finding]:
    """By names alone: the folders of raw/ that the reports rest on, and that now hold no file."""
    gone = {_folders(name)[0] for name in _published(data)[0]} - {
        one for name in listing.paths for one in _folders(name)
    }
    return [Finding(folder, f"held input, and is now empty or gone. {_WAY_ON}") for folder in sorted(gone)]
