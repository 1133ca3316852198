"""Trials a second against a loop over scipy.optimize.least_squares with exact Jacobians, on one core."""

from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares

from benchmarks.measuring import peak_mb, seconds, spread
from mmt.identification.global_method.shift_correction import ShiftCorrection
from multilat.frames import small_motions
from multilat.lengths.interferometer import beams
from uncertainty import MonteCarlo, Sources, evaluate
from uncertainty.experiment.trials import TrialNoise
from uncertainty.sources.true_geometry import Scene
from validation.trials import identified, largest_difference

ROUNDS = 5


def solve_lengths(model, start_um, reflectors_mm, stations_mm, run, distances_mm, sigmas_um):
    """Fit displacements ``model @ x`` of the reflectors, and a station and dead path for each run; x in µm."""
    runs, size = np.eye(len(stations_mm))[run], model.shape[-1]

    def linearise(x):
        moves = x[size:].reshape(4, -1).T[run]
        lengths_mm, directions = beams(reflectors_mm + (model @ x[:size] - moves[:, :3]) / 1e3, stations_mm[run])
        return (1e3 * (lengths_mm - distances_mm) - moves[:, 3]) / sigmas_um, directions

    def jacobian(x):
        directions = linearise(x)[1]
        own = [-runs * column[:, None] for column in (*directions.T, np.ones(len(run)))]
        return np.hstack([np.einsum("ni,nik->nk", directions, model), *own]) / sigmas_um[:, None]

    return least_squares(
        lambda x: linearise(x)[0], np.append(start_um, np.zeros(4 * len(stations_mm))), jacobian, x_scale=1e3
    )


def loop_rate(fit, method, count=8):
    """Both loops start at the truth, as the engine does. The axis loop solves its three networks and no more."""
    scene, observations = Scene.of_fit(fit), fit.observations
    trials = TrialNoise(scene, Sources()).draw(np.random.default_rng(0), count)
    problems = []
    if method == "global":
        model = fit.error_map.sensitivity(observations.nominal_mm, observations.offsets_mm)
        problems.append((np.arange(len(scene.run)), model @ fit.equations.design.parameters.to_values))
    else:
        for offset in np.unique(observations.offsets_mm, axis=0):
            rows = np.flatnonzero((observations.offsets_mm == offset).all(axis=1))
            points_mm, point = np.unique(observations.nominal_mm[rows], axis=0, return_inverse=True)
            datum = qr(small_motions(points_mm).reshape(-1, 6).T, pivoting=True)[2][:6]
            free = np.eye(3 * point.max() + 3).reshape(point.max() + 1, 3, -1)[point]
            problems.append((rows, np.delete(free, datum, axis=2)))

    def loop():
        for trial in range(count):
            reflectors_mm = scene.beams_mm + scene.stations_mm[scene.run]
            starts_mm = scene.stations_mm - trials.shifts_um[..., trial].T / 1e3
            lengths_mm = beams(reflectors_mm, starts_mm[scene.run])[0] + trials.noise_um[:, trial] / 1e3
            for rows, model in problems:
                used, run = np.unique(scene.run[rows], return_inverse=True)
                distances_mm = lengths_mm[rows]
                stations_mm, start = starts_mm[used], np.zeros(model.shape[-1])
                solve_lengths(model, start, reflectors_mm[rows], stations_mm, run, distances_mm, fit.sigmas_um[rows])

    return count / seconds(loop)


def engine_rate(fit, trials=10_000, jobs=1):
    return trials / seconds(lambda: evaluate(fit, Sources(), MonteCarlo(trials=trials, jobs=jobs)))


def rate_without_shift_correction(fit):
    with patch.multiple(ShiftCorrection, step=lambda _, step, __: step, gradient=lambda _, gradient, __: gradient):
        return engine_rate(fit, 3000)


def main():
    found = identified(Sources())
    white, axis = found.fit(), found.fit("axis")
    rooms = {room: identified(Sources().in_room(room)).fit() for room in ("laboratory", "shop floor")}
    dense = {
        "repeated": identified(Sources(), repeats=22).fit(),
        "all different": identified(Sources(), points_a_run=2400, decimals=6).fit(),
    }
    measurements = {
        "global loop": partial(loop_rate, white, "global"),
        "global": partial(engine_rate, white),
        **{name: partial(engine_rate, fit) for name, fit in (rooms | dense).items()},
        "corrected": partial(engine_rate, dense["all different"], 3000),
        "uncorrected": partial(rate_without_shift_correction, dense["all different"]),
        "one worker": partial(engine_rate, white, 40_000),
        "two workers": partial(engine_rate, white, 40_000, 2),
        "axis loop": partial(loop_rate, axis, "axis"),
        "axis": partial(engine_rate, axis, 5000),
    }
    # In turn, since a virtual machine's speed drifts.
    rounds = [[measure() for measure in measurements.values()] for _ in range(ROUNDS)]
    rates = dict(zip(measurements, np.transpose(rounds), strict=True))
    for method in ("global", "axis"):
        own, loop = rates[method], rates[f"{method} loop"]
        print(f"{method}: {np.median(own):,.0f} trials/s, loop {np.median(loop):.1f}: {spread(own / loop, 0)} times")
    for room in rooms:
        print(
            f"global, {room}: {np.median(rates[room]):,.0f} trials/s: {spread(rates[room] / rates['global loop'], 0)} "
            f"times the loop, {spread(rates[room] / rates['global'], 2)} of the rate in white noise"
        )
    for kind, fit in dense.items():
        costs = rates["global"] * len(white.observations) / (rates[kind] * len(fit.observations))
        print(f"{len(fit.observations):,} lengths, points {kind}: {spread(costs, 2)} times the cost per length")
    print(f"the shift correction saves {spread(1 - rates['uncorrected'] / rates['corrected'], 2)} of the time there")
    print(f"two workers give {spread(rates['two workers'] / rates['one worker'], 2)} times one")
    memory_mb = peak_mb(lambda: evaluate(white, Sources(), MonteCarlo(trials=200_000, jobs=1)))
    print(f"200,000 trials: {memory_mb:.0f} MB")
    for method in ("global", "axis"):
        share = largest_difference(found, method, 30)
        print(f"{method}: 30 batched trials are within {share:.1%} of u of the ordinary solver", flush=True)
