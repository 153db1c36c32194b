"""What a study of members' back-tests must say about those that it left out, or that are weak."""

from collections.abc import Sequence

from hsim_pipeline.backtest.window import Window
from hsim_pipeline.common.faults import counted, listed
from hsim_pipeline.market.auctions import Kind
from hsim_pipeline.reports.warnings import MEMBER_WARNINGS, has_warning
from hsim_pipeline.studies.kit.scope import Scope

WARNINGS = MEMBER_WARNINGS | {"no_history": "a path has no settled price in the last three years, so no value"}


def note_backtests(scope: Scope, left_out: int, provisional: int) -> None:
    history = scope.engine.history
    held = [a for a in scope.auctions if a.kind is Kind.MONTHLY and history.members_known(a)]
    windows = [Window.of(t0, history.calendar, scope.settings_at(t0)) for t0 in held]
    ended = [window for window in windows if window.settling[-1] < scope.delivering]
    if lost := [one.t0 for one in ended if one.waiting_for(history.curves, history.settled_usd_per_mwh)]:
        scope.notes.append(
            f"{counted(len(lost), 'test month')} left out, for want of T2 or a settled month: {listed(lost, 3)}"
        )
    if left_out:
        scope.notes.append(f"{counted(left_out, 'member back-test')} left out, for want of a margin or a settled price")
    if provisional:
        scope.notes.append(
            f"{counted(provisional, 'member back-test')} counted as provisional: a long-term exit has not arrived"
        )


def note_warnings(scope: Scope, warnings: Sequence[str], where: str) -> None:
    """From the `warnings` of each requirement that was back-tested."""
    for name, meaning in WARNINGS.items():
        if count := sum(has_warning(own, name) for own in warnings):
            scope.notes.append(f"{name} ({meaning}): {count:,} of the {counted(len(warnings), 'back-test')} {where}")
