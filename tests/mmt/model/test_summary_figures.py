"""The range of each error, and the largest error of a distance."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mmt import ErrorMap, Machine
from mmt.model.gauge import to_gauge
from mmt.model.largest_error import largest_distance_error, largest_error
from mmt.model.quantities import size_of_error
from tests.exact_machine import ExactMachine


def test_the_error_of_a_distance_is_the_exact_machines_and_needs_no_reference():
    exact = ExactMachine.random(np.random.default_rng(4), step=100)
    machine = Machine.from_travel("XYZ", *exact.travel, 100)
    error_map, offset_mm = ErrorMap.from_profiles(machine, exact.errors), (50, 0, -120)
    grid_mm = error_map.covered_grid_mm(count=11)
    true_um = 1e3 * np.abs(pdist(exact.position(grid_mm, offset_mm)) - pdist(grid_mm)).max()
    moved = ErrorMap(
        machine=Machine.from_travel("XYZ", *exact.travel, 100, (500, 300, 200)),
        values=to_gauge(machine, error_map.values, reference_mm=(500, 300, 200)),
    )
    assert [largest_distance_error(one, offset_mm).size_um.value for one in (error_map, moved)] == pytest.approx(
        [true_um] * 2, abs=0.01
    )
    assert abs(largest_error(moved, offset_mm).size_um.value - largest_error(error_map, offset_mm).size_um.value) > 2


@pytest.mark.parametrize("true_range_um", [0, 1, 30])
def test_the_interval_of_a_range_holds_where_noise_picks_the_extremes(true_range_um):
    machine, rng = Machine.from_travel("XYZ", (0, 1000), (0, 50), (0, 50)), np.random.default_rng(5)
    truth = ErrorMap.from_profiles(machine, {"xtx": lambda x_mm: true_range_um * x_mm / 1000}).values
    truth[machine.slices["xtx"].stop :] = np.nan
    held = []
    for _ in range(300):
        values = truth + rng.normal(0, 0.3, len(truth))
        size = size_of_error(ErrorMap(machine=machine, values=values, covariance=0.09 * np.eye(len(truth))), "xtx")
        held.append(abs(size.value - true_range_um) <= 2 * size.standard_uncertainty)
    assert np.mean(held) >= 0.9
