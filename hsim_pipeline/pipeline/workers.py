"""Spreads a step's work: over a Dask cluster if there is one, else over this machine's cores if it is long."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import closing
from typing import TypeVar

from hsim_pipeline.pipeline import cluster, helpers
from hsim_pipeline.pipeline.loaded import LoadedMarket

Item = TypeVar("Item", bound=Hashable)
T = TypeVar("T")


def start_early(market: LoadedMarket) -> None:
    """For work that is known to be long."""
    if not market.inputs.settings.dask_scheduler:
        helpers.start(market)


def offer(
    market: LoadedMarket, work: Callable[[LoadedMarket, Item], T], items: Sequence[Item], *, in_order: bool = False
) -> None:
    """Lets this machine's helpers, if there are any, begin what a later step will `spread`."""
    if not market.inputs.settings.dask_scheduler:
        helpers.offer(market, work, items, in_order)


def spread(
    market: LoadedMarket,
    work: Callable[[LoadedMarket, Item], T],
    items: Sequence[Item],
    description: str,
    *,
    in_order: bool = False,
    is_light: bool = False,
) -> Iterator[tuple[Item, T]]:
    """Each item's result, in the order that they finish. Neighbours share most, so give auctions in posting order.

    `in_order` is for margins that learn from the earlier ones. Light work stays on this machine.
    """
    on_cluster = market.inputs.settings.dask_scheduler and len(items) > 1 and not is_light
    results = cluster.results(market, work, items) if on_cluster else helpers.results(market, work, items, in_order)
    with closing(results):
        yield from (next(results) for _ in market.inputs.progress(items, description))
