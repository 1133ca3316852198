"""How much of a machine's error stays under a table, on one basis for every kind of table.

That basis is the whole machine: all its axes over their measured ranges, each approached from either side, with one
tool. Errors count from their mean, since a constant harms nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # its slow subpackages then load on first use

from mmt.compensation.tables import CompensationTable, zeroed
from mmt.model.error_map import ErrorMap, times_covariance, whole_sensitivity
from mmt.model.kinematics import Kinematics, Poses, turned
from mmt.model.largest_error import largest_distance_error
from mmt.model.machine import mesh_mm
from mmt.model.patterns import pattern_covariances_um2
from multilat.arrays import Floats, Vector

_POSES = 8192  # spread evenly, they give an rms to a part in a thousand
_UNCERTAIN_POSES = 256  # each takes a row of the covariance's size; so many give its rms to a few percent


@dataclass(frozen=True, slots=True, kw_only=True)
class Efficacy:
    """The volumetric error of the whole machine without and with a table, counted from its mean.

    The largest error of a distance is that of the linear axes, as a calibration's report states it.

    Attributes
    ----------
    largest_before_um : the longest error vector without the table.
    largest_after_um : the same with it, by the map's values.
    rms_before_um : the rms length of the error vector without the table.
    rms_after_um : the same with it. The map's own uncertainty is included, since the table takes that in.
    distance_before_um : the largest error of a distance without the table.
    distance_after_um : the same with it.
    parts_um : the rms of what stays of the ``"linear axes"``, the ``"rotary axes"``, ``"play"`` and ``"bending"``.
    uncertainty_um : the rms standard uncertainty of the map; NaN if it has no covariance.
    complete : false if the map lacks an error, or the pivots. More then stays than these figures say.
    """

    largest_before_um: float
    largest_after_um: float
    rms_before_um: float
    rms_after_um: float
    distance_before_um: float
    distance_after_um: float
    parts_um: Mapping[str, float] = field(default_factory=dict)
    uncertainty_um: float = np.nan
    complete: bool = True

    @property
    def removed(self) -> float:
        """The share of the rms error that the table removes."""
        return 1 - self.rms_after_um / self.rms_before_um if self.rms_before_um else 0.0


def efficacy(error_map: ErrorMap, table: CompensationTable, offset_mm: Vector) -> Efficacy:
    """Compare a table with its map. An error that the data left open counts as the map has it."""
    poses = judged_poses(error_map, offset_mm)
    error_map, machine = replace(error_map, blind=None), error_map.machine

    def left_um(at: Poses) -> Floats:
        return error_map.error_at_um(at) - table.taken_um(machine, at)

    def corrections_um(linear_mm: Floats) -> Floats:
        """What the table leaves of the whole map, taken off the error of the linear axes."""
        parked = error_map.poses(linear_mm, offset_mm, machine.reference_deg)
        along_scales_um = turned(Kinematics(machine, parked).axis_directions, left_um(parked), back=True)
        return error_map.linear_axes().error_um(linear_mm, offset_mm) - along_scales_um

    before_um, after_um, mean_um = error_map.error_at_um(poses), left_um(poses), left_um(replace(poses, approach=None))
    parts_um = _parts_um(table.remaining(error_map), replace(poses, approach=None))
    parts_um = {"linear axes": mean_um - sum(parts_um.values()), **parts_um, "play": after_um - mean_um}
    uncertainty_um = _uncertainty_um(error_map, poses.take(slice(_UNCERTAIN_POSES)))
    corners = _corners(error_map, offset_mm)
    distances = [largest_distance_error(error_map, offset_mm, corrections_um=one) for one in (None, corrections_um)]
    distance_before_um, distance_after_um = (one.size_um.value if one else np.nan for one in distances)
    return Efficacy(
        distance_before_um=distance_before_um,
        distance_after_um=distance_after_um,
        largest_before_um=_largest_um(before_um, error_map.error_at_um(corners)),
        largest_after_um=_largest_um(after_um, left_um(corners)),
        rms_before_um=rms_um(before_um),
        rms_after_um=float(np.hypot(rms_um(after_um), np.nan_to_num(uncertainty_um))),
        parts_um={name: rms_um(part_um) for name, part_um in parts_um.items()},
        uncertainty_um=uncertainty_um,
    )


def knows_all(error_map: ErrorMap, offset_mm: Vector) -> bool:
    """Return whether a map gives every error that moves a tool."""
    positions = _spread(error_map, _UNCERTAIN_POSES)[0]
    return bool(error_map.covers(positions[:, :3], offset_mm, angles_deg=positions[:, 3:]).all())


def judged_poses(error_map: ErrorMap, offset_mm: Vector) -> Poses:
    """Return poses that fill the measured ranges evenly, in any first part of them too, from either side."""
    positions, approach = _spread(error_map, _POSES)
    return _covered(error_map, positions, offset_mm, approach)


def rms_um(errors_um: Floats) -> float:
    """Return the rms length of (n, 3) errors about their mean."""
    return float(np.sqrt(errors_um.var(axis=0).sum()))


def _spread(error_map: ErrorMap, count: int) -> tuple[Floats, Floats]:
    """Return (count, n_axes) positions and directions of approach; always the same, so that a statement repeats."""
    extent = error_map.extent
    places, sides = np.hsplit(scipy.stats.qmc.Sobol(2 * len(extent), rng=np.random.default_rng(0)).random(count), 2)
    return extent[:, 0] + np.ptp(extent, axis=1) * places, np.sign(sides - 0.5)


def _corners(error_map: ErrorMap, offset_mm: Vector) -> Poses:
    """Return the ends and the middles of the ranges, where the largest error usually is, from both directions."""
    positions = mesh_mm(
        [np.linspace(low, high, 5 if axis < 3 else 3) for axis, (low, high) in enumerate(error_map.extent)]
    )
    approach = np.repeat([[1.0], [-1.0]], len(positions), axis=0) * np.ones(positions.shape[1])
    return _covered(error_map, np.tile(positions, (2, 1)), offset_mm, approach)


def _covered(error_map: ErrorMap, positions: Floats, offset_mm: Vector, approach: Floats) -> Poses:
    """Return the poses that lie in no gap of the map."""
    poses = error_map.poses(positions[:, :3], offset_mm, positions[:, 3:], approach)
    return poses.take(replace(error_map, blind=None).covers(positions[:, :3], offset_mm, angles_deg=positions[:, 3:]))


def _largest_um(errors_um: Floats, further_um: Floats) -> float:
    return float(np.linalg.norm(np.vstack([errors_um, further_um]) - errors_um.mean(axis=0), axis=1).max())


def _parts_um(remaining: ErrorMap, poses: Poses) -> dict[str, Floats]:
    """Return the (n, 3) errors that the rotary axes of a map cause, and those that its bending causes."""
    of_rotary = np.arange(remaining.machine.n_values) >= remaining.machine.linear_axes().n_values
    rotary_terms = tuple(term if term.axis >= 3 else zeroed(term) for term in remaining.terms)
    bending = tuple(term if term.kind == "bending" else zeroed(term) for term in remaining.terms)
    return {
        "rotary axes": replace(remaining, values=remaining.values * of_rotary, terms=rotary_terms).error_at_um(poses),
        "bending": replace(remaining, values=0 * remaining.values, terms=bending).error_at_um(poses),
    }


def _uncertainty_um(error_map: ErrorMap, poses: Poses) -> float:
    if error_map.covariance is None:
        return np.nan
    gains = whole_sensitivity(error_map, poses)
    gains = (gains - gains.mean(axis=0)).reshape(3 * len(poses), -1)
    variance_um2 = np.sum(times_covariance(error_map, gains) * gains)
    if error_map.patterns is not None:
        variance_um2 += np.einsum("nii->", pattern_covariances_um2(error_map.patterns, error_map.machine, poses))
    return float(np.sqrt(max(variance_um2, 0) / len(poses)))
