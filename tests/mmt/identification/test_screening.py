"""Faults put into campaigns of the exact machine: each is named, and the result stays within its uncertainty."""

from dataclasses import replace

import numpy as np
import pytest

from mmt import Options, identify
from multilat import InputError
from tests.exact_campaign import corner_layout, measure
from tests.exact_machine import ExactMachine
from tests.mmt.support import codes, identified, machine_of, runs_of
from uncertainty import MonteCarlo, Sources, evaluate
from uncertainty.calibration.evaluation import agreement


@pytest.fixture
def rng(request):
    return np.random.default_rng(list(request.node.name.encode()))


@pytest.fixture
def exact(rng):
    return ExactMachine.random(rng)


@pytest.fixture
def runs(exact, rng):
    return measure(exact, corner_layout(exact), rng)


def assert_honest(found, exact, methods=("global", "axis")):
    """The Mahalanobis distance tests all values at once, with their correlation; it scatters by 5 %."""
    for method in methods:
        error_map = evaluate(found.fit(method), Sources(), MonteCarlo(trials=0)).error_map
        misses, free = error_map.values - exact.values(), error_map.standard_uncertainties > 1e-6
        weights = np.linalg.pinv(error_map.covariance, 1e-10, hermitian=True)
        assert 0.8 < np.sqrt(misses @ weights @ misses / (free.sum() - 6)) < 1.2
        assert np.abs(misses[free] / error_map.standard_uncertainties[free]).max() < 4.5


@pytest.mark.parametrize("step_mm", [2500.0, 12.0, -0.3, 0.003])
def test_a_beam_break_is_found_at_its_row(step_mm, exact, runs):
    without = codes(identified(exact, runs))
    runs[1].lengths[100:] += step_mm
    found = identified(exact, runs)
    (step,) = found.diagnoses[1].breaks
    assert (step.row, step.step_um) == (101, pytest.approx(1e3 * step_mm, abs=0.5))
    assert codes(found) == ["beam-break", *without]
    assert_honest(found, exact)


def test_strays_are_left_out_and_listed(exact, runs):
    strays = {(0, 0): 0.008, (2, 120): -0.008, (5, 30): 0.05, (5, 31): 0.4, (9, 76): 5.0, (11, 12): -5.0}
    for (run, index), size_mm in strays.items():
        runs[run].lengths[index] += size_mm
    found = identified(exact, runs)
    listed = {
        (run, stray.row - 1): stray.residual_um / 1e3 for run, one in enumerate(found.diagnoses) for stray in one.strays
    }
    assert listed == pytest.approx(strays, abs=0.002)
    assert set(codes(found)) == {"stray-length"}
    assert_honest(found, exact)


def test_kept_strays_are_still_named_and_widen_the_uncertainty(exact, runs):
    runs[4].lengths[20] += 0.03
    found = identified(exact, runs, options=Options(keep_strays=True))
    assert len(found.global_fit.observations) == 1332
    assert codes(found) == ["stray-length", "excess-noise"]


def test_declared_breaks_and_exclusions_are_obeyed(exact, runs):
    runs[0].lengths[50:] += 0.0006
    runs[3].lengths[7] = 99.0
    given = runs_of(runs)
    given[0], given[3] = replace(given[0], breaks=(50,)), replace(given[3], excluded=(7,))
    found = identify(machine_of(exact), given)
    assert [(finding.code, finding.level) for finding in found.findings] == [("beam-break", "note")]
    assert found.diagnoses[3].excluded_rows == (8,)
    assert_honest(found, exact)


def test_missing_points_cost_precision_only(exact, runs, rng):
    for run in runs:
        kept = rng.random(len(run.lengths)) > 0.08
        run.readings, run.lengths = run.readings[kept], run.lengths[kept]
    assert_honest(identified(exact, runs), exact)


@pytest.mark.parametrize("drifting", [[6], range(12)])
def test_drift_is_estimated_and_removed(drifting, exact, runs, rng):
    drifts_um = {index: rng.choice([-1, 1]) * rng.uniform(3, 6) for index in drifting}
    for index, drift_um in drifts_um.items():
        runs[index].lengths += np.linspace(0, 1e-3 * drift_um, len(runs[index].lengths))
    found = identified(exact, runs)
    assert codes(found) == ["drift"]
    for index, drift_um in drifts_um.items():
        assert abs(found.diagnoses[index].drift_um - drift_um) < 4 * found.diagnoses[index].u_drift_um
    assert_honest(found, exact)


