"""One member's book as of an auction, which every question starts from."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property, lru_cache, partial
from typing import Any

import pandas as pd

from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.common.arrays import HALF_A_CENT, Flags
from hsim_pipeline.common.faults import BadInputError, Finding, counted, listed
from hsim_pipeline.ingest.settings_file import read_rulebook
from hsim_pipeline.inputs.gaps import oversold, remarks_on_input
from hsim_pipeline.inputs.history import OwnEntries, load_engine, load_history, with_books
from hsim_pipeline.inputs.names import member_named, node_finder, resolve, resolve_sound
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.gaps import OUTSIDE_NODE_TYPES
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.reports.warnings import doubtful_gains, gap_warnings, member_warnings
from hsim_pipeline.settings import OF_HISTORY, Settings

ALONE = "(positions)"
_ACCOUNTS_KEPT = 8


class Accounts:
    """The accounts of one state of raw/. They share its scenarios, and those last asked for are kept."""

    def __init__(self, inputs: TidyInputs) -> None:
        self.inputs, self.rulebook = inputs, inputs.rulebook
        self.overrides: Mapping[str, Any] = {}
        self._kept = lru_cache(_ACCOUNTS_KEPT)(partial(Account, self))

    @cached_property
    def engine(self) -> Engine:
        return load_engine(self.inputs)

    @cached_property
    def find_node(self) -> Callable[[object], int]:
        return node_finder(self.inputs, self.engine.history.nodes)

    def under(self, overrides: Mapping[str, Any] | None) -> "Accounts":
        """With these settings at every date, for one question."""
        if not overrides:
            return self
        resolve(self.inputs, None)
        other = Accounts(self.inputs)
        other.rulebook, other.overrides = read_rulebook(self.inputs.data, overrides), overrides
        settings = other.rulebook.top_level
        if all(getattr(settings, key) == getattr(self.inputs.settings, key) for key in OF_HISTORY):
            other.engine = self.engine
        else:
            other.engine = Engine(load_history(self.inputs, settings), settings, back_test)
        return other

    def engine_at(self, auction: Auction) -> Engine:
        """Under the settings of its date."""
        return self.engine.under(self.rulebook.on(self.inputs.calendar.posted_on(auction)))

    def of(self, member: str | None, as_of_key: str | None) -> "Account":
        """With notes of its own, for one question."""
        as_of = resolve_sound(self.inputs, as_of_key)
        return self._kept(ALONE if member is None else member_named(self.inputs, member), as_of).aside()

    @property
    def notes(self) -> list[str]:
        """What every answer under these settings says."""
        given = listed((f"{key} = {value}" for key, value in self.overrides.items()), 20)
        return [f"these figures are under {given}, and are not the published ones"] if given else []


class Account:
    """Loads one member's awards only, or nobody's. `notes` gathers what the asker should know.

    A trade is for the next auction. So collateral counts up to the day before that, and so do transfers and holdings.
    """

    def __init__(self, accounts: Accounts, name: str, as_of: Auction) -> None:
        inputs, calendar = accounts.inputs, accounts.inputs.calendar
        self.inputs, self.find_node, self.name, self.as_of = inputs, accounts.find_node, name, as_of
        self._rulebook, self.day = accounts.rulebook, calendar.posted_on(as_of)
        self.coming = calendar.after(as_of, timedelta(450))
        self.until = max(self.day, calendar.posted_on(self.coming[0]) - timedelta(1))
        published, since = OwnEntries.of(inputs), OwnEntries.between(inputs, as_of, self.until)
        self.cleared_engine = self.engine = with_books(accounts.engine_at(as_of), inputs, [name], published)
        self.cleared = self.current = self.engine.margins(as_of)  # the first is as the reports have it
        if name in since.members:
            self.engine = with_books(self.engine, inputs, [name], published.joined(since))
            self.current = self.engine.margins(as_of)
        self._before = self.current.requirements
        self.collateral_date, self.collateral_usd = self.balance_on(self.until)
        self.position_notes = list(self._remarks_on_the_book(since))
        self.book_notes = [*self.position_notes, *self._remarks_on_the_balance()]  # for a question about today
        sold = oversold(inputs, self.current.minimum.net, self.engine.history.nodes)
        self.notes = [*accounts.notes, *remarks_on_input(inputs, as_of), *(f"{name} {remark}" for _, _, remark in sold)]

    def balance_on(self, day: date) -> tuple[date | None, float]:
        """The latest that is dated by the day, with its date. Positions that stand alone have none."""
        members = {*self.engine.history.members_known(self.as_of), self.name}
        balances = {} if self.name == ALONE else balances_on(self.inputs.collateral, members, day)
        return balance_of(balances, self.name)

    def _remarks_on_the_book(self, since: OwnEntries) -> Iterator[str]:
        until, stated_on = self.until.isoformat(), self.engine.history.stated_on(self.as_of).get(self.name)
        if stated_on:
            yield f"the book is {self.name}'s holdings of {stated_on}, and what it has traded since"
            yield from doubtful_gains(self.current.requirements.to_dict("records")).values()
        own = since.transfers[self.as_of]
        if count := int(((own["member"] == self.name) & (own["date"] > str(stated_on or ""))).sum()):
            yield f"the book has {counted(count, 'transfer')} made since {self.as_of}, to {until}"
        if self.as_of != self.inputs.on_hand[-1]:
            return
        transfers, holdings = (
            table[(table["member"] == self.name) & (table["date"] > until)]
            for table in (self.inputs.transfers, self.inputs.holdings)
        )
        if len(transfers):
            later = counted(len(transfers), "transfer")
            yield f"{self.name} has {later} after {until}, not counted until {self.coming[0]}"
        if len(holdings):
            yield f"{self.name}'s holdings of {holdings['date'].max()} are not counted until raw/ has {self.coming[0]}"

    def _remarks_on_the_balance(self) -> Iterator[str]:
        dated, posted_usd = self.balance_on(today())
        if self.as_of == self.inputs.on_hand[-1] and dated and dated > self.until:
            balance = f"${posted_usd:,.0f} on {dated}"
            yield f"{self.name}'s balance of {balance} is not counted until raw/ has {self.coming[0]}"

    def aside(self) -> "Account":
        """A copy, whose notes and limit do not reach this one."""
        other = copy(self)
        other.notes = list(self.notes)
        return other

    def set_limit(self, limit_usd: float | None) -> None:
        """A sum that stands in for the posted collateral."""
        if limit_usd is None:
            return
        if not 0 <= limit_usd < math.inf:
            raise BadInputError(Finding("the limit", "expected dollars, at least 0", value=str(limit_usd)))
        self.collateral_date, self.collateral_usd = None, limit_usd

    def settings_at(self, auction: Auction) -> Settings:
        return self._rulebook.on(self.inputs.calendar.posted_on(auction))

    @property
    def months_on_offer(self) -> range:
        """Nobody can trade the month in delivery. Only positions that stand alone, as a book, may hold it."""
        return (self.engine.history if self.name == ALONE else self.inputs).calendar.open_months(self.as_of)

    @property
    def market_gaps(self) -> Sequence[str]:
        """Positions that stand alone need no one's awards, and holdings need none from before their date."""
        gaps = self.engine.gaps(self.as_of)
        return gaps.of_history if self.name == ALONE else [name for name in gaps.names if self.current.gaps[name][0]]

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
