"""Finds a node by its name in the pnode list."""

import difflib
from collections.abc import Callable, Container
from functools import cached_property

import pandas as pd

from hsim_pipeline.common.faults import listed
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.ingest.tables.sheet import as_text, is_figure
from hsim_pipeline.market.members import folded

# Names hold runs of spaces, which nobody types. But two real names can differ in nothing else.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, folded)


class NodeNames:
    def __init__(self, pnodes: pd.DataFrame) -> None:
        self._pairs = list(zip(pnodes["pnode_id"].tolist(), pnodes["pnode_name"].tolist(), strict=True))

    @cached_property
    def _ids(self) -> list[dict[str, set[int]]]:
        tables: list[dict[str, set[int]]] = [{} for _ in _SPELLINGS]
        for pnode_id, name in self._pairs:
            for table, spelt in zip(tables, _SPELLINGS, strict=True):
                table.setdefault(spelt(name), set()).add(pnode_id)
        return tables

    def id_named(self, name: str) -> int | None:
        """By the closest spelling that the list has. ValueError if several nodes share it."""
        for table, spelt in zip(self._ids, _SPELLINGS, strict=True):
            if len(ids := table.get(spelt(name), set())) > 1:
                spellings = sorted({(other, at) for at, other in self._pairs if spelt(other) == spelt(name)})
                choices = listed(f"{other!r} ({pnode_id})" for other, pnode_id in spellings)
                raise ValueError(f"several nodes have this name; give the exact spelling or the id: {choices}")
            if ids:
                return next(iter(ids))
        return None

    def find(self, cell: object, known_ids: Container[int]) -> int:
        """A node that a user gave by name or by id."""
        if (pnode_id := self.id_named(as_text(cell))) is not None:
            return pnode_id
        if not is_figure(cell):
            close = [match.upper() for match in difflib.get_close_matches(folded(as_text(cell)), self._ids[-1], 3)]
            raise ValueError("is not in the pnode list" + (f"; the nearest names are {listed(close)}" if close else ""))
        if (pnode_id := parse_whole(cell)) not in known_ids:
            raise ValueError("no file on hand has a node with this id")
        return pnode_id
