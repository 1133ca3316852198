"""When the machine is where: the motion through a run's points."""

from dataclasses import dataclass, replace

import numpy as np

from mmt.measurements.pace import Pace, move_lengths_mm, move_times_s, with_corners
from multilat.arrays import Bools, Floats, Ints
from multilat.logs.motion import STEP_S, steady_rows
from multilat.logs.records import arc_factors
from uncertainty.experiment.layout import PlannedRun

_MM_PER_S2 = 500.0  # a usual acceleration


@dataclass(frozen=True, kw_only=True, eq=False)
class Motion:
    """Samples of the way through a run's points."""

    time_s: Floats  # (n,) from the arrival at the first point
    point: Ints  # (n,) the last one that was reached
    share: Floats  # (n,) of the move to the next
    resting: Bools
    since_arrival_s: Floats

    def between(self, at_points: Floats) -> Floats:
        """Return (n, k) values that go straight from each of (points, k) values to the next."""
        following = at_points[np.minimum(self.point + 1, len(at_points) - 1)]
        return np.asarray(at_points[self.point] + self.share[:, None] * (following - at_points[self.point]))


def motion_through(positions: Floats, pace: Pace, step_s: float) -> Motion:
    """Return samples ``step_s`` apart. Each move speeds up from rest to the feed, and brakes to rest."""
    lengths_mm = np.append(move_lengths_mm(positions), 0).clip(1e-9)
    speeds = np.minimum(
        lengths_mm / np.append(move_times_s(positions, pace), 0).clip(1e-11), np.sqrt(_MM_PER_S2 * lengths_mm)
    )
    ramps_s = speeds / _MM_PER_S2
    moves_s, dwells_s = lengths_mm / speeds + ramps_s, np.full(len(positions), pace.dwell_s)
    if pace.continuous:
        dwells_s[1:-1] = 0
    arrivals_s = np.concatenate([[0], np.cumsum(dwells_s + moves_s)])
    time_s = np.arange(0, arrivals_s[-1], step_s)
    point = np.searchsorted(arrivals_s, time_s, side="right") - 1
    since_s = time_s - arrivals_s[point]
    moving_s, ramp_s = (since_s - dwells_s[point]).clip(0), ramps_s[point]
    speeding_s, braking_s = np.minimum(moving_s, ramp_s), (moving_s - moves_s[point] + ramp_s).clip(0)
    travelled_mm = speeds[point] * (moving_s - speeding_s) + _MM_PER_S2 * (speeding_s**2 - braking_s**2) / 2
    return Motion(
        time_s=time_s,
        point=point,
        share=(travelled_mm / lengths_mm[point]).clip(0, 1),
        resting=moving_s == 0,
        since_arrival_s=since_s,
    )


def sampled(run: PlannedRun, pace: Pace) -> PlannedRun:
    """Return a continuous run with a point for each sample that a log of it has."""
    positions = with_corners(run.positions)
    motion = motion_through(positions, pace, STEP_S)
    return _with_positions(run, motion.between(positions), motion.time_s)


def as_used(run: PlannedRun, pace: Pace) -> PlannedRun:
    """Return a run with the points that a calibration would use: of a continuous one, those at steady speed."""
    if not pace.continuous:
        return run
    dense = sampled(run, pace)
    assert dense.time_s is not None
    factors = arc_factors(dense.positions)
    steady = steady_rows(dense.time_s, dense.positions * factors)
    used = _with_positions(run, dense.positions[steady.rows], dense.time_s[steady.rows])
    return replace(used, velocities=steady.velocities / factors)


def _with_positions(run: PlannedRun, positions: Floats, time_s: Floats) -> PlannedRun:
    angles_deg = None if run.angles_deg is None else positions[:, 3:]
    return replace(run, points_mm=positions[:, :3], angles_deg=angles_deg, time_s=time_s, spindle_deg=None)
