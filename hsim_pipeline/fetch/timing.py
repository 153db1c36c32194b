"""When the schedule starts a fetch. It reads two small files, and asks no host."""

from datetime import datetime

from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.fetch.download import api_key
from hsim_pipeline.fetch.estimate import duration
from hsim_pipeline.fetch.record import Record
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.settings import Settings

_THOROUGH_EVERY_SECONDS = 86_400
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 45, 3600


def terms_of(settings: Settings) -> str:
    """A change in any of them is worth a thorough fetch at once."""
    asked = (settings.fetch_since, settings.node_types, settings.data_miner_url, settings.pjm_url)
    return digest_of([*asked, settings.columns, settings.sheets, bool(api_key())])


def needs_thorough_fetch(record: Record, settings: Settings, now: float) -> bool:
    return record.terms != terms_of(settings) or now - record.thorough_at > _THOROUGH_EVERY_SECONDS


def reason_to_wait(record: Record, settings: Settings, now: float) -> str | None:
    """While something is due, the looks come less and less often after the last news, down to one an hour."""
    if str(settings.fetch_since) > f"{datetime.fromtimestamp(now, EASTERN):%Y-%m}":
        return f"Nothing is due before {settings.fetch_since}."
    if (
        not needs_thorough_fetch(record, settings, now)
        and str(datetime.fromtimestamp(now, EASTERN).date()) < record.next_due_on
    ):
        return f"Nothing is due before {record.next_due_on}."
    pause = min(max((record.tried_at - record.news_at) / 2, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)
    if record.terms and record.terms != terms_of(settings):
        pause = _SHORTEST_PAUSE_SECONDS
    left = record.tried_at + pause - now
    return f"Looking again in {duration(left)}." if left > 0 else None
