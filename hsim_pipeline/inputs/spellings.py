"""The members that the names in a user's own files stand for."""

from collections.abc import Collection, Sequence

import pandas as pd

from hsim_pipeline.common.faults import Findings
from hsim_pipeline.ingest.source import finding_at
from hsim_pipeline.ingest.tables.cells import is_null_word, squeezed
from hsim_pipeline.market.members import folded, owners_of


def _spellings(names: Sequence[str], members: Collection[str]) -> dict[str, str]:
    """As the awards spell each name, else as it first comes. A database's word for null is a blank."""
    first = {folded(name): name for name in reversed(names)}
    owners = owners_of(members, names)
    return {
        name: name if name in members else owners.get(name, "" if is_null_word(name) else first[folded(name)])
        for name in set(names)
    }


def respelt(rows: pd.DataFrame, columns: list[str], members: Collection[str], findings: Findings) -> pd.DataFrame:
    """With one spelling for each member. `ACME.` beside `ACME` is a fault: ACME's figures would lack those rows."""
    spelt = _spellings([name for column in columns for name in rows[column]], members)
    rows = rows.assign(**{column: rows[column].map(spelt) for column in columns})
    first = {squeezed(name): name for name in sorted(members, reverse=True)}
    for column in columns:
        for name in filter(None, rows[column].unique()):
            if name not in members and (other := first.setdefault(squeezed(name), name)) != name:
                message = f"is nearly {other!r}; spell it so, or give another member a clearly other name"
                findings.faults.append(finding_at(rows[rows[column] == name].iloc[0], message, column))
    return rows
