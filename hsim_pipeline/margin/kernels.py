"""The sparse arithmetic that the calculations share."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from hsim_pipeline.common.arrays import Floats, Sparse

DUST_MW, DUST_MWH = 1e-9, 1e-6
_WORTH_THREADS = 10_000  # positions, or entries of a matrix

ByColumn: TypeAlias = "sparse.csc_array[np.float64]"
Matrix = TypeVar("Matrix", Sparse, ByColumn)
T = TypeVar("T")
R = TypeVar("R")


def cancel_dust(matrix: Matrix, least: float) -> Matrix:
    """In place: 0.1 + 0.2 - 0.3 MW is no position."""
    if len(dust := np.flatnonzero(np.abs(matrix.data) < least)):
        matrix.data[dust] = 0
        matrix.eliminate_zeros()
    return matrix


def product(matrix: "Sparse | ByColumn", dense: Floats) -> Floats:
    """matrix @ dense, which is dense."""
    return np.asarray(matrix @ dense)


def by_node(amounts: Sparse) -> Sparse:
    """From (rows, 3 x nodes) to (rows, nodes), without sign. A node may stand thrice in a row, and those add up."""
    rows, count = amounts.shape[0], amounts.shape[1] // 3
    return sparse.csr_array((np.abs(amounts.data), amounts.indices % count, amounts.indptr.copy()), (rows, count))


def side_by_side(work: Callable[[T], R], items: Iterable[T], size: int) -> list[R]:
    """SciPy's kernels let other threads run."""
    if size < _WORTH_THREADS:
        return list(map(work, items))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(work, items))
