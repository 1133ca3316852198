"""Making one normal matrix serve trials whose stations stand millimetres from those of the fit."""

import numpy as np
from scipy import sparse

from mmt.identification.global_method.equations import GlobalEquations
from multilat.arrays import Floats, per_run, summing_matrix

_UNSEEN = 1e-6  # relative eigenvalue below which a run's own lengths do not show a move of its station


class ShiftCorrection:
    """A change of variables, for each trial its own, in which its Jacobian is nearly that of the fit.

    A shift turns the beams of a run, so a step of the unknowns changes their lengths a little otherwise than the
    fit's Jacobian says. Most of the difference looks like a further move of that run's station and dead path, and
    taking that move back keeps it out of the next step. This is a preconditioner: it changes how quickly the steps
    shrink, and not where they end.
    """

    def __init__(self, equations: GlobalEquations) -> None:
        observations, directions = equations.observations, equations.directions
        n_runs = observations.n_runs
        weights = np.where(observations.coordinates, 0.0, equations.sigmas_um**-2)  # a shift turns no coordinate
        own = np.column_stack([-directions, -np.ones(len(directions))])  # by a run's station and its dead path
        products = (weights[:, None, None] * own[:, :, None] * own[:, None]).reshape(-1, 16)
        normals = (summing_matrix(observations.run, n_runs) @ products).reshape(-1, 4, 4)
        inverses = np.linalg.pinv(normals, _UNSEEN, hermitian=True)[observations.run]
        fitting = per_run(weights[:, None] * np.einsum("nij,nj->ni", inverses, own), observations.run).T.tocsr()
        across = np.eye(3)[:, None] - directions.T[..., None] * directions
        turns_per_um = across / np.linalg.norm(equations.beams_um, axis=1, keepdims=True)
        # (3 axes of the shift, 4 own unknowns, runs) by the unknowns
        moves_per_um = [equations.beam_jacobians(turns, fitting) for turns in turns_per_um]
        self._moves_per_um = sparse.block_array(moves_per_um).toarray().astype(np.float32)
        self._moving, self._own_unknowns = slice(equations.stations.stop), _own_unknowns(equations)
        self._own_sums = self._own_unknowns.T

    def step(self, step: Floats, shifts_um: Floats) -> Floats:
        """Return the (unknowns, t) step that does to the shifted beams what ``step`` does to those of the fit."""
        moves = (self._moves_per_um @ step[self._moving].astype(np.float32)).reshape(3, 4, *shifts_um.shape[1:])
        moves = np.einsum("ajrt,art->jrt", moves, shifts_um.astype(np.float32))
        return np.asarray(step - self._own_unknowns @ moves.reshape(-1, step.shape[1]))

    def gradient(self, gradient: Floats, shifts_um: Floats) -> Floats:
        """Return a (unknowns, t) gradient in the changed variables; this is the transpose of ``step``."""
        on_own = (self._own_sums @ gradient).reshape(4, *shifts_um.shape[1:])
        by_shift = (shifts_um[:, None] * on_own).astype(np.float32)
        result = gradient.copy()
        result[self._moving] -= self._moves_per_um.T @ by_shift.reshape(-1, gradient.shape[1])
        return result


def _own_unknowns(equations: GlobalEquations) -> sparse.csr_array:
    """Return (unknowns, 4 n_runs) ones where x, y and z of a run's station stand, and all its dead paths."""
    observations, n_runs = equations.observations, equations.observations.n_runs
    stations = equations.by_run(np.arange(equations.size)).T.ravel()
    beams, first_rows = np.unique(observations.beam, return_index=True)
    dead_paths = equations.linear.start + equations.terms.dead_paths.start + beams
    unknowns = np.concatenate([stations, dead_paths])
    columns = np.concatenate([np.arange(3 * n_runs), 3 * n_runs + observations.run[first_rows]])
    return sparse.csr_array((np.ones(len(unknowns)), (unknowns, columns)), shape=(equations.size, 4 * n_runs))
