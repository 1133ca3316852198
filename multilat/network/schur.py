"""The normal equations of a network, with the points eliminated (Schur complement).

Lengths form a table with a row per *beam* (a station with one dead path) and a column per point; a
missing length has weight zero. Arrays have a leading axis of trials and keep the points last, so that
every operation runs along the longest axis. The cost is linear in the points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from multilat.arrays import Floats, Ints
from multilat.frames import small_motions

_PINNED = 1e6  # times a point's weight: holds it along a direction that no length sees


@dataclass(frozen=True, kw_only=True, eq=False)
class Topology:
    """Which unknowns a network has. The *set-up* vector is all x, all y, all z of the stations, then dead paths."""

    station_of_beam: Ints
    absolute: bool = False  # dead paths are zero, save those after a break
    fixed_points: bool = False
    pinned: Floats | None = None  # (3, 3, n_points) projectors on directions that keep their start value

    @property
    def n_stations(self) -> int:
        """Number of stations."""
        return int(self.station_of_beam.max()) + 1

    @cached_property
    def to_beams(self) -> Floats:
        """(4 n_beams, n_setup): from the set-up to the x, y, z and dead path of each beam."""
        stations = np.eye(self.n_stations)[self.station_of_beam]
        known = np.unique(self.station_of_beam, return_index=True)[1][: None if self.absolute else 0]
        dead_paths = np.delete(np.eye(len(stations)), known, axis=1)
        return np.asarray(block_diag(stations, stations, stations, dead_paths))

    def stations_mm(self, setup_mm: Floats) -> Floats:
        """Return the (..., n_stations, 3) stations of a set-up."""
        return setup_mm[..., : 3 * self.n_stations].reshape(*setup_mm.shape[:-1], 3, -1).swapaxes(-1, -2)

    def setup_mm(self, stations_mm: Floats, dead_paths_mm: Floats) -> Floats:
        """Return the set-up of (..., n_stations, 3) stations and (..., n_beams) dead paths."""
        coordinates = stations_mm.swapaxes(-1, -2).reshape(*stations_mm.shape[:-2], -1)
        unknown = self.to_beams[3 * len(self.station_of_beam) :, 3 * self.n_stations :]
        return np.concatenate([coordinates, dead_paths_mm @ unknown], axis=-1)

    def lengths_mm(self, points_mm: Floats, setup_mm: Floats) -> tuple[Floats, Floats]:
        """Return lengths (t, beams, points) and directions (t, 3, beams, points) for (t, 3, points) points."""
        beams = (setup_mm @ self.to_beams.T).reshape(len(setup_mm), 4, -1, 1)
        vectors = points_mm[:, :, None] - beams[:, :3]
        distances = np.maximum(np.sqrt(np.einsum("tibp,tibp->tbp", vectors, vectors)), 1e-12)
        return distances - beams[:, 3], vectors / distances[:, None]

    def rigid_modes(self, stations_mm: Floats) -> Floats:
        """Return (..., n_setup, 6): the set-up's change under the six small rigid motions."""
        motions = small_motions(stations_mm).swapaxes(-2, -3)
        modes = np.zeros((*stations_mm.shape[:-2], self.to_beams.shape[1], 6))
        modes[..., : 3 * self.n_stations, :] = motions.reshape(*modes.shape[:-2], -1, 6)
        return modes


