"""Logs through the commands."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from campaigns import calibrate, read_calibration, read_campaign, show_stops
from multilat import InputError, find_stops
from tests.campaigns.conftest import LINEAR, edit
from tests.exact_campaign import corner_layout, write_campaign
from tests.exact_logs import Way, troubled, write_logs
from validation.logs import campaign


def one_log(folder, exact, form, seed=0, run=0, **options):
    return write_logs(folder, form, exact, corner_layout(exact)[run : run + 1], np.random.default_rng(seed), **options)[
        0
    ]


def change(path, how):
    how(pd.read_csv(path)).to_csv(path, index=False, float_format="%.6f")


@pytest.mark.parametrize("form", ["list", "stream", "trace", "eight rows", "motion", "motion and trace"])
@pytest.mark.long
def test_each_form_gives_intervals_that_hold(form):
    held, u17, breaks, latencies = campaign(0, form, rate_hz=5.0, trace_hz=4.0 if form == "trace" else 10.0)
    assert held > 0.8  # of one campaign; the study has fifty
    assert breaks == 0
    assert form != "motion" or latencies > 0.8
    if form in ("trace", "eight rows"):  # a quarter of the interferometer's variance averages out, and no more
        assert 0.85 < u17 / campaign(0, "tidy")[1] <= 1


@pytest.mark.parametrize("rate_hz", [1, 20, 1000])
@pytest.mark.parametrize("seed", [0, 1])
def test_lost_and_doubled_points_and_feed_holds_are_named(seed, rate_hz, exact, tmp_path):
    truth = one_log(tmp_path, exact, "stream", seed, run=8, rate_hz=min(rate_hz, 200))
    if rate_hz == 1000:  # beam breaks too, and a beam that is lost for a while
        change(
            tmp_path / "01-A.csv",
            lambda log: log.assign(
                length_mm=(log.length_mm + 812.3 * (log.time_s > 200)).where((log.time_s < 199) | (log.time_s > 200.1))
            ),
        )
    log = read_campaign(tmp_path).logs[0]
    assert (log.form, log.lost_points, log.doubled_points) == ("stream", (truth["lost"],), (truth["doubled"],))
    assert 3 <= len(log.unpaired_rows) <= 5  # the lead-in, the hold and the step aside; a break may cut a stop in two


@pytest.mark.parametrize("form", ["trace", "motion and trace"])
def test_the_two_clocks_are_found(form, exact, tmp_path):
    truth = one_log(tmp_path, exact, form)
    log = read_campaign(tmp_path).logs[0]
    assert log.clock_offset_s == pytest.approx(truth["offset_s"], abs=0.002)
    assert log.clock_rate_ppm == pytest.approx(80, abs=3)


def test_a_large_latency_is_removed_before_the_fit(exact, tmp_path):
    one_log(tmp_path, exact, "motion", latency_s=0.03)
    assert read_campaign(tmp_path).logs[0].shifted_ms == pytest.approx(30, abs=0.5)


def test_small_steps_in_motion_have_a_direction(exact, tmp_path):
    one_log(tmp_path, exact, "motion")
    change(tmp_path / "01-A.csv", lambda log: log.assign(time_s=100 * log.time_s))
    edit(tmp_path / "campaign.toml", 'file = "01-A.csv"', 'file = "01-A.csv"\nin_motion = true')
    run = read_campaign(tmp_path).runs[0]
    moving = np.abs(run.velocities) > 0.1
    assert np.array_equal(run.approach[moving], np.sign(run.velocities[moving]))


def test_a_trackers_stream_is_paired_in_any_frame(exact, tmp_path):
    rng, run = np.random.default_rng(0), corner_layout(exact)[0]
    way, lost, _ = troubled(run, rng, 2.0)
    positions = way.at(np.arange(0, way.arrivals[-1], 0.02))[0]
    seen = Rotation.from_rotvec([0.1, 0.2, 2]).apply(positions - run.position) + rng.normal(0, 0.008, positions.shape)
    one_log(tmp_path, exact, "stream")
    lines = [f"Job,  Scan,  {number},  {x:.5f},  {y:.5f},  {z:.5f}" for number, (x, y, z) in enumerate(seen)]
    (tmp_path / "01-A.csv").write_text("// AXES = CARTESIAN: X,  Y,  Z (mm)\n" + "\n".join(lines))
    read = read_campaign(tmp_path)
    assert read.logs[0].lost_points == (lost,)
    found = np.linalg.norm(read.runs[0].tracker_mm, axis=1)
    assert found == pytest.approx(np.linalg.norm(read.runs[0].readings_mm - run.position, axis=1), abs=0.008)


def test_readings_are_never_taken_for_a_trackers_points(exact, tmp_path):
    one_log(tmp_path, exact, "list")
    points = pd.read_csv(tmp_path / "01-A-points.csv")
    points.assign(Wert=1.5).to_csv(tmp_path / "01-A.csv", index=False)
    with pytest.raises(InputError, match="no column for length_mm"):
        read_campaign(tmp_path)


@pytest.mark.parametrize(
    ("name", "how", "message"),
    [
        ("01-A.csv", lambda log: log.assign(length_mm=-log.length_mm), "had the opposite sign"),
        ("01-A.csv", lambda log: log.assign(length_mm=log.length_mm / 25.4), "were in inches"),
        ("01-A-points.csv", lambda points: points.sample(frac=1, random_state=0), r"01-A.csv, row \d+, [\d.]+ s after"),
    ],
)
def test_what_cannot_be_paired_is_refused_with_its_cure(name, how, message, exact, tmp_path):
    one_log(tmp_path, exact, "stream", rate_hz=5)
    change(tmp_path / name, how)
    with pytest.raises(InputError, match=message):
        read_campaign(tmp_path)


def test_a_line_that_lacks_an_end_needs_the_stations_position(exact, tmp_path):
    run = replace(corner_layout(exact)[0], nominal=np.outer(np.arange(0, 1001, 50), [1, 0, 0]))
    one_log(tmp_path, exact, "list")
    pd.DataFrame(run.nominal, columns=["x", "y", "z"]).to_csv(tmp_path / "01-A-points.csv", index=False)
    np.savetxt(tmp_path / "01-A.csv", np.linalg.norm(run.nominal[1:] - run.position, axis=1), "%.5f")
    with pytest.raises(InputError, match=r"repeats itself.*position_mm"):
        read_campaign(tmp_path)
    edit(tmp_path / "campaign.toml", "points =", "position_mm = [-195, -205, 0]\npoints =")
    assert read_campaign(tmp_path).logs[0].lost_points == (1,)


def test_a_length_that_passes_through_a_minimum_is_no_stop():
    way = Way(np.array([[0.0, 0, 0], [200, 0, 0]] * 4), np.full(8, 2.0))
    times = np.arange(0, way.arrivals[-1], 0.001)
    assert len(find_stops(np.linalg.norm(way.at(times)[0] - [90, 3000, 0], axis=1), times)) == 8


@pytest.mark.parametrize(("name", "column"), [("Trajektoriezw1u2_vel50.txt", 2), ("vel100.csv", 5)])
def test_the_stops_of_real_logs(name, column, reference):
    folder = reference / "public" / "kit-tracker-stop-go"
    rows = re.findall(r"^\| \d+-\d+ .*", (folder / "README.md").read_text("utf-8"), re.MULTILINE)
    published = [float(row.split("|")[column]) for row in rows]
    assert show_stops(folder / name).logs[0].columns["length_mm"] == pytest.approx(published, abs=0.001)
    if name.endswith(".csv"):  # from the lengths alone too
        assert find_stops(pd.read_csv(folder / name).length_mm).means_mm[:, 0] == pytest.approx(published, abs=0.001)


def test_the_commands_say_what_was_made_of_each_log(cli, exact, results, tmp_path):
    folder = tmp_path / "c"
    lost = write_logs(folder, "stream", exact, corner_layout(exact), np.random.default_rng(0), rate_hz=2)[0]["lost"]
    done = cli("calibrate", folder, "--out", tmp_path, "--trials", 200)
    assert f"01-A.csv: No stop was found for point {lost}." in done.err
    assert re.search(r"would lower the uncertainty by about 7\d %", done.err)
    stored = read_calibration(tmp_path)
    assert stored.logs[0].lost_points == (lost,)
    assert "01-A-points.csv" in stored.inputs
    statistics, free = stored.evaluation.statistics, stored.evaluation.expanded > 1e-6
    assert np.mean(stored.error_map.standard_uncertainties[free] / statistics.linear_standard[free]) == pytest.approx(
        1, abs=0.05
    )
    assert "whose stops were paired with the planned points" in (tmp_path / "report.html").read_text("utf-8")
    assert "usable" in cli("check", folder).out
    assert "is consistent" in cli("verify", "campaign", results, folder).out
    for path in sorted(folder.glob("*-?.csv"))[1:]:
        path.unlink()
    assert cli("stops", folder, "--out", tmp_path / "stops").status == 0
    stops = pd.read_csv(tmp_path / "stops" / "01-A-stops.csv")
    assert lost not in set(stops.point)
    assert stops.point.isna().sum() == 4


def test_a_map_is_verified_against_rows_in_motion(cli, exact, results, tmp_path):
    one_log(tmp_path, exact, "motion", rate_hz=5)
    assert "is consistent" in cli("verify", "campaign", results, tmp_path).out


def test_a_workspace_takes_streams(cli, tmp_path):
    cli("examples", "--out", tmp_path / "ex")
    folder = tmp_path / "ex" / "workspace"
    cli("workspace", "calibrate", folder, "--out", tmp_path / "before", "--trials", 0)
    for path in folder.glob("run-*.csv"):
        rows = pd.read_csv(path)
        stream = rows.loc[rows.index.repeat(5)].assign(time_s=np.arange(5 * len(rows)))
        stream[["time_s", "length_mm"]].to_csv(path, index=False)
        stream[["time_s", "x_mm", "y_mm", "z_mm"]].to_csv(path.with_stem(f"{path.stem}-positions"), index=False)
    done = cli("workspace", "calibrate", folder, "--out", tmp_path / "after", "--trials", 0)
    assert "paired with the controller's trace" in done.err
    before, after = (pd.read_csv(tmp_path / name / "point-errors.csv").ex_um for name in ("before", "after"))
    assert np.sort(after) == pytest.approx(np.sort(before), abs=0.01)


@pytest.mark.parametrize("columns", [["run", "station"], ["run"], ["station"]])
def test_one_table_holds_all_runs(columns, cli, exact, runs, folder, results, tmp_path):
    paths = sorted(folder.glob("*.csv"))
    table = pd.concat(pd.read_csv(path).assign(run=at, station=path.stem[-1]) for at, path in enumerate(paths))
    table[[*columns, "x_mm", "y_mm", "z_mm", "length_mm"]].to_csv(folder / "all.csv", index=False)
    text = re.sub(r"\d\d-\w.csv", "all.csv", (folder / "campaign.toml").read_text())
    (folder / "campaign.toml").write_text(text)
    found = calibrate(folder, monte_carlo=LINEAR)
    assert found.error_map.values == pytest.approx(read_calibration(results).error_map.values, abs=1e-6)
    assert found.runs[2].name == "all.csv, run 3"
    write_campaign(folder, exact, [], '[[run]]\nstation = "A"\nfile = "all.csv"')
    assert re.search(r"holds \d+ run", cli("calibrate", folder, "--out", tmp_path).err)


@pytest.mark.parametrize("name", ["ok-24h", "ok-seconds", "pm", "overnight-iso", "no-seconds", "mistyped"])
def test_times_in_any_form_give_the_drift(name, cli, cases, tmp_path):
    cli("examples", "--out", tmp_path)
    path = tmp_path / "campaign" / "01-A.csv"
    shutil.copyfile(cases / "tables" / "time-misread" / f"{name.replace('mistyped', 'ok-24h')}.csv", path)
    if name == "mistyped":
        edit(path, "12:55:10", "12.55;1O")
        edit(path, "12:56:10", "21:56:10")
    found = calibrate(path.parent, monte_carlo=LINEAR)
    assert found.runs[0].drift_um == pytest.approx(5.9, abs=0.2)
    assert not found.runs[0].breaks
    assert ("times" in {finding.code for finding in found.warnings}) == (name == "mistyped")
