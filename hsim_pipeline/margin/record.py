"""The margin's record: how it did in its back-tests, and when each became known."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from hsim_pipeline.market.auctions import Auction

if TYPE_CHECKING:
    from hsim_pipeline.margin.engine import Engine

# The back-test from a T0 under an engine's settings, unless nobody's can be complete by the second auction. Its rows
# are by member, with `margin_usd`, `loss_usd`, and `known_at`: the `ordinal` of the moment that completed it.
BackTesting: TypeAlias = Callable[["Engine", Auction, Auction], pd.DataFrame | None]
