"""One bad cell, or more scatter than was stated, in each kind of conventional measurement."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import campaigns
from multilat import InputError

EXAMPLES = files("campaigns") / "examples" / "verification"
METHODS = {  # the example, the column that is spoilt, and by how much
    "levels": (lambda path: campaigns.evaluate_levels(path, "xrx", uncertainty_urad=0.3), "tool_urad", -9999),
    "straightedge": (
        lambda path: campaigns.evaluate_straightedge(path, "xty", (0, 0, 0), uncertainty_um=0.2),
        "plus_um",
        500,
    ),
    "yaw": (lambda path: campaigns.evaluate_yaw(path, "XYZ", uncertainty_um=0.2), "deviation_um", 300),
    "hole-bar": (lambda path: campaigns.evaluate_hole_bar(path, "XYZ", uncertainty_um=0.3), "x_mm", 0.1),
    "square": (lambda path: campaigns.evaluate_square(path, "XYZ", uncertainty_um=0.1), "gauge_um", -9999),
    "plate": (lambda path: campaigns.evaluate_plate(path, "XYZ", uncertainty_um=0.2), "x_mm", 0.01),
}


def assert_alike(found, clean):
    both = found.to_frame().merge(clean.to_frame(), on=["error", "position_mm"])
    assert len(both) > 0.8 * len(clean.to_frame())
    assert np.all(np.abs(both.value_x - both.value_y) <= 1.5 * both.expanded_uncertainty_x + 1e-6)


def strays(result):
    return [finding.message for finding in result.findings if finding.code == "stray-reading"]


@pytest.mark.parametrize("method", METHODS)
def test_one_bad_cell_is_named_and_left_out(method, tmp_path):
    evaluate, column, fault = METHODS[method]
    readings, clean = pd.read_csv(EXAMPLES / f"{method}.csv", comment="#"), evaluate(EXAMPLES / f"{method}.csv")
    readings.loc[4, column] += fault
    readings.to_csv(tmp_path / "spoilt.csv", index=False)
    found = evaluate(tmp_path / "spoilt.csv")
    assert (strays(clean), ["spoilt.csv, row 6:" in message for message in strays(found)]) == ([], [True])
    assert_alike(found, clean)


@pytest.mark.parametrize(
    ("method", "name", "row"), [("plate", "plate-typo100um", 42), ("square", "square-sentinel", 14)]
)
def test_the_reported_cases(cases, method, name, row):
    found = METHODS[method][0](cases / "results" / f"{name}.csv")
    assert [f"row {row}:" in message for message in strays(found)] == [True]
    assert_alike(found, METHODS[method][0](EXAMPLES / f"{method}.csv"))


def diagonals(path, faults_um):
    readings = pd.read_csv(EXAMPLES / "squareness.csv", comment="#").iloc[:2]
    readings = pd.concat([readings] * (len(faults_um) // 2), ignore_index=True)
    readings.assign(indicated_mm=readings.indicated_mm + 1e-3 * np.array(faults_um)).to_csv(path, index=False)
    return campaigns.evaluate_squareness(path, uncertainty_um=0.3)


def test_of_three_repeats_the_wrong_one_is_known_and_of_two_it_is_not(tmp_path):
    found = diagonals(tmp_path / "gauge.csv", [0, 0, 0, 20, 0, 0])
    assert ["row 5:" in message for message in strays(found)] == [True]
    assert found.errors[0].values == pytest.approx(diagonals(tmp_path / "gauge.csv", [0, 0]).errors[0].values)
    with pytest.raises(InputError, match=r"off by 20 um, and nothing tells which of the rows 3, 5"):
        diagonals(tmp_path / "gauge.csv", [0, 0, 0, 20])


@pytest.mark.parametrize("method", ["levels", "yaw", "plate"])
def test_the_uncertainty_follows_a_scatter_that_was_not_stated(method, tmp_path):
    (evaluate, column, _), rng, held = METHODS[method], np.random.default_rng(0), []
    readings, clean = pd.read_csv(EXAMPLES / f"{method}.csv", comment="#"), evaluate(EXAMPLES / f"{method}.csv")
    readings = readings if method == "plate" else pd.concat([readings] * 2)
    columns, scatter = (["x_mm", "y_mm", "z_mm"], 2e-3) if method == "plate" else ([column], 2.0)
    for _ in range(8):
        noisy = readings.copy()
        noisy[columns] += rng.normal(0, scatter, (len(noisy), len(columns)))
        noisy.to_csv(tmp_path / "noisy.csv", index=False)
        found = evaluate(tmp_path / "noisy.csv").to_frame()
        held.append(np.mean(np.abs(found.value - clean.to_frame().value) <= found.expanded_uncertainty + 1e-9))
    assert np.mean(held) > 0.9  # with the stated uncertainty it would be under a third
