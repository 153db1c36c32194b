"""The spellings of classes, periods, trades and hedges, squeezed as `squeezed` leaves them."""

import re

from hsim_pipeline.ingest.tables.cells import as_text, squeezed
from hsim_pipeline.ingest.tables.finder import Guard
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import MONTH_NAMES, MONTH_NUMBERS, YEARS, first_day


def _spellings(meanings: dict[str, tuple[str, ...]]) -> dict[str, str]:
    return {squeezed(word): meaning for meaning, words in meanings.items() for word in (meaning, *words)}


CLASS_TYPES = _spellings(
    {
        "OnPeak": ("5x16", "Weekday On Peak"),
        "WkndOnPeak": ("2x16", "Weekend On Peak"),
        "DailyOffPeak": ("7x8",),
        "OffPeak": (),
        "24H": ("7x24", "24 Hr", "24 Hour", "24 Hours"),
    }
)
TRADE_TYPES = _spellings({"Buy": ("Purchase", "Bought"), "Sell": ("Sale", "Sold"), "SelfScheduled": ("Self Schedule",)})
HEDGE_TYPES = _spellings({"Obligation": ("Obl",), "Option": ("Opt",)})

COUNTED = ("cleared", "awarded", "partially cleared", "partial", "active", "final")  # the statuses of an award
IN_DOLLARS = Guard("currency", ("ccy",), values=("USD", "US dollars"))
PER_MW = Guard("units", ("unit", "uom", "price_unit"), values=("$/MW", "USD/MW", "MW"))


def parse_planning_year(cell: object) -> int:
    match = re.fullmatch(r"(?:PY ?)?(\d{4}|\d\d(?= ?[-/]))(?:\.0| ?[-/\u2013] ?(\d{4}|\d\d))?", as_text(cell).upper())
    if match:
        year = int(match[1]) if len(match[1]) == 4 else 2000 + int(match[1])
        if year in YEARS and (not match[2] or int(match[2]) in (year + 1, (year + 1) % 100)):
            return year
    raise ValueError("expected a planning year, such as 2022/2023, 22/23 or 2022")


def period_names(auction: Auction) -> dict[str, str]:
    """PJM's names for what the auction sells. A month may be spelt out, and may carry its year."""
    meanings: dict[str, tuple[str, ...]] = dict.fromkeys(auction.periods, ())
    for name, months in auction.periods.items():
        if name in MONTH_NAMES:
            day = first_day(months.start)
            words = [word for word, number in MONTH_NUMBERS.items() if number == day.month]
            meanings[name] = tuple(f"{word}{year}" for word in words for year in ("", day.year, f"{day:%y}"))
    return _spellings(meanings)
