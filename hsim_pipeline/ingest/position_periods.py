"""Which months a period in a member's own file means."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from hsim_pipeline.common.faults import Findings, counted, listed
from hsim_pipeline.ingest.market_names import MARKET, auctions_of
from hsim_pipeline.ingest.tables.cells import as_text, squeezed
from hsim_pipeline.ingest.tables.dates import parse_month
from hsim_pipeline.ingest.tables.rows import Rows
from hsim_pipeline.ingest.tables.sheet import Column
from hsim_pipeline.ingest.term_dates import PLANNING_YEAR, months_dated, refuse_other_dates
from hsim_pipeline.ingest.vocabulary import parse_planning_year, period_names
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import Calendar
from hsim_pipeline.market.months import label, month_at, overlap, planning_year, planning_year_of, single

PERIOD = "Period Type"
_MONTHS_BACK = 120


def span_of(months: range) -> str:
    return label(months.start) if len(months) == 1 else f"{label(months.start)} to {label(months[-1])}"


def period_name(months: range) -> str:
    """In words that mean the same as of any auction."""
    year = planning_year_of(months.start)
    return f"PY{year}" if months == planning_year(year) else span_of(months)


def usual_auctions(calendar: Calendar, as_of: Auction) -> list[Auction]:
    """One of each kind, which give PJM's names for periods their meaning in a trade as of an auction."""
    front = calendar.front_year(as_of)
    usual = (Auction.monthly(planning_year(front).start), Auction.annual(front, 1), Auction.long_term(front + 1, 1))
    return [as_of if auction.kind is as_of.kind else auction for auction in usual]


def _span_written(cell: object) -> tuple[str, range] | None:
    if not (match := re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2]) to (\d{4})-(0[1-9]|1[0-2])", as_text(cell))):
        return None
    year, month, last_year, last_month = map(int, match.groups())
    return match[0], range(month_at(year, month), month_at(last_year, last_month) + 1)


