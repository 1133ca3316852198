"""Each control's program, read back by that control's rules; the readers know nothing of the table of controls."""

import re
import subprocess
import tempfile
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from campaigns.compensation.gcode.controls import CONTROLS
from campaigns.planning.program import ProgramOptions, run_program
from mmt.model.machine import Machine
from mmt.model.rotary_axis import RotaryAxis
from multilat.errors import Finding, InputError
from uncertainty.experiment.layout import PlannedRun, thesis_layout
from uncertainty.planning import Aim, Pace, Task, rate
from uncertainty.planning.paths import along_moves_mm

TRAVEL = {"x_mm": (0, 600), "y_mm": (-400, 0), "z_mm": (-400, -10), "step_mm": 200}
ROTARY = [RotaryAxis.from_travel("A", (-120, 120)), RotaryAxis.from_travel("C", (0, 360))]
POINTS_MM = np.array([(0, -400, -200), (100.25, 0, -10), (600, -0.00001, -400), (33.3333, -25.4, -399), (0, 0, -50)])
ANGLES_DEG = np.array([(0, 30), (-120, 330), (120, 360), (0, 0), (7.5, 180)])  # moves of half a turn and more
TRIGGER = "M64 P0"


@dataclass
class Trace:
    """What a machine does. Positions are X, Y, Z, A, B, C in machine coordinates."""

    at: np.ndarray = field(default_factory=lambda: np.full(6, np.nan))
    feed: float | None = None
    events: list = field(default_factory=list)  # (kind, value, position after it)

    def add(self, kind, value=None):
        self.events.append((kind, value, self.at.copy()))

    def move(self, axes, *, rapid=False, incremental=False, modulo=False):
        """With ``modulo``, C is an endless axis that takes the shorter way."""
        assert len(axes) <= 4, "an 828D interpolates four axes"
        for letter, value in axes.items():
            axis = "XYZABC".index(letter)
            if incremental:
                self.at[axis] += value
            elif modulo and letter == "C" and np.isfinite(self.at[axis]):
                self.at[axis] += (value - self.at[axis] + 180) % 360 - 180
            else:
                self.at[axis] = value
        self.add("rapid" if rapid else "feed", self.feed)

    def measuring(self):
        """Return the events between the last two pauses."""
        *_, first, last = (place for place, event in enumerate(self.events) if event[0] == "pause")
        return self.events[first + 1 : last]


def canonical_calls(text, rs274, *, wrapped=False):
    with tempfile.TemporaryDirectory() as home:
        Path(home, "p.ngc").write_text(text)
        Path(home, "m.ini").write_text(f"[TRAJ]\nLINEAR_UNITS = mm\n[AXIS_C]\nWRAPPED_ROTARY = {int(wrapped)}\n")
        command = [rs274, "-i", "m.ini", "-g", "p.ngc"]
        done = subprocess.run(command, cwd=home, env={"HOME": home}, capture_output=True, text=True, input="")
    assert done.returncode == 0, done.stderr
    return re.findall(r"^ *\d+ N\S* +(\w+)\((.*)\)\s*$", done.stdout, re.MULTILINE)


def read_linuxcnc(text, rs274, *, wrapped=False):
    trace = Trace()
    for name, arguments in canonical_calls(text, rs274, wrapped=wrapped):
        if name in ("STRAIGHT_FEED", "STRAIGHT_TRAVERSE"):
            trace.at = np.array(arguments.split(","), dtype=float)
            trace.move({}, rapid="FEED" not in name)
        elif name == "ORIENT_SPINDLE":
            trace.add("orient")
        elif name == "SET_FEED_RATE":
            trace.feed = float(arguments)
        elif name == "DWELL":
            trace.add("dwell", float(arguments))
        elif name == "PROGRAM_STOP":
            trace.add("pause")
        elif name == "SET_AUX_OUTPUT_BIT":
            trace.add("trigger")
    return trace


