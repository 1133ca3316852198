"""Play, bending and knocks on the exact machine, of which the product is not told; a sample of the study ``worn``."""

from dataclasses import replace

import numpy as np
import pytest

from mmt import Options, identify
from tests.exact_campaign import corner_layout, measure
from tests.exact_five_axis import KINDS, ExactFiveAxis, scattered_layout
from tests.exact_five_axis import measure as measure_five_axes
from tests.exact_wear import WornMachine, knocked
from tests.mmt.support import codes, five_axis_machine, five_axis_runs, identified, machine_of, runs_of
from uncertainty import MonteCarlo, Sources, evaluate
from uncertainty.calibration.evaluation import agreement
from validation import trials, worn
from validation.rooms import LINEAR, planned


@pytest.mark.parametrize("fault", ["sound", "play", "very elastic", "knocks"])
@pytest.mark.long
def test_the_true_cause_is_named_and_the_map_corrects_it(fault):
    result = worn.campaign(0, planned(), fault)
    assert (result["named"], result["codes"], result["knocks at their rows"]) == (True, set(), True)
    assert result["left um"] < 0.3
    assert result["distances held"] > 0.88


def test_each_part_of_the_play_is_found_within_its_uncertainty():
    rng = np.random.default_rng(1)
    exact = WornMachine.random(rng).with_play(rng)
    exact.path_rng = rng
    fit = identified(exact, measure(exact, [replace(run) for run in planned()], rng)).fit()
    result = evaluate(fit, Sources(), MonteCarlo(trials=1000))
    error_map, true = result.error_map, []
    for axis, nodes in enumerate(exact.nodes):
        six = np.tile(np.append(exact.shifts_um[axis], exact.tilts_urad[axis])[:, None], len(nodes))
        six[axis] = exact.lost_um(axis, nodes)
        true.append(six.ravel())
    scores = (error_map.play[:-3] - np.concatenate(true)) / error_map.play_uncertainties[:-3]
    assert np.abs(scores).max() < 4
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5
    linear = evaluate(fit, Sources(), LINEAR).error_map
    assert error_map.play_uncertainties[:-3] == pytest.approx(linear.play_uncertainties[:-3], rel=0.1)
    assert result.budget[-2].shares["play"] > 0


@pytest.mark.long
def test_rotary_backlash_is_found():
    result = worn.five_axis_campaign(0, "trunnion")
    assert result["backlash urad"] == pytest.approx(60, abs=1)
    assert result["left um"] < 0.6
    assert result["codes"] - {"stray-length"} == {"reversal"}  # a turn under 0.25° counts as none, and gives a stray


@pytest.mark.long
def test_both_methods_and_their_trials_take_the_terms_off():
    rng = np.random.default_rng(2)
    exact = WornMachine.random(rng, step=100).with_play(rng).with_elastic_tilts(rng)
    exact.path_rng = rng
    layout = [replace(run, nominal=np.vstack([run.nominal, run.nominal[-2::-1]])) for run in corner_layout(exact)]
    found = identified(exact, measure(exact, layout, rng))
    assert set(codes(found)) == {"play", "reversal", "bending"}
    assert agreement(found.fit(), found.fit("axis"), Sources()).consistent
    result = evaluate(found.fit("axis"), Sources(), MonteCarlo(trials=500))
    free = result.statistics.linear_standard > 1e-6
    assert result.error_map.standard_uncertainties[free] == pytest.approx(
        result.statistics.linear_standard[free], rel=0.15
    )


def test_trials_with_bending_are_the_ordinary_solver():
    rng = np.random.default_rng(3)
    exact = WornMachine.random(rng, step=100).with_elastic_tilts(rng)
    found = identified(exact, measure(exact, corner_layout(exact), rng))
    assert codes(found) == ["bending"]
    assert trials.largest_difference(found, "global", 4, Sources(reflector_mounting_mm=0.01)) < 0.02


@pytest.mark.parametrize("move_mm", [0.01, 2.0])
def test_a_knock_of_any_size_is_measured(move_mm):
    rng = np.random.default_rng(4)
    exact = WornMachine.random(rng)
    layout, [(number, first)] = knocked([replace(run) for run in planned()], rng, [move_mm])
    found = identified(exact, measure(exact, layout, rng))
    (knock,) = found.diagnoses[number].knocks
    assert (knock.row, codes(found)) == (first + 1, ["knock"])
    assert knock.move_um == pytest.approx(1e3 * (layout[number].position[-1] - layout[number].position[0]), abs=4)
    result = evaluate(found.fit(), Sources(), LINEAR)
    assert np.all(np.abs(result.error_map.values - exact.values()) <= 2.2 * result.expanded + 1e-6)


def test_a_knock_turns_a_tracker_for_the_rest_of_its_setup():
    rng = np.random.default_rng(5)
    exact = ExactFiveAxis(rng, KINDS["head"], step_deg=30)
    runs = measure_five_axes(exact, scattered_layout(exact, rng, 120, tracker=True), rng)
    for run, first in ((runs[1], 50), (runs[2], 0)):
        run.coordinates[first:] += np.cross([0, 1e-4, 2e-4], run.coordinates[first:]) + np.array([0.2, 0, 0])
    found = identify(five_axis_machine(exact), [replace(run, setup="one") for run in five_axis_runs(runs)])
    assert [[knock.row for knock in run.knocks] for run in found.diagnoses] == [[], [51], []]
    assert {finding.code for finding in found.findings if finding.level == "warning"} == {"knock", "axis-location"}


def test_without_disturbances_bending_is_not_sought():
    rng = np.random.default_rng(6)
    exact = WornMachine.random(rng, step=100).with_elastic_tilts(rng)
    runs = runs_of(measure(exact, corner_layout(exact), rng))
    assert not any(
        term.kind == "bending"
        for term in identify(machine_of(exact), runs, options=Options(disturbances=False)).fit().error_map.terms
    )
