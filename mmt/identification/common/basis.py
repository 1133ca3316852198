"""The unknowns of a profile: its node values, or fewer B-spline or Legendre coefficients."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg, sparse
from scipy.interpolate import BSpline, make_interp_spline

from mmt.model.gauge import average_line_shapes, slope_weights
from mmt.model.interpolation import LINEAR_DEGREE, ROTARY_DEGREE, spline, stretches, wrapped
from mmt.model.kinematics import Poses
from mmt.model.machine import Machine
from mmt.model.names import position_unit
from mmt.model.patterns import ON_NODE_MM, nearest_nodes
from mmt.model.rotary_axis import FULL_TURN_DEG, RotaryAxis
from multilat.arguments import checked
from multilat.arrays import Bools, Floats
from multilat.errors import GeometryError, InputError

_ON_THEIR_NODES = 0.8  # share of the nodes with a point on them; a campaign on its nodes may have lost a few
_UNREPEATED_DEG = 45.0  # a change from turn to turn is as unlikely as a wave with this half length
_BEYOND_CHANCE = 4.0  # times the points that would fall on a node if they were spread evenly
_BRIDGED = 0.2  # share of the travel; a smooth profile says little of what lies further from every point


@checked
@dataclass(frozen=True, slots=True)
class Basis:
    """How the global method describes a profile.

    Attributes
    ----------
    kind : ``"nodes"`` has an unknown at each node; ``"bspline"`` and ``"legendre"`` have fewer, and smooth the profile.
    coefficients : for those two, the unknowns of a profile; at most one per node.
    """

    kind: Literal["nodes", "bspline", "legendre"] = "nodes"
    coefficients: int = 6

    def __post_init__(self) -> None:
        if self.coefficients < 2:
            raise InputError(f"A profile cannot have {self.coefficients} coefficients. Give two or more.")


def node_tolerance(nodes: Floats) -> float:
    """Return how far from a node a reading may be and still count as on it, in mm or degrees."""
    return float(min(1.0, 0.02 * np.diff(nodes).max())) if len(nodes) > 1 else 1.0


def reached_nodes(nodes: Floats, positions: Floats) -> Bools:
    """Return the nodes that bear on a position: the one it lies on, or the two it lies between."""
    tolerance = node_tolerance(nodes)
    below = np.searchsorted(nodes, positions + tolerance, side="right") - 1
    above = np.searchsorted(nodes, positions - tolerance)
    return np.isin(np.arange(len(nodes)), np.concatenate([below, above]))


def scattered_axes(machine: Machine, poses: Poses) -> tuple[int, ...]:
    """Return the axes that were measured at more positions between their nodes than on them, and not at every node."""
    axes = []
    for axis in machine.moving_axes:
        nodes, positions = machine.nodes[axis], measured_positions(machine, poses, axis)
        nearest = nearest_nodes(nodes, positions)
        on_node = np.abs(positions - nearest) <= ON_NODE_MM
        by_chance = np.count_nonzero(~on_node) * 2 * ON_NODE_MM / np.ptp(nodes)
        visits = np.unique(nearest[on_node], return_counts=True)[1]
        aimed_at = np.count_nonzero(visits > _BEYOND_CHANCE * by_chance)
        many_nodes_missed = aimed_at < _ON_THEIR_NODES * reached_nodes(nodes, positions).sum()
        if many_nodes_missed and len(np.unique(positions[~on_node])) > aimed_at:
            axes.append(axis)
    return tuple(axes)


def measured_positions(machine: Machine, poses: Poses, axis: int) -> Floats:
    """Return an axis's positions in the poses that see it, within its travel; or else its reference position."""
    positions = poses.positions[:, axis] if poses.between is None else poses.positions[poses.between[:, axis], axis]
    if not len(positions):
        return machine.reference[[axis]]
    return wrapped(positions, machine.nodes[axis]) if machine.is_periodic(axis) else positions


def known_nodes(machine: Machine, axis: int, positions: Floats, basis: Basis, *, smooth: bool) -> Bools:
    """Return the nodes of an axis that get a value from points at some positions."""
    nodes = machine.nodes[axis]
    known = reached_nodes(nodes, positions)
    if smooth:
        known |= np.abs(nodes - nearest_nodes(np.unique(positions), nodes)) <= _BRIDGED * np.ptp(nodes)
    if basis.kind != "nodes":  # few coefficients bridge the nodes that a quick check skips
        known = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    if machine.is_periodic(axis) and known[1:-1].all() and known[[0, -1]].any():
        known[:] = True
    return known


