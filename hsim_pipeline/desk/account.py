"""One member's cleared book as of an auction, which every question starts from."""

import pandas as pd

from hsim_pipeline.inputs.gaps import gaps_through
from hsim_pipeline.inputs.history import load_engine
from hsim_pipeline.inputs.names import member_named, resolve_sound
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.reports.schemas import REQUIREMENTS

ALONE = "(positions)"


class Account:
    """Loads one member's awards only, or nobody's. `notes` gathers what the asker should know."""

    def __init__(self, inputs: TidyInputs, as_of_key: str | None, member: str | None) -> None:
        self.inputs, self.as_of = inputs, resolve_sound(inputs, as_of_key)
        self.notes = gaps_through(inputs, self.as_of)
        self.name = ALONE if member is None else member_named(inputs, member)
        self.engine = load_engine(inputs, only=self.name)
        self.cleared = self.engine.margins(self.as_of)

    def cases(self, after: pd.DataFrame) -> pd.DataFrame:
        """The cleared book's `requirements` row, if it has one, and then this one."""
        cases = {"before": self.cleared.requirements, "after": after}
        tables = [rows.assign(case=case) for case, rows in cases.items() if len(rows)]
        return pd.concat(tables, ignore_index=True)[["case", *REQUIREMENTS.names]]
