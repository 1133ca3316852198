"""The errors of one axis along its own travel, with their detail and play, as a test of that axis alone sees them."""

import numpy as np

from mmt.model.error_map import ErrorMap, term_slices, whole_values
from mmt.model.machine import Machine
from mmt.model.map_terms import shapes_of
from mmt.model.names import profiles_of
from multilat.arrays import Floats


def profile_weights(error_map: ErrorMap, name: str, positions: Floats, approach: int = 0) -> Floats:
    """Return the (n, n_whole) weights with which a map's ``whole_values`` make one profile at some positions.

    ``approach`` is the direction in which the axis came there, or zero for the mean of both. Beyond the measured range
    the end values hold, and in a gap of the profile the weights are NaN.
    """
    machine = error_map.machine
    axis, weights = machine.axis_of(name), np.zeros((len(positions), len(whole_values(error_map))))
    positions = positions.clip(*error_map.extent[axis])
    weights[:, machine.slices[name]] = machine.interpolator(axis, error_map.known(name)).weights(positions)
    of_terms = weights[:, machine.n_values :]
    for term, own in zip(error_map.terms, term_slices(error_map.terms), strict=True):
        if term.kind != "bending" and term.axis == axis:
            shapes, share = shapes_of(machine, term.kind, axis), -0.5 * approach if term.kind == "play" else 1.0
            of_terms[:, own] = share * shapes.functions[axis](positions) * (shapes.errors == machine.errors.index(name))
    return weights


def profiles_along(error_map: ErrorMap, axis: int, positions: Floats) -> Floats:
    """Return an axis's (n, 6) errors, for the mean of both directions."""
    values, names = np.nan_to_num(whole_values(error_map)), profiles_of(error_map.machine.letters[axis])
    return np.column_stack([profile_weights(error_map, name, positions) @ values for name in names])


def overtravel_weights(error_map: ErrorMap, axis: int, positions: Floats) -> Floats:
    """Return (2, n, n_whole) weights for how much further an axis goes than it reads, upward and then downward."""
    machine = error_map.machine
    both_ways = [profile_weights(error_map, machine.positioning[axis], positions, approach) for approach in (1, -1)]
    return sense_of(machine, axis) * np.array(both_ways)


def sense_of(machine: Machine, axis: int) -> float:
    """Return -1 for a rotary axis that turns against the direction about which its positioning error is stated."""
    if axis < 3:
        return 1.0
    rotary = machine.rotary[axis - 3]
    return float(np.sign(rotary.frame[:, rotary.along] @ rotary.direction))
