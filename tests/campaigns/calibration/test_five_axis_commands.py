"""A five-axis campaign through the commands."""

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, read_calibration, read_map, write_calibration
from mmt import commands_mm
from tests.campaigns.conftest import LINEAR, edit, table
from tests.exact_five_axis import (
    KINDS,
    OFFSETS,
    ExactFiveAxis,
    measure,
    misses_after_rigid_fit_um,
    scattered_layout,
    write_campaign,
)
from tests.mmt.support import five_axis_misses_um

MOUNTED = "[uncertainty]\nreflector_mounting_mm = 0.0005\n"
AXES = ["x_mm", "y_mm", "z_mm", "b_deg", "c_deg"]


@pytest.fixture(scope="module")
def exact():
    return ExactFiveAxis(np.random.default_rng(2), KINDS["mixed"])


@pytest.fixture(scope="module")
def runs(exact):
    return measure(exact, scattered_layout(exact, np.random.default_rng(3), 150, tracker=True))


@pytest.fixture(scope="module")
def results(exact, runs, tmp_path_factory):
    out = tmp_path_factory.mktemp("five")
    write_calibration(calibrate(write_campaign(out / "campaign", exact, runs, MOUNTED), monte_carlo=LINEAR), out)
    return out


@pytest.fixture
def poses(exact, tmp_path):
    poses = exact.poses(np.random.default_rng(4), 40) * 0.9 + [20, 20, -20, 0, 0]
    pd.DataFrame(poses, columns=AXES).to_csv(tmp_path / "poses.csv", index=False)
    return poses


def test_predict_gives_the_error_in_the_frame_of_the_workpiece(cli, results, exact, poses, tmp_path):
    predicted = table(cli("predict", results, tmp_path / "poses.csv", "--offset", "100,0,-200").out)
    found = exact.position(poses, OFFSETS[1], nominal=True) + predicted[["ex_um", "ey_um", "ez_um"]].to_numpy() / 1e3
    assert misses_after_rigid_fit_um(found, exact.position(poses, OFFSETS[1])).max() < 0.02
    from_table = cli(
        "predict", results / "errors.csv", tmp_path / "poses.csv", "--offset", "100,0,-200", "--chain", "CYXZB"
    )
    assert table(from_table.out).ex_um.to_numpy() == pytest.approx(predicted.ex_um, abs=0.002)
    (tmp_path / "plain.csv").write_text("x_mm,y_mm,z_mm\n0,0,0\n")
    assert "b_deg" in cli("predict", results, tmp_path / "plain.csv").err


def test_compensated_targets_bring_the_tool_to_its_nominal_place(cli, results, exact, poses, tmp_path):
    done = cli(
        "compensate", "targets", results, tmp_path / "poses.csv", "--offset", "100,0,-200", "--out", tmp_path / "t.csv"
    )
    assert done.status == 0, done.err
    commands = pd.read_csv(tmp_path / "t.csv")[AXES].to_numpy()
    wanted = exact.position(poses, OFFSETS[1], nominal=True)
    assert misses_after_rigid_fit_um(exact.position(poses, OFFSETS[1]), wanted).max() > 20
    assert misses_after_rigid_fit_um(exact.position(commands, OFFSETS[1]), wanted).max() < 0.2


@pytest.mark.parametrize("kind", ["isg", "etalon"])
def test_controller_files_read_back_as_the_same_machine(kind, cli, results, exact, poses, tmp_path):
    assert cli("compensate", "table", results, "--format", kind, "--out", tmp_path / "out").status == 0
    path = max((tmp_path / "out").glob("volcomp.*"), key=lambda path: path.stat().st_size)
    assert five_axis_misses_um(exact, read_map(path).error_map, poses, OFFSETS).max() < 0.1


def test_the_report_and_the_budget_hold_the_rotary_errors(cli, results, tmp_path):
    assert cli("report", results, "--out", tmp_path, "--names", "iso", "--xlsx").status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("ECC", "EX0C", "EA0B"))
    assert cli("budget", results, "--out", tmp_path).status == 0
    assert {"crz", "cox"} <= set(pd.read_csv(tmp_path / "budget.csv").quantity)


def test_a_large_record_keeps_its_covariance(results):
    stored, again = read_calibration(results).error_map, calibrate(results / "campaign", monte_carlo=LINEAR).error_map
    sizes = np.sqrt(np.outer(*[np.diag(again.covariance).clip(1e-12)] * 2))
    assert np.abs((stored.covariance - again.covariance) / sizes).max() < 1e-5


