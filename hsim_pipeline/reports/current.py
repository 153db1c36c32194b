"""The published reports that are true of the input as it stands."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.schema import Schema
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction, Kind
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.files import Stamp
from hsim_pipeline.reports.publisher import Publisher
from hsim_pipeline.reports.stamps import Stamps


class CurrentReports:
    def __init__(self, inputs: TidyInputs) -> None:
        self._inputs, self.publisher = inputs, Publisher(inputs.data, inputs.digests)

    @cached_property
    def stamps(self) -> Stamps:
        return Stamps(self._inputs)

    def rows(self, schema: Schema, key: str, stamp: Stamp) -> pd.DataFrame | None:
        """None unless they are current."""
        report = self.publisher.current(schema, key, stamp)
        return pd.DataFrame(report.rows.to_pandas(use_threads=False)) if report else None

    def requirements(self, auction: Auction) -> pd.DataFrame | None:
        return self.rows(schemas.REQUIREMENTS, auction.key, self.stamps.of_margins(auction))


def due_windows(inputs: TidyInputs, auctions: Sequence[Auction]) -> list[Window]:
    """The back-tests that start at these auctions, and whose T2 is one of them."""
    windows = [Window.of(a, inputs.calendar, inputs.settings_at(a)) for a in auctions if a.kind is Kind.MONTHLY]
    on_hand = set(auctions)
    return [window for window in windows if not window.waiting_for(on_hand, inputs.settled)]
