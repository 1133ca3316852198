"""Budgets in the form of the GUM: against GTC, against sums made by hand, and against their own advice."""

import re
from dataclasses import replace

import GTC
import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, figure_budgets, read_calibration, read_campaign, write_calibration
from multilat import InputError
from tests.campaigns.conftest import LINEAR, table
from tests.campaigns.report.expected_figures import Expected
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import ExactMachine
from uncertainty import MonteCarlo
from uncertainty.calibration import evaluation
from uncertainty.calibration.budget import limiting_sentence
from validation.headlines import campaign
from validation.rooms import planned

EXACT = ExactMachine.random(np.random.default_rng(4), step=200, travel=((0, 800), (0, 600), (0, 400)))
COMMON = "scale_expansion_um_per_m_k = [11.5, 8, 0.5]\n[uncertainty]\nwavelength_um_per_m = 0.3\n"
COMMON += "scale_temperature_k = 0.05\nscale_expansion_um_per_m_k = 1\n"


def measured(folder, extra="", repeats=1, scales_c=None, **noise):
    layout = [run for _ in range(repeats) for run in corner_layout(EXACT)]
    write_campaign(folder, EXACT, measure(EXACT, layout, np.random.default_rng(5), **noise), extra)
    if scales_c:
        text = (folder / "campaign.toml").read_text("utf-8")
        (folder / "campaign.toml").write_text(text.replace("offset_mm", f"scale_temperature_c = {scales_c}\noffset_mm"))
    return folder


def test_gtc_gets_the_same_uncertainty_from_the_printed_rows(cli, tmp_path):
    """Few lengths scatter more than was declared, so that the degrees of freedom matter."""
    exact, rng = ExactMachine({"xtx": lambda x: 0.01 * x, "xwy": 8}, step=1000), np.random.default_rng(6)
    corners = np.array(np.meshgrid(*exact.travel)).reshape(3, -1).T
    runs = measure(exact, [replace(run, nominal=corners) for run in corner_layout(exact)], rng, hidden_um=1.0)
    write_campaign(tmp_path / "campaign", exact, runs, "[uncertainty]\nwavelength_um_per_m = 1")
    assert cli("calibrate", tmp_path / "campaign", "--out", tmp_path, "--trials", 2000).status == 0
    figures = "--of", "volumetric", "--of", "distance", "--of", "xtx", "--of", "EC0Y"
    done = cli("budget", tmp_path, *figures, "--point", "100,200,300", "--out", tmp_path)
    printed, page = done.out.split("Budget of the ")[1:], (tmp_path / "report.html").read_text("utf-8")
    assert len(printed) == 7
    for text in printed:
        rows = re.findall(r" [AB] .* ([\d.]+) +(∞|\d+)\n", text)
        total = sum(GTC.ureal(0, float(u), float(dof.replace("∞", "inf"))) for u, dof in rows)
        u, dof, k, expanded = map(float, re.search(r"u = (\S+) .* with (\d+) .* k = (\S+); U = (\S+)", text).groups())
        assert (u, dof) == (pytest.approx(total.u, rel=0.01), pytest.approx(total.df, rel=0.03, abs=1))
        assert k == pytest.approx(GTC.reporting.k_factor(total.df, p=95.45), abs=0.01)
        assert (k > 2.0, expanded) == (True, pytest.approx(k * u, rel=0.01))
        assert re.search(r"scatter beyond the declared noise +A ", text)
    assert all(re.search(r": (\S+ ± \S+)", text)[1] in page for text in printed[:4])  # as the report states them
    for _, rows in pd.read_csv(tmp_path / "figures.csv").groupby("figure"):
        total = sum(map(GTC.ureal, 0 * rows.contribution, rows.contribution, rows.degrees_of_freedom.fillna(np.inf)))
        assert rows.effective_degrees_of_freedom.iloc[0] == pytest.approx(total.df, rel=1e-4)
        assert rows.coverage_factor.iloc[0] == pytest.approx(GTC.reporting.k_factor(int(total.df), 95.45), abs=1e-4)
        assert (rows.value * rows.sensitivity).dropna().tolist() == pytest.approx(
            rows.contribution[rows.value.notna()].tolist(), abs=1e-4
        )


def test_the_common_sources_of_a_length_are_those_of_a_hand_calculation(tmp_path):
    """The scales are at 18, 20 and 22 °C, which once cancelled."""
    calibration = calibrate(measured(tmp_path, COMMON, scales_c=[18, 20, 22]), monte_carlo=LINEAR)
    for axis, (alpha, departure_k) in enumerate(((11.5, 2), (8, 0), (0.5, 2))):
        ends_mm = [[0, 0, 0], 400 * np.eye(3)[axis]]
        (budget,) = figure_budgets(calibration, length_mm=ends_mm)
        rows = {row.source: row for row in budget.rows}
        due = {"wavelength": 0.4, "scale temperature": 0.4 * alpha, "scale expansion": 0.4 * departure_k}
        found = {source: rows[source].sensitivity if source in rows else 0 for source in due}
        assert found == pytest.approx(due, abs=0.002)
        assert (rows["wavelength"].value, rows["wavelength"].unit, rows["wavelength"].type) == (0.3, "um/m", "B")
        (rounding,) = (row for row in budget.rows if row.distribution == "rectangular")
        assert rounding.value == pytest.approx(0.1 / np.sqrt(12))
    assert calibration.evaluation.ranges["xtx"].expanded_uncertainty > 2 * 0.8 * 2


