"""Both identifications on clean campaigns of the exact machine."""

from dataclasses import replace

import numpy as np
import pytest

from mmt import Basis, Options, OutsideMapError, identify
from mmt.model.machine import CHAINS
from multilat import GeometryError
from tests.exact_campaign import ExactRun, corner_layout, measure
from tests.exact_machine import ExactMachine
from tests.mmt.support import codes, identified, machine_of, runs_of

METHODS = ("global", "axis")


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.mark.parametrize("chain", CHAINS)
def test_without_noise_every_node_comes_back(chain, rng):
    exact = ExactMachine.random(rng, chain=chain)
    found = identified(exact, measure(exact, corner_layout(exact), repositioning_um=0))
    for method in METHODS:
        assert found.fit(method).error_map.values == pytest.approx(exact.values(), abs=0.005)
    assert found.findings == ()


def test_negative_travels_an_odd_last_step_and_a_reference_between_nodes(rng):
    geometry = {"travel": ((-730, 100), (-250, 250), (-400, 0)), "reference": (-20, 35, -400), "chain": "YXZ"}
    exact = ExactMachine.random(rng, **geometry)
    found = identified(exact, measure(exact, corner_layout(exact, offset_mm=-120)))
    for method in METHODS:
        assert found.fit(method).error_map.values == pytest.approx(exact.values(), abs=0.005)


def test_recalibration_to_nominal_removes_a_large_repositioning(rng):
    exact = ExactMachine.random(rng)
    runs = corner_layout(exact)
    for run in runs:
        run.nominal = run.nominal + np.round(rng.normal(0, 0.02, run.nominal.shape), 4)
    measure(exact, runs)
    found = identified(exact, runs)
    assert found.repositioning_um == pytest.approx(20, rel=0.05)
    # What remains is the change of the machine's error over 20 µm: 2 nm, which zrx and zry magnify a hundredfold.
    assert found.fit("axis").error_map.values == pytest.approx(exact.values(), abs=0.2)
    without = identify(machine_of(exact), runs_of(runs), options=Options(recalibrate=False))
    assert np.abs(without.fit("axis").error_map.values - exact.values()).max() > 10


def free_paths(exact, rng, count):
    layout = corner_layout(exact)
    return [
        ExactRun(run.station, run.position, run.offset, rng.uniform(*exact.travel.T, (count, 3)).round(4))
        for run in layout
    ]


def test_the_global_method_takes_any_path(rng):
    exact = ExactMachine.random(rng)
    found = identified(exact, measure(exact, free_paths(exact, rng, 150)))
    assert found.fit().error_map.values == pytest.approx(exact.values(), abs=0.005)
    assert found.repositioning_um is None
    with pytest.raises(GeometryError, match="axis method does not apply"):
        found.fit("axis")


