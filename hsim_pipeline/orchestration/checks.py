"""The health of the data, as asset checks. They show; what stops a report is decided before it is published."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from hsim_pipeline.common.faults import listed
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.pipeline.state import overdue_warning
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.data_quality import auction_rows, month_rows

_MOSTLY = 0.5


def _result(
    offenders: Sequence[object], severity: dg.AssetCheckSeverity = dg.AssetCheckSeverity.WARN
) -> dg.AssetCheckResult:
    metadata = {"count": len(offenders), "which": listed(offenders, 20) or "none"}
    return dg.AssetCheckResult(passed=not offenders, severity=severity, metadata=metadata)  # type: ignore[arg-type]


@dg.asset_check(
    asset="scenario_store", description="No raw file has a fault. While one does, the store stays as it was."
)
def files_are_sound(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    return _result(run.inputs.faults, dg.AssetCheckSeverity.ERROR)


@dg.asset_check(
    asset="auction_awards", description="Each obligation's price is its sink's nodal price minus its source's."
)
def award_prices_match_nodal_prices(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    offenders = []
    for auction in run.inputs.on_hand:
        if (entry := run.inputs.auction(auction)) is None:
            offenders.append(f"{auction} (refused)")
        elif (check := entry.facts["price_check"])["mismatched"] or check["unchecked"]:
            offenders.append(f"{auction} ({check['mismatched']} differ, {check['unchecked']} cannot be checked)")
    return _result(offenders)


@dg.asset_check(asset="settled_prices", description="Every month that has ended has every hour of its nodes.")
def months_are_whole(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    return _result([f"{row.subject} ({row.status})" for row in month_rows(run.inputs) if row.severity != "ok"])


@dg.asset_check(asset="auction_calendar", description="No auction is missing between the first on hand and the last.")
def calendar_has_no_gaps(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    return _result([row.subject for row in auction_rows(run.inputs) if row.status == "missing"])


@dg.asset_check(asset="auction_calendar", description="No posting date has passed since the latest auction on hand.")
def no_auction_is_overdue(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    warning = overdue_warning(run.data, run.inputs.calendar, run.inputs.on_hand, today())
    return _result([warning] if warning else [])


@dg.asset_check(
    asset="requirements", description="At the latest published auction, no member's proxied share is over a half."
)
def exposure_is_not_mostly_proxied(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    reports = (run.publisher.read(schemas.REQUIREMENTS, auction.key) for auction in reversed(run.inputs.on_hand))
    rows: list[dict[str, Any]] = next((report.rows.to_pylist() for report in reports if report), [])
    return _result([f"{row['member']} ({row['proxied_share']:.0%})" for row in rows if row["proxied_share"] > _MOSTLY])


CHECKS = [
    *(files_are_sound, award_prices_match_nodal_prices, months_are_whole),
    *(calendar_has_no_gaps, no_auction_is_overdue, exposure_is_not_mostly_proxied),
]
