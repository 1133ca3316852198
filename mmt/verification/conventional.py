"""The arithmetic of conventional measurements: levels, straightedge, parallel lines and gauge diagonals.

Profiles are zero at their first position, and straightness has no least-squares slope. Uncertainties are
standard ones; NaN stands for none.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmt.model.error_map import ErrorMap
from mmt.model.gauge import profile_gauge
from mmt.model.interpolation import spline
from mmt.model.kinematics import carriage_effect, squareness_effect
from mmt.model.machine import NO_OFFSET, Machine
from mmt.model.names import AXES, PROFILES, SQUARENESS, STRAIGHTNESS
from mmt.model.parallel_lines import fit_parallel_lines
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints, Vector
from multilat.errors import GeometryError
from multilat.lengths.interferometer import beams
from multilat.reprs import short_repr

_SAME_MM = 3.0  # lines, or their ends, that lie closer than this count as at one place
_LEAK = 0.003  # share of another error that a result may carry
_SAME_GAUGE_MM = 1.0
SAME_TARGET_MM = 0.5


@short_repr
@dataclass(frozen=True, eq=False)
class Measured:
    """One error in µm or µrad; a squareness has one value, whose position is NaN.

    Attributes
    ----------
    name : its VDI name.
    positions_mm : (n,) rising positions of its axis.
    values : (n,) the error there.
    standard_uncertainties : (n,) NaN where none was stated.
    """

    name: str
    positions_mm: Floats
    values: Floats
    standard_uncertainties: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class MeasuredLine:
    """Errors, actual minus nominal, along a line parallel to an axis. Its zero and its tilt are unknown."""

    positions_mm: Floats  # (n,) rising
    errors_um: Floats  # (n, 3); a column is NaN where the line does not measure that direction
    through_mm: Vector  # scale readings at any of its points
    offset_mm: Vector = NO_OFFSET


def _gauge(name: str, positions_mm: Floats) -> Floats:
    fewest = 3 if name in STRAIGHTNESS else 2
    if len(positions_mm) < fewest:
        raise GeometryError(f"{name} needs readings at {fewest} positions or more. Add some.")
    return profile_gauge(name, positions_mm, np.ones(len(positions_mm), dtype=bool), positions_mm[0])


def mean_profile(name: str, positions_mm: Floats, values: Floats, uncertainty: float) -> Measured:
    """Return an error from its readings. Repeated ones are averaged, which is not taken to lower the uncertainty."""
    nodes_mm, place = np.unique(positions_mm, return_inverse=True)
    gauge = _gauge(name, nodes_mm)
    means = np.bincount(place, values) / np.bincount(place)
    return Measured(name, nodes_mm, gauge @ means, uncertainty * np.linalg.norm(gauge, axis=1))


def hole_bar_errors_um(readings_mm: Floats, bar_mm: Floats, form_um: Floats, axis: int) -> Floats:
    """Return (n, 3) errors from the indicated hole centres, their calibrated distances and sideways positions."""
    centred_mm, along_mm = readings_mm - readings_mm.mean(axis=0), bar_mm - bar_mm.mean()
    direction = along_mm @ centred_mm
    direction /= np.linalg.norm(direction)
    errors_um = form_um - UM_PER_MM * (centred_mm - np.outer(along_mm, direction))
    # Along the bar itself, so that a bar that lies askew makes no cosine error.
    errors_um[:, axis] = UM_PER_MM * (along_mm - centred_mm @ direction) * np.sign(direction[axis])
    return np.asarray(errors_um)


def parallel_lines(
    chain: str, axis: int, lines: Sequence[MeasuredLine], u_um: float = np.nan, u_um_per_m: float = 0.0
) -> list[Measured]:
    """Return those errors of an axis that the lines determine; the translations are those on the first line.

    ``u_um`` is the uncertainty of one reading, and ``u_um_per_m`` that of the standard common to all lines.
    """
    low, high = max(line.positions_mm[0] for line in lines), min(line.positions_mm[-1] for line in lines)
    nodes_mm = lines[0].positions_mm
    nodes_mm = nodes_mm[(nodes_mm >= low - _SAME_MM) & (nodes_mm <= high + _SAME_MM)]
    if len(nodes_mm) < 2:
        raise GeometryError("The lines share fewer than two positions. Measure them over one stretch of the axis.")
    levers_mm = _levers_mm(chain, axis, lines)
    seen = np.array([np.isfinite(line.errors_um).all(axis=0) for line in lines])
    gains = _gains(axis, nodes_mm, levers_mm, seen)
    errors_um = np.stack([spline(one.positions_mm, np.nan_to_num(one.errors_um))(nodes_mm) for one in lines], axis=1)
    results = []
    for index, name in enumerate(PROFILES[6 * axis : 6 * axis + 6]):
        if name in STRAIGHTNESS and len(nodes_mm) < 3:
            continue
        gauge = _gauge(name, nodes_mm)
        gain = np.tensordot(gauge, gains[index], 1)
        leak = np.einsum("onld,lde->eon", gain, carriage_effect(levers_mm))
        leak[index] -= gauge
        if np.abs(leak).max() < _LEAK:
            common_um = 1e-3 * u_um_per_m * (nodes_mm - nodes_mm[0]) if index == axis else 0.0
            gain = gain.reshape(len(nodes_mm), -1)
            uncertainties = np.hypot(u_um * np.linalg.norm(gain, axis=1), common_um)
            results.append(Measured(name, nodes_mm, gain @ errors_um.ravel(), uncertainties))
    return results


def repeats_design(positions_mm: Floats) -> Floats:
    """Return the (n, targets) design of a profile that has one value at each target; readings near it share that."""
    order = np.argsort(positions_mm)
    target = np.empty(len(order), dtype=int)
    target[order] = np.cumsum(np.diff(positions_mm[order], prepend=-np.inf) > SAME_TARGET_MM) - 1
    return np.eye(target.max() + 1)[target]


def lines_design(chain: str, axis: int, lines: Sequence[MeasuredLine], line: Ints, positions_mm: Floats) -> Floats:
    """Return the (n, 3, k) design of n readings on parallel lines, given the ``line`` and position of each.

    Its unknowns are the axis's six errors at each target, and each line's zero and tilt.
    """
    effects = carriage_effect(_levers_mm(chain, axis, lines))[line]
    errors = np.einsum("nde,nt->ndet", effects, repeats_design(positions_mm))
    zeros = np.einsum("de,nl->ndel", np.eye(3), np.eye(len(lines))[line])
    tilts = np.delete(zeros, axis, axis=2) * (positions_mm / np.ptp(positions_mm))[:, None, None, None]
    return np.concatenate([part.reshape(len(line), 3, -1) for part in (errors, zeros, tilts)], axis=2)


def _levers_mm(chain: str, axis: int, lines: Sequence[MeasuredLine]) -> Floats:
    """Return the (lines, 3) lever arm of each line, counted from the first."""
    carried = Machine(chain=chain.upper(), nodes_mm=(), reference_mm=NO_OFFSET).carries[axis]
    levers_mm = np.array([carried * line.through_mm + line.offset_mm for line in lines])
    levers_mm -= levers_mm[0]
    return np.where(np.abs(levers_mm) < _SAME_MM, 0.0, levers_mm)


def _gains(axis: int, nodes_mm: Floats, levers_mm: Floats, seen: Bools) -> Floats:
    """Return (6, nodes, nodes, lines, 3): what each error at each node takes from each reading."""
    shape = (len(nodes_mm), len(levers_mm), 3)
    weights = np.broadcast_to(seen[:, :, None] * np.eye(3), (*shape, 3))
    tilts = np.eye(seen.size).reshape(*seen.shape, -1)[..., (seen & (np.arange(3) != axis)).ravel().nonzero()[0]]
    nuisances = np.multiply.outer((nodes_mm - nodes_mm[0]) / np.ptp(nodes_mm), tilts)
    gains = np.zeros((6, len(nodes_mm), *shape))
    for line, direction in np.argwhere(seen):
        impulses = np.zeros((len(nodes_mm), *shape))
        impulses[:, :, line, direction] = np.eye(len(nodes_mm))
        fitted = fit_parallel_lines(impulses, weights, levers_mm, nuisances=nuisances)
        gains[..., line, direction] = np.moveaxis(fitted, 0, -1)
    return gains


def diagonals_design(spans_mm: Floats) -> tuple[int, Floats]:
    """Return which squareness the (n, 3) spans of a gauge show, and the (n, 2) design of it and the gauge's length."""
    directions = spans_mm / np.linalg.norm(spans_mm, axis=1, keepdims=True)
    index = 2 - int(np.abs(directions).max(axis=0).argmin())
    shortening = np.einsum("ni,ni->n", directions, squareness_effect(spans_mm)[..., index])
    if not shortening.min() < 0 < shortening.max():
        raise GeometryError(f"{SQUARENESS[index]} needs the gauge on both diagonals of its plane. Add the other one.")
    return index, np.column_stack([-shortening, np.ones(len(shortening))])


