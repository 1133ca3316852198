"""The order of a run's points."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from mmt.measurements.pace import legs_of_moves
from mmt.model.machine import Machine
from mmt.model.rotary_axis import FULL_TURN_DEG
from multilat.arrays import Bools, Floats, Ints
from multilat.logs.records import arc_factors
from uncertainty.planning.view import View

_SAMPLES = 33  # places at which a move is checked
_NEIGHBOURS = 30  # moves from a point that are checked at once
_OTHER_PASS_MM = 1e5  # the cost of a move into the next pass
_BLOCKED_MM = 1e9  # the cost of a move that would lose the beam


def along_moves_mm(starts_mm: Floats, ends_mm: Floats, fineness: int = 1) -> Floats:
    """Return (n, samples, n_axes) positions along moves, as the programs make them; they are in no order."""
    samples = fineness * (_SAMPLES - 1) + 1
    if starts_mm.shape[1] == 3:
        return np.linspace(starts_mm, ends_mm, samples, axis=1)
    lower, corners, upper = legs_of_moves(starts_mm, ends_mm)
    return np.hstack([np.linspace(lower, corners, samples // 2, axis=1), np.linspace(corners, upper, samples, axis=1)])


def fineness_of(view: View) -> int:
    """Return by what factor more places are checked on a machine with long moves."""
    machine = view.machine
    turns = [np.ptp(axis.nodes_deg) / FULL_TURN_DEG for axis in machine.rotary]
    metres = np.linalg.norm(np.ptp(machine.travel_mm, axis=1)) / 1e3
    return math.ceil(max([metres, *turns]))


def blocked_moves(points_mm: Floats, view: View) -> Bools:
    """Return which of the (n - 1,) moves leave the reach. A straight one stays in a cone that holds its ends."""
    return _blocked(points_mm[:-1], points_mm[1:], view)


def _blocked(starts_mm: Floats, ends_mm: Floats, view: View) -> Bools:
    return ~view.reaches_all(along_moves_mm(starts_mm, ends_mm, fineness_of(view)))


def collisions_from_above(position: Floats, view: View) -> list[str]:
    """Return the obstacles on the way between a point and the place above it, where programs start and end."""
    way = way_up(view.machine, position, view.machine.travel_mm[2, 1])
    passed = np.linspace(way[:-1], way[1:], _SAMPLES * fineness_of(view)).reshape(-1, len(position))
    return [name for name, touched in view.collisions(passed).items() if touched.any()]


def way_up(machine: Machine, position: Floats, top_mm: float) -> Floats:
    """Return the (3, n_axes) corners from a point to the place above it. The angles change only up there."""
    above = place_above(machine, position, top_mm)
    return np.array([position, np.append(above[:3], position[3:]), above])


def place_above(machine: Machine, position: Floats, top_mm: float) -> Floats:
    """Return the (n_axes,) position over a point with Z at the top, and each angle as near to zero as it goes."""
    return np.array([*position[:2], top_mm, *(np.clip(0, *axis.nodes_deg[[0, -1]]) for axis in machine.rotary)])


def with_clear_ends(path: Floats, view: View) -> Floats:
    """Return a path without those points at its ends that a program cannot approach or leave."""
    while len(path) and collisions_from_above(path[0], view):
        path = path[1:]
    while len(path) and collisions_from_above(path[-1], view):
        path = path[:-1]
    return path


def short_path(points_mm: Floats, view: View, passes: int = 1) -> Floats:
    """Return the points in an order that is short and keeps the beam; those that no such move reaches are left out.

    With several ``passes``, each goes through the whole volume. A slow disturbance then no longer looks like an error
    that changes slowly along the path.
    """
    scaled_mm = points_mm * arc_factors(points_mm)
    costs_mm = cdist(scaled_mm, scaled_mm)
    order = _nearest_first(costs_mm)
    if passes > 1:
        turn = np.argsort(_uncross(order, costs_mm)) % passes
        costs_mm += _OTHER_PASS_MM * np.abs(turn[:, None] - turn)
        order = _nearest_first(costs_mm)
    checked = np.zeros(costs_mm.shape, dtype=bool)

    def check(starts: Ints, ends: Ints) -> Ints:
        """Check those moves that are new, and return the points at which a blocked one begins or ends."""
        starts, ends = np.unique(np.sort([starts, ends], axis=0)[:, ~checked[starts, ends]], axis=1)
        lost = _blocked(points_mm[starts], points_mm[ends], view)
        checked[starts, ends] = checked[ends, starts] = True
        costs_mm[starts[lost], ends[lost]] = costs_mm[ends[lost], starts[lost]] = _BLOCKED_MM
        return np.union1d(starts[lost], ends[lost])

    while True:
        order = _uncross(order, costs_mm)
        awkward = check(order[:-1], order[1:])
        blocked = np.flatnonzero(costs_mm[order[:-1], order[1:]] == _BLOCKED_MM)
        if not len(blocked):
            return with_clear_ends(points_mm[order], view)
        if len(awkward):  # their other moves are likely to be blocked too, and checking many at once is cheap
            nearest = np.argsort(np.where(checked, np.inf, costs_mm)[awkward], axis=1)[:, :_NEIGHBOURS]
            check(np.repeat(awkward, nearest.shape[1]), nearest.ravel())
        else:  # known already, so there is no way round
            order = _without_worst(order, blocked)


def _without_worst(order: Ints, blocked: Ints) -> Ints:
    """Drop the shortest of the pieces into which blocked moves cut the path."""
    pieces = np.split(order, blocked + 1)
    del pieces[int(np.argmin([len(piece) for piece in pieces]))]
    return np.concatenate(pieces)


def _nearest_first(costs_mm: Floats) -> Ints:
    order, left = [int(costs_mm.sum(axis=1).argmax())], np.ones(len(costs_mm), dtype=bool)
    for _ in range(len(costs_mm) - 1):
        left[order[-1]] = False
        order.append(int(np.where(left, costs_mm[order[-1]], np.inf).argmin()))
    return np.array(order)


def _uncross(order: Ints, costs_mm: Floats) -> Ints:
    """Reverse stretches while that shortens the path (2-opt). A point at no distance from all frees both ends."""
    costs_mm = np.pad(costs_mm, (0, 1))
    tour = np.pad(order, 1, constant_values=len(costs_mm) - 1)
    while True:
        moves_mm = costs_mm[tour[:-1], tour[1:]]
        between_mm = costs_mm[np.ix_(tour, tour)]
        savings_mm = np.triu(moves_mm[:, None] + moves_mm - between_mm[:-1, :-1] - between_mm[1:, 1:], 2)
        first, last = np.unravel_index(savings_mm.argmax(), savings_mm.shape)
        if savings_mm[first, last] < 1e-6:
            return tour[1:-1]
        tour[first + 1 : last + 1] = tour[last:first:-1]
