"""What is costly to load, kept for the length of a run or in a worker."""

from concurrent.futures import ProcessPoolExecutor
from functools import cached_property, lru_cache

import pandas as pd

from hsim_pipeline.backtest.members import member_backtest
from hsim_pipeline.backtest.periods import backtest_periods
from hsim_pipeline.backtest.record import back_test
from hsim_pipeline.backtest.watch import RECENT_TESTS
from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.inputs.history import load_engine, load_history
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.margin.engine import Engine
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.current import CurrentReports, due_windows
from hsim_pipeline.settings import Settings


class LoadedMarket:
    def __init__(self, inputs: TidyInputs) -> None:
        self.inputs = inputs
        self.reports = CurrentReports(inputs)
        self.pool: ProcessPoolExecutor | None = None  # the run's workers, once a step has needed them
        self.backtest = lru_cache(2 * RECENT_TESTS)(self._backtest)  # the published one, if that is current
        self._for_study: tuple[Auction, Engine] | None = None

    @cached_property
    def engine(self) -> Engine:
        """Under the latest auction's settings."""
        return load_engine(self.inputs)

    def engine_at(self, auction: Auction) -> Engine:
        return self.engine.under(self.inputs.settings_at(auction))

    def _margin_rows(self, schema: Schema, auction: Auction) -> pd.DataFrame:
        """The published rows if they are current, since that saves working them out."""
        rows = self.reports.rows(schema, auction.key, self.reports.stamps.of_margins(auction))
        return getattr(self.engine_at(auction).margins(auction), schema.name) if rows is None else rows

    def requirements(self, auction: Auction) -> pd.DataFrame:
        return self._margin_rows(schemas.REQUIREMENTS, auction)

    def work_out_backtest(self, window: Window) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows of `backtest`, and of `backtest_periods`."""
        engine, requirements = self.engine_at(window.t0), self.requirements(window.t0)
        by_period = backtest_periods(engine, window, self._margin_rows(schemas.PERIOD_MARGINS, window.t0), requirements)
        return member_backtest(engine, window, requirements), by_period

    def _backtest(self, t0: Auction) -> tuple[pd.DataFrame, pd.DataFrame]:
        window = Window.of(t0, self.inputs.calendar, self.inputs.settings_at(t0))
        stamp = self.reports.stamps.of_backtest(window)
        rows, by_period = (
            self.reports.rows(one, t0.key, stamp) for one in (schemas.BACKTEST, schemas.BACKTEST_PERIODS)
        )
        return self.work_out_backtest(window) if rows is None or by_period is None else (rows, by_period)

    @cached_property
    def windows(self) -> list[Window]:
        """Of the back-tests that are due."""
        return due_windows(self.inputs, list(self.inputs.sound))

    def engine_until(self, as_of: Auction, settings: Settings) -> Engine:
        """For a study: it has no later auction to see. The last one that was asked for is kept."""
        if not self._for_study or (self._for_study[0], self._for_study[1].settings) != (as_of, settings):
            self._for_study = as_of, Engine(load_history(self.inputs, settings).until(as_of), settings, back_test)
        return self._for_study[1]