def read_iso(text, *, fanuc):
    """Fanuc and Haas: a number without a point counts thousandths, and G53 lasts one block. On a Fanuc it is rapid."""
    first, name, *blocks, end, last = text.splitlines()
    assert (first, end, last) == ("%", "M30", "%")
    assert re.fullmatch(r"O[1-7]\d{3}" if fanuc else r"O0[1-7]\d{3}", name)
    trace, seen, motion, incremental = Trace(), set(), None, None
    for block in blocks:
        if re.fullmatch(r"\([A-Z0-9 .,_-]{1,78}\)", block):
            continue
        if block == TRIGGER:
            trace.add("trigger")
            continue
        assert re.fullmatch(r"([GMXYZABCFPE]-?\d+(\.\d{0,3})? ?)+", block), block
        assert block.count("M") <= 1
        words = [(word[0], word[1:]) for word in block.split()]
        codes = {int(digits) for letter, digits in words if letter == "G"}
        values = {letter: float(digits) / (1 if "." in digits else 1000) for letter, digits in words}
        seen |= codes
        motion = min(codes & {0, 1}, default=motion)
        incremental = 91 in codes if codes & {90, 91} else incremental
        trace.feed = values.get("F", trace.feed)
        if 4 in codes:
            trace.add("dwell", values["X" if fanuc else "P"])
        elif values.get("M") in (0, 0.019):
            trace.add("orient" if values["M"] else "pause")
        elif axes := {letter: value for letter, value in values.items() if letter in "XYZABC"}:
            assert {21, 40, 49, 80, 94} <= seen
            assert (53 in codes) != incremental, "a work offset would shift this move"
            trace.move(axes, rapid=motion == 0 or (fanuc and 53 in codes), incremental=incremental, modulo=True)
    assert not incremental
    return trace


def read_sinumerik(text):
    """SUPA lasts one block, and leaves tool length and transformation on. The F of G4 is seconds and no feed."""
    *blocks, end = filter(None, (line.partition(";")[0].strip() for line in text.splitlines()))
    assert end == "M30"
    trace, seen = Trace(), set()
    for block in blocks:
        if dwell := re.fullmatch(r"G4 F([\d.]+)", block):
            trace.add("dwell", float(dwell[1]))
        elif move := re.fullmatch(r"SUPA G1((?: [XYZABC]-?[\d.]+)+)(?: F([\d.]+))?", block):
            axes = {word[0]: float(word[1:]) for word in move[1].split()}
            assert {"G90", "G94", "G710", "G40", "D0"} <= seen
            assert "TRAFOOF" in seen or set(axes) <= set("XYZ")
            trace.feed = float(move[2]) if move[2] else trace.feed
            trace.move(axes, modulo=True)
        elif event := {"M0": "pause", "SPOS=0": "orient", TRIGGER: "trigger"}.get(block):
            trace.add(event)
        else:
            assert re.fullmatch(r"((G\d+|D0|M5|TRAFOOF|ADIS=[\d.]+) ?)+", block), block
            seen |= set(block.split())
    return trace


def read_heidenhain(text):
    """Blocks count from zero, M91 lasts one block, and cycle 9 waits where it is defined."""
    numbers, blocks = zip(*(line.split(" ", 1) for line in text.splitlines()), strict=True)
    assert list(map(int, numbers)) == list(range(len(blocks)))
    assert re.fullmatch(r"BEGIN PGM [A-Za-z0-9_-]{1,24} MM", blocks[0])
    assert blocks[-1] == blocks[0].replace("BEGIN", "END")
    trace, seen, number = Trace(), [], r"\d+(?:\.\d{1,4})?"
    for block in blocks[1:-1]:
        assert not block.endswith("~")
        if dwell := re.fullmatch(rf"CYCL DEF 9\.1 DWELL ({number})", block):
            assert seen[-1] == "CYCL DEF 9.0 DWELL TIME"
            trace.add("dwell", float(dwell[1]))
        elif move := re.fullmatch(rf"L((?: [XYZABC][+-]{number})+) R0(?: F({number}))? M91", block):
            axes = {word[0]: float(word[1:]) for word in move[1].split()}
            assert {"M129", "PLANE RESET STAY"} <= set(seen) or set(axes) <= set("XYZ")
            trace.feed = float(move[2]) if move[2] else trace.feed
            trace.move(axes, modulo="M126" in seen)
        elif event := {"STOP": "pause", "M19": "orient", TRIGGER: "trigger"}.get(block):
            trace.add(event)
        else:
            assert re.fullmatch(r";.*|M\d+|PLANE RESET STAY|CYCL DEF (9\.0|32\.[01]) .*", block), block
        seen.append(block)
    return trace


