"""Spreads a step's auctions or files over this machine's cores, or over a Dask cluster.

A worker loads the market for itself, returns rows, and publishes nothing.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import TypeVar

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.garbage import collect_seldom
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline import cluster
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.state import inputs_digest

Item = TypeVar("Item")
T = TypeVar("T")
LEAST_ITEMS = 30  # for processes on this machine, which take seconds to start and to load the market

# A worker's one market. Its caches are not for two threads at once.
_loaded: dict[tuple[DataDir, str], LoadedMarket] = {}
_turn = threading.Lock()


def on_worker(data: DataDir, digest: str, work: Callable[[LoadedMarket, Item], T], item: Item) -> T:
    """`digest` is that of the run's inputs."""
    with _turn:
        if (data, digest) not in _loaded:
            inputs = TidyInputs(data)
            if inputs_digest(inputs) != digest:
                raise RuntimeError(
                    f"a worker has another hsim version, or sees other files at {data.root}, than the run"
                )
            _loaded.clear()
            _loaded[data, digest] = LoadedMarket(inputs)
        return work(_loaded[data, digest], item)


def _start_worker() -> None:
    """A worker would otherwise outlive a run that is killed. Ctrl-C is for the run to handle."""

    def watch() -> None:
        if run := multiprocessing.parent_process():
            run.join()
            os._exit(1)

    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A run in the background can hand SIGTERM down as ignored. The pool ends its workers by it, and waits for them.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _pool(market: LoadedMarket, processes: int) -> ProcessPoolExecutor:
    """It serves the run's later steps too, so that each worker loads the market once."""
    if market.pool is None:
        market.pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _start_worker)
    return market.pool


def spread(
    market: LoadedMarket, work: Callable[[LoadedMarket, Item], T], items: Sequence[Item], description: str
) -> Iterator[tuple[Item, T]]:
    """Each item with its result, in order."""
    inputs = market.inputs
    address = inputs.settings.dask_scheduler if len(items) > 1 else None
    processes = min(inputs.settings.processes, os.cpu_count() or 1) if len(items) >= LEAST_ITEMS else 1
    if address or processes > 1:
        inputs.digests.save()  # so that no worker need digest every file again
        task = partial(on_worker, inputs.data, inputs_digest(inputs), work)
        results = cluster.results(address, task, items) if address else _pool(market, processes).map(task, items)
    else:
        results = map(partial(work, market), items)
    return zip(inputs.progress(items, description), results, strict=True)
