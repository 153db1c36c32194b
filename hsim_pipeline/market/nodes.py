"""Pricing nodes, their zones, and the model updates that retire them."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from hsim_pipeline.common.arrays import Flags, Ints

# Effective date -> retired pnode id -> its successor's.
ModelUpdates: TypeAlias = Mapping[date, Mapping[int, int]]


def chain(pnode_id: int, updates: ModelUpdates) -> list[int]:
    """The nodes that a node becomes, in turn, through these updates."""
    visited = [pnode_id]
    for _, successors in sorted(updates.items()):
        while visited[-1] in successors:
            visited.append(successors[visited[-1]])
    return visited[1:]


def heirs(updates: ModelUpdates) -> list[tuple[int, list[int]]]:
    """Each retirement's node, with the chain of nodes that it leads to."""
    found = []
    for day in sorted(updates):
        from_then = {later: successors for later, successors in updates.items() if later >= day}
        found += [(old, chain(old, from_then)) for old in sorted(updates[day])]
    return found


@dataclass
class Nodes:
    """Arrays elsewhere index nodes by their place in `ids`, which is sorted.

    An epoch is the count of model updates in effect: it says which version of the grid a date sees.
    """

    ids: Ints
    zones: Ints  # a code per node; -1 is no zone
    updates: ModelUpdates
    # By an update's date: each successor that the auctions just before it did not price, and the node that it replaces.
    newcomers: Mapping[date, Mapping[int, int]] = field(default_factory=dict)
    _dates: list[date] = field(init=False)
    _steps: list[Ints] = field(init=False)

    def __post_init__(self) -> None:
        self._places = pd.Index(self.ids)
        self.index(self.ids[:1])  # pandas builds its hash table on first use, which two threads must not share
        self._dates = sorted(self.updates)
        self._steps = []
        for day in self._dates:
            step, retired = np.arange(len(self), dtype=np.int32), list(self.updates[day])
            step[self.index(retired)] = self.index([chain(old, {day: self.updates[day]})[-1] for old in retired])
            self._steps.append(step)

    def __len__(self) -> int:
        return len(self.ids)

    def index(self, pnode_ids: Ints | list[int]) -> Ints:
        """The ids must be among the nodes."""
        return self._places.get_indexer(pd.Index(pnode_ids, dtype="int64")).astype(np.int32)

    @cached_property
    def is_newcomer(self) -> Flags:
        """Per node, by any update."""
        return np.isin(self.ids, [new for of_a_day in self.newcomers.values() for new in of_a_day])

    def epoch(self, day: date) -> int:
        """How many model updates have taken effect by the day."""
        return bisect_right(self._dates, day)

    def successors_on(self, day: date, since_epoch: int) -> Ints:
        """table[e - since_epoch, n] is what node n of epoch e has become by the day. The last row is the identity."""
        rows: list[Ints] = [np.arange(len(self), dtype=np.int32)]
        for step in reversed(self._steps[since_epoch : self.epoch(day)]):
            rows.append(rows[-1][step])
        return np.stack(rows[::-1])

    def predecessors(self, day: date) -> dict[int, Ints]:
        """For each node, those that map to it by the day, directly or by a chain."""
        found: dict[int, set[int]] = {}
        for old, later in heirs({then: self.updates[then] for then in self._dates[: self.epoch(day)]}):
            for heir in later:
                found.setdefault(heir, set()).add(old)
        return {
            int(self.ids.searchsorted(heir)): self.ids.searchsorted(sorted(olds))
            for heir, olds in sorted(found.items())
        }
