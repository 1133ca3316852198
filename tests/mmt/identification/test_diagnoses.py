"""Smooth profiles, the check on unseen data, and what is said where the model does not fit."""

from dataclasses import replace

import numpy as np
import pytest

from mmt import Machine, Options, identify
from mmt.identification.common.preparation import prepare
from mmt.identification.global_method.fit import Start, fit_global
from mmt.identification.screening.unseen import unseen_check
from mmt.identification.terms.instrument import DeadPaths
from multilat import InputError
from tests.exact_campaign import corner_layout, measure
from tests.exact_machine import ExactMachine
from tests.mmt.support import codes, identified, machine_of, runs_of
from uncertainty import Sources, evaluate
from validation import scattered
from validation.rooms import LINEAR


def scattered_runs(exact, rng, count, layout=None):
    layout = layout or corner_layout(exact)
    return measure(exact, [replace(run, nominal=rng.uniform(*exact.travel.T, (count, 3))) for run in layout], rng)


def test_nodes_far_finer_than_the_points_get_honest_values():
    results = np.array([scattered.campaign(seed, 40, 20, wavy=True) for seed in range(3)])
    assert results[:, 0].mean() > 0.9
    assert results[:, 2].max() < 0.8


def test_nodes_that_are_too_coarse_keep_their_values_and_their_points():
    rng = np.random.default_rng(0)
    exact = ExactMachine.random(rng, step=200)
    smooth = exact.errors["xtx"]
    exact.errors["xtx"] = lambda x: smooth(x) + 3 * np.sin(x / 45) * np.sin(x / 300)
    found = identified(exact, scattered_runs(exact, rng, 100))
    assert set(codes(found)) == {"coarse-nodes"}
    result, points = evaluate(found.fit(), Sources(), LINEAR), rng.uniform(*exact.travel.T, (200, 3))
    assert np.all(np.abs(result.error_map.values - exact.values()) <= 2.2 * result.expanded + 1e-6)
    assert np.std(result.error_map.error_um(points) - exact.error_um(points), axis=0).max() < 0.3


def test_the_prior_does_not_make_an_unmeasured_error_look_measured():
    rng = np.random.default_rng(1)
    exact = ExactMachine.random(rng, step=50)
    runs = scattered_runs(exact, rng, 200, corner_layout(exact)[:4])  # no offset
    error_map = identified(exact, runs).fit().error_map
    assert set(error_map.undetermined) == {"yrz", "zrx", "zry", "zrz"}
    assert error_map.covers([[500, 300, 200]] * 2, [[0, 0, 0], [0, 0, -100]]).tolist() == [True, False]


def test_a_campaign_on_its_nodes_keeps_its_plain_values():
    rng = np.random.default_rng(2)
    exact = ExactMachine.random(rng, step=100)
    runs = measure(exact, corner_layout(exact), rng)
    plain = identified(exact, runs, options=Options(smooth=False)).fit().error_map.values
    assert identified(exact, runs).fit().error_map.values.tolist() == plain.tolist()


def test_the_unseen_misses_are_those_of_fits_without_each_station():
    rng = np.random.default_rng(3)
    exact = ExactMachine.random(rng, step=200)
    layout = corner_layout(exact)
    layout += [replace(run, station="E", position=np.array([500.0, -400, 700])) for run in layout[::4]]
    layout += [replace(run, station="F", position=np.array([-400.0, 300, -300])) for run in layout[:12:4]]
    runs = measure(exact, layout, rng, mounting_mm=0)
    found, misses_um, checks = identified(exact, runs), [], 0
    for station in "ABCDEF":
        kept = np.array([run.station != station for run in runs])
        fit = found.global_fit
        error_map = fit_global(fit.model.take(kept[fit.observations.run]), Start(fit.stations_mm[kept])).error_map
        for number in np.flatnonzero(~kept):
            run, sigmas_um = runs[number], fit.sigmas_um[fit.observations.run == number]
            beams = run.readings + run.offset + error_map.error_um(run.readings, run.offset) / 1e3 - run.position
            distances = np.linalg.norm(beams, axis=1)
            own, left_um = np.column_stack([beams / distances[:, None], distances**0]), 1e3 * (run.lengths - distances)
            misses_um.append(left_um - own @ np.linalg.lstsq(own / sigmas_um[:, None], left_um / sigmas_um)[0])
            checks += len(own) - 4
    assert (found.unseen.left_out, found.unseen.findings) == ("station", ())
    assert found.unseen.miss_um == pytest.approx(np.sqrt(np.sum(np.concatenate(misses_um) ** 2) / checks), rel=0.01)
    assert found.unseen.expected_um == pytest.approx(found.unseen.miss_um, rel=0.1)
    assert found.unseen.without_map_um > 5 * found.unseen.miss_um