def length_errors_um(error_map: ErrorMap, starts_mm: Floats, ends_mm: Floats, offset_mm: ArrayLike) -> Floats:
    """Return the (n,) true less indicated lengths that a map predicts between some points."""
    moves_um = error_map.error_um(ends_mm, offset_mm) - error_map.error_um(starts_mm, offset_mm)
    return np.asarray(np.sum(moves_um * beams(ends_mm, starts_mm)[1], axis=1))


def gauge_diagonals(
    starts_mm: Floats,
    ends_mm: Floats,
    indicated_mm: Floats,
    u_um: float = np.nan,
    *,
    profiles: ErrorMap | None = None,
    offset_mm: ArrayLike = NO_OFFSET,
) -> Measured:
    """Return a squareness from the lengths that a machine indicates for one gauge on both diagonals of a plane.

    The gauge's length need not be known. At 45 degrees this is eq. 1.14 of Camboulives 2015. The result is the
    local squareness, unless the effect of a map's 18 ``profiles`` is taken out.
    """
    spans_mm = ends_mm - starts_mm
    directions = spans_mm / np.linalg.norm(spans_mm, axis=1, keepdims=True)
    index, design = diagonals_design(spans_mm)
    name = SQUARENESS[index]
    if np.ptp(indicated_mm) > _SAME_GAUGE_MM:
        raise GeometryError(
            f"The lengths for {name} differ by {np.ptp(indicated_mm):g} mm. Use one gauge on both diagonals."
        )
    gain = np.linalg.pinv(design)[0]
    value = gain @ (UM_PER_MM * (indicated_mm - indicated_mm.mean()))
    variance = u_um**2 * gain @ gain
    if profiles is not None:
        moves = profiles.contributions_um(ends_mm, offset_mm) - profiles.contributions_um(starts_mm, offset_mm)
        others = np.arange(moves.shape[-1]) != len(PROFILES) + index
        value += np.einsum("n,ni,nie->", gain, directions, moves[..., others])
        if profiles.covariance is not None:
            sensitivities = profiles.sensitivity(ends_mm, offset_mm) - profiles.sensitivity(starts_mm, offset_mm)
            row = np.einsum("n,ni,niv->v", gain, directions, sensitivities)
            row[index - 3] = 0
            variance += row @ profiles.covariance @ row
    return Measured(name, np.array([np.nan]), np.array([value]), np.sqrt([variance]))


def axis_of(readings_mm: Floats) -> int:
    """Return the axis that a line follows."""
    spans_mm = np.ptp(readings_mm, axis=0)
    axis = int(spans_mm.argmax())
    if np.sort(spans_mm)[1] >= 0.02 * spans_mm[axis]:
        moves = ", ".join(f"{letter.upper()} by {span:g}" for letter, span in zip(AXES, spans_mm, strict=True))
        raise GeometryError(f"it moves {moves} mm. Each line must follow one axis, and have a name of its own.")
    return axis
