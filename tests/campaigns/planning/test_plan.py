import os
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest

from campaigns.planning import plan_campaign
from tests.campaigns.conftest import edit
from tests.conftest import need
from uncertainty.planning import Goal

MACHINE = """simulated = true
[machine]
name = "<b>Bridge</b>"
chain = "YXZ"
x_mm = [0, 600]
y_mm = [0, 400]
z_mm = [-400, 0]
step_mm = 100
[uncertainty]
environment_factor = 2
[customer]
name = "Somebody"
[plan]
offset_length_mm = 120
dwell_s = 1.5
"""


@pytest.fixture
def machine(tmp_path):
    (tmp_path / "machine.toml").write_text(MACHINE)
    return tmp_path / "machine.toml"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    (folder / "machine.toml").write_text(MACHINE)
    plan_campaign(folder / "machine.toml", folder / "plan", Goal(runs=4, lengths=320))
    return folder / "plan"


@pytest.fixture
def planned(original, tmp_path):
    return shutil.copytree(original, tmp_path / "plan")


def test_folder_keeps_the_users_tables_and_is_not_marked_simulated(planned):
    content, given = tomllib.loads((planned / "campaign.toml").read_text()), tomllib.loads(MACHINE)
    given["plan"]["room"] = "laboratory"
    assert all(content[name] == given[name] for name in ("machine", "uncertainty", "customer", "plan"))
    assert "simulated" not in content
    assert sum(len(pd.read_csv(planned / run["points"])) for run in content["run"]) == 320
    assert max(np.linalg.norm(run["offset_mm"]) for run in content["run"]) == 120
    assert not any((planned / run["file"]).exists() for run in content["run"])
    assert "<b>Bridge" not in (planned / "setup.html").read_text(encoding="utf-8")


def test_calibrating_the_simulated_plan_gives_the_prediction(cli, planned, tmp_path):
    assert cli("simulate", planned, "--out", tmp_path / "simulated").status == 0
    text = (planned / "campaign.toml").read_text(encoding="utf-8")  # declare the room that was planned for
    room = '[uncertainty]\nroom = "laboratory"\n'
    (planned / "campaign.toml").write_text(
        text.replace("[uncertainty]\n", room) if "[uncertainty]" in text else text + room, encoding="utf-8"
    )
    for path in (tmp_path / "simulated").glob("0*.csv"):
        shutil.copy(path, planned)
    assert cli("calibrate", planned, "--out", tmp_path / "result", "--trials", 0).status == 0
    predicted, found = pd.read_csv(planned / "predicted.csv"), pd.read_csv(tmp_path / "result" / "errors.csv")
    assert predicted["error"].tolist() == found["error"].tolist()
    np.testing.assert_allclose(predicted["expanded_uncertainty_global"], found["expanded_uncertainty"], rtol=0.03)


def test_a_plan_is_rehearsed_in_its_room_which_the_rehearsal_does_not_declare(cli, machine, tmp_path):
    plan_campaign(machine, tmp_path / "plan", Goal(runs=4, lengths=320), keys={"room": "shop floor"})
    assert cli("simulate", tmp_path / "plan", "--out", tmp_path / "simulated").status == 0
    assert "room" not in tomllib.loads((tmp_path / "simulated" / "campaign.toml").read_text())["uncertainty"]
    assert "disturbances that change slowly" in cli("check", tmp_path / "simulated").err


def test_rs274_dwells_at_each_point(planned, tmp_path):
    command = [need(shutil.which("rs274"), "rs274"), "-g", planned / "programs" / "01-A.ngc"]
    environment = os.environ | {"HOME": str(tmp_path)}
    calls = subprocess.run(command, env=environment, input="", capture_output=True, text=True, check=True).stdout
    stops = re.findall(
        r"STRAIGHT_FEED\(([^,]+), ([^,]+), ([^,]+),(?:(?!STRAIGHT_FEED).)*?DWELL\(1\.5000\)", calls, re.S
    )
    assert np.array(stops, dtype=float).tolist() == pd.read_csv(planned / "points" / "01-A.csv").to_numpy().tolist()


