"""Spreads auctions over a dask.distributed cluster. Workers return rows, and publish nothing."""

import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.faults import BadInputError, Finding
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.market.auctions import Auction
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.state import inputs_digest

T = TypeVar("T")
CONNECT_SECONDS = 60
_LOOK_SECONDS = 1

# In a worker process: the one market that it has loaded. Its caches are not for two threads at once.
_loaded: dict[tuple[DataDir, str], LoadedMarket] = {}
_turn = threading.Lock()


def _on_worker(data: DataDir, digest: str, work: Callable[[LoadedMarket, Auction], T], auction: Auction) -> T:
    with _turn:
        if (data, digest) not in _loaded:
            inputs = TidyInputs(data)
            if inputs_digest(inputs) != digest:
                raise RuntimeError(
                    f"a worker has another hsim version, or sees other files at {data.root}, than the run"
                )
            _loaded.clear()
            _loaded[data, digest] = LoadedMarket(inputs)
        return work(_loaded[data, digest], auction)


def _results(
    inputs: TidyInputs, work: Callable[[LoadedMarket, Auction], T], auctions: Sequence[Auction]
) -> Generator[tuple[Auction, T], None, None]:
    """In the order that they finish. The scheduler gives a lost worker's auctions to another."""
    try:
        import distributed
    except ImportError:
        raise BadInputError(
            Finding("hsim.toml", "dask_scheduler needs Dask: install hsim with its extra [dask]")
        ) from None
    dask: Any = distributed
    inputs.digests.save()  # so that no worker need digest every file again
    shared = (inputs.data, inputs_digest(inputs), work)
    with dask.Client(inputs.settings.dask_scheduler, timeout=CONNECT_SECONDS, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        futures = {client.submit(_on_worker, *shared, auction, pure=False): auction for auction in auctions}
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


def spread(
    market: LoadedMarket, work: Callable[[LoadedMarket, Auction], T], auctions: Sequence[Auction], description: str
) -> Iterator[tuple[Auction, T]]:
    """Each auction's result, from the cluster if there is one and it has several to do."""
    inputs = market.inputs
    auctions = inputs.calendar.in_order(auctions)
    if inputs.settings.dask_scheduler and len(auctions) > 1:
        results = _results(inputs, work, auctions)
    else:
        results = ((auction, work(market, auction)) for auction in auctions)
    with closing(results):
        yield from (next(results) for _ in inputs.progress(auctions, description))
