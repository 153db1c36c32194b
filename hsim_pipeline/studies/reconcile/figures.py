"""The user's figures, each with its member and its auction."""

from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from hsim_pipeline.common.faults import BadInputError, Finding, Findings
from hsim_pipeline.ingest.figures import AMOUNTS, read_figures
from hsim_pipeline.ingest.source import PLACE, Source, finding_at, one_value_per_key
from hsim_pipeline.inputs.names import member_named
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.studies.kit.scope import Scope

MOST_FIGURES = 1_000


def _auction(scope: Scope, named: Auction | None, day: date | None) -> Auction:
    """A date means the last auction posted by then. ValueError unless the study can see it."""
    if named is None:
        assert day
        if not (posted := scope.inputs.calendar.between(day - timedelta(92), day) if 1999 < day.year < 2095 else []):
            raise ValueError(f"no auction was posted by {day}")
        named = posted[-1]
    if named not in scope.auctions:
        reason = f"comes after {scope.as_of}" if named in scope.inputs.sound else "is not in raw/"
        raise ValueError(f"is as of {named}, which {reason}")
    return named


def figures_in(scope: Scope, name: str) -> pd.DataFrame:
    """One row per `auction`, `member` and `figure`, with its `given_usd`, in posting order."""
    source, findings = Source(Path(name).expanduser(), name, scope.settings.columns), Findings()
    rows, found = read_figures(source, findings), []
    scope.has_read(str(source.path.absolute()))
    if len(rows) > MOST_FIGURES:
        raise BadInputError(Finding(name, f"has {len(rows):,} rows; the limit is {MOST_FIGURES:,}"))
    for _, row in rows.iterrows():
        try:
            auction, member = (
                _auction(scope, row["auction"] or None, row["date"]),
                member_named(scope.inputs, row["member"]),
            )
        except ValueError as error:
            findings.faults.append(finding_at(row, str(error)))
            continue
        shared = {
            "order": scope.auctions.index(auction),
            "auction": auction.key,
            "member": member,
            **row[list(PLACE)].to_dict(),
        }
        found += [shared | {"figure": figure, "given_usd": row[figure]} for figure in AMOUNTS if pd.notna(row[figure])]
    findings.raise_faults()
    figures = one_value_per_key(pd.DataFrame(found), ["auction", "member", "figure"], "given_usd", findings)
    findings.raise_faults()
    scope.notes += map(str, findings.warnings)
    return figures.sort_values("order", kind="stable", ignore_index=True)[["auction", "member", "figure", "given_usd"]]
