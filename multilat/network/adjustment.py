"""Least-squares adjustment of a table of lengths: from a rough start, or for many trials from close ones."""

from dataclasses import dataclass

import numpy as np

from multilat.arrays import Bools, Floats, Ints, summing_matrix
from multilat.network.schur import NormalEquations, Topology

TRIAL_BYTES_PER_LENGTH = 450  # the memory of one trial, as measured
_SETTLED_MM = 1e-8


@dataclass(frozen=True, kw_only=True, eq=False)
class Adjustment:
    """Adjusted geometries, one per trial."""

    points_mm: Floats  # (t, 3, points)
    setup_mm: Floats  # (t, n_setup)
    equations: NormalEquations
    converged: Bools  # (t,)


class LengthTable:
    """Arranges a list of weighted lengths by beam and point; repeated ones become their weighted mean."""

    def __init__(self, beam: Ints, point: Ints, weights: Floats) -> None:
        self.shape = (int(beam.max()) + 1, int(point.max()) + 1)
        self.cell = beam * self.shape[1] + point
        self.row_weights = weights
        self._sum = summing_matrix(self.cell, self.shape[0] * self.shape[1])
        self.weights = self.total(weights[None])

    def total(self, values: Floats) -> Floats:
        """Return (t, beams, points) sums of (t, n) values."""
        return np.ascontiguousarray((self._sum @ values.T).T).reshape(len(values), *self.shape)

    def mean(self, values: Floats) -> Floats:
        """Return (t, beams, points) weighted means of (t, n) values; zero where there is none."""
        return self.total(values * self.row_weights) / np.where(self.weights > 0, self.weights, 1)

    def listed(self, table: Floats) -> Floats:
        """Return the (t, n) entries of a (t, beams, points) table in the order of the list."""
        return table.reshape(len(table), -1)[:, self.cell]


def adjust(topology: Topology, lengths_mm: Floats, weights: Floats, points_mm: Floats, setup_mm: Floats) -> Adjustment:
    """Levenberg-Marquardt for one trial, from a start that may be centimetres off."""

    def misfit(points: Floats, setup: Floats) -> tuple[Floats, float]:
        residuals = lengths_mm - topology.lengths_mm(points, setup)[0]
        return weights * residuals, float(np.sum(weights * residuals**2))

    damping, converged = 1e-6, False
    weighted_residuals, cost = misfit(points_mm, setup_mm)
    for _ in range(400):
        equations = NormalEquations(topology, points_mm, setup_mm, weights, damping)
        to_points, to_setup = equations.solve(*equations.gradient(weighted_residuals))
        step_mm = max(np.abs(to_points).max(), np.abs(to_setup).max())
        # Second-order (geodesic) correction: weak networks have long curved valleys that plain steps crawl along.
        bend = misfit(points_mm + to_points, setup_mm + to_setup)[0] - weighted_residuals
        extra = equations.solve(*equations.gradient(bend + weights * equations.length_changes(to_points, to_setup)))
        trial = points_mm + to_points + extra[0], setup_mm + to_setup + extra[1]
        new_residuals, new_cost = misfit(*trial)
        if damping <= 1e-12 and (step_mm < _SETTLED_MM or abs(cost - new_cost) <= 1e-9 * cost):
            converged = True
        if converged or new_cost <= cost or step_mm < _SETTLED_MM:
            (points_mm, setup_mm), weighted_residuals, cost = trial, new_residuals, new_cost
            damping = max(damping / 100, 1e-15)
        elif damping > 1e-12 and abs(cost - new_cost) <= 1e-9 * cost:
            converged = True  # no step, however short, improves the fit
        else:
            damping *= 30
        if converged:
            break
    equations = NormalEquations(topology, points_mm, setup_mm, weights, 1e-15)
    return Adjustment(points_mm=points_mm, setup_mm=setup_mm, equations=equations, converged=np.array([converged]))


def adjust_trials(
    topology: Topology, lengths_mm: Floats, weights: Floats, points_mm: Floats, setup_mm: Floats
) -> Adjustment:
    """Gauss-Newton for many trials at once, from starts within a fraction of a millimetre.

    Each trial is factorised once; residuals and gradients are exact at every step, so it reaches the
    minimum that ``adjust`` finds.
    """
    equations = NormalEquations(topology, points_mm, setup_mm, weights)
    for iteration in range(30):
        predicted_mm, directions = topology.lengths_mm(points_mm, setup_mm)
        to_points, to_setup = equations.solve(*equations.gradient(weights * (lengths_mm - predicted_mm), directions))
        points_mm, setup_mm = points_mm + to_points, setup_mm + to_setup
        steps_mm = np.abs(to_points).max(axis=(1, 2))
        if iteration == 0:
            enough_mm = 1e-3 * steps_mm + _SETTLED_MM
        converged = steps_mm < enough_mm
        if np.all(converged | ~np.isfinite(steps_mm)):
            break
    return Adjustment(points_mm=points_mm, setup_mm=setup_mm, equations=equations, converged=converged)
