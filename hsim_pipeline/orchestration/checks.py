"""The health of the data, as asset checks. They show; what stops a report is decided before it is published."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from hsim_pipeline.common.faults import listed
from hsim_pipeline.inputs.gaps import gaps_at
from hsim_pipeline.inputs.to_do import today
from hsim_pipeline.market.gaps import OF_A_MEMBER
from hsim_pipeline.pipeline.proof import prove
from hsim_pipeline.pipeline.run_state import RunState
from hsim_pipeline.pipeline.state import overdue_warning
from hsim_pipeline.reports import schemas
from hsim_pipeline.reports.data_quality import month_rows
from hsim_pipeline.reports.warnings import gaps_that_reach, has_warning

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


@dg.asset_check(asset="settled_prices", description="Every month on hand has every hour and block of its nodes.")
def months_are_whole(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    rows = month_rows(run.inputs, gaps_at(run.inputs))
    return _result([f"{row.subject} ({row.status})" for row in rows if row.status in ("partial", "spread")])


def _latest_requirements(run: RunState) -> list[dict[str, Any]]:
    reports = (run.publisher.read(schemas.REQUIREMENTS, auction.key) for auction in reversed(run.inputs.on_hand))
    return next((report.rows.to_pylist() for report in reports if report), [])


@dg.asset_check(asset="requirements", description="At the latest auction no figure has a gap, beyond `known_gaps`.")
def figures_are_complete(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    rows = _latest_requirements(run)
    of_market = gaps_that_reach(gaps_at(run.inputs).names, rows)
    of_members = [
        f"{row['member']} ({name})" for row in rows for name in OF_A_MEMBER if has_warning(row["gaps"] or "", name)
    ]
    return _result([*of_market, *of_members], dg.AssetCheckSeverity.ERROR)


@dg.asset_check(asset="auction_calendar", description="No posting date has passed since the latest auction on hand.")
def no_auction_is_overdue(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    warning = overdue_warning(run.data, run.inputs.calendar, run.inputs.on_hand, today())
    return _result([warning] if warning else [])


@dg.asset_check(
    asset="requirements", description="At the latest published auction, no member's proxied share is over a half."
)
def exposure_is_not_mostly_proxied(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    rows = _latest_requirements(run)
    return _result([f"{row['member']} ({row['proxied_share']:.0%})" for row in rows if row["proxied_share"] > _MOSTLY])


@dg.asset_check(
    asset="requirements",
    description="At the latest auction, the store's SQL gives one member's plain margin to the cent.",
)
def store_proves_a_margin(run: dg.ResourceParam[RunState]) -> dg.AssetCheckResult:
    if (proof := prove(run)) is None:
        return dg.AssetCheckResult(passed=True, metadata={"member": "none: no current margin, or the store is behind"})
    run.alarms += [f"the store does not prove a margin, so do not rely on it: {text}" for text in proof.mismatches]
    metadata = {"member": proof.member, "figures": proof.figures, "which": listed(proof.mismatches, 20) or "none"}
    return dg.AssetCheckResult(passed=not proof.mismatches, severity=dg.AssetCheckSeverity.ERROR, metadata=metadata)  # type: ignore[arg-type]


CHECKS = [
    *(files_are_sound, award_prices_match_nodal_prices, months_are_whole),
    *(figures_are_complete, no_auction_is_overdue, exposure_is_not_mostly_proxied, store_proves_a_margin),
]