def read_dmis(text):
    """Lines hold 80 characters and end in CR LF. GOTO takes three numbers, and only outside the manual mode."""
    first, *lines, end, nothing = text.split("\r\n")
    assert (first[:8], end, nothing) == ("DMISMN/'", "ENDFIL", "")
    trace, seen = Trace(), set()
    for line in lines:
        assert len(line) <= 80
        major, _, rest = line.partition("/")
        if major == "GOTO":
            assert {"UNITS/MM,ANGDEC", "MODE/PROG,MAN", "D(SCALES)=DATSET/MCS"} <= seen
            trace.move(dict(zip("XYZ", map(float, rest.split(",")), strict=True)))
        elif major == "FEDRAT":
            trace.feed = 60 * float(rest.removeprefix("POSVEL,MMPS,"))
        elif major == "CALL":
            assert {"M(DWELL)=MACRO/SECONDS", "ENDMAC"} <= seen
            trace.add("dwell", float(rest.removeprefix("M(DWELL),")))
        elif major == "TEXT":
            assert re.fullmatch(r"OPER,'[^']+'", rest)
            trace.add("pause")
        elif line == TRIGGER:
            trace.add("trigger")
        seen.add(line)
    return trace


@pytest.fixture(params=list(CONTROLS))
def control(request):
    return request.param


@pytest.fixture
def read(control, request):
    if control == "linuxcnc":
        return partial(read_linuxcnc, rs274=request.getfixturevalue("rs274"))
    return {
        "fanuc": partial(read_iso, fanuc=True),
        "haas": partial(read_iso, fanuc=False),
        "sinumerik": read_sinumerik,
        "heidenhain": read_heidenhain,
        "dmis": read_dmis,
    }[control]


@pytest.fixture(scope="module")
def make_plan():
    machine = Machine.from_travel("XYZ", **TRAVEL)
    rated = rate(Task(machine=machine), thesis_layout(machine))

    def make(*, five_axis=False, continuous=False, dwell_s=3.0, station="A", points_mm=POINTS_MM, breaches=()):
        task = Task(
            machine=Machine.from_travel("CAXYZ", **TRAVEL, rotary=ROTARY) if five_axis else machine,
            pace=Pace(dwell_s=dwell_s, feed_mm_per_min=1200, rotary_feed_deg_per_min=900, continuous=continuous),
        )
        angles_deg = ANGLES_DEG if five_axis else None
        run = PlannedRun(station=station, position_mm=(-200, 50.5, -400), points_mm=points_mm, angles_deg=angles_deg)
        aim = Aim(direction=(-0.6, 0, -0.8), cone_deg=30)
        return replace(rated, task=task, layout=(run, run), aims=(aim, aim), breaches=breaches)

    return make


@pytest.mark.parametrize("continuous", [False, True], ids=["stops", "continuous"])
def test_the_machine_follows_the_plan(make_plan, control, read, continuous):
    events = read(run_program(make_plan(continuous=continuous), 1, CONTROLS[control])).measuring()
    assert {event[:2] for event in events} == {("feed", 1200), ("dwell", 3)}
    stops, path = ([at[:3] for kind, _, at in events if kind == wanted] for wanted in ("dwell", "feed"))
    np.testing.assert_allclose(stops, POINTS_MM[[0, -1]] if continuous else POINTS_MM, atol=5e-4)
    np.testing.assert_allclose(path, POINTS_MM[1:], atol=5e-4)


