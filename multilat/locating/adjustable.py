"""Locating an instrument against points that a few unknown shifts can still move, in spite of stray readings.

A reflector that a rotary axis turns is such a case: an error of its mounting moves each point another way.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from multilat.arrays import Bools, Floats, evenly
from multilat.frames import RigidMotion, rigid_fit, small_motions
from multilat.lengths.interferometer import beams
from multilat.locating.robust_fit import robust_fit

_MOST_POINTS = 400  # enough to find a start; the adjustment uses all
_SHIFT_MM = 10.0  # usual size of a shift; it only settles what the readings leave open
_SMALLEST_SCALE_MM = 0.05  # the machine's own errors, which the nominal points lack


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Located:
    """An instrument, and the shifts that go with it."""

    motion: RigidMotion  # from the instrument's frame to that of the points; for lengths, a translation
    shifts_mm: Floats  # (k,)
    misfit: float  # upper quartile of the disagreement, over the typical move or the size of the cloud


def locate_by_lengths(
    points_mm: Floats, moves: Floats, lengths_mm: Floats, start_mm: Floats, *, hold_start: bool = False
) -> Located:
    """Fit a station and the shifts to the changes of length between successive points.

    Parameters
    ----------
    points_mm : (n, 3) without the shifts.
    moves : (n, 3, k) the move of each point per unit of each shift.
    lengths_mm : (n,) relative lengths.
    start_mm : (3,) roughly where the station is.
    hold_start : keep the station there as far as the lengths leave it open.
    """
    first = evenly(len(points_mm) - 1, _MOST_POINTS)
    pairs = np.stack([first, first + 1])

    def linearise(unknowns: Floats) -> tuple[Floats, Floats]:
        shifted_mm = points_mm[pairs] + moves[pairs] @ unknowns[3:]
        distances_mm, directions = beams(shifted_mm, start_mm + unknowns[:3])
        slopes = np.concatenate([-directions, np.einsum("pni,pnik->pnk", directions, moves[pairs])], axis=2)
        return np.diff(lengths_mm[pairs] - distances_mm, axis=0)[0], slopes[1] - slopes[0]

    held = np.concatenate([np.full(3, hold_start), np.ones(moves.shape[2], dtype=bool)])
    unknowns, misfit_mm = _fit(linearise, held, _size_mm(points_mm))
    move_mm = np.median(np.linalg.norm(np.diff(points_mm[pairs], axis=0)[0], axis=1))
    return Located(
        motion=RigidMotion(np.eye(3), start_mm + unknowns[:3]),
        shifts_mm=unknowns[3:],
        misfit=misfit_mm / max(float(move_mm), 0.01 * _size_mm(points_mm)),
    )


def locate_by_coordinates(
    points_mm: Floats, moves: Floats, coordinates_mm: Floats, start: RigidMotion | None = None
) -> Located:
    """Fit a tracker's frame and the shifts to its (n, 3) coordinates; or, given that frame, the shifts alone."""
    chosen = evenly(len(points_mm), _MOST_POINTS)
    points_mm, moves, coordinates_mm = points_mm[chosen], moves[chosen], coordinates_mm[chosen]
    motion = start or _trimmed_fit(coordinates_mm, points_mm)
    centre_mm = np.median(points_mm, axis=0)
    centred_mm = motion.apply(coordinates_mm) - centre_mm

    def linearise(unknowns: Floats) -> tuple[Floats, Floats]:
        seen_mm = Rotation.from_rotvec(unknowns[3:6]).apply(centred_mm)
        misfits_mm = seen_mm + centre_mm + unknowns[:3] - points_mm - moves @ unknowns[6:]
        frame = np.zeros((len(seen_mm), 3, 6)) if start else -small_motions(seen_mm)
        return misfits_mm.ravel(), np.concatenate([frame, moves], axis=2).reshape(misfits_mm.size, -1)

    unknowns, misfit_mm = _fit(linearise, np.arange(6 + moves.shape[2]) >= 6, _size_mm(points_mm))
    turn = Rotation.from_rotvec(unknowns[3:6]).as_matrix()
    origin_mm = turn @ (motion.translation_mm - centre_mm) + centre_mm + unknowns[:3]
    return Located(
        motion=RigidMotion(turn @ motion.rotation, origin_mm),
        shifts_mm=unknowns[6:],
        misfit=misfit_mm / _size_mm(points_mm),
    )


def _size_mm(points_mm: Floats) -> float:
    return max(float(np.linalg.norm(points_mm.std(axis=0))), 1e-9)


def _trimmed_fit(moving_mm: Floats, target_mm: Floats) -> RigidMotion:
    """Return the best rigid fit of the three quarters that agree best."""
    motion = rigid_fit(moving_mm, target_mm)
    for _ in range(4):
        misses_mm = np.linalg.norm(motion.apply(moving_mm) - target_mm, axis=1)
        kept = np.argsort(misses_mm)[: max(4, 3 * len(misses_mm) // 4)]
        motion = rigid_fit(moving_mm[kept], target_mm[kept])
    return motion


def _fit(
    linearise: Callable[[Floats], tuple[Floats, Floats]], held: Bools, longest_step_mm: float
) -> tuple[Floats, float]:
    """Return the unknowns and the upper quartile of the misfits. The ``held`` unknowns are drawn towards zero."""
    unknowns = robust_fit(
        linearise,
        np.zeros(len(held)),
        smallest_scale_mm=_SMALLEST_SCALE_MM,
        longest_step_mm=longest_step_mm,
        cutoff=1e-13,  # little more than rounding, since turns in radians stand beside shifts in mm
        prior_weights=held / _SHIFT_MM**2,
    )
    return unknowns, float(np.quantile(np.abs(linearise(unknowns)[0]), 0.75))
