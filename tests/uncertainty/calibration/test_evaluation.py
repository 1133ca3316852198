"""Stated uncertainties against the scatter of campaigns on the exact machine."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.measuring import peak_mb
from mmt import Machine, Options, identify
from mmt.identification.global_method.equations import GlobalEquations
from mmt.identification.global_method.shift_correction import ShiftCorrection
from tests.exact_campaign import corner_layout, measure
from tests.exact_machine import ExactMachine
from tests.mmt.support import identified, machine_of, map_of, runs_of
from uncertainty import MonteCarlo, PlannedRun, Sources, evaluate, simulate, thesis_layout, virtual_machine
from uncertainty.experiment.trials import TrialNoise
from uncertainty.sources.true_geometry import Scene
from validation import trials, white_noise

METHODS = ("global", "axis")
LINEAR = MonteCarlo(trials=0)
SMALL = {"travel": ((0, 600), (0, 400), (0, 300)), "step": 100}


@pytest.fixture(scope="module")
def campaign():
    rng = np.random.default_rng(4)
    exact = ExactMachine.random(rng)
    runs = runs_of(measure(exact, corner_layout(exact), rng))
    return exact, runs, identify(machine_of(exact), runs, Sources().weighting)


@pytest.mark.long
def test_the_intervals_hold_the_truth_95_times_in_100():
    shares, lost = white_noise.coverage(40, jobs=1)
    for expanded, interval, _ in shares.values():
        assert 0.93 < expanded < 0.97
        assert 0.93 < interval < 0.97
    assert lost < 2


@pytest.mark.parametrize(("method", "limit"), [("global", 0.70), ("axis", 2.3)])
@pytest.mark.parametrize("stations", [4, 6])
def test_the_virtual_machine_reaches_the_expected_u17(method, limit, stations):
    truth = virtual_machine()
    runs = simulate(truth, thesis_layout(truth.machine, stations=stations), Sources(), np.random.default_rng(6))
    assert sum(len(run.lengths_mm) for run in runs) == 1332
    assert len({run.station for run in runs}) == stations
    result = evaluate(identify(truth.machine, runs, Sources().weighting).fit(method), Sources(), LINEAR)
    assert result.indicators.u17 <= limit
    assert np.all(
        np.abs(result.error_map.values - truth.values) <= 4.5 * result.error_map.standard_uncertainties + 1e-6
    )


@pytest.mark.parametrize("method", METHODS)
def test_batched_trials_are_the_ordinary_solver(method, campaign):
    assert trials.largest_difference(campaign[2], method, 10) < 0.02


def test_batched_trials_on_free_paths_are_the_ordinary_solver():
    rng = np.random.default_rng(5)
    exact = ExactMachine.random(rng, step=100)
    # Whole millimetres, since targets under 0.25 mm apart would share a nominal position.
    layout = [replace(run, nominal=rng.uniform(*exact.travel.T, (150, 3)).round()) for run in corner_layout(exact)]
    runs = runs_of(measure(exact, layout, rng))
    assert trials.largest_difference(identify(machine_of(exact), runs, Sources().weighting), "global", 10) < 0.02


@pytest.mark.parametrize(
    ("room", "travel_mm"),
    [("shop floor", ((0, 1000), (0, 600), (0, 400))), (None, ((0, 6000), (0, 3000), (0, 2000)))],
    ids=["shop floor", "gantry"],
)
@pytest.mark.long
def test_batched_trials_are_the_ordinary_solver_at_equal_weights(room, travel_mm):
    machine = Machine.from_travel("XYZ", *travel_mm, step_mm=100)
    found = trials.identified(Sources().in_room(room) if room else Sources(), machine=machine)
    assert bool(found.global_fit.disturbances.sizes) == bool(room)
    with trials.weights_of(found.global_fit):
        assert trials.largest_difference(found, "global", 6) < 0.02


def test_a_trial_does_not_depend_on_the_others_of_its_batch(campaign):
    # Stations shifted further need more steps, so some trials go on after the others have stopped.
    fit = campaign[2].fit()
    drawn = TrialNoise(Scene.of_fit(fit), Sources()).draw(np.random.default_rng(1), 6)
    drawn = replace(drawn, shifts_um=drawn.shifts_um * [0.1, 3, 0.1, 1, 3, 0.1])
    together, converged = fit.refit(drawn)
    assert converged.all()
    for trial in range(6):
        alone = replace(drawn, noise_um=drawn.noise_um[:, [trial]], shifts_um=drawn.shifts_um[..., [trial]])
        assert fit.refit(alone)[0][:, 0] == pytest.approx(together[:, trial], abs=1e-3)


def test_the_shift_correction_takes_up_most_of_what_a_shift_does_to_the_jacobian():
    fit = trials.identified(Sources(), points_a_run=300).fit()
    equations, rng = fit.equations, np.random.default_rng(2)
    shifts_um = rng.normal(0, 3000, (3, fit.observations.n_runs, 1))
    geometry = replace(fit.geometry, stations_mm=fit.stations_mm - shifts_um[..., 0].T / 1e3)
    shifted = GlobalEquations(fit.model, equations.design, geometry, np.inf)
    correction, steps = ShiftCorrection(equations), equations.root @ rng.normal(size=(equations.root.shape[1], 20))
    shifts_um = np.repeat(shifts_um, 20, axis=2)
    wanted, plain, corrected = (
        one.sigmas_um[:, None] * (one.jacobian @ step)
        for one, step in ((equations, steps), (shifted, steps), (shifted, correction.step(steps, shifts_um)))
    )
    assert np.linalg.norm(corrected - wanted) < np.linalg.norm(plain - wanted) / 1.5
    gradients = rng.normal(size=steps.shape)
    assert np.sum(correction.gradient(gradients, shifts_um) * steps) == pytest.approx(
        np.sum(gradients * correction.step(steps, shifts_um)), rel=1e-6
    )


def test_the_simulator_matches_exact_kinematics(campaign):
    exact = campaign[0]
    true = measure(exact, corner_layout(exact))
    layout = [
        PlannedRun(station="S", position_mm=tuple(r.position), offset_mm=tuple(r.offset), points_mm=r.nominal)
        for r in true
    ]
    simulated = simulate(map_of(exact), layout, Sources.none(), np.random.default_rng(0))
    for ours, theirs in zip(simulated, true, strict=True):
        assert ours.lengths_mm == pytest.approx(theirs.lengths, abs=2e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "source",
    [
        {"reflector_mounting_mm": 3.0},
        {"repositioning_um": 5.0, "scale_resolution_um": 1.0},
        {"repeatability_um": 0.5},
        {"drift_um": 1.0, "interferometer_um": 0.1},
        {
            "wavelength_um_per_m": 1.0,
            "scale_temperature_k": 0.1,
            "scale_expansion_um_per_m_k": 1,
            "scale_departure_k": 2,
        },
    ],
    ids=lambda source: next(iter(source)),
)
def test_linear_propagation_knows_each_source_as_the_trials_do(source, method):
    exact, sources = (
        ExactMachine.random(np.random.default_rng(8), rotation_urad=30, **SMALL),
        replace(Sources.none(), **source),
    )
    fit = identified(exact, measure(exact, corner_layout(exact)), weighting=sources.weighting).fit(method)
    result = evaluate(fit, sources, MonteCarlo(trials=600))
    linear = result.statistics.linear_standard
    felt = linear > 0.1 * linear.max()
    assert result.error_map.standard_uncertainties[felt] == pytest.approx(linear[felt], rel=0.15)
    assert result.statistics.failed == 0


@pytest.mark.parametrize("method", METHODS)
def test_common_sources_give_what_one_computes_by_hand(method, campaign):
    fit = campaign[2].fit(method)
    sources = replace(Sources.none(), wavelength_um_per_m=0.6, scale_temperature_k=0.1, scale_coefficient_um_per_m_k=8)
    result = evaluate(fit, sources, LINEAR)
    # 0.6 and 0.8 µm/m make 1 µm/m, in positioning alone.
    assert np.sqrt(np.diag(result.error_map.covariance_um2([1000, 600, 400])[0])) == pytest.approx(
        [1, 0.6, 0.4], abs=0.01
    )
    line = next(line for line in result.budget if line.quantity == "xtx")
    assert line.shares == pytest.approx({"wavelength": 0.36, "scale temperature": 0.64}, abs=0.005)


@pytest.mark.long
def test_unseen_repeatability_and_drift_cover_the_exact_machine():
    rng, sources = np.random.default_rng(9), Sources(repeatability_um=0.5, drift_um=1.5)
    scores = {method: [] for method in METHODS}
    for _ in range(25):
        exact = ExactMachine.random(rng, rotation_urad=60, **SMALL)
        runs = measure(exact, corner_layout(exact), rng, hidden_um=0.5)
        for run in runs:
            run.lengths += np.linspace(0, rng.normal(0, 1.5e-3), len(run.lengths))
        found = identified(exact, runs, weighting=sources.weighting)
        for method in METHODS:
            error_map = evaluate(found.fit(method), sources, LINEAR).error_map
            free = error_map.standard_uncertainties > 1e-6
            scores[method].append((error_map.values - exact.values())[free] / error_map.standard_uncertainties[free])
    for method in METHODS:
        assert np.std(scores[method]) == pytest.approx(1, abs=0.12)


def test_without_recalibration_repositioning_dominates_the_budget(campaign):
    exact, runs, _ = campaign
    fit = identify(machine_of(exact), runs, Sources().weighting, Options(recalibrate=False)).fit("axis")
    result = evaluate(fit, Sources(), MonteCarlo(trials=300))
    u17 = next(line for line in result.budget if line.quantity == "U17")
    assert u17.shares["repositioning"] > 0.9
    assert result.indicators.u17 == pytest.approx(u17.uncertainty, rel=0.1)


def test_no_sources_give_no_uncertainty(campaign):
    result = evaluate(campaign[2].fit(), Sources.none(), LINEAR)
    assert (result.expanded.max(), result.budget) == (0, ())


def test_trials_on_very_close_nodes_share_one_normal_matrix_and_keep_to_their_memory():
    # Some points lie 0.2 mm from a node of Y, which is then taken for their nominal position.
    rng = np.random.default_rng(0)
    truth = virtual_machine(Machine.from_travel("YXZ", (0, 600), (0, 500), (-400, 0), step_mm=(100, 1.6, 100)))
    fit = identify(
        truth.machine, simulate(truth, thesis_layout(truth.machine), Sources(), rng), Sources().weighting
    ).fit()
    drawn = TrialNoise(Scene.of_fit(fit), Sources()).draw(rng, 8)
    solved = fit._trial_solver.solve(drawn.noise_um, shifts_um=drawn.shifts_um, tolerance=0.02, limit=25)
    assert solved[1].all()
    noise = TrialNoise(Scene.of_fit(fit), Sources())
    # Double precision, which these nodes need, takes up to twice what a batch is sized by.
    assert peak_mb(lambda: fit.refit(noise.draw(rng, 100))) < 2 * 100 * fit.trial_bytes / 1e6
