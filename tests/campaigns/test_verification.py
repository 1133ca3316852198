"""Standard tests, comparisons and conventional measurements, against hand calculation and the exact machine."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from campaigns import read_map, verify_diagonals, verify_lengths, verify_line, verify_measured
from mmt.comparison import compare
from mmt.conformity import verdict
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import ExactMachine
from tests.mmt.support import identified, map_of


def figures(test):
    return {figure.name: figure.value_um for figure in test.figures}


def test_a_scale_error_and_a_squareness_give_the_lengths_that_one_computes_by_hand():
    diagonal_mm = np.linalg.norm([1000, 600, 400])
    scale = figures(verify_lengths(map_of(ExactMachine({"xtx": lambda x: 0.01 * x}))))
    assert [scale[name] for name in ("X, 1000 mm", "X, 200 mm", "Y, 600 mm")] == pytest.approx([-10, -2, 0])
    assert scale["PPP, 1233 mm"] == pytest.approx(-10 * 1000 / diagonal_mm)
    skewed = map_of(ExactMachine({"xwy": 20.0}))
    by_hand_um = 20e-3 * 1000 * 600 / diagonal_mm  # an obtuse angle shortens the true PPP diagonal
    skew = figures(verify_lengths(skewed))
    assert [skew[name] for name in ("PPP, 1233 mm", "NPP, 1233 mm", "X, 1000 mm")] == pytest.approx(
        [by_hand_um, -by_hand_um, 0]
    )
    assert list(figures(verify_diagonals(skewed)).values()) == pytest.approx([by_hand_um] * 4)
    backlash = replace(skewed, reversal_um=np.array([3, np.nan, 0]))
    assert figures(verify_line(backlash, (0, 9, 9), (500, 9, 9))) == {"line, 500 mm": pytest.approx(3)}


def test_iso_230_2_gives_the_reference_results(reference):
    found = figures(verify_measured(reference / "standards" / "iso230-2-synthetic-readings.csv"))
    expected = pd.read_csv(reference / "standards" / "iso230-2-synthetic-results.csv").to_numpy()
    assert found == pytest.approx({row[0]: row[1] for row in expected})


def test_the_guard_bands_are_those_of_the_reference(reference):
    for width, guard in pd.read_csv(reference / "standards" / "guard-band-95.csv").dropna().to_numpy(float)[:, :2]:
        assert verdict(guard - 0.01, 1, 0, width) == "undecided"
        assert verdict(min(guard + 0.002, width / 2), 1, 0, width) == "conforms"


def test_the_verdict_sets_the_exit_status(cli, results):
    worst = max(verify_lengths(read_map(results).error_map).figures, key=lambda figure: abs(figure.value_um))
    for margin_um, words in ((5, "conforms"), (0, "undecided"), (-5, "does not conform")):
        done = cli("verify", "lengths", results, "--mpe-a-um", abs(worst.value_um) + margin_um)
        assert (done.status, done.out.endswith(f"{words}.\n")) == (int(margin_um <= 0), True)
    assert cli("verify", "lengths", results / "errors.csv", "--chain", "XYZ", "--mpe-a-um", 99).status == 1


def test_fresh_lengths_confirm_a_map_and_expose_a_changed_machine(cli, results, exact, tmp_path):
    assert "cannot check it" in cli("verify", "campaign", results, results / "campaign").err
    for change_urad, status in ((0, 0), (8, 1)):
        machine = ExactMachine(exact.errors | {"xwy": 6 + change_urad}, step=100)
        fresh = write_campaign(
            tmp_path, machine, measure(machine, corner_layout(machine)[:5], np.random.default_rng(1))
        )
        assert cli("verify", "campaign", results, fresh).status == status


def test_one_machine_in_two_gauges_is_unchanged_and_five_microradians_are_flagged(results, exact):
    """The second gauge comes from identifying the same exact machine about another reference position."""
    other = ExactMachine(exact.errors, step=50, reference=(500, 300, 400))
    second = identified(other, measure(exact, corner_layout(other))).fit().error_map
    assert np.abs(second.values[-3:] - exact.values()[-3:]).max() > 1
    assert compare(map_of(exact), second).differences == pytest.approx(0, abs=0.005)
    calibrated = read_map(results).error_map
    assert compare(calibrated, second).changed == compare(second, calibrated).changed == ()
    values = second.values.copy()
    values[-2] += 5
    assert compare(calibrated, replace(second, values=values)).changed == ("xwz",)


@pytest.fixture
def cross_check(cli, exact, tmp_path):
    """Turn readings into profiles and compare them with the truth; return the errors that were compared."""

    def run(command, columns, *options):
        pd.DataFrame(columns).to_csv(tmp_path / "readings.csv", index=False)
        truth = exact.write_errors_csv(tmp_path / "truth.csv")
        options = [truth if option == "TRUTH" else option for option in options]
        done = cli("conventional", command, tmp_path / "readings.csv", "--out", tmp_path / "found.csv", *options)
        assert done.status == 0, done.err
        assert cli("compare", truth, tmp_path / "found.csv", "--chain", "XYZ", "--out", tmp_path).status == 0
        compared = pd.read_csv(tmp_path / "comparison.csv")
        assert compared.difference.abs().max() < 0.01
        return set(compared.error)

    return run


def along_x(exact, y_mm, z_mm):
    return np.column_stack(np.broadcast_arrays(exact.nodes[0], y_mm, z_mm))


def test_levels(cross_check, exact):
    points = along_x(exact, 100, 100)
    tilts_urad = 1e6 * (exact.position(points, (0, 0, 1)) - exact.position(points))[:, 0]
    columns = {
        "position_mm": points[:, 0],
        "moving_urad": tilts_urad + points[:, 0] / 50,
        "reference_urad": points[:, 0] / 50,
    }
    assert cross_check("levels", columns, "--error", "EBX", "--u-urad", 0.5) == {"xry"}


@pytest.mark.parametrize(
    ("places", "components", "expected"),
    [
        ([(50, 200), (550, 200)], "x", {"xrz"}),
        ([(50, 50), (550, 50), (50, 350)], "xyz", {"xtx", "xty", "xtz", "xry", "xrz"}),
    ],
)
def test_positioning_lines_and_a_hole_bar(places, components, expected, cross_check, exact):
    points = np.vstack([along_x(exact, *place) for place in places])
    line = np.repeat(range(len(places)), len(exact.nodes[0]))
    errors_um = exact.error_um(points) + np.outer(points[:, 0] * (line + 1), [0, 0.02, -0.03])  # the bar lies askew
    columns = {"line": line, **dict(zip("xyz", points.T, strict=True))}
    columns |= {f"e{axis}_um": errors_um[:, "xyz".index(axis)] for axis in components}
    assert cross_check("lines", columns, "--chain", "XYZ", "--u-um", 0.2, "--reference", "0,0,0") == expected


def test_straightedge_reversal(cross_check, exact):
    points = along_x(exact, 300, 200)
    moved_um, form_um = exact.error_um(points)[:, 1], 3 * np.sin(points[:, 0] / 170)
    columns = dict(zip("xyz", points.T, strict=True)) | {
        "normal_um": form_um - moved_um,
        "reversed_um": form_um + moved_um,
    }
    assert cross_check(
        "straightedge", columns, "--error", "xty", "--u-um", 0.1, "--map", "TRUTH", "--chain", "XYZ"
    ) == {"xty"}


def test_gauge_diagonals(cross_check, exact):
    rows = []
    for about, start in (("z", [1, 0, 0]), ("y", [1, 0, 0]), ("x", [0, 1, 0])):
        for angle in (45, -45):
            ends = np.array([500, 300, 200]) + np.outer(
                [-200, 200], Rotation.from_euler(about, angle, degrees=True).apply(start)
            )
            rows.append((ends - 1e-3 * exact.error_um(ends)).ravel())
    columns = dict(zip(["x1", "y1", "z1", "x2", "y2", "z2"], np.transpose(rows), strict=True))
    assert cross_check("diagonals", columns, "--u-um", 0.3, "--map", "TRUTH", "--chain", "XYZ") == {"xwy", "xwz", "ywz"}
