"""Exactly which inputs each report depends on. A report is stale when its stamp differs from today's."""

import json
from bisect import bisect_right
from collections.abc import Callable
from datetime import date
from functools import cache
from itertools import islice
from typing import Any

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.digests import digest_of, digest_of_tables
from hsim_pipeline.common.version import METHOD_VERSION
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.calendar import usual_posting_date
from hsim_pipeline.market.months import label, month_of, planning_year_of
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.standing import latest_day


class Stamps:
    def __init__(self, inputs: TidyInputs) -> None:
        self._inputs, self._calendar = inputs, inputs.calendar
        self._recorded: Callable[[Auction | None], dict[str, Any]] = cache(lambda a: inputs.settings_at(a).recorded())
        self._moments = [self._calendar.moment(auction) for auction in inputs.sound]
        self._auctions = {a: (f"auction {a}", entry.facts["content"]) for a, entry in inputs.sound.items()}
        self._own_entries = [
            (self._calendar.moment(auction), f"{kind} at {auction}", digest_of_tables(rows))
            for kind, tables in (("transfers", inputs.transfers_at), ("holdings", inputs.holdings_at))
            for auction, rows in tables.items()
        ]
        self._months = {
            m: (f"settled prices {label(m)}", entry.facts["content"]) for m, entry in inputs.settled.items()
        }
        self._always = {
            "zones": digest_of_tables(inputs.zones),
            **({} if inputs.chosen_ids is None else {"nodes of node_types": digest_of_tables(inputs.chosen_ids)}),
        }
        self.of_margins: Callable[[Auction], Stamp] = cache(self._of_margins)
        balances = inputs.collateral.sort_values(["date", "member"])
        self._balance_dates: list[str] = balances["date"].tolist()
        self._first_balances: Callable[[int], str] = cache(lambda count: digest_of_tables(balances.head(count)))
        self._sectors = digest_of_tables(inputs.sectors)
        self._credits = {
            int(str(year)): digest_of_tables(rows) for year, rows in inputs.arr_credits.groupby("planning_year")
        }
        self._updates = {day: digest_of(sorted(pairs.items())) for day, pairs in sorted(inputs.model_updates.items())}

    def stamp(self, inputs: dict[str, str], auction: Auction | None = None) -> Stamp:
        order = f"{self._calendar.posted_on(auction)} {auction.kind.value} {auction}" if auction else ""
        return Stamp(inputs, self._recorded(auction), self._inputs.data.is_made_up, order)

    def _dated(self, day: date) -> dict[str, str]:
        """The model updates, and the departures from the usual posting dates, that reach back to the day."""
        moved = {a: on for a, on in self._calendar.scheduled.items() if on != usual_posting_date(a)}
        return {f"model update {on}": digest for on, digest in self._updates.items() if on <= day} | {
            f"posting date {a}": str(on) for a, on in sorted(moved.items()) if min(on, usual_posting_date(a)) <= day
        }

    def _settings(self, as_of: Auction) -> dict[str, str]:
        """Those in force; and the previous auction's that differ, since the change starts from its requirement."""
        now, then = self._recorded(as_of), self._recorded(self._inputs.previous(as_of) or as_of)
        amended = [name for name in then | now if then.get(name) != now.get(name)]
        return {f"setting {name}": json.dumps(value) for name, value in now.items()} | {
            f"setting {name} before its amendment": json.dumps(then.get(name)) for name in amended
        }

    def _of_margins(self, as_of: Auction) -> Stamp:
        day, bopp = self._calendar.posted_on(as_of), self._calendar.bopp_months(as_of)
        open_month = month_of(day)
        # The change since the previous auction starts from that auction's credit.
        since = self._calendar.bopp_months(self._inputs.previous(as_of) or as_of)
        years = sorted({planning_year_of(month) for month in (*since, *bopp)} & self._credits.keys())
        return self.stamp(
            {"method version": str(METHOD_VERSION)}
            | self._settings(as_of)
            | self._always
            | dict(islice(self._auctions.values(), bisect_right(self._moments, self._calendar.moment(as_of))))
            | {name: digest for moment, name, digest in self._own_entries if moment <= self._calendar.moment(as_of)}
            | dict(item for month, item in self._months.items() if month < open_month)
            | self._dated(day)
            | {f"ARR credits PY{year}": self._credits[year] for year in years},
            as_of,
        )

    def of_calls(self, as_of: Auction) -> Stamp:
        known = bisect_right(self._balance_dates, self._calendar.posted_on(as_of).isoformat())
        return self.stamp(self.of_margins(as_of).inputs | {"collateral": self._first_balances(known)}, as_of)

    def of_concentration(self, as_of: Auction) -> Stamp:
        """It looks back at earlier margins, which had the settings of their own dates."""
        by_day = self._inputs.rulebook.resolved(until=self._calendar.posted_on(as_of))
        return self.stamp(self.of_margins(as_of).inputs | {"settings at every date": digest_of(by_day)}, as_of)

    def of_standing(self) -> Stamp:
        """It is as of the latest auction, and of whatever is dated later."""
        inputs, as_of = self._inputs, self._inputs.on_hand[-1]
        later = {
            f"prices {label(month)}": entry.folder.name
            for month, entry in inputs.months.items()
            if month >= month_of(self._calendar.posted_on(as_of))
        }
        tables = digest_of_tables(inputs.collateral, inputs.transfers, inputs.holdings)
        dated = self._dated(date.max) | later | {"members' files": tables, "day": str(latest_day(inputs))}
        return self.stamp(self.of_margins(as_of).inputs | dated)

    def of_backtest(self, window: Window) -> Stamp:
        ends = [self._calendar.moment(auction) for auction in (window.t0, window.t2, *window.exits.values())]
        later = islice(self._auctions, bisect_right(self._moments, ends[0]), bisect_right(self._moments, max(ends)))
        return self.stamp(
            self.of_margins(window.t0).inputs
            | dict(self._auctions[a] for a in later if window.is_marked_by(a, self._calendar))
            | dict(self._months[month] for month in window.settling)
            | self._dated(max(ends)[0])
            | {"sectors": self._sectors},
            window.t0,
        )

    def of_study(self, as_of: Auction, *, with_collateral: bool) -> dict[str, str]:
        """A study goes over all auctions up to one, and its last back-test needs the month then in delivery."""
        delivering, front = month_of(self._calendar.posted_on(as_of)), self._calendar.front_year(as_of)
        by_day = self._inputs.rulebook.resolved(until=self._calendar.posted_on(as_of))
        credits = {f"ARR credits PY{year}": digest for year, digest in self._credits.items() if year <= front}
        return (
            (self.of_calls(as_of) if with_collateral else self.of_margins(as_of)).inputs
            | {"settings at every date": digest_of(by_day)}
            | credits
            | dict([self._months[delivering]] if delivering in self._months else [])
        )

    def study_holds(self, as_of: Auction, made_from: dict[str, str]) -> bool:
        """Whether a study's inputs stand. Later files leave it true as of its auction, and a correction does not."""
        if as_of not in self._inputs.sound:
            return False
        today, (delivering, _) = (
            self.of_study(as_of, with_collateral="collateral" in made_from),
            self._months.get(month_of(self._calendar.posted_on(as_of)), ("", "")),
        )
        return made_from in (today, {name: digest for name, digest in today.items() if name != delivering})
