"""The studies' options, which are the same as flags and as Dagster config. This loads quickly, for `--help`."""

HELP = {
    "as_of": "Use only what was known at this auction. Default: the latest.",
    "set": "A setting for this study alone, as KEY=VALUE. Can be repeated.",
    "path": "SOURCE:SINK, each by name or id. Can be repeated. Default: each pair of zones.",
    "class": "A class, or several with commas. Default: 24H.",
    "since": "Start at this auction. Earlier scenarios still count.",
    "member": "The member to show.",
    "confidence": "Confidences to try, with commas.",
    "mpor": "Margin periods of risk to try: monthly auctions, or settlement.",
    "long_term_mpor": "The same, in long-term rounds.",
    "scale": "Scales to try.",
    "estimator": "Monthly estimators to try: quantile, stdev, expected_shortfall.",
    "proxy": "Proxy sets to try: all, seasonal, or table for the one in hsim.toml.",
    "weight": "Weights of the straight sum to try.",
    "target": "The highest failure rate to accept, such as 0.01. Default: 1 - confidence.",
    "test": "Which failure rate the target is for: requirement (the default) or initial_margin.",
    "split": "The first auction of the later history. Default: two thirds of the way.",
    "adjusted_values": "A table of adjusted historical values, for the old rule.",
}
# The options that list values of a setting.
SETTING_OF = {
    "confidence": "confidence",
    "mpor": "mpor",
    "long_term_mpor": "long_term_mpor",
    "scale": "scale",
    "estimator": "monthly_estimator",
    "proxy": "proxy_months",
    "weight": "straight_sum_weight",
}
_OF_PATHS = ("path", "class", "mpor")
_OWN = {
    "volatility": _OF_PATHS,
    "decay": _OF_PATHS,
    "moving-volatility": _OF_PATHS,
    "path-backtest": (*_OF_PATHS, "scale", "since"),
    "coverage": ("path", "class", "since"),
    "stability": ("member", "since"),
    "margin-history": ("member", "since"),
    "calibration": (*SETTING_OF, "target", "test", "split", "since"),
    "comparison": ("member", "since", "adjusted_values"),
}
OPTIONS = {study: ("as_of", "set", *own) for study, own in _OWN.items()}
ALL = "all"


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"