@pytest.mark.parametrize("basis", [Basis("bspline", 5), Basis("legendre", 4)])
def test_few_coefficients_serve_a_quick_check(basis, rng):
    exact = ExactMachine.random(rng)
    found = identified(exact, measure(exact, free_paths(exact, rng, 25)), options=Options(basis=basis))
    assert found.fit().error_map.values == pytest.approx(exact.values(), abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_constants_order_and_a_shifted_origin_change_nothing(seed):
    rng = np.random.default_rng(seed)
    exact = ExactMachine.random(rng)
    machine, runs = machine_of(exact), runs_of(measure(exact, corner_layout(exact), rng))
    shift = np.array([-300.0, 1000.0, 50.0])
    moved = replace(
        machine,
        nodes_mm=tuple(nodes + by for nodes, by in zip(machine.nodes_mm, shift, strict=True)),
        reference_mm=tuple(machine.reference_mm + shift),
    )
    changed = [
        replace(
            runs[i], lengths_mm=runs[i].lengths_mm + rng.uniform(-3000, 3000), readings_mm=runs[i].readings_mm + shift
        )
        for i in rng.permutation(len(runs))
    ]
    before, after = identify(machine, runs), identify(moved, changed)
    for method in METHODS:
        assert after.fit(method).error_map.values == pytest.approx(before.fit(method).error_map.values, abs=1e-3)


def test_the_jacobian_matches_finite_differences(rng):
    exact = ExactMachine.random(rng, chain="ZXY", step=100)
    fit = identified(exact, measure(exact, free_paths(exact, rng, 40))).global_fit
    equations, size = fit.equations, len(fit.geometry.coefficients)

    def lengths_um(change):
        moved = replace(
            fit.geometry,
            coefficients=fit.geometry.coefficients + change[:size],
            stations_mm=fit.stations_mm + 1e-3 * change[equations.stations].reshape(-1, 3),
        )
        distances = np.linalg.norm(moved.beams_um(equations.design, fit.observations), axis=1)
        return distances + equations.terms.matrix @ change[equations.linear]

    analytic = equations.jacobian.toarray() * fit.sigmas_um[:, None]
    numerical = np.column_stack([(lengths_um(step) - lengths_um(-step)) / 2 for step in np.eye(analytic.shape[1])])
    assert analytic == pytest.approx(numerical, abs=1e-6)


def test_without_offsets_four_errors_are_named_and_left_empty(rng):
    exact = ExactMachine.random(rng)
    found = identified(exact, measure(exact, corner_layout(exact)[:4]))
    assert codes(found) == ["undetermined"]
    assert "offset along X, and along Y" in found.findings[0].message
    for method in METHODS:
        error_map = found.fit(method).error_map
        assert error_map.undetermined == ("yrz", "zrx", "zry", "zrz")
        known = ~np.isnan(error_map.determined_values)
        assert error_map.determined_values[known] == pytest.approx(exact.values()[known], abs=0.005)
        assert error_map.error_um([333, 222, 111]) == pytest.approx(exact.error_um([333, 222, 111]), abs=0.005)
        with pytest.raises(OutsideMapError, match="zr"):
            error_map.error_um([333, 222, 111], (0, 0, -100))


def test_one_tool_offset_predicts_for_that_tool_alone(rng):
    exact, tool = ExactMachine.random(rng), np.array([0, 0, -120.0])
    runs = [replace(run, offset=tool, position=run.position + tool) for run in corner_layout(exact)[:4]]
    error_map = (
        identified(exact, measure(exact, runs, rng, fixed_um=0, um_per_m=0, reading_um=0, mounting_mm=0))
        .fit()
        .error_map
    )
    assert set(error_map.undetermined) == {"yrz", "zrx", "zry", "zrz", "ztx", "zty", "xwz", "ywz"}
    points = rng.uniform(*exact.travel.T, (50, 3))
    apart = [
        np.linalg.norm(np.diff(p, axis=0), axis=1)
        for p in (points + 1e-3 * error_map.error_um(points, tool), exact.position(points, tool))
    ]
    assert apart[0] == pytest.approx(apart[1], abs=3e-4)
    with pytest.raises(OutsideMapError, match="undetermined"):
        error_map.error_um(points)


def test_a_stretch_never_travelled_stays_empty(rng):
    exact = ExactMachine.random(rng)
    runs = [replace(run, nominal=run.nominal[run.nominal[:, 0] <= 700]) for run in corner_layout(exact)]
    found = identified(exact, measure(exact, runs))
    assert "X = 750 to 1000 mm" in found.findings[0].message
    error_map = found.fit().error_map
    assert np.isnan(error_map["xtx"][15:]).all()
    assert error_map["xtx"][:15] == pytest.approx(exact.truth()["xtx"][:15], abs=0.005)
    with pytest.raises(OutsideMapError, match="from 0 to 700"):
        error_map.error_um([720, 0, 0])


def test_an_axis_never_travelled_needs_the_stations_sides_and_then_gives_its_plane(rng):
    exact = ExactMachine.random(rng)
    flat = [
        replace(run, nominal=run.nominal * [1, 1, 0], position=np.add(run.position, [0, 0, 300]))
        for run in corner_layout(exact)
    ]
    runs = runs_of(measure(exact, flat))
    with pytest.raises(GeometryError, match="in one plane"):
        identify(machine_of(exact), runs)
    hinted = [replace(run, position_mm=tuple(true.position + 40)) for run, true in zip(runs, flat, strict=True)]
    found = identify(machine_of(exact), hinted)
    assert "No run visits Z = 50 to 400" in found.findings[0].message
    assert found.fit().error_map["xtx"] == pytest.approx(exact.truth()["xtx"], abs=0.005)


def test_one_station_is_refused(rng):
    exact = ExactMachine.random(rng)
    with pytest.raises(GeometryError, match="one station"):
        identified(exact, measure(exact, corner_layout(exact)[::4], rng)).fit()


def test_an_unmeasured_reference_position_is_moved_if_it_is_the_default_and_else_refused(rng):
    exact = ExactMachine.random(rng)
    runs = [replace(run, nominal=run.nominal[run.nominal[:, 1] >= 100]) for run in corner_layout(exact)]
    found = identified(exact, measure(exact, runs))
    assert found.fit().error_map.machine.reference_mm == (0, 100, 0)
    assert "counted from Y = 100 mm instead" in found.findings[codes(found).index("reference-moved")].message
    exact.reference = np.array([0.0, 50.0, 0.0])
    with pytest.raises(GeometryError, match=r"No run reaches Y = 50.*reference_mm"):
        identified(exact, measure(exact, runs))


def test_two_targets_close_together_are_no_repositioning(rng):
    exact = ExactMachine.random(rng)
    runs = corner_layout(exact)
    for number, run in enumerate(runs):
        run.nominal = np.vstack([run.nominal, [412.3, 287.1, 117.5 + 0.2 * (number % 2)]])
    assert identified(exact, measure(exact, runs, rng, repositioning_um=1)).repositioning_um == pytest.approx(
        1, rel=0.05
    )
