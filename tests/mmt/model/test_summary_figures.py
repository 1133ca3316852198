"""The range of each error and the largest errors of a map, on maps that can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from mmt import ErrorMap, Machine, RotaryAxis
from mmt.model.gauge import to_gauge
from mmt.model.largest_error import _with_contenders, largest_distance_error, largest_error
from mmt.model.patterns import Patterns
from mmt.model.quantities import MapQuantity, size_of_error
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


SMALL = Machine.from_travel("XYZ", (0, 300), (0, 100), (0, 100), step_mm=100)


def with_xtx(values_um, u_um=None):
    """Return a map whose only error is the positioning of X, with independent nodes."""
    values, variances = np.zeros((2, SMALL.n_values))
    values[SMALL.slices["xtx"]], variances[SMALL.slices["xtx"]] = values_um, np.square(u_um or 0)
    return ErrorMap(machine=SMALL, values=values, covariance=np.diag(variances) if u_um else None)


def widest_of(count):
    """Return by how much the largest of some independent normal numbers is wider than one, at 95 %."""
    return stats.norm.ppf((1 + 0.95 ** (1 / count)) / 2) / stats.norm.ppf(0.975)


@pytest.mark.parametrize(
    ("values_um", "u_um", "size_um", "due_um"),
    [
        ([0, 9, -3, 4], [0, 0.3, 0.4, 0.5], 12, 0.5),
        ([0, 9, 8.1, 4], [0, 0.3, 0.3, 0.3], 9, 0.3),  # 0.9 is more than twice the 0.42 of the difference
        ([0, 9, 8.2, 4], [0, 0.3, 0.3, 0.3], 9, 0.3 * widest_of(2)),
        ([0, -9, -8.2, -8.9], [0, 0.3, 0.3, 0.3], 9, 0.3 * widest_of(3)),
        ([0, 9, 8.9, 4], [0, 0, 0.3, 0.3], 9, 0.3 * 0.98),  # the extremes are exact, and their rival is not
        ([0, 9, np.nan, np.nan], [0, 0.3, 0, 0], 9, 0.3),
        ([0, np.nan, np.nan, np.nan], [0, 0.3, 0, 0], np.nan, np.nan),
        ([0, 9, -3, 4], None, 12, np.nan),
    ],
)
def test_a_range_is_as_uncertain_as_the_nodes_that_could_be_its_ends(values_um, u_um, size_um, due_um):
    size = size_of_error(with_xtx(values_um, u_um), "xtx")
    assert (size.value, size.standard_uncertainty) == pytest.approx((size_um, due_um), rel=0.025, nan_ok=True)
    if np.isfinite(size_um):
        assert size.gradient[:4] @ np.nan_to_num(values_um) == size_um


def test_a_squareness_keeps_its_sign():
    values = ErrorMap.from_profiles(SMALL, {"xwy": -7}).values
    size = size_of_error(ErrorMap(machine=SMALL, values=values, covariance=0.25 * np.eye(len(values))), "xwy")
    assert (size.value, size.standard_uncertainty, size.gradient @ values) == (-7, 0.5, -7)


@pytest.mark.parametrize(
    ("values_um", "factor"), [([0, 2, 4, 9], 1), ([0, 2, 8.1, 9], 1), ([0, 2, 8.2, 9], widest_of(2))], ids=str
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_errors_of_a_map_with_one_profile(values_um, factor, sign):
    error_map = with_xtx(sign * np.array(values_um), [0, 0.3, 0.3, 0.3])
    largest, distance = largest_error(error_map), largest_distance_error(error_map)
    assert (largest.at_mm[0], next(iter(largest.causes_um.items()))) == (300, ("xtx", pytest.approx(9)))
    assert np.diff(distance.ends_mm, axis=0).tolist() == [[300, 0, 0]]
    for size in (largest.size_um, distance.size_um):
        assert (size.value, size.gradient @ error_map.values) == pytest.approx((9, 9))
        assert size.standard_uncertainty == pytest.approx(0.3 * factor, rel=0.025)


def test_what_a_map_does_not_correct_enters_its_largest_errors():
    ripple = Patterns(ripple_um=np.array([0.4, 0, 0]), ripple_on_nodes=(True, False, False))
    size = largest_error(replace(with_xtx([0, 2, 4, 9], [0, 0.3, 0.3, 0.3]), patterns=ripple)).size_um
    assert (size.standard_uncertainty, size.uncorrected) == (pytest.approx(0.5), {"ripple": pytest.approx(0.16)})


def test_a_correction_is_taken_off_the_error_of_a_distance():
    left = largest_distance_error(with_xtx([0, 3, 6, 9]), corrections_um=lambda points_mm: points_mm * [0.02, 0, 0])
    assert (left.size_um.value, np.isnan(left.size_um.standard_uncertainty)) == (pytest.approx(3), True)


def test_a_map_without_values_has_no_largest_errors():
    unknown = ErrorMap(machine=SMALL, values=np.full(SMALL.n_values, np.nan))
    assert (largest_error(unknown), largest_distance_error(unknown)) == (None, None)


@pytest.mark.parametrize(("search", "count"), [(largest_error, 21), (largest_distance_error, 11)])
def test_the_search_takes_every_node_of_a_machine_of_the_stated_size(search, count):
    machine = Machine.from_travel("XYZ", (0, 10 * (count - 1)), (0, 10), (0, 10), step_mm=10)
    for node in range(1, count):
        spike = ErrorMap.from_profiles(machine, {"xtx": np.eye(count)[node]})
        assert search(spike).size_um.value == pytest.approx(1)


def test_the_largest_error_with_a_rotary_axis_is_sought_over_its_angles():
    machine = Machine.from_travel(
        "CXYZ", (0, 400), (0, 100), (0, 100), step_mm=100, rotary=[RotaryAxis.from_travel("C", (0, 80), step_deg=10)]
    )
    for x_node, c_node in ((1, 1), (3, 7), (2, 4)):
        spikes = {"xtz": 3 * np.eye(5)[x_node], "ctz": 4 * np.eye(9)[c_node]}
        error_map = ErrorMap.from_profiles(machine, spikes)
        found = largest_error(error_map)
        at_um = error_map.error_um([found.at_mm], angles_deg=[found.at_deg])
        assert (found.size_um.value, np.linalg.norm(at_um)) == pytest.approx((7, 7), abs=1e-3)
        assert (found.at_mm[0], found.at_deg) == (100 * x_node, (10 * c_node,))


@pytest.mark.parametrize(("count", "near"), [(1, 1), (2, 2), (150, 150), (5000, 1000)])
def test_of_many_contenders_most_are_taken_from_the_top(count, near):
    """Sizes fall by 1 nm each, so a thousand lie within four standard uncertainties of the largest."""
    sizes_um, asked = 9 + 1e-3 * np.arange(count), []

    def among(chosen):
        asked.append(count - 1 - chosen)
        return MapQuantity(value=sizes_um[chosen[0]], standard_uncertainty=0.2499, gradient=None)

    assert _with_contenders(sizes_um, among).value == sizes_um[-1]
    ranks = asked[-1].tolist()
    assert ranks == (list(range(near)) if near <= 150 else sorted({round(999 * (k / 149) ** 3) for k in range(150)}))


def test_a_finer_machine_is_searched_on_a_part_of_its_nodes():
    def found(search, count, rotary=()):
        travel_mm = (0, 10 * (count - 1)), (0, 10), (0, 10)
        machine = Machine.from_travel("C" * len(rotary) + "XYZ", *travel_mm, step_mm=10, rotary=rotary)
        spikes = (ErrorMap.from_profiles(machine, {"xtx": spike}) for spike in np.eye(count)[1:])
        return 1 + sum(search(spike).size_um.value > 0.99 for spike in spikes)

    assert (found(largest_error, 22), found(largest_distance_error, 12)) == (21, 11)
    assert found(largest_error, 6, [RotaryAxis.from_travel("C", (0, 80), step_deg=40)]) == 5


@pytest.mark.parametrize(
    ("name", "values_um"), [("xtx", [0, -0.2, 0.3, 0]), ("xtx", [0, 0.2, -0.3, 0]), ("ztz", [0, 0.5])]
)
def test_the_derivatives_give_back_largest_errors_of_under_a_micrometre(name, values_um):
    error_map = ErrorMap.from_profiles(SMALL, {name: np.array(values_um)})
    for size, due_um in (
        (largest_distance_error(error_map).size_um, 0.5),
        (largest_error(error_map).size_um, np.abs(values_um).max()),
    ):
        assert (size.value, size.gradient @ error_map.values) == pytest.approx((due_um, due_um))


def test_two_points_are_enough_for_a_distance():
    error_map = ErrorMap.from_profiles(Machine.from_travel("X", (0, 100), step_mm=100), {"xtx": np.array([0, 4.0])})
    assert largest_distance_error(error_map).size_um.value == pytest.approx(4)


@pytest.mark.parametrize(("rival_um", "contends"), [(8.65, True), (8.55, False)])
def test_what_two_values_share_does_not_make_them_rivals(rival_um, contends):
    """Both have 1 µm in common. The rival has 0.2 µm of its own, so it contends within 0.4 µm."""
    line = Machine.from_travel("X", (0, 300), step_mm=100)
    values, shared, own = np.zeros((3, line.n_values))
    values[:4], shared[1:4], own[2] = [0, -4, rival_um, 9], [0.5, 1, 1], 0.2
    error_map = ErrorMap(machine=line, values=values, covariance=np.outer(shared, shared) + np.diag(own**2))
    common, alone = np.random.default_rng(1).normal(size=(2, 400_000))
    for size, u_um in ((largest_error(error_map).size_um, 1), (size_of_error(error_map, "xtx"), 0.5)):
        misses_um = np.maximum(np.abs(u_um * common), np.abs(u_um * common + 0.2 * alone))
        due_um = np.quantile(misses_um, 0.95) / 1.96 if contends else u_um
        assert size.standard_uncertainty == pytest.approx(due_um, rel=0.01 if contends else 1e-9)
