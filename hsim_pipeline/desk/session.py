"""Keeps the market loaded from one question to the next, for as long as its files stay as they are."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from hsim_pipeline.common.data_dir import DataDir
from hsim_pipeline.desk.account import Accounts
from hsim_pipeline.inputs.listing import list_input, signatures_of
from hsim_pipeline.inputs.removals import REMOVALS_RECORD
from hsim_pipeline.inputs.tidy_inputs import TidyInputs

T = TypeVar("T")
_RETRIES = 2


class Session:
    """Threads take turns, since the engine's caches are not for two at once."""

    def __init__(self, data: DataDir) -> None:
        self.data = data
        self._turn = threading.Lock()
        self._state: object = None
        self._accounts: Accounts | None = None

    def ask(self, question: Callable[[Accounts], T]) -> T:
        with self._turn:
            for _ in range(_RETRIES):
                # A run may sweep the cache of what an earlier state of raw/ needed.
                with suppress(FileNotFoundError):
                    return question(self._current())
                self._accounts = None
            return question(self._current())

    def _current(self) -> Accounts:
        kept = self._accounts
        # A run that accepts the loss of an input changes no raw file, but only its record of them.
        state = [list_input(self.data).digest, signatures_of(self.data.root, [REMOVALS_RECORD])]
        if kept and state == self._state and not kept.inputs.cache.has_changed():
            return kept
        self._state = state
        self._accounts = None  # so that two markets are never in memory
        del kept
        accounts = Accounts(TidyInputs(self.data))
        if not any(fault.may_pass for fault in accounts.inputs.faults):
            self._accounts = accounts
        accounts.inputs.digests.save()
        return accounts