def both_ways(layout):
    return [replace(run, nominal=np.vstack([run.nominal, run.nominal[-2::-1]])) for run in layout]


def test_backlash_shows_on_one_way_paths_too_and_the_hidden_axes_are_named(exact, rng):
    found = identified(exact, measure(exact, corner_layout(exact), rng, backlash_um=(0, 4, 0)))
    assert codes(found) == ["reversal", "reversal-hidden"]
    assert "do not separate the reversal of X" in found.findings[1].message
    assert found.fit().error_map.reversal_um[1] == pytest.approx(4, abs=0.5)
    assert_honest(found, exact)


def test_on_one_way_paths_the_first_points_can_reveal_backlash(exact, rng):
    layout = corner_layout(exact)
    for run in layout:  # a cube over the whole volume, whose lower faces are always approached from above
        run.nominal[:68] = np.round((run.nominal[:68] - [100, 60, 40]) / 0.8 / 50) * 50
    found = identified(exact, measure(exact, layout, rng, backlash_um=(3, 2, 4)))
    assert codes(found) == ["reversal"]
    assert found.fit().error_map.reversal_um == pytest.approx([3, 2, 4], abs=1)
    assert_honest(found, exact)


def test_the_mounting_of_the_reflector_on_a_poor_machine_is_no_fault(rng):
    for _ in range(5):
        exact = ExactMachine.random(rng, translation_um=30, rotation_urad=80)
        assert not {"beam-break", "drift"} & set(codes(identified(exact, measure(exact, corner_layout(exact), rng))))


@pytest.mark.parametrize(("backlash_um", "level"), [(0, "note"), (1, "warning")])
def test_runs_in_both_directions_warn_of_reversal_only_if_there_is_some(backlash_um, level, exact, rng):
    found = identified(exact, measure(exact, both_ways(corner_layout(exact)), rng, backlash_um=(backlash_um, 0, 0)))
    assert [(finding.code, finding.level) for finding in found.findings] == [("reversal", level)]


def test_reversal_is_identified_with_its_uncertainty(exact, rng):
    found = identified(exact, measure(exact, both_ways(corner_layout(exact)), rng, backlash_um=(4, 2.5, 0)))
    assert codes(found) == ["reversal"]
    for method in ("global", "axis"):
        result = evaluate(found.fit(method), Sources(), MonteCarlo(trials=0))
        assert np.all(np.abs(result.error_map.reversal_um - [4, 2.5, 0]) < 4 * result.u_reversal_um)
        assert result.u_reversal_um.max() < 0.5
    assert_honest(found, exact)


def test_six_times_the_noise_widens_the_uncertainty_and_keeps_the_rows(exact, rng):
    found = identified(exact, measure(exact, corner_layout(exact), rng, fixed_um=0.6, um_per_m=0.9, reading_um=0.6))
    assert codes(found) == ["excess-noise"]
    assert found.diagnoses[0].noise_factor == pytest.approx(6, rel=0.1)
    assert len(found.global_fit.observations) >= 1330
    assert_honest(found, exact)


def test_one_noisy_run_is_pointed_out(exact, runs, rng):
    runs[7].lengths += rng.normal(0, 0.002, len(runs[7].lengths))
    found = identified(exact, runs)
    assert [index for index, run in enumerate(found.diagnoses) if run.noise_factor > 1] == [7]
    assert "run D at offset 150,0,0" in found.findings[-1].message
    assert_honest(found, exact)


def test_all_faults_at_once(exact, rng):
    runs = measure(exact, both_ways(corner_layout(exact)), rng, backlash_um=(3, 0, 2))
    runs[0].lengths[40:] += 12
    runs[0].lengths[120:] -= 0.004
    runs[2].lengths[[5, 90]] += [0.02, 3]
    runs[5].lengths += np.linspace(0, 0.005, len(runs[5].lengths))
    runs[8].lengths[33] = np.nan
    found = identified(exact, runs)
    assert set(codes(found)) == {"beam-break", "stray-length", "drift", "reversal", "empty-rows"}
    assert [step.row for step in found.diagnoses[0].breaks] == [41, 121]
    assert_honest(found, exact)


