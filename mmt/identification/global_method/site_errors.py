"""The machine's error at a few sites as a linear operator, in the form that is quickest for many trials."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mmt.identification.global_method.design import Design
from multilat.arrays import Ints

Reals = NDArray[np.floating]
_DENSE_GAIN = 6  # a dense product takes so many entries in the time in which a sparse one takes one


class SparseSiteErrors:
    """Two sparse steps, as in the design. They are quick where many sites share the positions of an axis."""

    def __init__(self, functions: sparse.csr_array, effects: sparse.csr_array) -> None:
        self._functions, self._effects = functions, effects
        self._transposes = functions.T, effects.T

    def of(self, unknowns: Reals) -> Reals:
        """Return the (3, sites, t) errors for (unknowns, t) values."""
        errors = self._effects @ (self._functions @ unknowns[: self._functions.shape[1]])
        return np.asarray(errors.reshape(3, -1, unknowns.shape[1]))

    def add_gradient(self, gradient: Reals, forces: Reals) -> None:
        """Add the operator's transpose times (3, sites, t) forces to an (unknowns, t) gradient."""
        functions, effects = self._transposes
        gradient[: self._functions.shape[1]] += functions @ (effects @ forces.reshape(-1, forces.shape[2]))


class DenseSiteErrors:
    """A dense matrix for each coordinate, on the coefficients that reach it. Quick where the sites all differ."""

    def __init__(self, by_coordinate: list[sparse.csr_array]) -> None:
        self._columns = [np.unique(matrix.indices) for matrix in by_coordinate]
        self._matrices = [matrix[:, own].toarray() for matrix, own in zip(by_coordinate, self._columns, strict=True)]

    def of(self, unknowns: Reals) -> Reals:
        """Return the (3, sites, t) errors for (unknowns, t) values."""
        errors = np.empty((3, len(self._matrices[0]), unknowns.shape[1]), unknowns.dtype)
        for matrix, columns, out in zip(self._matrices, self._columns, errors, strict=True):
            np.matmul(matrix, unknowns[columns], out=out)
        return errors

    def add_gradient(self, gradient: Reals, forces: Reals) -> None:
        """Add the operator's transpose times (3, sites, t) forces to an (unknowns, t) gradient."""
        for matrix, columns, own in zip(self._matrices, self._columns, forces, strict=True):
            gradient[columns] += matrix.T @ own


def site_errors(design: Design, sites: Ints, dtype: np.dtype, *, batched: bool) -> SparseSiteErrors | DenseSiteErrors:
    """Return the operator for some of a design's sites. Only ``batched`` trials repay a dense one."""
    effects = design.effects[(sites + design.n_sites * np.arange(3)[:, None]).ravel()]
    local = np.unique(effects.indices)
    functions, effects = (sparse.csr_array(one, dtype=dtype) for one in (design.functions[local], effects[:, local]))
    if batched:
        by_coordinate = [effects[axis * len(sites) : (axis + 1) * len(sites)] @ functions for axis in range(3)]
        dense_entries = len(sites) * sum(len(np.unique(matrix.indices)) for matrix in by_coordinate)
        if dense_entries < _DENSE_GAIN * (functions.nnz + effects.nnz):
            return DenseSiteErrors(by_coordinate)
    return SparseSiteErrors(functions, effects)
