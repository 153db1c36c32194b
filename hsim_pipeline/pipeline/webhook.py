"""Sends an event to the addresses in `webhook_url`: a POST in the format that the service takes, or an e-mail."""

import html
import os
import re
import ssl
from dataclasses import dataclass
from typing import Any

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.common.version import __version__
from hsim_pipeline.ingest.settings_file import unchecked_setting

_TIMEOUT_SECONDS = 10
# Dagster gives the sensor that reports a failure one minute.
RETRIES, PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 3, 1.0, 15
_LONGEST_TEXT = 3_000
_LONGEST_LINES = 40  # each is a block of a card, which Teams limits to 28 KB
_LONGEST_SUMMARY = 1_024  # PagerDuty's limit
_FORMAT_OF_HOST = {
    "teams": r"\.(logic\.azure\.(com|us)|powerplatform\.com|webhook\.office\.com)",
    "pagerduty": r"\.pagerduty\.com",
}


@dataclass(frozen=True)
class Event:
    name: str
    title: str
    details: str
    facts: dict[str, Any]


def _as_json(data: DataDir, event: Event) -> dict[str, Any]:
    # Chat services show `text`, and read angle brackets in it as links and mentions.
    text = html.escape(f"{event.title}:\n{event.details}", quote=False)
    return {"event": event.name, "data_directory": str(data.root), **event.facts, "text": text}


def _as_teams(data: DataDir, event: Event) -> dict[str, Any]:
    """An Adaptive Card. A TextRun, unlike a TextBlock, is never read as Markdown."""
    lines = [(event.title, "Bolder"), *((line, "Default") for line in event.details.splitlines()[:_LONGEST_LINES])]
    body = [
        {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": line, "weight": weight}]}
        for line, weight in lines
    ]
    card = {"$schema": "http://adaptivecards.io/schemas/adaptive-card.json", "type": "AdaptiveCard", "version": "1.2"}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
    return {"type": "message", "attachments": [attachment | {"content": card | {"body": body}}]}


def _as_pagerduty(data: DataDir, event: Event) -> dict[str, Any]:
    """Events API v2. The retries of one failure share an alert."""
    key = os.environ.get("HSIM_PAGERDUTY_ROUTING_KEY") or unchecked_setting(data, "pagerduty_routing_key")
    if not key:
        raise KeyError("pagerduty_routing_key")
    summary = " ".join(f"{event.title}: {event.details}".split()).encode()[:_LONGEST_SUMMARY].decode(errors="ignore")
    return {
        "routing_key": str(key),
        "event_action": "trigger",
        "dedup_key": f"hsim-{digest_of([event.title, event.details])}",
        "payload": {
            "summary": summary,
            "source": str(data.root),
            "severity": "error" if event.name == "run_failed" else "warning",
            "class": event.name,
            "custom_details": event.facts,
        },
    }


def _address(data: DataDir) -> str:
    return os.environ.get("HSIM_WEBHOOK_URL") or str(unchecked_setting(data, "webhook_url") or "")


def format_for(address: str, setting: object) -> str:
    if setting in ("json", "teams", "pagerduty"):
        return str(setting)
    hosts = _FORMAT_OF_HOST.items()
    return next((name for name, host in hosts if re.match(rf"https://[\w.-]*{host}(:\d+)?(/|$)", address)), "json")


def is_asked_for(data: DataDir, name: str) -> bool:
    """The settings are read unchecked, since a bad one is among the failures to report."""
    events = unchecked_setting(data, "webhook_events")
    return name in (events if isinstance(events, list) else ["run_failed"])


def is_wanted(data: DataDir, name: str) -> bool:
    return bool(_address(data)) and is_asked_for(data, name)


def _mail(address: str, event: Event) -> str | None:
    import apprise

    # Outlook parts recipients with semicolons, and Apprise would drop all but the first.
    address = re.sub(r"[?&](to|b?cc)=[^&]*", lambda recipients: recipients[0].replace(";", ","), address)
    service = apprise.Apprise.instantiate(address)
    if service is None:
        return "the e-mail was not sent: its address must be like mailtos://USER:PASSWORD@HOST?to=NAME@DOMAIN"
    service.retry, service.wait = RETRIES, PAUSE_SECONDS
    service.notify_format = apprise.NotifyFormat.TEXT
    if apprise.Apprise(service).notify(event.details, " ".join(event.title.split()), body_format=service.notify_format):
        return None
    return "the e-mail was not sent: the mail server could not be reached, or refused it"


def _call(data: DataDir, address: str, event: Event) -> str | None:
    import requests
    import urllib3

    write = {"json": _as_json, "teams": _as_teams, "pagerduty": _as_pagerduty}
    try:
        body = write[format_for(address, unchecked_setting(data, "webhook_format"))](data, event)
    except KeyError as lack:
        return f"the webhook was not called: it needs the setting {lack.args[0]}"
    retry = urllib3.Retry(
        RETRIES,
        allowed_methods=["POST"],
        status_forcelist=[408, 429, 500, 502, 503, 504],
        backoff_factor=PAUSE_SECONDS,
        retry_after_max=_LONGEST_PAUSE_SECONDS,
        raise_on_status=False,
    )
    with requests.Session() as session:
        session.mount(address.partition(":")[0] + "://", requests.adapters.HTTPAdapter(max_retries=retry))
        session.headers["User-Agent"] = f"hsim/{__version__}"
        session.verify = ssl.get_default_verify_paths().cafile or True  # the system's, or those in SSL_CERT_FILE
        try:
            # A redirect would be followed with a GET, which drops the message and often ends on a sign-in page.
            status = session.post(address, json=body, timeout=_TIMEOUT_SECONDS, allow_redirects=False).status_code
        except (requests.RequestException, urllib3.exceptions.HTTPError) as problem:
            return f"the webhook call failed: {type(problem).__name__}"
    hint = ", a redirect; set webhook_url to the final address" if status < 400 else ""
    return f"the webhook call failed: status {status}{hint}" if status >= 300 else None


def post(data: DataDir, event: Event) -> str | None:
    """Returns why it failed, if it did anywhere. An address can be a secret, so it is never repeated."""
    problems = []
    for address in _address(data).split():
        if address.startswith(("http://", "https://")):
            problems.append(_call(data, address, event))
        elif address.startswith(("mailto://", "mailtos://")):
            problems.append(_mail(address, event))
        else:
            problems.append("the webhook was not called: its address must start with http(s):// or mailto(s)://")
    return "; ".join(filter(None, problems)) or None


def notify_failure(data: DataDir, run_id: str | None, error: str) -> str | None:
    """Returns why the call failed, if it did."""
    if not is_wanted(data, "run_failed"):
        return None
    error = error[:_LONGEST_TEXT]
    return post(data, Event("run_failed", f"hsim run failed in {data.root}", error, {"run_id": run_id, "error": error}))
