"""The work for one auction, which a run does itself or hands to a cluster. Nothing here publishes."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from hsim_pipeline.margin.changes import requirement_steps
from hsim_pipeline.margin.requirement import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.stamps import Stamps
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.publisher import Publisher
from hsim_pipeline.settings import Settings
from hsim_pipeline.store.history import load_history
from hsim_pipeline.store.inputs import Inputs
from hsim_pipeline.validation.backtest import member_backtest
from hsim_pipeline.validation.window import Window


@dataclass(frozen=True)
class MarginRows:
    period_margins: pd.DataFrame
    requirements: pd.DataFrame
    steps: pd.DataFrame


class Calculator:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.publisher = inputs, Publisher(inputs.data, inputs.digests)
        self._for_study: tuple[Auction, Engine] | None = None

    @cached_property
    def engine(self) -> Engine:
        return Engine(load_history(self.inputs, self.inputs.settings), self.inputs.settings)

    def engine_until(self, as_of: Auction, settings: Settings) -> Engine:
        """For a study: it has no later auction to see. The last one that was asked for is kept."""
        if not self._for_study or (self._for_study[0], self._for_study[1].settings) != (as_of, settings):
            self._for_study = as_of, Engine(load_history(self.inputs, settings).until(as_of), settings)
        return self._for_study[1]

    @cached_property
    def stamps(self) -> Stamps:
        return Stamps(self.inputs)

    def read(self, auction: Auction) -> None:
        """Fills the tidy cache. The run then finds the auction there, or meets its fault for itself."""
        self.inputs.auction(auction)

    def margins(self, auction: Auction) -> MarginRows:
        now = self.engine.margins(auction)
        steps = requirement_steps(self.engine, now, self.inputs.previous(auction))
        return MarginRows(now.period_margins, now.requirements, steps)

    def published_requirements(self, auction: Auction) -> pd.DataFrame | None:
        """None unless they are current."""
        report = self.publisher.current(schemas.REQUIREMENTS, auction.key, self.stamps.of_margins(auction))
        return pd.DataFrame(report.rows.to_pandas()) if report else None

    def requirements(self, auction: Auction) -> pd.DataFrame:
        """The published rows if they are current, since that saves working them out."""
        rows = self.published_requirements(auction)
        return self.engine.margins(auction).requirements if rows is None else rows

    def backtest(self, auction: Auction) -> pd.DataFrame:
        window = Window.of(auction, self.inputs.calendar, self.inputs.settings)
        return member_backtest(self.engine, window, self.requirements(auction))
