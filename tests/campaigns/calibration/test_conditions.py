"""The reductions for the air and for the scales' temperature, on the exact machine and without noise."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from campaigns import calibrate, read_campaign
from mmt import Machine, RotaryAxis, Run
from mmt.identification.common.preparation import _growth_mm
from multilat import InputError, ciddor_index, edlen_index
from tests.campaigns.conftest import LINEAR, edit
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import ExactMachine

EXACT = ExactMachine.random(np.random.default_rng(7), travel=[(0, 600)] * 3, step=200, reference=(400, 0, 400))
ALPHA = np.array([11.5, 8, -0.5])
SCALES = f"scale_expansion_um_per_m_k = {ALPHA.tolist()}\n"
AIR = "[air]\ncompensated = false\ntemperature_c = 22\nhumidity_percent = 45\n"
CASES = {
    "ciddor": (
        AIR + "wavelength_nm = 532\nco2_umol_per_mol = 1900\n",
        lambda *air: ciddor_index(*air, wavelength_nm=532, co2_umol_per_mol=1900),
    ),
    "edlen": (AIR + 'formula = "edlen"\nwavelength_nm = 1550\n', lambda *air: edlen_index(*air, wavelength_nm=1550)),
    "assumed": (AIR + "assumed_index = 1.00027\n", lambda *air: ciddor_index(*air) / 1.00027),
    "compensated": ("[air]\ncompensated = true\n", lambda _, pressure, __: 1 + 0 * pressure),
}


def written(folder, case, *, tracker=False, logged=True, warm=True):
    """The pressure falls and the scales warm up; the logger writes only every other row, and the last."""
    air, index_of = CASES[case]
    runs = measure(EXACT, corner_layout(EXACT)[:: 4 if tracker else 1])
    write_campaign(folder, EXACT, runs, f"{SCALES}{air}[identification]\nsmooth = false\ndisturbances = false")
    for number, run in enumerate(runs, start=1):
        rising, name = np.linspace(0, 1, len(run.lengths)), f"{number:02d}-{run.station}.csv"
        pressure, scales_c = 1010 - 6 * rising - number, 22 + rising[:, None] if logged else np.array([18, 21, 23])
        growth = warm * 1e-6 * ALPHA * (scales_c - 20) * (run.readings - EXACT.reference)
        beams = EXACT.position(run.readings, run.offset) + growth - run.position
        beams *= index_of(22 if number > 1 else 25, pressure, 45)[:, None]
        columns = dict(zip("xyz", run.readings.T, strict=True))
        if tracker:
            seen = Rotation.from_rotvec([0.1, 0.2, number]).apply(beams)
            x, y, z = seen.T
            if tracker == "clockwise":
                angles = {
                    "azimuth_deg": np.degrees(np.arctan2(-y, x)),
                    "elevation_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
                }
                columns |= {"distance_mm": np.linalg.norm(seen, axis=1), **angles}
            else:
                columns |= {"tracker_x_mm": x, "tracker_y_mm": y, "tracker_z_mm": z}
        else:
            columns["length_mm"] = np.linalg.norm(beams, axis=1) - np.linalg.norm(beams[0])
        conditions = pd.DataFrame({"air_pressure_hpa": pressure})
        if warm and logged:
            conditions["scale_temperature_c"] = scales_c
        conditions.iloc[1:-1:2] = np.nan
        pd.DataFrame(columns).join(conditions).to_csv(folder / name, index=False)
        stated = "air_temperature_c = 25\n" * (number == 1) + "scale_temperature_c = [18, 21, 23]\n" * (
            warm and not logged
        )
        edit(folder / "campaign.toml", f'file = "{name}"\n', f'file = "{name}"\n{stated}')
    return folder


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("ciddor", {}),
        ("ciddor", {"tracker": True}),
        ("ciddor", {"tracker": "clockwise"}),
        ("edlen", {"warm": False}),
        ("assumed", {"logged": False}),
        ("compensated", {}),
        ("compensated", {"tracker": True, "logged": False}),
    ],
    ids=str,
)
def test_the_machine_comes_back_as_it_is_at_20_degrees(tmp_path, case, options):
    calibration = calibrate(written(tmp_path, case, **options), monte_carlo=LINEAR)
    assert calibration.error_map.values == pytest.approx(EXACT.values(), abs=0.03)
    assert calibration.warnings == ()
    runs = len(calibration.runs)
    due = {"air_pressure_hpa": (1004 - runs, 1009), "air_temperature_c": (22 + 3 * (case == "compensated"), 25)}
    due |= {} if case == "compensated" else {"air_humidity_percent": (45, 45)}
    if options.get("warm", True):
        due["scale_temperature_c"] = (22, 23) if options.get("logged", True) else (18, 23)
    assert calibration.conditions == due


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("humidity_percent = 45\n", "", "air_humidity_percent is missing.* humidity_percent in \\[air\\]"),
        (CASES["assumed"][0], "", "nothing says whether"),
        (SCALES, "", "not their expansion"),
        ("[18, 21, 23]", "[18, 294, 23]", "scale_temperature_c is 294"),
        ("[18, 21, 23]", "[-11, 21, 23]", "scale_temperature_c is -11"),
    ],
)
def test_conditions_that_cannot_be_used_are_refused(tmp_path, old, new, message):
    edit(written(tmp_path, "assumed", logged=False) / "campaign.toml", old, new)
    with pytest.raises(InputError, match=message):
        calibrate(tmp_path, monte_carlo=LINEAR)


def conditions_read(folder, old="", new="", **logged):
    """Read the campaign after an edit of its description, with more columns in the first run's file."""
    edit(folder / "campaign.toml", old, new)
    first = min(folder.glob("*.csv"))
    pd.read_csv(first).assign(**logged).to_csv(first, index=False)
    return read_campaign(folder)


