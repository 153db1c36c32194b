"""What a study must say about itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from hsim_pipeline.common.schema import Schema
from hsim_pipeline.reports.views import View
from hsim_pipeline.studies.kit.options import AS_OF, SET, Option
from hsim_pipeline.studies.kit.scope import Scope


@dataclass(frozen=True)
class Study:
    title: str
    question: str
    own_options: tuple[Option, ...]
    calculate: Callable[[Scope], Sequence[pd.DataFrame]]  # a DataFrame for each of `shown`, then of `details`
    view: Callable[..., View]  # of the settings and member that it was run with, and then each of its shown tables
    shown: tuple[Schema, ...]  # the first is the one that `--output` writes, and names the Dagster asset
    details: tuple[Schema, ...] = ()

    @property
    def options(self) -> tuple[Option, ...]:
        return (AS_OF, SET, *self.own_options)

    @property
    def tables(self) -> tuple[Schema, ...]:
        return self.shown + self.details