class AxisBasis:
    """The functions that make up the profiles of one axis, over the nodes that the campaign reaches."""

    def __init__(self, machine: Machine, axis: int, positions: Floats, basis: Basis, *, smooth: bool = False) -> None:
        """``smooth`` says that a prior holds the profiles between the points."""
        self.nodes, self.basis = machine.nodes[axis], basis
        self._degree = LINEAR_DEGREE if axis < 3 else ROTARY_DEGREE
        self._rotary, self._periodic = axis >= 3, machine.is_periodic(axis)
        self.known = known_nodes(machine, axis, positions, basis, smooth=smooth)
        self._closed = self._periodic and bool(self.known.all())
        self._pieces = [self.nodes[part] for part in stretches(self.known)]
        reference = machine.reference[axis]
        if not any(piece[0] - 1e-9 <= reference <= piece[-1] + 1e-9 for piece in self._pieces):
            name, unit = machine.letters[axis].upper(), position_unit(machine.letters[axis])
            raise GeometryError(
                f"No run reaches {name} = {reference:g} {unit}, the reference position, where the errors are zero by "
                f"definition; the readings run from {positions.min():.6g} to {positions.max():.6g} {unit}. Set the "
                f"travel to what was measured, or reference_{unit} to a position that was, such as {name} = "
                f"{self.nodes[self.known][0]:g}."
            )
        self.at_nodes = self.functions(self.nodes).toarray() * self.known[:, None]
        self._at_reference = self.functions(np.array([reference])).toarray()

    def functions(self, positions: Floats) -> sparse.csr_array:
        """Return (n, k) values of the basis functions; a position belongs to the nearest stretch."""
        positions = self._within_travel(positions)
        borders = [(before[-1] + after[0]) / 2 for before, after in pairwise(self._pieces)]
        owner = np.searchsorted(borders, positions)
        blocks = [
            sparse.diags_array((owner == index).astype(float))
            @ self._on_piece(piece, np.where(owner == index, positions, piece[0]))
            for index, piece in enumerate(self._pieces)
        ]
        return sparse.hstack(blocks, format="csr")

    def gauged(self, *, straightness: bool) -> Floats:
        """Return (k, fewer) combinations that are zero at the reference; a straightness has no slope either."""
        conditions = self._at_reference
        if straightness:
            slope = slope_weights(self.nodes, self.known) @ self.at_nodes
            conditions = np.vstack([conditions, slope * np.ptp(self.nodes)])
        return _free_combinations(conditions, self.at_nodes)

    def gauged_across(self, axis: RotaryAxis, directions: list[int]) -> Floats:
        """Return combinations for radial motions, or tilts, that leave the average line alone.

        ``directions`` are one or both of the two across the axis; the result has k rows for each.
        """
        at_nodes = linalg.block_diag(*[self.at_nodes] * len(directions))
        shapes = average_line_shapes(axis, self.known).reshape(2, -1, 4)[directions].reshape(-1, 4)
        return _free_combinations(shapes.T @ at_nodes, at_nodes)

    def ungauged(self) -> Floats:
        """Return (k, k) combinations under no condition."""
        return _free_combinations(np.zeros((1, self.at_nodes.shape[1])), self.at_nodes)

    def as_waves(self, combinations: Floats) -> tuple[Floats, Floats]:
        """Return the combinations of one profile, or two, recombined into waves; and how curved each wave is.

        The waves are orthonormal in the node values, and sorted from the straightest. The curvature is the integral
        of the squared second derivative, in any unit.
        """
        nodes, values = self.nodes[self.known], self.at_nodes[self.known]
        if self._closed:
            nodes, values = np.append(nodes, nodes[1] + np.ptp(nodes)), np.vstack([values, values[1]])
        steps = np.diff(nodes)[:, None]
        bends = np.diff(np.diff(values, axis=0) / steps, axis=0) / np.sqrt(steps[1:] + steps[:-1])
        if self._rotary and (again := nodes[nodes - nodes[0] >= FULL_TURN_DEG]).size and not self._closed:
            # An axis of more than a turn comes back to the same teeth and bearings, and mostly repeats its errors.
            changes = (self.functions(again) - self.functions(again - FULL_TURN_DEG)).toarray()
            bends = np.vstack([bends, changes * np.sqrt(steps.mean() / 2) * (np.pi / _UNREPEATED_DEG) ** 2])
        bends = linalg.block_diag(*[bends] * (len(combinations) // values.shape[1])) @ combinations
        curvatures, waves = np.linalg.eigh(bends.T @ bends)
        return combinations @ waves, curvatures

    def _within_travel(self, positions: Floats) -> Floats:
        return wrapped(positions, self.nodes) if self._periodic else positions

    def _on_piece(self, nodes: Floats, positions: Floats) -> sparse.csr_array:
        count = len(nodes) if self.basis.kind == "nodes" else min(len(nodes), self.basis.coefficients)
        if count == 1:
            return sparse.csr_array(np.ones((len(positions), 1)))
        if self._closed:  # no polynomial closes on itself, so every basis is a spline here
            knots = nodes if count == len(nodes) else np.linspace(nodes[0], nodes[-1], count + 1)
            return sparse.csr_array(spline(knots, np.eye(len(knots))[:, :-1], self._degree, periodic=True)(positions))
        if self.basis.kind == "legendre":
            return sparse.csr_array(legvander(2 * (positions - nodes[0]) / np.ptp(nodes) - 1, count - 1))
        degree = min(self._degree, count - 1)
        if count == len(nodes):  # the knots of the spline that interpolates the map
            knots = make_interp_spline(nodes, nodes, k=degree).t
        else:
            knots = np.pad(np.linspace(nodes[0], nodes[-1], count - degree + 1), degree, mode="edge")
        return sparse.csr_array(BSpline.design_matrix(positions, knots, degree, extrapolate=True))


def _free_combinations(conditions: Floats, at_nodes: Floats) -> Floats:
    """Return the combinations of functions that make the conditions zero, orthonormal in the node values."""
    free = linalg.null_space(conditions, rcond=1e-10)
    if not free.size:
        return np.asarray(free)
    return np.asarray(free @ np.linalg.inv(np.linalg.qr(at_nodes @ free, mode="r")))
