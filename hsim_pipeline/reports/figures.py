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
    "transfers_usd": "Transfers",
    "new_backtests_usd": "New back-tests",
    "rule_change_usd": "Change of rule",
}


def _in_use(lines: dict[str, str], rows: Sequence[Mapping[Any, Any]], idle: float) -> dict[str, str]:
    return {name: text for name, text in lines.items() if any(abs(row[name] - idle) > 1e-6 for row in rows)}


def build_up_lines(requirements: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    """The columns that lead from the plain margin to initial margin. None, if the two are the same in all rows."""
    steps = _in_use(_ADD_ONS, requirements, 0) | (_FACTORS if _in_use(_FACTORS, requirements, 1) else {})
    return {"plain_margin_usd": "Plain margin", **steps, "initial_margin_usd": "= Initial margin"} if steps else {}


def cause_lines(changes: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    """PJM's method has five causes. The others are shown where they count."""
    return _CAUSES | _in_use(_RARE_CAUSES, changes, 0)


def change_lines(changes: Sequence[Mapping[Any, Any]]) -> dict[str, str]:
    return {
        "previous_requirement_usd": "Previous requirement",
        **cause_lines(changes),
        "requirement_usd": "Requirement",
    }


def optional_rules(settings: Mapping[str, Any]) -> str:
    """From recorded settings: a sentence on the rules that are on and are not PJM's. Empty if there is none."""
    rules = [str(field.title) for key, field in OPTIONAL_RULES.items() if key in settings]
    if "expected_shortfall" in settings.values():
        rules.append("expected shortfall")
    return f"Optional rules are on: {'; '.join(rules)}." if rules else ""


def is_null(value: Any) -> bool:
    return bool(pd.isna(value))


def amount(value: Any) -> str:
    return "unknown" if is_null(value) else f"{round(value):,}"


def figure(column: str, value: Any) -> str:
    """Dollars or a factor, as the column's name says."""
    return f"{value:.3f}" if column in _FACTORS else amount(value)


def percent(share: Any) -> str:
    return "unknown" if is_null(share) else f"{share:.1%}"
