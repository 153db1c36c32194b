"""Questions about one member, answered from raw/ as it stands. Nothing is published."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hsim_pipeline.arrays import HALF_A_CENT
from hsim_pipeline.faults import BadInputError, Finding, Findings, counted, listed
from hsim_pipeline.ingest.auction import with_award_prices
from hsim_pipeline.ingest.position_periods import PeriodNames
from hsim_pipeline.ingest.positions import position_sheet, read_positions
from hsim_pipeline.ingest.source import finding_at
from hsim_pipeline.margin.attribution import path_contributions, setting_moves
from hsim_pipeline.margin.bids import with_bids
from hsim_pipeline.margin.changes import requirement_changes, requirement_steps
from hsim_pipeline.margin.collateral import balance_of, balances_on
from hsim_pipeline.margin.marks import at_the_mark
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import folded
from hsim_pipeline.market.months import label, planning_year
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.store.history import load_history, option_curve_of
from hsim_pipeline.store.inputs import Inputs

ALONE = "(positions)"


@dataclass(frozen=True)
class Bids:
    requirements: pd.DataFrame
    periods: pd.DataFrame


@dataclass(frozen=True)
class Explanation:
    requirement: pd.DataFrame
    periods: pd.DataFrame
    paths: pd.DataFrame
    moves: pd.DataFrame
    change: pd.DataFrame


class Enquiry:
    """Loads one member's awards only, or nobody's."""

    def __init__(self, inputs: Inputs, as_of_key: str | None, member: str | None) -> None:
        self.inputs, self.as_of = inputs, inputs.resolve_sound(as_of_key)
        self.notes = inputs.gaps_through(self.as_of)
        self.name = ALONE if member is None else inputs.member_named(member)
        self.engine = Engine(load_history(inputs, inputs.settings, only=self.name), inputs.settings)
        self.cleared = self.engine.margins(self.as_of)

    def _positions(
        self, table: Path | pd.DataFrame, auctions: Sequence[Auction], *, are_bids: bool
    ) -> tuple[pd.DataFrame, dict[str, range]]:
        """PJM's names for periods mean what they do in `auctions`, unless a row names its own."""
        history, findings = self.engine.history, Findings()
        open_months = history.calendar.open_months(self.as_of)
        periods = PeriodNames(auctions, open_months)
        find_node = partial(self.inputs.node_names.find, known_ids=set(history.nodes.ids.tolist()))
        with position_sheet(table, self.inputs.settings.columns, findings) as sheet:
            rows = read_positions(sheet, periods, find_node, findings, are_bids=are_bids)
        self.notes += map(str, (*findings.warnings, *findings.notes))
        if self.name != ALONE and (named := rows["member"].iloc[0]) and folded(named) != folded(self.name):
            self.notes.append(f"the positions are {named}'s in the file, and count as {self.name}'s here")
        for span, months in periods.months.items():
            if months.start < open_months.start:
                name, first = periods.written[span], label(open_months.start)
                self.notes.append(f"the period {name} is {span}; only its months from {first} are open")
        known = history.auctions_through(self.as_of)
        traded = {(auction.kind, auction.start) for auction in known if self.name in history.traders[auction]}
        if again := {a.key.removesuffix("-r1") for a in rows["auction"] if a and (a.kind, a.start) in traded}:
            self.notes.append(
                f"{self.name}'s book already has its awards of {listed(sorted(again))}; these add to them"
            )
        return rows.assign(member=self.name), periods.months

    def _engine_that_knows(self, rows: pd.DataFrame, periods: dict[str, range]) -> Engine:
        """As in a real run, an option's price becomes its path's mark where the auction gives none."""
        history, as_of, sold = (
            self.engine.history,
            self.as_of,
            {months: name for name, months in self.as_of.periods.items()},
        )
        options = rows.assign(
            period=[sold.get(periods[name], "") for name in rows["period"]], option_usd_per_mw=rows["price_usd_per_mw"]
        )
        options = options[(options["hedge_type"] == "Option") & (options["period"] != "")].dropna(
            subset="price_usd_per_mw"
        )
        if options.empty:
            return self.engine
        findings = Findings()
        quotes = with_award_prices(self.inputs.sound[as_of].table("option_prices"), options, findings)
        self.notes += map(str, findings.warnings)
        curve = option_curve_of(as_of, quotes, history.nodes, self.inputs.settings.weekend_ratio)
        knowing = replace(
            history, option_curve=lambda auction: curve if auction == as_of else history.option_curve(auction)
        )
        return Engine(knowing, self.inputs.settings)

    def _book(self, rows: pd.DataFrame, periods: dict[str, range]) -> Book:
        """As awards of the as-of auction, or of an earlier one that a row names. No price means the mark."""
        history, day = self.engine.history, self.cleared.day
        book = Book.of(rows, periods, day, history.nodes, [self.name])
        epochs = [history.nodes.epoch(min(day, history.calendar.posted_on(a)) if a else day) for a in rows["auction"]]
        book = replace(book, epoch=np.array(epochs, np.int32)).during(history.calendar.open_months(self.as_of))
        book, lacks_mark = at_the_mark(history, book, self.as_of)
        if lacks_mark.any():
            message = "no auction prices this path for all of its period, so it has no mark; give its price"
            raise BadInputError(*(finding_at(row, message) for _, row in rows[lacks_mark].head(25).iterrows()))
        return book

    def _cases(self, after: pd.DataFrame) -> pd.DataFrame:
        cases = {"before": self.cleared.requirements, "after": after}
        tables = [rows.assign(case=case) for case, rows in cases.items() if len(rows)]
        return pd.concat(tables, ignore_index=True)[["case", *REQUIREMENTS.names]]

    def what_if(self, table: Path | pd.DataFrame) -> pd.DataFrame:
        front = self.inputs.calendar.front_year(self.as_of)
        usual = (Auction.monthly(planning_year(front).start), Auction.annual(front, 1), Auction.long_term(front + 1, 1))
        rows, periods = self._positions(
            table, [self.as_of if a.kind is self.as_of.kind else a for a in usual], are_bids=False
        )
        book = Book.joined([self.cleared.book, self._book(rows, periods)])
        return self._cases(self._engine_that_knows(rows, periods).margins(self.as_of, book).requirements)

    def bids(self, table: Path | pd.DataFrame) -> Bids:
        calendar, day = self.inputs.calendar, self.cleared.day
        coming = [
            a for a in calendar.between(day, day + timedelta(450)) if calendar.moment(a) > calendar.moment(self.as_of)
        ]
        rows, periods = self._positions(
            table, [next(a for a in coming if a.kind is kind) for kind in Kind], are_bids=True
        )
        offers = rows["trade_type"] == "Sell"
        if offers.all() and not len(self.cleared.book):
            raise BadInputError(
                Finding(rows["file"].iloc[0], "has only sell offers, and the member holds nothing to sell")
            )
        if offers.any():
            self.notes.append(f"{counted(int(offers.sum()), 'sell offer')} left out, as the method says")
        after, directions = with_bids(self.engine, self.cleared, self._book(rows[~offers], periods))

        # Bids are for the next auction, so collateral posted up to then counts.
        until = max(day, calendar.posted_on(coming[0]) - timedelta(1))
        balances = balances_on(
            self.inputs.collateral, {*self.engine.history.members_known(self.as_of), self.name}, until
        )
        dated, posted_usd = balance_of(balances, self.name)
        cases = self._cases(after).assign(collateral_usd=posted_usd, collateral_date=dated)
        cases["headroom_usd"] = cases["collateral_usd"] - cases["requirement_usd"]
        return Bids(cases.assign(fits=cases["headroom_usd"].astype("Float64") > -HALF_A_CENT), directions)

    def explain(self) -> Explanation:
        now, previous = self.cleared, self.inputs.previous(self.as_of)
        if not len(now.book):
            raise BadInputError(Finding(self.name, f"holds no open position as of {self.as_of}"))
        row = now.requirements[REQUIREMENTS.names]
        row["minimum_binds"] = row["minimum_usd"].astype("Float64") >= row["requirement_usd"].astype("Float64")
        paths = path_contributions(self.engine, now)
        for end in ("sink", "source"):
            paths.insert(0, end, [self.inputs.node_name(pnode_id) for pnode_id in paths[f"{end}_id"]])
        before = self.engine.margins(previous).requirements if previous else None
        change = requirement_changes(self.as_of, previous, before, requirement_steps(self.engine, now, previous))
        return Explanation(row, now.period_margins, paths, setting_moves(self.engine, now), change)