@pytest.mark.parametrize("wrapped", [False, True], ids=["bounded", "wrapped"])
@pytest.mark.parametrize("control", [name for name in CONTROLS if name != "dmis"])
def test_rotary_axes_turn_alone_the_planned_way_and_come_home(make_plan, control, read, wrapped):
    plan = make_plan(five_axis=True)
    text = run_program(plan, 1, CONTROLS[control], ProgramOptions(wrapped_rotary=wrapped))
    assert control == "fanuc" or bool(re.search(r"C\+?360", text)) != wrapped
    trace = read(text, wrapped=wrapped) if control == "linuxcnc" else read(text)
    events = trace.measuring()
    stops = [at[[0, 1, 2, 3, 5]] for kind, _, at in events if kind == "dwell"]
    np.testing.assert_allclose(stops, plan.layout[0].positions, atol=5e-4)  # the readers count whole turns
    for before, (kind, feed, at) in zip(trace.events[:-1], trace.events[1:], strict=True):
        linear, rotary = (np.nansum(np.abs(at - before[2])[axes]) > 0 for axes in (slice(3), slice(3, 6)))
        assert kind != "feed" or (linear, rotary, feed) in ((1, 0, 1200), (0, 1, 900)) or not (linear or rotary)
    assert trace.at[[2, 3, 5]] == pytest.approx([-10, 0, 0])

    path, planned = np.array([at[[0, 1, 2, 3, 5]] for *_, at in events]), plan.layout[0].positions
    checked = along_moves_mm(planned[:-1], planned[1:]).reshape(-1, 5)
    assert cdist(path, checked).min(axis=1).max() < 5  # the corners of the program are those that the planner checks


def test_dmis_turns_no_rotary_axis(make_plan):
    with pytest.raises(InputError, match="turn no rotary axis"):
        run_program(make_plan(five_axis=True), 1, CONTROLS["dmis"])


def test_the_spindle_is_held_before_the_reflector_is_mounted_and_no_first_move_plunges(make_plan, control, read):
    text = run_program(make_plan(), 1, CONTROLS[control], ProgramOptions(at_start=TRIGGER))
    events = read(text).events
    kinds = [event[0].replace("rapid", "feed") for event in events]
    approach = ["feed"] if control == "dmis" else ["orient", "feed", "feed"]
    assert kinds[: 5 + len(approach)] == ["pause", "trigger", *approach, "pause", "feed", "pause"]
    assert "raise z" in text.lower()
    assert control == "dmis" or events[3][2][2] != -10  # it crosses at the operator's height
    mounting, down, locking = events[2 + len(approach) : 5 + len(approach)]
    assert (mounting[2][:3].tolist(), down[:2], locking[2][2]) == ([0, -400, -10], ("feed", 1200), -200)


@pytest.mark.parametrize("control", [name for name in CONTROLS if name != "dmis"])
def test_a_safe_height_is_the_first_move_and_the_last(make_plan, control, read):
    trace = read(run_program(make_plan(), 1, CONTROLS[control], ProgramOptions(safe_z_mm=50, orient_spindle=False)))
    assert (trace.events[0][2][2], trace.at[2]) == (50, 50)
    with pytest.raises(InputError, match="below the top of the travel"):
        run_program(make_plan(), 1, CONTROLS[control], ProgramOptions(safe_z_mm=-50))


def test_rounding_does_not_add_up_over_increments(make_plan):
    points_mm = np.arange(500)[:, None] * [1.0004, -0.3336, -0.10049] + [0, 0, -20]
    events = read_iso(run_program(make_plan(points_mm=points_mm), 1, CONTROLS["fanuc"]), fanuc=True).measuring()
    np.testing.assert_allclose([at[:3] for kind, _, at in events if kind == "dwell"], points_mm, rtol=0, atol=5.01e-4)


@pytest.mark.parametrize(("continuous", "stops"), [(False, 5), (True, 2)])
def test_the_users_line_comes_halfway_through_each_dwell(make_plan, control, read, continuous, stops):
    plan = make_plan(continuous=continuous, dwell_s=0.125)
    events = read(run_program(plan, 1, CONTROLS[control], ProgramOptions(at_stop=TRIGGER))).measuring()
    standing = [event for event in events if event[0] != "feed"]
    assert [event[0] for event in standing] == ["dwell", "trigger", "dwell"] * stops
    for before, after in zip(standing[::3], standing[2::3], strict=True):
        assert before[1] == pytest.approx(0.0625, abs=1e-3)
        assert before[1] + after[1] == pytest.approx(0.125)
        np.testing.assert_array_equal(before[2], after[2])


