"""The requirement with open bids, against the collateral that is posted."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.common.faults import BadInputError, Finding, counted
from hsim_pipeline.desk.account import Account
from hsim_pipeline.desk.positions import Given, Proposal, book_of, read_own_file, with_prices_judged
from hsim_pipeline.ingest.own_rows import OwnRows
from hsim_pipeline.ingest.position_periods import PeriodNames
from hsim_pipeline.ingest.tables import limits
from hsim_pipeline.margin.bids import direction_margins, margin_bids, split_by_direction
from hsim_pipeline.margin.sizing.figures import BidFigures
from hsim_pipeline.margin.sizing.sums import Cuts, Sum
from hsim_pipeline.margin.trades import against_the_mark_usd
from hsim_pipeline.market.auctions import Kind


@dataclass(frozen=True)
class Bids:
    requirements: pd.DataFrame
    periods: pd.DataFrame


def periods_on_sale(account: Account) -> PeriodNames:
    """In a bid, a period means what it will in the next auction of its kind."""
    auctions = [next(auction for auction in account.coming if auction.kind is kind) for kind in Kind]
    return PeriodNames(auctions, account.months_on_offer, account.coming)


class OpenBids:
    """Some rows of bids, margined. A row of 0 MW is no bid."""

    def __init__(self, account: Account, rows: pd.DataFrame, periods: dict[str, range]) -> None:
        self.account, self.rows, self._periods = account, rows, periods
        self.is_buy: Flags = (rows["signed_mw"] > 0).to_numpy()
        self.is_annual = self.is_buy & _are_for_the_annual_auction(account, rows)
        self.engine, self._held = account.engine, account.current
        if self.is_annual.any():
            calendar = replace(self.engine.history.calendar, next_year_opens_at=account.as_of)
            self.engine = self.engine.with_history(calendar=calendar)
            self._held = self.engine.margins(account.as_of, self._held.book)
        self.book = book_of(account, rows[self.is_buy], periods)
        self.margins = margin_bids(self.engine, self._held, self.book)
        self._is_priced: Flags = (rows["price_usd_per_mw"].notna() & (rows["signed_mw"] != 0)).to_numpy()
        priced = rows[self._is_priced]
        self._priced = book_of(account, priced, periods)
        is_new = np.ones(len(priced), bool)
        self.split = with_prices_judged(account, self.margins.split, priced, self._priced, is_new, self._held.mta_usd)
        # Next year's ARR credit comes with the annual auction, so it cannot pay for bids that may clear before it.
        self.without_annual: OpenBids | None = None
        if self.is_annual.any() and (self.is_buy & ~self.is_annual).any():
            self.without_annual = self.resized(np.where(self.is_annual, 0, rows["signed_mw"]))

    @property
    def is_empty(self) -> bool:
        """With nothing to submit, the book is not split."""
        return not self.rows["signed_mw"].any()

    @property
    def cleared_usd(self) -> float:
        return float(self.account.current.requirement_usd[0])

    @property
    def needed_usd(self) -> float:
        figures_usd = [] if self.is_empty else [self.split.requirement_usd, self.margins.if_cleared.requirement_usd]
        floor_usd = self.without_annual.needed_usd if self.without_annual else self.cleared_usd
        return float(np.max(np.concatenate([[floor_usd], *figures_usd])))

    def resized(self, signed_mw: Floats) -> "OpenBids":
        """The same rows with other sizes. What there is to say of them is not noted."""
        return OpenBids(self.account.aside(), self.rows.assign(signed_mw=signed_mw), self._periods)

    def figures_usd(self, cuts: Cuts) -> Floats:
        """(books, figures), for other sizes of the buy bids."""
        if not self.without_annual:
            return self._figures.usd(cuts)
        others = np.flatnonzero(~self.is_annual[self.is_buy])
        return np.hstack([self._figures.usd(cuts), self.without_annual.figures_usd(cuts.of_some(others))])

    @property
    def figures_are_exact(self) -> bool:
        """Without any one bid, unless it is the only annual one or the only other."""
        return self._figures.is_exact and (not self.without_annual or self.without_annual.figures_are_exact)

    @cached_property
    def _figures(self) -> BidFigures:
        rules, nothing = self.engine.rules, np.zeros(1)
        gain_usd = np.nan_to_num(against_the_mark_usd(self.account.engine.history, self.account.as_of, self._priced))
        mta_usd = np.zeros(len(self.rows))
        mta_usd[self._is_priced] = [rules.mta_with_trades_usd(nothing, nothing, one)[0] for one in gain_usd[:, None]]
        mta = Sum.single(self.split.mta_usd[0], mta_usd[self.is_buy])
        return BidFigures(self.engine, self.margins, self.book.each_alone(), mta)

    def proposal(self) -> Proposal:
        account, held = self.account, self._held
        if_cleared = account.current if self.is_empty else self.margins.if_cleared
        if self.is_empty and not len(if_cleared.book):  # the rows of 0 MW give a member that holds nothing its row
            if_cleared = account.engine.margins(account.as_of, book_of(account, self.rows, self._periods))
        cases = account.cases(if_cleared if self.is_empty else replace(self.split, gaps=if_cleared.gaps))
        is_after = cases["case"] == "after"
        cases["cleared_usd"] = self.cleared_usd
        cases["requirement_usd"] = np.maximum(cases["requirement_usd"], self.cleared_usd)
        cases["if_cleared_usd"] = np.where(is_after, if_cleared.requirement_usd[0], self.cleared_usd)
        cases["needed_usd"] = np.where(is_after, self.needed_usd, self.cleared_usd)
        split_usd = split_by_direction(held, direction_margins(self.engine, held)).requirement_usd[0]
        rise_usd = 0 if self.is_empty else np.maximum(split_usd - held.requirement_usd[0], 0)
        cases["split_by_direction_usd"] = np.where(is_after, rise_usd, 0)
        directions = self.margins.by_direction.head(0) if self.is_empty else self.margins.by_direction
        return Proposal(account.against_collateral(cases), if_cleared, directions)


def _are_for_the_annual_auction(account: Account, rows: pd.DataFrame) -> Flags:
    """Per row: whether it is for an auction that is held once next year is the front year, and sells that year."""
    front_year = account.inputs.calendar.front_year(account.as_of)
    return np.array([auction.kind is not Kind.LONGTERM and auction.year > front_year for auction in rows["sold_in"]])


def read_bids(account: Account, table: Given, most_rows: int = limits.ROWS) -> tuple[OpenBids, OwnRows]:
    periods = periods_on_sale(account)
    rows, own = read_own_file(account, table, periods, most_rows, are_bids=True)
    offers = rows["trade_type"] == "Sell"
    if offers.all() and not len(account.current.book):
        raise BadInputError(Finding(rows["file"].iloc[0], "has only sell offers, and the member holds nothing to sell"))
    if offers.any():
        account.notes.append(f"{counted(int(offers.sum()), 'sell offer')} left out, as the method says")
    if account.settings_at(account.coming[0]) != account.engine.settings:
        account.notes.append(
            f"the rule changes by {account.coming[0]}; these figures are under that of {account.as_of}"
        )
    bids = OpenBids(account, rows, periods.months)
    if bids.is_annual.any():
        year = bids.engine.history.calendar.front_year(account.as_of)
        account.notes.append(f"with these bids PY{year} is margined month by month, and its ARR credit counts")
    if bids.without_annual and bids.without_annual.needed_usd >= bids.needed_usd > bids.cleared_usd:
        account.notes.append("what is needed is that of the bids without the annual ones, which may clear later")
    return bids, own


def with_open_bids(account: Account, table: Path | pd.DataFrame) -> Proposal:
    return read_bids(account, table)[0].proposal()
