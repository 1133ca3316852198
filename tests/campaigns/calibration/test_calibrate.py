"""Campaign folders through the commands."""

import hashlib
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, read_calibration, read_map
from campaigns.calibration.record import calibration_json
from multilat import InputError
from tests.campaigns.conftest import LINEAR, edit, table
from tests.exact_campaign import write_campaign
from tests.exact_machine import ExactMachine
from tests.exact_rooms import measure_in, with_ripple, with_sag
from validation.rooms import planned

FORMAT_1 = Path(__file__).parents[1] / "format1"


def values(folder):
    return calibrate(folder, monte_carlo=LINEAR).error_map.values


def test_help_loads_no_heavy_library():
    script = "import sys, campaigns.cli\ntry: campaigns.cli.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "calibrate" in loaded
    assert not {"scipy", "matplotlib", "numpy"} & set(loaded)


def test_help_shows_no_type_beside_a_flag(cli):
    text = cli("calibrate", "--help").out
    assert ("--pdf" in text, "bool" in text.lower()) == (True, False)


def test_the_results_follow_the_contract(results, exact):
    errors = pd.read_csv(results / "errors.csv")
    assert list(errors) == ["error", "position_mm", "value", "unit", "standard_uncertainty", "expanded_uncertainty"]
    assert errors.tail(3).position_mm.isna().all()
    assert np.all(np.abs(errors.value - exact.values()) <= 4.5 * errors.standard_uncertainty + 1e-4)
    record = json.loads((results / "calibration.json").read_text(encoding="utf-8"))
    assert record["inputs"]["01-A.csv"] == hashlib.sha256((results / "campaign/01-A.csv").read_bytes()).hexdigest()
    assert np.sqrt(np.abs(np.diag(record["covariance"]))) == pytest.approx(errors.standard_uncertainty, abs=1e-4)
    assert calibration_json(read_calibration(results)) == (results / "calibration.json").read_text(encoding="utf-8")


def test_format_1_files_open_for_good():
    stored, again = read_calibration(FORMAT_1), calibrate(FORMAT_1 / "campaign", monte_carlo=LINEAR)
    assert stored.inputs == again.inputs
    assert stored.settings.laboratory.name == "Example laboratory"
    assert len(stored.runs) == len(stored.residuals) == 12
    assert set(stored.evaluations) == {"global", "axis"}
    assert np.all(np.abs(stored.error_map.values - again.error_map.values) <= 0.05 * stored.evaluation.expanded + 1e-6)


def test_format_2_files_open_for_good():
    """This one has rotary axes, a packed covariance, undetermined values, conditions, a logo and tolerances."""
    folder = FORMAT_1.with_name("format2")
    stored, again = read_calibration(folder), calibrate(folder / "campaign", monte_carlo=LINEAR)
    assert (stored.inputs, stored.conditions, stored.settings) == (again.inputs, again.conditions, again.settings)
    assert stored.logo.startswith("iVBOR")
    assert stored.error_map.undetermined == again.error_map.undetermined != ()
    close = np.abs(stored.error_map.determined_values - again.error_map.determined_values)
    assert np.nanmax(close - 0.05 * stored.evaluation.expanded) <= 1e-6
    linear = stored.evaluation.statistics.linear_standard
    assert linear == pytest.approx(again.error_map.standard_uncertainties, rel=0.02, abs=1e-4, nan_ok=True)


def test_format_3_files_open_for_good():
    """This one has play, bending, a spindle run, a stray, the check on unseen data and a budget by source."""
    folder = FORMAT_1.with_name("format3")
    stored, again = read_calibration(folder), calibrate(folder / "campaign", monte_carlo=LINEAR)
    assert (stored.inputs, stored.settings) == (again.inputs, again.settings)
    assert {term.kind for term in stored.error_map.terms} == {"play", "bending"}
    at = {"points_mm": [[150, -70, -310]], "offset_mm": (0, 0, -100), "angles_deg": [[75]]}
    assert stored.error_map.error_um(**at) == pytest.approx(again.error_map.error_um(**at), abs=0.05)
    assert stored.error_map.play == pytest.approx(again.error_map.play, abs=0.05, nan_ok=True)
    assert stored.unseen.statement == again.unseen.statement
    assert all(budget.by_source for budget in stored.headlines.values())


