"""The virtual CMM against parts probed on exact machines and evaluated by other fits."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from mmt import ErrorMap, Machine
from mmt.tasks import AngleTask, CircleTask, DistanceTask, PlaneTask
from mmt.tasks.features import fit_circle
from tests.exact_campaign import corner_layout, measure
from tests.exact_machine import ExactMachine
from tests.mmt.support import identified
from uncertainty import MonteCarlo, Sources, evaluate
from uncertainty.tasks.virtual_cmm import TaskSources, evaluate_task

SMALL = {"travel": ((0, 600), (0, 400), (0, 300)), "step": 100}
STYLUS, PROBING_UM = (20, 0, -150), 0.3
BORE = {"centre_mm": (300, 200, 150), "diameter_mm": 160, "offset_mm": STYLUS}
TOP = {"corners_mm": ((100, 50, 250), (500, 50, 250), (100, 350, 250)), "offset_mm": STYLUS}
SIDE = PlaneTask(corners_mm=((100, 50, 50), (100, 350, 50), (100, 50, 250)), offset_mm=(100, 0, -50))
BOTTOM = PlaneTask(corners_mm=((100, 50, 30), (500, 50, 30), (100, 350, 30)), offset_mm=STYLUS)
TASKS = {
    "distance": DistanceTask(from_mm=(50, 40, 30), to_mm=(560, 330, 270), offset_mm=STYLUS),
    "perfect bore": CircleTask(**BORE, form_um=0),
    "lobed bore": CircleTask(**BORE, form_um=3),
    "any bore": CircleTask(**BORE),
    "bowed face": PlaneTask(**TOP, form_um=2),
    "any face": PlaneTask(**TOP),
    "square": AngleTask(planes=(PlaneTask(**TOP), SIDE)),
    "parallel": AngleTask(planes=(PlaneTask(**TOP), BOTTOM)),
}


def plane(points):
    centred = points - points.mean(axis=0)
    normal = np.linalg.svd(centred)[2][2]
    return normal * np.sign(normal.sum()), 1e3 * np.ptp(centred @ normal)


def circle(flat):
    def radii(centre):
        return np.linalg.norm(flat - centre, axis=1)

    found = radii(least_squares(lambda c: radii(c) - radii(c).mean(), flat.mean(axis=0), method="lm").x)
    return 2e3 * found.mean(), 1e3 * np.ptp(found)


def results(task, points):
    """In µm and µrad, by fits that share nothing with the product's."""
    if isinstance(task, DistanceTask):
        return np.array([1e3 * np.linalg.norm(points[1] - points[0])])
    if isinstance(task, CircleTask):
        return np.array(circle(points[:, :2]))
    if isinstance(task, PlaneTask):
        return np.array([plane(points)[1]])
    first, second = plane(points[:16])[0], plane(points[16:])[0]
    return np.array([2e6 * np.arcsin(np.linalg.norm(first - second) / 2)])


def probed(exact, part, offsets, rng):
    """Move the machine until its stylus touches the part, and read the scales."""
    readings = part.copy()
    for _ in range(2):
        readings += part + offsets - exact.position(readings, offsets)
    return readings + rng.normal(0, 1e-3 * PROBING_UM, part.shape)