def test_a_fit_that_overlooks_a_bad_station_misses_it():
    rng = np.random.default_rng(4)
    exact = ExactMachine.random(rng, step=100)
    runs = measure(exact, corner_layout(exact), rng)
    for run in runs[::4]:
        run.lengths *= 1 + 4e-6  # one station's air was wrong
    prepared = prepare(machine_of(exact), runs_of(runs), 0.1, Options().pace)
    plain = replace(
        identified(exact, runs).global_fit.model, observations=prepared.observations, sizes={DeadPaths(): 0.0}
    )
    check = unseen_check(fit_global(plain, Start(prepared.stations_mm)), [run.station for run in runs])
    assert [finding.code for finding in check.findings] == ["unseen-missed"]


def test_a_misfit_that_no_term_explains_gets_no_cause_and_widens_the_predictions():
    rng = np.random.default_rng(5)
    exact = ExactMachine.random(rng, step=100)
    rigid, waves = exact.position, rng.normal(0, 1 / 40, (3, 3))
    exact.position = lambda readings, offset=(0, 0, 0): rigid(readings, offset) + 3e-3 * np.sin(readings @ waves)
    found = identified(exact, measure(exact, corner_layout(exact), rng))
    assert {finding.code for finding in found.findings if finding.level == "warning"} == {"model-misfit"}
    error_map, points = evaluate(found.fit(), Sources(), LINEAR).error_map, rng.uniform(*exact.travel.T, (300, 3))
    miss_um = np.sqrt(np.mean((error_map.error_um(points) - exact.error_um(points)) ** 2))
    assert 0.5 < np.sqrt(np.einsum("nii->", error_map.covariance_um2(points)) / 900) / miss_um < 2


@pytest.mark.parametrize("shape", [lambda z: 0.03 * z, lambda z: 12.0 * (z > 250)], ids=["scale", "step"])
def test_an_error_of_some_percent_of_the_travel_is_refused(shape):
    rng = np.random.default_rng(6)
    exact = ExactMachine.random(rng, step=100)
    runs = runs_of(measure(exact, corner_layout(exact), rng))
    beams_mm = [exact.position(run.readings_mm, run.offset_mm) + 500 for run in runs]
    for beam_mm, run in zip(beams_mm, runs, strict=True):
        beam_mm[:, 2] += shape(run.readings_mm[:, 2])
    tracked = [replace(run, tracker_mm=beam_mm) for run, beam_mm in zip(runs[::4], beams_mm[::4], strict=True)]
    with pytest.raises(InputError, match=r"Check the (unit|column)"):
        identify(machine_of(exact), tracked)


def test_a_table_of_two_axes_is_calibrated_where_it_is_parked():
    rng = np.random.default_rng(7)
    exact = ExactMachine.random(rng, step=100, reference=(0, 0, 200))
    grid = np.array([(x, y, 200.0) for x in exact.nodes[0] for y in exact.nodes[1]])
    layout = [
        replace(run, nominal=rng.permutation(grid), position=run.position + np.array([0, 0, 600 * (-1) ** k]))
        for k, run in enumerate(corner_layout(exact))
    ]
    layout += [replace(run, offset=np.array([0, 0, -150.0])) for run in layout[:4]]
    runs = runs_of(measure(exact, layout, rng))
    runs = [replace(run, position_mm=tuple(own.position)) for run, own in zip(runs, layout, strict=True)]
    machine = Machine.from_travel("XY", *exact.travel[:2], step_mm=100)
    result = evaluate(identify(machine, runs).fit(), Sources(), LINEAR)
    error_map = result.error_map
    assert (error_map.machine.reference_mm, error_map.undetermined) == ((0, 0, 200), ())
    for name in ("xtx", "yty", "xrz", "ytz", "xwy"):
        assert np.all(
            np.abs(error_map[name] - exact.truth()[name]) <= 2 * result.expanded[error_map.machine.slices[name]] + 1e-6
        )
    assert not any(error_map[name].any() for name in machine.parked_errors)
    with pytest.raises(InputError, match="has no such axis"):
        identify(machine, runs_of(measure(exact, corner_layout(exact), rng)))
