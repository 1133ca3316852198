"""Other people's machines: a gantry, a telescope, a table, a robot, and another laboratory's forward model."""

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, compare, read_calibration
from tests.campaigns.conftest import LINEAR, table
from validation import gantry, real_machines


@pytest.mark.long
def test_the_gantry_predicts_poses_that_it_has_not_seen_and_shows_its_change(reference, cli, tmp_path):
    for epoch, tools in gantry.TOOLS_MM.items():
        campaign = gantry.write_campaign(tmp_path / epoch, reference, epoch, left_out=[0])
        done = cli("calibrate", campaign, "--out", campaign, "--trials", 0)
        assert done.status == 0
        assert "reference position [0, 0, 0] mm is poorly measured" in done.err
        assert not any(words in done.err for words in ("have play", "Reversal", "machine bends"))
        misses_um = []
        for tool, length_mm in tools.items():
            poses = pd.read_csv(gantry.path_of(reference, epoch, tool)).query("point % 5 == 0")
            poses.iloc[:, :6].to_csv(tmp_path / "poses.csv", index=False)
            predicted = table(cli("predict", campaign, tmp_path / "poses.csv", "--offset", f"0,0,{-length_mm}").out)
            errors_um = predicted[["ex_um", "ey_um", "ez_um"]].to_numpy()
            assert gantry.mean_miss_um(poses, length_mm, 0 * errors_um) > 90
            misses_um.append(gantry.mean_miss_um(poses, length_mm, errors_um))
        assert np.mean(misses_um) <= {"2012": 25.5, "undated": 28.5}[epoch]  # this fifth is the hardest of the five
    compared = cli("compare", tmp_path / "2012", tmp_path / "undated", "--require-unchanged")
    assert compared.status == 1
    assert "ztz" in compare(tmp_path / "2012", tmp_path / "undated").differences.changed
    assert read_calibration(tmp_path / "2012").runs[0].measured == "coordinates"


@pytest.mark.parametrize("name", ["Global", "bridgeY", "PMM866", "Legex574"])
def test_the_forward_model_of_another_laboratory_is_recovered(name, reference):
    folder = reference / "public" / "msl-forward-model" / name
    found = calibrate(folder, monte_carlo=LINEAR).error_map
    truth = pd.read_csv(folder / "truth.csv").groupby("error").value
    assert len(truth) == 21
    assert max(np.abs(found[name] - values).max() for name, values in truth) <= 0.01


def test_one_axis_of_a_telescope_from_one_setup(reference, cli, tmp_path):
    assert cli("calibrate", real_machines.telescope(reference, tmp_path), "--out", tmp_path, "--pdf").status == 0
    found = read_calibration(tmp_path)
    assert 100 < np.ptp(found["bty"]) < 1500
    assert len({run.position_mm for run in found.runs}) == 1
    (tmp_path / "poses.csv").write_text("b_deg\n50\n")
    assert table(cli("predict", tmp_path, tmp_path / "poses.csv", "--offset", "100,0,0").out).b_deg.tolist() == [50]


def test_a_robot_is_no_machine_of_ours_and_gets_an_uncertainty_of_the_right_size(reference, tmp_path):
    found, misses_um, u_um = real_machines.robot_misses_and_uncertainties_um(reference, tmp_path)
    assert np.all((u_um < 3 * misses_um) & (misses_um < 3 * u_um))
    assert {finding.code for finding in found.warnings} - {"undetermined", "weak-reference"} == {"model-misfit"}


def test_the_positioning_table_under_each_description(reference, cli, tmp_path):
    folder = reference / "public" / "isis-table"
    refused = cli("calibrate", folder / "campaign-wrong-sense.toml", "--out", tmp_path)
    assert (refused.status, "opposite sense of rotation of C" in refused.err) == (2, True)
    plain, turning, coarse, unreferenced = (
        calibrate(folder / f"campaign{name}.toml", monte_carlo=LINEAR)
        for name in ("", "-right-sense", "-coarse", "-default-reference")
    )
    assert (plain.runs[0].lengths_used, coarse.runs[0].lengths_used) == (33, 33)
    assert [np.ptp(plain[name]) for name in ("xtx", "yty", "ztz")] == pytest.approx([242, 253, 126], abs=1)
    assert not turning.disturbances.sizes
    assert turning.evaluation.expanded[turning.error_map.machine.squareness_slice].max() < 60
    for found in (coarse, unreferenced):
        assert abs(found["yty"][0] - 197) < found.evaluation.expanded[found.error_map.machine.slices["yty"]][0]
        assert found["ywz"][0] == pytest.approx(794, abs=20)
    assert "reference-moved" in {finding.code for finding in unreferenced.findings}
