"""Whether anything at all has changed since the last complete run. The CLI and the sensor both ask this."""

import json
from contextlib import suppress
from datetime import date, timedelta

from hsim_pipeline.atomic import write_text
from hsim_pipeline.faults import listed
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.studies.catalog import STUDY_TABLES, outdated_by_files
from hsim_pipeline.store.database import has_foreign_writes
from hsim_pipeline.store.digests import digest_of
from hsim_pipeline.store.inputs import Inputs
from hsim_pipeline.version import FORMAT_VERSION, METHOD_VERSION, __version__

_RECORD = "last_run.json"


def inputs_digest(inputs: Inputs) -> str:
    """From the bytes of the raw files, so it needs none of them to be parsed."""
    versions = [__version__, METHOD_VERSION, FORMAT_VERSION]
    return digest_of([versions, inputs.raw.digests, inputs.settings.recorded(), list(map(str, inputs.scan_faults))])


def outputs_digest(inputs: Inputs) -> str:
    data = inputs.data
    files = [
        data.database,
        data.page,
        *(
            p
            for schema in (*schemas.ALL, *STUDY_TABLES)
            for p in sorted((data.reports / schema.name).glob("*.parquet"))
        ),
    ]
    published = {path.relative_to(data.root).as_posix(): inputs.digests.of_if_there(path) for path in files}
    return digest_of([published, has_foreign_writes(data), *outdated_by_files(data, inputs.digests)])


def is_up_to_date(inputs: Inputs) -> bool:
    with suppress(OSError, ValueError):
        last = json.loads((inputs.data.store / _RECORD).read_text(encoding="utf-8"))
        return bool(last == _state(inputs))
    return False


def record_complete_run(inputs: Inputs) -> None:
    write_text(inputs.data.store / _RECORD, json.dumps(_state(inputs)))


def _state(inputs: Inputs) -> dict[str, object]:
    return {"format_version": FORMAT_VERSION, "inputs": inputs_digest(inputs), "outputs": outputs_digest(inputs)}


def overdue(calendar: Calendar, on_hand: list[Auction], today: date) -> list[Auction]:
    """The auctions after the latest on hand whose posting date has passed."""
    if not on_hand:
        return []
    due = calendar.between(calendar.posted_on(on_hand[-1]), today - timedelta(days=1))
    return [auction for auction in due if calendar.moment(auction) > calendar.moment(on_hand[-1])]


def overdue_warning(inputs: Inputs, today: date) -> str | None:
    """A made-up market ends where it ends."""
    late = [] if inputs.data.is_made_up else overdue(inputs.calendar, inputs.on_hand, today)
    if not late:
        return None
    return f"overdue by the calendar, from {inputs.calendar.posted_on(late[0])}: {listed(late, 3)}"
