"""What a map does not correct, and what therefore belongs to the uncertainty of its predictions."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from mmt.model.kinematics import Kinematics, Poses, turned
from mmt.model.machine import Machine
from mmt.model.map_terms import legendre_polynomials
from multilat.arrays import Bools, Floats
from multilat.lengths.recalibration import SAME_NOMINAL_MM
from multilat.reprs import short_repr

_DEGREE = 5  # of the polynomials in ``Patterns.bending_um``
POWERS = np.array([powers for powers in product(range(_DEGREE + 1), repeat=3) if sum(powers) <= _DEGREE])
N_BENDING = 3 * len(POWERS)
ON_NODE_MM = SAME_NOMINAL_MM  # a reading this near a node is taken to aim at it


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Patterns:
    """Errors that a map does not correct, and that therefore belong to the uncertainty of its predictions.

    Attributes
    ----------
    ripple_um : (3,) rms of each linear axis's position between its nodes, about the profile. NaN where no point
        between nodes was measured.
    bending_um : (N_BENDING, m) coefficients of independent fields of bending that the map leaves out, as records of
        format 2 do. The first is the likeliest field, and the others make up its uncertainty. They are zero where the
        map corrects its bending, and None if the machine showed none.
    ripple_on_nodes : for X, Y and Z, whether the ripple counts on the nodes too. That is so where it was fitted as a
        sine; else the uncertainty of the node values holds it there.
    misfit_um : rms of each coordinate of what the model could not describe, where it does not fit the machine.
    """

    ripple_um: Floats
    bending_um: Floats | None = None
    ripple_on_nodes: tuple[bool, bool, bool] = (False, False, False)
    misfit_um: float = 0.0

    def bending_fields_um(self, machine: Machine, points_mm: Floats) -> Floats:
        """Return the fields of ``bending_um`` at some points.

        Parameters
        ----------
        machine : the chain of axes and its nodes.
        points_mm : (n, 3) scale positions.

        Returns
        -------
        (n, 3, m) displacements in µm along the linear axes, for each of the m fields.
        """
        if self.bending_um is None:
            return np.zeros((len(points_mm), 3, 0))
        x, y, z = (legendre_polynomials(*pair, _DEGREE) for pair in zip(machine.nodes_mm, points_mm.T, strict=True))
        polynomials = x[:, POWERS[:, 0]] * y[:, POWERS[:, 1]] * z[:, POWERS[:, 2]]
        return np.asarray((polynomials @ self.bending_um.reshape(3, len(POWERS), -1)).swapaxes(0, 1))

    def ripple_at_um(self, machine: Machine, points_mm: Floats) -> Floats:
        """Return the ripple at some points.

        Parameters
        ----------
        machine : the chain of axes and its nodes.
        points_mm : (n, 3) scale positions.

        Returns
        -------
        (n, 3) standard deviations in µm; zero on a node, unless ``ripple_on_nodes`` says otherwise.
        """
        rippling = between_nodes(machine, points_mm) | self.ripple_on_nodes
        return np.where(rippling, np.nan_to_num(self.ripple_um), 0.0)


def pattern_covariances_um2(patterns: Patterns, machine: Machine, poses: Poses) -> Floats:
    """Return the (n, 3, 3) covariance that the patterns give the error of each point."""
    fields_um = np.concatenate(_fields_um(patterns, machine, poses), axis=2)
    return np.asarray(fields_um @ fields_um.swapaxes(1, 2) + patterns.misfit_um**2 * np.eye(3))


def pattern_fields_um(patterns: Patterns, machine: Machine, poses: Poses) -> dict[str, Floats]:
    """Return by source the (n, 3, m) errors of some points, for each of m independent standard normal numbers.

    Points at one position of an axis share its ripple, and points at one pose share the misfit.
    """
    bending_um, ripple_um = _fields_um(patterns, machine, poses)
    fields_um = {"bending": bending_um}
    if ripple_um.any():
        by_axis = [ripple_um[..., [axis]] * _places(poses.positions[:, [axis]])[:, None] for axis in range(3)]
        fields_um["ripple"] = np.concatenate(by_axis, axis=2)
    if patterns.misfit_um:
        fields_um["misfit"] = patterns.misfit_um * np.kron(_places(poses.positions)[:, None], np.eye(3))
    return {source: one for source, one in fields_um.items() if one.any()}


def _places(positions: Floats) -> Floats:
    """Return (n, places): one where each of (n, k) positions lies. Those that aim at one place count as alike."""
    first_alike = np.argmax(cdist(positions, positions, "chebyshev") < ON_NODE_MM, axis=1)
    return np.asarray(first_alike[:, None] == np.unique(first_alike), dtype=float)


def _fields_um(patterns: Patterns, machine: Machine, poses: Poses) -> tuple[Floats, Floats]:
    """Return (n, 3, m) independent fields of bending, and the (n, 3, 3) moves that each axis's ripple makes."""
    points_mm, directions = poses.positions[:, :3], Kinematics(machine, poses).axis_directions
    ripple_um = np.eye(3) * patterns.ripple_at_um(machine, points_mm)[:, None]
    return turned(directions, patterns.bending_fields_um(machine, points_mm)), turned(directions, ripple_um)


def nearest_nodes(nodes: Floats, positions: Floats) -> Floats:
    """Return the node that is nearest to each position."""
    return np.asarray(nodes[np.searchsorted((nodes[1:] + nodes[:-1]) / 2, positions)])


def between_nodes(machine: Machine, positions: Floats) -> Bools:
    """Return which of (n, 3) or (n, n_axes) positions lie on no node."""
    nearest = [nearest_nodes(nodes, own) for nodes, own in zip(machine.nodes, positions.T, strict=False)]
    return np.asarray(np.abs(positions - np.column_stack(nearest)) > ON_NODE_MM)
