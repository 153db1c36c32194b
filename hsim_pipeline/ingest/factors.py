"""The factor table that hsim.toml may name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.ingest.source import PLACE, Source, one_value_per_key, places, sheets_of, stacked, tables_among
from hsim_pipeline.ingest.tables.body import read_rows
from hsim_pipeline.ingest.tables.finder import Field, Layout
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.settings import Factors

FACTORS = Layout(
    "factor table", Field("scenario_count"), Field("confidence", numeric=True), Field("factor", numeric=True)
)


def read_factors(data: DataDir, name: str, confidence: float, columns: Mapping[str, str]) -> Factors:
    source = Source(data.root / name, name, columns)
    if not source.path.is_file():
        raise BadInputError(Finding("hsim.toml", f"factor_table = {source.name!r}: there is no such file"))
    findings, parts = Findings(), []
    with sheets_of(source, [FACTORS], findings) as sheets:
        for table in tables_among(source, sheets, [FACTORS], findings, ""):
            for rows in read_rows(table, findings):
                level, factor = rows.numbers("confidence"), rows.numbers("factor")
                rows.refuse(~((level > 0) & (level < 1)), "confidence", "expected a fraction, such as 0.99")
                rows.refuse(factor <= 0, "factor", "expected a number above 0")
                part = pd.DataFrame({"scenario_count": rows.ids("scenario_count"), "factor": factor} | places(rows))
                parts.append(part[np.abs(level - confidence) < 1e-9])
    findings.faults += missing_pages(findings.pages)
    findings.raise_faults()
    factors = stacked(parts, {"scenario_count": "int64", "factor": "float64"} | PLACE)
    factors = one_value_per_key(factors, ["scenario_count"], "factor", findings)
    findings.raise_faults()
    return tuple(zip(factors["scenario_count"].tolist(), factors["factor"].tolist(), strict=True))
