"""The virtual machine of Camboulives 2015, annex 4.

Its size, chain, squareness and the size of its profiles are the thesis's. The thesis shows the profiles only as
figures, so their shapes are ours.
"""

from dataclasses import replace

import numpy as np

from mmt.model.error_map import ErrorMap
from mmt.model.gauge import rotary_gauge, to_gauge
from mmt.model.machine import Machine
from mmt.model.map_terms import LOST_MOTION_SHAPES, MapTerm, bending_shapes, shapes_of
from mmt.model.names import PROFILES, SQUARENESS, unit
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import InputError

_SQUARENESS_URAD = (6.0, 16.0, -21.0)
_LOCATION = 6.0  # a rotary axis is out of place by up to this many times the size of its profiles
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples never repeat, so no two profiles look alike
_SHAPES = 1_000_000  # a seed picks among so many; their squares times _GOLDEN still have four decimals


@checked
def virtual_machine(
    machine: Machine | None = None,
    *,
    translation_um: float = 5.0,
    rotation_urad: float = 5.0,
    play_um: float = 0.0,
    bending_urad: float = 0.0,
    seed: int | None = None,
) -> ErrorMap:
    """Return a simulated machine with smooth errors.

    Parameters
    ----------
    machine : by default the thesis's, of 1000 x 600 x 400 mm.
    translation_um : the size that each translation reaches.
    rotation_urad : the size that each rotation reaches.
    play_um : the mean lost motion of each linear axis; see ``with_wear``.
    bending_urad : by how much an axis tilts over the travel of each that it carries.
    seed : draws other shapes, squareness and locations of the same sizes; by default they are always the same.

    Returns
    -------
    Its errors, without covariance.

    Examples
    --------
    >>> virtual_machine()["ywz"].tolist()
    [-21.0]
    """
    machine = machine or Machine.from_travel("XYZ", (0, 1000), (0, 600), (0, 400))
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"seed is {seed!r}. Give a whole number from 0.")
    first, squareness_urad = 1, np.array(_SQUARENESS_URAD)
    if seed is not None:
        rng = np.random.default_rng(seed)
        first, squareness_urad = int(rng.integers(_SHAPES)), rng.normal(0, np.sqrt(np.mean(squareness_urad**2)), 3)
    values = np.zeros(machine.n_values)
    for number, name in enumerate(machine.profiles, start=first):
        nodes = machine.nodes_of(name)
        phase, waves = number * _GOLDEN % 1, 0.4 + 0.7 * (number**2 * _GOLDEN % 1)
        if name in machine.parked_errors:
            continue
        if name in PROFILES:
            along = (nodes - nodes[0]) / np.ptp(nodes)
            values[machine.slices[name]] = np.sin(2 * np.pi * (waves * along + phase)) + along * np.cos(number)
        else:
            angles = np.radians(nodes) + 2 * np.pi * phase
            values[machine.slices[name]] = np.sin(angles) + waves * np.cos(2 * angles + number)
    values = to_gauge(machine, values)
    for axis in range(3, len(machine.letters)):
        own, known = machine.axis_slice(axis), np.ones(len(machine.nodes[axis]), dtype=bool)
        values[own] = rotary_gauge(machine, axis, known) @ values[own]
    for names in _scaled_together(machine):
        rows = slice(machine.slices[names[0]].start, machine.slices[names[-1]].stop)
        size = translation_um if unit(names[0]) == "um" else rotation_urad
        values[rows] *= size / max(np.abs(values[rows]).max(), 1e-6)
    values[machine.squareness_slice] = squareness_urad * ~np.isin(SQUARENESS, machine.parked_errors)
    for number, name in enumerate(machine.constants[3:], start=first):
        size = translation_um if unit(name) == "um" else rotation_urad
        values[machine.slices[name]] = _LOCATION * size * np.cos(2 * np.pi * number * _GOLDEN)
    return with_wear(ErrorMap(machine=machine, values=values), play_um=play_um, bending_urad=bending_urad)


def with_wear(error_map: ErrorMap, *, play_um: float, bending_urad: float) -> ErrorMap:
    """Return a map with simulated play and bending, each in place of its own unless its size is zero.

    The lost motion is ``play_um`` on average, and varies by some two thirds of that along each axis. For each
    micrometre of it, a carriage tilts by a microradian and shifts by a seventh of a micrometre when it turns round, and
    a rotary axis loses eight microradians. These proportions are our estimates of a worn machine.
    """
    if not (play_um >= 0 and bending_urad >= 0 and np.isfinite(play_um + bending_urad)):
        raise InputError(
            f"The play is {play_um:g} um and the bending {bending_urad:g} urad. Give zero or positive sizes."
        )
    machine = error_map.machine
    terms = [_play(machine, axis, play_um) for axis in machine.moving_axes if play_um]
    if bending_urad:
        errors, degrees = bending_shapes(machine)
        tilts = (errors % 6 >= 3) & (degrees.sum(axis=1) <= 3) & (degrees[np.arange(len(errors)), errors // 6] == 2)
        # The polynomials of these shapes span 3.35 and 3.46.
        coefficients = np.where(tilts, bending_urad / (3.35 * 3.46) * _signs(len(errors)), 0.0)
        terms.append(MapTerm(kind="bending", coefficients=coefficients))
    if not terms:
        return error_map
    kept = [term for term in error_map.terms if term.kind not in {one.kind for one in terms}]
    reversal_um = np.full(3, play_um) if play_um else error_map.reversal_um
    return replace(error_map, terms=(*kept, *terms), term_covariance=None, reversal_um=reversal_um)


def _play(machine: Machine, axis: int, play_um: float) -> MapTerm:
    errors = shapes_of(machine, "play", axis).errors
    turns = np.array([unit(machine.errors[error]) == "urad" for error in errors])
    coefficients = play_um * np.where(turns, 1, 1 / 7) * _signs(len(errors) + axis)[axis:]
    coefficients[:LOST_MOTION_SHAPES] = 0
    coefficients[:3] = play_um * (1 if axis < 3 else 8) * np.array([1, 0.2 * (-1) ** axis, -0.25])
    return MapTerm(kind="play", axis=axis, coefficients=coefficients)


def _signs(count: int) -> Floats:
    return np.where(np.arange(count) * _GOLDEN % 1 < 0.5, 1.0, -1.0)


def _scaled_together(machine: Machine) -> list[tuple[str, ...]]:
    """Each profile of a linear axis gets its own size; the gauge binds a rotary axis's translations, and its tilts."""
    rotary = machine.profiles[len(PROFILES) :]
    return [(name,) for name in PROFILES] + [rotary[start : start + 3] for start in range(0, len(rotary), 3)]
