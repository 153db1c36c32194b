"""Puts the method together: from a book and the history to each member's requirement."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from datetime import date

import numpy as np

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.margin.credits import arr_credit_usd
from hsim_pipeline.margin.gains import PeriodGains, Simulation
from hsim_pipeline.margin.initial_margin import PeriodMargin, margin_of
from hsim_pipeline.margin.marks import mark_to_auction
from hsim_pipeline.margin.minimum import Minimum, flat_minimum
from hsim_pipeline.margin.moves import terms_of
from hsim_pipeline.margin.netting import NetPaths
from hsim_pipeline.margin.options import OptionValues, Payoffs, option_marks_usd
from hsim_pipeline.margin.requirement import Assessment
from hsim_pipeline.margin.rules.catalog import RULES
from hsim_pipeline.margin.seam import Rules
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.market.book import Book
from hsim_pipeline.market.history import History
from hsim_pipeline.market.months import Tiers
from hsim_pipeline.settings import Settings

# The settings that decide a book's gains, beside those that decide each scenario's moves.
_OF_GAINS = ("mpor", "long_term_mpor", "proxy_months", "long_term_aggregation")


class Engine:
    """Margins any book as of any auction on hand, and keeps what can be reused from one to the next."""

    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.simulation = Simulation(history, settings)
        self.payoffs = Payoffs(history)

    @property
    def rules(self) -> Rules:
        """The method as the settings have it."""
        return Rules(self.settings, (rule(self.simulation) for rule in RULES))

    def under(self, settings: Settings) -> "Engine":
        """On the same history and caches. `weekend_ratio` and `node_types` are part of it, and cannot vary."""
        assert (settings.weekend_ratio, settings.node_types) == (self.settings.weekend_ratio, self.settings.node_types)
        other = copy(self)
        other.settings, other.simulation = settings, self.simulation.under(settings)
        return other

    def gains(self, today: Book, as_of: Auction) -> list[PeriodGains]:
        """Of a book on the nodes of the as-of date."""
        return self.simulation.gains(today.where(~today.is_option), as_of)

    def period_margins(self, gains: Iterable[PeriodGains]) -> list[PeriodMargin]:
        """One for each period's gains."""
        rules = self.rules
        return [margin_of(period, rules) for period in gains]

    def mta_weights(self, as_of: Auction) -> Tiers | None:
        """None if all of the mark to auction counts."""
        return self.rules.mta_weights(self.history.calendar.open_months(as_of).start)

    def marks(self, book: Book, as_of: Auction, priced_at: Auction) -> tuple[Floats, Floats]:
        """The MTA that counts as of one auction, at the prices of that or an earlier one; and the unmarked MWh."""
        return mark_to_auction(self.history, book, priced_at, self.mta_weights(as_of))

    def minimum(self, net: NetPaths, as_of: Auction, known_on: date) -> Minimum:
        """Of a book that is netted on the nodes of the as-of date, with the prices known on a day."""
        prompt = self.history.calendar.open_months(as_of).start
        return self.rules.minimum(flat_minimum(net, prompt, known_on, self.settings))

    def margins(self, as_of: Auction, book: Book | None = None) -> Assessment:
        """Of the market's book, or of another that is cut to the open months and on its original nodes."""
        history, day = self.history, self.history.calendar.posted_on(as_of)
        book = history.book(as_of) if book is None else book
        today, months = book.on(day, history.nodes), history.calendar.open_months(as_of)
        with ThreadPoolExecutor(1) as pool:  # netting for the simulation leaves a core idle
            marks = pool.submit(self.marks, book, as_of, as_of)
            minimum = pool.submit(lambda: self.minimum(NetPaths.of(today), as_of, day))
            periods = self.period_margins(self.gains(today, as_of))
        mta_usd, unmarked_mwh = marks.result()
        is_chosen = np.ones(len(history.nodes), bool) if history.is_chosen is None else history.is_chosen
        return Assessment(
            as_of=as_of,
            day=day,
            settings=self.settings,
            book=book,
            periods=periods,
            options=OptionValues.of(self.payoffs, today.where(today.is_option), months, day),
            option_marks_usd=option_marks_usd(history, book.where(book.is_option), months, as_of),
            arr_credit_usd=arr_credit_usd(history, book, as_of),
            mta_usd=mta_usd,
            unmarked_mwh=unmarked_mwh,
            minimum=minimum.result(),
            holds_other_nodes=today.where(~(is_chosen[today.source] & is_chosen[today.sink])).holders(),
        )

    def varied(self, base: Assessment) -> Assessment:
        """What `margins` would give for the same book and auction, redoing only what this engine's settings change."""
        as_of, gains, mta_usd = base.as_of, [period.gains for period in base.periods], base.mta_usd
        has_other_moves = terms_of(self.settings) != terms_of(base.settings)
        if has_other_moves or any(getattr(self.settings, key) != getattr(base.settings, key) for key in _OF_GAINS):
            gains = self.gains(base.book.on(base.day, self.history.nodes), as_of)
        if self.mta_weights(as_of) != self.under(base.settings).mta_weights(as_of):
            mta_usd = self.marks(base.book, as_of, as_of)[0]
        minimum = self.minimum(base.minimum.net, as_of, base.day)
        return replace(
            base, settings=self.settings, periods=self.period_margins(gains), mta_usd=mta_usd, minimum=minimum
        )
