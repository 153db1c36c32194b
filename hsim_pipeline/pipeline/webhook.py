"""Tells an optional webhook that a run failed."""

import html
import json
import os
import urllib.request
from http.client import HTTPException

from hsim_pipeline.data_dir import DataDir
from hsim_pipeline.faults import BadInputError
from hsim_pipeline.ingest.settings_file import read_toml

_TIMEOUT_SECONDS = 10
_LONGEST_ERROR = 3_000


def _address(data: DataDir) -> str:
    """Read on its own, since a bad setting is one of the failures to report."""
    try:
        return os.environ.get("HSIM_WEBHOOK_URL") or str(read_toml(data.settings).get("webhook_url", ""))
    except BadInputError:
        return ""


def notify_failure(data: DataDir, run_id: str | None, error: str) -> str | None:
    """Returns why the call failed, if it did. The address can be a secret, so it is never repeated."""
    address, error = _address(data), error[:_LONGEST_ERROR]
    if not address:
        return None
    if not address.startswith(("http://", "https://")):
        return "the webhook was not called: its address must start with http:// or https://"
    body = {
        "event": "run_failed",
        "run_id": run_id,
        "data_directory": str(data.root),
        "error": error,
        # Chat services show `text`, and read angle brackets in it as links and mentions.
        "text": html.escape(f"hsim run failed in {data.root}:\n{error}", quote=False),
    }
    try:
        request = urllib.request.Request(address, json.dumps(body).encode(), {"Content-Type": "application/json"})
        urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS).close()
    except (OSError, ValueError, HTTPException) as problem:
        return f"the webhook call failed: {getattr(problem, 'reason', type(problem).__name__)}"
    return None
