"""What is costly to load, kept for the length of a run or in a worker."""

from concurrent.futures import ProcessPoolExecutor
from functools import cached_property

from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.inputs.history import load_engine, load_history
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports.current import CurrentReports
from hsim_pipeline.settings import Settings


class LoadedMarket:
    def __init__(self, inputs: TidyInputs) -> None:
        self.inputs = inputs
        self.reports = CurrentReports(inputs)
        self.pool: ProcessPoolExecutor | None = None  # the run's workers, once a step has needed them
        self._for_study: tuple[Auction, Engine] | None = None

    @cached_property
    def engine(self) -> Engine:
        """Under the latest auction's settings."""
        return load_engine(self.inputs)

    def engine_at(self, auction: Auction) -> Engine:
        return self.engine.under(self.inputs.settings_at(auction))

    def engine_until(self, as_of: Auction, settings: Settings) -> Engine:
        """For a study: it has no later auction to see. The last one that was asked for is kept."""
        if not self._for_study or (self._for_study[0], self._for_study[1].settings) != (as_of, settings):
            self._for_study = as_of, Engine(load_history(self.inputs, settings).until(as_of), settings, back_test)
        return self._for_study[1]
