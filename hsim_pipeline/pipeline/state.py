"""Whether anything at all has changed since the last complete run.

The CLI asks by content. The sensor asks by names, sizes and times, and leaves the content to the run that it starts.
"""

import json
from collections.abc import Iterable
from datetime import date
from typing import Any

from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.common.faults import listed
from hsim_pipeline.common.version import FORMAT_VERSION, METHOD_VERSION, __version__
from hsim_pipeline.inputs.listing import Listing, signatures_of
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.reports.folders import scanned_names
from hsim_pipeline.reports.html.frame import PAGES
from hsim_pipeline.reports.standing import future_days
from hsim_pipeline.store.database import has_foreign_writes
from hsim_pipeline.studies.catalog import TABLES
from hsim_pipeline.studies.results import files_read_by_studies, outdated_by_files

_RECORD = "last_run.json"


def inputs_digest(inputs: TidyInputs) -> str:
    """From the bytes of the raw files, so it needs none of them to be parsed."""
    versions, settings = [__version__, METHOD_VERSION, FORMAT_VERSION], inputs.settings
    terms = [inputs.rulebook.resolved(), settings.columns, settings.sheets, settings.time_zone]
    return digest_of([versions, inputs.raw.digests, terms, list(map(str, inputs.scan_faults))])


def _outputs(data: DataDir) -> list[str]:
    reports = [f"reports/{schema.name}/{name}" for schema in TABLES for name in scanned_names(data, schema)]
    return [data.database.relative_to(data.root).as_posix(), *(f"reports/{name}" for name in PAGES), *reports]


def _outputs_digest(inputs: TidyInputs) -> str:
    data = inputs.data
    published = {name: inputs.digests.of_if_there(data.root / name) for name in _outputs(data)}
    return digest_of([published, has_foreign_writes(data), *outdated_by_files(data, inputs.digests)])


def _outputs_look(data: DataDir, read_by_studies: Iterable[str]) -> str:
    return digest_of([signatures_of(data.root, [*_outputs(data), *read_by_studies]), has_foreign_writes(data)])


def _last_run(data: DataDir) -> dict[str, Any]:
    try:
        checksum, record = json.loads((data.store / _RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError, TypeError):
        return {}
    return dict(record) if checksum == digest_of(record) else {}


def last_format(data: DataDir) -> int | None:
    """The format version of the last complete run, if that is known."""
    return _last_run(data).get("format_version")


def _last_run_that_holds(data: DataDir) -> dict[str, Any]:
    """The standing changes by itself on the day of a row that was in the future."""
    last = _last_run(data)
    return {} if any(day <= today().isoformat() for day in last.get("future_days", [])) else last


def is_up_to_date(inputs: TidyInputs) -> bool:
    last = _last_run_that_holds(inputs.data)
    return last.get("inputs") == inputs_digest(inputs) and last["outputs"] == _outputs_digest(inputs)


def looks_up_to_date(data: DataDir, listing: Listing) -> bool:
    last = _last_run_that_holds(data)
    return last.get("listing") == listing.digest and last["outputs_look"] == _outputs_look(
        data, last["read_by_studies"]
    )


def record_complete_run(inputs: TidyInputs) -> None:
    read_by_studies = files_read_by_studies(inputs.data)
    record = {
        "format_version": FORMAT_VERSION,
        "inputs": inputs_digest(inputs),
        "outputs": _outputs_digest(inputs),
        "listing": inputs.raw.listing.digest,
        "read_by_studies": read_by_studies,
        "outputs_look": _outputs_look(inputs.data, read_by_studies),
        "schedule": inputs.calendar.recorded,
        "future_days": [day.isoformat() for day in future_days(inputs)],
    }
    write_text(inputs.data.store / _RECORD, json.dumps([digest_of(record), record]))


def forget_last_run(data: DataDir) -> None:
    """For a run that left something undone which no digest shows."""
    (data.store / _RECORD).unlink(missing_ok=True)


def last_calendar(data: DataDir) -> Calendar:
    """As the last complete run read it."""
    schedule = _last_run(data).get("schedule", {})
    return Calendar({Auction.from_key(key): date.fromisoformat(day) for key, day in schedule.items()})


def overdue(calendar: Calendar, on_hand: list[Auction], today: date) -> list[Auction]:
    """The auctions after the latest on hand whose posting date has passed."""
    return calendar.overdue(on_hand[-1], today) if on_hand else []


def overdue_warning(data: DataDir, calendar: Calendar, on_hand: Iterable[Auction], today: date) -> str | None:
    """A made-up market ends where it ends."""
    late = [] if data.is_made_up else overdue(calendar, calendar.in_order(on_hand), today)
    if not late:
        return None
    return f"overdue by the calendar, from {calendar.posted_on(late[0])}: {listed(late, 3)}"
