"""Cuts months of day-ahead prices into the queries that Data Miner's rules allow."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise

from hsim_pipeline.market.blocks import EASTERN, month_start_utc

HOUR = timedelta(hours=1)
PAGE_ROWS = 50_000
USUAL_ARCHIVE_DAYS = 731
FIELDS = ("datetime_beginning_utc", "pnode_id", "congestion_price_da", "row_is_current", "version_nbr")
# The guide gives the cut-off in days, and neither its hour nor its zone.
_DOUBT = timedelta(days=2)


@dataclass(frozen=True)
class Query:
    start: datetime
    stop: datetime  # the first hour after it
    node_type: str | None
    cutoff: datetime  # rows before about this moment are in the archive

    @property
    def terms(self) -> dict[str, str]:
        """Those that choose the rows. Every version of a price is asked for, so a correction changes the count."""
        first, last = (f"{at.month}-{at.day}-{at:%Y %H:%M}" for at in (self.start, self.stop - HOUR))
        return {"datetime_beginning_utc": f"{first} to {last}"} | ({"type": self.node_type} if self.node_type else {})

    @property
    def params(self) -> dict[str, str]:
        """The archive refuses a choice of fields. This feed cannot be sorted by UTC time, so no order is asked."""
        if self.start < self.cutoff + _DOUBT:
            return self.terms
        return self.terms | {"fields": ",".join(FIELDS)}

    def pieces(self, hours: int) -> list["Query"]:
        starts = [self.start + at * HOUR for at in range(0, self.hours, hours)]
        return [replace(self, start=start, stop=min(start + hours * HOUR, self.stop)) for start in starts]

    @property
    def hours(self) -> int:
        return (self.stop - self.start) // HOUR

    def halves(self, refusal: str) -> list["Query"]:
        """To ask in its place, if it may have been refused for crossing the cut-off. Else none."""
        is_near = self.start < self.cutoff + _DOUBT and self.stop > self.cutoff - _DOUBT
        if self.hours < 2 or not (is_near or "archiv" in refusal.lower()):
            return []
        middle = self.start + self.hours // 2 * HOUR
        return [replace(self, stop=middle, cutoff=middle), replace(self, start=middle, cutoff=self.stop)]


def cutoff_at(now: datetime, archive_days: int) -> datetime:
    """The first whole hour that is not older than that."""
    return (now.astimezone(UTC) - timedelta(archive_days)).replace(minute=0, second=0, microsecond=0) + HOUR


def queries_for(months: range, node_types: list[str] | None, cutoff: datetime) -> list[Query]:
    return queries_between(month_start_utc(months.start), month_start_utc(months.stop), node_types, cutoff)


def queries_between(start: datetime, stop: datetime, node_types: list[str] | None, cutoff: datetime) -> list[Query]:
    """None crosses the cut-off, as far as that is known, or a new year in UTC within the archive."""
    is_a_year = stop - start >= timedelta(365)
    days = [(cutoff - HOUR).date() + timedelta(ahead) for ahead in (-1, 0, 1)]
    cuts = {cutoff, *(datetime.combine(day, time(), zone).astimezone(UTC) for day in days for zone in (UTC, EASTERN))}
    new_years = (datetime(year, 1, 1, tzinfo=UTC) for year in range(start.year + 1, stop.year + 1))
    cuts |= {at for at in new_years if at < cutoff + _DOUBT or is_a_year}  # a leap year is too long
    edges = [start, *sorted(at for at in cuts if start < at < stop), stop]
    types: list[str | None] = [*node_types] if node_types else [None]
    return [Query(first, after, node_type, cutoff) for node_type in types for first, after in pairwise(edges)]
