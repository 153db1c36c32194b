"""All the files of one auction, read, checked against each other, and made tidy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hsim_pipeline.common.faults import BadInputError, Finding, Findings, counted, listed
from hsim_pipeline.ingest import quotes as quote_readers
from hsim_pipeline.ingest.auction_names import auction_of_file, sheet_contradicts, table_of_file
from hsim_pipeline.ingest.awards import AWARDS, RESULTS, read_awards
from hsim_pipeline.ingest.market_names import refuse_other_title
from hsim_pipeline.ingest.price_check import PriceCheck, check_prices
from hsim_pipeline.ingest.quotes import NODAL_SHEET, NODE, PATH, PLAIN_NODAL, PLAIN_OPTIONS, widened
from hsim_pipeline.ingest.source import PLACE, UNRECOGNISED, Source, finding_at, sheets_of, stacked
from hsim_pipeline.ingest.tables.cells import is_figure, squeezed
from hsim_pipeline.ingest.tables.file_names import is_named_like_data, is_part, missing_parts
from hsim_pipeline.ingest.tables.finder import find_table, how_to_map, near_miss, no_header
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.ingest.tables.sheet import Sheet
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.blocks import CLASSES
from hsim_pipeline.market.prices import QUOTE_COLUMNS

_TABLES = (RESULTS, PLAIN_NODAL, PLAIN_OPTIONS, NODAL_SHEET)
LAYOUTS = (*_TABLES, quote_readers.WIDE_LABELS)
_AWARDS, _PRICES, _OPTIONS = "awards", "nodal prices", "option prices"
_ROLE_LAYOUTS = {_AWARDS: (RESULTS,), _PRICES: (PLAIN_NODAL, NODAL_SHEET), _OPTIONS: (PLAIN_OPTIONS,)}
_ByRole = dict[str, list[pd.DataFrame]]


@dataclass(frozen=True)
class AuctionResults:
    prices: pd.DataFrame
    option_prices: pd.DataFrame
    awards: pd.DataFrame
    has_awards: bool  # a table of them, even an empty one
    price_check: PriceCheck
    node_names: dict[int, str]


def _how_to_map_sheet(meaning: str) -> str:
    return f'If a sheet of another name holds them, put "PART OF ITS NAME" = "{meaning}" under [sheets] in hsim.toml'


def _in_single_precision(table: pd.DataFrame) -> pd.DataFrame:
    floats = list(table.select_dtypes("float64"))
    return table.astype(dict.fromkeys(floats, "float32")).astype(dict.fromkeys(floats, "float64"))


def _agreed(copies: dict[str, pd.DataFrame], role: str, auction: Auction) -> pd.DataFrame | None:
    """A browser's second download must say the same as the first. A copy in single precision gives way."""
    if len(copies) < 2:
        return next(iter(copies.values()), None)
    contents = {file: table.drop(columns=list(PLACE), errors="ignore") for file, table in copies.items()}
    best = min(contents, key=lambda file: contents[file].equals(_in_single_precision(contents[file])))
    if not all(
        one.equals(contents[best]) or one.equals(_in_single_precision(contents[best])) for one in contents.values()
    ):
        first, *others = copies
        message = f"gives {auction} other {role} than {listed(others)}; keep the right file and remove the rest"
        raise BadInputError(Finding(first, message))
    return copies[best]


def _role_by_header(sheet: Sheet) -> str | None:
    if table := find_table(sheet, _TABLES):
        return next(role for role, known in _ROLE_LAYOUTS.items() if table.layout in known)
    return _OPTIONS if quote_readers.has_option_header(sheet) else None


def _role_by_name(name: str) -> str | None:
    if "nodal" in name:
        return _PRICES
    if "option" in name and ("path" in name or "price" in name):
        return _OPTIONS
    return _AWARDS if "result" in name else None


