"""A five-axis plan, from its programs to the pivots; a sample of the studies ``safe_plans`` and ``pivots``."""

import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, check_campaign, plan_campaign, rate_campaign, simulate_campaign
from campaigns.compensation.gcode.controls import CONTROLS
from campaigns.planning.program import run_program
from tests.campaigns.conftest import LINEAR, edit
from tests.collisions import nearest_mm_and_tilt_deg
from uncertainty.planning import Goal
from validation import pivots

MACHINE = """[machine]
chain = "CAYXZ"
x_mm = [-650, 0]
y_mm = [-520, 0]
z_mm = [-475, 0]
step_mm = [325, 260, 160]
A = {travel_deg = [-120, 30], centre_mm = [-325, -260, -575]}
C = {travel_deg = [0, 360], step_deg = 45, centre_mm = [-325, -260, -625]}
[plan]
room = "white noise"
keep_out_mm = [[[10, -400, -750], [150, -120, -450]]]
keep_out_on = ["cradle"]
"""
GOAL = Goal(runs=6, lengths=520)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("five")
    (folder / "machine.toml").write_text(MACHINE)
    result = plan_campaign(folder / "machine.toml", folder / "plan", GOAL)
    simulate_campaign(folder / "simulated", folder / "plan")
    return folder, result


def test_the_programs_keep_clear_of_every_body_and_do_not_tip_the_instrument(planned, rs274):
    folder, result = planned
    nearest_mm, tilt_deg = nearest_mm_and_tilt_deg(folder / "plan", rs274)
    assert (nearest_mm >= 20, tilt_deg <= 90.001, result.plan.breaches) == (True, True, ())
    assert "travel-cut" in {finding.code for finding in result.findings}
    assert tomllib.loads((folder / "plan" / "campaign.toml").read_text())["machine"]["A"]["travel_deg"] == [-90, 30]


def test_a_larger_table_is_hit_by_the_separate_check_and_by_the_rating(planned, rs274, tmp_path):
    copy = shutil.copytree(planned[0] / "plan", tmp_path / "plan")
    edit(copy / "campaign.toml", "[plan]\n", "[plan]\ntable_radius_mm = 600\ntable_face_mm = -500\n")
    assert nearest_mm_and_tilt_deg(copy, rs274)[0] <= 0
    breaches = rate_campaign(copy, tmp_path / "rated").plan.breaches
    assert any("within margin_mm of the table" in finding.message for finding in breaches)


def test_the_sheet_opens_with_what_was_assumed_and_has_a_card_for_each_run(planned):
    page = (planned[0] / "plan" / "setup.html").read_text(encoding="utf-8")
    assert page.index("Z = -625 mm, which was taken from centre_mm of C") < page.index("Effort")
    assert len(re.findall(r"programs/0\d-[A-D]\.ngc", page)) == 6
    assert page.count("Measure this one on a presetter") == 1


def test_the_spindle_is_turned_by_the_control_or_by_hand(planned):
    plan = planned[1].plan
    number = 1 + [run.mounting_mm is not None for run in plan.layout].index(True)
    by_control, by_hand = (run_program(plan, number, CONTROLS[name]) for name in ("sinumerik", "fanuc"))
    angles = ["180", "90", "270", "90", "270", "180", "0"]
    assert re.findall(r"SPOS=(\d+)", by_control) == ["0", *angles]
    assert (re.findall(r"BY HAND TO (\d+)", by_hand), "M19" in by_hand) == (angles, False)


def test_the_planned_tool_length_is_not_taken_as_measured(planned, tmp_path):
    copy = shutil.copytree(planned[0] / "plan", tmp_path / "plan")
    for path in (planned[0] / "simulated").glob("0*.csv"):  # as from a control that logs no spindle angle
        pd.read_csv(path).drop(columns="spindle_deg", errors="ignore").to_csv(copy / path.name, index=False)
    assert {"length-unmeasured", "axis-location"} <= {one.code for one in calibrate(copy, monte_carlo=LINEAR).warnings}
    edit(copy / "campaign.toml", "[0, 0, -100]", "[0, 0, -100.0001]")
    found, truth = calibrate(copy, monte_carlo=LINEAR), pd.read_csv(planned[0] / "simulated" / "truth.csv")
    assert not {"length-unmeasured", "axis-location"} & {one.code for one in found.warnings}
    for name in ("aoy", "aoz", "cox", "coy"):
        expanded_um = found.evaluation.expanded[found.error_map.machine.slices[name]][0]
        assert abs(found[name][0] - truth.set_index("error").value[name]) < 2 * expanded_um < 30


def test_streams_find_the_pivots_too_with_a_trace_that_shows_every_angle_from_0_to_360(planned, tmp_path):
    simulate_campaign(tmp_path, planned[0] / "plan", logs="trace")
    for path in sorted(tmp_path.glob("*-positions.csv")):
        trace = pd.read_csv(path)
        trace.assign(a_deg=trace.a_deg % 360).to_csv(path, index=False)
    found, truth = calibrate(tmp_path, monte_carlo=LINEAR), pd.read_csv(tmp_path / "truth.csv").set_index("error").value
    assert not {"lost-points", "axis-location", "reversal", "stray-length"} & {one.code for one in found.warnings}
    for name in ("aoy", "aoz", "cox", "coy"):
        expanded_um = found.evaluation.expanded[found.error_map.machine.slices[name]][0]
        assert abs(found[name][0] - truth[name]) < 2 * expanded_um < 30


@pytest.mark.long
def test_check_blames_no_sound_run_from_the_first_on(planned, tmp_path):
    copy = shutil.copytree(planned[0] / "plan", tmp_path / "plan")
    for count, path in enumerate(sorted((planned[0] / "simulated").glob("0*.csv"))[:3], start=1):
        shutil.copy(path, copy)
        verdicts = [run.verdict for run in check_campaign(copy).runs]
        assert set(verdicts[:count]) <= {"sound", "unchecked"}
        assert set(verdicts[count:]) == {"to measure"}


@pytest.mark.parametrize(("kind", "verdicts"), [("trunnion", ["unchecked"]), ("head", ["sound", "sound"])])
def test_backlash_in_the_first_runs_is_neither_noise_nor_a_wrong_chain(cases, kind, verdicts):
    found = check_campaign(cases / "five-axis" / f"first-runs-{kind}")
    assert [run.verdict for run in found.runs] == verdicts
    assert not {"description", "excess-noise", "model-misfit"} & {finding.code for finding in found.findings}


@pytest.mark.long
def test_a_spindle_run_and_one_length_find_the_pivots_of_an_exact_trunnion():
    steps = {"step": 200, "step_deg": 30}
    layout = pivots.planned("trunnion", Goal(runs=8, lengths=900), **steps)
    before_um, after_um, _, expanded_um, codes = pivots.campaign(0, "trunnion", layout, **steps)
    assert (before_um > 30, expanded_um < 10, "reversal" in codes) == (True, True, True)
    assert not codes & {"axis-location", "mounting", "excess-noise"}
    assert after_um < 4  # twice the uncertainty of the one tool length


def test_the_uncertainty_of_a_mounting_includes_the_shift_that_all_share(cases, tmp_path):
    copy = shutil.copytree(cases / "five-axis" / "a-axis-0-360", tmp_path / "c")
    edit(copy / "campaign.toml", "reflector_mounting_mm = 0.002", "reflector_mounting_mm = 3")
    runs = calibrate(copy, monte_carlo=LINEAR).runs
    assert np.array([run.u_mounting_mm[0] for run in runs]) == pytest.approx(3 / np.sqrt(len(runs)), rel=0.05)
