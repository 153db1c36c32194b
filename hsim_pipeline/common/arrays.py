"""Names for the array types, and the lookups that several layers share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Sparse: TypeAlias = "csr_array[np.float64, tuple[int, int]]"
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.bool_]

# A closed-out book's gain is a difference of equal floats. Its last digit must not count as money owed.
HALF_A_CENT = 0.005
_WORTH_HASHING = 2_000  # keys to look up


def locate(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Flags]:
    """Where each wanted key stands among the distinct sorted keys, and whether it is there at all."""
    if not len(sorted_keys):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    if len(wanted) > max(len(sorted_keys), _WORTH_HASHING):
        at = pd.Index(sorted_keys, copy=False).get_indexer(pd.Index(wanted, copy=False))
        return np.maximum(at, 0), at >= 0
    at = np.minimum(np.searchsorted(sorted_keys, wanted), len(sorted_keys) - 1)
    return at, sorted_keys[at] == wanted


def columns_at(table: Floats, places: Ints) -> Floats:
    """Without a copy, where those are the first so many."""
    is_prefix = np.array_equal(places, np.arange(len(places)))
    return table[:, : len(places)] if is_prefix else table.take(places, axis=1)


def ranks(small: Ints) -> tuple[Ints, Ints]:
    """Each number's place among the distinct ones, and those in order. They must be from 0 to a few million."""
    small = small.astype(np.int64, copy=False)  # or both steps would
    is_there = np.bincount(small) > 0
    return (np.cumsum(is_there) - 1).take(small), np.flatnonzero(is_there)


def places_in(names: Sequence[str], column: "pd.Series[Any]") -> Ints:
    """Each row's place among the names, which must hold them all."""
    codes, distinct = pd.factorize(column)
    place = {name: at for at, name in enumerate(names)}
    return np.array([place[name] for name in distinct.tolist()], np.int32)[codes]


def sum_by(group: Ints, amounts: Floats | Flags, size: int) -> Floats:
    """Totals per group, added in row order so that they repeat bit for bit."""
    return np.bincount(group, weights=amounts, minlength=size).astype(np.float64)