@pytest.mark.parametrize("sense", [1, -1])
def test_polar_readings_give_what_coordinates_give(sense, exact, runs, results, tmp_path):
    folder = write_campaign(tmp_path, exact, runs, MOUNTED)
    for path in folder.glob("*.csv"):
        data = pd.read_csv(path)
        x, y, z = (data.pop(f"tracker_{axis}_mm") for axis in "xyz")
        data["Azimuth (gon)"] = sense * np.arctan2(y, x) * 200 / np.pi
        data["Zenith (gon)"] = np.arctan2(np.hypot(x, y), z) * 200 / np.pi
        data["Distance (m)"] = np.sqrt(x**2 + y**2 + z**2) / 1e3
        data.to_csv(path, index=False)
    found = calibrate(folder, monte_carlo=LINEAR).error_map.determined_values
    assert found == pytest.approx(read_calibration(results).error_map.determined_values, abs=0.005, nan_ok=True)


def test_offset_columns_are_honoured_or_refused(cli, exact, runs, results, tmp_path):
    folder = write_campaign(tmp_path / "c", exact, runs, MOUNTED)
    data = pd.read_csv(folder / "02-A.csv").assign(offset_x_mm=100.0, offset_y_mm=0.0, offset_z_mm=-200.0)
    data.to_csv(folder / "02-A.csv", index=False)
    edit(folder / "campaign.toml", "offset_mm = [100, 0, -200]", "")
    assert calibrate(folder, monte_carlo=LINEAR).runs[1].offset_mm == (100, 0, -200)
    data.loc[10:, "offset_z_mm"] = -250.0
    data.to_csv(folder / "02-A.csv", index=False)
    assert "02-A.csv, row 12: offset_x_mm to offset_z_mm change" in cli("calibrate", folder, "--out", tmp_path).err


def test_what_takes_no_rotary_axis_says_so(cli, results, tmp_path):
    refused = cli("calibrate", results / "campaign", "--out", tmp_path, "--method", "axis")
    assert (refused.status, "rotary" in refused.err) == (2, True)
    parked = cli("verify", "diagonals", results, "--offset", "0,0,-150")
    assert parked.status == 0
    assert "parked at B = 0 and C = 0" in parked.err


@pytest.mark.parametrize("kind", ["head", "trunnion"])
def test_offsets_that_the_mountings_hide_are_not_corrected(kind, cli, tmp_path):
    rng = np.random.default_rng(7)
    exact = ExactFiveAxis(rng, KINDS[kind])
    # The two axes miss each other by 120 µm, which any mountings show, and have no displacement in common.
    apart_mm = 0.06 * np.cross(*exact.direction.values())
    exact.displacement = dict(zip(exact.rotary, (apart_mm, -apart_mm), strict=True))
    runs = measure(exact, scattered_layout(exact, rng, 100, tracker=True), mounting_mm=3.0, mounting_rng=rng)
    calibration = calibrate(write_campaign(tmp_path / "campaign", exact, runs), monte_carlo=LINEAR)
    write_calibration(calibration, tmp_path)
    columns, poses = list(calibration.error_map.machine.columns), exact.poses(rng, 200) * 0.9 + [20, 20, -20, 0, 0]
    pd.DataFrame(poses, columns=columns).to_csv(tmp_path / "poses.csv", index=False)

    def rms_um(commands):
        reached, wanted = exact.position(commands, OFFSETS[1]), exact.position(poses, OFFSETS[1], nominal=True)
        return np.sqrt(np.mean(misses_after_rigid_fit_um(reached, wanted) ** 2))

    whole_mm = commands_mm(calibration, poses[:, :3], OFFSETS[1], angles_deg=poses[:, 3:])
    assert rms_um(np.hstack([whole_mm, poses[:, 3:]])) > 3 * rms_um(poses)
    exported = cli("compensate", "table", tmp_path, "--format", "isg", "--out", tmp_path / "isg")
    assert "was left out" in exported.err

    def left_um(source):
        options = "--offset", "100,0,-200", "--chain", exact.chain
        done = cli("compensate", "targets", source, tmp_path / "poses.csv", *options)
        return rms_um(table(done.out)[columns].to_numpy())

    assert max(left_um(tmp_path), left_um(tmp_path / "isg" / "volcomp.csv")) < 0.3 * rms_um(poses)
    # A table has no covariance, so the distance between the axes stays too, but no millimetres come in.
    assert left_um(tmp_path / "errors.csv") < 2 * rms_um(poses)
