"""All the files of one auction, read, checked against each other, and made tidy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hsim_pipeline.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest import quotes as quote_readers
from hsim_pipeline.ingest.auction_names import auction_of_file, sheet_contradicts
from hsim_pipeline.ingest.awards import AWARDS, RESULTS, read_awards
from hsim_pipeline.ingest.price_check import PriceCheck, check_prices
from hsim_pipeline.ingest.quotes import NODAL_SHEET, NODE, PATH, PLAIN_NODAL, PLAIN_OPTIONS, widened
from hsim_pipeline.ingest.source import PLACE, UNRECOGNISED, Source, finding_at, sheets_of, stacked
from hsim_pipeline.ingest.tables.containers import is_named_like_data
from hsim_pipeline.ingest.tables.finder import find_table, near_miss, no_header
from hsim_pipeline.ingest.tables.sheet import Sheet, squeezed
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.prices import QUOTE_COLUMNS

_LAYOUTS = (RESULTS, PLAIN_NODAL, PLAIN_OPTIONS, NODAL_SHEET)
_AWARDS, _PRICES, _OPTIONS = "awards", "nodal prices", "option prices"
_ROLE_LAYOUTS = {_AWARDS: (RESULTS,), _PRICES: (PLAIN_NODAL, NODAL_SHEET), _OPTIONS: (PLAIN_OPTIONS,)}


@dataclass(frozen=True)
class AuctionResults:
    prices: pd.DataFrame
    option_prices: pd.DataFrame
    awards: pd.DataFrame
    price_check: PriceCheck


@dataclass
class _Copies:
    """Each file's version of each table. A browser's second download must say the same as the first."""

    by_role: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)

    def add(self, role: str, file: str, table: pd.DataFrame) -> None:
        self.by_role.setdefault(role, {})[file] = table

    def agreed(self, role: str, auction: Auction) -> pd.DataFrame | None:
        copies = self.by_role.get(role, {})
        contents = (table.drop(columns=list(PLACE), errors="ignore") for table in copies.values())
        if len(copies) > 1 and not all(one.equals(other) for one, other in pairwise(contents)):
            first, *others = copies
            message = f"gives {auction} other {role} than {listed(others)}; keep the right file and remove the rest"
            raise BadInputError(Finding(first, message))
        return next(iter(copies.values()), None)


def _role_by_name(sheet: Sheet) -> str | None:
    name = squeezed(sheet.name)
    if "nodal" in name:
        return _PRICES
    if "option" in name and ("path" in name or "price" in name):
        return _OPTIONS
    return _AWARDS if "result" in name else None


def _role_by_header(sheet: Sheet) -> str | None:
    if table := find_table(sheet, _LAYOUTS):
        return next(role for role, known in _ROLE_LAYOUTS.items() if table.layout in known)
    return _OPTIONS if quote_readers.has_option_header(sheet) else None


def _read_sheet(sheet: Sheet, role: str, auction: Auction, findings: Findings) -> pd.DataFrame:
    if sheet.name and sheet_contradicts(sheet.name, auction):
        raise BadInputError(sheet.finding(f"the file's name says {auction}, but this sheet names another auction"))
    table = find_table(sheet, _ROLE_LAYOUTS[role])
    if table is None and role == _OPTIONS:
        return quote_readers.read_option_sheet(sheet, auction, findings)
    if table is None:
        raise BadInputError(no_header(sheet, _ROLE_LAYOUTS[role]))
    if role == _AWARDS:
        return read_awards(table, auction, findings)
    read = quote_readers.read_nodal_sheet if table.layout is NODAL_SHEET else quote_readers.read_plain_quotes
    return read(table, auction, findings)


def _read_file(file: str, sheets: list[Sheet], auction: Auction, findings: Findings) -> dict[str, list[pd.DataFrame]]:
    """A sheet counts by its name, as in PJM's workbook; else by its header, unless a named sheet has that role."""
    sheets = [sheet for sheet in sheets if "constraint" not in squeezed(sheet.name)]
    named = {sheet: role for sheet in sheets if (role := _role_by_name(sheet))}
    found: dict[str, list[pd.DataFrame]] = {}
    faults_before, strangers = len(findings.faults), []
    for sheet in sorted(sheets, key=lambda sheet: sheet not in named):
        with findings.gathering():
            role = named.get(sheet) or _role_by_header(sheet)
            if role is None:
                strangers.append(sheet)
            elif sheet in named or role not in named.values():
                found.setdefault(role, []).append(_read_sheet(sheet, role, auction, findings))
            else:
                _pass_over_copy(sheet, role, found.get(role, []), auction, findings)
    if len(findings.faults) > faults_before:
        return found
    lacking = [layout for role in (_AWARDS, _PRICES) if role not in found for layout in _ROLE_LAYOUTS[role]]
    if misses := [miss for sheet in strangers if (miss := near_miss(sheet, lacking))]:
        raise BadInputError(*misses)
    if not found and is_named_like_data(file):
        raise BadInputError(no_header(sheets[0], (RESULTS, PLAIN_NODAL)) if sheets else Finding(file, "has no table"))
    if not found:
        findings.warnings.append(Finding(file, UNRECOGNISED))
    elif _PRICES in named.values() and _AWARDS not in found and ".prices." not in file.lower():
        raise BadInputError(Finding(file, "has no sheet with 'Results' in its name, so its awards would be left out"))
    return found


