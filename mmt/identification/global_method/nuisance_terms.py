"""Unknowns that add to the observations without belonging to the machine's errors.

Each is a ``Term`` with its Jacobian's columns: dead paths, the orientation of a tracker, drift, reversal and latency.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmt.measurements.observations import Kind, Observations
from mmt.model.kinematics import UM_PER_URAD_MM
from multilat.arrays import Floats, Ints, summing_matrix


@dataclass(frozen=True, slots=True)
class Reversal:
    """The lost motion of one axis. Until the axis first moves in a run, the order of the points does not say on
    which flank it rests: ``first_approach`` is the direction assumed for that, or zero to estimate it run by run.
    """

    axis: int
    first_approach: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Terms:
    """Which of the optional terms a fit estimates freely."""

    drifting_runs: frozenset[int] = frozenset()
    reversals: tuple[Reversal, ...] = ()

    @property
    def reversing_axes(self) -> list[int]:
        """The axes whose reversal is estimated."""
        return [reversal.axis for reversal in self.reversals]


def drift_patterns(observations: Observations) -> sparse.csc_array:
    """Return (n, n_runs): the change of each length per µm that a run's lengths drift from start to end."""
    along_beam = np.where(observations.kind <= Kind.ALONG, observations.progress, 0.0)
    return sparse.csc_array(summing_matrix(observations.run, observations.n_runs).multiply(along_beam).T)


def reversal_patterns(
    observations: Observations, directions: Floats, reversals: Sequence[Reversal]
) -> sparse.csc_array:
    """Return a column per reversal: the change of each length per µm of lost motion.

    ``directions`` (n, 3) is the change of each observation per unit of travel along X, Y and Z.
    """
    axes = [reversal.axis for reversal in reversals]
    approach = observations.approach[:, axes]
    approach = np.where(approach == 0, [reversal.first_approach for reversal in reversals], approach)
    return sparse.csc_array(-0.5 * approach * directions[:, axes])


def resting_patterns(
    observations: Observations, directions: Floats, reversals: Sequence[Reversal]
) -> list[sparse.csc_array]:
    """Return a column per run for each reversal whose first approach is to be estimated."""
    runs = summing_matrix(observations.run, observations.n_runs)
    resting = np.where(observations.approach == 0, directions, 0.0)
    return [sparse.csc_array(runs.multiply(resting[:, one.axis]).T) for one in reversals if not one.first_approach]


@dataclass(frozen=True, slots=True, eq=False)
class Term:
    """Some further unknowns, in µm, µrad or ms."""

    name: str
    columns: sparse.sparray  # (n, k) in µm of each observation per unit
    prior_weights: Floats | float = 0.0  # inverse variances that hold the unknowns near zero


def dead_path_term(observations: Observations) -> Term:
    """Return an unknown for each unbroken beam; that of a run of coordinates has no effect."""
    beams = summing_matrix(observations.beam, int(observations.beam.max()) + 1)
    return Term("dead paths", -beams.multiply(~observations.coordinates).T)


def turn_term(observations: Observations, directions: Floats, beams_mm: Floats) -> Term:
    """Return three small angles, about X, Y and Z, for each set-up that measures coordinates."""
    setups = summing_matrix(observations.setup, int(observations.setup.max()) + 1)[turning_setups(observations)]
    if not setups.shape[0]:
        return Term("turns", setups.T)
    um_per_urad = UM_PER_URAD_MM * np.cross(directions, beams_mm) * observations.coordinates[:, None]
    return Term("turns", sparse.hstack([setups.multiply(about).T for about in um_per_urad.T]))


def turning_setups(observations: Observations) -> Ints:
    """Return the set-ups that have an orientation."""
    return np.unique(observations.setup[observations.coordinates])


def latency_terms(observations: Observations, along_axes: Floats, um_per_urad: Floats) -> list[Term]:
    """Return the delay in ms of each moving run's observations behind its readings, and its change where it has one.

    ``along_axes`` (n, 3) and ``um_per_urad`` (n, n_rotary) are the derivatives of the observations by the axes.
    """
    linear, rotary = np.hsplit(observations.velocities, [3])
    um_per_ms = np.sum(along_axes * linear, axis=1) + np.sum(um_per_urad * 1e3 * np.radians(rotary), axis=1)
    runs, moving = summing_matrix(observations.run, observations.n_runs), moving_runs(observations)
    changing = moving[observations.two_clocks[observations.first_rows[moving]]]
    return [
        Term("latency", runs[moving].multiply(-um_per_ms).T),
        Term("change of latency", runs[changing].multiply(-um_per_ms * observations.progress).T),
    ]


def moving_runs(observations: Observations) -> Ints:
    """Return the runs that were measured in motion."""
    return np.unique(observations.run[observations.velocities.any(axis=1)])


class TermColumns:
    """All terms of a fit side by side, with the place of each."""

    def __init__(
        self,
        observations: Observations,
        terms: Terms,
        *,
        beams_mm: Floats,
        directions: Floats,
        along_axes: Floats,
        um_per_urad: Floats,
        drift_um: float,
    ) -> None:
        """``directions`` are the derivatives of the observations by the beams, ``along_axes`` those by X, Y and Z."""
        free = np.isin(np.arange(observations.n_runs), list(terms.drifting_runs))
        # A declared drift is estimated too, held to its declared size: that is how the weights know it.
        self.drifting_runs = np.flatnonzero(free | (drift_um > 0))
        held = np.where(free, 0.0, drift_um**-2) if drift_um > 0 else 0.0
        resting = resting_patterns(observations, along_axes, terms.reversals)
        listed = [
            dead_path_term(observations),
            turn_term(observations, directions, beams_mm),
            Term("drifts", drift_patterns(observations)[:, self.drifting_runs], held),
            Term("reversal", reversal_patterns(observations, along_axes, terms.reversals)),
            *(Term(f"resting flank {number}", columns) for number, columns in enumerate(resting)),
            *latency_terms(observations, along_axes, um_per_urad),
        ]
        self.matrix = sparse.hstack([term.columns for term in listed], format="csr")
        self.matrix.eliminate_zeros()
        self.prior_weights = np.zeros(self.matrix.shape[1])
        self.slices: dict[str, slice] = {}
        start = 0
        for term in listed:
            own = self.slices[term.name] = slice(start, start + term.columns.shape[1])
            self.prior_weights[own], start = term.prior_weights, own.stop
        self.dead_paths, self.turns = self.slices["dead paths"], self.slices["turns"]
        self.drifts, self.reversal = self.slices["drifts"], self.slices["reversal"]
        self.corrections = slice(self.turns.stop, start)  # what the axis method takes off its lengths
