"""Array types and the few array helpers that all packages share."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Vector = tuple[float, float, float]

UM_PER_MM = 1000.0


def summing_matrix(groups: Ints, n_groups: int) -> sparse.csr_array:
    """Return the (n_groups, n) matrix that adds up the rows of each group."""
    rows = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, rows)), shape=(n_groups, len(groups)))


def per_run(patterns: Floats, run: Ints) -> sparse.csr_array:
    """Return (n, k n_runs): each of the (n, k) patterns once for every run, and zero outside it."""
    runs = summing_matrix(run, int(run.max()) + 1)
    return sparse.hstack([runs.multiply(pattern).T for pattern in patterns.T], format="csr")


def row_blocks(n: int, size: int = 1500) -> Iterator[slice]:
    """Cut n rows into blocks of at most ``size``, whose dense derivatives are small."""
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def group_means(values: Floats, groups: Ints) -> Floats:
    """Return, for each row of ``values``, the mean over the rows of its group."""
    sums = summing_matrix(groups, int(groups.max()) + 1) @ values
    counts = np.bincount(groups)[groups]
    return np.asarray(sums[groups] / counts.reshape(-1, *[1] * (values.ndim - 1)))


def complete_rows(values: Floats) -> Bools:
    """Return which rows of a table hold finite numbers only."""
    return np.asarray(np.isfinite(values).all(axis=1))


def evenly(n: int, count: int) -> Ints:
    """Return at most ``count`` evenly spaced indices below ``n``, the first and the last among them."""
    return np.linspace(0, n - 1, min(n, count)).round().astype(np.intp)


def cross_matrix(vectors: Floats) -> Floats:
    """Return (..., 3, 3) matrices ``K`` with ``K @ b == cross(vector, b)``."""
    return np.asarray(np.cross(np.eye(3), vectors[..., None, :]), dtype=float)


def as_vector(values: Floats) -> Vector:
    """Return three numbers as a plain tuple."""
    x, y, z = map(float, values)
    return x, y, z
