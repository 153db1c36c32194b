"""Each member's standing between auctions: the latest auction's prices, with its book and its collateral of a day."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, listed
from hsim_pipeline.inputs.entries import hourly_pieces
from hsim_pipeline.inputs.history import OwnEntries, with_books
from hsim_pipeline.inputs.names import resolve_sound
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.margin.collateral import collateral_calls
from hsim_pipeline.margin.delivery import delivery_usd, hours_of_days
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.gaps import is_known
from hsim_pipeline.market.months import Month, days_in, first_day, month_of, single
from hsim_pipeline.reports.schemas import STANDING


def whole_days(inputs: TidyInputs, month: Month) -> int:
    """How many of a month's days the hourly prices reach to the end of."""
    hours = max((int(piece.hours.max()) + 1 for _, piece in hourly_pieces(inputs.day_ahead, month)), default=0)
    return sum(hours_of_days(month, days) <= hours for days in range(1, days_in(single(month)) + 1))


def _members_days(inputs: TidyInputs) -> set[date]:
    tables = (inputs.transfers, inputs.holdings, inputs.collateral)
    return {date.fromisoformat(day) for table in tables for day in table["date"].unique()}


def future_days(inputs: TidyInputs) -> list[date]:
    """Of the members' files. Such a row is a plan or a slip, and must not meet a call today."""
    if not inputs.on_hand or inputs.calendar.posted_on(inputs.on_hand[-1]) > today():  # no real market is so
        return []
    return sorted(day for day in _members_days(inputs) if day > today())


def latest_day(inputs: TidyInputs) -> date:
    """Of the auctions, the hourly prices, and the members' files up to today."""
    days = [inputs.calendar.posted_on(inputs.on_hand[-1]), *(_members_days(inputs) - set(future_days(inputs)))]
    for month in (month for month in inputs.months if month >= month_of(days[0])):
        days += [first_day(month) + timedelta(count - 1)] if (count := whole_days(inputs, month)) else []
    return max(days)


def auction_by(inputs: TidyInputs, day: date) -> Auction:
    """The latest on hand that was posted by the day."""
    posted = [auction for auction in inputs.on_hand if inputs.calendar.posted_on(auction) <= day]
    if not posted:
        first = inputs.on_hand[0]
        raise BadInputError(Finding(str(day), f"is before the first auction on hand, {first}"))
    return resolve_sound(inputs, posted[-1].key)


def books_on(engine: Engine, inputs: TidyInputs, members: Iterable[str], as_of: Auction, day: date) -> Engine:
    """With these members' books as they stood on a day from the auction on."""
    own = OwnEntries.of(inputs).joined(OwnEntries.between(inputs, as_of, day))
    return with_books(engine, inputs, sorted(members), own)


def _delivery_usd(inputs: TidyInputs, engine: Engine, as_of: Auction, day: date) -> "pd.Series[float]":
    """By member, over the months that are no longer open and had not ended by the day."""
    history = engine.history
    months = range(month_of(day), history.calendar.open_months(as_of).start)
    book = history.book(as_of, months)
    usd = np.zeros(len(book.members))
    for month in months:
        usd += delivery_usd(history, book, month, min(whole_days(inputs, month), day.day * (month == month_of(day))))
    return pd.Series(usd, pd.Index(book.members, dtype="str"))[book.holders()]


def _with_gaps(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Any member may have won more in those auctions, and they have moved every mark."""
    gaps = [",".join(filter(None, [own, *names])) for own in rows["gaps"]]
    return rows.assign(gaps=gaps, status=rows["status"].replace("covered", "unknown"))


def requirements_on(
    inputs: TidyInputs, engine: Engine, as_of: Auction, day: date, cleared: pd.DataFrame
) -> pd.DataFrame:
    """`cleared` has the auction's `requirements`, which stand for all who have not traded since."""
    if not (moved := OwnEntries.between(inputs, as_of, day).members):
        return cleared
    since = books_on(engine, inputs, moved, as_of, day).margins(as_of).requirements
    return pd.concat([cleared[~cleared["member"].isin(moved)], since], ignore_index=True)


def standing(inputs: TidyInputs, engine: Engine, as_of: Auction, day: date, requirements: pd.DataFrame) -> pd.DataFrame:
    """The report's rows, from those of `requirements_on`."""
    if moved := OwnEntries.between(inputs, as_of, day).members:
        engine = books_on(engine, inputs, {*inputs.members, *moved}, as_of, day)
    by_member_usd = _delivery_usd(inputs, engine, as_of, day)
    # A member whose last month is in delivery has no requirement, and can still lose.
    rest = sorted(set(by_member_usd.index) - set(requirements["member"]))
    idle = pd.DataFrame({"member": rest, "requirement_usd": 0.0, "gaps": ",".join(engine.gaps(as_of).names)})
    owed = pd.concat([requirements[idle.columns], idle], ignore_index=True) if rest else requirements
    rows = collateral_calls(engine, as_of, owed, inputs.collateral, day)
    late = inputs.calendar.overdue(as_of, day)
    if missing := [auction.key for auction in late if not is_known(auction.key, engine.settings.known_gaps)]:
        rows = _with_gaps(rows, missing)
    delivered_usd = by_member_usd.reindex(rows["member"], fill_value=0).to_numpy()
    return rows.assign(date=day, delivery_usd=delivered_usd)[STANDING.names]


def standing_remarks(inputs: TidyInputs, as_of: Auction, day: date) -> Iterator[str]:
    """Where a standing is not all of its day."""
    calendar, month = inputs.calendar, month_of(day)
    if late := calendar.overdue(as_of, day):
        yield f"the standing of {day} has the prices of {as_of}, as raw/ lacks {listed(late, 3)}"
    if month < calendar.open_months(as_of).start and 0 < (days := whole_days(inputs, month)) < day.day - 1:
        yield f"the month in delivery counts only to {day.replace(day=days)}, where the hourly prices end"
    if later := [one for one in future_days(inputs) if one > day]:
        yield f"raw/members has rows dated {listed(later, 3)}, which the standing will count from then"
