"""The published reports that are true of the input as it stands."""

from functools import cached_property

import pandas as pd

from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.publisher import Publisher
from hsim_pipeline.reports.stamps import Stamps


class CurrentReports:
    def __init__(self, inputs: TidyInputs) -> None:
        self._inputs, self.publisher = inputs, Publisher(inputs.data, inputs.digests)

    @cached_property
    def stamps(self) -> Stamps:
        return Stamps(self._inputs)

    def requirements(self, auction: Auction) -> pd.DataFrame | None:
        """None unless they are current."""
        report = self.publisher.current(schemas.REQUIREMENTS, auction.key, self.stamps.of_margins(auction))
        return pd.DataFrame(report.rows.to_pandas(use_threads=False)) if report else None
