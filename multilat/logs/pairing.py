"""Pairing measured stops with known points by geometry: the lengths fix the station, and it predicts every length."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its slow subpackages then load on first use

from multilat.arrays import Floats, Ints, evenly
from multilat.errors import InputError
from multilat.frames import spread
from multilat.lengths.interferometer import beams
from multilat.locating.adjustable import locate_by_lengths
from multilat.locating.station import Moves, candidate_stations_mm

FEWEST_PAIRS = 8  # twice the unknowns of a station and its dead path
_SEARCHED_STOPS = 150  # that find the station; more only cost time
_STRETCHES = (7, 21)  # stops that must agree in a row: few where faults are many, and many on a raster
# Starts of the search. The true station is nearly always reached from the first few; a hint at a mistake needs no more.
_TRIED_STATIONS, _QUICKLY_TRIED = 30, 4
_TRIED_REPEATS, _REPEATING = 12, 0.3  # a raster repeats along three axes, both ways, by one step or two; so much of it
_CLOSE_MM, _CLOSE_PER_MM = 0.03, 2e-4  # backlash, and a poor machine's errors, change a move's length by so much
_CLOSE_MISFITS = 8.0  # median misfits: over five standard deviations, so that no true pair is lost
_TELLING = 0.05  # of the usual change of length: with a wider tolerance, wrong pairs would fit by chance
_CAPS = (0.35, 0.15, 0.05, 0.02)  # of a move, as a station from a coarse grid gets better; the last is the worst misfit
_AGREEING = 0.6  # of a cap: a stretch of wrong pairs averages nearly all of it
_MOUNTING_MM = 3.0  # by which a reflector that was mounted by eye changes the usual move of a rotary axis, at most
_ENOUGH, _PLENTY = 0.8, 0.93  # shares of the shorter list that must be paired, and that no shifted raster reaches
_GAP = 5  # stops or points that may be skipped without a new dead path; each costs time at every stop
_BREAK_COST = 2.5  # in pairs, so that three stops must agree after a break
_DOUBLED_MM = 0.01  # a machine returns to a point within this
_SAME_STATION_MM = 25.0  # half the usual step of a raster, so that position_mm tells its repeats apart
_SAME_SHAPE_MM = 0.1  # scale readings of one planned shape agree within this
_MOST_CELLS = 40_000_000  # stops times points, which take 8 bytes each


class PairingError(InputError):
    """Stops that cannot be paired without doubt; ``stop`` is the one at which the doubt begins."""

    def __init__(self, message: str, stop: int = 0, *, code: str = "") -> None:
        super().__init__(message, code=code)
        self.stop = stop


@dataclass(frozen=True, kw_only=True, eq=False)
class Pairing:
    """Which stop was made at which point. All are indices, in rising order."""

    stops: Ints
    points: Ints
    doubled: Ints  # (k, 2) a further stop, and the point that it repeats
    doubtful: Ints  # (k, 2) a stop and a point that might belong together, and might not
    station_mm: Floats


def pair(
    lengths_mm: Floats,
    points_mm: Floats,
    near_mm: Floats | None = None,
    mounting_moves: Floats | None = None,
    *,
    quick: bool = False,
) -> Pairing:
    """Pair (m,) lengths with (n, 3) points, both in order, in spite of further stops, lost points and beam breaks.

    ``near_mm`` is roughly where the station stood. ``mounting_moves`` (n, 3, 3) is the move of each point per unit
    error of the reflector's mounting, where rotary axes turn it. A ``quick`` search gives up early.
    Raises ``PairingError``.
    """
    if min(len(lengths_mm), len(points_mm)) < FEWEST_PAIRS:
        raise PairingError(
            f"{len(lengths_mm)} stop(s) were found for {len(points_mm)} points; pairing needs {FEWEST_PAIRS} of each"
        )
    if len(lengths_mm) * len(points_mm) > _MOST_CELLS:
        raise PairingError(f"{len(lengths_mm):,} stops and {len(points_mm):,} points are too many for one run")
    possible = min(len(lengths_mm), len(points_mm))
    best = _longest_chain(lengths_mm, points_mm, near_mm, mounting_moves, _QUICKLY_TRIED if quick else _TRIED_STATIONS)
    if best is None:
        raise PairingError(
            f"no station explains the {len(lengths_mm)} stops as visits of the {len(points_mm)} points", code="no-fit"
        )
    stops, points, station_mm, points_mm, close_mm = best
    if len(stops) < _ENOUGH * possible:
        unpaired = np.setdiff1d(np.arange(len(lengths_mm)), stops)
        in_a_row = unpaired[:-2][unpaired[2:] - unpaired[:-2] == 2]
        cause = f"only {len(stops)} of the {len(lengths_mm)} stops fit the {len(points_mm)} points"
        raise PairingError(cause, int(in_a_row[0]) if len(in_a_row) else 0, code="no-fit")
    placed = near_mm is not None and np.linalg.norm(station_mm - near_mm) < _SAME_STATION_MM
    if not placed and (shift := _congruent_shift(points_mm, points)):
        raise PairingError(
            f"the stops fit from point {points[0] + 1} on as well as from point {points[0] + shift + 1} on, since the "
            "path repeats itself and not all of it was found",
            int(stops[0]),
            code="repeated-path",
        )
    return _without_doubts(lengths_mm, points_mm, station_mm, stops, points, close_mm)


class _Chain(NamedTuple):
    """Pairs, with the station and the points, as its mounting shifts them, that explain them to ``close_mm``."""

    stops: Ints
    points: Ints
    station_mm: Floats
    points_mm: Floats
    close_mm: float


def _longest_chain(
    lengths_mm: Floats, points_mm: Floats, near_mm: Floats | None, mounting_moves: Floats | None, tries: int
) -> _Chain | None:
    plenty, best = _PLENTY * min(len(lengths_mm), len(points_mm)), None
    for start_mm, misfit_mm in _likely_stations(
        lengths_mm, points_mm, near_mm, tries, turns=mounting_moves is not None
    ):
        found = _paired_from(lengths_mm, points_mm, start_mm, misfit_mm, mounting_moves)
        while found and (best is None or len(found.stops) > len(best.stops)):
            best = found
            if len(best.stops) >= plenty:
                return best
            # Most of a raster also fits one row or one layer further on, from a station that is as far off.
            rivals = (
                _paired_from(
                    lengths_mm, points_mm, best.station_mm + shift_mm, best.close_mm / _CLOSE_MISFITS, mounting_moves
                )
                for shift_mm in _repeats_mm(points_mm, best.points)
            )
            found = max(filter(None, rivals), key=lambda chain: len(chain.stops), default=None)
    return best


def _repeats_mm(points_mm: Floats, points: Ints) -> Floats:
    """Return the translations that take most of the paired points onto others of their list."""
    sample_mm = points_mm[points[evenly(len(points), 100)]]
    shifts_mm = (points_mm[:, None] - sample_mm).reshape(-1, 3)
    distinct_mm, counts = np.unique(shifts_mm.round(1), axis=0, return_counts=True)
    frequent = np.argsort(-counts)[1 : _TRIED_REPEATS + 1]  # the commonest is none
    return np.asarray(distinct_mm[frequent[counts[frequent] > _REPEATING * len(sample_mm)]])


def _likely_stations(
    lengths_mm: Floats, points_mm: Floats, near_mm: Floats | None, tries: int, *, turns: bool
) -> Iterator[tuple[Floats, float]]:
    """Yield different stations that explain many changes of length, each with their typical misfit.

    Where an axis ``turns`` the reflector, that includes the error of its mounting, which is not yet known.
    """
    search = _Search(lengths_mm, points_mm)

    def starts_mm() -> Iterator[Floats]:
        if near_mm is not None:
            yield near_mm
        grid_mm = candidate_stations_mm(spread(points_mm))
        costs = [search.costs(station_mm, _CAPS[0], _STRETCHES[0]).min(axis=1).mean() for station_mm in grid_mm]
        yield from grid_mm[np.argsort(costs)[:tries]]

    tried_mm: list[Floats] = []
    for start_mm, stretch in ((start_mm, stretch) for start_mm in starts_mm() for stretch in _STRETCHES):
        station_mm, misfit_mm = search.refined(start_mm, stretch)
        is_new = all(np.linalg.norm(station_mm - other_mm) > 1 for other_mm in tried_mm)
        if is_new and misfit_mm < _CAPS[-1] * search.usual_change_mm + turns * _MOUNTING_MM:
            tried_mm.append(station_mm)
            yield station_mm, misfit_mm


def _paired_from(
    lengths_mm: Floats, points_mm: Floats, station_mm: Floats, misfit_mm: float, mounting_moves: Floats | None
) -> _Chain | None:
    """Pair with a rough station, locate it from all pairs, and pair again."""
    stops, points = _align(lengths_mm, points_mm, station_mm, max(_CLOSE_MM, _CLOSE_MISFITS * misfit_mm))
    if len(stops) < FEWEST_PAIRS:
        return None
    moves = np.zeros((len(points_mm), 3, 0)) if mounting_moves is None else mounting_moves
    found = locate_by_lengths(points_mm[points], moves[points], lengths_mm[stops], station_mm, hold_start=True)
    station_mm, points_mm = found.motion.translation_mm, points_mm + moves @ found.shifts_mm
    misfit_mm = float(np.median(np.abs(np.diff(beams(points_mm[points], station_mm)[0] - lengths_mm[stops]))))
    close_mm = max(_CLOSE_MM, _CLOSE_MISFITS * misfit_mm)
    stops, points = _align(lengths_mm, points_mm, station_mm, close_mm)
    if len(stops) < FEWEST_PAIRS or close_mm > _TELLING * np.median(np.abs(np.diff(lengths_mm[stops]))):
        return None
    return _Chain(stops, points, station_mm, points_mm, close_mm)


class _Search:
    """Compares the changes of length between stops with the moves between points, for each shift of one list."""

    def __init__(self, lengths_mm: Floats, points_mm: Floats) -> None:
        self._points_mm, self._changes_mm = points_mm, np.diff(lengths_mm)[:_SEARCHED_STOPS]
        self._sizes_mm = np.linalg.norm(np.diff(points_mm, axis=0), axis=1).clip(1.0)
        self.usual_change_mm = float(np.median(np.abs(self._changes_mm)))
        # Beyond the difference of the two counts, a lead-in and one stop in ten may be lost or added.
        spare, surplus = 6 + min(len(self._changes_mm), len(points_mm)) // 10, len(points_mm) - len(lengths_mm)
        shifts = np.arange(max(min(surplus, 0) - spare, -len(self._changes_mm)), max(surplus, 0) + spare + 1)
        move = np.arange(len(self._changes_mm))[:, None] + shifts[np.argsort(np.abs(shifts), kind="stable")]
        self._inside = (move >= 0) & (move < len(self._sizes_mm))
        self._move = move.clip(0, len(self._sizes_mm) - 1)

    def costs(self, station_mm: Floats, cap: float, stretch: int) -> Floats:
        """Return (changes, shifts): the misfit over the move as a share of ``cap``, averaged over a stretch."""
        predicted_mm = np.diff(beams(self._points_mm, station_mm)[0])
        misfits = np.abs(self._changes_mm[:, None] - predicted_mm[self._move]) / self._sizes_mm[self._move]
        costs = np.where(self._inside, (misfits / cap).clip(max=1), 1)
        return np.asarray(scipy.ndimage.uniform_filter1d(costs, stretch, axis=0))

    def refined(self, station_mm: Floats, stretch: int) -> tuple[Floats, float]:
        """Pair and locate in turn. Return the station, and the median misfit in mm."""
        for cap in _CAPS:
            costs = self.costs(station_mm, cap, stretch)
            rows = np.flatnonzero(costs.min(axis=1) <= max(np.median(costs.min(axis=1)), _AGREEING))
            move = self._move[rows, costs[rows].argmin(axis=1)]
            moves = Moves(self._points_mm[move], self._points_mm[move + 1], self._changes_mm[rows])
            station_mm = moves.refine(station_mm[None])[0]
        return station_mm, float(np.median(np.abs(moves.misfits_mm(station_mm))))


def _align(lengths_mm: Floats, points_mm: Floats, station_mm: Floats, close_mm: float) -> tuple[Ints, Ints]:
    """Return the longest chain of pairs that keep one dead path, by dynamic programming; a break costs extra."""
    distances_mm, (m, n) = beams(points_mm, station_mm)[0], (len(lengths_mm), len(points_mm))
    backs = np.arange(1, _GAP + 1)[:, None]
    earlier = (np.arange(n) - backs).clip(0)  # (gap, n) the points from which a step may come
    steps_mm = np.where(np.arange(n) >= backs, distances_mm - distances_mm[earlier], np.inf)
    limits_mm = close_mm + _CLOSE_PER_MM * np.linalg.norm(points_mm - points_mm[earlier], axis=2)
    scores, origins = np.zeros((m, n), dtype=np.float32), np.full((m, n), -1, dtype=np.int32)
    best_scores, best_cells, columns = np.zeros(n), np.full(n, -1), np.arange(n)  # over earlier stops, by point
    for stop in range(m):
        # After a break, the chain goes on from the best pair of any earlier stop and point.
        leaders = np.maximum.accumulate(np.where(best_scores == np.maximum.accumulate(best_scores), columns, 0))
        leaders = np.concatenate([[0], leaders[:-1]])
        score = np.where(columns > 0, best_scores[leaders] - _BREAK_COST, 0).clip(0)
        origin = np.where(score > 0, best_cells[leaders], -1)
        for before in range(max(stop - _GAP, 0), stop):
            misfits = np.abs(lengths_mm[stop] - lengths_mm[before] - steps_mm) / limits_mm
            # Of two chains with as many pairs, the closer one wins.
            offers = np.where(misfits <= 1, scores[before, earlier] - 0.1 * misfits, -np.inf)
            back = offers.argmax(axis=0)
            better = offers[back, columns] > score
            score = np.where(better, offers[back, columns], score)
            origin = np.where(better, before * n + earlier[back, columns], origin)
        scores[stop], origins[stop] = score + 1, origin
        better = scores[stop] > best_scores
        best_scores, best_cells = (
            np.maximum(best_scores, scores[stop]),
            np.where(better, stop * n + columns, best_cells),
        )
    cells = [int(scores.argmax())]
    while origins.flat[cells[-1]] >= 0:
        cells.append(int(origins.flat[cells[-1]]))
    stops, points = np.divmod(np.array(cells[::-1], dtype=np.intp), n)
    return stops, points


def _congruent_shift(points_mm: Floats, points: Ints) -> int:
    """Return by how many places the paired points could be shifted in their list and keep their shape; or zero."""

    def shape_mm(shift: int) -> Floats:
        own_mm = points_mm[points + shift]
        return np.concatenate([np.linalg.norm(own_mm[gap:] - own_mm[:-gap], axis=1) for gap in (1, 2, 3)])

    shifts = (shift for shift in range(-points[0], len(points_mm) - points[-1]) if shift)
    return next((shift for shift in shifts if np.abs(shape_mm(shift) - shape_mm(0)).max() < _SAME_SHAPE_MM), 0)


def _without_doubts(
    lengths_mm: Floats, points_mm: Floats, station_mm: Floats, stops: Ints, points: Ints, close_mm: float
) -> Pairing:
    """Take out each pair for which a stop or a point beside it, itself unpaired, would do as well."""
    distances_mm = beams(points_mm, station_mm)[0]
    stop_limits, point_limits = [-1, *stops, len(lengths_mm)], [-1, *points, len(points_mm)]
    doubled, doubtful, sure = [], [], np.ones(len(stops), dtype=bool)
    for at, (stop, point) in enumerate(zip(stops, points, strict=True)):
        for other in range(max(stop_limits[at] + 1, stop - _GAP), min(stop_limits[at + 2], stop + _GAP)):
            apart_mm = abs(lengths_mm[other] - lengths_mm[stop])
            if other != stop and apart_mm < _DOUBLED_MM:
                doubled.append((other, point))
            elif other != stop and apart_mm < close_mm:
                doubtful += [(stop, point), (other, point)]
                sure[at] = False
        for other in range(max(point_limits[at] + 1, point - _GAP), min(point_limits[at + 2], point + _GAP)):
            if other != point and abs(distances_mm[other] - distances_mm[point]) < close_mm:
                doubtful += [(stop, point), (stop, other)]
                sure[at] = False
    return Pairing(
        stops=stops[sure],
        points=points[sure],
        doubled=np.array(doubled, dtype=np.intp).reshape(-1, 2),
        doubtful=np.array(doubtful, dtype=np.intp).reshape(-1, 2),
        station_mm=station_mm,
    )


def as_lengths_mm(values_mm: Floats) -> Floats:
    """Return (n,) lengths for (n, 1) lengths, or for (n, 3) coordinates their distances from a place beside them."""
    if values_mm.shape[1] == 1:
        return values_mm[:, 0]
    beside = np.array([0.83, 0.51, 0.97])  # in no plane of symmetry of a path
    return beams(values_mm, np.median(values_mm, axis=0) + 3 * np.linalg.norm(values_mm.std(axis=0)) * beside)[0]
