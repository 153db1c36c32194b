"""A download reaches raw/ only once the reader that a run would use has accepted it."""

import re
import shutil
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from hsim_pipeline.common.atomic import replacing
from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.fetch.client import BadBodyError, RefusedError, UnavailableError
from hsim_pipeline.fetch.holdings import Holdings, fetched_folder
from hsim_pipeline.ingest.auction import read_auction
from hsim_pipeline.ingest.model_updates import has_update_header, updates_of
from hsim_pipeline.ingest.pnodes import LAYOUTS, read_pnode_file
from hsim_pipeline.ingest.schedule import calendar_of, read_schedule
from hsim_pipeline.ingest.source import Source, sheets_of
from hsim_pipeline.ingest.tables.cells import is_figure
from hsim_pipeline.inputs.raw_files import FETCHED
from hsim_pipeline.market.auctions import Auction

# Raises BadInputError for a file that a run would refuse. False if raw/ has no need of it after all.
Vet = Callable[[Holdings, Source, Findings], bool]
_NOTICE_BYTES = 1000
_SIGN_IN = re.compile(rb"password|sign.?in|log.?in", re.IGNORECASE)


def vet_auction(auction: Auction, holdings: Holdings, source: Source, findings: Findings) -> bool:
    read_auction(auction, [source], findings)
    return auction not in holdings.auctions() or holdings.fetched_workbook(auction) is not None


def vet_schedule(holdings: Holdings, source: Source, findings: Findings) -> bool:
    if (rows := read_schedule(source, findings)["schedule"]).empty:
        raise BadInputError(*findings.faults or [Finding(source.name, "is no market schedule")])
    findings.raise_faults()
    replaced = f"raw/schedule/{FETCHED}/{source.path.name}"
    tables = holdings.tables("schedule", "schedule")
    others = [table for table in tables if not table["file"].str.startswith(replaced).any()]
    if len(others) == len(tables) and {*rows["auction"]} <= {key for table in others for key in table["auction"]}:
        return False
    calendar_of([*others, rows], findings)  # it must agree with them
    return True


def _ends_a_line(path: Path) -> bool:
    return path.read_bytes().endswith((b"\n", b"\r")) or zipfile.is_zipfile(path)


def vet_model_update(holdings: Holdings, source: Source, findings: Findings) -> bool:
    with sheets_of(source, LAYOUTS, findings) as sheets:
        if not any(map(has_update_header, sheets)):
            raise BadInputError(Finding(source.name, "is no model update"))
        *above, last = (row for row in sheets[0].rows() if any(row))
        if any(map(is_figure, last)) and len(last) < max(map(len, above), default=0) and not _ends_a_line(source.path):
            raise BadInputError(Finding(source.name, "stops in the middle of its last row"))
    updates_of(
        [*holdings.tables("pnodes", "model_updates"), read_pnode_file(source, findings)["model_updates"]], findings
    )
    return True


def vet_pnode_list(_: Holdings, source: Source, findings: Findings) -> bool:
    read_pnode_file(source, findings)
    return True


def _is_whole_workbook(path: Path) -> bool:
    with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def admit(holdings: Holdings, folder: str, name: str, vet: Vet, body: bytes) -> Path | None:
    """Where the file was put, if it is needed. One that is refused is kept aside, for the user to look at."""
    data, settings, findings = holdings.data, holdings.inputs.settings, Findings()
    if body[:4096].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and _SIGN_IN.search(body):
        raise UnavailableError
    path, aside = fetched_folder(data, folder) / name, data.fetch / "unchecked" / name
    is_replacing = folder != "pnodes" and path.exists()  # the pnode list's time says when it was last asked for
    if is_replacing and path.read_bytes() == body:
        return None
    aside.parent.mkdir(parents=True, exist_ok=True)
    aside.write_bytes(body)
    try:
        is_needed = vet(holdings, Source(aside, f"fetch/unchecked/{name}", settings.columns, settings.sheets), findings)
        findings.raise_faults()
    except BadInputError as error:
        why = f"hsim refuses what came: {error.faults[0]}"
        if _is_whole_workbook(aside):
            raise RefusedError(why) from None
        raise BadBodyError(why, may_be_a_notice=len(body) < _NOTICE_BYTES or b"<html" in body[:4096].lower()) from None
    if is_needed:
        if is_replacing:  # PJM may no longer have it, and published figures rest on it
            with replacing(data.fetch / "replaced" / f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{name}") as draft:
                shutil.copyfile(path, draft)
        with replacing(path) as draft:
            shutil.copyfile(aside, draft)
    aside.unlink()
    return path if is_needed else None
