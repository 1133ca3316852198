"""Where a station stands, from its lengths to points that are known approximately."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from multilat.arguments import checked
from multilat.arrays import Bools, Floats, evenly
from multilat.errors import GeometryError
from multilat.frames import Spread, spread
from multilat.lengths.interferometer import OTHER_UNITS, beams
from multilat.locating.robust_fit import robust_fit

MIN_POINTS = 5
COORDINATES_IN_INCHES = "millimetres, and the coordinates in inches"
_FLAT = 1e-3  # thickness over width, below which a cloud is a plane or a line
_MAX_MOVES = 400  # enough to find a start; the adjustment uses every length
_GROSS_MM = 1.0
_WRONG_UNITS = {size_mm: word for size_mm, (word, _) in OTHER_UNITS.items()} | {1 / 25.4: COORDINATES_IN_INCHES}


@checked
def locate_station(points_mm: Floats, lengths_mm: Floats) -> tuple[Floats, float]:
    """Return a station and its dead path from the linear system of Camboulives 2015, eq. 2.8.

    ``|p - s|² = (l + d)²`` is linear in ``s``, ``d`` and ``|s|² - d²``. Errors of the (n, 3) points come
    out about tenfold in the station, so the result is only a start.

    Parameters
    ----------
    points_mm : (n, 3) known points, five or more and not in one plane.
    lengths_mm : (n,) relative lengths to them.

    Returns
    -------
    The (3,) station and its dead path, in mm: distance = length + dead path.

    Raises
    ------
    GeometryError : if the points do not determine the station.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(0, 500, (9, 3))
    >>> station, dead_path = locate_station(points, np.linalg.norm(points - [-200, 40, 0], axis=1) - 300)
    >>> round(float(station[0]), 6), round(dead_path, 6)
    (-200.0, 300.0)
    """
    if len(points_mm) < MIN_POINTS or (cloud := spread(points_mm)).rms_mm[2] <= _FLAT * cloud.rms_mm[0]:
        raise GeometryError(
            f"A station needs {MIN_POINTS} or more points that do not lie in one plane. Add points at another height."
        )
    points, lengths = points_mm - cloud.centre_mm, lengths_mm - lengths_mm.mean()
    system = np.column_stack([2 * points, 2 * lengths, np.ones(len(points))])
    solution = np.linalg.lstsq(system, np.sum(points**2, axis=1) - lengths**2)[0]
    return solution[:3] + cloud.centre_mm, float(solution[3] - lengths_mm.mean())


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Location:
    """A station found in spite of beam breaks and stray lengths."""

    station_mm: Floats
    misfit: float  # upper quartile of the moves' disagreement with the lengths, over the median move
    # What the lengths leave open: the side of a flat path, or the direction from a straight one.
    ambiguity: Literal["mirror", "line"] | None


def search_station(points_mm: Floats, lengths_mm: Floats, *, near_mm: Floats | None = None) -> Location:
    """Locate a station from the changes of length between successive points; ``near_mm`` settles an ambiguity.

    A break spoils one change and a stray length two, so a robust fit of the changes survives both.
    """
    cloud = spread(points_mm)
    moving = np.flatnonzero(np.linalg.norm(np.diff(points_mm, axis=0), axis=1) > _FLAT * cloud.rms_mm[0])
    if len(moving) < MIN_POINTS - 1:
        raise GeometryError(f"A station needs lengths to {MIN_POINTS} or more different points. Add points.")
    first = moving[evenly(len(moving), _MAX_MOVES)]
    moves = Moves(points_mm[first], points_mm[first + 1], lengths_mm[first + 1] - lengths_mm[first])
    flat, straight = cloud.rms_mm[2:0:-1] <= _FLAT * cloud.rms_mm[0]
    if straight and near_mm is not None:
        return moves.location(moves.refine(near_mm[None])[0], "line")
    starts = np.empty((0, 3)) if flat else locate_station(points_mm, lengths_mm)[0][None]
    clean = len(starts) > 0 and np.abs(moves.misfits_mm(starts)).max() < 0.1 * _GROSS_MM
    if not clean:
        grid = candidate_stations_mm(cloud)
        starts = np.vstack([starts, grid[np.argsort(moves.cost(grid, 0.1 * moves.size_mm))[:6]]])
    found = moves.refine(starts)
    best = found[np.argmin(moves.cost(found, 1e-3 * moves.size_mm))]
    if straight:
        return moves.location(best, "line")
    mirror = cloud.mirror(best)
    if not flat and np.abs(moves.misfits_mm(mirror)).mean() > 3 * np.abs(moves.misfits_mm(best)).clip(0, 1).mean():
        return moves.location(best, None)
    if near_mm is not None and np.linalg.norm(mirror - near_mm) < np.linalg.norm(best - near_mm):
        best = mirror
    return moves.location(best, "mirror")


def candidate_stations_mm(cloud: Spread) -> Floats:
    """Return (n, 3) places in and around a cloud of points, from one of which a fit finds any station."""
    shell = np.array([step for step in product((-2, -1, 0, 1, 2), repeat=3) if 2 in np.abs(step)]) + 0.1
    return np.asarray(
        cloud.centre_mm + cloud.rms_mm[0] * np.concatenate([size * shell for size in (0.2, 0.6, 1.2, 2.5, 6)])
    )


def unit_mistake(points_mm: Floats, lengths_mm: Floats, misfit: float) -> str | None:
    """Name the change of unit or sign that makes the lengths fit far better than ``misfit``, if there is one."""
    moves_mm = np.median(np.linalg.norm(np.diff(points_mm, axis=0), axis=1))
    changes = np.median(np.abs(np.diff(lengths_mm)))
    for sign, factor in product((1, -1), (1.0, *_WRONG_UNITS)):
        plausible = sign * factor != 1 and 0.05 * moves_mm < factor * changes < 1.1 * moves_mm
        if plausible and search_station(points_mm, sign * factor * lengths_mm).misfit < 0.1 * misfit:
            parts = [f"are in {_WRONG_UNITS[factor]}"] if factor != 1 else []
            return " and ".join(parts + (["have the opposite sign"] if sign < 0 else []))
    return None


def gross_faults(points_mm: Floats, lengths_mm: Floats, station_mm: Floats) -> tuple[Bools, Bools]:
    """Return the lengths that follow a break, and the stray ones, as far as they exceed a millimetre."""
    dead_paths_mm = beams(points_mm, station_mm)[0] - lengths_mm
    usual_mm = np.median(np.abs(np.diff(dead_paths_mm)))

    def jumps(kept: Bools) -> Bools:
        moves_mm = np.linalg.norm(np.diff(points_mm[kept], axis=0), axis=1)
        return np.asarray(np.abs(np.diff(dead_paths_mm[kept])) > _GROSS_MM + 20 * usual_mm + 1e-3 * moves_mm)

    edges = np.concatenate([[True], jumps(np.ones(len(lengths_mm), dtype=bool)), [True]])
    strays = edges[:-1] & edges[1:]
    breaks = np.zeros_like(strays)
    breaks[np.flatnonzero(~strays)[1:]] = jumps(~strays)
    return breaks, strays


def gross_strays(measured_mm: Floats, expected_mm: Floats) -> Bools:
    """Return which of (n, 3) points are a millimetre further from where they are expected than the others explain."""
    misses_mm = np.linalg.norm(measured_mm - expected_mm, axis=1)
    return np.asarray(misses_mm > _GROSS_MM + 20 * np.median(misses_mm))


@dataclass(frozen=True, slots=True, eq=False)
class Moves:
    """Moves of the reflector, with the change of length that each made."""

    starts_mm: Floats
    ends_mm: Floats
    changes_mm: Floats

    @property
    def size_mm(self) -> float:
        return float(np.median(np.linalg.norm(self.ends_mm - self.starts_mm, axis=1)))

    def misfits_mm(self, stations_mm: Floats) -> Floats:
        before, after = (cdist(np.atleast_2d(stations_mm), ends) for ends in (self.starts_mm, self.ends_mm))
        return np.asarray(self.changes_mm - (after - before)).reshape(*stations_mm.shape[:-1], -1)

    def cost(self, stations_mm: Floats, scale_mm: float) -> Floats:
        return np.asarray(np.log1p((self.misfits_mm(stations_mm) / scale_mm) ** 2).sum(axis=-1))

    def refine(self, stations_mm: Floats) -> Floats:
        """Return the station that fits best from each of (s, 3) starts."""
        return robust_fit(
            self._linearise,
            stations_mm,
            smallest_scale_mm=1e-3 * self.size_mm,
            longest_step_mm=2 * float(np.linalg.norm(self.ends_mm.std(axis=0))),
            cutoff=1e-8,  # readings scatter about a straight path by far less than 1e-4 of its length
        )

    def location(self, station_mm: Floats, ambiguity: Literal["mirror", "line"] | None) -> Location:
        misfit = float(np.quantile(np.abs(self.misfits_mm(station_mm)), 0.75)) / self.size_mm
        return Location(station_mm=station_mm, misfit=misfit, ambiguity=ambiguity)

    def _linearise(self, stations_mm: Floats) -> tuple[Floats, Floats]:
        before, from_start = beams(self.starts_mm, stations_mm[..., None, :])
        after, from_end = beams(self.ends_mm, stations_mm[..., None, :])
        return self.changes_mm - (after - before), from_start - from_end
