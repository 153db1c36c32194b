"""The spellings of classes, periods, trades and hedges, squeezed as `squeezed` leaves them."""

from hsim_pipeline.ingest.tables.sheet import squeezed
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.months import MONTH_NAMES, MONTH_NUMBERS, first_day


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
TRADE_TYPES = _spellings({"Buy": (), "Sell": (), "SelfScheduled": ("Self Schedule",)})
HEDGE_TYPES = _spellings({"Obligation": (), "Option": ()})


def period_names(auction: Auction) -> dict[str, str]:
    """PJM's names for what the auction sells. A month may be spelt out, and may carry its year."""
    meanings: dict[str, tuple[str, ...]] = dict.fromkeys(auction.periods, ())
    for name, months in auction.periods.items():
        if name in MONTH_NAMES:
            day = first_day(months.start)
            words = [word for word, number in MONTH_NUMBERS.items() if number == day.month]
            meanings[name] = tuple(f"{word}{year}" for word in words for year in ("", day.year, f"{day:%y}"))
    return _spellings(meanings)
