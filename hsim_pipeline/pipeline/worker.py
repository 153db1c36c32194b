"""What a worker does, in Dask or as a process of this machine. It returns rows, and publishes nothing."""

import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.common.tuning import tune_process
from hsim_pipeline.inputs.tidy_inputs import TidyInputs
from hsim_pipeline.pipeline.loaded import LoadedMarket
from hsim_pipeline.pipeline.state import inputs_digest

Item = TypeVar("Item")
T = TypeVar("T")

# The one market that it has loaded. Its caches are not for two threads at once.
_loaded: dict[tuple[DataDir, str], LoadedMarket] = {}
_turn = threading.Lock()


def terms_for_workers(inputs: TidyInputs) -> tuple[DataDir, str]:
    inputs.digests.save()  # so that no worker need digest every file again
    return inputs.data, inputs_digest(inputs)


def on_worker(data: DataDir, digest: str, work: Callable[[LoadedMarket, Item], T], item: Item) -> T:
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


def serve() -> None:
    """Answers on standard output until standard input ends, as it does when the run does."""
    tune_process()
    pickle.dump(None, sys.stdout.buffer)  # the imports are done
    while True:
        sys.stdout.buffer.flush()
        try:
            job = pickle.load(sys.stdin.buffer)
        except EOFError:
            os._exit(0)
        pickle.dump(job(), sys.stdout.buffer)
