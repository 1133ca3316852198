"""What a map corrects besides its profiles and constants: play, bending, and detail between the nodes.

Each adds to the *local errors*, the values that the rigid-body model carries to the tool point. So the one kinematics
gives their effect, for any chain and offset. A term is a sum of *shapes*. A shape belongs to one error, and is a
product of functions of single axes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Literal

import numpy as np
from numpy.polynomial.legendre import legvander

from mmt.model.interpolation import wrapped
from mmt.model.kinematics import Poses
from mmt.model.machine import Machine
from mmt.model.names import profiles_of
from multilat.arguments import checked
from multilat.arrays import Floats, Ints
from multilat.reprs import short_repr

TermKind = Literal["play", "bending", "detail"]

# Stored calibrations hold coefficients in the order that these numbers give, so they must never change.
LOST_MOTION_SHAPES = 11  # a constant and ten more follow a worn stretch of a fifth of the travel
_SAG_DEGREE, _TILT_DEGREE, _LOAD_DEGREE = 5, 4, 2
ARCHES = 3  # half waves between two nodes; a finer structure counts as ripple


@short_repr
@checked
@dataclass(frozen=True, kw_only=True, eq=False)
class MapTerm:
    """A part of a map that its profiles and constants cannot hold.

    Attributes
    ----------
    kind : ``"play"`` is what an axis's six errors change by with its direction of approach. ``"bending"`` is what
        the errors of the linear axes change by with the positions of the other two. ``"detail"`` is what an axis's
        profiles do between their nodes.
    coefficients : of its shapes, in µm and µrad; the manual's page on methods lists them.
    axis : the number of the axis in ``Machine.letters``; bending has none of its own.
    """

    kind: TermKind
    coefficients: Floats
    axis: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Shapes:
    """The k shapes of one term."""

    errors: Ints  # (k,) the place of each shape's error in ``Machine.errors``
    functions: Mapping[int, Callable[[Floats], Floats]]  # by axis, from (n,) positions to (n, k) factors
    reversing_axis: int | None = None  # the shapes count by minus half of this axis's direction of approach

    def undirected(self, positions: Floats) -> Floats:
        """Return the (n, k) shapes at (n, n_axes) positions, whatever the direction of approach."""
        return np.asarray(np.prod([function(positions[:, axis]) for axis, function in self.functions.items()], axis=0))

    def at(self, poses: Poses) -> Floats:
        """Return the (n, k) local errors per unit of each coefficient."""
        if self.reversing_axis is None:
            return self.undirected(poses.positions)
        if poses.approach is None:
            return np.zeros((len(poses), len(self.errors)))
        return np.asarray(-0.5 * poses.approach[:, [self.reversing_axis]] * self.undirected(poses.positions))


def shapes_of(machine: Machine, kind: TermKind, axis: int = 0) -> Shapes:
    """Return the shapes of a term."""
    if kind == "bending":
        errors, degrees = bending_shapes(machine)
        functions = {own: partial(_from_reference, machine, own, degrees[:, own]) for own in range(3)}
        return Shapes(errors=errors, functions=functions)
    first = machine.errors.index(profiles_of(machine.letters[axis])[0])
    if kind == "detail":
        count = ARCHES * (len(machine.nodes[axis]) - 1)
        return Shapes(errors=np.repeat(first + np.arange(6), count), functions={axis: partial(_arches, machine, axis)})
    along = machine.errors.index(machine.positioning[axis])
    others = [error for error in range(first, first + 6) if error != along]
    return Shapes(
        errors=np.array([along] * LOST_MOTION_SHAPES + others),
        functions={axis: partial(_play, machine, axis)},
        reversing_axis=axis,
    )


def constant_play(axis: int, lost_motion: float) -> MapTerm:
    """Return the play of an axis that loses the same motion everywhere, in µm or µrad, and neither tilts nor shifts."""
    return MapTerm(kind="play", axis=axis, coefficients=lost_motion * np.eye(1, LOST_MOTION_SHAPES + 5)[0])


def bending_shapes(machine: Machine) -> tuple[Ints, Ints]:
    """Return the (k,) errors of the shapes of bending, and their (k, 3) degrees along X, Y and Z.

    The translations are those of the first linear axis, and stand for any smooth field, such as the sag of a bridge.
    The rotations are those of an axis that tilts under the load of an axis that it carries. Every shape depends on
    two axes or three, so the profiles are the errors on the lines through the reference position.
    """
    field = [one for one in product(range(_SAG_DEGREE + 1), repeat=3) if sum(one) <= _SAG_DEGREE and one.count(0) < 2]
    shapes = [(6 * machine.order[0] + direction, *degrees) for direction in range(3) for degrees in field]
    for (axis, carried), about in product(combinations(machine.order, 2), range(3)):
        for own, load in product(range(1, _TILT_DEGREE + 1), range(1, _LOAD_DEGREE + 1)):
            by_axis = {axis: own, carried: load}
            shapes.append((6 * axis + 3 + about, *(by_axis.get(one, 0) for one in range(3))))
    table = np.array(shapes)
    return table[:, 0], table[:, 1:]


def legendre_polynomials(nodes: Floats, positions: Floats, degree: int) -> Floats:
    """Return (n, degree + 1) polynomials, each with a mean square of one between the first node and the last."""
    scaled = 2 * (positions - nodes[0]) / max(np.ptp(nodes), 1e-9) - 1
    return np.asarray(legvander(scaled.clip(-1.1, 1.1), degree) * np.sqrt(2 * np.arange(degree + 1) + 1))


def _from_reference(machine: Machine, axis: int, degrees: Ints, positions: Floats) -> Floats:
    """Polynomials that are zero at the reference position; that of degree zero is one."""
    values = legendre_polynomials(machine.nodes[axis], np.append(positions, machine.reference[axis]), _SAG_DEGREE)
    values[:-1, 1:] -= values[-1, 1:]
    return values[:-1, degrees]


def _play(machine: Machine, axis: int, positions: Floats) -> Floats:
    """The lost motion's constant and its polynomials, or harmonics on a full turn; then a constant for each other."""
    if machine.is_periodic(axis):
        angles = np.outer(np.radians(positions), np.arange(1, LOST_MOTION_SHAPES // 2 + 1))
        waves = np.sqrt(2) * np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(positions), -1)
        varying = np.column_stack([np.ones(len(positions)), waves])
    else:
        varying = legendre_polynomials(machine.nodes[axis], positions, LOST_MOTION_SHAPES - 1)
    return np.hstack([varying, np.ones((len(positions), 5))])


def _arches(machine: Machine, axis: int, positions: Floats) -> Floats:
    """For each of the six errors and each interval between two nodes, sines that are zero at both."""
    nodes = machine.nodes[axis]
    if machine.is_periodic(axis):
        positions = wrapped(positions, nodes)
    through = ((positions[:, None] - nodes[:-1]) / np.diff(nodes))[..., None]
    arches = np.where((through > 0) & (through < 1), np.sin(np.pi * through * np.arange(1, ARCHES + 1)), 0.0)
    return np.tile(arches.reshape(len(positions), -1), 6)
