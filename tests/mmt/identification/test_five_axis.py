"""Rotary axes and tracker coordinates, on the exact five-axis machine."""

from dataclasses import replace

import numpy as np
import pytest

from mmt import Weighting, identify
from multilat import InputError
from tests.exact_five_axis import KINDS, OFFSETS, ExactFiveAxis, FiveAxisRun, measure, scattered_layout
from tests.mmt.support import codes, five_axis_machine, five_axis_misses_um, five_axis_runs
from validation.five_axis import coverage, miss_without_noise_um, trunnion_um

MOUNTED = Weighting(mounting_mm=0.0005)


def exact_machine(kind, **options):
    rng = np.random.default_rng(1)
    return ExactFiveAxis(rng, KINDS[kind], **options), rng


@pytest.mark.parametrize(("kind", "tracker"), [("trunnion", False), ("head", False), ("mixed", False), ("mixed", True)])
def test_without_noise_predictions_are_exact(kind, tracker):
    assert miss_without_noise_um(kind, tracker) < 0.02


def test_a_trunnion_is_left_with_under_a_micrometre():
    before_um, after_um = trunnion_um(0)
    assert before_um > 40
    assert after_um < 1


@pytest.mark.long
def test_intervals_hold_with_noise():
    shares = np.mean([coverage(seed, kind, 0.0005) for seed, kind in enumerate(KINDS)], axis=0)
    assert np.all((shares > 0.88) & (shares < 0.995))  # of three campaigns; the study has 120


def test_an_inclined_axis():
    exact, rng = exact_machine("head", directions={"B": np.array([0, 1, 1]) / np.sqrt(2)})
    runs = five_axis_runs(measure(exact, scattered_layout(exact, rng, 200, tracker=True)))
    found = identify(five_axis_machine(exact), runs, MOUNTED).fit().error_map
    assert five_axis_misses_um(exact, found, exact.poses(rng, 100), OFFSETS).max() < 0.02


def test_the_instrument_on_the_bed_sees_the_table_and_the_tool_in_turn():
    exact, rng = exact_machine("trunnion")
    layout = [replace(run, between="YXZ") for run in scattered_layout(exact, rng, 50)]
    for run in layout[:4]:
        for place in ([450, 250, -480], [200, 380, -400], [250, 100, -300]):
            poses = exact.poses(rng, 50)
            layout.append(FiveAxisRun(run.station, run.position, np.array(place), poses, between="CA", on_table=True))
    found = identify(five_axis_machine(exact), five_axis_runs(measure(exact, layout)), MOUNTED).fit().error_map
    assert five_axis_misses_um(exact, found, exact.poses(rng, 100), OFFSETS).max() < 0.03


def test_lengths_and_coordinates_mix_and_strays_are_found_in_both():
    exact, rng = exact_machine("head")
    layout = scattered_layout(exact, rng, 80)[:8] + scattered_layout(exact, rng, 100, tracker=True)
    layout[-1].station = layout[-2].station = layout[-3].station = "T"
    measure(exact, layout, rng, 0.0005)
    layout[0].lengths[20] += 0.01
    layout[-1].coordinates[30] += [0.1, -0.1, 0.05]
    layout[-2].coordinates[5] += [0, 40, 0]
    found = identify(five_axis_machine(exact), five_axis_runs(layout), MOUNTED)
    strays = {(index, one.row) for index, run in enumerate(found.diagnoses) for one in run.strays}
    assert strays == {(0, 21), (9, 6), (10, 31)}
    assert "excess-noise" not in codes(found)


def test_a_mounting_that_is_worse_than_declared_does_not_bend_the_machine():
    exact, rng = exact_machine("mixed")
    runs = five_axis_runs(measure(exact, scattered_layout(exact, rng, 80), rng, 0.0005))
    runs[5] = replace(runs[5], offset_mm=tuple(np.add(runs[5].offset_mm, [0.3, 0, 0])))
    found = identify(five_axis_machine(exact), runs, MOUNTED)
    assert "mounting" in codes(found)
    assert found.diagnoses[5].mounting_mm[0] == pytest.approx(-0.3, abs=0.005)
    assert np.mean(five_axis_misses_um(exact, found.fit().error_map, exact.poses(rng, 100), OFFSETS)) < 1.5


@pytest.mark.parametrize("tracker", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"direction": (0.0, 0.0, -1.0)}, "opposite sense of rotation of C"),
        ({"centre_mm": (380.0, 250.0, -520.0)}, "centre_mm of C"),
        ({"chain": "ACYXZ"}, 'chain = "CAYXZ" in place of "ACYXZ"'),
    ],
)
def test_a_wrong_description_is_named(change, message, tracker):
    exact, rng = exact_machine("trunnion")
    runs = five_axis_runs(measure(exact, scattered_layout(exact, rng, 80, tracker=tracker), rng, 1.0))
    machine = five_axis_machine(exact)
    if "chain" in change:
        machine = replace(machine, **change)
    else:
        machine = replace(machine, rotary=(machine.rotary[0], replace(machine.rotary[1], **change)))
    with pytest.raises(InputError, match=message):
        identify(machine, runs)


def test_one_tool_length_still_predicts_for_that_tool():
    exact, rng = exact_machine("head")
    runs = five_axis_runs(measure(exact, scattered_layout(exact, rng, 400, OFFSETS[1:2], tracker=True)))
    found = identify(five_axis_machine(exact), runs, MOUNTED)
    assert "undetermined" in codes(found)
    assert five_axis_misses_um(exact, found.fit().error_map, exact.poses(rng, 100), OFFSETS[1:2]).max() < 0.05
