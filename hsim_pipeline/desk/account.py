"""One member's book as of an auction, which every question starts from."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, lru_cache

import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT, Flags
from hsim_pipeline.common.faults import counted
from hsim_pipeline.inputs.gaps import oversold, remarks_on_input
from hsim_pipeline.inputs.history import load_awards, load_engine, transferred
from hsim_pipeline.inputs.names import member_named, node_finder, resolve_sound
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.gaps import OUTSIDE_NODE_TYPES
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.reports.warnings import gap_warnings, member_warnings

ALONE = "(positions)"
_ACCOUNTS_KEPT = 8


class Accounts:
    """The accounts of one state of raw/. They share its scenarios, and those last asked for are kept."""

    def __init__(self, inputs: TidyInputs) -> None:
        self.inputs, self._kept = inputs, lru_cache(_ACCOUNTS_KEPT)(lambda *key: Account(self, *key))

    @cached_property
    def engine(self) -> Engine:
        return load_engine(self.inputs)

    @cached_property
    def find_node(self) -> Callable[[object], int]:
        return node_finder(self.inputs, self.engine.history.nodes)

    def of(self, member: str | None, as_of_key: str | None) -> "Account":
        """With notes of its own, for one question."""
        as_of = resolve_sound(self.inputs, as_of_key)
        account = copy(self._kept(ALONE if member is None else member_named(self.inputs, member), as_of))
        account.notes = list(account.notes)
        return account


class Account:
    """Loads one member's awards only, or nobody's. `notes` gathers what the asker should know.

    A trade is for the next auction. So collateral counts up to the day before that, and so do transfers.
    """

    def __init__(self, accounts: Accounts, name: str, as_of: Auction) -> None:
        inputs, nodes = accounts.inputs, accounts.engine.history.nodes
        self.inputs, self.find_node, self.name, self.as_of = inputs, accounts.find_node, name, as_of
        self.engine = accounts.engine.under(inputs.settings_at(as_of)).with_history(
            awards=load_awards(inputs, nodes, name)
        )
        self.cleared = self.engine.margins(as_of)  # as the reports have it
        day, moment = self.cleared.day, inputs.calendar.moment
        self.coming = [a for a in inputs.calendar.between(day, day + timedelta(450)) if moment(a) > moment(as_of)]
        until = max(day, inputs.calendar.posted_on(self.coming[0]) - timedelta(1))
        balances = balances_on(inputs.collateral, {*self.engine.history.members_known(as_of), name}, until)
        self.collateral_date, self.collateral_usd = balance_of({} if name == ALONE else balances, name)

        self.notes = remarks_on_input(inputs, as_of)
        self.transfer_notes: list[str] = []  # for a question about the current book
        self.current = self._with_transfers_since(until)
        self._before = self.current.requirements
        self.notes += [f"{name} {remark}" for _, _, remark in oversold(inputs, self.current.minimum.net, nodes)]

    def _with_transfers_since(self, until: date) -> Assessment:
        history, transfers = self.engine.history, self.inputs.transfers
        in_the_book = [auction.key for auction in history.auctions_through(self.as_of)]
        others = transfers[(transfers["member"] == self.name) & ~transfers["auction"].isin(in_the_book)]
        since = others[others["date"] <= until.isoformat()]
        if self.as_of == self.inputs.on_hand[-1] and (later := len(others) - len(since)):
            self.transfer_notes.append(
                f"{self.name} has {counted(later, 'transfer')} after {until}, not counted until {self.coming[0]}"
            )
        if since.empty:
            return self.cleared
        self.transfer_notes.append(
            f"the book has {counted(len(since), 'transfer')} made since {self.as_of}, to {until}"
        )
        moved = transferred(since, history.nodes, [self.name]).during(history.calendar.open_months(self.as_of))
        return self.engine.margins(self.as_of, Book.joined([self.cleared.book, moved]))

    @property
    def months_on_offer(self) -> range:
        """Nobody can trade the month in delivery. Only positions that stand alone, as a book, may hold it."""
        return (self.engine.history if self.name == ALONE else self.inputs).calendar.open_months(self.as_of)

    @property
    def market_gaps(self) -> Sequence[str]:
        """Positions that stand alone need no one's awards."""
        gaps = self.engine.gaps(self.as_of)
        return gaps.of_history if self.name == ALONE else gaps.names

    def _gaps_of(self, after: Assessment) -> dict[str, Flags]:
        if self.name == ALONE:
            return {
                name: flags for name, flags in after.gaps.items() if name in (*self.market_gaps, OUTSIDE_NODE_TYPES)
            }
        # Buying back what was oversold does not bring in the input that is missing.
        return {name: flags | self.current.gaps[name] for name, flags in after.gaps.items()}

    def cases(self, after: Assessment | None = None) -> pd.DataFrame:
        """The current book's `requirements` row, if it has one, and then this one."""
        cases = {"before": self._before}
        if after:
            cases["after"] = replace(after, gaps=self._gaps_of(after)).requirements
        tables = [rows.assign(case=case) for case, rows in cases.items() if len(rows)]
        return pd.concat(tables or [self._before.assign(case="")], ignore_index=True)[["case", *REQUIREMENTS.names]]

    def against_collateral(self, cases: pd.DataFrame) -> pd.DataFrame:
        """With a gap, what does not fit still does not, and whether the rest fits is unknown."""
        needed_usd = cases["needed_usd"] if "needed_usd" in cases else cases["requirement_usd"]
        headroom_usd = self.collateral_usd - needed_usd
        fits = headroom_usd.astype("Float64") > -HALF_A_CENT
        return cases.assign(
            collateral_usd=self.collateral_usd,
            collateral_date=self.collateral_date,
            headroom_usd=headroom_usd,
            fits=fits.mask(fits.fillna(False) & (cases["status"] != "ok")),
        )

    def warnings(self, cases: pd.DataFrame) -> list[str]:
        """In words: the gaps, the warnings of the last of some `requirements` rows, and then the notes."""
        return [*gap_warnings(self.market_gaps), *member_warnings(cases.tail(1).to_dict("records")), *self.notes]
