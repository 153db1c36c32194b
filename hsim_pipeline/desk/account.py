"""One member's cleared book as of an auction, which every question starts from."""

from collections.abc import Callable
from copy import copy
from datetime import timedelta
from functools import cached_property, lru_cache

import pandas as pd

from hsim_pipeline.common.arrays import HALF_A_CENT
from hsim_pipeline.common.faults import counted
from hsim_pipeline.inputs.gaps import gaps_through, oversold, transfers_to_come
from hsim_pipeline.inputs.history import load_awards, load_engine
from hsim_pipeline.inputs.names import member_named, node_finder, resolve_sound
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.reports.warnings import member_warnings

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
    """Loads one member's awards only, or nobody's. `notes` gathers what the asker should know."""

    def __init__(self, accounts: Accounts, name: str, as_of: Auction) -> None:
        inputs, nodes = accounts.inputs, accounts.engine.history.nodes
        self.inputs, self.find_node, self.name, self.as_of = inputs, accounts.find_node, name, as_of
        self.engine = accounts.engine.under(inputs.settings_at(as_of)).seeing(awards=load_awards(inputs, nodes, name))
        self.cleared = self.engine.margins(as_of)
        self._before = self.cleared.requirements
        self.notes = gaps_through(inputs, as_of)
        self.notes += [f"{name} {remark}" for _, _, remark in oversold(inputs, self.cleared.minimum.net, nodes)]
        if as_of == inputs.on_hand[-1] and (count := transfers_to_come(inputs).get(name)):
            self.notes.append(f"{name}'s book lacks its {counted(count, 'transfer')} dated after {as_of} was posted")

        day, moment = self.cleared.day, inputs.calendar.moment
        self.coming = [a for a in inputs.calendar.between(day, day + timedelta(450)) if moment(a) > moment(as_of)]
        # A trade is for the next auction, so collateral that is posted up to then counts.
        until = max(day, inputs.calendar.posted_on(self.coming[0]) - timedelta(1))
        balances = balances_on(inputs.collateral, {*self.engine.history.members_known(as_of), name}, until)
        self.collateral_date, self.collateral_usd = balance_of({} if name == ALONE else balances, name)

    @property
    def months_on_offer(self) -> range:
        """Nobody can trade the month in delivery. Only positions that stand alone, as a book, may hold it."""
        return (self.engine.history if self.name == ALONE else self.inputs).calendar.open_months(self.as_of)

    def cases(self, after: pd.DataFrame | None = None) -> pd.DataFrame:
        """The cleared book's `requirements` row, if it has one, and then this one."""
        cases = {"before": self._before, "after": after}
        tables = [rows.assign(case=case) for case, rows in cases.items() if rows is not None and len(rows)]
        return pd.concat(tables or [self._before.assign(case="")], ignore_index=True)[["case", *REQUIREMENTS.names]]

    def against_collateral(self, cases: pd.DataFrame) -> pd.DataFrame:
        cases = cases.assign(collateral_usd=self.collateral_usd, collateral_date=self.collateral_date)
        cases["headroom_usd"] = cases["collateral_usd"] - cases["requirement_usd"]
        return cases.assign(fits=cases["headroom_usd"].astype("Float64") > -HALF_A_CENT)

    def warnings(self, cases: pd.DataFrame) -> list[str]:
        """In words: those of the last of some `requirements` rows, and then the notes."""
        return [*member_warnings(cases.tail(1).to_dict("records")), *self.notes]