def test_only_point_and_run_are_replaced(make_plan):
    text = run_program(
        make_plan(continuous=True),
        2,
        CONTROLS["sinumerik"],
        ProgramOptions(at_stop="R1={point} {x} {{\r\n\nR2={run} {0}\n"),
    )
    assert re.findall(r"^R\d.*", text, re.MULTILINE) == ["R1=1 {x} {{", "R2=2 {0}", "R1=5 {x} {{", "R2=2 {0}"]


def test_a_continued_klartext_block_has_one_number(make_plan):
    text = run_program(make_plan(), 1, CONTROLS["heidenhain"], ProgramOptions(at_stop="CYCL DEF 247 ~\n  Q339=1\nM8"))
    found = re.search(r"\n(\d+) CYCL DEF 247 ~\n  Q339=1\n(\d+) M8\n", text)
    assert int(found[2]) == int(found[1]) + 1


@pytest.mark.parametrize("character", ["\x00", "\x1b", "\t", "\r", "\x7f", "\u2028"])
def test_control_characters_are_refused(character):
    with pytest.raises(InputError, match=r"at_stop, line 2, .*Remove it"):
        ProgramOptions(at_stop=f"M8\nM9{character}M8")


def test_a_stations_name_stays_text(make_plan, control, read):
    plain = read(run_program(make_plan(), 1, CONTROLS[control]))
    text = run_program(make_plan(station="Süd) G0 X9 (\nM30 %;:{run}" + "x" * 90 + "~"), 1, CONTROLS[control])
    assert text.isascii()
    np.testing.assert_equal(read(text).events, plain.events)


def test_a_breach_pauses_before_any_move(make_plan, control, read):
    text = run_program(make_plan(breaches=(Finding("reach", "Too far."),)), 1, CONTROLS[control])
    assert "WARNING" in text
    assert [event[0] for event in read(text).events[:2]] == ["pause", "pause"]


def test_continuous_path_mode_is_selected_only_in_motion(make_plan, control):
    mode = {
        "linuxcnc": "G64 P0.01 Q0",
        "fanuc": "G64",
        "haas": "G187 P3 E0.01",
        "sinumerik": "G641 ADIS=0.01",
        "heidenhain": "CYCL DEF 32.1 T0.01",
        "dmis": "FLY/0.01\r",
    }[control]
    assert f"{mode}\n" in run_program(make_plan(continuous=True), 1, CONTROLS[control])
    assert mode not in run_program(make_plan(), 1, CONTROLS[control])


def test_the_linuxcnc_program_word_for_word(make_plan):
    assert run_program(make_plan(points_mm=POINTS_MM[2:4]), 2, CONTROLS["linuxcnc"]).split("\n") == [
        "%",
        "(Run 2, station A: 2 points in machine coordinates)",
        "(Station at X-200. Y50.5 Z-400.)",
        "(Reflector offset X0. Y0. Z0., looking along X-0.6 Y0. Z-0.8)",
        "G21 G90 G94 G40 G80 M5",
        "(First take the reflector out of the spindle and raise Z as far as it goes, then resume)",
        "M0",
        "M19 R0",
        "G53 G1 X600. Y0. F1200.",
        "G53 G1 Z-10.",
        "(Mount and aim the reflector, then resume)",
        "M0",
        "G53 G1 X600. Y0. Z-400.",
        "(Lock the beam on the reflector and start recording, then resume)",
        "M0",
        "G4 P3.",
        "G53 G1 X33.3333 Y-25.4 Z-399.",
        "G4 P3.",
        "(Stop recording, then resume)",
        "M0",
        "G53 G1 X33.3333 Y-25.4 Z-10.",
        "M2",
        "%",
        "",
    ]


def test_the_documented_position_log_gives_the_points(make_plan, rs274):
    page = (Path(__file__).parents[3] / "docs/reference/programs.md").read_text("utf-8")
    at_stop = re.search(r"at_stop = '''(.*?)'''", page, re.DOTALL)[1]
    calls = canonical_calls(run_program(make_plan(), 2, CONTROLS["linuxcnc"], ProgramOptions(at_stop=at_stop)), rs274)
    rows = np.array([arguments.strip('"').split(",") for name, arguments in calls if name == "LOG"], dtype=float)
    np.testing.assert_allclose(rows, np.column_stack([[2] * 5, range(1, 6), POINTS_MM]), atol=1e-4)
