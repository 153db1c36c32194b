"""Puts the method together: from a book and the history to each member's requirement."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Floats
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.gains import PeriodGains, Simulation
from hsim_pipeline.margin.initial_margin import PeriodMargin
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.minimum import Minimum, flat_minimum
from hsim_pipeline.margin.netting import NetBook
from hsim_pipeline.margin.options import OptionValues, Payoffs, option_marks_usd
from hsim_pipeline.margin.price_units import priced_per_mwh
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.rules.catalog import RULES
from hsim_pipeline.margin.scenarios import MoveSettings
from hsim_pipeline.margin.seam import Context, Rules
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import AWARD, Book
from hsim_pipeline.market.gaps import OUTSIDE_NODE_TYPES, OVERSOLD, PRICED_PER_MWH, Gaps
from hsim_pipeline.market.history import History
from hsim_pipeline.settings import OF_HISTORY, Settings

# The settings that decide a book's gains, beside those that decide each scenario's moves.
_OF_GAINS = ("mpor", "long_term_mpor", "proxy_months", "long_term_aggregation")
_OF_GAPS = ("known_gaps", "min_node_coverage")
BackTesting: TypeAlias = Callable[["Engine", Auction, Auction], pd.DataFrame | None]  # see `Context.back_test`


class Engine:
    """Margins any book as of any auction on hand, and keeps what can be reused from one to the next.

    `back_test` is for a rule that learns from the margin's record, which a later layer works out.
    """

    def __init__(self, history: History, settings: Settings, back_test: BackTesting) -> None:
        self.simulation = Simulation(history, settings)
        self.payoffs = Payoffs(history)
        self.back_test = back_test

    @property
    def history(self) -> History:
        """Its calendar has the open months of these settings."""
        return self.simulation.history

    @property
    def settings(self) -> Settings:
        """They hold at every auction. For an amended rule, take the engine `under` that date's settings."""
        return self.simulation.settings

    @property
    def context(self) -> Context:
        """What a rule may use."""
        return Context(
            simulation=self.simulation,
            payoffs=self.payoffs,
            rules_under=lambda settings: self.under(settings).rules,
            back_test=lambda settings, t0, as_of: self.back_test(self.under(settings), t0, as_of),
        )

    @property
    def rules(self) -> Rules:
        """The method as the settings have it."""
        context = self.context
        return Rules(self.settings, [rule(context) for rule in RULES])

    def under(self, settings: Settings) -> "Engine":
        """On the same history and caches, which the settings of `OF_HISTORY` are part of."""
        assert all(getattr(settings, key) == getattr(self.settings, key) for key in OF_HISTORY)
        other = copy(self)
        other.simulation = self.simulation.under(settings)
        return other

    def with_history(self, **changes: Any) -> "Engine":
        """With other books or option prices in its history. The scenarios do not rest on those."""
        other = self.under(self.settings)
        other.simulation.history = replace(self.history, **changes)
        return other

    def gains(self, book: Book, as_of: Auction) -> list[PeriodGains]:
        """Each period's gains on the obligations of a book, which is on the nodes of the as-of date."""
        return self.simulation.gains(book.where(~book.is_option), as_of)

    def period_margins(self, gains: Iterable[PeriodGains]) -> list[PeriodMargin]:
        """One for each period's gains."""
        return list(map(self.rules.period_margin, gains))

    def marks(self, book: Book, as_of: Auction, priced_at: Auction) -> tuple[Floats, Floats]:
        """The MTA that counts as of one auction, at the prices of that or an earlier one; and the unmarked MWh."""
        rules = self.rules
        weights = rules.mta_weights(self.history.calendar.prompt(as_of))

        def of_months(months: range) -> Floats:
            return mark_to_auction(self.history, book.during(months), priced_at, weights)[0]

        mta_usd, unmarked_mwh = (
            mark_to_auction(self.history, book, priced_at, weights) if weights else self.whole_marks(book, priced_at)
        )
        return rules.mta_usd(mta_usd, as_of, of_months), unmarked_mwh

    def whole_marks(self, book: Book, priced_at: Auction) -> tuple[Floats, Floats]:
        """Mark minus cost, and the unmarked MWh, whatever a rule counts. They are kept for the back-test."""
        key = (mark_to_auction, priced_at, self.history.option_curve)
        return self.simulation.kept.get(key, lambda: mark_to_auction(self.history, book, priced_at), book)

    def counts_whole_mta(self, as_of: Auction) -> bool:
        """Whether a requirement's MTA is all of mark minus cost, as it is for PJM."""
        calendar = self.history.calendar
        return self.rules.mta_weights(calendar.prompt(as_of)) is None and not calendar.delivery_is_open

    def minimum(self, net: NetBook, as_of: Auction, known_on: date) -> Minimum:
        """Of a book that is netted on the nodes of the as-of date, with the prices known on a day."""
        return self.rules.minimum(flat_minimum(net, self.history.calendar.prompt(as_of), known_on, self.settings))

    def margins(self, as_of: Auction, book: Book | None = None) -> Assessment:
        """Every member's requirement. A given `book` must be cut to the open months, and on its original nodes."""
        history = self.history
        day = history.calendar.posted_on(as_of)
        book = history.book(as_of) if book is None else book
        on_current_nodes = book.on(day, history.nodes)
        options = book.where(book.is_option)
        option_months = range(history.calendar.open_months(as_of).start, options.months().stop)
        periods = self.period_margins(self.gains(on_current_nodes, as_of))
        mta_usd, unmarked_mwh = self.marks(book, as_of, as_of)
        net = NetBook(on_current_nodes)
        assessment = Assessment(
            as_of=as_of,
            day=day,
            settings=self.settings,
            book=book,
            periods=periods,
            options=OptionValues.of(self.payoffs, options.on(day, history.nodes), option_months, day),
            option_marks_usd=option_marks_usd(history, options, option_months, as_of),
            arr_credit_usd=arr_credit_usd(history, book, as_of),
            mta_usd=mta_usd,
            unmarked_mwh=unmarked_mwh,
            minimum=self.minimum(net, as_of, day),
            gaps=self._gaps_by_member(as_of, net) | self._gap_of_units(as_of, book),
        )
        return self.rules.assessment(assessment, as_of)

    def with_trades(self, base: Assessment, trades: Book) -> Assessment:
        """As `margins` gives it for one member's book and some more trades, to within rounding, and far sooner."""
        as_of = base.as_of
        book = Book.joined([base.book, trades])
        in_delivery = trades.start < self.history.calendar.prompt(as_of)  # where MTA does not add up
        if not base.periods or trades.is_option.any() or in_delivery.any():
            return self.margins(as_of, book)
        today = Book.joined([base.minimum.net.book, trades.on(base.day, self.history.nodes)])
        mta_usd, unmarked_mwh = self.marks(trades, as_of, as_of)
        gains = self.simulation.gains(today.where(~today.is_option), as_of, [period.gains for period in base.periods])
        net = NetBook(today)
        assessment = replace(
            base,
            book=book,
            periods=self.period_margins(gains),
            mta_usd=base.mta_usd + mta_usd,
            unmarked_mwh=base.unmarked_mwh + unmarked_mwh,
            minimum=self.minimum(net, as_of, base.day),
            gaps={**base.gaps, **self._gaps_by_member(as_of, net)},
        )
        return self.rules.assessment(assessment, as_of)

    def gaps(self, as_of: Auction) -> Gaps:
        """What the market lacks as of an auction."""
        return self.settings.gaps(self.history.inventory, self.history.calendar, as_of)

    def _gaps_by_member(self, as_of: Auction, net: NetBook) -> dict[str, Flags]:
        today, is_chosen = net.book, self.history.is_chosen
        of_market, stated_on = self.gaps(as_of), self.history.stated_on(as_of)
        gaps = dict.fromkeys(of_market.names, np.ones(len(today.members), bool))
        for key in set(of_market.of_books) - set(of_market.of_history) if stated_on else ():
            posted_on = self.history.calendar.posted_on(Auction.from_key(key))
            gaps[key] = np.array([stated_on.get(member, date.min) < posted_on for member in today.members])
        gaps[OVERSOLD] = net.sold_paths.per_member(net.sold_paths.sold_mwh) > 0
        if is_chosen is not None:
            gaps[OUTSIDE_NODE_TYPES] = today.where(~(is_chosen[today.source] & is_chosen[today.sink])).holders()
        return gaps

    def _gap_of_units(self, as_of: Auction, book: Book) -> dict[str, Flags]:
        """Only its own name accepts it, and not a pattern that was meant for the market's gaps."""
        if PRICED_PER_MWH in self.settings.known_gaps or (book.origin == AWARD).all():
            return {PRICED_PER_MWH: np.zeros(len(book.members), bool)}
        return {PRICED_PER_MWH: priced_per_mwh(self.history, as_of, book.members)}

    def varied(self, base: Assessment) -> Assessment:
        """As `margins` gives it for the history's own book at that auction, redoing only what these settings alter."""
        if base.options.months.start != self.history.calendar.open_months(base.as_of).start:
            return self.margins(base.as_of)
        as_of = base.as_of
        gains = [period.gains for period in base.periods]
        mta_usd = base.mta_usd
        has_other_moves = MoveSettings.of(self.settings) != MoveSettings.of(base.settings)
        if has_other_moves or any(getattr(self.settings, key) != getattr(base.settings, key) for key in _OF_GAINS):
            gains = self.gains(base.book.on(base.day, self.history.nodes), as_of)
        if not (self.counts_whole_mta(as_of) and self.under(base.settings).counts_whole_mta(as_of)):
            mta_usd = self.marks(base.book, as_of, as_of)[0]
        minimum = self.minimum(base.minimum.net, as_of, base.day)
        changed = replace(
            base, settings=self.settings, periods=self.period_margins(gains), mta_usd=mta_usd, minimum=minimum
        )
        if any(getattr(self.settings, key) != getattr(base.settings, key) for key in _OF_GAPS):
            gaps = self._gaps_by_member(as_of, minimum.net) | self._gap_of_units(as_of, base.book)
            changed = replace(changed, gaps=gaps)
        return self.rules.assessment(changed, as_of)
