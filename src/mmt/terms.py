"""Unknowns that add to the lengths without belonging to the 21 errors: dead paths, drift and reversal."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmt.runs import Observations
from multilat.arrays import Floats, summing_matrix


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """Which of the optional terms a fit estimates freely."""

    drifting_runs: frozenset[int] = frozenset()
    reversing_axes: tuple[int, ...] = ()


def drift_patterns(observations: Observations) -> sparse.csc_array:
    """Return (n, n_runs): the change of each length per µm that a run's lengths drift from start to end."""
    return sparse.csc_array(summing_matrix(observations.run, observations.n_runs).multiply(observations.progress).T)


def reversal_patterns(observations: Observations, directions: Floats) -> sparse.csc_array:
    """Return (n, 3): the change of each length per µm of lost motion of each axis."""
    return sparse.csc_array(-0.5 * observations.approach * directions)


def resting_patterns(observations: Observations, directions: Floats, axes: tuple[int, ...]) -> list[sparse.csc_array]:
    """Return (n, n_runs) per axis: until an axis first moves in a run, nobody knows on which flank it rests."""
    runs, resting = summing_matrix(observations.run, observations.n_runs), (observations.approach == 0) * directions
    return [sparse.csc_array(runs.multiply(resting[:, axis]).T) for axis in axes]


class TermColumns:
    """The terms as columns of the Jacobian, in µm of length per µm."""

    def __init__(self, observations: Observations, directions: Floats, terms: Terms, drift_um: float) -> None:
        n_runs = observations.n_runs
        free = np.isin(np.arange(n_runs), list(terms.drifting_runs))
        # A declared drift is estimated too, held to its declared size: that is how the weights know it.
        self.drifting_runs = np.flatnonzero(free | (drift_um > 0))
        blocks = [
            -summing_matrix(observations.beam, int(observations.beam.max()) + 1).T,
            drift_patterns(observations)[:, self.drifting_runs],
            reversal_patterns(observations, directions)[:, np.array(terms.reversing_axes, dtype=np.intp)],
            *resting_patterns(observations, directions, terms.reversing_axes),
        ]
        self.matrix = sparse.hstack(blocks, format="csr")
        n_beams, n_drifts = blocks[0].shape[1], len(self.drifting_runs)
        self.dead_paths = slice(0, n_beams)
        self.drifts = slice(n_beams, n_beams + n_drifts)
        self.reversal = slice(self.drifts.stop, self.drifts.stop + len(terms.reversing_axes))
        self.corrections = slice(n_beams, self.matrix.shape[1])
        self.prior_weights = np.zeros(self.matrix.shape[1])
        if drift_um > 0:
            self.prior_weights[self.drifts] = np.where(free, 0.0, drift_um**-2)
