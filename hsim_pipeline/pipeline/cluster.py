"""Spreads work over a dask.distributed cluster."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from hsim_pipeline.common.faults import BadInputError, Finding

Item = TypeVar("Item")
T = TypeVar("T")
CONNECT_SECONDS = 60
_LOOK_SECONDS = 1


def results(address: str, task: Callable[[Item], T], items: Sequence[Item]) -> Iterator[T]:
    """In order. The scheduler gives a lost worker's items to another."""
    try:
        import distributed
    except ImportError:
        raise BadInputError(
            Finding("hsim.toml", "dask_scheduler needs Dask: install hsim with its extra [dask]")
        ) from None
    dask: Any = distributed
    with dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        futures = deque(client.submit(task, item, pure=False) for item in items)
        while futures:
            _wait_for(futures[0], client)
            yield futures.popleft().result()


def _wait_for(future: Any, client: Any) -> None:
    """Dask's own ways to wait would wait for ever, once the last worker is gone."""
    last_seen = time.monotonic()
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_LOOK_SECONDS)
        if client.status == "running" and client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > CONNECT_SECONDS:
            raise ConnectionError(f"the Dask cluster has had no worker for {CONNECT_SECONDS} seconds")
