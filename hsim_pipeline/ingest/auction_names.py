"""Which auction a file or a sheet says that it is."""

import re
from pathlib import PurePosixPath

from hsim_pipeline.ingest.tables.file_names import is_part
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import MONTH_NUMBERS, first_day, month_at

NAMING = "name it as PJM does (202209-ftr.xlsx) or by its key (monthly-2022-09.xlsx, annual-2022-r1.prices.csv)"
_YEAR = r"(?<!\d)(199\d|20[0-8]\d)"
_ROUND = r"\b(?:round|rd|r) ?(\d+)\b"


def _words(name: str) -> str:
    return " ".join(re.findall(r"[a-z]+|[0-9]+", name.replace("%20", " ").lower()))


def _kind_named(words: str) -> Kind | None:
    return (
        Kind.LONGTERM
        if re.search(r"\blong ?term\b", words)
        else Kind.ANNUAL
        if re.search(r"\bannual\b", words)
        else None
    )


def _first_years(words: str, spans: tuple[int, ...]) -> set[int]:
    """From pairs such as 2022-2023 or 23/26, whose years are one of these spans apart."""
    pairs = re.findall(r"(?=\b(19|20)?(\d\d) (?:19|20)?(\d\d)\b)", words)
    return {int(f"{century or 20}{first}") for century, first, last in pairs if (int(last) - int(first)) % 100 in spans}


def table_of_file(name: str) -> str:
    """The file's own name; or for one part of a table, the name of the folder that holds all its parts."""
    path = PurePosixPath(name)
    if not is_part(name):
        return name
    return str(next((folder for folder in path.parents if _auction_in(folder.name)), path))


def auction_of_file(name: str) -> Auction | None:
    """Whatever else the name holds, such as " (1)" or a date. ValueError if it is unclear or impossible."""
    return _auction_in(PurePosixPath(table_of_file(name)).name)


def _auction_in(name: str) -> Auction | None:
    words = _words(name)
    months = {*re.findall(rf"\bmonthly {_YEAR} (\d\d)\b", words), *re.findall(rf"{_YEAR}(\d\d) ftr", words)}
    if months:
        year, month = map(int, months.pop())
        if months or not 1 <= month <= 12:
            raise ValueError(f"its name gives no one month; {NAMING}")
        return Auction.monthly(month_at(year, month))
    kind, rounds = _kind_named(words), set(re.findall(_ROUND, words))
    years = {int(year) for year in re.findall(rf"{_YEAR}\b", words)}
    if kind is None or not rounds or not years:
        return None
    keyed = {int(year) for year in re.findall(rf"\b(?:annual|long ?term) {_YEAR} r \d", words)}
    years = keyed or years & _first_years(words, (1,) if kind is Kind.ANNUAL else (3,)) or years
    if len(years) > 1 or len(rounds) > 1:
        raise ValueError(f"its name gives more than one year or round; {NAMING}")
    return Auction(kind, month_at(years.pop(), 6), int(rounds.pop()))


def sheet_contradicts(sheet_name: str, auction: Auction) -> bool:
    """Whether a sheet's name gives another month, year, round or kind than the auction's."""
    words = _words(sheet_name)
    if _kind_named(words) not in (None, auction.kind) or any(
        int(n) != auction.round for n in re.findall(_ROUND, words)
    ):
        return True
    years = {int(year) for year in re.findall(rf"{_YEAR}(?:\d\d)?\b", words)}
    if auction.kind is not Kind.MONTHLY:
        # A long-term auction is also known by the year in which it is held.
        own = {auction.year, auction.year - (auction.kind is Kind.LONGTERM)}
        pairs = _first_years(words, (1, 3))
        return auction.year not in pairs if pairs else bool(years) and not years & own
    named = [
        (word, year) for word, year in re.findall(r"([A-Z]+)(?: (\d\d)\b)?", words.upper()) if word in MONTH_NUMBERS
    ]
    months = {MONTH_NUMBERS[word] for word, _ in named} | {
        int(month) for _, month in re.findall(rf"{_YEAR} ?(0\d|1[0-2])\b", words)
    }
    years, prompt = years or {2000 + int(year) for _, year in named if year}, first_day(auction.start)
    return bool(months and prompt.month not in months) or bool(years and prompt.year not in years)


def workbook_name(auction: Auction) -> str:
    if auction.kind is Kind.MONTHLY:
        return f"{first_day(auction.start):%Y%m}-ftr.xlsx"
    if auction.kind is Kind.ANNUAL:
        return f"{auction.year}-{auction.year + 1}-annual-auction-round-{auction.round}-results.xlsx"
    return f"{auction.year}-{auction.year + 3}-long-term-ftr-auction-results-round-{auction.round}.xlsx"