def test_rating_repeats_the_prediction_and_names_what_is_out_of_reach(cli, planned, tmp_path):
    assert cli("plan", planned, "--rate", "--out", tmp_path / "rated").status == 0
    assert (tmp_path / "rated" / "predicted.csv").read_text() == (planned / "predicted.csv").read_text()
    edit(planned / "campaign.toml", "[plan]", "[plan]\nelevation_deg = [-18, 10]")
    edit(planned / "campaign.toml", 'station = "A"', 'station = "A) G0 X9 (../"')
    outcome = cli("plan", planned, "--rate", "--out", tmp_path / "rated")
    assert outcome.status == 1
    assert "outside elevation_deg" in outcome.err
    assert "from an earlier plan" in outcome.err
    program = (tmp_path / "rated" / "programs" / "01-AG0X9.ngc").read_text()
    assert "WARNING" in program
    assert "X9" not in re.sub(r"\(.*?\)", "", program)


def test_measurements_and_inputs_are_never_replaced(cli, machine, planned):
    before = (planned / "campaign.toml").read_text()
    assert "is an input" in cli("plan", planned, "--out", planned).err
    (planned / "01-A.csv").write_text("x_mm,y_mm,z_mm,length_mm\n")
    assert "partly measured" in cli("plan", machine, "--out", planned).err
    assert (planned / "campaign.toml").read_text() == before


@pytest.mark.parametrize(
    ("line", "options", "cause"),
    [
        ("besides_mm = 400", (), "Did you mean beside_mm?"),
        ("keep_out_mm = [[0, 0, 0], [1, 1, 1]]", (), "as in keep_out_mm = [[["),
        ("elevation_deg = [85, -18]", (), "[plan]: elevation_deg"),
        ('offset_directions = ["up"]', (), "Choose from +x"),
        ("", ("--rate",), "no [[run]] to rate"),
        ("", ("--rate", "--hours", 3), "takes the runs as they are"),
    ],
)
def test_bad_input_is_explained(cli, machine, tmp_path, line, options, cause):
    machine.write_text(MACHINE + line)
    outcome = cli("plan", machine, "--out", tmp_path / "out", *options)
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_plan_for_a_tracker_predicts_what_its_rehearsal_gives(cli, machine, original, tmp_path):
    plan, rehearsal = tmp_path / "plan", tmp_path / "rehearsal"
    assert cli("plan", machine, "--out", plan, "--runs", 4, "--lengths", 320, "--instrument", "tracker").status == 0
    sheet = (plan / "setup.html").read_text("utf-8")
    assert ("Record time_s and tracker_x_mm" in sheet, "length_mm" in sheet) == (True, False)
    assert cli("simulate", plan, "--out", rehearsal).status == 0
    assert "tracker_x_mm" in pd.read_csv(rehearsal / "01-A.csv", comment="#")
    assert cli("calibrate", rehearsal, "--out", rehearsal / "result", "--trials", 0).status == 0
    predicted, for_lengths = (
        pd.read_csv(folder / "predicted.csv").expanded_uncertainty_global.mean() for folder in (plan, original)
    )
    found = pd.read_csv(rehearsal / "result" / "errors.csv", comment="#").expanded_uncertainty.mean()
    assert found == pytest.approx(predicted, rel=0.15)
    assert predicted > 2 * for_lengths

    text = (plan / "campaign.toml").read_text("utf-8")
    head, runs = text.split("[[run]]", 1)
    (plan / "campaign.toml").write_text(f"{head}[[run]]{runs.replace('tracker', 'interferometer', 1)}", "utf-8")
    cli("plan", plan, "--rate", "--out", tmp_path / "mixed")
    assert "in the tracker&#39;s runs 2, 3, 4" in (tmp_path / "mixed" / "setup.html").read_text("utf-8")
    assert 'instrument = "interferometer"' in (tmp_path / "mixed" / "campaign.toml").read_text("utf-8")
