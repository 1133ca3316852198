"""Workspace errors and their uncertainty against a stereo camera simulated apart from the product."""

import numpy as np
import pytest

from multilat.errors import GeometryError
from multilat.workspace.solve import WorkspaceRun, solve_workspace
from tests.exact_workspace import POINTS, StereoCamera
from tests.mmt.support import codes
from uncertainty import MonteCarlo, WorkspaceSources, evaluate_workspace

LINEAR = MonteCarlo(trials=0)


def solved(measured, sources, **options):
    runs = [
        WorkspaceRun(station=name, indicated_mm=indicated, lengths_mm=lengths)
        for name, (indicated, lengths) in zip("ABCDE", measured, strict=False)
    ]
    return solve_workspace(runs, position_um=sources.position_um, **options)


def scores(camera, workspace, sources):
    """Misses of the truth, in expanded uncertainties."""
    miss = workspace.errors_um - camera.errors_um(workspace.indicated_mm, workspace.frame_points)
    free = np.setdiff1d(np.arange(len(miss)), workspace.frame_points[:1])
    return np.abs(miss)[free] / evaluate_workspace(workspace, sources, LINEAR).expanded_um[free]


CASES = {
    "carrier 20 um": ({}, {"system_noise_um": 5}),
    "carrier 1 mm": ({"carrier_um": 1000, "noise_um": 0}, {"system_noise_um": 0}),
    "simultaneous": ({"together": True, "carrier_um": 1000}, {"system_noise_um": 5}),
    "all sources": (
        {"stations": 5, "noise_um": (2, 2, 9), "play_um": 3, "offset_um": 4, "ppm": 5},
        {"system_noise_um": (2, 2, 9), "repeatability_um": 3, "target_offset_um": 4, "wavelength_um_per_m": 5},
    ),
    "noise understated": ({"noise_um": 5}, {"system_noise_um": 1}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_a_known_distortion_is_recovered_within_its_uncertainty(case):
    (world, declared), rng = CASES[case], np.random.default_rng(1)
    sources, best, three, widened = WorkspaceSources(**declared), [], [], 0
    for _ in range(20):
        camera = StereoCamera(rng)
        workspace = solved(camera.measure(rng, **world), sources, simultaneous="together" in world)
        widened += "excess-noise" in codes(workspace)
        best.extend(scores(camera, workspace, sources).ravel())
        three.extend(scores(camera, workspace.aligned_on(), sources).ravel())
    best, three = np.mean(np.array(best) <= 1), np.mean(np.array(three) <= 1)
    print(f"{case}: best fit {best:.1%}, three points {three:.1%}")
    assert widened == 20 if case == "noise understated" else widened <= 2
    # The errors of one campaign move together, the more so on three points, which widens these limits.
    assert 0.93 < best < 0.98
    assert 0.91 < three < 0.99


@pytest.mark.parametrize("together", [False, True])
def test_trials_agree_with_linear_propagation(together):
    rng, sources = np.random.default_rng(2), WorkspaceSources(system_noise_um=5, target_offset_um=2)
    workspace = solved(StereoCamera(rng).measure(rng, together=together), sources, simultaneous=together)
    linear, trials = (evaluate_workspace(workspace, sources, MonteCarlo(trials=n)) for n in (0, 3000))
    assert trials.trials == 3000
    assert trials.standard_um == pytest.approx(linear.standard_um, rel=0.06)
    assert trials.sigma_smr_um == pytest.approx(linear.sigma_smr_um, rel=0.06)
    assert np.all(np.abs(trials.bias_um) < 0.1 * trials.standard_um)


def test_repositioning_drops_out_for_simultaneous_instruments():
    rng, sources = np.random.default_rng(3), WorkspaceSources(system_noise_um=0)
    camera = StereoCamera(rng)
    measured = camera.measure(rng, together=True, carrier_um=30_000, noise_um=0)
    workspace = solved(measured, sources, simultaneous=True)
    assert np.array_equal(workspace.sightings.lengths_mm, np.concatenate([lengths for _, lengths in measured]))
    assert np.abs(workspace.errors_um - camera.errors_um(workspace.indicated_mm)).max() < 2


def test_simultaneous_instruments_may_return_to_a_point():
    rng, sources = np.random.default_rng(4), WorkspaceSources(system_noise_um=5)
    camera = StereoCamera(rng)
    workspace = solved(camera.measure(rng, together=True, laps=2), sources, simultaneous=True)
    assert len(workspace.names) == 2 * len(POINTS)
    assert scores(camera, workspace, sources).max() < 2.2


@pytest.mark.parametrize("carrier_um", [20, 200, 1000, 3000])
@pytest.mark.long
def test_all_instruments_may_be_zeroed_again_at_one_stop(carrier_um):
    rng, sources = np.random.default_rng(4), WorkspaceSources(system_noise_um=5)
    for _ in range(4):
        camera = StereoCamera(rng)
        measured = camera.measure(rng, together=True, laps=2, carrier_um=carrier_um)
        for _, lengths in measured:
            lengths[len(POINTS) :] -= lengths[len(POINTS)]
        workspace = solved(measured, sources, simultaneous=True)
        assert "shared-break" in codes(workspace)
        assert scores(camera, workspace, sources).max() < 2.2


def test_rows_may_be_shuffled_missing_stray_or_broken():
    rng, sources = np.random.default_rng(5), WorkspaceSources(system_noise_um=5)
    camera = StereoCamera(rng)
    measured = camera.measure(rng, stations=5)
    order = rng.permutation(len(POINTS))[:-4]
    measured[0] = tuple(column[order] for column in measured[0])
    measured[1][1][20:] += 3.0
    measured[2][0][9] += (1.0, -2.0, 1.5)  # the camera took a reflection for its target
    workspace = solved(measured, sources)
    assert workspace.network.breaks.tolist() == [44 + 20]
    assert 44 + 48 + 9 in workspace.network.strays
    assert scores(camera, workspace, sources).max() < 2.2


def test_errors_of_millimetres_are_not_taken_for_faults():
    rng, sources = np.random.default_rng(6), WorkspaceSources(system_noise_um=5)
    camera = StereoCamera(rng, size=30)
    workspace = solved(camera.measure(rng), sources)
    assert np.abs(workspace.errors_um).max() > 1000
    assert (len(workspace.names), codes(workspace)) == (len(POINTS), [])
    assert scores(camera, workspace, sources).max() < 2.2


def test_a_wrong_word_on_simultaneity_is_noticed():
    rng, sources = np.random.default_rng(7), WorkspaceSources(system_noise_um=5)
    camera = StereoCamera(rng)
    assert "not-simultaneous" in codes(solved(camera.measure(rng), sources, simultaneous=True))
    assert "same-coordinates" in codes(solved(camera.measure(rng, together=True), sources))


def test_runs_in_different_frames_are_refused():
    rng = np.random.default_rng(8)
    measured = [StereoCamera(rng).measure(rng)[station] for station in range(4)]
    with pytest.raises(GeometryError, match="left in place"):
        solved(measured, WorkspaceSources(system_noise_um=5))
