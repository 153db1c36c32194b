"""The rules that a setting can turn on, in the order that they apply. Each module names its class `RULE`."""

from importlib import import_module

from hsim_pipeline.margin.seam import Rule

_MODULES = (
    "expected_shortfall",
    "delivery_month",
    "filtering",
    "liquidity",
    "like_paths",
    "minimum_by_months",
    "minimum_by_volatility",
    "gradual_marks",
    "off_market",
    "simulated_options",
    "backtested_scale",
)
RULES: list[type[Rule]] = [import_module(f"{__package__}.{name}").RULE for name in _MODULES]