@dataclass
class _FileReader:
    auction: Auction
    sheet_names: Mapping[str, str]  # the setting `sheets`
    findings: Findings
    node_names: dict[int, str] = field(default_factory=dict)

    def _name(self, sheet: Sheet) -> str | None:
        """Squeezed, and in PJM's words. None for a sheet that is not to be read."""
        name = squeezed(sheet.name)
        for own in sorted(self.sheet_names, key=len, reverse=True):
            if sheet.name and squeezed(own) in name:
                return squeezed(self.sheet_names[own]) or None
        return None if "constraint" in name else name

    def _read_sheet(self, sheet: Sheet, role: str) -> pd.DataFrame:
        auction, findings = self.auction, self.findings
        if sheet.name and sheet_contradicts(sheet.name, auction):
            raise BadInputError(sheet.finding(f"the file's name says {auction}, but this sheet names another auction"))
        table = find_table(sheet, _ROLE_LAYOUTS[role])
        if table is None and role == _OPTIONS:
            return quote_readers.read_option_sheet(sheet, auction, findings)
        if table is None:
            fault = no_header(sheet, _ROLE_LAYOUTS[role])
            aside = f'. To pass the sheet over, put "{sheet.name}" = "" under [sheets]' if sheet.name else ""
            raise BadInputError(replace(fault, message=fault.message + aside))
        refuse_other_title(table, auction)
        if role == _AWARDS:
            return read_awards(table, auction, findings)
        read = quote_readers.read_nodal_sheet if table.layout is NODAL_SHEET else quote_readers.read_plain_quotes
        return read(table, auction, self.node_names, findings)

    def read(self, file: str, sheets: list[Sheet]) -> _ByRole:
        """A sheet counts by its name, as in PJM's workbook; else by its header, unless a named sheet has that role."""
        names = {sheet: name for sheet in sheets if (name := self._name(sheet)) is not None}
        named = {sheet: role for sheet, name in names.items() if (role := _role_by_name(name))}
        found: _ByRole = {}
        findings, faults_before, strangers = self.findings, len(self.findings.faults), []
        for sheet in sorted(names, key=lambda sheet: sheet not in named):
            with findings.gathering():
                role = named.get(sheet) or _role_by_header(sheet)
                if role is None:
                    strangers.append(sheet)
                elif sheet in named or role not in named.values():
                    found.setdefault(role, []).append(self._read_sheet(sheet, role))
                else:
                    self._pass_over_copy(sheet, role, found.get(role, []))
        if len(findings.faults) > faults_before:
            return found
        lacking = [layout for role in (_AWARDS, _PRICES) if role not in found for layout in _ROLE_LAYOUTS[role]]
        if misses := [miss for sheet in strangers if (miss := near_miss(sheet, lacking))]:
            raise BadInputError(*misses)
        if not found and is_named_like_data(file):
            fault = no_header(strangers[0], (RESULTS, PLAIN_NODAL)) if strangers else Finding(file, "has no table")
            raise BadInputError(fault)
        unread = [sheet for sheet in strangers if any(sum(map(is_figure, row)) > 1 for row in sheet.head)]
        if not found:
            findings.warnings.append(Finding(file, UNRECOGNISED))
        elif _AWARDS not in found and ".prices." not in file.lower() and (_PRICES in named.values() or unread):
            message = "has no sheet with 'Results' in its name, so its awards would be left out"
            raise BadInputError(Finding(file, f"{message}. {_how_to_map_sheet('Results')}"))
        else:
            findings.warnings += [
                sheet.finding("holds no table that hsim reads, so it is not used") for sheet in unread
            ]
        return found

    def _pass_over_copy(self, sheet: Sheet, role: str, in_use: list[pd.DataFrame]) -> None:
        """An analyst's extract is harmless. Awards that are nowhere else are not."""
        if role == _AWARDS and in_use and len(new := _not_among(in_use, self._read_sheet(sheet, role))):
            message = "is an award that no 'Results' sheet has; put 'Results' in this sheet's name, or remove it"
            raise BadInputError(finding_at(new.iloc[0], message))
        self.findings.notes.append(sheet.finding(f"is not used, since another sheet is named as the one for {role}"))


def _has_ids(awards: pd.DataFrame) -> bool:
    return bool((awards["ftr_id"] != "").any())


def _not_among(tables: list[pd.DataFrame], awards: pd.DataFrame) -> pd.DataFrame:
    """The awards that none of the tables has. An extract may leave out the ids."""
    terms = [name for name in AWARDS if name != "ftr_id" or _has_ids(awards)]
    return awards[~pd.MultiIndex.from_frame(awards[terms]).isin(pd.MultiIndex.from_frame(pd.concat(tables)[terms]))]


def _refuse_extracts(sheets: list[pd.DataFrame], findings: Findings) -> None:
    with_ids = [sheet for sheet in sheets if len(sheets) > 1 and _has_ids(sheet)]
    for sheet in sheets if with_ids else ():
        if len(sheet) and not _has_ids(sheet) and _not_among(with_ids, sheet).empty:
            message = "this table repeats other awards without their FTRID, and they would count twice; remove it"
            findings.faults.append(finding_at(sheet.iloc[0], message))


