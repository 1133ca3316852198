"""A study in Python, from a virtual machine to a table and a figure."""

from dataclasses import replace

import numpy as np
import pytest

from campaigns import run_study
from mmt import Machine, identify
from multilat import InputError
from uncertainty import MonteCarlo, Sources, evaluate, simulate, thesis_layout, virtual_machine
from uncertainty.calibration.evaluation import Repetition

MACHINE = Machine.from_travel("XYZ", (0, 600), (0, 400), (0, 300), step_mm=100)
LAYOUT = thesis_layout(MACHINE)
STUDY = {
    "trials": 0,
    "machine": {"chain": "XYZ", "x_mm": (0, 600), "y_mm": (0, 400), "z_mm": (0, 300), "step_mm": 100},
    "sweep": {"environment_factor": [1, 3]},
}


@pytest.fixture(scope="module")
def runs():
    return simulate(virtual_machine(MACHINE, seed=3), LAYOUT, Sources(), 1)


@pytest.fixture(scope="module")
def evaluation(runs):
    return evaluate(identify(MACHINE, runs).fit(), Sources(), MonteCarlo(trials=4000))


def test_a_seed_gives_another_machine_of_the_same_size():
    first, again, other = (virtual_machine(MACHINE, seed=seed) for seed in (0, 0, 1))
    assert first.values.tolist() == again.values.tolist()
    assert not np.allclose(first["xtx"], other["xtx"])
    assert first["xwy"] != other["xwy"]
    assert np.abs(other["xtx"]).max() == pytest.approx(5)
    with pytest.raises(InputError, match="whole number"):
        virtual_machine(seed=-1)


def test_a_seed_stands_for_its_generator(runs):
    truth = virtual_machine(MACHINE, seed=3)
    by_generator = simulate(truth, LAYOUT, Sources(), np.random.default_rng(1))
    assert runs[0].lengths_mm.tolist() == by_generator[0].lengths_mm.tolist()
    with pytest.raises(InputError, match="default_rng"):
        simulate(truth, LAYOUT, Sources(), None)


def test_a_row_without_its_air_index_is_left_out(runs):
    index = np.ones(len(runs[0].lengths_mm))
    index[5] = np.nan
    with_gap = identify(MACHINE, [replace(runs[0], air_index=index), *runs[1:]]).fit()
    without_row = identify(MACHINE, [replace(runs[0], excluded=(5,)), *runs[1:]]).fit()
    assert with_gap.error_map.values == pytest.approx(without_row.error_map.values, abs=1e-3)
    without_any = identify(MACHINE, [replace(runs[0], air_index=index * np.nan), *runs[1:]])
    assert any(runs[0].name in finding.message for finding in without_any.findings if finding.level == "warning")
    with pytest.raises(InputError):
        identify(MACHINE, [replace(runs[0], air_index=index[:-1]), *runs[1:]])


def test_an_evaluation_is_a_table_and_a_figure(evaluation):
    rows = evaluation.to_frame().query("error == 'yty'")
    assert rows.position.tolist() == [0, 100, 200, 300, 400]
    assert rows.value.tolist() == evaluation.error_map["yty"].tolist()
    axes = evaluation.plot().axes[0]
    heights = {
        label.get_text(): bar.get_height() for label, bar in zip(axes.get_xticklabels(), axes.patches, strict=True)
    }
    assert heights["yty"] == pytest.approx(rows.expanded_uncertainty.mean())


def test_the_interval_of_the_trials_lies_about_the_value(evaluation):
    trials, values = evaluation.statistics, evaluation.error_map.values
    assert (trials.trials, evaluation.source_covariances) == (4000, None)
    free = trials.linear_standard > 1e-3
    for reach in (values - trials.low, trials.high - values):  # an end from 4,000 trials scatters by 0.04 u
        assert reach[free] / trials.linear_standard[free] == pytest.approx(1.96, abs=0.25)


def test_a_study_needs_no_file(evaluation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = run_study(STUDY)
    quiet, noisy = study.table.query("quantity == 'U_volumetric'").value
    assert quiet == pytest.approx(evaluation.volumetric_um, rel=0.1)
    assert noisy > 2 * quiet
    assert study.shown[0] == "U_volumetric"
    assert list(tmp_path.iterdir()) == study.paths == []
    with pytest.raises(InputError, match="Did you mean cube_points"):
        run_study({"sweep": {"cube_point": [20]}})


def test_the_sources_are_told_apart_only_on_request(runs, evaluation):
    by_source = evaluate(identify(MACHINE, runs).fit(), Sources(), MonteCarlo(trials=0), by_source=True)
    assert (evaluation.ranges["xtx"].by_source, by_source.ranges["xtx"].by_source) == (False, True)


def test_the_validation_judges_the_determined_values(runs, monkeypatch):
    draw = Repetition.__call__

    def twice_as_wide(self, rng, count):
        errors, converged = draw(self, rng, count)
        return 2 * errors, converged

    monkeypatch.setattr(Repetition, "__call__", twice_as_wide)
    monkeypatch.setattr("uncertainty.engine.monte_carlo.MAX_TRIALS", 20_000)
    result = evaluate(identify(MACHINE, runs).fit(), Sources(), MonteCarlo(validate=True, jobs=1))
    assert result.statistics.linear_validated is False


def test_a_node_that_was_not_measured_has_no_covariance(runs):
    longer = Machine.from_travel("XYZ", (0, 900), (0, 400), (0, 300), step_mm=100)
    error_map = evaluate(identify(longer, runs).fit(), Sources(), MonteCarlo(trials=0)).error_map
    unmeasured = np.isnan(error_map.values)
    assert (unmeasured.sum(), np.abs(error_map.covariance[unmeasured]).max()) == (18, 0)
