"""The 21 errors from the volumetric errors of multilaterated points (Camboulives 2015, chapter 2, section 6).

Axis by axis in the order of the chain, then squareness from diagonals. Each network has a frame of its own.
All steps are linear in the errors, and arrays have a leading axis of trials.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mmt.identification.axis_method.trajectories import find_lines, find_rectangles
from mmt.model.error_map import ErrorMap
from mmt.model.gauge import to_gauge
from mmt.model.kinematics import UM_PER_URAD_MM
from mmt.model.machine import Machine
from mmt.model.names import AXES
from mmt.model.parallel_lines import fit_parallel_lines
from multilat.arrays import Bools, Floats, Ints, cross_matrix, evenly
from multilat.errors import GeometryError
from multilat.frames import spread
from multilat.lengths.interferometer import beams

_ROUND_OFF = 1e-13  # what a spline gives a node of the values at the others
_MAX_TIES = 100  # common points that tie a network to the first


class Extraction:
    """The lines, rectangles and tie points of a campaign. ``points`` lists the points that they use."""

    def __init__(self, machine: Machine, nominal_mm: Floats, offsets_mm: Floats, network: Ints, solid: Bools) -> None:
        """``solid`` marks the points that their lengths fix in all three directions."""
        self.machine = machine
        lines = [find_lines(machine, axis, nominal_mm, offsets_mm, network) for axis in range(3)]
        if lacking := [AXES[axis].upper() for axis in range(3) if not len(lines[axis].network)]:
            raise GeometryError(f"no line along {' or '.join(lacking)} visits the nodes from four stations")
        self._base = int(np.bincount(np.concatenate([one.network for one in lines])).argmax())
        others = np.setdiff1d(lines[machine.order[2]].network, self._base)
        ties = {int(one): self._common_points(nominal_mm, network, solid, int(one)) for one in others}
        rectangles = np.concatenate([find_rectangles(machine.nodes_mm[k], lines[k], nominal_mm) for k in range(3)])
        rectangles = rectangles[solid[rectangles].all(axis=(1, 2))]
        used = np.unique(np.concatenate([one.points.ravel() for one in lines] + [one.ravel() for one in ties.values()]))
        self.points = used[used >= 0]
        renumber = np.full(len(network) + 1, -1)
        renumber[self.points] = np.arange(len(self.points))
        self._lines = [replace(one, points=renumber[one.points]) for one in lines]
        self._ties = {one: renumber[pairs] for one, pairs in ties.items()}
        self._nominal_mm, self._network = nominal_mm[self.points], network[self.points]
        model = ErrorMap(machine=machine, values=np.zeros(machine.n_values))
        self.model = model.sensitivity(self._nominal_mm, offsets_mm[self.points], margin_mm=np.inf)
        rows = self.model.reshape(-1, machine.n_values)
        self._sparse_model = sparse.csr_array(np.where(np.abs(rows) > _ROUND_OFF, rows, 0.0))
        self._diagonals = _Diagonals(renumber[rectangles], self._nominal_mm, self._sparse_model)
        self.gauge = to_gauge(machine, np.eye(machine.n_values))
        self._sparse_gauge = sparse.csr_array(self.gauge)

    def __call__(self, errors_um: Floats, information: Floats, covariances: Floats) -> Floats:
        """Return (t, n_values) from the (t, points, 3) errors, and their (t or 1, points, 3, 3) weights and inverse."""
        values = np.zeros((len(errors_um), self.machine.n_values))
        for axis in self.machine.order:
            values[:, self.machine.axis_slice(axis)] = self._profiles(axis, errors_um, information, values, tied=False)
        if self._ties:
            # A tilt between frames looks like a slope of the last roll, so tie the frames and find that axis again.
            last = self.machine.order[2]
            errors_um = self._tied(errors_um, covariances, values)
            values[:, self.machine.axis_slice(last)] = 0
            values[:, self.machine.axis_slice(last)] = self._profiles(last, errors_um, information, values, tied=True)
        values = np.asarray(self._sparse_gauge @ values.T).T
        values[:, -3:] = 0
        values[:, -3:] = self._diagonals.squareness(errors_um, values, covariances)
        return values

    def _unexplained(self, errors_um: Floats, values: Floats, points: Ints) -> Floats:
        """Return the errors at some points, less the effect of the errors found so far."""
        model = self._sparse_model[(3 * points[..., None] + np.arange(3)).ravel()]
        return np.asarray(errors_um[:, points] - (model @ values.T).T.reshape(len(values), *points.shape, 3))

    def _profiles(self, axis: int, errors_um: Floats, information: Floats, values: Floats, *, tied: bool) -> Floats:
        lines = self._lines[axis]
        weights = information[:, lines.points] * (lines.points >= 0)[..., None, None]
        along_m = UM_PER_URAD_MM * (self.machine.nodes_mm[axis] - self.machine.nodes_mm[axis][0])
        loose = np.setdiff1d([] if tied else lines.network, self._base)
        slopes = np.einsum("n,lg,ik->nligk", along_m, lines.network[:, None] == loose, np.delete(np.eye(3), axis, 1))
        tilts = slopes.reshape(*lines.points.shape, 3, 2 * len(loose))
        errors_um = self._unexplained(errors_um, values, lines.points)
        return fit_parallel_lines(errors_um, weights, lines.levers_mm, nuisances=tilts).reshape(len(values), -1)

    def _tied(self, errors_um: Floats, covariances: Floats, values: Floats) -> Floats:
        """Turn each network onto the first, by the component that the last roll cannot move."""
        last, errors_um = self.machine.order[2], errors_um.copy()
        turns = -UM_PER_URAD_MM * np.delete(cross_matrix(self._nominal_mm - self._nominal_mm.mean(axis=0)), last, 2)
        for network, pairs in self._ties.items():
            differences = np.diff(self._unexplained(errors_um, values, pairs)[..., last], axis=2)[..., 0]
            design = np.column_stack([turns[pairs[:, 0], last], np.ones(len(pairs))])
            tilt = _weighted_fit(design, differences, covariances[:, pairs, last, last].sum(axis=2))[:, :2]
            members = self._network == network
            errors_um[:, members] -= np.tensordot(tilt, turns[members], (1, 2))
        return errors_um

    def _common_points(self, nominal_mm: Floats, network: Ints, solid: Bools, other: int) -> Ints:
        """Return (k, 2) points of the first network and of another that share a nominal position."""
        place = np.unique(nominal_mm, axis=0, return_inverse=True)[1]
        members = [np.flatnonzero(solid & (network == one)) for one in (self._base, other)]
        _, first, second = np.intersect1d(place[members[0]], place[members[1]], return_indices=True)
        pairs = np.column_stack([members[0][first], members[1][second]])
        if len(pairs) < 8 or spread(nominal_mm[pairs[:, 0]]).rms_mm[2] < 1:
            raise GeometryError("the runs with different offsets share no positioning cube")
        return pairs[evenly(len(pairs), _MAX_TIES)]


class _Diagonals:
    """The differences between the crossing diagonals of rectangles (eq. 2.27), which show squareness."""

    def __init__(self, corners: Ints, nominal_mm: Floats, model: sparse.csr_array) -> None:
        """``corners`` is (k, 2 diagonals, 2 ends), and ``model`` gives the points' errors from the values."""
        directions = beams(nominal_mm[corners[..., 1]], nominal_mm[corners[..., 0]])[1]
        signed = np.einsum("d,e,kdi->kdei", [1, -1], [-1, 1], directions)
        self._of_errors = _at_corners(signed, corners, len(nominal_mm))
        self._of_covariances = _at_corners(signed[..., :, None] * signed[..., None, :], corners, len(nominal_mm))
        self._of_values = (self._of_errors @ model).toarray()

    def squareness(self, errors_um: Floats, values: Floats, covariances: Floats) -> Floats:
        """Return the (t, 3) squareness that fits the differences, once the other ``values`` are taken off them."""
        differences = (self._of_errors @ errors_um.reshape(len(errors_um), -1).T).T - values @ self._of_values.T
        variances = (self._of_covariances @ covariances.reshape(len(covariances), -1).T).T
        return _weighted_fit(self._of_values[:, -3:], differences, variances)


def _at_corners(factors: Floats, corners: Ints, n_points: int) -> sparse.csr_array:
    """Return the matrix that, for each rectangle, sums (k, 2, 2, ...) factors times such arrays at its corners."""
    size = int(np.prod(factors.shape[3:]))
    places = (size * corners[..., None] + np.arange(size)).ravel(), 4 * size * np.arange(len(corners) + 1)
    return sparse.csr_array((factors.ravel(), *places), shape=(len(corners), size * n_points))


def _weighted_fit(design: Floats, observed: Floats, variances: Floats) -> Floats:
    weighted = design.T / variances[:, None]
    return np.asarray(np.linalg.pinv(weighted @ design, 1e-12, hermitian=True) @ (weighted @ observed[..., None]))[
        ..., 0
    ]
