"""The gauge: what makes the errors unique, since several sets of them move the tool alike.

The profiles of a linear axis are zero at the reference position, and straightness has no least-squares slope.
The radial and tilt motions of a rotary axis are counted from its average line (ISO 230-7).
"""

from dataclasses import replace

import numpy as np

from mmt.model.interpolation import Interpolator
from mmt.model.kinematics import UM_PER_URAD_MM, carriage_effect, squareness_effect
from mmt.model.machine import Machine
from mmt.model.names import STRAIGHTNESS, location_errors_of
from mmt.model.rotary_axis import RotaryAxis
from multilat.arrays import Bools, Floats, Vector, as_vector, cross_matrix


def slope_weights(nodes_mm: Floats, known: Bools) -> Floats:
    """Return the weights that give a profile's least-squares slope over its known nodes, per mm."""
    if known.sum() < 2:
        return np.zeros(len(nodes_mm))
    centred_mm = np.where(known, nodes_mm - nodes_mm[known].mean(), 0.0)
    return np.asarray(centred_mm / (centred_mm @ centred_mm))


def profile_gauge(name: str, nodes_mm: Floats, known: Bools, zero_mm: float) -> Floats:
    """Return the matrix that gauges one profile over its known nodes; zero at the first if ``zero_mm`` is not."""
    matrix = np.eye(len(nodes_mm))
    if name in STRAIGHTNESS:
        matrix -= np.outer(nodes_mm, slope_weights(nodes_mm, known))
    zero = Interpolator(nodes_mm, known).weights(np.array([zero_mm]))[0]
    return np.asarray(matrix - (matrix[known.argmax()] if np.isnan(zero).any() else zero @ matrix))


def average_line_shapes(axis: RotaryAxis, known: Bools) -> Floats:
    """Return (2 n_nodes, 4): the radial motions, or the tilts, that are no error motion of a rotary axis.

    The rows are the nodes of one direction across the axis and then of the other. What is constant on either side
    of the axis only says where its average line lies. A node counts if it is known, and both ends of a full turn
    count as one.
    """
    counted = known.copy()
    if axis.periodic and known.all():
        counted[-1] = False
    across = axis.frame[:, axis.across]
    fixed_before = across.T @ axis.rotations(axis.nodes_deg).swapaxes(1, 2) @ across
    shapes = np.concatenate([np.broadcast_to(np.eye(2), fixed_before.shape), fixed_before], axis=2)
    return np.asarray((shapes * counted[:, None, None]).swapaxes(0, 1).reshape(-1, 4))


def rotary_gauge(machine: Machine, axis: int, known: Bools) -> Floats:
    """Return the square matrix that takes off the six profiles of a rotary axis what its gauge excludes."""
    rotary, count = machine.rotary[axis - 3], len(known)
    matrix, rows = np.eye(6 * count), np.arange(6 * count).reshape(2, 3, count)
    zero = machine.interpolator(axis, known).weights(np.array([rotary.reference_deg]))[0]
    counted = average_line_shapes(rotary, known)
    everywhere = counted.copy()
    if rotary.periodic and known.all():
        everywhere.reshape(2, count, 4)[:, -1] = counted.reshape(2, count, 4)[:, 0]
    for kind in rows:
        along, across = kind[rotary.along], kind[rotary.across].ravel()
        matrix[np.ix_(along, along)] -= np.eye(count)[known.argmax()] if np.isnan(zero).any() else zero
        matrix[np.ix_(across, across)] -= everywhere @ np.linalg.pinv(counted)
    return matrix


def move_levers(machine: Machine, values: Floats, reference_mm: Vector) -> tuple[Machine, Floats]:
    """Count the lever arms from another point, which may lie anywhere. The error changes by a constant only.

    ``values`` is (n_values, ...). A translation becomes unknown where it takes in a rotation that is.
    """
    result = values.reshape(machine.n_values, -1).copy()
    for axis, nodes_mm in enumerate(machine.nodes_mm):
        profiles = result[machine.axis_slice(axis)].reshape(6, len(nodes_mm), -1)
        effect = carriage_effect(machine.carries[axis] * np.subtract(reference_mm, machine.reference_mm))
        unknown = np.tensordot(effect != 0, np.isnan(profiles), 1)
        profiles[:3] = np.where(unknown, np.nan, np.tensordot(effect, np.nan_to_num(profiles), 1))
    moved_mm = np.subtract(reference_mm, machine.reference_mm)
    constant_um = squareness_effect(moved_mm) @ np.nan_to_num(result[machine.squareness_slice])
    result = with_constant_in_offsets(machine, result, constant_um)
    return replace(machine, reference_mm=reference_mm), result.reshape(values.shape)


def with_constant_in_offsets(machine: Machine, values: Floats, constant_um: Floats) -> Floats:
    """Return (n_values, ...) values whose rotary tables stand in for a (3, ...) constant error of the linear axes.

    A constant does no harm unless a table turns it. It then acts as if that table's axis lay the other way.
    """
    result = values.copy()
    for rotary in machine.rotary:
        if not machine.is_head(rotary):
            rows = [machine.slices[name].start for name in location_errors_of(rotary.name.lower())[:2]]
            result[rows] -= rotary.frame[:, rotary.across].T @ constant_um
    return result


def to_gauge(
    machine: Machine,
    values: Floats,
    *,
    reference_mm: Vector | None = None,
    known: tuple[Bools, ...] | None = None,
) -> Floats:
    """Rewrite the errors of the linear axes in the gauge, without changing any distance that these axes travel.

    The result differs from the input by a rigid motion and by a constant for each offset.
    The map is linear, so the identity matrix gives the one that carries a covariance.

    Parameters
    ----------
    values : (n_values, ...) finite, in any gauge, with lever arms from ``machine.reference_mm``.
    reference_mm : the new reference position, on a known stretch; by default the machine's.
    known : the nodes of each axis that hold a value; by default all.
    """
    reference = np.array(machine.reference_mm if reference_mm is None else reference_mm)
    known = known or tuple(np.ones(len(nodes), dtype=bool) for nodes in machine.nodes_mm)
    result = move_levers(machine, values, as_vector(reference))[1].reshape(machine.n_values, -1)
    # gradient[j, i]: µm along i per mm of axis j, from the terms that are linear in the travel
    gradient = squareness_effect(np.eye(3)) @ result[machine.squareness_slice]
    for axis in machine.order:
        nodes_mm = machine.nodes_mm[axis]
        profiles = result[machine.axis_slice(axis)].reshape(6, len(nodes_mm), -1)
        at_reference = Interpolator(nodes_mm, known[axis]).weights(reference[axis : axis + 1])[0] @ profiles
        profiles -= at_reference[:, None]
        # A constant rotation tilts the guides that this axis carries.
        gradient -= UM_PER_URAD_MM * cross_matrix(np.diag(machine.carries[axis])) @ at_reference[3:]
        for across in {0, 1, 2} - {axis}:
            slope = slope_weights(nodes_mm, known[axis]) @ profiles[across]
            profiles[across] -= np.outer(nodes_mm - reference[axis], slope)
            gradient[axis, across] += slope
    shear = (gradient + gradient.swapaxes(0, 1)) / UM_PER_URAD_MM
    result[machine.squareness_slice] = -shear[0, 1], shear[0, 2], -shear[1, 2]
    return result.reshape(values.shape)