def coverage(machines, rng, trials=1000, parts=5):
    """By task and quantity: how often interval and U hold the truth, uncorrected and corrected."""
    hits = {}
    for _ in range(machines):
        exact = ExactMachine.random(rng, **SMALL)
        fit = identified(exact, measure(exact, corner_layout(exact), rng), weighting=Sources().weighting).fit("global")
        error_map = evaluate(fit, Sources(), MonteCarlo(trials=0)).error_map
        settings = MonteCarlo(trials=trials, seed=int(rng.integers(1e9)))
        for name, task in TASKS.items():
            stated = evaluate_task(error_map, task, TaskSources(probing_um=PROBING_UM), settings)
            for _ in range(parts):
                size_um = rng.choice([0, 1, 20]) if name.startswith(("any", "parallel")) else 0
                part = task.points_mm + rng.normal(0, 1e-3 * size_um, task.points_mm.shape)
                readings = probed(exact, part, task.offsets_mm, rng)
                corrected = readings + 1e-3 * error_map.error_um(readings, task.offsets_mm)
                misses = np.array([results(task, points) - results(task, part) for points in (readings, corrected)])
                for one, pair in zip(stated, misses.T, strict=True):
                    errors = list(zip((one.uncorrected, one.corrected), pair, strict=True))
                    hits.setdefault((name, one.quantity.name, one.any_part), []).append(
                        [e.low <= miss <= e.high for e, miss in errors]
                        + [abs(miss) <= e.expanded for e, miss in errors]
                    )
    return {key: np.mean(found, axis=0) for key, found in hits.items()}


@pytest.mark.long
def test_the_intervals_cover_the_truth_on_exact_machines():
    """Twenty-five machines fix one rate to 4 %, and the mean of all to 1.5 %."""
    rates = coverage(25, np.random.default_rng(1), trials=400, parts=3)
    stated, bounds = (np.array([rate for key, rate in rates.items() if key[2] == kind]) for kind in (False, True))
    print(stated.mean(axis=0), bounds.mean(axis=0))
    assert np.all((stated.mean(axis=0) > 0.92) & (stated.mean(axis=0) < 0.98))
    assert stated.min() > 0.85
    assert bounds.mean(axis=0).min() > 0.94


def known_map(**errors):
    machine = Machine.from_travel("XYZ", *SMALL["travel"], step_mm=100)
    values = ErrorMap.from_profiles(machine, errors).values
    return ErrorMap(machine=machine, values=values, covariance=np.zeros((len(values),) * 2))


def test_a_carriage_that_travels_too_far_measures_short():
    task = DistanceTask(from_mm=(0, 0, 0), to_mm=(500, 0, 0))
    (found,) = evaluate_task(known_map(xtx=lambda x: 0.01 * x), task, TaskSources(probing_um=0))
    assert (found.uncorrected.mean, found.uncorrected.expanded, found.corrected.expanded) == pytest.approx(
        (-5, 5, 0), abs=0.02
    )


def test_the_budget_matches_the_textbook():
    sources = TaskSources(probing_um=0.6, tip_diameter_um=0.2, temperature_um_per_m=2)
    diameter, _ = evaluate_task(known_map(), CircleTask(**BORE, points=9), sources)
    expected = {"calibration": 0, "probing": 2 * 0.6 / 3, "tip diameter": 0.2, "temperature": 0.32}
    assert diameter.contributions == pytest.approx(expected, rel=0.03, abs=1e-6)
    assert diameter.corrected.expanded == pytest.approx(1.96 * np.linalg.norm(list(expected.values())), rel=0.03)


def test_noise_gives_a_perfect_face_a_flatness():
    """Four corners leave one degree of freedom, the twist, so the flatness is half-normal."""
    (found,) = evaluate_task(known_map(), PlaneTask(**TOP, points=(2, 2)), TaskSources(probing_um=1))
    error = found.corrected
    assert (error.mean, error.expanded, error.low) == pytest.approx((np.sqrt(2 / np.pi), 1.96, -1.96), rel=0.03)


def test_a_short_tilted_arc_is_fitted_by_radial_distance():
    arc = CircleTask(centre_mm=(5, 6, 7), diameter_mm=80, axis=(1, 2, 3), arc_deg=40).points_mm
    spokes = (arc - (5, 6, 7)) / 40
    points = arc + spokes * np.random.default_rng(2).normal(0, 0.05, (12, 1))
    axes = np.linalg.svd(spokes)[2][:2]
    assert np.abs(spokes @ (1, 2, 3)).max() < 1e-12
    assert 1e3 * fit_circle(points).diameter_mm == pytest.approx(circle(points @ axes.T)[0], abs=0.5)
