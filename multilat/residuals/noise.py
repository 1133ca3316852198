"""The covariance of all observations, and its inverse as an operator."""

from collections.abc import Mapping
from typing import Generic

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from multilat.arrays import Floats
from multilat.residuals.components import Component, Key
from multilat.sparse_products import gram_matrix, scaled_rows

_WIDE = 0.3  # share of the knots from which a column of the root counts as reaching all


class SharedNoise(Generic[Key]):
    """Disturbances on top of independent noise: the covariance is ``D + S G S'``, with sparse columns S.

    By Woodbury's identity its inverse is ``W - W S F F' S' W``, where W is the inverse of D and ``F F'`` is the
    covariance that the values at the knots keep once the observations are known.
    """

    def __init__(self, sigmas: Floats, components: Mapping[Key, Component], sizes: Mapping[Key, float]) -> None:
        self.components, self.weights = components, sigmas**-2
        self.columns = sparse.hstack([one.columns for one in components.values()], format="csr")
        self.weighted_transpose = scaled_rows(self.columns, self.weights).T
        root = sparse.block_diag([sizes[name] * one.root for name, one in components.items()], format="csr")
        normal = root.T @ (root.T @ gram_matrix(scaled_rows(self.columns, 1 / sigmas))).T
        # With what belongs to one run first, the root keeps the zeros between runs; see ``BlockedCovariance``.
        order = np.argsort(np.count_nonzero(normal, axis=0), kind="stable")
        root, normal = root[:, order], normal[np.ix_(order, order)]
        lower = linalg.cholesky(normal + np.eye(len(normal)), lower=True, check_finite=False)
        self.root: Floats = linalg.solve_triangular(lower, root.T.toarray(), lower=True, check_finite=False).T
        self.covariance: Floats = self.root @ self.root.T
        ends = np.cumsum([one.columns.shape[1] for one in components.values()])
        self.slices = {
            name: slice(end - one.columns.shape[1], end)
            for (name, one), end in zip(components.items(), ends, strict=True)
        }

    def at_knots(self, residuals: Floats) -> Floats:
        """Return the likeliest values of the disturbances for (n, ...) residuals."""
        return np.asarray(self.covariance @ (self.weighted_transpose @ residuals))

    def leverages(self, rows: slice) -> Floats:
        """Return the share of some observations that the disturbances take up."""
        columns = self.columns[rows]
        return np.asarray(self.weights[rows] * columns.multiply(columns @ self.covariance).sum(axis=1))


class BlockedCovariance:
    """``root @ root.T`` in single precision: a small block for each run, and a thin matrix for what joins the runs.

    The blocks stay factors, since the covariance itself would lose the digits that cancel in its products.
    """

    def __init__(self, root: Floats) -> None:
        wide = np.count_nonzero(root, axis=0) > _WIDE * len(root)
        self._wide, narrow = root[:, wide].astype(np.float32), root[:, ~wide].astype(np.float32)
        reach = sparse.csr_array(narrow != 0)
        labels = connected_components(reach @ reach.T, directed=False)[1]
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels[narrow.any(axis=1)])]
        self._blocks = [(knots, narrow[knots].compress(narrow[knots].any(axis=0), axis=1)) for knots in groups]

    def __matmul__(self, values: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return the covariance times (knots, t) values."""
        result = self._wide @ (self._wide.T @ values)
        for knots, block in self._blocks:
            result[knots] += block @ (block.T @ values[knots])
        return np.asarray(result)
