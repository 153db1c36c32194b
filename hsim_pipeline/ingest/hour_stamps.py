"""From an export's time stamps to hours since 1970, in UTC."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from hsim_pipeline.ingest.tables import dates
from hsim_pipeline.ingest.tables.dates import Order
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.market.months import YEARS

_HOUR = timedelta(hours=1)
_LEEWAY_SECONDS = 2  # a spreadsheet keeps times as fractions of a day


def hour_number(moment: datetime) -> int:
    return round(moment.timestamp() / 3600)


def order_of_hours(cells: Iterable[object]) -> Order | None:
    """A day past the 12th settles it. So does 23:00 followed by 00:00 of the next day in one reading only."""
    cells = [cell for cell in cells if isinstance(cell, str)]
    if (shown := dates.order_shown(cells)) is not None:
        return shown
    runs_on = []
    for order in Order:
        moments = {moment.replace(tzinfo=None) for cell in cells if (moment := dates.readings(cell)[order])}
        runs_on.append(any(m.hour == 0 and m.year in YEARS and m - _HOUR in moments for m in moments))
    return Order(runs_on.index(True)) if runs_on.count(True) == 1 else None


def parse_hour(cell: object, order: Order | None, *, is_utc: bool) -> int:
    moment = dates.parse_moment(cell, order)
    if moment.year not in YEARS:
        raise ValueError(f"expected a year from {YEARS[0]} to {YEARS[-1]}")
    if moment.tzinfo is None and is_utc:
        moment = moment.replace(tzinfo=UTC)
    elif moment.tzinfo is None:
        summer, winter = (moment.replace(tzinfo=EASTERN, fold=fold) for fold in (0, 1))
        if summer.timestamp() < winter.timestamp():
            raise ValueError("this Eastern hour comes twice when the clocks go back; export datetime_beginning_utc too")
        if summer.timestamp() > winter.timestamp():
            raise ValueError("this Eastern hour does not exist: the clocks went forward")
        moment = summer
    if abs(moment.timestamp() - 3600 * hour_number(moment)) > _LEEWAY_SECONDS:
        raise ValueError("expected the beginning of an hour; day-ahead prices are hourly")
    return hour_number(moment)
