"""Plans against geometry written out here, the exact machine and Monte Carlo."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from mmt import Machine, Run, identify
from mmt.measurements.pace import move_lengths_mm
from multilat.errors import InputError
from tests.exact_campaign import ExactRun, corner_layout, measure
from tests.exact_machine import ExactMachine
from uncertainty import MonteCarlo, PlannedRun, evaluate, thesis_layout, virtual_machine
from uncertainty.planning import Goal, Reach, Site, Task, plan, rate
from uncertainty.planning.paths import short_path
from uncertainty.planning.planner import _with_spindle_turns
from uncertainty.planning.site import narrowest_cone
from uncertainty.planning.stations import Setups
from uncertainty.planning.thesis import largest_hull
from uncertainty.planning.view import View

TASK = Task(machine=Machine.from_travel("XYZ", (0, 1000), (0, 600), (0, 400)))
SMALL = Task(machine=Machine.from_travel("YXZ", (0, 600), (0, 400), (-400, 0), 100))

FROM_ORIGIN = View.of_run(
    replace(TASK, site=Site(table_face_mm=-2000, instrument_radius_mm=10)),
    PlannedRun(station="A", position_mm=(0, 0, 0), points_mm=np.zeros((1, 3))),
)


@pytest.mark.long
def test_without_the_height_of_the_table_nothing_goes_below_the_travel(default):
    assert min(default.reflectors_mm(number)[:, 2].min() for number in range(1, 13)) == 0
    hanging = [replace(run, offset_mm=(0, 0, -150)) for run in default.layout[:1]]
    assert "table_face_mm is not given" in rate(TASK, [*hanging, *default.layout]).breaches[0].message
    deep = rate(replace(TASK, site=Site(table_face_mm=-300)), [*hanging, *default.layout])
    assert not any("table" in finding.message for finding in deep.breaches)


@pytest.fixture(scope="module")
def default():
    return plan(TASK)


@pytest.fixture(scope="module")
def exact():
    return ExactMachine.random(np.random.default_rng(1))


def measured(exact, layout, rng):
    runs = [ExactRun(run.station, np.array(run.position_mm), np.array(run.offset_mm), run.points_mm) for run in layout]
    return [
        Run(station=run.station, offset_mm=tuple(run.offset), readings_mm=run.readings, lengths_mm=run.lengths)
        for run in measure(exact, runs, rng)
    ]


def assert_within_reach(result):
    """The default limits, at the points and on the moves between them."""
    low, high = result.task.machine.travel_mm.T
    for run, aim in zip(result.layout, result.aims, strict=True):
        station = np.array(run.position_mm)
        assert np.all((station >= low - (300, 300, 100)) & (station <= np.add(high, (300, 300, 0))))
        assert np.all((run.points_mm >= low) & (run.points_mm <= high))
        beams = np.linspace(run.points_mm[:-1], run.points_mm[1:], 101).reshape(-1, 3) + run.offset_mm - station
        distances = np.linalg.norm(beams, axis=1)
        elevations = np.degrees(np.arcsin(beams[:, 2] / distances))
        assert 250 <= distances.min() <= distances.max() <= 15_000
        assert -18 <= elevations.min() <= elevations.max() <= 85
        assert np.min(-beams @ aim.direction / distances) >= np.cos(np.radians(60))
    assert len({(run.station, run.position_mm) for run in result.layout}) == len({r.station for r in result.layout})
    assert not result.breaches


def test_default_plan_keeps_the_limits_and_visits_every_node(default):
    assert_within_reach(default)
    assert (len(default.layout), default.lengths, default.findings) == (12, 1332, ())
    points = np.vstack([run.points_mm for run in default.layout])
    for axis, nodes in enumerate(TASK.machine.nodes_mm):
        assert set(points[:, axis]) > set(nodes)
        assert 0.05 < np.mean(~np.isin(points[:, axis], nodes)) <= 0.1


def test_default_plan_beats_both_readings_of_the_corner_layout_in_little_more_time(default, exact):
    other = [
        PlannedRun(station=r.station, position_mm=tuple(r.position), offset_mm=tuple(r.offset), points_mm=r.nominal)
        for r in sorted(corner_layout(exact), key=lambda run: run.station)
    ]
    for layout in (thesis_layout(TASK.machine), other):
        corner = rate(TASK, layout)
        assert corner.mean_expanded() > 1.5 * default.mean_expanded()
        assert default.duration_h < 1.1 * corner.duration_h  # it goes through the volume twice
        assert any("elevation_deg" in breach.message for breach in corner.breaches)


def test_prediction_agrees_with_monte_carlo_on_the_exact_machine(default, exact):
    runs = measured(exact, default.layout, np.random.default_rng(2))
    result = evaluate(
        identify(TASK.machine, runs, TASK.expected_sources.weighting).fit(),
        TASK.expected_sources,
        MonteCarlo(trials=2000),
    )
    for name, predicted in default.expanded().items():
        assert result.expanded[TASK.machine.slices[name]].mean() == pytest.approx(predicted, rel=0.1)


def test_faults_somewhat_above_the_stated_size_are_found(default, exact):
    runs = measured(exact, default.layout, np.random.default_rng(3))
    runs[2].lengths_mm[0] += 1.5e-3 * default.stray_um
    runs[7].lengths_mm[40:] += 1.5e-3 * default.break_um
    fit = identify(TASK.machine, runs, TASK.sources.weighting).global_fit
    assert len(fit.observations) == default.lengths - 1
    assert fit.observations.index[fit.observations.run == 2][0] == 1
    assert fit.observations.index[fit.observations.breaks].tolist() == [40]


@pytest.mark.parametrize("chain", ["XYZ", "YXZ", "ZXY"])
def test_axis_method_applies_to_the_thesis_procedure(chain):
    exact = ExactMachine.random(np.random.default_rng(4), chain=chain, step=100)
    task = Task(machine=Machine.from_travel(chain, *exact.travel, 100))
    result = plan(task, Goal(procedure="thesis"))
    assert_within_reach(result)
    assert {run.station for run in result.layout} == set("ABCDEF")
    found = identify(task.machine, measured(exact, result.layout, None)).fit("axis").error_map
    for name in ("xtx", "yrz", "zrz", "zty"):
        assert found[name] == pytest.approx(exact.errors[name](exact.nodes["xyz".index(name[0])]), abs=0.01)


def test_time_budget_is_kept_and_used():
    assert 2.5 < plan(SMALL, Goal(runs=4, hours=2.6)).duration_h <= 2.6


def test_target_is_met_without_waste():
    assert 0.9 * 3.6 < plan(SMALL, Goal(procedure="thesis", uncertainty=3.6)).mean_expanded("axis") <= 3.6


@pytest.mark.long
def test_keep_out_box_is_kept_and_the_seed_fixes_the_plan():
    task = replace(SMALL, site=Site(keep_out_mm=(((900, 700, 0), (-300, 560, -500)),), offset_directions=("+x", "-y")))
    first, second = (plan(task, Goal(runs=4, lengths=300), seed=5) for _ in range(2))
    assert_within_reach(first)
    assert first.lengths == 300
    for one, other in zip(first.layout, second.layout, strict=True):
        assert one.position_mm[1] < 560
        assert one.offset_mm in [(0, 0, 0), (150, 0, 0), (0, -150, 0)]
        assert (one.position_mm, one.points_mm.tolist()) == (other.position_mm, other.points_mm.tolist())


def test_ram_hides_a_reflector_behind_it_unless_the_beam_passes_below():
    stations = [(-900, 0, 0), (-900, 500, 0), (900, 0, 0), (-900, 0, -900)]
    seen = [Reach().reaches(np.zeros((1, 3)), np.array([150.0, 0, 0]), np.array(s, dtype=float))[0] for s in stations]
    assert seen == [False, True, True, True]


def test_path_goes_round_the_instrument():
    angles = np.radians(np.random.default_rng(6).permutation(np.arange(0, 300, 20)))
    points = 300 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    assert move_lengths_mm(short_path(points, FROM_ORIGIN)).sum() == pytest.approx(14 * 600 * np.sin(np.pi / 18))
    apart = np.array([[300.0, 0, 0], [-300, 0, 0], [350, 0, 0]])
    assert sorted(short_path(apart, FROM_ORIGIN)[:, 0]) == [300, 350]


def test_narrowest_cone_is_not_drawn_to_the_crowd():
    angles = np.radians([-40, 30, 35, 38, 39, 60])
    axis, cone_deg = narrowest_cone(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))
    assert (np.degrees(np.arctan2(axis[1], axis[0])), cone_deg) == pytest.approx((10, 100))


def test_ten_points_have_the_hull_that_trying_all_gives():
    points = np.random.default_rng(7).normal(size=(14, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    best = max(ConvexHull(points[list(ten)]).volume for ten in combinations(range(14), 10))
    assert ConvexHull(points[largest_hull(points, 10)]).volume == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Goal(hours=4, lengths=900), "Give one"),
        (lambda: Goal(hours=float("nan")), "NaN"),
        (lambda: Goal(hours=0), "above zero"),
        (lambda: Goal(runs=5, stations=6), "Give 4 to 5"),
        (lambda: plan(replace(SMALL, site=Site(beside_mm=0))), "no place for the instrument"),
        (lambda: plan(replace(SMALL, reach=Reach(range_mm=(200, 260)))), "sees too little"),
        (lambda: plan(SMALL, Goal(procedure="thesis", hours=1)), "smallest sound plan"),
        (lambda: plan(replace(SMALL, site=Site(offset_directions=("+x",))), Goal(procedure="thesis")), "along Y"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.long
def test_a_plan_for_the_shop_floor_beats_the_shortest_path_there():
    task = replace(TASK, machine=Machine.from_travel("XYZ", (0, 600), (0, 500), (0, 400), 100), room="shop floor")
    goal = Goal(runs=6, lengths=600)
    shortest = rate(task, plan(replace(task, room="white noise"), goal).layout)
    assert plan(task, goal).mean_expanded() < 0.93 * shortest.mean_expanded()


def test_the_length_that_is_measured_is_that_of_a_run_long_enough_to_turn_the_spindle():
    offsets_mm = np.array([[0.0, 0, -150], [0, 0, -300], [0, 0, -300]])
    runs = [
        PlannedRun(station="A", position_mm=(0, 0, 0), offset_mm=tuple(offset_mm), points_mm=np.zeros((count, 3)))
        for offset_mm, count in zip(offsets_mm, (5, 100, 5), strict=True)
    ]
    setups = Setups(
        stations_mm=np.zeros((1, 3)),
        station=np.zeros(3, int),
        offsets_mm=offsets_mm,
        aims=(np.array([0, 0, -1.0]),) * 3,
    )
    turned = _with_spindle_turns(Task(machine=virtual_machine().machine), runs, setups)
    assert [run.spindle_deg is not None for run in turned] == [False, True, False]
    assert [run.mounting_mm for run in turned] == [None, (3, 3, 0.002), None]
