"""A budget that can be worked out by hand: the sum of two values, each from a source of its own."""

from dataclasses import astuple, replace
from math import inf, nan

import numpy as np
import pytest
from scipy import stats

from mmt import ErrorMap, Machine
from mmt.model.quantities import MapQuantity
from uncertainty.calibration.budget import SourceCovariances, budget_of, limiting_sentence
from uncertainty.sources.catalogue import SOURCES, InputQuantity

MACHINE = Machine.from_travel("XYZ", (0, 300), (0, 100), (0, 100), step_mm=100)
FIRST, SECOND, THIRD, FOURTH = list(SOURCES)[:4]
NOISE = InputQuantity(source=FIRST, words="noise", value=0.2, unit="um", type="A", degrees_of_freedom=4)
PARTS = [
    InputQuantity(source=SECOND, words=words, unit="K", share=share)
    for words, share in (("most", 0.64), ("rest", 0.36))
]
ROOTS = {FIRST: np.array([[0.4], [0.0]]), SECOND: np.array([[0.0], [0.3]])}
SOURCE_COVARIANCES = SourceCovariances(inputs=(*PARTS, NOISE), places=np.array([1, 2]), roots=ROOTS)


def student(degrees):
    return stats.t.ppf(stats.norm.cdf(2), degrees)


def spread(*numbers):
    return np.pad(np.array([0.0, *numbers]), (0, MACHINE.n_values - 1 - len(numbers)))


def budget(u=0.5, weights=(1, 1), factors=(None, 2), parts=SOURCE_COVARIANCES, scale=1, **uncorrected):
    standard = scale * spread(0.4, 0.3)
    error_map = ErrorMap(machine=MACHINE, values=spread(5, 7), covariance=np.diag(standard**2))
    quantity = MapQuantity(value=12, standard_uncertainty=u, gradient=spread(*weights), uncorrected=uncorrected)
    return budget_of(quantity, "sum", "um", error_map, standard * spread(factors[0] or student(4), factors[1]), parts)


def test_the_rows_give_the_uncertainty_and_students_factor():
    found = budget()
    assert [astuple(row) for row in found.rows] == [
        pytest.approx(row, nan_ok=True)
        for row in (
            (FIRST, "noise", 0.2, "um", "A", "normal", 2, 0.4, 4),
            (SECOND, "most", nan, "", "B", "normal", nan, 0.24, inf),
            (SECOND, "rest", nan, "", "B", "normal", nan, 0.18, inf),
        )
    ]
    assert found.degrees_of_freedom == pytest.approx(4 * (0.5 / 0.4) ** 4)
    assert (found.expanded_uncertainty, found.widened, found.by_source) == (pytest.approx(student(9) / 2), False, True)
    assert budget(0.3, weights=(0, 1)).degrees_of_freedom == inf


def test_the_rows_follow_the_trials():
    assert [row.contribution for row in budget(0.55, scale=1.1).rows] == pytest.approx([0.44, 0.264, 0.198])


def test_what_the_map_leaves_out_and_the_doubt_about_an_extreme_have_rows():
    found = budget(np.sqrt(0.25 + 0.04 + 0.01), ripple=0.04)
    rows = {row.source: (row.contribution, row.type) for row in found.rows}
    assert (rows["ripple"], rows["extreme"]) == ((pytest.approx(0.2), "A"), (pytest.approx(0.1), "B"))
    assert len(budget(np.sqrt(0.25 + 5e-9)).rows) == 4
    assert len(budget(np.sqrt(0.25 + 2e-9)).rows) == 3


@pytest.mark.parametrize(("wider", "widening"), [(0.9, 1), (1.001, 1.001), (1.003, 1.003), (1.2, 1.2)])
def test_wider_intervals_of_the_values_widen_the_figures(wider, widening):
    found = budget(factors=(wider * student(4), wider * 2))
    assert (found.coverage_factor, found.widened) == (pytest.approx(widening * student(9)), widening > 1.002)


def test_each_value_widens_a_figure_by_its_weight():
    found = budget(np.hypot(0.8, 0.15), weights=(2, -0.5), factors=(None, 4))
    assert found.coverage_factor == pytest.approx((0.8 * student(4) + 0.6) / (0.8 * student(4) + 0.3) * student(4))


@pytest.mark.parametrize(
    "options",
    [
        {"parts": None, "factors": (2, 2)},
        {"weights": (1, 1, 0.01), "factors": (2, 2)},
        {"parts": replace(SOURCE_COVARIANCES, roots={}), "factors": (2, 2)},
    ],
    ids=["no sources", "a value without them", "none acts"],
)
def test_without_its_sources_a_figure_has_one_row(options):
    found = budget(**options)
    assert [(row.source, row.contribution) for row in found.rows] == [("all", pytest.approx(0.5))]
    assert (found.coverage_factor, found.by_source) == (pytest.approx(2), False)
    assert limiting_sentence({"sum": found}) is None


def test_a_figure_that_the_gauge_fixes_is_exact():
    found = budget(0, weights=(0, 0))
    assert (found.rows, found.expanded_uncertainty, found.coverage_factor) == ((), 0, pytest.approx(2))
    assert limiting_sentence({"sum": found}) is None


def test_a_record_without_sources_keeps_its_wider_intervals():
    assert budget(parts=None, factors=(2.4, 2.4)).coverage_factor == pytest.approx(2.4)


@pytest.mark.parametrize(
    ("variances", "due"),
    [((20, 50, 16, 14), [(SECOND, 50), (FIRST, 20), (THIRD, 16)]), ((80, 10.6, 9.4, 0), [(FIRST, 80), (SECOND, 11)])],
)
def test_the_limiting_sources_are_named_with_their_shares(variances, due):
    row = budget().rows[0]
    halves = [
        replace(row, source=source, contribution=np.sqrt(variance / 300))
        for source, variance in zip((FIRST, SECOND, THIRD, FOURTH, "extreme"), (*variances, 500), strict=True)
    ]
    (source, share), *others = due
    then = "".join(f", then the {SOURCES[one].words} ({percent} %)" for one, percent in others)
    assert limiting_sentence({"sum": replace(budget(), rows=2 * tuple(halves)), "other": budget()}) == (
        f"The uncertainty of the sum is limited most by the {SOURCES[source].words} ({share} % of the variance)"
        f"{then}. To lower it, {SOURCES[source].cure}."
    )
    assert limiting_sentence({}) is None
