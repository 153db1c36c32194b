"""From members' holdings files to positions, each with the auction from which it counts."""

from bisect import bisect_right
from collections.abc import Collection, Sequence

import pandas as pd

from hsim_pipeline.common.digests import digest_of_tables
from hsim_pipeline.common.faults import Finding, Findings
from hsim_pipeline.ingest.holdings import HELD
from hsim_pipeline.ingest.source import PLACE, stacked
from hsim_pipeline.inputs.spellings import respelt
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar

# `auction` is the first on hand that is posted after the date. It is empty while there is none.
STATED = {"auction": "str", **HELD}


def _each_book_once(books: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Two files can give one member's book on one day only if they agree."""
    kept = []
    for (member, day), own in books.groupby(["member", "date"]):
        first, *others = (rows for _, rows in own.groupby("file"))
        kept.append(first)
        for other in others:
            if digest_of_tables(other[list(HELD)]) != digest_of_tables(first[list(HELD)]):
                message = f"gives {member} another book on {day} than {first['file'].iloc[0]} does; keep one whole book"
                findings.faults.append(Finding(other["file"].iloc[0], message))
    return stacked(kept, HELD)


def holdings_of(
    files: Sequence[pd.DataFrame],
    calendar: Calendar,
    on_hand: Sequence[Auction],
    members: Collection[str],
    findings: Findings,
) -> pd.DataFrame:
    """In an order that does not depend on the files'. `members` are the names that the awards and transfers use."""
    books = respelt(stacked(files, HELD | PLACE), ["member"], members, findings)
    books = _each_book_once(books.sort_values(list(HELD)), findings)
    posted = [calendar.posted_on(auction).isoformat() for auction in on_hand]
    keys = [*(auction.key for auction in on_hand), ""]
    books["auction"] = [keys[bisect_right(posted, day)] for day in books["date"]]
    return stacked([books], STATED)


def latest_books(holdings: pd.DataFrame) -> pd.DataFrame:
    """The rows of each member's last date."""
    return holdings[holdings["date"] == holdings.groupby("member")["date"].transform("max")]