class NormalEquations:
    """A network linearised at one geometry for each trial.

    A point is tied only to the set-up, which is the stations and dead paths, and to no other point. So each point's
    3 x 3 block is inverted alone and eliminated (the Schur complement). That leaves the small ``reduced`` matrix of the
    set-up, and the points follow from its solution.

    In a free network the solutions have no net shift or rotation of the stations.
    """

    def __init__(
        self, topology: Topology, points_mm: Floats, setup_mm: Floats, weights: Floats, damping: float = 0.0
    ) -> None:
        self.topology, self.weights = topology, weights
        _, self.directions = topology.lengths_mm(points_mm, setup_mm)
        trials, _, n_beams, n_points = self.directions.shape
        weighted_directions = self.directions * weights[:, None]
        self.information: Floats = np.einsum("tibp,tjbp->tijp", weighted_directions, self.directions)
        # The derivative of a length by its beam's x, y, z and dead path is minus this.
        slopes = np.concatenate([self.directions, np.ones((trials, 1, n_beams, n_points))], axis=1)
        own = np.einsum("tibp,tjbp->tibj", slopes * weights[:, None], slopes)
        reduced = (own[..., None] * np.eye(n_beams)[:, None]).reshape(trials, 4 * n_beams, -1)
        self._root = np.zeros_like(self.information) if topology.fixed_points else self._inverse_root(damping)
        whitened = np.einsum("tijp,tjbp->tibp", self._root, weighted_directions).swapaxes(1, 2)
        self._coupling = -(slopes[:, :, :, None] * whitened[:, None]).reshape(trials, 4 * n_beams, -1)
        reduced -= self._coupling @ self._coupling.swapaxes(1, 2)
        self.reduced: Floats = topology.to_beams.T @ reduced @ topology.to_beams
        self.scale = float(weights.sum(axis=-1).mean())
        self.reduced += damping * self.scale * np.eye(self.reduced.shape[-1])
        if not topology.fixed_points:
            stations_mm = topology.stations_mm(setup_mm)
            datum = np.linalg.qr(topology.rigid_modes(stations_mm - stations_mm.mean(axis=1, keepdims=True)))[0]
            self.reduced += self.scale * datum @ datum.swapaxes(1, 2)

    @cached_property
    def inverse(self) -> Floats:
        """(t, n_setup, n_setup): the set-up's covariance, up to rigid motions."""
        return np.linalg.inv(self.reduced).astype(float, copy=False)

    def gradient(self, weighted_residuals: Floats, directions: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the transposed Jacobian times (t, beams, points) weighted residuals: on points and set-up."""
        forces = (self.directions if directions is None else directions) * weighted_residuals[:, None]
        on_beams = np.concatenate([forces.sum(axis=-1), weighted_residuals.sum(axis=-1)[:, None]], axis=1)
        return forces.sum(axis=2), -on_beams.reshape(len(weighted_residuals), -1) @ self.topology.to_beams

    def solve(self, on_points: Floats, on_setup: Floats) -> tuple[Floats, Floats]:
        """Return the changes of (t, 3, points) and (t, n_setup) for a right-hand side of the same shapes."""
        to_beams = self.topology.to_beams
        whitened = np.einsum("...ijp,...jp->...ip", self._root, on_points).reshape(len(on_points), 1, -1)
        reduced = on_setup[:, None] - whitened @ self._coupling.swapaxes(1, 2) @ to_beams
        setup = reduced @ self.inverse
        remainder = (whitened - setup @ to_beams.T @ self._coupling).reshape(on_points.shape)
        return np.einsum("...jip,...jp->...ip", self._root, remainder), setup[:, 0]

    def length_changes(self, points: Floats, setup: Floats) -> Floats:
        """Return the Jacobian times changes of points and set-up: (t, beams, points)."""
        beams = (setup @ self.topology.to_beams.T).reshape(len(setup), 4, -1, 1)
        return np.asarray(np.sum(self.directions * (points[:, :, None] - beams[:, :3]), axis=1) - beams[:, 3])

    def local_covariances(self) -> Floats:
        """Return (t, 3, 3, points): each point's covariance if the set-up were exact."""
        return np.asarray(np.einsum("tkip,tkjp->tijp", self._root, self._root))

    def back_substitution(self) -> Floats:
        """Return (points, 3, n_setup): how each point follows a change of the set-up; first trial."""
        coupling = (self.topology.to_beams.T @ self._coupling[0]).reshape(-1, 3, self._root.shape[-1])
        return -np.asarray(np.einsum("jip,sjp->pis", self._root[0], coupling))

    def _inverse_root(self, damping: float) -> Floats:
        """Return the inverse Cholesky factor of each point's 3x3 block, written out to stay vectorised."""
        size = self.weights.sum(axis=1)[:, None, None] + 1e-30
        block = self.information + (damping + 1e-13) * size * np.eye(3)[..., None]
        if self.topology.pinned is not None:
            block += _PINNED * size * self.topology.pinned
        a = 1 / np.sqrt(block[:, 0, 0])
        b, d = block[:, 1, 0] * a, block[:, 2, 0] * a
        c = 1 / np.sqrt(block[:, 1, 1] - b * b)
        e = (block[:, 2, 1] - d * b) * c
        f = 1 / np.sqrt(block[:, 2, 2] - d * d - e * e)
        root = np.zeros_like(block)
        root[:, 0, 0], root[:, 1, 1], root[:, 2, 2] = a, c, f
        root[:, 1, 0], root[:, 2, 1], root[:, 2, 0] = -a * b * c, -c * e * f, a * (b * c * e - d) * f
        return np.asarray(root)


def unseen_directions(information: Floats, ratio: float) -> Floats:
    """Return (3, 3, points) projectors on the directions with under ``ratio`` of a point's best information."""
    strengths, axes = np.linalg.eigh(information.transpose(2, 0, 1))
    unseen = strengths <= ratio * strengths[:, 2:]
    return np.asarray(np.einsum("pik,pk,pjk->ijp", axes, unseen, axes))
