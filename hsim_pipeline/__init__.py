"""hsim: historical-simulation margin for PJM's Financial Transmission Rights.

The names in `__all__` are the public API (docs/reference/python-api.md). Other modules may change between releases.
"""

from typing import TYPE_CHECKING, Any

from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.common.version import __version__

if TYPE_CHECKING:
    from hsim_pipeline.api import (
        Calculator,
        cost_bids,
        cure,
        explain,
        explain_backtest,
        forecast,
        holdings,
        margin_bids,
        margin_positions,
        member_statement,
        open_store,
        read_report,
        standing,
        trim_bids,
    )

__all__ = [
    "BadInputError",
    "Calculator",
    "__version__",
    "cost_bids",
    "cure",
    "explain",
    "explain_backtest",
    "forecast",
    "holdings",
    "margin_bids",
    "margin_positions",
    "member_statement",
    "open_store",
    "read_report",
    "standing",
    "trim_bids",
]


def __getattr__(name: str) -> Any:
    # On demand, so that `hsim --help` need not load pandas.
    if name in __all__:
        from hsim_pipeline import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
