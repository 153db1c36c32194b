"""How figures are named and written for people."""

from collections.abc import Mapping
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
CHANGE_LINES = {
    "previous_requirement_usd": "Previous requirement",
    "rolled_off_usd": "Months rolled off",
    "new_trades_usd": "New trades",
    "new_scenarios_usd": "New scenarios",
    "price_moves_usd": "Price moves",
    "arr_credit_change_usd": "ARR credit",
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


def percent(share: Any) -> str:
    return "unknown" if is_null(share) else f"{share:.1%}"
