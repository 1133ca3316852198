"""The procedure of Camboulives 2015 (cube, nine lines, A-C-E-F), fitted to the site and the instrument's reach."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from multilat.arrays import Bools, Floats, Ints, as_vector
from multilat.errors import GeometryError
from multilat.lengths.interferometer import beams
from uncertainty.experiment.layout import PlannedRun, positioning_cube, thesis_layout
from uncertainty.planning.paths import blocked_moves, short_path, with_clear_ends
from uncertainty.planning.site import Reach, narrowest_cone
from uncertainty.planning.task import Task
from uncertainty.planning.view import View

FEWEST_CUBE_POINTS, CUBE_POINTS = 10, 68
_PLACES = 600


def thesis_procedure(task: Task, cube_points: int, rng: np.random.Generator) -> tuple[PlannedRun, ...]:
    """Return the thesis's twelve runs, each station as near to its place as the limits allow.

    Every run starts with the cube. The smallest cube is the thesis's ten points of largest hull.
    """
    machine, site = task.machine, task.site
    drawn = thesis_layout(machine, cube_points=CUBE_POINTS, offset_length_mm=site.offset_length_mm, stations=6)
    cube_mm = positioning_cube(machine, CUBE_POINTS if cube_points == FEWEST_CUBE_POINTS else cube_points)
    if cube_points == FEWEST_CUBE_POINTS:
        cube_mm = cube_mm[largest_hull(cube_mm, cube_points)]
    places_mm, layout = site.places_mm(machine, rng, _PLACES), []
    for name in dict.fromkeys(run.station for run in drawn):
        runs = [
            replace(run, points_mm=np.vstack([cube_mm, run.points_mm[CUBE_POINTS:]]), offset_mm=_mountable(task, run))
            for run in drawn
            if run.station == name
        ]
        station_mm = _nearest_place(task, runs, places_mm)
        layout += [_within_reach(replace(run, position_mm=as_vector(station_mm)), task) for run in runs]
    return tuple(layout)


def largest_hull(points_mm: Floats, count: int) -> Ints:
    """Return the indices of ``count`` points whose convex hull no exchange of one point enlarges (4.2.1)."""

    def volume(indices: Sequence[int]) -> float:
        try:
            return float(ConvexHull(points_mm[indices]).volume)
        except QhullError:  # flat
            return 0.0

    corners = ConvexHull(points_mm).vertices.tolist()
    chosen = [*corners, *np.delete(np.arange(len(points_mm)), corners)[: max(count - len(corners), 0)]]
    while len(chosen) > count:
        chosen = max(([one for one in chosen if one != dropped] for dropped in chosen), key=volume)
    while True:
        swaps = [[new, *chosen[:k], *chosen[k + 1 :]] for k in range(count) for new in corners if new not in chosen]
        best = max(swaps, key=volume, default=chosen)
        if volume(best) <= volume(chosen) * (1 + 1e-9):
            return np.sort(chosen)
        chosen = best


def _mountable(task: Task, run: PlannedRun) -> tuple[float, float, float]:
    """Return the run's offset or its opposite: one that can be mounted, and of those the one that hits less."""
    both_mm = np.array(run.offset_mm), 0.0 - np.array(run.offset_mm)
    possible_mm = [one for one in both_mm if np.all(task.site.offsets_mm == one, axis=1).any()]

    def collisions(offset_mm: Floats) -> int:
        view = View.to_plan(task, np.full(3, 1e6), offset_mm)  # the station is not chosen yet
        return sum(int(touched.sum()) for touched in view.collisions(run.points_mm).values())

    if possible_mm:
        return as_vector(min(possible_mm, key=collisions))
    axis = "xyz"[int(np.abs(run.offset_mm).argmax())]
    raise GeometryError(
        f'The thesis\'s procedure needs an offset along {axis.upper()}. Add "-{axis}" or "+{axis}" '
        "to offset_directions."
    )


def _nearest_place(task: Task, runs: Sequence[PlannedRun], places_mm: Floats) -> Floats:
    """Return the place that sees most of the runs' points; of equals, the nearest to the thesis's."""
    machine, site, reach = task.machine, task.site, task.reach.with_spare()
    (low_mm, high_mm), (floor_mm, ceiling_mm) = machine.travel_mm.T, site.bounds_mm(machine)
    # The thesis wants the stations as far apart as can be, and at two heights.
    drawn_mm = np.array(runs[0].position_mm)
    ideal_mm = np.where(drawn_mm <= low_mm, floor_mm, np.where(drawn_mm >= high_mm, ceiling_mm, drawn_mm))
    heights_mm = np.linspace(ideal_mm, [*ideal_mm[:2], floor_mm[2]], 40)
    places_mm = np.vstack([site.settle(machine, heights_mm), places_mm])
    for run in runs:
        places_mm = places_mm[site.allows(machine, places_mm, np.array(run.offset_mm))]
    if not len(places_mm):
        raise GeometryError(
            f"No allowed place for station {runs[0].station} is clear of the offset reflector. Raise beside_mm, or "
            "lower gap_mm or offset_length_mm."
        )
    places_mm = places_mm[np.argsort(np.linalg.norm(places_mm - ideal_mm, axis=1), kind="stable")]
    # Further away it would stand in for another station.
    places_mm = places_mm[: max(len(places_mm) // 8, 60)]
    missed = []
    for place_mm in places_mm:
        missed.append(sum(int(np.sum(~_seen(run, place_mm, reach))) for run in runs))
        if not missed[-1]:
            break
    return np.asarray(places_mm[np.argmin(missed)])


def _seen(run: PlannedRun, station_mm: Floats, reach: Reach) -> Bools:
    offset_mm = np.array(run.offset_mm)
    seen = reach.reaches(run.points_mm, offset_mm, station_mm)
    if seen.any() and narrowest_cone(beams(run.points_mm[seen] + offset_mm, station_mm)[1])[1] <= reach.cone_deg:
        return seen
    return reach.visible(run.points_mm, offset_mm, station_mm)


def _within_reach(run: PlannedRun, task: Task) -> PlannedRun:
    view = View.to_plan(task, np.array(run.position_mm), np.array(run.offset_mm))
    points_mm = run.points_mm[_seen(run, view.station_mm, view.reach) & view.reaches(run.points_mm)]
    if len(points_mm) < FEWEST_CUBE_POINTS / 2:
        raise GeometryError(
            f"Station {run.station} of the thesis's procedure sees too little of the volume. Give the instrument "
            "more room, or plan the optimised procedure."
        )
    if blocked_moves(points_mm, view).any():
        points_mm = short_path(np.unique(points_mm, axis=0), view)
    return replace(run, points_mm=with_clear_ends(points_mm, view))
