from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, write_calibration
from campaigns.verification.comparison import compare
from mmt import Options
from tests.campaigns.conftest import LINEAR, table
from tests.exact_campaign import corner_layout, measure, write_campaign


def codes(comparison):
    return {finding.code for finding in comparison.findings}


@pytest.fixture
def end_point_gauge(results):
    """The calibration's table as an instrument writes it that takes straightness from its end points."""
    table = pd.read_csv(results / "errors.csv")
    for name, squareness, sign in (("xty", "xwy", -1), ("ytx", "xwy", -1), ("ztx", "xwz", 1), ("ytz", "ywz", -1)):
        rows = table.error == name
        slope = table.value[rows].iloc[-1] / table.position_mm[rows].iloc[-1]
        table.loc[rows, "value"] -= slope * table.position_mm[rows]
        table.loc[table.error == squareness, "value"] += sign * 1e3 * slope
    return table


def test_another_gauge_is_no_change_and_five_microradians_are(cli, results, end_point_gauge, tmp_path):
    end_point_gauge.to_csv(tmp_path / "other.csv", index=False)
    same = compare(results, tmp_path / "other.csv")
    assert np.abs(same.differences.difference).max() < 1e-3
    assert (same.conclusion(), codes(same)) == ("No significant difference.", {"no-covariance"})
    end_point_gauge.loc[end_point_gauge.error == "xwy", "value"] += 5
    end_point_gauge.to_csv(tmp_path / "other.csv", index=False)
    outcome = cli(
        "compare", results, tmp_path / "other.csv", "--out", tmp_path, "--names", "iso", "--require-unchanged"
    )
    assert outcome.status == 1
    assert "Significant difference in EC0Y." in outcome.out
    flagged = pd.read_csv(tmp_path / "comparison.csv").query("significant == 'yes'")
    assert flagged.difference.tolist() == pytest.approx([5], abs=1e-3)
    assert (tmp_path / "comparison.html").read_text(encoding="utf-8").count("<figure") == 2


def test_the_two_methods_of_one_calibration(results):
    result = compare(results)
    assert 0.01 < np.abs(result.differences.en).max() < result.differences.critical_en
    assert "the methods agree" in result.findings[0].message


def test_without_uncertainties_nothing_is_called_unchanged(cli, exact, tmp_path):
    table = exact.write_errors_csv(tmp_path / "errors.csv")
    outcome = cli("compare", table, table, "--chain", "XYZ", "--require-unchanged", "--out", tmp_path)
    assert outcome.status == 1
    assert "Neither map states an uncertainty" in outcome.out


def test_one_profile_is_compared_where_it_was_measured(exact, results, tmp_path):
    points = np.linspace((0, 600, 400), (1000, 600, 400), 26)
    values = exact.error_um(points)[:, 0]
    table = {"error": "EXX", "position_mm": points[:, 0], "value": values - values[0], "unit": "um"}
    pd.DataFrame(table | {"standard_uncertainty": 0.1}).to_csv(tmp_path / "laser.csv", index=False)
    placed = compare(results, tmp_path / "laser.csv", reference_mm=(0, 600, 400))
    assert (placed.differences.compared, placed.differences.changed, codes(placed)) == (("xtx",), (), set())
    assert "place-assumed" in codes(compare(results, tmp_path / "laser.csv"))


def test_a_squareness_without_its_straightness_is_not_taken_for_a_change(results, tmp_path):
    (tmp_path / "gauge.csv").write_text("error,position_mm,value,unit,standard_uncertainty\nxwy,,15,urad,0.5\n")
    assert "need not have changed" in compare(results, tmp_path / "gauge.csv").conclusion()


def test_maps_without_a_common_stretch_are_refused(cli, results, tmp_path):
    (tmp_path / "far.csv").write_text("error,position_mm,value,unit\nxrx,-900,0,urad\nxrx,-100,2,urad\n")
    outcome = cli("compare", results, tmp_path / "far.csv")
    assert outcome.status == 2
    assert "nothing in common" in outcome.err


@pytest.mark.parametrize("before_um", [1, None])
@pytest.mark.long
def test_a_backlash_that_grew_is_a_change(cli, exact, tmp_path, before_um):
    for seed, backlash_um in enumerate((before_um or 0, 20)):
        rng = np.random.default_rng(seed)
        layout = [replace(run, nominal=rng.permutation(run.nominal)) for run in corner_layout(exact)]  # from both sides
        runs = measure(exact, layout, rng, backlash_um=(backlash_um, 0, 0))
        campaign = write_campaign(tmp_path / str(seed), exact, runs)
        options = Options(reversal=before_um is not None)
        write_calibration(calibrate(campaign, monte_carlo=LINEAR, options=options), campaign)
    done = cli("compare", tmp_path / "0", tmp_path / "1", "--require-unchanged", "--out", tmp_path)
    assert (done.status, "reversal of X" in done.out.splitlines()[-1]) == (1, True)
    if before_um:
        changed = table((tmp_path / "comparison.csv").read_text()).query("significant == 'yes'")
        assert changed.set_index("error").difference.to_dict() == pytest.approx({"reversal of X": 19}, abs=0.3)
