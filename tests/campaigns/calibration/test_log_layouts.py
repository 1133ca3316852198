"""Logs and tracker files as instruments and controllers write them. The files under ``cases`` are simulated."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from campaigns import adjust_network, calibrate, read_campaign, show_stops, verify_runs
from multilat import InputError
from tests.campaigns.conftest import LINEAR, edit
from validation import any_log
from validation.any_log import Draw


def copied(cases, name, tmp_path):
    return shutil.copytree(cases / name, tmp_path / "campaign")


def change(path, how, **options):
    how(pd.read_csv(path)).to_csv(path, **{"index": False} | options)


def codes(result):
    return {finding.code for finding in result.findings}


def assert_alike(found, clean, share=0.2):
    assert (
        np.nanmax(np.abs(found.error_map.values - clean.error_map.values) / (clean.evaluation.expanded + 1e-6)) < share
    )


@pytest.fixture(scope="module")
def paired(cases):
    """The run of the small cases, from a stream and a trace that are sampled evenly."""
    return read_campaign(cases / "logs" / "time-in-nanoseconds").runs[0]


def assert_paired(folder, paired):
    campaign = read_campaign(folder)
    run, log = campaign.runs[0], campaign.logs[0]
    assert run.readings_mm == pytest.approx(paired.readings_mm, abs=2e-4)
    assert run.lengths_mm == pytest.approx(paired.lengths_mm, abs=1e-4)
    assert (log.used, abs(log.clock_rate_ppm) < 500, np.ptp(run.time_s)) == (15, True, pytest.approx(75, abs=3))
    return campaign


@pytest.mark.parametrize(
    "name", ["time-in-nanoseconds", "mtconnect-shdr", "tncscope-trace", "trace-on-change", "twincat-trace"]
)
def test_each_layout_of_a_trace_gives_the_same_stops(cases, name, paired):
    assert_paired(cases / "logs" / name, paired)


def stamps(seconds, start="2026-03-29 01:59:20"):
    return pd.Timestamp(start) + pd.to_timedelta(seconds, "s")


def with_lost_beam(log):
    lost = log.length_mm.astype(str).mask(log.time_s.between(11.1, 11.9), "ERR")
    return pd.concat([log.assign(length_mm=lost), pd.DataFrame([["End of log", "418 samples"]], columns=log.columns)])


FORMS = {  # of the stream, and of the trace
    "newest first": (lambda log: log[::-1], lambda trace: trace[::-1]),
    "date and time": (
        lambda log: pd.DataFrame(
            {
                "Date": stamps(log.time_s, "2026-01-31 23:59:30").dt.strftime("%d.%m.%Y"),
                "Time": stamps(log.time_s, "2026-01-31 23:59:30").dt.strftime("%H:%M:%S.%f"),
                "length_mm": log.length_mm,
            }
        ),
        None,
    ),
    "summer time begins": (lambda log: log.assign(time_s=stamps(log.time_s + 3600 * (log.time_s >= 40))), None),
    "whole seconds": (lambda log: log.assign(time_s=np.floor(log.time_s + 1e-6)), None),
    "ticks of Windows": (
        lambda log: log.assign(time_s=134e15 + 1e7 * log.time_s).rename(columns={"time_s": "t"}),
        None,
    ),
    "a lost beam and a footer": (with_lost_beam, None),
    "a time for each channel": (
        None,
        lambda trace: pd.DataFrame(
            {"t_x": trace.time_s, "x": trace.x_mm, "t_y": trace.time_s - 0.2, "y": trace.y_mm.shift(1)}
            | {"t_z": trace.time_s[::2].reset_index(drop=True), "z": trace.z_mm[::2].reset_index(drop=True)}
        ),
    ),
    "time, name and value": (
        None,
        lambda trace: (
            trace.set_index("time_s").rename(columns=lambda name: f"{name[0].upper()}act").stack().reset_index()
        ),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_the_times_gives_the_same_stops(cases, form, paired, tmp_path):
    folder = copied(cases, "logs/time-in-nanoseconds", tmp_path)
    shutil.copy(cases / "logs" / "twincat-trace" / "log.csv", folder)
    for name, how in zip(("log.csv", "nc.csv"), FORMS[form], strict=True):
        change(folder / name, how or (lambda table: table))
    campaign = assert_paired(folder, paired)
    assert {one.code for one in campaign.findings if one.level == "warning"} == (
        {"rows-skipped"} if "lost" in form else set()
    )


def test_a_scopes_preamble_gives_the_unit_of_columns_that_are_named_by_number(cases):
    campaign = read_campaign(cases / "logs" / "twincat-log-columns")
    assert (campaign.logs[0].used, np.ptp(campaign.runs[0].time_s)) == (14, pytest.approx(68, abs=3))


def test_single_files_in_other_units_and_with_a_date(cases):
    units = cases / "logs" / "units-pm-us-mil"
    in_pm, in_us = (show_stops(units / name).logs[0].columns for name in ("pm.csv", "us.csv"))
    assert (in_pm["length_mm"], in_pm["end_s"]) == (pytest.approx([403.3006], abs=1e-4), pytest.approx(in_us["end_s"]))
    assert {one.quantity: one.value_um for one in verify_runs(units / "mil.csv").checks}["B"] == pytest.approx(482.6)
    dated = show_stops(cases / "logs" / "date-time-header" / "log.txt").logs[0].columns
    assert (dated["length_mm"], dated["end_s"][-1]) == ([100, 110, 120, 130], 19.5)


def test_without_a_header_a_clock_is_never_a_position(cases, tmp_path):
    with pytest.raises(InputError, match=r"no header.*Add a first row"):
        show_stops(cases / "logs" / "console-log-guessed" / "log.txt")
    trace = pd.read_csv(cases / "logs" / "time-in-nanoseconds" / "nc.csv")
    trace.to_csv(tmp_path / "trace.csv", header=False, index=False)
    with pytest.raises(InputError, match="no header"):
        show_stops(tmp_path / "trace.csv")


@pytest.fixture(scope="module")
def in_motion(cases):
    return calibrate(cases / "logs" / "motion-time-us", monte_carlo=LINEAR)


def test_rows_in_motion_are_timed_in_microseconds(in_motion):
    assert (in_motion.runs[1].latency_ms, in_motion.warnings) == (pytest.approx(0.3, abs=0.01), ())


@pytest.mark.parametrize("name", ["motion-ms-stamps", "dst-in-motion"])
def test_a_stream_in_motion_has_the_times_of_its_regular_clock(cases, name, in_motion):
    found = calibrate(cases / "logs" / name, monte_carlo=LINEAR)
    assert (found.logs[0].form, found.warnings) == ("in motion", ())
    assert np.all(np.abs(found.error_map.values - in_motion.error_map.values) <= found.evaluation.expanded + 1e-6)


def test_milliseconds_since_1970_give_what_seconds_give(cases, tmp_path):
    folder = copied(cases, "logs/time-in-milliseconds", tmp_path)
    given = read_campaign(folder)
    for path in folder.glob("*.csv"):
        change(path, lambda rows: rows.assign(time_s=rows.pop("timestamp") / 1000))
    for one, other in zip(given.runs, read_campaign(folder).runs, strict=True):
        assert one.time_s == pytest.approx(other.time_s, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"rate_hz": 1000, "trace_hz": 1000, "feed_mm_per_min": 2500, "dwell_s": 1},
        {"rate_hz": 100, "trace_hz": 250, "feed_mm_per_min": 600, "dwell_s": 1},
        {"rate_hz": 10, "clocks": ("TIME", "time_s")},
        {"clocks": ("t", "t")},
        {"form": "on change"},
        {"form": "on change", "trace_hz": 4, "feed_mm_per_min": 16_000, "clocks": ("time_s", "Zeit")},
    ],
    ids=str,
)
def test_a_generated_log_gives_the_result_of_its_tidy_rows(options):
    assert any_log.outcome(Draw(**options), np.random.default_rng(0))[0] == "right"


@pytest.mark.parametrize("seed", range(12))
def test_any_log_gives_that_result_or_a_refusal_that_names_its_cause(seed):
    """The study ``any_log`` makes 500 draws."""
    draw, verdict, _ = any_log.drawn(seed)
    assert any_log.is_sound(draw, verdict), (draw, verdict)


@pytest.fixture(scope="module")
def tracked(cases):
    return calibrate(cases / "trackers" / "tracker-angles-dropped", monte_carlo=LINEAR)


def test_hz_and_v_are_a_trackers_angles(tracked):
    assert ({run.measured for run in tracked.runs}, tracked.warnings) == ({"coordinates"}, ())


def written_out(angles_deg):
    return [f"{int(one)}°{int(60 * one % 60):02d}'{3600 * one % 60:08.5f}\"" for one in angles_deg]


def packed(angles_deg):
    return np.floor(angles_deg) + np.floor(60 * angles_deg % 60) / 100 + 3600 * angles_deg % 60 / 1e4


ANGLES = {
    "d-m-s": lambda hz, v: {"Hz": written_out(hz), "V": written_out(v)},
    "packed": lambda hz, v: {"Hz [dms]": packed(hz), "V [dms]": packed(v)},
    "theta and phi": lambda hz, v: {"Theta (deg)": hz, "Phi (deg)": v},
    "as in physics": lambda hz, v: {"theta_rad": np.radians(v), "phi_rad": np.radians(hz)},
    "zenith as elevation": lambda hz, v: {"Azimuth": hz, "Elevation": v},
    "elevation as V": lambda hz, v: {"Hz": hz, "V": 90 - v},
}


@pytest.mark.parametrize("form", ANGLES)
def test_each_form_of_the_angles_gives_the_same_result(cases, form, tracked, tmp_path):
    folder = copied(cases, "trackers/tracker-angles-dropped", tmp_path)
    for path in folder.glob("*.csv"):
        change(
            path, lambda rows: rows.iloc[:, :4].assign(**ANGLES[form](0.9 * rows["Hz [gon]"], 0.9 * rows["V [gon]"]))
        )
    found = calibrate(folder, monte_carlo=LINEAR)
    assert_alike(found, tracked, 0.01)
    assert found.warnings == ()


@pytest.mark.parametrize("distances_only", [False, True])
def test_spatialanalyzers_elevation_is_counted_from_the_zenith(cases, distances_only, tmp_path):
    folder = copied(cases, "trackers/sa-elevation-is-zenith", tmp_path)
    edit(folder / "campaign.toml", "points =", f"distances_only = {str(distances_only).lower()}\npoints =")
    campaign = read_campaign(folder)
    assert (campaign.logs[0].used, "vertical-angle" in codes(campaign)) == (14, not distances_only)


def test_a_report_of_several_instruments_has_a_station_for_each(cases):
    folder = cases / "trackers" / "sa-report-several-instruments"
    solved = adjust_network(folder / "report.csv", folder / "approx.csv", absolute=True)
    assert solved.sightings.station_names == tuple(f"A::{number} - Tracker" for number in range(5))
    assert solved.network.stations_mm[1] == pytest.approx([2900, -700, 1500], abs=1)
    assert (len(solved.sightings.point_names), "rows-skipped" in codes(solved)) == (8, False)


@pytest.mark.parametrize("as_list", [False, True])
def test_the_origin_of_a_trackers_frame_may_be_a_point(cases, as_list, tmp_path):
    folder, names = copied(cases, "trackers/left-handed-tracker", tmp_path), [f"tracker_{axis}_mm" for axis in "xyz"]
    rows = pd.read_csv(folder / "01-A.csv")
    rows[names] = Rotation.from_rotvec([0, 0, 0.3]).apply((rows[names] - rows[names].iloc[1]).to_numpy() * [1, -1, 1])
    rows[names if as_list else rows.columns].to_csv(folder / "01-A.csv", index=False)
    rows.iloc[:, :3].round().to_csv(folder / "points.csv", index=False)
    edit(folder / "campaign.toml", '"01-A.csv"', '"01-A.csv"\npoints = "points.csv"')
    run = read_campaign(folder).runs[0]
    assert (run.usable.sum(), run.tracker_mm[1].tolist()) == (len(rows), [0, 0, 0])
    far = replace(run, tracker_mm=np.where(run.tracker_mm.any(axis=1, keepdims=True), run.tracker_mm + 2000, 0))
    assert np.flatnonzero(~far.usable).tolist() == [1]  # there, three zeros are a reflector that was not found
