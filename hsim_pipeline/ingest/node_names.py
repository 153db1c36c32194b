"""Finds a node by its name: in the pnode list, or else in the auctions' nodal prices."""

import difflib
import re
from collections.abc import Callable, Container, Iterable, Mapping
from functools import cached_property

import pandas as pd

from hsim_pipeline.common.arrays import Ints
from hsim_pipeline.common.digests import digest_of
from hsim_pipeline.common.faults import listed
from hsim_pipeline.ingest.tables.cells import as_text, is_figure, squeezed
from hsim_pipeline.ingest.tables.numbers import parse_whole
from hsim_pipeline.market.members import folded

_BUS_TYPES = ("BUS", "GEN", "GENERATOR", "LOAD", "EXT")
_VOLTAGE = re.compile(r"\d ?KV", re.IGNORECASE)  # a bus's whole name has one, and its substation's has none
# Names hold runs of spaces, which nobody types. But two real names can differ in nothing else.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, folded, lambda name: folded(name).replace(" ", ""))


class _Names:
    def __init__(self, pairs: Iterable[tuple[int, str]]) -> None:
        self.pairs = [(pnode_id, name) for pnode_id, name in pairs if name]
        self._ids: list[dict[str, set[int]]] = [{} for _ in _SPELLINGS]
        for pnode_id, name in self.pairs:
            for table, spelt in zip(self._ids, _SPELLINGS, strict=True):
                table.setdefault(spelt(name), set()).add(pnode_id)

    def id_named(self, name: str, is_meant: Callable[[int], bool]) -> int | None:
        for table, spelt in zip(self._ids, _SPELLINGS, strict=True):
            if len(ids := set(filter(is_meant, table.get(spelt(name), ())))) > 1:
                spellings = sorted({(other, at) for at, other in self.pairs if spelt(other) == spelt(name)})
                choices = listed(f"{other!r} ({pnode_id})" for other, pnode_id in spellings)
                raise ValueError(f"several nodes have this name; give the exact spelling or the id: {choices}")
            if ids:
                return next(iter(ids))
        return None


def _pairs(table: pd.DataFrame) -> Iterable[tuple[int, str]]:
    return zip(table["pnode_id"].tolist(), table["pnode_name"].tolist(), strict=True)


class NodeNames:
    def __init__(
        self, pnodes: pd.DataFrame, by_type: Mapping[str, Ints], of_auctions: Callable[[], Iterable[pd.DataFrame]]
    ) -> None:
        """`of_auctions` gives each auction's names, the latest last. It is asked only if the list lacks a name."""
        self._pnodes, self._by_type, self._of_auctions = pnodes, by_type, of_auctions

    @cached_property
    def _listed(self) -> _Names:
        return _Names(_pairs(self._pnodes))

    @cached_property
    def _priced(self) -> _Names:
        """A name that has passed to a new id means that one."""
        ids: dict[str, list[int]] = {}
        for table in self._of_auctions():
            latest: dict[str, list[int]] = {}
            for pnode_id, name in _pairs(table):
                latest.setdefault(name, []).append(pnode_id)
            ids |= latest
        return _Names((pnode_id, name) for name, some in ids.items() for pnode_id in some)

    @cached_property
    def _is_bus(self) -> dict[int, bool]:
        return {pnode_id: kind in _BUS_TYPES for kind, ids in self._by_type.items() for pnode_id in ids.tolist()}

    @cached_property
    def digest(self) -> str:
        return digest_of([self._listed.pairs, sorted(self._priced.pairs), sorted(self._is_bus.items())])

    @property
    def names(self) -> set[str]:
        """To choose among."""
        return {name for _, name in self._listed.pairs or self._priced.pairs}

    def id_named(self, name: str, is_meant: Callable[[int], bool] = lambda _: True) -> int | None:
        """By the closest spelling that there is. ValueError if several nodes share it."""
        pnode_id = self._listed.id_named(name, is_meant)
        return self._priced.id_named(name, is_meant) if pnode_id is None and not name.isdecimal() else pnode_id

    def id_described(self, name: str, kind: str, voltage: str, equipment: str) -> int | None:
        """Data Miner's prices name a bus by its substation, whose name an aggregate can have too."""
        if not (kind or equipment or re.search("[1-9]", voltage)):
            return self.id_named(name)
        is_bus = kind.upper() in _BUS_TYPES or not kind
        if is_bus and equipment and (pnode_id := self.id_named(f"{name} {voltage} {equipment}")) is not None:
            return pnode_id
        is_whole_name = not is_bus or (
            bool(_VOLTAGE.search(name)) and all(squeezed(part) in squeezed(name) for part in (voltage, equipment))
        )
        return self.id_named(name, lambda at: self._is_bus[at] == is_bus if at in self._is_bus else is_whole_name)

    def find(self, cell: object, known_ids: Container[int]) -> int:
        """A node that a user gave by name or by id."""
        if (pnode_id := self.id_named(as_text(cell))) is not None:
            return pnode_id
        if not is_figure(cell):
            names = set(map(folded, self.names))
            close = [match.upper() for match in difflib.get_close_matches(folded(as_text(cell)), names, 3)]
            raise ValueError("is not in the pnode list" + (f"; the nearest names are {listed(close)}" if close else ""))
        if (pnode_id := parse_whole(cell)) not in known_ids:
            raise ValueError("no file on hand has a node with this id")
        return pnode_id
