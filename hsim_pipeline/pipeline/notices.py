"""Tells the webhook of new collateral calls and restatements, if it asks for them.

What it has been told is kept with the reports, so news that a kill or a failed call held back goes with the next run.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.atomic import write_text
from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.common.version import FORMAT_VERSION
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline.webhook import Event, is_asked_for, is_wanted, post
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.figures import amount
from hsim_pipeline.reports.files import read_report_file
from hsim_pipeline.reports.folders import own_files

_LINES = 20
_Told = dict[str, Any]


def _calls(inputs: TidyInputs, told: _Told) -> tuple[_Told, Event | None]:
    """As members stand now: a backfill of history calls for nothing, and nor does a call that has been met."""
    report = read_report_file(inputs.data.report(schemas.STANDING.name, schemas.CURRENT), schemas.STANDING)
    if not report or not (rows := report.rows.to_pylist()):
        return told, None
    key, day = rows[0]["auction"], rows[0]["date"]
    calls = {row["member"]: row["call_usd"] for row in rows if row["call_usd"]}
    new = {name: usd for name, usd in calls.items() if usd > told.get(key, {}).get(name, 0) + HALF_A_CENT}
    largest = sorted(new, key=new.__getitem__, reverse=True)
    title = f"hsim calls ${amount(sum(new.values()))} from {counted(len(new), 'member')} on {day}, as of {key}"
    remarks = {row["member"]: " or more: its figure is incomplete" for row in rows if row["gaps"]}
    details = "\n".join(f"{name}: ${amount(new[name])}{remarks.get(name, '')}" for name in largest[:_LINES])
    details += f"\nand {len(largest) - _LINES:,} more" if len(largest) > _LINES else ""
    facts = {"auction": key, "date": str(day), "calls": [{"member": name, "call_usd": new[name]} for name in largest]}
    return {key: calls}, Event("collateral_calls", title, details, facts) if new else None


def _restatements(inputs: TidyInputs, told: _Told) -> tuple[_Told, Event | None]:
    paths = own_files(inputs.data, schemas.RESTATEMENTS)
    reports = {path.stem: read_report_file(path, schemas.RESTATEMENTS) for path in paths}
    counts = {key: len(report.rows) for key, report in reports.items() if report}
    new = {key: count - told.get(key, 0) for key, count in counts.items() if count > told.get(key, 0)}
    title = f"hsim restated {counted(sum(new.values()), 'figure')} of {counted(len(new), 'auction')}"
    details = f"{listed(new, _LINES)}\nSee {inputs.data.reports / schemas.RESTATEMENTS.name}"
    return counts, Event("restatements", title, details, {"auctions": list(new)}) if new else None


_NEWS: dict[str, Callable[[TidyInputs, _Told], tuple[_Told, Event | None]]] = {
    "collateral_calls": _calls,
    "restatements": _restatements,
}


def _record(data: DataDir, name: str) -> Path:
    return data.reports / f".told-{name}.json"


def _told(data: DataDir, name: str) -> _Told | None:
    try:
        return dict(json.loads(_record(data, name).read_text(encoding="utf-8"))["told"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _keep(data: DataDir, name: str, told: _Told) -> None:
    write_text(_record(data, name), json.dumps({"format_version": FORMAT_VERSION, "told": told}))


def start_watching(inputs: TidyInputs) -> None:
    """Call it before publishing. What was there when the webhook first asked is no news."""
    if inputs.scan_faults:  # the settings may be unreadable, and nothing will be published
        return
    for name, news in _NEWS.items():
        if not is_asked_for(inputs.data, name):  # the address may be in the service's environment alone
            _record(inputs.data, name).unlink(missing_ok=True)
        elif _told(inputs.data, name) is None:
            _keep(inputs.data, name, news(inputs, {})[0])


def send_news(inputs: TidyInputs) -> list[str]:
    """Returns why any of it could not be sent."""
    problems = []
    for name, news in _NEWS.items():
        if is_wanted(inputs.data, name) and (told := _told(inputs.data, name)) is not None:
            now, event = news(inputs, told)
            if event and inputs.data.is_made_up:
                event = replace(event, title=f"MADE-UP DATA: {event.title}")
            if problem := event and post(inputs.data, event):
                problems.append(f"{problem}; the next run sends the {name.replace('_', ' ')} again")
            elif now != told:
                _keep(inputs.data, name, now)
    return problems
