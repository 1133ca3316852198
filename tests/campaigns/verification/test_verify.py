import shutil

import numpy as np
import pandas as pd
import pytest

from campaigns.verification import verify_runs
from campaigns.verification.result import read_verification
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import ExactMachine


def test_measured_runs_give_the_reference_results(published):
    result = verify_runs(published / "standards" / "iso230-2-synthetic-readings.csv")
    expected = pd.read_csv(published / "standards" / "iso230-2-synthetic-results.csv")
    assert {check.quantity: check.value_um for check in result.checks} == pytest.approx(dict(expected.to_numpy()))
    assert result.verdict is None


def test_runs_in_one_direction_give_only_its_parameters(cli, tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text("target_mm,direction,actual_mm\n0,+,0\n0,+,0.002\n100,+,100.004\n100,+,100.004\n")
    values = {check.quantity: check.value_um for check in verify_runs(path).checks}
    assert values == pytest.approx({"A_up": 4 * 2**0.5 + 3 - 2 * 2**0.5, "E_up": 3, "R_up": 4 * 2**0.5})
    assert cli("verify", "runs", path, "--limit-um", "A=9").status == 2
    assert cli("verify", "runs", path, "--limit-um", "A_up=9").status == 1
    assert cli("verify", "runs", path, "--limit-um", "A_up=9", "--uncertainty-um", 0.5).status == 0


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ((), 0, "no verdict"),
        (("--mpe", "2+L/100"), 1, "undecided"),
        (("--mpe", "2+L/100", "--uncertainty-um", 1.1), 0, "conforms, against MPE = ±(2 + L/100) µm (ISO 14253-1:2017"),
        (
            ("--mpe", "2+L/100", "--uncertainty-um", 1.1, "--rule", 2013),
            1,
            "undecided, against MPE = ±(2 + L/100) µm (ISO 14253-1:2013",
        ),
        (("--mpe", "2 + 10 L/1000", "--cap-um", 8, "--uncertainty-um", 0.5), 1, "does not conform"),
    ],
)
def test_the_verdict_sets_the_exit_status(cli, tmp_path, options, status, words):
    table = ExactMachine({"xtx": lambda x: 0.01 * x}).write_errors_csv(tmp_path / "errors.csv")
    outcome = cli("verify", "lengths", table, "--chain", "XYZ", *options)
    assert outcome.status == status
    assert words in outcome.out.splitlines()[-1]
    assert "This is a prediction" in outcome.out


def test_predictions_from_a_calibration_cover_the_truth(cli, exact, results, tmp_path):
    truth = exact.write_errors_csv(tmp_path / "truth.csv")
    assert cli("verify", "lengths", results, "--mpe", "50", "--out", tmp_path / "found").status == 0
    assert cli("verify", "lengths", truth, "--chain", "XYZ", "--out", tmp_path / "true").status == 0
    found, true = (pd.read_csv(tmp_path / name / "verification.csv") for name in ("found", "true"))
    assert len(found) == 35
    assert set(found.origin) == {"predicted"}
    assert (abs(found.value_um - true.value_um) < 4 * found.standard_uncertainty_um).all()
    assert "<figure" in (tmp_path / "found" / "verification.html").read_text(encoding="utf-8")


def test_diagonals_need_the_reversal_to_conform(cli, results):
    assert "--reversal-um" in cli("verify", "diagonals", results, "--limit-um", "E=50").err
    assert cli("verify", "diagonals", results, "--limit-um", "E=50", "--reversal-um", "1,1,1", "--faces").status == 0
    assert cli("verify", "diagonals", results, "--limit-um", "A=50").status == 2


def test_own_lines(cli, results, tmp_path):
    (tmp_path / "lines.csv").write_text("name,x1_mm,y1_mm,z1_mm,x2_mm,y2_mm,z2_mm\nedge,0,0,0,900,0,0\n")
    assert "on line edge" in cli("verify", "positioning", results, "--lines", tmp_path / "lines.csv").out
    outside = cli("verify", "positioning", results, "--from", "0,0,0", "--to", "1200,0,0")
    assert outside.status == 2
    assert "outside the map" in outside.err


def test_only_fresh_lengths_verify_a_map(cli, exact, results, tmp_path):
    refused = cli("verify", "campaign", results, results / "campaign")
    assert refused.status == 2
    assert "among the inputs" in refused.err
    fresh = write_campaign(tmp_path, exact, measure(exact, corner_layout(exact)[:2], np.random.default_rng(30)))
    shutil.copy(results / "campaign" / "01-A.csv", fresh)
    outcome = cli("verify", "campaign", results, fresh, "--limit-um", 3)
    assert outcome.status == 0
    assert "fitted to them: 01-A.csv" in outcome.err
    assert "in 1 run(s)" in outcome.out
    assert "which is consistent" in outcome.out
    assert cli("verify", "campaign", results, fresh, "--limit-um", 0.1).status == 1


@pytest.mark.parametrize(("offset", "symbol"), [("150,0,0", "E150"), ("0,0,-150", "E0"), ("30,40,-90", "E50")])
def test_the_length_error_is_named_by_the_stylus_offset_from_the_ram(cli, results, offset, symbol):
    assert f"Largest {symbol}, indicated" in cli("verify", "lengths", results, "--offset", offset).out


def test_the_runs_of_a_rotary_axis_are_judged_in_arcseconds(cli, published, tmp_path):
    runs = pd.read_csv(published / "standards" / "iso230-2-synthetic-readings.csv")
    expected = dict(pd.read_csv(published / "standards" / "iso230-2-synthetic-results.csv").to_numpy())
    angles, way, path = (runs.target_mm - runs.target_mm.min()) / 10, runs.direction, tmp_path / "c.csv"
    for columns in (
        {"target_deg": angles, "direction": way, "deviation_arcsec": runs.deviation_um},
        {"Angle (°)": angles, "Dir": way, "Error (µrad)": np.radians(1e6 / 3600) * runs.deviation_um},
        {"target_deg": angles, "direction": way, "actual_deg": (angles + runs.deviation_um / 3600) % 360},
    ):
        pd.DataFrame(columns).to_csv(path, index=False)
        assert dict(verify_runs(path).to_frame()[["quantity", "value_arcsec"]].to_numpy()) == pytest.approx(expected)
    assert "--uncertainty-arcsec" in cli("verify", "runs", path, "--limit-arcsec", "A=99").err
    assert "Give --limit-arcsec" in cli("verify", "runs", path, "--limit-um", "A=99").err
    judged = cli("verify", "runs", path, "--limit-arcsec", "A=99", "--uncertainty-arcsec", 0.5, "--out", tmp_path)
    assert (judged.status, read_verification(tmp_path).unit) == (0, "arcsec")
    path.write_text("target_deg,direction,deviation\n0,+,1\n90,+,2\n")
    assert "Head the column deviation_arcsec" in cli("verify", "runs", path).err
