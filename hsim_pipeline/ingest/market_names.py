"""Which auction a row says that it belongs to."""

import re

import numpy as np
from numpy.typing import NDArray

from hsim_pipeline.common.faults import BadInputError, Findings
from hsim_pipeline.ingest.tables.cells import as_text, squeezed
from hsim_pipeline.ingest.tables.finder import Field, Table, how_to_map
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.months import MONTH_NUMBERS, month_at

MARKET, ROUND = "Market Name", "Auction Round"
ROUND_FIELD = Field(ROUND, ("Round",), required=False)
AUCTION_FIELDS = (Field(MARKET, ("Market", "auction", "Auction Name"), required=False), ROUND_FIELD)
_NO_AUCTION = re.compile(r"(pjm)?(monthly|annual|longterm)?(ftr)?(auction|market)?")
_ONLY_A_NAME = re.compile(
    r"(monthly|annual|longterm)-\d{4}-r?\d+|(PJM )?([a-z]+ 20\d\d|[\d/-]+ (annual|long.?term))( FTR)? auction"
    r"(\W*(round|rd|r)\W*\d\)?)?( results)?",
    re.IGNORECASE,
)


def _full_year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else 2000 + int(digits)


def parse_round(cell: object) -> int:
    if not (match := re.fullmatch(r"(?:ROUND|RD|R)? ?(\d)(?:[.,]0+)?", as_text(cell).upper())):
        raise ValueError(f"expected this auction's round in {ROUND!r}, not {as_text(cell)!r}")
    return int(match[1])


def in_its_round(auction: Auction, round_text: str) -> Auction:
    """A name can hold a round, and so can another cell of its row."""
    if auction.kind is not Kind.MONTHLY and (said := re.search(r"\d", round_text)) and int(said[0]) != auction.round:
        raise ValueError(f"names round {auction.round}, but the row's own round is {round_text}")
    return auction


def auction_named(market: str, round_text: str) -> Auction:
    """From '26/29 Long Term Auction1', '25/26 Annual Auction', 'FEB 2025 Auction' or a key, footnote digits and all."""
    if re.fullmatch(r"[a-z]+-\d{4}-r?\d+", market):
        return Auction.from_key(market)
    name = market.upper()
    kind = Kind.LONGTERM if re.search(r"LONG\W*TERM", name) else Kind.ANNUAL if "ANNUAL" in name else Kind.MONTHLY
    if kind is Kind.MONTHLY:
        for word, year in re.findall(r"([A-Z]+)\W*(20\d\d|\d\d)", name):
            if word in MONTH_NUMBERS:
                return Auction.monthly(month_at(_full_year(year), MONTH_NUMBERS[word]))
    elif years := re.search(r"(\d{4}|\d\d) ?[-/] ?\d\d", name):
        in_name = re.search(r"\b(?:ROUND|RD|R)\W*(\d)\b", name)
        return Auction(kind, month_at(_full_year(years[1]), 6), parse_round(in_name[1] if in_name else round_text))
    raise ValueError("expected a name like 'FEB 2025 Auction', '25/26 Annual Auction' or '26/29 Long Term Auction'")


def _titles(table: Table) -> list[str]:
    return [as_text(cell) for row in table.sheet.head[: table.header_rows - 1] for cell in row]


def refuse_other_title(table: Table, auction: Auction) -> None:
    for title in filter(_ONLY_A_NAME.fullmatch, _titles(table)):
        try:
            named = auction_named(title, str(auction.round))
        except ValueError:
            continue
        if named != auction:
            raise BadInputError(table.sheet.finding(f"its title, {title!r}, is not that of {auction}"))


def find_the_auction(table: Table, findings: Findings) -> None:
    """Positions can name their auction under any header, or in a title."""
    for at, header in table.unknown_columns().items():
        if any(_ONLY_A_NAME.fullmatch(as_text(cell)) for cell in table.first_cells(at)):
            key = f"{MARKET} #{header}" if MARKET in table.labels else MARKET
            table.columns[key], table.labels[key] = at, header
            if key != MARKET:
                table.rivals.setdefault(MARKET, []).append(key)
    for title in _titles(table) if MARKET not in table.labels else ():
        if _ONLY_A_NAME.fullmatch(title):
            table.constants[MARKET], table.labels[MARKET] = title, "the title"
            findings.notes.append(table.sheet.finding(f"periods mean what they do in {title!r}, as its title says"))
        elif _ONLY_A_NAME.search(title):
            message = f"the title {title!r} is not used; to read periods as in that auction, add a column {MARKET!r}"
            findings.warnings.append(table.sheet.finding(message))


def auctions_of(rows: Rows, usual_round: int) -> NDArray[np.object_]:
    """The auction that each row names, or None. `usual_round` stands for a round that is not given."""
    rounds = rows.parsed(ROUND, lambda cell: str(parse_round(cell)), object, "")
    auctions = np.full(len(rows), None, object)
    for number in np.unique(rounds).tolist() if MARKET in rows else ():

        def parse(cell: object, number: str = number) -> Auction | None:
            if _NO_AUCTION.fullmatch(squeezed(cell)):
                return None
            try:
                named = auction_named(as_text(cell), number or str(usual_round))
            except ValueError as error:
                raise ValueError(f"{error}; if it is no auction, {how_to_map(rows.table.labels[MARKET], '')}") from None
            return in_its_round(named, number)

        auctions[rounds == number] = rows.where(rounds == number).parsed(MARKET, parse, object, None)
    return auctions


def refuse_other_auctions(rows: Rows, auction: Auction) -> None:
    """An extract from a database can hold many auctions, and its file is named for one."""
    if MARKET in rows:
        named = auctions_of(rows, auction.round)
        is_other = np.array([bool(one) and one != auction for one in named.tolist()], bool)
        rows.refuse(is_other, MARKET, lambda at: f"is {named[at]}, in a file named for {auction}")
    if ROUND in rows and auction.kind is not Kind.MONTHLY:
        is_other = rows.parsed(ROUND, parse_round, np.int64, auction.round) != auction.round
        rows.refuse(is_other, ROUND, f"is another round, in a file named for {auction}")
