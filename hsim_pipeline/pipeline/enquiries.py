"""Questions about one member, answered from raw/ as it stands. Nothing is published."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta

import pandas as pd

from hsim_pipeline.arrays import HALF_A_CENT
from hsim_pipeline.faults import BadInputError, Finding, Findings, counted, listed
from hsim_pipeline.ingest.positions import node_finder, position_periods, read_positions
from hsim_pipeline.ingest.tables.sheet import Sheet, as_name
from hsim_pipeline.margin.attribution import path_contributions, setting_moves
from hsim_pipeline.margin.bids import with_bids
from hsim_pipeline.margin.changes import requirement_changes, requirement_steps
from hsim_pipeline.margin.collateral import balances_on
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.members import folded, look_up
from hsim_pipeline.reports.schemas import REQUIREMENTS
from hsim_pipeline.store.history import load_history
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


def find_member(name: str, known: Iterable[str]) -> str:
    names, name = list(dict.fromkeys(known)), as_name(name)
    if name in names:
        return name
    alike = [member for member in names if folded(member) == folded(name)]
    if len(alike) == 1:
        return alike[0]
    by_folded = {folded(member): member for member in names}
    close = alike or [by_folded[match] for match in difflib.get_close_matches(folded(name), by_folded, 3)]
    raise BadInputError(
        Finding(name, "is no member on hand" + (f"; the nearest names are {listed(close)}" if close else ""))
    )


class Enquiry:
    """Loads one member's awards only, or nobody's."""

    def __init__(self, inputs: Inputs, as_of_key: str | None, member: str | None) -> None:
        self.inputs, self.as_of = inputs, inputs.resolve(as_of_key)
        if inputs.is_spoilt(self.as_of):
            inputs.raise_faults()
        self.notes: list[str] = []
        self.name = ALONE
        if member is not None:
            traders = {folded(name) for name in inputs.members}
            others = [*inputs.sectors["member"], *inputs.arr_credits["member"], *inputs.collateral["member"]]
            self.name = find_member(
                member, [*inputs.members, *(name for name in others if folded(name) not in traders)]
            )
        history = load_history(inputs, inputs.settings, only=self.name)
        # A loosely spelt row in members/ is matched among all who hold a position, as in a real run.
        self._holders = list(dict.fromkeys([*inputs.holders(self.as_of), self.name]))
        credits = {year: look_up(self._holders, by_name) for year, by_name in history.arr_credits_usd.items()}
        own = {
            year: {self.name: usd[self.name]}
            for year, usd in credits.items()
            if self.name in usd and member is not None
        }
        self.engine = Engine(replace(history, arr_credits_usd=own), inputs.settings)
        self.cleared = self.engine.margins(self.as_of)
        if missing := [a for a in inputs.calendar.spanning([inputs.on_hand[0], self.as_of]) if a not in inputs.sound]:
            self.notes.append(f"auctions missing from raw/, whose awards and scenarios are left out: {listed(missing)}")

    def _positions(self, sheet: Sheet) -> tuple[pd.DataFrame, dict[str, range]]:
        history, findings = self.engine.history, Findings()
        periods, spellings = position_periods(self.as_of, history.calendar)
        find_node = node_finder(self.inputs.pnodes, set(history.nodes.ids.tolist()))
        rows = read_positions(
            sheet, periods, spellings, history.calendar.open_months(self.as_of).start, find_node, findings
        )
        self.notes += map(str, findings.notes)
        return rows.assign(member=self.name), periods

    def _book(self, rows: pd.DataFrame, periods: dict[str, range]) -> Book:
        """As awards of the as-of auction."""
        history = self.engine.history
        book = Book.of(rows, periods, self.cleared.day, history.nodes, [self.name])
        return book.during(history.calendar.open_months(self.as_of))

    def _cases(self, after: pd.DataFrame) -> pd.DataFrame:
        cases = {"before": self.cleared.requirements, "after": after}
        tables = [rows.assign(case=case) for case, rows in cases.items() if len(rows)]
        return pd.concat(tables, ignore_index=True)[["case", *REQUIREMENTS.names]]

    def what_if(self, sheet: Sheet) -> pd.DataFrame:
        book = Book.joined([self.cleared.book, self._book(*self._positions(sheet))])
        return self._cases(self.engine.margins(self.as_of, book).requirements)

    def bids(self, sheet: Sheet) -> Bids:
        rows, periods = self._positions(sheet)
        offers = rows["trade_type"] == "Sell"
        if offers.all() and not len(self.cleared.book):
            raise BadInputError(sheet.finding("has only sell offers, and the member holds nothing to sell"))
        if offers.any():
            self.notes.append(f"{counted(int(offers.sum()), 'sell offer')} left out, as the method says")
        after, directions = with_bids(self.engine, self.cleared, self._book(rows[~offers], periods))

        # Bids are for the next auction, so collateral posted up to then counts.
        calendar, day = self.inputs.calendar, self.cleared.day
        following = calendar.between(day + timedelta(1), day + timedelta(120))
        balances = balances_on(self.inputs.collateral, self._holders, calendar.posted_on(following[0]) - timedelta(1))
        dated, posted_usd = balances.get(self.name, (None, 0.0 if balances else float("nan")))
        cases = self._cases(after).assign(collateral_usd=posted_usd, collateral_date=dated)
        cases["headroom_usd"] = cases["collateral_usd"] - cases["requirement_usd"]
        return Bids(cases.assign(fits=cases["headroom_usd"].astype("Float64") > -HALF_A_CENT), directions)

    def explain(self) -> Explanation:
        now, previous = self.cleared, self.inputs.previous(self.as_of)
        if not len(now.book):
            raise BadInputError(Finding(self.name, f"holds no open position as of {self.as_of}"))
        row = now.requirements[REQUIREMENTS.names]
        row["minimum_binds"] = row["minimum_usd"].astype("Float64") >= row["requirement_usd"].astype("Float64")
        names = self.inputs.pnodes.drop_duplicates("pnode_id").set_index("pnode_id")["pnode_name"]
        paths = path_contributions(self.engine, now)
        for end in ("sink", "source"):
            paths.insert(0, end, paths[f"{end}_id"].map(names).fillna(paths[f"{end}_id"].astype("str")))
        before = self.engine.margins(previous).requirements if previous else None
        change = requirement_changes(self.as_of, previous, before, requirement_steps(self.engine, now, previous))
        return Explanation(row, now.period_margins, paths, setting_moves(self.engine, now), change)
