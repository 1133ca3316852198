"""The pace of a campaign, and the one clock on which all its runs lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from mmt.measurements.runs import Run
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import InputError

_FASTEST_MM_PER_S = 3000.0  # times that imply more are not in seconds


class Path(Protocol):
    """A run as far as its duration goes."""

    @property
    def station(self) -> str:
        """The name of the instrument's place."""

    @property
    def positions(self) -> Floats:
        """(n, n_axes) in mm and degrees."""


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Pace:
    """How long things take. The defaults give the 5 s a point and six hours a campaign of Camboulives 2015.

    Attributes
    ----------
    dwell_s : at each point.
    feed_mm_per_min : of the linear axes between the points.
    station_min : to set the instrument down.
    run_min : to mount and aim the reflector.
    continuous : the machine passes through the points, and is measured in motion.
    rotary_feed_deg_per_min : of the rotary axes, which turn while the linear ones stand.
    """

    dwell_s: float = 3.0
    feed_mm_per_min: float = 3000.0
    station_min: float = 20.0
    run_min: float = 10.0
    continuous: bool = False
    rotary_feed_deg_per_min: float = 1800.0

    def __post_init__(self) -> None:
        if not (self.feed_mm_per_min >= 1 and self.dwell_s >= 0.01):
            raise InputError("The machine must move and stop: give feed_mm_per_min from 1, and dwell_s from 0.01.")
        if not self.rotary_feed_deg_per_min >= 1:
            raise InputError("The rotary axes must turn: give rotary_feed_deg_per_min from 1.")

    def measuring_min(self, run: Path) -> float:
        """Return how long one run takes.

        Parameters
        ----------
        run : a planned or a measured one.

        Returns
        -------
        Minutes from its first point to its last.
        """
        dwells = 2 if self.continuous else len(run.positions)
        return dwells * self.dwell_s / 60 + float(move_times_s(run.positions, self).sum()) / 60

    def setting_up_h(self, stations: int, runs: int) -> float:
        """Return the time in which nothing is measured.

        Parameters
        ----------
        stations : how often the instrument is set up.
        runs : how many runs there are.

        Returns
        -------
        Hours.
        """
        return (stations * self.station_min + runs * self.run_min) / 60

    def duration_h(self, layout: Sequence[Path]) -> float:
        """Return how long a campaign takes.

        Parameters
        ----------
        layout : its runs, in their order.

        Returns
        -------
        Hours, setting up included.
        """
        moves = 1 + sum(before.station != run.station for before, run in pairwise(layout))
        return self.setting_up_h(moves, len(layout)) + sum(map(self.measuring_min, layout)) / 60


def move_lengths_mm(positions: Floats) -> Floats:
    """Return the lengths of the straight moves through (n, n_axes) positions; a degree counts as a millimetre."""
    return np.asarray(np.linalg.norm(np.diff(positions, axis=0), axis=1))


def move_times_s(positions: Floats, pace: Pace) -> Floats:
    """Return how long each move through (n, n_axes) positions takes at the two feeds."""
    linear_min = move_lengths_mm(positions[:, :3]) / pace.feed_mm_per_min
    return 60 * (linear_min + move_lengths_mm(positions[:, 3:]) / pace.rotary_feed_deg_per_min)


def legs_of_moves(starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the lower end, the corner and the upper end of each move between (n, n_axes) positions.

    The linear axes move between the lower end and the corner, and the rotary ones between the corner and the upper
    end. So no block has more than three axes, each feed has one unit, and a table turns where the tool is higher.
    A move takes the same way in both directions.
    """
    steps_mm = (ends - starts)[:, 2::-1]  # along Z; where that is level, along Y or X
    rising = np.take_along_axis(steps_mm, (steps_mm != 0).argmax(axis=1)[:, None], axis=1) > 0
    lower, upper = np.where(rising, starts, ends), np.where(rising, ends, starts)
    return lower, np.hstack([upper[:, :3], lower[:, 3:]]), upper


def with_corners(positions: Floats) -> Floats:
    """Return (n, n_axes) positions with the corner of each move between them that has two legs."""
    steps = np.diff(positions, axis=0) != 0
    two_legs = np.flatnonzero(steps[:, :3].any(axis=1) & steps[:, 3:].any(axis=1))
    return np.insert(positions, two_legs + 1, legs_of_moves(positions[two_legs], positions[two_legs + 1])[1], axis=0)


def campaign_times_s(runs: Sequence[Run], positions: Sequence[Floats], pace: Pace) -> list[Floats]:
    """Return each row's seconds since the campaign began.

    Runs whose times do not overlap share a clock. Otherwise they follow each other in their order, with the pauses
    of ``pace``, which also gives the times within a run that has none.
    """
    stated = [_stated_s(run, own) for run, own in zip(runs, positions, strict=True)]
    timed = sorted((times for times in stated if times is not None), key=np.min)
    if len(timed) == len(runs) and all(before.max() < after.min() for before, after in pairwise(timed)):
        return [times - timed[0].min() for times in stated if times is not None]
    result, clock_s = [], 0.0
    for number, (run, own, times) in enumerate(zip(runs, positions, stated, strict=True)):
        if times is None:
            moves_s = np.nan_to_num(move_times_s(own, pace))
            times = np.cumsum(np.append(0, moves_s + pace.dwell_s))[: len(own)]
        if number:
            clock_s += 60 * (pace.run_min + (pace.station_min if run.station != runs[number - 1].station else 0))
        result.append(clock_s + times - times.min(initial=np.inf))
        clock_s = result[-1].max(initial=clock_s)
    return result


def _stated_s(run: Run, positions: Floats) -> Floats | None:
    if run.time_s is None or len(run.time_s) < 2 or not np.isfinite(run.time_s).all():
        return None
    plausible = np.nansum(move_lengths_mm(positions)) < _FASTEST_MM_PER_S * np.ptp(run.time_s)
    return run.time_s if plausible else None
