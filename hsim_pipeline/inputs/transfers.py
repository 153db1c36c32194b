"""From a user's list of transfers to positions: each side of each, with the auction from which it counts."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Container, Sequence
from datetime import date
from functools import cache, partial
from typing import Any

import pandas as pd

from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.position_periods import PeriodNames, span_of, usual_auctions
from hsim_pipeline.ingest.source import PLACE, finding_at, stacked
from hsim_pipeline.ingest.tables.rows import MOST_LISTED
from hsim_pipeline.ingest.term_dates import START_AND_END, fits
from hsim_pipeline.ingest.transfers import IDS, without_copies
from hsim_pipeline.inputs.spellings import respelt
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import YEARS, month_of

_TERMS = {"source_id": "int64", "sink_id": "int64", "class_type": "str", "start": "int64", "stop": "int64"}
_TERMS |= {"hedge_type": "str", "price_usd_per_mw": "float64"}
# `auction` is the first on hand that is posted on or after the date. It is empty while there is none.
SIDES = {"auction": "str", "date": "str", "member": "str", **_TERMS, "signed_mw": "float64"}


def _period_names(calendar: Calendar, day: date) -> PeriodNames:
    if day.year not in YEARS[1:-4] or (auction := calendar.first_from(day)) is None:
        raise ValueError("is outside the years of the calendar")
    return PeriodNames(usual_auctions(calendar, auction), range(month_of(day), calendar.open_months(auction).stop))


def _resolved(
    trades: pd.DataFrame, calendar: Calendar, find_node: Callable[[str], int], findings: Findings
) -> pd.DataFrame:
    periods_on, rows, faults = cache(partial(_period_names, calendar)), [], []
    for _, trade in trades.iterrows():
        found: dict[str, Any] = {}
        for column in ("date", "source", "sink", "period"):
            try:
                if column == "date":
                    found[column] = periods_on(date.fromisoformat(trade["date"]))
                elif column != "period":
                    found[column] = find_node(trade[column])
                elif "date" in found:
                    found[column] = found["date"].months_of(trade[column])
            except ValueError as error:
                faults.append(finding_at(trade, str(error), column))
        if len(faults) > MOST_LISTED:
            break
        if "period" in found and not faults:
            months, traded_in = found["period"], month_of(date.fromisoformat(trade["date"]))
            faults += [
                finding_at(
                    trade, f"does not fit the row's period, which is {span_of(months)}; write its year", field.name
                )
                for field in START_AND_END
                if not fits(field, trade[field.name], months)
            ]
            if len(months) <= 3 and months.stop - 12 > traded_in and not any(map(str.isdigit, trade["period"][2:])):
                message = f"is taken to be {span_of(months)}, as in the next auction; for another, write its year"
                findings.warnings.append(finding_at(trade, message, "period"))
            ids = {"source_id": found["source"], "sink_id": found["sink"]}
            rows.append(trade.to_dict() | ids | {"start": months.start, "stop": months.stop})
    findings.faults += faults
    return pd.DataFrame([] if faults else rows, columns=list(dict.fromkeys([*trades, *_TERMS])))


def sides_of(
    trades: pd.DataFrame,
    calendar: Calendar,
    on_hand: Sequence[Auction],
    members: Collection[str],
    names: NodeNames,
    known_ids: Container[int],
    findings: Findings,
) -> pd.DataFrame:
    """A sale for the seller and a purchase for the buyer, in an order that does not depend on the file's."""
    trades = _resolved(trades, calendar, cache(partial(names.find, known_ids=known_ids)), findings)
    trades = respelt(trades, ["seller", "buyer"], members, findings)
    for _, trade in trades[trades["seller"] == trades["buyer"]].head(MOST_LISTED).iterrows():
        findings.faults.append(finding_at(trade, "is empty, and so is the seller; one side must be named", "buyer"))
    trades = without_copies(trades[["date", "seller", "buyer", *_TERMS, "mw", *IDS, *PLACE]], findings)
    posted = [calendar.posted_on(auction).isoformat() for auction in on_hand]
    keys = [*(auction.key for auction in on_hand), ""]
    trades["auction"] = [keys[bisect_left(posted, day)] for day in trades["date"]]
    sales, purchases = (
        trades.assign(member=trades[side], signed_mw=sign * trades["mw"])
        for side, sign in (("seller", -1), ("buyer", 1))
    )
    sides = stacked([sales[list(SIDES)], purchases[list(SIDES)]], SIDES)
    return sides[sides["member"] != ""].sort_values(list(SIDES), ignore_index=True)
