"""The user's adjusted historical values, for the rule before August 2022. They are laid out as monthly means are."""

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Floats
from hsim_pipeline.common.faults import BadInputError, Finding, Findings, listed
from hsim_pipeline.ingest.day_ahead import MEANS, MONTHLY_MEANS, read_means
from hsim_pipeline.ingest.node_names import NodeNames
from hsim_pipeline.ingest.price_rows import PriceRows
from hsim_pipeline.ingest.settlement import block_means, means_by_node
from hsim_pipeline.ingest.source import Source, sheets_of, stacked, tables_among
from hsim_pipeline.ingest.tables.paging import missing_pages
from hsim_pipeline.market.months import Month
from hsim_pipeline.market.nodes import Nodes


def read_adjusted_values(
    source: Source, nodes: Nodes, node_names: NodeNames, weekend_ratio: float, notes: list[str]
) -> dict[Month, Floats]:
    """(3, nodes) $/MWh for each delivery month in the file."""
    if not source.path.is_file():
        raise BadInputError(Finding(source.name, "there is no such file"))
    findings, values = Findings(), {}
    parts: list[pd.DataFrame] = []
    with sheets_of(source, [MONTHLY_MEANS], findings) as sheets:
        for table in tables_among(source, sheets, [MONTHLY_MEANS], findings, ""):
            sieve = PriceRows(table, node_names, findings)
            parts += (means.assign(month=month) for month, means in read_means(table, sieve, findings))
            sieve.say_what_was_left_out()
    findings.faults += missing_pages(findings.pages)
    findings.raise_faults()
    rows = pd.concat(parts) if parts else stacked([], MEANS)
    known = rows["pnode_id"].isin(nodes.ids)
    if not known.any():
        raise BadInputError(Finding(source.name, "has no adjusted value for any node on hand"))
    if not known.all():
        notes.append(f"{source.name}: no file on hand has the nodes {listed(rows[~known]['pnode_id'].unique())}")
    for key, some in rows[known].groupby("month"):
        month, means = int(str(key)), means_by_node([some], findings)
        values[month] = np.full((3, len(nodes)), np.nan)
        values[month][:, nodes.index(means["pnode_id"].to_numpy())] = block_means(month, means, weekend_ratio)
    findings.raise_faults()
    notes += map(str, (*findings.warnings, *findings.notes))
    return values
