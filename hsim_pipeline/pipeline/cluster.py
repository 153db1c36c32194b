"""Spreads work over a dask.distributed cluster."""

import time
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.worker import on_worker, terms_for_workers

Item = TypeVar("Item")
T = TypeVar("T")
CONNECT_SECONDS = 60
_LOOK_SECONDS = 1


def results(
    market: LoadedMarket, work: Callable[[LoadedMarket, Item], T], items: Sequence[Item]
) -> Generator[tuple[Item, T], None, None]:
    """In the order that they finish. The scheduler gives a lost worker's items to another."""
    try:
        import distributed
    except ImportError:
        raise BadInputError(
            Finding("hsim.toml", "dask_scheduler needs Dask: install hsim with its extra [dask]")
        ) from None
    dask: Any = distributed
    inputs = market.inputs
    shared = (*terms_for_workers(inputs), work)
    with dask.Client(inputs.settings.dask_scheduler, timeout=CONNECT_SECONDS, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        futures = {client.submit(on_worker, *shared, item, pure=False): item for item in items}
        last_seen = time.monotonic()
        while futures:  # Dask's own ways to wait would wait for ever, once the last worker is gone
            future = next((future for future in futures if future.done()), next(iter(futures)))
            try:
                result = future.result(_LOOK_SECONDS if not future.done() else CONNECT_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                if client.status == "running" and client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > CONNECT_SECONDS:
                    raise ConnectionError(f"the Dask cluster has had no worker for {CONNECT_SECONDS} seconds") from None
            else:
                yield futures.pop(future), result
                last_seen = time.monotonic()
