"""Which auction a file or a sheet says that it is."""

import re
from pathlib import PurePosixPath

from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import MONTH_NUMBERS, first_day, month_at

NAMING = "name it as PJM does (202209-ftr.xlsx) or by its key (monthly-2022-09.xlsx, annual-2022-r1.prices.csv)"
_YEAR = r"(?<!\d)(199\d|20[0-8]\d)"
_ROUND = r"\b(?:round|rd|r) ?(\d+)\b"


def _words(name: str) -> str:
    return " ".join(re.findall(r"[a-z0-9]+", name.replace("%20", " ").lower()))


def auction_of_file(name: str) -> Auction | None:
    """Whatever else the name holds, such as a browser's " (1)". ValueError if no such auction exists."""
    words = _words(PurePosixPath(name).name)
    if match := re.search(rf"\bmonthly {_YEAR} (\d\d)\b", words) or re.search(rf"{_YEAR}(\d\d) ?ftr", words):
        if not 1 <= int(match[2]) <= 12:
            raise ValueError(f"there is no month {match[2]}")
        return Auction.monthly(month_at(int(match[1]), int(match[2])))
    year, round = re.search(rf"{_YEAR}(?!\d)", words), re.search(_ROUND, words)
    if year and round and re.search(r"\blong ?term\b", words):
        return Auction.long_term(int(year[1]), int(round[1]))
    if year and round and re.search(r"\bannual\b", words):
        return Auction.annual(int(year[1]), int(round[1]))
    return None


def sheet_contradicts(sheet_name: str, auction: Auction) -> bool:
    """Whether a sheet's name gives another month, year, round or kind than the auction's."""
    words = _words(sheet_name)
    years = [int(year) for year in re.findall(rf"{_YEAR}(?!\d)", words)]
    rounds = [int(round) for round in re.findall(_ROUND, words)]
    kinds = {Kind.LONGTERM: r"\blong ?term\b", Kind.ANNUAL: r"\bannual\b"}
    if any(round != auction.round for round in rounds):
        return True
    if any(re.search(pattern, words) and auction.kind is not kind for kind, pattern in kinds.items()):
        return True
    if auction.kind is Kind.MONTHLY:
        prompt = first_day(auction.start)
        months = [MONTH_NUMBERS[word] for word in words.upper().split() if word in MONTH_NUMBERS]
        return bool(months and prompt.month not in months) or bool(years and prompt.year not in years)
    if pair := re.search(r"\b(?:20)?(\d\d) (?:20)?(\d\d)\b", words):
        return int(pair[2]) - int(pair[1]) in (1, 3) and int(pair[1]) != auction.year % 100
    return False