@pytest.mark.parametrize(("scales_c", "asked"), [(None, True), (20.0, False)])
def test_temperatures_are_asked_for_only_where_none_were_given(tmp_path, scales_c, asked):
    calibration = calibrate(measured(tmp_path, COMMON, scales_c=scales_c), monte_carlo=LINEAR)
    assert ("idle-source" in {finding.code for finding in calibration.findings}) == asked


def test_a_point_and_a_length_agree_with_predict_and_the_exact_kinematics(cli, results, tmp_path):
    (tmp_path / "points.csv").write_text("x,y,z\n130,250,370\n870,40,20\n")
    predicted = table(cli("predict", results, tmp_path / "points.csv", "--offset", "0,30,-90").out)
    budgets = figure_budgets(results, point_mm=[130, 250, 370], offset_mm=[0, 30, -90])
    stated = [one.value for one in budgets] + [one.standard_uncertainty for one in budgets]
    assert stated == pytest.approx(predicted.iloc[0, 3:9].tolist(), abs=1e-4)
    expected, ends_mm = Expected(results / "calibration.json"), predicted.iloc[:, :3].to_numpy()
    direction = (ends_mm[1] - ends_mm[0]) / np.linalg.norm(ends_mm[1] - ends_mm[0])

    def lengthening_um(values):
        return direction @ np.diff(expected.errors_um(values, ends_mm), axis=0)[0]

    gradient = np.array([lengthening_um(step) for step in np.eye(len(expected.values))])
    (length,) = figure_budgets(results, length_mm=ends_mm)
    assert length.value == pytest.approx(lengthening_um(expected.values), abs=0.002)
    assert length.standard_uncertainty == pytest.approx(np.sqrt(gradient @ expected.covariance @ gradient), rel=1e-3)


def test_a_large_machines_record_has_its_certified_figures_and_its_campaign_all_others(tmp_path, monkeypatch):
    monkeypatch.setattr(evaluation, "_MOST_BUDGETED", 10)
    write_calibration(calibrate(measured(tmp_path / "campaign"), monte_carlo=LINEAR), tmp_path)
    assert all(one.by_source for one in figure_budgets(tmp_path, ["volumetric", "distance", "yrx", "ywz"]))
    stored, again = (figure_budgets(one, point_mm=[130, 250, 370])[0] for one in (tmp_path, tmp_path / "campaign"))
    assert (stored.by_source, again.by_source) == (False, True)
    assert stored.expanded_uncertainty == pytest.approx(again.expanded_uncertainty)
    with pytest.raises(InputError, match=r"no figure 'rotary'. Name one of volumetric, distance, xtx"):
        figure_budgets(tmp_path, ["rotary"])


def test_a_record_gives_the_budgets_that_the_calibration_had(tmp_path):
    calibration = calibrate(measured(tmp_path / "campaign", COMMON), monte_carlo=MonteCarlo(trials=500))
    write_calibration(calibration, tmp_path)
    for stored, made in zip(read_calibration(tmp_path).headlines.values(), calibration.headlines.values(), strict=True):
        assert [row.contribution for row in stored.rows] == pytest.approx([row.contribution for row in made.rows])
        assert np.linalg.norm([row.contribution for row in made.rows]) == pytest.approx(made.standard_uncertainty)


@pytest.mark.parametrize(
    ("declared", "advice", "followed", "in_vain"),
    [
        ({}, "noise of the interferometer.*measure more lengths", {"repeats": 3}, None),
        (
            {"extra": "[uncertainty]\nwavelength_um_per_m = 2"},
            "index of the air.*better weather station",
            {"extra": ""},
            {"repeats": 3},
        ),
        (
            {"extra": COMMON, "scales_c": 23},
            "expansion coefficient.*nearer to 20 °C",
            {"scales_c": 20.2},
            {"repeats": 3},
        ),
    ],
)
@pytest.mark.long
def test_the_advice_on_the_headline_figure_lowers_it(tmp_path, declared, advice, followed, in_vain):
    def headlines(name, changes):
        return calibrate(measured(tmp_path / name, **declared | changes), monte_carlo=LINEAR).headlines

    first = headlines("first", {})
    assert re.search(f"largest volumetric error is limited most by the .*{advice}", limiting_sentence(first))
    for name, changes, low, high in (("better", followed, 0, 0.7), ("in vain", in_vain, 0.85, 1.1)):
        if changes:
            old, new = (
                one["largest volumetric error"].expanded_uncertainty for one in (first, headlines(name, changes))
            )
            assert low < new / old < high


def test_warm_and_cold_runs_do_not_make_up_for_each_other(tmp_path):
    text = (measured(tmp_path, COMMON, scales_c=18) / "campaign.toml").read_text("utf-8")
    (tmp_path / "campaign.toml").write_text(text.replace("_c = 18", "_c = 22", 6))
    assert read_campaign(tmp_path).sources.scale_departure_k == pytest.approx(2)


@pytest.mark.long
def test_the_headline_figures_hold_in_the_laboratory():
    """The study ``headlines`` has 200 campaigns; all but one of four hold at least 98 times in 100."""
    held = [campaign(seed, planned())["largest volumetric error"][0] for seed in range(4)]
    assert sum(held) >= 3