def test_predict_gives_the_exact_machine_from_either_map(cli, results, exact, tmp_path):
    points = np.random.default_rng(0).uniform(*exact.travel.T, (30, 3)).round(3)
    np.savetxt(tmp_path / "p.csv", points, delimiter=",", header="x_mm,y_mm,z_mm", comments="")
    full = table(
        cli("predict", results / "calibration.json", tmp_path / "p.csv", "--offset", "-20,0,-90").out
    ).to_numpy()
    assert np.all(np.abs(full[:, 3:6] - exact.error_um(points, (-20, 0, -90))) < 4.5 * full[:, 6:])
    plain = table(
        cli("predict", results / "errors.csv", tmp_path / "p.csv", "--offset", "-20,0,-90", "--chain", "XYZ").out
    )
    assert plain.to_numpy() == pytest.approx(full[:, :6], abs=1e-3)
    assert "--chain" in cli("predict", results / "errors.csv", tmp_path / "p.csv").err
    (tmp_path / "p.csv").write_text("x_mm,y_mm,z_mm\n0,0,0\n0,0,450\n")
    refused = cli("predict", results, tmp_path / "p.csv")
    assert (refused.status, refused.out) == (2, "")
    assert "p.csv, row 3: Z = 450 mm is outside" in refused.err


def test_a_table_of_errors_reveals_its_reference_position(tmp_path):
    exact = ExactMachine.random(np.random.default_rng(1), reference=(500, 123, 400))
    found = read_map(exact.write_errors_csv(tmp_path / "errors.csv"), chain="XYZ")
    assert found.error_map.machine.reference_mm == pytest.approx((500, 123, 400), abs=0.02)


def test_faults_are_named_by_file_and_row(cli, exact, runs, tmp_path):
    runs[0].lengths[40:] += 12
    runs[1].lengths[10] += 0.02
    done = cli("calibrate", write_campaign(tmp_path / "c", exact, runs), "--out", tmp_path, "--trials", 0)
    assert done.status == 0
    assert "01-A.csv, row 42: beam break" in done.err
    assert "02-B.csv, row 12 (+" in done.err
    assert read_calibration(tmp_path).runs[1].strays[0].row == 12
    assert "needs attention" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_windows_campaign_with_french_files_gives_the_same_result(folder, results):
    first = pd.read_csv(folder / "01-A.csv")
    first.length_mm *= -1000
    first.columns = ["X règles (mm)", "Y règles (mm)", "Z règles (mm)", "Mesure"]
    (folder / "runs").mkdir()
    first.iloc[:, ::-1].to_csv(folder / "runs" / "new.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    how = 'columns = {length_mm = "Mesure"}\nlength_unit = "µm"\nlength_sign = -1'
    edit(folder / "campaign.toml", 'file = "01-A.csv"', f'file = "runs\\new.CSV"\n{how}')
    text = (folder / "campaign.toml").read_text(encoding="utf-8")
    (folder / "campaign.toml").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert values(folder) == pytest.approx(read_calibration(results).error_map.values, abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step_mm", "stepmm", "line 8: unknown key 'stepmm' in [machine]. Did you mean step_mm?"),
        ("step_mm", "drift_um", "It belongs in [uncertainty]"),
        ('file = "02-B.csv"', 'file = "02-B.csv"\nofset_mm = 1', "[[run]] number 2. Did you mean offset_mm?"),
        ("format = 1", "format = 2\nnew = 1", "has format 2"),
        ('chain = "XYZ"', "", 'chain is missing from [machine]. Add it, as in chain = "XYZ"'),
        ('chain = "XYZ"', 'chain = "XYY"', "not an order of the axes"),
        ('chain = "XYZ"', 'chain = "XY"', "has no axis Z. Add it to the chain"),
        ("[0.0, 600.0]", "[600.0]", "too few values"),
        ("step_mm = 100", "step_mm = 0.001", "limit"),
        ("step_mm = 100", "step_mm = nan", "step_mm"),
        ("step_mm = 100", "step_mm = 100,5", "not valid TOML"),
        ("02-B.csv", "02_B.csv", "Did you mean 02-B.csv?"),
        ("02-B.csv", "01-A.csv", "listed twice"),
        ('file = "02-B.csv"', 'file = "02-B.csv"\nexclude_rows = [999]', "names row 999"),
        ('file = "02-B.csv"', 'file = "02-B.csv"\nair_pressure_hpa = 990', "compensated = true or false"),
    ],
)
def test_a_bad_description_gets_its_cause_and_cure(old, new, message, cli, folder):
    edit(folder / "campaign.toml", old, new)
    refused = cli("calibrate", folder, "--out", folder / "out", "--trials", 0)
    assert refused.status == 2
    assert message in refused.err
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"), [('"format":3', '"format":7', "format 7"), ('"covariance"', '"c"', "damaged")]
)
def test_a_newer_or_damaged_record_is_refused(old, new, cause, results, tmp_path):
    (tmp_path / "calibration.json").write_bytes(
        (results / "calibration.json").read_bytes().replace(old.encode(), new.encode(), 1)
    )
    with pytest.raises(InputError, match=cause):
        read_calibration(tmp_path)