class PeriodNames:
    """PJM's names mean what they do in the auction or planning year that a row names, else in the usual auctions."""

    def __init__(self, usual: Iterable[Auction], open_months: range, coming: Sequence[Auction] = ()) -> None:
        """`usual` holds one auction of each kind. For bids, `coming` has the auctions still to be held, in order."""
        self._usual, self._open, self._coming = list(usual), open_months, coming
        self.months: dict[str, range] = {}  # of each period that was read, by its span
        self.written: dict[str, str] = {}  # a name that a row gave it

    def _dated(self, cell: object) -> tuple[str, range] | None:
        """A period that says its own year. A far earlier one is a slip: `Mar-01` is not March 2001."""
        with suppress(ValueError):
            year = re.fullmatch(r"py(\d{4})", squeezed(cell))
            months = planning_year(int(year[1])) if year else single(parse_month(cell))
            return (period_name(months), months) if months.start >= self._open.start - _MONTHS_BACK else None
        return _span_written(cell)

    def _meaning(self, named: Auction | None, year: int, cell: object) -> tuple[str, range]:
        auctions = [named] if named else self._usual
        if year and not named:
            auctions = [Auction.monthly(planning_year(year).start), Auction.annual(year, 1), *self._usual]
        meanings = [
            (name, auction.periods[name]) for auction in auctions if (name := period_names(auction).get(squeezed(cell)))
        ]
        name, months = self._dated(cell) or next(iter(meanings), ("", range(0)))
        if named and (
            not months or overlap(months, range(planning_year(named.year).start, named.months.stop)) != months
        ):
            raise ValueError(f"expected a period that {named} sells: {listed(named.periods, 20)}")
        if not months:
            names = dict.fromkeys(name for auction in auctions for name in auction.periods)
            examples = f"{label(self._open.start)} or PY{planning_year_of(self._open.start) + 1}"
            raise ValueError(f"expected one of {listed(names, 30)}; or an open month or year, such as {examples}")
        return name, months

    def _parse(self, named: Auction | None, year: int, cell: object) -> str:
        name, months = self._meaning(named, year, cell)
        if months.stop <= self._open.start:
            raise ValueError(f"is {span_of(months)}, which has no open month as of this auction")
        if months.stop > self._open.stop:
            raise ValueError("reaches past the third long-term year")
        if self._coming and months.start < (first := min(auction.start for auction in self._coming)):
            raise ValueError(f"is {span_of(months)}, and no auction sells a month before {label(first)} any more")
        self.months[span_of(months)], self.written[span_of(months)] = months, name
        return span_of(months)

    def months_of(self, cell: object) -> range:
        """ValueError if it is no period, or has no open month."""
        return self.months[self._parse(None, 0, cell)]

    def _sold_in(self, named: Auction | None, cell: object, span: str) -> Auction:
        """A bid's auction: the one named, else the one whose name for a period it uses, else the next to sell it."""
        months = self.months[span]
        by_name = [auction for auction in self._usual if squeezed(cell) in period_names(auction)]
        by_months = [auction for auction in self._coming if months in auction.periods.values()]
        by_start = [auction for auction in self._coming if months.start in auction.months]
        return named or [*(a for a in by_name if months.start in a.months), *by_months, *by_start, self._usual[0]][0]

    def _refuse_blanks_under_a_name(self, rows: Rows, named: NDArray[np.object_], periods: NDArray[np.object_]) -> None:
        """A blank may mean "as above", or no auction. It matters only where the two give other months."""
        above, differs = None, np.zeros(len(rows), bool)
        for at, auction in enumerate(named.tolist()):
            above = auction or above
            if above and not auction and (name := period_names(above).get(squeezed(rows.columns[PERIOD][at]))):
                differs[at] = periods[at] not in ("", span_of(above.periods[name]))
        rows.refuse(differs, MARKET, "is empty, and the period means other months in the auction above; fill it in")

    def _is_over(self, named: Auction | None, year: int, cell: object) -> bool:
        """A bare JAN that has passed may be meant for next year, and so is a fault."""
        with suppress(ValueError):
            is_dated = named or year or self._dated(cell)
            return bool(is_dated) and self._meaning(named, year, cell)[1].stop <= self._open.start
        return False

    def still_open(self, rows: Rows) -> Rows:
        """With a column of periods. Holdings can list FTRs that have no open month left, which need no margin."""
        if PERIOD not in rows:
            rows.columns[PERIOD] = Column.of([f"{label(first)} to {label(last)}" for first, last in months_dated(rows)])
        trial = Rows(rows.table, rows.columns, rows.row_numbers, Findings())
        named, years = auctions_of(trial, 1), trial.parsed(PLANNING_YEAR, parse_planning_year, np.int64, 0)
        cells = rows.columns[PERIOD].cells_at(np.arange(len(rows)))
        is_over = np.array(list(map(cache(self._is_over), named.tolist(), years.tolist(), cells)), bool)
        if self._coming or is_over.all() or not is_over.any():
            return rows
        message = f"has no open month as of this auction, and is left out ({counted(int(is_over.sum()), 'such row')})"
        rows.findings.warnings.append(rows.finding(int(is_over.argmax()), PERIOD, message))
        return rows.where(~is_over)

    def read(self, rows: Rows) -> dict[str, object]:
        """The columns `period` and `auction`; and for bids `sold_in`."""
        named, years = auctions_of(rows, 1), rows.parsed(PLANNING_YEAR, parse_planning_year, np.int64, 0)
        periods = np.full(len(rows), "", object)
        for auction, year in dict.fromkeys(zip(named.tolist(), years.tolist(), strict=True)):
            these = (named == auction) & (years == year)
            periods[these] = rows.where(these).parsed(PERIOD, partial(self._parse, auction or None, year), object)
        is_read = periods.astype(bool)
        self._refuse_blanks_under_a_name(rows, named, periods)
        refuse_other_dates(rows.where(is_read), periods[is_read], self.months)
        columns: dict[str, object] = {"period": periods, "auction": named}
        if self._coming:
            cells, sold_in = rows.columns[PERIOD].cells_at(np.arange(len(rows))), cache(self._sold_in)
            terms = zip(named.tolist(), cells, periods.tolist(), strict=True)
            columns["sold_in"] = [sold_in(auction, cell, span) if span else None for auction, cell, span in terms]
        return columns