def test_what_was_reduced_is_said(tmp_path):
    campaign = conditions_read(written(tmp_path, "ciddor"), air_pressure_hpa=1000)
    said = [finding.message for finding in campaign.findings if finding.message.startswith("01-")]
    index = ciddor_index(25, 1000, 45, wavelength_nm=532, co2_umol_per_mol=1900)
    assert said[0].endswith(f"Ciddor's formula, with one index; mean index {index:.8f}.")
    assert any("row by row" in finding.message for finding in campaign.findings)
    assert said[1].endswith("scales reduced to 20 °C from a mean of 22.50 °C.")


def test_logged_conditions_that_were_not_used_are_said(tmp_path):
    edit(written(tmp_path, "compensated") / "campaign.toml", "air_temperature_c = 25\n", "")
    edit(tmp_path / "campaign.toml", SCALES, "")
    campaign = conditions_read(tmp_path, CASES["compensated"][0], "")
    assert all(run.air_index is None and run.scale_strain is None for run in campaign.runs)
    assert {(one.code, one.level) for one in campaign.findings} >= {("air", "note"), ("scale-temperature", "warning")}


@pytest.mark.parametrize(
    ("logged", "message"),
    [
        ({"air_pressure_hpa": 499}, "pressure is 499"),
        ({"scale_temperature_c": lambda rows: np.where(rows.index == 2, 60.5, 20)}, "row 4.* is 60.5"),
    ],
)
def test_a_logged_value_in_another_unit_is_refused(tmp_path, logged, message):
    with pytest.raises(InputError, match=message):
        conditions_read(written(tmp_path, "ciddor"), **logged)
    assert conditions_read(
        tmp_path, air_pressure_hpa=500, scale_temperature_c=lambda rows: np.where(rows.index, 60, -10)
    ).runs


def test_a_warm_scale_grows_along_its_axis_as_a_rotary_table_turns_it():
    table = RotaryAxis.from_travel("C", (0, 90))
    machine = Machine.from_travel("CXYZ", (0, 400), (0, 100), (0, 100), rotary=[table])
    readings = {"readings_mm": np.array([[400.0, 0, 0]] * 2), "angles_deg": np.array([[0.0], [90]])}
    run = Run(station="A", lengths_mm=np.zeros(2), scale_strain=np.full((2, 3), 1e-5), **readings)
    assert _growth_mm(machine, run) == pytest.approx(np.array([[0.004, 0, 0], [0, 0.004, 0]]))