def test_undetermined_errors_stay_empty_in_every_file(cli, exact, runs, tmp_path):
    assert (
        cli("calibrate", write_campaign(tmp_path / "c", exact, runs[:4]), "--out", tmp_path, "--trials", 50).status == 0
    )
    errors = pd.read_csv(tmp_path / "errors.csv")
    assert set(errors.error[errors.value.isna()]) == {"yrz", "zrx", "zry", "zrz"}
    (tmp_path / "p.csv").write_text("x,y,z\n10,20,30\n")
    for source in ([tmp_path], [tmp_path / "errors.csv", "--chain", "XYZ"]):
        assert cli("predict", *source, tmp_path / "p.csv").status == 0
        assert "zrx" in cli("predict", *source, tmp_path / "p.csv", "--offset", "0,0,50").err


def test_check_judges_each_run_and_says_what_is_missing(cli, exact, runs, tmp_path):
    runs[1].lengths[30:] += 1.0
    runs[2].lengths += np.random.default_rng(0).normal(0, 0.003, len(runs[2].lengths))
    runs[4].lengths *= -1
    folder = write_campaign(tmp_path, exact, runs)
    for path in sorted(folder.glob("*.csv"))[5:]:
        path.unlink()
    done = cli("check", folder)
    verdicts = {line.split()[0]: line.split()[2] for line in done.out.splitlines() if line[:1].isdigit()}
    assert list(verdicts.values())[:6] == ["sound", "usable", "repeat", "sound", "mend", "to"]
    assert "Missing: The campaign does not determine yrz, zrx, zry, zrz" in done.out
    assert done.status == 1
    for path in sorted(folder.glob("*.csv"))[1:]:
        path.unlink()
    first = cli("check", folder)
    assert (first.status, "one station" in first.out) == (0, True)


def test_simulate_never_replaces_measurements(cli, folder):
    before = (folder / "01-A.csv").read_bytes()
    assert cli("simulate", "--out", folder).status == 2
    assert (folder / "01-A.csv").read_bytes() == before


def test_the_budget_adds_up(cli, results, tmp_path):
    assert cli("budget", results, "--out", tmp_path).status == 0
    shares = pd.read_csv(tmp_path / "budget.csv").groupby("quantity").share_percent.sum()
    assert len(shares) == 25
    assert shares.to_numpy() == pytest.approx(100, abs=0.01)


@pytest.mark.long
def test_disturbances_and_patterns_reach_the_record_the_report_and_the_predictions(cli, tmp_path):
    rng = np.random.default_rng(0)
    exact = with_sag(with_ripple(ExactMachine.random(rng), rng), rng)
    measure_in("laboratory", exact, layout := [replace(run) for run in planned()], rng)
    folder = write_campaign(tmp_path / "c", exact, layout)
    assert "limited most by" in cli("check", folder).out
    assert cli("calibrate", folder, "--out", tmp_path, "--trials", 0).status == 0
    stored = read_calibration(tmp_path)
    assert {"bending", "ripple"} <= {finding.code for finding in stored.warnings}
    assert "air_wander_um_per_m" in {course.name for course in stored.courses}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("as the lengths show them", "Bending, for no tool", "limited most by"))
    on_node, between = np.sqrt(stored.error_map.covariance_um2([[500, 300, 200], [523, 300, 200]])[:, 0, 0])
    assert between > np.hypot(on_node, 0.4)  # a node holds the ripple at itself and at the reference position
    joint = stored.error_map.joint_covariance_um2([[500, 300, 200], [523, 300, 200]])
    assert np.sqrt(joint[3, 3]) == pytest.approx(between)