def _without_repeats(awards: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """An FTR is bought once. It can be sold in equal lots, and a sale may have the id of the FTR that it sells."""
    suspects = awards[awards["ftr_id"].duplicated(keep=False)]
    repeats = suspects[suspects.duplicated(list(AWARDS))]
    # Two awards can be alike in all but their FTRID. A whole table or sheet of them is a copy.
    with_ids = repeats[repeats["ftr_id"] != ""]
    by_sheet = repeats.value_counts(["file", "sheet"])
    is_copy = (by_sheet == awards.value_counts(["file", "sheet"])[by_sheet.index]).any() if len(repeats) else False
    is_copy |= len(repeats) > 1 and bool(suspects.duplicated(list(AWARDS), keep=False).sum() == len(awards))
    if is_copy or not suspects.duplicated([*AWARDS, "file", "sheet"])[with_ids.index].all():
        message = (
            f"repeats an earlier award, as do {len(repeats) - 1:,} more rows, and would count twice; remove the copy"
        )
        findings.faults.append(finding_at(repeats.iloc[0], message))
    is_sale = with_ids["trade_type"] == "Sell"
    for rows, outcome in ((with_ids[~is_sale], "it counts once"), (with_ids[is_sale], "each is a sale of its own")):
        if len(rows):
            message = f"repeats an earlier row exactly, FTRID included ({len(rows):,} such rows); {outcome}"
            findings.warnings.append(finding_at(rows.iloc[0], message))
    bought = suspects[(suspects["ftr_id"] != "") & (suspects["trade_type"] != "Sell")].drop_duplicates(list(AWARDS))
    terms = [name for name in AWARDS if name not in ("signed_mw", "price_usd_per_mw")]
    if len(again := bought[bought.assign(member=bought["member"].map(squeezed)).duplicated(terms)]):
        message = (
            f"lists FTR {again['ftr_id'].iloc[0]} again, with another size, price or spelling of its member "
            f"({counted(len(again), 'such row')}). Keep the right row, or if both count, {how_to_map('FTRID', '')}"
        )
        findings.faults.append(finding_at(again.iloc[0], message))
    return awards.drop(with_ids.index[~is_sale])


def _joined_awards(sheets: list[pd.DataFrame], findings: Findings) -> pd.DataFrame:
    """In one order whatever the file's, so that sums repeat bit for bit."""
    _refuse_extracts(sheets, findings)
    awards = pd.concat(sheets, ignore_index=True)
    if not awards["ftr_id"].is_unique:
        awards = _without_repeats(awards, findings)
    keys = pa.table({key: pa.array(awards[key].values, from_pandas=True) for key in [*list(AWARDS)[1:], "ftr_id"]})
    order = pc.sort_indices(keys, [(key, "ascending") for key in keys.column_names]).to_numpy()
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


def _read_copies(
    reader: _FileReader, sources: Sequence[Source], findings: Findings
) -> dict[str, dict[str, pd.DataFrame]]:
    """For each role, each file's version of its table. The parts of a table, and a reply's pages, are one file."""
    auction, parts = reader.auction, dict[tuple[str, str], list[pd.DataFrame]]()
    replies, files = dict[str, str](), list[str]()
    for source in sources:
        with findings.gathering(), sheets_of(source, LAYOUTS, findings) as sheets:
            if not sheets:
                raise BadInputError(Finding(source.name, f"is named for {auction}, but holds no table"))
            for file in dict.fromkeys(sheet.file for sheet in sheets):
                _refuse_other_auction(file, auction)
                files.append(file)
                own = [sheet for sheet in sheets if sheet.file == file]
                if is_part(file) and own[0].row_count == 0:
                    continue
                whole = replies.setdefault(own[0].pages[0].reply, file) if own[0].pages else table_of_file(file)
                for role, tables in reader.read(file, own).items():
                    parts.setdefault((role, whole), []).extend(tables)
    findings.faults += missing_pages(findings.pages)
    findings.warnings += [
        Finding(folder, f"has no part numbered {listed(map(str, numbers))}; is the table all there?")
        for folder, numbers in missing_parts(files).items()
    ]
    findings.pages.clear()
    copies: dict[str, dict[str, pd.DataFrame]] = {role: {} for role in _ROLE_LAYOUTS}
    for (role, file), tables in parts.items() if not findings.faults else ():
        if role == _AWARDS:
            copies[role][file] = _joined_awards(tables, findings)
        else:
            copies[role][file] = widened(tables, NODE if role == _PRICES else PATH, auction, findings)
    findings.raise_faults()
    return copies


def read_auction(auction: Auction, sources: Sequence[Source], findings: Findings) -> AuctionResults:
    reader = _FileReader(auction, sources[0].sheets, findings)
    copies = _read_copies(reader, sources, findings)
    prices, options, awards = (_agreed(copies[role], role, auction) for role in (_PRICES, _OPTIONS, _AWARDS))
    if prices is None or prices.empty:
        message = f"{auction} has no nodal prices: expected a sheet 'Obligation Nodal Prices', or {auction}.prices.csv"
        raise BadInputError(Finding(sources[0].name, f"{message}. {_how_to_map_sheet('Nodal Prices')}"))
    if past := [name for name in prices["period"].unique() if auction.periods[name].stop <= auction.start]:
        message = f"prices {listed(past)}, over before {auction}; is the file named for the right auction?"
        findings.warnings.append(Finding(next(iter(copies[_PRICES])), message))
    has_awards = awards is not None
    awards = stacked([], AWARDS | {"option_usd_per_mw": "float64"}) if awards is None else awards
    options = widened([], PATH, auction, findings) if options is None else options
    check = check_prices(auction, awards, prices, findings)
    findings.raise_faults()
    options = with_award_prices(options, awards, findings)
    return AuctionResults(prices, options, awards[list(AWARDS)], has_awards, check, reader.node_names)


def _refuse_other_auction(file: str, auction: Auction) -> None:
    """A file inside an archive has a name of its own."""
    try:
        named = auction_of_file(file)
    except ValueError as error:
        raise BadInputError(Finding(file, str(error))) from None
    if named not in (None, auction):
        raise BadInputError(Finding(file, f"is named for {named}, in an archive named for {auction}"))
