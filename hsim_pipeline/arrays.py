"""Names for the array types, and the lookups that several layers share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.bool_]


def locate(sorted_keys: Ints, wanted: Ints) -> tuple[Ints, Flags]:
    """Where each wanted key stands among the sorted keys, and whether it is there at all."""
    if not len(sorted_keys):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), bool)
    at = np.minimum(np.searchsorted(sorted_keys, wanted), len(sorted_keys) - 1)
    return at, sorted_keys[at] == wanted


def sum_by(group: Ints, amounts: Floats, size: int) -> Floats:
    """Totals per group, added in row order so that they repeat bit for bit."""
    return np.bincount(group, weights=amounts, minlength=size).astype(np.float64)
