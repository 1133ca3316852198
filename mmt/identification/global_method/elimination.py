"""Inverting a normal matrix whose machine the data may not determine in full."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from multilat.arrays import Floats


class Elimination:
    """A normal matrix with all but the machine's unknowns eliminated (Schur complement).

    Its inverse is given as a root R, with R R' the inverse on what the data determines. That keeps the precision
    where some combinations are known to millimetres and others to nanometres.
    """

    def __init__(self, normal: Floats, n_machine: int, singular: float) -> None:
        """Other unknowns keep their start values where their eigenvalue is below ``singular`` times the largest."""
        strengths, combinations = np.linalg.eigh(normal[n_machine:, n_machine:])
        held = strengths > singular * strengths[-1]
        self._others_root = combinations[:, held] / np.sqrt(strengths[held])
        self._coupling = normal[:n_machine, n_machine:] @ self._others_root
        self.reduced = normal[:n_machine, :n_machine] - self._coupling @ self._coupling.T

    def split(self, largest_um: float) -> tuple[Floats, Floats]:
        """Return the machine's root for the combinations that are known to ``largest_um``, and the others."""
        root = self._triangular_root()
        if root is not None and np.einsum("ij,ij->", root, root) < largest_um**2:
            return root, np.empty((len(root), 0))
        strengths, combinations = linalg.eigh(self.reduced, check_finite=False, driver="evd")
        first = int(np.count_nonzero(strengths * largest_um**2 <= 1))
        return combinations[:, first:] / np.sqrt(strengths[first:]), combinations[:, :first].copy()

    def root_beside(self, blind: Floats) -> Floats:
        """Return the machine's root with some orthonormal combinations held at zero."""
        if not blind.size and (root := self._triangular_root()) is not None:
            return root
        seen = linalg.null_space(blind.T) if blind.size else np.eye(len(blind))
        strengths, combinations = np.linalg.eigh(seen.T @ self.reduced @ seen)
        return np.asarray(seen @ combinations / np.sqrt(strengths.clip(1e-15 * strengths.max(initial=0))))

    def _triangular_root(self) -> Floats | None:
        """The usual case, and many times faster than the eigenvectors; None if the matrix is singular."""
        upper, failed = lapack.dpotrf(self.reduced.T)
        return None if failed else np.asarray(lapack.dtrtri(upper, overwrite_c=True)[0])

    def root(self, machine_root: Floats) -> Floats:
        """Return the root for all unknowns from that for the machine's, by back-substitution."""
        others = -self._others_root @ (self._coupling.T @ machine_root)
        return np.block(
            [[machine_root, np.zeros((len(machine_root), self._others_root.shape[1]))], [others, self._others_root]]
        )
