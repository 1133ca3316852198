"""Play and bending, from an exact machine's files through every command that takes them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from campaigns import TableOptions, calibrate, compare, export_tables, read_calibration, write_calibration
from mmt import commands_mm
from mmt.standard_tests import Line, predict_positioning
from tests import controller_models as controller
from tests.campaigns.conftest import LINEAR, edit, table
from tests.exact_campaign import measure, write_campaign
from tests.exact_wear import WornMachine, flanks
from validation.rooms import planned

TOOL = (0, 0, -100)


def calibrated(exact, folder, seed):
    exact.path_rng = rng = np.random.default_rng(seed)
    write_campaign(folder / "campaign", exact, measure(exact, [replace(run) for run in planned()], rng))
    exact.path_rng = None
    write_calibration(calibrate(folder / "campaign", monte_carlo=LINEAR), folder)
    return folder


def worn_machine():
    rng = np.random.default_rng(0)
    return WornMachine.random(rng).with_play(rng).with_elastic_tilts(rng)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return calibrated(worn_machine(), tmp_path_factory.mktemp("worn"), 1)


def errors_um(exact, points, approach, offset=TOOL):
    exact.flank = np.broadcast_to(approach, np.shape(points))
    return exact.error_um(points, offset)


def test_predict_takes_a_stated_approach_or_the_path(cli, stored, tmp_path):
    exact, rng = worn_machine(), np.random.default_rng(2)
    points = rng.uniform(*exact.travel.T, (40, 3)).round(3)
    np.savetxt(tmp_path / "p.csv", points, delimiter=",", header="x_mm,y_mm,z_mm", comments="")
    command = "predict", stored, tmp_path / "p.csv", "--offset", "0,0,-100"
    mean = cli(*command)
    assert "mean of both directions of X and Y and Z" in mean.err
    for approach, signs in (("+X,-z", [1.0, 0, -1]), ("path", flanks(points, rng))):
        play_um = (table(cli(*command, "--approach", approach).out) - table(mean.out)).to_numpy()[:, 3:6]
        true_um = errors_um(exact, points, signs) - errors_um(exact, points, 0.0)
        assert np.abs(play_um - true_um)[1:].max() < 0.6
    assert "such as +X" in cli(*command, "--approach", "+C").err


def test_the_predicted_positioning_test_has_the_lost_motion_of_its_line(stored):
    exact, line = worn_machine(), Line("X", (100, 500, 350), (900, 500, 350))
    result = predict_positioning(read_calibration(stored), line, targets=9, offset_mm=TOOL)
    up_um, down_um = (errors_um(exact, line.points_mm(result.targets_mm), [way, 0, 0])[:, 0] for way in (1.0, -1.0))
    true_um = {"B": np.abs(up_um - down_um).max(), "B_mean": np.mean(up_um - down_um), "E": np.ptp([up_um, down_um])}
    for name, value_um in true_um.items():
        assert abs(result.parameters[name].value_um - value_um) < 3 * result.parameters[name].uncertainty_um() < 1.5


def test_tables_of_two_directions_hold_the_varying_lost_motion(stored, tmp_path):
    exact = worn_machine()
    export = export_tables(read_calibration(stored), "linuxcnc-1", tmp_path, TableOptions(offset_mm=TOOL))
    assert export.efficacy.parts_um["bending"] > 0.1
    nominal_mm, forward_mm, reverse_mm = controller.linuxcnc_table(tmp_path / "x.comp", 1)
    points = np.column_stack([nominal_mm, np.tile([300, 200], (len(nominal_mm), 1))])
    lost_um = (errors_um(exact, points, [-1.0, 0, 0]) - errors_um(exact, points, [1.0, 0, 0]))[:, 0]
    assert np.ptp(lost_um) > 9
    assert np.sqrt(np.mean((1e3 * (forward_mm - reverse_mm) - lost_um) ** 2)) < 0.2


def test_compensated_targets_correct_the_bending(stored):
    exact, error_map = worn_machine(), read_calibration(stored).error_map
    targets = np.random.default_rng(3).uniform(*exact.travel.T, (100, 3))

    def distance_errors_um(error_map):
        reached = exact.position(commands_mm(error_map, targets, TOOL), TOOL)
        return 1e3 * np.subtract(*(np.linalg.norm(np.diff(one, axis=0), axis=1) for one in (reached, targets)))

    assert distance_errors_um(error_map).std() < 0.25 < distance_errors_um(replace(error_map, terms=())).std() / 2


def test_compare_finds_a_changed_play_and_nothing_else(stored, tmp_path):
    exact = worn_machine()
    exact.tilts_urad[1, 0] += 3
    found = compare(stored, calibrated(exact, tmp_path, 2))
    assert found.differences.changed == ("play of yrx",)
    row = table(found.csv()).query("error == 'play of yrx'").iloc[0]
    assert (row.difference, row.significant) == (pytest.approx(3, abs=2 * row.expanded_uncertainty), "yes")
    assert ["play of yrx", "yes"] in [cells[::6] for cells in found.table()[1]]


def test_the_record_and_the_reports_hold_it_all(cli, stored, tmp_path):
    record = read_calibration(stored)
    assert cli("report", stored, "--out", tmp_path, "--xlsx").status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("The lost motion along each axis", "Bending, for no", "left out at a time"))
    rows = list(load_workbook(tmp_path / "report.xlsx")["Play"].values)
    assert rows[1][2] == pytest.approx(record.error_map.play[0])
    shutil.copy(stored / "calibration.json", tmp_path)
    first = json.loads((tmp_path / "calibration.json").read_text(encoding="utf-8"))["terms"][1]["coefficients"][3]
    edit(tmp_path / "calibration.json", repr(first), repr(first + 1))
    assert "were changed" in cli("report", tmp_path, "--out", tmp_path).err


@pytest.mark.long
def test_a_simulated_machine_and_a_study_can_be_worn(cli, tmp_path):
    assert cli("simulate", "--out", tmp_path / "c", "--play", 5, "--bending", 10).status == 0
    done = cli("calibrate", tmp_path / "c", "--out", tmp_path, "--trials", 0)
    assert all(words in done.err for words in ("have play", "machine bends", "Reversal"))
    assert "left out at a time" in done.out
    assert read_calibration(tmp_path).error_map.reversal_um[1] == pytest.approx(5, abs=1)  # the paths show only Y's
    (tmp_path / "study.toml").write_text("trials = 0\n[sweep]\nbending_urad = [0, 10]\n")
    assert cli("study", tmp_path / "study.toml", "--out", tmp_path).status == 0
    stiff, elastic = pd.read_csv(tmp_path / "study.csv").query("quantity == 'U17'").value
    assert elastic > 1.1 * stiff


def test_a_constant_in_a_trackers_distances_is_found(cases):
    found = calibrate(cases / "trackers" / "polar-distance-offset", monte_carlo=LINEAR)
    (warning,) = found.warnings
    assert (warning.code, "too short" in warning.message) == ("distance-constant", True)
    assert float(warning.message.split(" +- ")[0].split()[-1]) == pytest.approx(50, abs=5)


@pytest.mark.long
def test_check_states_the_reversal_that_calibrate_does(cli, tmp_path):
    """With tilts that change when an axis turns round, the reversal depends on the reference position."""
    (tmp_path / "campaign.toml").write_text(
        '[machine]\nchain = "XZY"\nx_mm = [0, 600]\ny_mm = [-400, 0]\nz_mm = [0, 400]\nstep_mm = 100\n'
    )
    assert cli("plan", tmp_path, "--out", tmp_path / "plan", "--runs", 6, "--lengths", 400).status == 0
    assert cli("simulate", tmp_path / "plan", "--out", tmp_path / "worn", "--play", 5).status == 0
    checked, calibrated = (
        [line for line in cli(*command).err.splitlines() if "Reversal (backlash)" in line]
        for command in (
            ("check", tmp_path / "worn"),
            ("calibrate", tmp_path / "worn", "--out", tmp_path, "--trials", 0),
        )
    )
    assert checked == calibrated != []
