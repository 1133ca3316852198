"""A sample of the study of rooms: disturbances that were made apart from the product, and not declared to it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import minimize

from mmt import Disturbances, Options, identify
from multilat.residuals.components import Memory, process_in_time
from multilat.residuals.noise import BlockedCovariance, SharedNoise
from multilat.residuals.variance_components import Projections, estimate_sizes
from tests.exact_campaign import corner_layout, measure
from tests.exact_machine import ExactMachine
from tests.exact_rooms import forgetful, measure_in, with_ripple
from tests.mmt.support import identified, machine_of, runs_of
from uncertainty import MonteCarlo, Sources, evaluate, simulate, thesis_layout, virtual_machine
from validation.rooms import LINEAR, campaign, planned, workspace


def test_the_sizes_are_those_of_a_dense_restricted_likelihood():
    rng, times = np.random.default_rng(0), np.arange(300.0) * 10
    design, effects = np.column_stack([times**0, np.sin(times / 7)]), [np.ones((300, 1)), rng.normal(size=(300, 1))]
    values = 1.5 * rng.normal(size=300) + sum(
        size * one[:, 0] * forgetful(times, 200, 1, rng)[:, 0] for size, one in zip((2, 1), effects, strict=True)
    )
    parts = {
        name: process_in_time(times, np.zeros(300, int), one, Memory(200, 40, 60))
        for name, one in zip("ab", effects, strict=True)
    }
    kernels = [
        np.eye(300),
        *(((one.columns @ one.root) @ (one.columns @ one.root).T).toarray() for one in parts.values()),
    ]

    def deviance(sizes):
        inverse = np.linalg.inv(np.tensordot(sizes**2, kernels, 1))
        normal, products = design.T @ inverse @ design, design.T @ inverse @ values
        squares = values @ inverse @ values - products @ np.linalg.solve(normal, products)
        return np.linalg.slogdet(normal)[1] - np.linalg.slogdet(inverse)[1] + squares

    columns, left = (
        sparse.hstack([one.columns for one in parts.values()]).toarray(),
        np.eye(300) - design @ np.linalg.pinv(design),
    )
    projections = Projections(
        gram=columns.T @ left @ columns,
        products=columns.T @ left @ values,
        squares=values @ left @ values,
        redundancy=298,
    )
    found = estimate_sizes(projections, parts, floors={}, groups=[["a", "b"]])
    assert deviance(np.array([found.white, *found.of.values()])) < minimize(deviance, np.ones(3)).fun + 0.3
    assert estimate_sizes(projections, parts, floors={"b": 3.0}, groups=[["a", "b"]]).of["b"] == 3.0


@pytest.mark.parametrize(
    ("room", "limit"), [("white noise", 0.45), ("laboratory", 0.6), ("shop floor", 1.0), ("cycling", 1.0)]
)
@pytest.mark.long
def test_intervals_hold_and_the_errors_are_small(room, limit):
    results = [campaign(seed, planned(), room, timed=bool(seed % 2)) for seed in range(3)]
    assert np.mean([one["held"] for one in results]) > 0.9
    assert np.mean(2 * np.sqrt(np.mean([one["squares"] for one in results], axis=0))) < limit
    assert [one["codes"] for one in results] == [set() if room == "white noise" else {"disturbances"}] * 3


def test_without_the_estimate_the_intervals_fail():
    assert campaign(0, planned(), "shop floor", options=Options(disturbances=False))["held"] < 0.85


@pytest.mark.long
def test_a_small_break_is_found_in_the_laboratory():
    result = campaign(0, planned(), "laboratory", fault="break")
    assert (result["found"], result["false breaks"]) == (True, False)


@pytest.mark.usefixtures("reference")
@pytest.mark.long
def test_a_real_drift_makes_no_breaks():
    result = campaign(0, planned(), "laboratory", fault="drift")
    assert (result["held"] > 0.9, result["false breaks"]) == (True, False)


@pytest.mark.parametrize(("fault", "code"), [("ripple", "ripple"), ("sag", "bending")])
def test_patterns_in_space_are_named_and_predictions_allow_for_them(fault, code):
    result = campaign(0, planned(), "white noise", fault=fault)
    assert result["codes"] == {code}
    assert result["predictions held"] >= 0.9


def test_scattered_points_give_the_pitch_of_a_screw():
    rng = np.random.default_rng(0)
    exact = with_ripple(ExactMachine.random(rng, step=100), rng)
    layout = [replace(run, nominal=rng.uniform(*exact.travel.T, (150, 3))) for run in corner_layout(exact)]
    fit = identified(exact, measure(exact, layout, rng)).fit()
    waves = np.ptp(exact.travel, axis=1) / [fit.disturbances.pitches_mm, exact.pitches]
    assert waves[0] == pytest.approx(waves[1], abs=0.2)  # over each travel
    assert np.all(fit.error_map.patterns.ripple_um > 0.4)


def test_predictions_between_unvisited_positions_say_what_was_assumed():
    exact = ExactMachine.random(np.random.default_rng(0))
    error_map = identified(exact, measure(exact, corner_layout(exact))).fit().error_map
    assert error_map.assumptions([[50, 33, 33]]) == ()
    assert "nodes of X" in error_map.assumptions([[33, 50, 50]])[0].message


@pytest.mark.long
def test_the_axis_method_and_a_workspace_get_honest_intervals():
    corners = corner_layout(ExactMachine({}))
    assert np.mean([campaign(seed, corners, "shop floor", method="axis")["held"] for seed in range(2)]) > 0.88
    assert np.mean([workspace(seed) for seed in range(4)]) > 0.88


def test_monte_carlo_draws_what_was_estimated():
    rng = np.random.default_rng(0)
    exact = ExactMachine.random(rng, step=100)
    measure_in("shop floor", exact, layout := corner_layout(exact), rng)
    fit = identify(machine_of(exact), runs_of(layout)).fit()
    result = evaluate(fit, Sources(), MonteCarlo(trials=2000))
    free = result.statistics.linear_standard > 1e-6
    assert result.error_map.standard_uncertainties[free] == pytest.approx(
        result.statistics.linear_standard[free], rel=0.08
    )
    assert result.statistics.linear_standard[free] == pytest.approx(fit.weighted_uncertainties[free], rel=0.03)
    assert result.budget[-2].shares["position wander"] > 0.05


def test_a_declared_room_is_drawn_and_is_a_floor():
    truth, sources = virtual_machine(), Sources().in_room("shop floor")
    runs = simulate(truth, thesis_layout(truth.machine), sources, np.random.default_rng(0))
    assert identify(truth.machine, runs).fit().disturbances.position_wander_um == pytest.approx(1, rel=0.35)
    quiet = simulate(truth, thesis_layout(truth.machine), Sources(), np.random.default_rng(0))
    fit = identify(truth.machine, quiet, sources.weighting).fit()
    assert fit.disturbances == sources.disturbances != Disturbances()
    white = evaluate(identify(truth.machine, quiet).fit(), Sources(), LINEAR)
    assert evaluate(fit, sources, LINEAR).indicators.u17 > 1.5 * white.indicators.u17


@pytest.mark.parametrize("across_runs", [1, 40])
def test_the_trials_covariance_in_blocks_is_the_dense_posterior(across_runs):
    rng, times, run = np.random.default_rng(0), np.arange(600.0) * 10, np.repeat(np.arange(6), 100)
    parts = {
        "own": process_in_time(times, run, rng.normal(size=(600, 2)), Memory(200, 40, 12)),
        "common": process_in_time(
            times, run, rng.normal(size=(600, across_runs)), Memory(9000, 900, 2, across_runs=True)
        ),
    }
    sigmas, sizes = rng.uniform(0.5, 1.5, 600), {"own": 2.0, "common": 0.7}
    noise = SharedNoise(sigmas, parts, sizes)
    prior = block_diag(*(sizes[name] ** 2 * (one.root @ one.root.T).toarray() for name, one in parts.items()))
    gain = prior @ noise.columns.T
    posterior = prior - gain @ np.linalg.solve(noise.columns @ gain + np.diag(sigmas**2), gain.T)
    assert BlockedCovariance(noise.root) @ np.eye(len(prior), dtype=np.float32) == pytest.approx(posterior, abs=1e-5)
