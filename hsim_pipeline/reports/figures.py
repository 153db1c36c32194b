"""How figures are named and written for people."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hsim_pipeline.settings import OPTIONAL_RULES

REQUIREMENT_LINES = {
    "bopp_im_usd": "Margin on the months of the planning period",
    "long_term_im_usd": "+ margin on long-term years",
    "option_margin_usd": "+ margin on options",
    "initial_margin_usd": "= Initial margin",
    "arr_credit_usd": "less ARR credit",
    "mta_usd": "less mark to auction (a loss adds)",
    "minimum_usd": "but at least the minimum",
    "requirement_usd": "= Requirement",
}
_BID_LINES = {
    **{name: text for name, text in REQUIREMENT_LINES.items() if name != "requirement_usd"},
    "cleared_usd": "and at least the cleared requirement",
    "requirement_usd": "= Requirement",
    "if_cleared_usd": "The requirement if every bid cleared",
    "needed_usd": "= Collateral needed",
}
_ADD_ONS = {
    "delivery_month_usd": "+ the month in delivery",
    "filter_usd": "+ the volatility filter",
    "liquidity_usd": "+ the liquidity add-on",
    "like_paths_usd": "+ nodes with no history",
    "simulated_options_usd": "+ simulated options",
}
_FACTORS = {"own_factor": "x the factor of its own back-tests", "market_factor": "x the factor of the market's"}
_CAUSES = {
    "rolled_off_usd": "Months rolled off",
    "new_trades_usd": "New trades",
    "new_scenarios_usd": "New scenarios",
    "price_moves_usd": "Price moves",
    "arr_credit_change_usd": "ARR credit",
}
_RARE_CAUSES = {
    "transfers_usd": "Transfers and holdings",
    "new_backtests_usd": "New back-tests",
    "rule_change_usd": "Change of rule",
}


def _in_use(lines: dict[str, str], rows: Sequence[Mapping[Any, Any]], idle: float) -> dict[str, str]:
    return {name: text for name, text in lines.items() if any(abs(row[name] - idle) > 1e-6 for row in rows)}


def requirement_lines(cases: pd.DataFrame) -> dict[str, str]:
    """The columns that lead to what must be posted. Bids have two floors more."""
    return _BID_LINES if "needed_usd" in cases else REQUIREMENT_LINES


def build_up_lines(requirements: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    """The columns that lead from the plain margin to initial margin. None, if the two are the same in all rows."""
    steps = _in_use(_ADD_ONS, requirements, 0) | (_FACTORS if _in_use(_FACTORS, requirements, 1) else {})
    return {"plain_margin_usd": "Plain margin", **steps, "initial_margin_usd": "= Initial margin"} if steps else {}


def for_people(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the columns of the rules of ours that add nothing to any of these rows."""
    if "plain_margin_usd" not in rows:
        return rows
    steps = {"plain_margin_usd", *_ADD_ONS, *_FACTORS}
    return rows.drop(columns=list(steps - build_up_lines(rows.to_dict("records")).keys()))


def cause_lines(changes: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    """Five causes are always shown. The others are shown where they count."""
    return _CAUSES | _in_use(_RARE_CAUSES, changes, 0)


def rolled_off_note(changes: Sequence[Mapping[Any, Any]]) -> str:
    """Empty, unless some member's requirement rose by that cause."""
    if not any(row["rolled_off_usd"] >= 0.5 for row in changes):
        return ""
    return (
        "Months that roll off can raise a requirement: their gain in mark to auction leaves with them. So can April's "
        "move of a long-term year into the planning period, where it is margined month by month."
    )


def why_it_failed(period: "Mapping[Any, Any] | pd.Series[Any]") -> str:
    """Of a row of `backtest_periods`."""
    if is_null(period["scenarios_worse"]):
        return "options have no scenarios to compare with"
    if not period["scenarios_worse"]:
        return f"a new move, worse than all {period['scenario_count']:,.0f} scenarios"
    return f"seen before, in {period['scenarios_worse']:,.0f} of {period['scenario_count']:,.0f} scenarios"


def change_lines(changes: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    return {
        "previous_requirement_usd": "Previous requirement",
        **cause_lines(changes),
        "requirement_usd": "Requirement",
    }


def optional_rules(settings: Mapping[str, Any]) -> str:
    """From recorded settings: a sentence on the optional rules that are on. Empty if there is none."""
    rules = [str(field.title) for key, field in OPTIONAL_RULES.items() if key in settings]
    if "expected_shortfall" in settings.values():
        rules.append("expected shortfall")
    return f"Optional rules are on: {'; '.join(rules)}." if rules else ""


def known_gaps(settings: Mapping[str, Any]) -> str:
    """From recorded settings: a sentence on the gaps that the user accepts. Empty if there is none."""
    accepted = settings.get("known_gaps")
    return f"Known gaps, which these figures are without: {', '.join(accepted)}." if accepted else ""


def departures(settings: Mapping[str, Any]) -> str:
    """What stands beside the figures wherever they are shown."""
    return f"{optional_rules(settings)} {known_gaps(settings)}".strip()


def is_null(value: Any) -> bool:
    return bool(pd.isna(value))


def amount(value: Any) -> str:
    return "unknown" if is_null(value) else f"{round(value):,}"


def figure(column: str, value: Any) -> str:
    """Dollars or a factor, as the column's name says."""
    return f"{value:.3f}" if column in _FACTORS else amount(value)


def percent(share: Any) -> str:
    return "unknown" if is_null(share) else f"{share:.1%}"