def _pass_over_copy(sheet: Sheet, role: str, counted: list[pd.DataFrame], auction: Auction, findings: Findings) -> None:
    """An analyst's extract is harmless. Awards that are nowhere else are not."""
    if role == _AWARDS and counted:
        awards = pd.concat([*counted, _read_sheet(sheet, role, auction, findings)], ignore_index=True)
        if len(new := awards[~awards.duplicated(list(AWARDS)) & (awards["sheet"] == sheet.name)]):
            message = "is an award that no 'Results' sheet has; put 'Results' in this sheet's name, or remove the sheet"
            raise BadInputError(finding_at(new.iloc[0], message))
    findings.notes.append(sheet.finding(f"is not used, since another sheet is named as the one for {role}"))


def _joined_awards(sheets: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    """In one order whatever the file's, so that sums repeat bit for bit."""
    awards = pd.concat(sheets, ignore_index=True)
    suspects = awards[awards["ftr_id"].duplicated(keep=False)]
    repeats = suspects[suspects.duplicated(list(AWARDS))]
    # Two awards can be alike in all but their FTRID. A whole table or sheet of them is a copy.
    with_ids = repeats[repeats["ftr_id"] != ""]
    by_sheet = repeats["sheet"].value_counts()
    is_copy = (by_sheet == awards["sheet"].value_counts()[by_sheet.index]).any() if len(repeats) else False
    is_copy |= len(repeats) > 1 and bool(suspects.duplicated(list(AWARDS), keep=False).sum() == len(awards))
    if is_copy or not suspects.duplicated([*AWARDS, "sheet"])[with_ids.index].all():
        message = (
            f"repeats an earlier award, as do {len(repeats) - 1:,} more rows, and would count twice; remove the copy"
        )
        findings.faults.append(finding_at(repeats.iloc[0], message))
    elif len(with_ids):
        message = f"repeats an earlier row exactly, FTRID included ({len(with_ids):,} such rows); every one is counted"
        findings.warnings.append(finding_at(with_ids.iloc[0], message))
    keys = [*list(AWARDS)[1:], "ftr_id"]
    order = pc.sort_indices(pa.Table.from_pandas(awards[keys]), [(key, "ascending") for key in keys]).to_numpy()
    return awards.take(order).reset_index(drop=True)


def with_award_prices(sheet: pd.DataFrame, awards: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The option sheet's quotes, and any award's `Option MCP` where the sheet has none."""
    # On an obligation's row, 0 is how a database writes "none".
    quoted = awards[(awards["hedge_type"] == "Option") | (awards["option_usd_per_mw"] > 0)]
    if quoted.empty:
        return sheet
    key = ["period", *PATH]
    prices = quoted.groupby([*key, "class_type"])["option_usd_per_mw"]
    if len(uneven := quoted[prices.transform("nunique") > 1]):
        message = "awards on one path, period and class give different option prices; their median is the mark"
        findings.warnings.append(finding_at(uneven.iloc[0], message))
    wide = prices.median().unstack().reindex(columns=list(CLASSES)).set_axis(QUOTE_COLUMNS, axis=1)
    return sheet.set_index(key).combine_first(wide).sort_index().reset_index().astype(sheet.dtypes.to_dict())


def read_auction(auction: Auction, sources: Sequence[Source], findings: Findings) -> AuctionResults:
    copies = _Copies()
    for source in sources:
        with findings.gathering(), sheets_of(source, (*_LAYOUTS, quote_readers.OPTION_LABELS)) as sheets:
            if not sheets:
                raise BadInputError(Finding(source.name, f"is named for {auction}, but holds no table"))
            for file in dict.fromkeys(sheet.file for sheet in sheets):
                _refuse_other_auction(file, auction)
                found = _read_file(file, [sheet for sheet in sheets if sheet.file == file], auction, findings)
                for role, tables in found.items() if not findings.faults else ():
                    if role == _AWARDS:
                        copies.add(role, file, _joined_awards(tables, findings))
                    else:
                        copies.add(role, file, widened(tables, NODE if role == _PRICES else PATH, auction, findings))
    findings.raise_faults()

    prices, options, awards = (copies.agreed(role, auction) for role in (_PRICES, _OPTIONS, _AWARDS))
    if prices is None or prices.empty:
        message = f"{auction} has no nodal prices: expected a sheet 'Obligation Nodal Prices', or {auction}.prices.csv"
        raise BadInputError(Finding(sources[0].name, message))
    if past := [name for name in prices["period"].unique() if auction.periods[name].stop <= auction.start]:
        message = f"prices {listed(past)}, over before {auction}; is the file named for the right auction?"
        findings.warnings.append(Finding(next(iter(copies.by_role[_PRICES])), message))
    awards = stacked([], AWARDS | {"option_usd_per_mw": "float64"}) if awards is None else awards
    options = widened([], PATH, auction, findings) if options is None else options
    check = check_prices(auction, awards, prices, findings)
    findings.raise_faults()
    return AuctionResults(prices, with_award_prices(options, awards, findings), awards[list(AWARDS)], check)


def _refuse_other_auction(file: str, auction: Auction) -> None:
    """A file inside an archive has a name of its own."""
    try:
        named = auction_of_file(file)
    except ValueError as error:
        raise BadInputError(Finding(file, str(error))) from None
    if named not in (None, auction):
        raise BadInputError(Finding(file, f"is named for {named}, in an archive named for {auction}"))
