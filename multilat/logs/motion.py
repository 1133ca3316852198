"""Rows that were taken in motion: recognising them, and choosing those at steady speed."""

from dataclasses import dataclass

import numpy as np

from multilat.arrays import Floats, Ints
from multilat.logs.limits import FASTEST_MM_PER_S, STREAMING_S

MOST_ROWS = 1000  # of a run; closer samples share their disturbances, and tell nothing new
CLOSEST_S = 0.2  # between rows that are used, for the same reason
STEP_S = 0.1  # over which speed and acceleration are taken; 0.1 µm of noise then makes 0.02 mm/s²
_HARD_MM_PER_S2 = 30.0  # bends a machine that rings at 30 Hz by about a micrometre
_RINGING_S = 0.35  # ten such periods, after which it has died down
_STANDING_MM_PER_S = 0.05  # a tenth of the slowest feed, and fifty times what noise makes of a machine at rest
_STEADY = 0.05  # change of speed from row to row; a latency of 1 ms at 50 mm/s is then known to 2.5 µm at worst
_FEWEST_MOVING = 20  # rows, so that the shares below mean something
_FOLLOWING_S = 0.5  # rows that come this fast follow a path's curves
_SMOOTH = 0.3  # change of velocity over the speed: a path of 50 mm radius at 30 mm/s stays below it
_ROUND_MM = 0.02  # positions this near to half a millimetre were commanded; by chance, one in 2,000 is


@dataclass(frozen=True, kw_only=True, eq=False)
class Steady:
    """Rows at steady speed."""

    rows: Ints
    velocities: Floats  # (rows, n_axes) per second
    approach: Floats  # (rows, n_axes) the sign of each axis's last movement; zero before its first
    accelerating: float  # share of the moving rows that was left out for it


def stride(time_s: Floats) -> int:
    """Return every how many samples of a fast log are enough."""
    return max(1, round(STEP_S / float(np.median(np.diff(time_s[:100_000])))))


def looks_in_motion(time_s: Floats, positions_mm: Floats) -> bool:
    """Whether rows follow a smooth path faster than a machine could stop at each."""
    every = stride(time_s)
    time_s, positions_mm = time_s[::every], positions_mm[::every]
    velocities = np.diff(positions_mm, axis=0) / np.diff(time_s)[:, None]
    speeds = np.linalg.norm(velocities, axis=1)
    moving = speeds[1:] > _STANDING_MM_PER_S
    if moving.sum() < _FEWEST_MOVING or np.median(speeds[1:][moving]) > FASTEST_MM_PER_S:
        return False
    step_s = np.median(np.diff(time_s))
    if step_s <= _FOLLOWING_S:
        smooth = np.linalg.norm(np.diff(velocities, axis=0), axis=1) < _SMOOTH * speeds[1:]
        return bool(np.median(smooth[moving]))
    # At about a second a row, only a constant feed through positions that nobody would command tells.
    steady = np.abs(np.diff(speeds)) < _STEADY * speeds[1:]
    commanded = np.all(np.abs(positions_mm - np.round(2 * positions_mm) / 2) < _ROUND_MM, axis=1)
    return bool(step_s <= STREAMING_S and np.median(steady[moving]) and not np.median(commanded))


def steady_rows(time_s: Floats, positions_mm: Floats) -> Steady:
    """Return moving rows that are clear of hard acceleration and its ringing, spread evenly along the path."""
    step_s = float(np.median(np.diff(time_s)))
    between = np.diff(positions_mm, axis=0) / np.diff(time_s)[:, None]
    velocities = np.gradient(positions_mm, time_s - time_s[0], axis=0)
    speeds = np.linalg.norm(velocities, axis=1)
    accelerations = np.pad(np.linalg.norm(np.diff(between, axis=0), axis=1) / step_s, 1, constant_values=np.inf)
    moving = speeds > _STANDING_MM_PER_S
    usual_speed = float(np.median(speeds[moving])) if moving.any() else 1.0
    usual = float(np.median(accelerations[moving])) if moving.any() else 0.0
    # A slow log must also give the velocity itself, to a few per cent. A curved path accelerates throughout.
    hard = accelerations > max(min(_HARD_MM_PER_S2, _STEADY * usual_speed / step_s), 3 * usual)
    for _ in range(int(_RINGING_S / step_s)):
        hard[1:] |= hard[:-1].copy()
    usable = np.flatnonzero(moving & ~hard)
    travelled_mm = np.cumsum(speeds[usable] * step_s)
    # A little under the closest spacing, so that rounding loses no row of a log that has just that one.
    spacing_mm = max(travelled_mm.max(initial=0) / MOST_ROWS, 0.95 * CLOSEST_S * usual_speed)
    rows = usable[np.unique(travelled_mm // spacing_mm, return_index=True)[1]]
    return Steady(
        rows=rows,
        velocities=velocities[rows],
        approach=last_signs(velocities, _STANDING_MM_PER_S)[rows],
        accelerating=float(np.sum(hard & moving) / max(moving.sum(), 1)),
    )


def last_signs(moves: Floats, smallest: float) -> Floats:
    """Return the (n, k) sign of the last move above ``smallest`` in each column; zero before the first."""
    signs = np.where(np.abs(moves) > smallest, np.sign(moves), 0.0)
    last_move = np.maximum.accumulate(np.where(signs != 0, np.arange(len(signs))[:, None], 0), axis=0)
    return np.take_along_axis(signs, last_move, axis=0)