def test_a_machine_that_is_not_rigid_is_exposed(exact, rng):
    rigid = exact.position
    exact.position = lambda q, a: (
        rigid(q, a) + np.outer(np.sin(q[:, 0] / 200) * np.cos(q[:, 1] / 150) * q[:, 2] / 400, [0, 0.004, 0])
    )
    found = identified(exact, measure(exact, corner_layout(exact), rng))
    assert codes(found) == ["bending"]


def test_the_methods_agree_within_the_noise_and_not_within_less(exact, runs):
    found = identified(exact, runs)
    fits = found.fit(), found.fit("axis")
    assert agreement(*fits, Sources()).consistent
    assert not agreement(*fits, Sources(environment_factor=0.1, scale_reading_um=0)).consistent


@pytest.mark.parametrize(
    ("factor", "cause"),
    [(1e-3, "in metres"), (1e3, "in micrometres"), (1 / 25.4, "in inches"), (-1, "opposite sign"), (1.3, "no station")],
)
def test_lengths_in_another_unit_or_sign_are_recognised(factor, cause, exact, runs):
    runs[2].lengths *= factor
    with pytest.raises(InputError, match=f"run C at offset 0,0,0.*{cause}"):
        identified(exact, runs)


def test_a_wrong_chain_is_recognised(exact, runs):
    with pytest.raises(InputError, match='chain = "XYZ" in place of "YXZ"'):
        identify(replace(machine_of(exact), chain="YXZ"), runs_of(runs))


@pytest.mark.parametrize(
    ("wrong", "declared"), [([5], (0, 0, 0)), ([4, 5, 6, 7], (-150, 0, 0)), (range(4, 12), (0, 0, 0))]
)
def test_a_wrong_offset_is_recognised_by_the_stations(wrong, declared, exact, runs):
    for index in wrong:
        runs[index].offset = np.array(declared)
    with pytest.raises(InputError, match=r"were about \[1[456]0, "):
        identified(exact, runs)


def test_a_wrong_offset_is_recognised_by_the_residuals_where_stations_have_no_common_names(rng):
    exact = ExactMachine.random(rng, rotation_urad=30)
    runs = measure(exact, corner_layout(exact), rng)
    for index, run in enumerate(runs):
        run.station, run.offset = str(index), run.offset * [-1, 1, 1] + 0.0
    with pytest.raises(InputError, match=r"offset_mm = \[150, 0, 0\] for \[-150, 0, 0\]"):
        identified(exact, runs)


@pytest.mark.parametrize("named", [True, False], ids=["by its station", "by its residuals"])
def test_one_wrong_offset_is_blamed_on_its_own_run(named, rng):
    exact = ExactMachine.random(rng, rotation_urad=30)
    runs = measure(exact, corner_layout(exact), rng)
    del runs[1]  # so that the wrong run is the first of station B
    runs[4].offset = -runs[4].offset + 0.0
    for index, run in enumerate(runs):
        run.station = run.station if named else str(index)
    cure = r"if the offset of run B at offset -150,0,0 were about \[1[456]0, " if named else r"\[150, 0, 0\] for"
    with pytest.raises(InputError, match=cure):
        identified(exact, runs)


def test_a_run_listed_twice_and_readings_outside_the_travel_are_refused(exact, runs):
    with pytest.raises(InputError, match="listed twice"):
        identified(exact, [*runs, runs[3]])
    runs[0].readings[9, 1] = 640
    with pytest.raises(InputError, match="row 10: the reading Y = 640 mm is outside the travel of 0 to 600"):
        identified(exact, runs)


def test_an_aborted_run_is_left_out(exact, runs):
    aborted = replace(runs[0], readings=runs[0].readings[:3], lengths=runs[0].lengths[:3])
    assert codes(identified(exact, [aborted, *runs])) == ["run-left-out"]
