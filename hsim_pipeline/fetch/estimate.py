"""What a fetch would take, worked out with no request, from PJM's usual sizes."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

from hsim_pipeline.common.faults import counted
from hsim_pipeline.fetch.months import likely_nodes, spans
from hsim_pipeline.fetch.queries import HOUR, PAGE_ROWS, USUAL_ARCHIVE_DAYS, cutoff_at, queries_for
from hsim_pipeline.market.months import Month
from hsim_pipeline.settings import Settings

FILES_PER_MINUTE = 60  # PJM publishes no limit for its site
_BYTES_PER_ROW, _BYTES_PER_WORKBOOK = 9, 10_000_000


@dataclass(frozen=True)
class Cost:
    requests: int
    seconds: float
    disk_bytes: int


def files_per_minute(settings: Settings) -> float:
    return max(FILES_PER_MINUTE, settings.requests_per_minute)


def cost_of_months(months: list[Month], settings: Settings) -> Cost:
    cutoff, types = cutoff_at(datetime.now(UTC), USUAL_ARCHIVE_DAYS), settings.node_types
    queries = [query for span in spans(months, types) for query in queries_for(span, types, cutoff)]
    rows = [(query.stop - query.start) // HOUR * likely_nodes(query.node_type) for query in queries]
    requests = sum(math.ceil(count / PAGE_ROWS) for count in rows)
    return Cost(requests, 60 * requests / settings.requests_per_minute, _BYTES_PER_ROW * sum(rows))


def cost_of_workbooks(count: int, settings: Settings) -> Cost:
    return Cost(count, 60 * count / files_per_minute(settings), _BYTES_PER_WORKBOOK * count)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{0 if unit == 'minutes' else 1}f} {unit}"
    return counted(round(seconds), "second")
