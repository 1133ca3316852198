"""Each refusal and warning of the readers of logs and tracker files gives advice. Following it must give the result."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from campaigns import calibrate, read_campaign
from multilat import InputError
from tests.campaigns.calibration.test_log_layouts import assert_alike, change, copied
from tests.campaigns.conftest import LINEAR, edit
from validation import any_log
from validation.any_log import Draw


def changed(name, how, **options):
    return lambda folder: change(folder / name, how, **options)


def renamed(name, **headers):
    return changed(name, lambda table: table.rename(columns=headers))


def key(text):
    """Add a key to the first run."""
    return lambda folder: edit(folder / "campaign.toml", "offset_mm", f"{text}\noffset_mm")


def replaced(old, new):
    return lambda folder: edit(folder / "campaign.toml", old, new)


def headed(name, header):
    return lambda folder: (folder / name).write_text(f"{header}\n{(folder / name).read_text()}")


def in_turn(*steps):
    return lambda folder: [step(folder) for step in steps]


def scaled(name, column, factor, header=None):
    return changed(
        name, lambda table: table.assign(**{column: factor * table[column]}).rename(columns={column: header or column})
    )


def restored(name):
    return lambda folder: shutil.copy(folder.parent / "sound" / name, folder / name)


# What is wrong, what the reader says of it, and what that advises
OF_STREAMS = {
    "unknown header": (
        renamed("log.csv", length_mm="Ch1"),
        r"no column for length_mm.* columns = \{length_mm",
        key('columns = {length_mm = "Ch1"}'),
    ),
    "unknown axes": (
        renamed("nc.csv", x_mm="Pos1", y_mm="Pos2", z_mm="Pos3"),
        r"nc.csv.* trace_columns = \{x_mm",
        key('trace_columns = {x_mm = "Pos1", y_mm = 3, z_mm = "Pos3"}'),
    ),
    "no header": (
        changed("log.csv", lambda log: log.assign(a=1, b=2, c=3, d=4), header=False),
        "no header.* Add a first row",
        headed("log.csv", "time_s,length_mm,n1,n2,n3,n4"),
    ),
    "unknown unit": (
        renamed("log.csv", length_mm="length [cnt]"),
        "'cnt' is not a known unit.* such as mm",
        renamed("log.csv", **{"length [cnt]": "length [mm]"}),
    ),
    "two units": (
        key('length_unit = "m"'),
        "says mm and the settings say m. Correct one",
        replaced('length_unit = "m"', ""),
    ),
    "no positions": (replaced('positions = "nc.csv"', ""), "add points or positions", key('positions = "nc.csv"')),
    "opposite sign": (scaled("log.csv", "length_mm", -1), "change length_sign", key("length_sign = -1")),
    "metres": (scaled("log.csv", "length_mm", 1e-3, "length"), "unit m", renamed("log.csv", length="length [m]")),
    "inches": (scaled("log.csv", "length_mm", 1 / 25.4, "length"), "unit in", renamed("log.csv", length="length [in]")),
    "micrometres": (scaled("log.csv", "length_mm", 1e3, "length"), "unit um", renamed("log.csv", length="length [um]")),
    "an empty axis": (changed("nc.csv", lambda trace: trace.assign(z_mm=np.nan)), "Log every axis", restored("nc.csv")),
    "no lengths": (
        changed("log.csv", lambda log: log.assign(length_mm=np.nan)),
        "Name the right file",
        restored("log.csv"),
    ),
    "a mistyped cell": (
        lambda folder: edit(folder / "log.csv", "403.30064", "4O3.30064"),
        "row 3, column length_mm.* Correct the cell",
        lambda folder: edit(folder / "log.csv", "4O3", "403"),
    ),
    "unnamed times": (
        renamed("log.csv", time_s="Logger ticks [s]"),
        'add columns = {time_s = "Logger ticks',
        key('columns = {time_s = "Logger ticks [s]"}'),
    ),
    "minutes": (
        scaled("log.csv", "time_s", 1 / 60, "time"),
        "Give (each|the) header (its|their) true unit",
        renamed("log.csv", time="time_min"),
    ),
    "a wrong unit of time": (
        scaled("nc.csv", "time_s", 1e6),
        "no machine makes this run",
        renamed("nc.csv", time_s="time_us"),
    ),
}
OF_MOTION = {
    "no times": (
        changed("02-A.csv", lambda log: log[["length_mm"]]),
        "shows no stops.* Add a column time_s",
        restored("02-A.csv"),
    ),
    "two parts in the wrong order": (
        changed("02-A.csv", lambda log: pd.concat([log[900:], log[:900]])),
        "row 1179: the times run backwards.* Put the rows in the order",
        changed("02-A.csv", lambda log: log.sort_values("time_s")),
    ),
    "no trace": (
        in_turn(
            lambda folder: (folder / "02-A-positions.csv").rename(folder / "trace.csv"),
            replaced('"02-A.csv"', '"02-A.csv"\npoints = "01-A.csv"'),
        ),
        "name the controller's trace with positions",
        replaced('"02-A.csv"', '"02-A.csv"\npositions = "trace.csv"'),
    ),
    "in motion without a trace": (
        in_turn(
            lambda folder: (folder / "02-A-positions.csv").rename(folder / "trace.csv"),
            replaced('"02-A.csv"', '"02-A.csv"\npoints = "01-A.csv"\nin_motion = true'),
        ),
        "Name its file with positions",
        replaced('"02-A.csv"', '"02-A.csv"\npositions = "trace.csv"'),
    ),
    "another run's trace": (
        changed("02-A-positions.csv", lambda trace: trace.assign(x_mm=trace.x_mm[::-1].to_numpy())),
        "both files are of this run",
        restored("02-A-positions.csv"),
    ),
    "uneven coarse stamps": (
        changed("02-A.csv", lambda log: log.assign(time_s=(log.time_s + 0.002 * np.sin(log.time_s * 7)).round(3))),
        "stamps of 0.001 s.* Log with finer stamps",
        restored("02-A.csv"),
    ),
}


def complaints(folder):
    try:
        return " ".join(one.message for one in read_campaign(folder).findings if one.level == "warning")
    except InputError as error:
        return str(error)


def follow(sound, spoil, message, mend):
    folder = shutil.copytree(sound, sound.parent / "spoilt")
    spoil(folder)
    assert re.search(message, said := complaints(folder)), said
    assert "in_motion" not in said or "in_motion" in (folder / "campaign.toml").read_text()
    mend(folder)
    assert complaints(folder) == ""
    for found, due in zip(read_campaign(folder).runs, read_campaign(sound).runs, strict=True):
        assert np.column_stack([found.readings_mm, found.lengths_mm]) == pytest.approx(
            np.column_stack([due.readings_mm, due.lengths_mm]), abs=1e-4
        )


@pytest.mark.parametrize("fault", OF_STREAMS)
def test_the_advice_on_a_stream_and_its_trace_works(cases, fault, tmp_path):
    sound = shutil.copytree(cases / "logs" / "time-in-nanoseconds", tmp_path / "sound")
    shutil.copy(cases / "logs" / "twincat-trace" / "log.csv", sound)
    follow(sound, *OF_STREAMS[fault])


@pytest.mark.parametrize("fault", OF_MOTION)
def test_the_advice_on_a_log_in_motion_works(cases, fault, tmp_path):
    follow(shutil.copytree(cases / "logs" / "motion-ms-stamps", tmp_path / "sound"), *OF_MOTION[fault])


@pytest.mark.parametrize(
    ("faulty", "message", "mended"),
    [
        ({"rate_hz": 2, "dwell_s": 0.5, "feed_mm_per_min": 1000}, "half a second and 5 rows", {"dwell_s": 2.5}),
        ({"trace_hz": 8, "dwell_s": 0.26, "feed_mm_per_min": 130}, "half a second and 5 rows", {"dwell_s": 1}),
        ({"form": "on change", "resolution_s": 1, "dwell_s": 0.4}, "Log with finer stamps", {"resolution_s": 0.001}),
    ],
)
def test_the_advice_on_dwell_and_stamps_works(faulty, message, mended, tmp_path):
    rng = np.random.default_rng(0)
    assert message in complaints(any_log.write(tmp_path / "faulty", Draw(**faulty), rng))
    assert any_log.outcome(Draw(**faulty | mended), rng)[0] == "right"


def test_the_trace_of_another_run_is_refused(tmp_path):
    folder = any_log.write(tmp_path / "faulty", Draw(), np.random.default_rng(0), trace_of="02-A.csv")
    assert "01-A.csv and 01-A-positions.csv are of the same run" in complaints(folder)


def test_the_advice_on_a_trackers_files_works(cases, tmp_path):
    mirrored = copied(cases, "trackers/left-handed-tracker", tmp_path / "first")
    with pytest.raises(InputError, match=r"left-handed.* change tracker_left_handed in \[files\]"):
        calibrate(mirrored, monte_carlo=LINEAR)
    edit(mirrored / "campaign.toml", "[plan]", "[files]\ntracker_left_handed = true\n[plan]")
    swapped = copied(cases, "trackers/tracker-files-swapped", tmp_path / "second")
    with pytest.raises(InputError, match=r"01-A.csv fits the station and the offset of 02-B.csv.* rename them"):
        calibrate(swapped, monte_carlo=LINEAR)
    for old, new in (("01-A.csv", "aside"), ("02-B.csv", "01-A.csv"), ("aside", "02-B.csv")):
        (swapped / old).rename(swapped / new)
    unnamed = copied(cases, "trackers/tracker-angles-dropped", tmp_path / "third")
    for path in unnamed.glob("*.csv"):
        change(path, lambda rows: rows.rename(columns={"Hz [gon]": "W1 [gon]", "V [gon]": "W2 [gon]"}))
    (advice,) = set(re.findall(r"columns = \{.*?\}", complaints(unnamed)))
    edit(unnamed / "campaign.toml", "[plan]", f"[files]\n{advice}\n[plan]")
    first, *others = (calibrate(folder, monte_carlo=LINEAR) for folder in (mirrored, swapped, unnamed))
    for other in others:
        assert_alike(other, first)
    assert [one.warnings for one in (first, *others)] == [()] * 3


def test_a_trace_that_misses_the_stops_of_its_stream_is_named(tmp_path):
    draw = Draw.random(rng := np.random.default_rng(72))  # stops of 0.26 s, and a trace at 4 Hz
    assert "01-A-positions.csv shows too few stops" in complaints(any_log.write(tmp_path / "faulty", draw, rng))
    assert any_log.outcome(replace(draw, dwell_s=1.5), rng)[0] == "right"
