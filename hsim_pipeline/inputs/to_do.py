"""What raw/ lacks, as a list of files to get, the weightiest first."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from hsim_pipeline.ingest.auction_names import workbook_name
from hsim_pipeline.margin.scenarios import scenarios_entered_at
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.blocks import EASTERN
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import Month, days_in, first_day, label, month_at, month_of, overlap
from hsim_pipeline.market.scenarios import MONTHLY
from hsim_pipeline.settings import Settings

FIRST_MONTH = month_at(2006, 6)
FIRST_OPEN_MONTHLY = month_at(2020, 1)  # earlier results are behind PJM's sign-in
_FIRST_LONG_TERM_YEAR = 2009
FTR_PAGE = "/markets-and-operations/ftr"
PRICES_PAGE, PNODES_PAGE = (f"https://dataminer2.pjm.com/feed/{feed}" for feed in ("da_hrl_lmps", "pnode"))


@dataclass(frozen=True)
class Item:
    name: str  # of the file
    folder: str  # in raw/
    where: str
    subject: Auction | Month | None = None

    @property
    def gap_name(self) -> str:
        """As `known_gaps` would name it."""
        return label(self.subject) if isinstance(self.subject, int) else str(self.subject)


def prices_name(month: Month) -> str:
    return f"da_hrl_lmps-{label(month)}"


def auction_item(auction: Auction, site: str) -> Item:
    name, site = workbook_name(auction), site.rstrip("/")
    has_own_address = auction.kind is Kind.MONTHLY and auction.start >= FIRST_OPEN_MONTHLY
    where = f"{site}/pub/account/auction-user-info/historical/{name}" if has_own_address else site + FTR_PAGE
    return Item(name, "auctions", where, auction)


def month_item(month: Month) -> Item:
    return Item(f"{prices_name(month)}.csv", "day_ahead", PRICES_PAGE, month)


def auctions_due(calendar: Calendar, months: range, today: date) -> list[Auction]:
    """Those posted in these months, the newest first."""
    posted = calendar.between(first_day(months.start), min(first_day(months.stop) - timedelta(1), today))
    return [a for a in reversed(posted) if a.kind is not Kind.LONGTERM or a.year >= _FIRST_LONG_TERM_YEAR]


def months_due(months: range, today: date) -> range:
    return range(months.start, min(months.stop, month_of(today)))


def lacking_items(
    calendar: Calendar, months: range, today: date, site: str, auctions: Container[Auction], settled: Container[Month]
) -> list[Item]:
    items = [
        auction_item(auction, site) for auction in auctions_due(calendar, months, today) if auction not in auctions
    ]
    return items + [month_item(month) for month in reversed(months_due(months, today)) if month not in settled]


def _shares_of_scenarios(auctions: list[Auction], settings: Settings) -> dict[bool, dict[object, float]]:
    """For monthly scenarios, and for long-term ones: the share that starts or ends at each auction or settled month."""
    counts, totals = {True: Counter[object](), False: Counter[object]()}, Counter[bool]()
    for auction in auctions:
        for scenario in scenarios_entered_at(auction, settings):
            counts[scenario.tenor == MONTHLY].update([auction, *(scenario.exited or scenario.contract)])
            totals[scenario.tenor == MONTHLY] += 1
    return {kind: {end: count / totals[kind] for end, count in ends.items()} for kind, ends in counts.items()}


def ranked(
    items: Iterable[Item], calendar: Calendar, due: list[Auction], settings: Settings, margin_usd: Mapping[bool, float]
) -> list[tuple[Item, str]]:
    """Each item, and what rests on it. `margin_usd` has the monthly and the long-term margin, where those are known.

    Awards that are still open come first, since all their margin is missing; the annual rounds are the largest. Then
    come the files that reach every figure. Last is each other auction and month, by the share of the scenarios that
    needs it, times the margin on those.
    """
    shares, rows = _shares_of_scenarios(due, settings), []
    open_months = calendar.open_months(due[0]) if due else range(0)
    annual_rounds = [auction for auction in due if auction.kind is Kind.ANNUAL]
    for at, item in enumerate(items):
        own = {kind: shares[kind].get(item.subject, 0) for kind in shares}
        still_open = overlap(item.subject.months, open_months) if isinstance(item.subject, Auction) else range(0)
        if still_open:
            weight = (3 if item.subject in annual_rounds else 2, float(days_in(still_open)))
            rests = f"awards that are open until {label(still_open[-1])}"
        elif item.subject is None:
            weight, rests = (1, 0.0), "posting dates" if item.folder == "schedule" else "nodes' zones and successors"
        else:
            weight = (0, sum(share * margin_usd.get(kind, 1) for kind, share in own.items()))
            kinds = [f"{share:.1%} of {'monthly' if kind else 'long-term'}" for kind, share in own.items() if share]
            rests = f"{' and '.join(kinds)} scenarios" if kinds else "back-tests and marks"
        rows.append((weight, -at, item, rests))
    return [(item, rests) for _, _, item, rests in sorted(rows, key=lambda row: row[:2], reverse=True)]


def today() -> date:
    return datetime.now(EASTERN).date()
