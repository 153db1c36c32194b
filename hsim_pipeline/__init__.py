"""hsim: historical-simulation margin for PJM's Financial Transmission Rights.

The names in `__all__` are the public API (docs/python-api.md). Every other module may change between releases.
"""

from typing import TYPE_CHECKING, Any

from hsim_pipeline.common.faults import BadInputError
from hsim_pipeline.common.version import __version__

if TYPE_CHECKING:
    from hsim_pipeline.api import (
        Calculator,
        explain,
        margin_bids,
        margin_positions,
        member_statement,
        open_store,
        read_report,
    )

__all__ = [
    "BadInputError",
    "Calculator",
    "__version__",
    "explain",
    "margin_bids",
    "margin_positions",
    "member_statement",
    "open_store",
    "read_report",
]


def __getattr__(name: str) -> Any:
    # On demand, so that `hsim --help` need not load pandas.
    if name in __all__:
        from hsim_pipeline import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
