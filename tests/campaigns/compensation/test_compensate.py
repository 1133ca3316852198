"""Points and controller tables, applied to the exact machine."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from campaigns import TableOptions, calibrate, compare, export_tables, read_map, write_calibration
from campaigns.cli.compensate import Format
from campaigns.compensation.controllers.formats import FORMATS
from mmt import ErrorMap
from mmt.compensation.points import commands_mm
from multilat.errors import InputError
from tests import controller_models as controller
from tests.campaigns.conftest import LINEAR, edit, table
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import ExactMachine
from tests.mmt.support import codes, map_of

TOOL = (20.0, -30.0, -120.0)
TRAVEL = ((-1100, -100), (50, 650), (-400, 0))  # machine zero is not the reference position
EXACT = ExactMachine.random(
    np.random.default_rng(71), 30, 80, (80, -60, 70), chain="YXZ", travel=TRAVEL, reference=(-600, 50, 0)
)
MAP = map_of(EXACT)
TARGETS = np.random.default_rng(72).uniform(*EXACT.travel.T, (4000, 3))
CONFIRMED = (
    "linuxcnc-0",
    "linuxcnc-1",
    "sinumerik-leadscrew",
    "isg",
    "etalon",
    "grid",
    "twincat-leadscrew",
    "turbo-pmac",
)
UNCONFIRMED = [name for name in FORMATS if name not in CONFIRMED]


def commanded(name, folder):
    return controller.commands(name, folder, TARGETS, tool_length=-TOOL[2])


def rms_um(readings):
    return 1e3 * np.linalg.norm((EXACT.position(readings, TOOL) - TARGETS).std(axis=0))


def write_points(path, points):
    pd.DataFrame(points, columns=["x_mm", "y_mm", "z_mm"]).to_csv(path, index=False)
    return path


def test_measuring_calibrating_and_compensating_removes_95_percent(cli, tmp_path):
    exact = ExactMachine.random(np.random.default_rng(73), 30, 80, (80, -80, 80))
    runs = measure(exact, corner_layout(exact), np.random.default_rng(74))
    write_calibration(calibrate(write_campaign(tmp_path / "campaign", exact, runs), monte_carlo=LINEAR), tmp_path)
    targets = map_of(exact).machine.grid_mm(11)
    points = write_points(tmp_path / "targets.csv", targets)
    for offset in ((0, 0, 0), (0, 0, -100)):
        commands = table(cli("compensate", "targets", tmp_path, points, "--offset", ",".join(map(str, offset))).out)
        before, after = (
            np.linalg.norm(exact.position(readings, offset) - targets - offset, axis=1).max()
            for readings in (targets, commands.to_numpy())
        )
        assert after < 0.05 * before


def test_readings_are_corrected_and_keep_their_names(cli, tmp_path):
    (tmp_path / "points.csv").write_text("point;x;y;z\n=A1;-200,5;600;-10\nB;-1100;50;-400\n")
    errors = EXACT.write_errors_csv(tmp_path / "errors.csv")
    command = ("compensate", "readings", errors, tmp_path / "points.csv", "--chain", "YXZ", "--offset", "20,-30,-120")
    printed = table(cli(*command).out).set_index("name")
    assert list(printed.index) == ["'=A1", "B"]
    true = EXACT.position([[-200.5, 600, -10], [-1100, 50, -400]], TOOL) - TOOL
    assert printed.to_numpy() == pytest.approx(true, abs=3e-5)
    edit(tmp_path / "points.csv", "-400", "-401")
    assert "row 3: Z = -401 mm is outside the map" in cli(*command).err


def test_a_large_error_is_inverted_up_to_the_travel_limit():
    short = ErrorMap.from_profiles(MAP.machine, {"yty": lambda y_mm: -0.9 * (y_mm - 50)})
    assert commands_mm(short, [-500, 650, 0])[0, 1] == pytest.approx(50 + 600 / (1 - 0.0009), abs=1e-6)
    with pytest.raises(InputError, match="units"):
        commands_mm(replace(short, values=1e3 * short.values), [-500, 650, 0])


def test_every_format_is_offered():
    assert list(Format) == list(FORMATS)


@pytest.mark.parametrize("name", FORMATS)
def test_a_table_removes_what_it_says(tmp_path, name):
    options = TableOptions(offset_mm=TOOL, **controller.NEEDED.get(name, {}))
    export = export_tables(MAP, name, tmp_path, options, origin="machine Süd, calibration 7")
    before, after = rms_um(TARGETS), rms_um(commanded(name, tmp_path))
    assert after < before * {"grid": 0.02, "isg": 0.1, "etalon": 0.1, "sinumerik": 0.5, "heidenhain": 0.5}.get(
        name, 0.95
    )
    assert export.efficacy.removed == pytest.approx(1 - after / before, abs=0.03)
    assert export.statement in (tmp_path / f"{name}.txt").read_text(encoding="utf-8")
    assert ("sign-unconfirmed" in codes(export)) == (name in UNCONFIRMED)
    if name not in ("linuxcnc-0", "linuxcnc-1", "grid", "fanuc-pitch"):  # these have no comments
        assert "From machine Sud, calibration 7." in export.paths[0].read_text("ascii")


@pytest.mark.parametrize("name", ["isg", "etalon"])
@pytest.mark.parametrize("tool", [(0, 0, -80), TOOL])
def test_the_statement_holds_for_a_controller_that_knows_only_the_length_of_a_tool(tmp_path, name, tool):
    export = export_tables(MAP, name, tmp_path, TableOptions(offset_mm=tool))

    def left_um():
        reached = EXACT.position(controller.listed_volumetric(tmp_path, TARGETS, -tool[2]), tool)
        return 1e3 * np.linalg.norm((reached - TARGETS).std(axis=0))

    assert export.efficacy.rms_after_um == pytest.approx(left_um(), rel=0.1, abs=0.02)
    assert tool == TOOL or left_um() < 0.002 * rms_um(TARGETS)
    assert ("offset-unknown" in codes(export)) == (tool == TOOL)
    edit(tmp_path / ("volcomp.csv" if name == "isg" else "volcomp-tool.csv"), "N0Z", "X0Z")
    assert left_um() > 3 * export.efficacy.rms_after_um


def test_sinumerik_tables_leave_the_builders_alone(tmp_path):
    options = TableOptions(offset_mm=TOOL, first_table=8, rows=25, cross_rows=17, model="840d")
    export = export_tables(MAP, "sinumerik", tmp_path, options)
    text = (tmp_path / "NC_CEC.INI").read_text()
    assert {int(number) for number in re.findall(r"\[(\d+)", text)} == set(range(8, 14))
    assert {len(values) for *_, values in controller.sinumerik_tables(text)} == {17}
    left = rms_um(controller.sinumerik(tmp_path, TARGETS)) / rms_um(TARGETS)
    assert export.efficacy.removed == pytest.approx(1 - left, abs=0.03)
    assert "tables-replaced" not in codes(export)
    assert "tables-replaced" in codes(export_tables(MAP, "sinumerik", tmp_path))
    for wrong in (replace(options, model="828d"), replace(options, model=None, rows=801)):
        with pytest.raises(InputError, match=r"do not fit|2 to 200 rows"):
            export_tables(MAP, "sinumerik", tmp_path, wrong)


def test_twincat_by_hand_with_reversal(tmp_path):
    overshoots = ErrorMap.from_profiles(MAP.machine, {"yty": lambda y_mm: 0.1 * (y_mm - 50)})
    export_tables(replace(overshoots, reversal_um=np.array([0, 4.0, 0])), "twincat-leadscrew", tmp_path)
    at = np.array([[-500.0, 150, 0]])
    assert [controller.twincat(tmp_path, at, way)[0, 1] for way in (True, False)] == pytest.approx([149.992, 149.988])


@pytest.mark.parametrize("name", UNCONFIRMED)
def test_the_switch_reverses_only_what_is_unconfirmed(tmp_path, name):
    def correction(folder, file_format, **options):
        export_tables(
            MAP,
            file_format,
            tmp_path / folder,
            TableOptions(offset_mm=TOOL, **options, **controller.NEEDED.get(name, {})),
        )
        return commanded(name, tmp_path / folder) - TARGETS

    sure = correction("c", "sinumerik-leadscrew") if name == "sinumerik" else 0
    assert correction("a", name) - sure == pytest.approx(sure - correction("b", name, flip_sign=True), abs=1e-4)
    with pytest.raises(InputError, match="no use for --flip-sign"):
        export_tables(MAP, "linuxcnc-1", tmp_path, TableOptions(flip_sign=True))


def test_linuxcnc_by_hand_with_reversal(tmp_path):
    overshoots = ErrorMap.from_profiles(MAP.machine, {"yty": lambda y_mm: 0.1 * (y_mm - 50)})
    overshoots = replace(overshoots, reversal_um=np.array([0, 4.0, 0]))
    for file_type, row in enumerate(["150.000000 150.008000 150.012000", "150.000000 -0.008000 -0.012000"]):
        assert codes(export_tables(overshoots, f"linuxcnc-{file_type}", tmp_path, TableOptions(rows=7))) == [
            "compensation-unstated",
            "loading",
        ]
        assert (tmp_path / "y.comp").read_text().splitlines()[1] == row
    export_tables(overshoots, "linuxcnc-1", tmp_path, TableOptions(rows=256, inch=True))
    nominal, forward, _ = 25.4 * controller.linuxcnc_table(tmp_path / "y.comp", 1)
    assert (len(nominal), np.interp(150, nominal, forward)) == (256, pytest.approx(-0.008, abs=1e-6))
    with pytest.raises(InputError, match="2 to 256 rows"):
        export_tables(overshoots, "linuxcnc-1", tmp_path, TableOptions(rows=257))


def test_our_sinumerik_lines_are_of_the_kinds_in_a_real_archive(reference, tmp_path):
    def kinds(path):
        return {line.split("[")[0] for line in path.read_text().split("\n") if line and line[0] != ";"}

    export_tables(MAP, "sinumerik", tmp_path, TableOptions(encoder=1, home_mm=(-100, 650, 0)))
    for name in ("AX_EEC", "NC_CEC"):
        real = reference / f"public/comp-files/sinumerik-{name}.ini"
        assert kinds(tmp_path / f"{name}.INI") <= kinds(real)
        assert len(list(controller.sinumerik_tables(real.read_text()))) > 4
    assert controller.sinumerik(tmp_path, np.array([[-100.0, 650, 0]]))[0] == pytest.approx((-100, 650, 0))


@pytest.mark.parametrize("flip_sign", [False, True])
@pytest.mark.parametrize("name", ["isg", "etalon"])
def test_an_export_is_read_again_as_a_map(tmp_path, name, flip_sign):
    path = export_tables(MAP, name, tmp_path, TableOptions(flip_sign=flip_sign)).paths[0]
    source = read_map(path)
    assert (source.findings, source.error_map.machine.reference_mm) == ((), (-600, 50, 0))
    assert (
        np.nanmax(np.abs(compare(path, EXACT.write_errors_csv(tmp_path / "e.csv"), chain="YXZ").differences.difference))
        < 0.01
    )
    assert source.error_map.error_um(TARGETS, TOOL) == pytest.approx(EXACT.error_um(TARGETS, TOOL), abs=0.05)


ISG = """// from another instrument
C0Y B0Z A0Z X0Y
0.00002 0 0 0.5
#
X EXX EYX EZX EAX EBX ECX
0 0 0 0 0 0 0
1000 0.010 0 0 0 0 0.00003 // yaw
""" + "".join(f"#\n{a} EX{a} EY{a} EZ{a} EA{a} EB{a} EC{a}\n100{' 0' * 6}\n500{' 0' * 6}\n" for a in "YZ")


def test_a_foreign_file_by_hand(cli, tmp_path):
    (tmp_path / "machine.csv").write_text(ISG)
    done = cli(
        "predict", tmp_path / "machine.csv", write_points(tmp_path / "p.csv", [[1000, 500, 100]]), "--chain", "XYZ"
    )
    # 10 µm of positioning; 30 µrad of yaw on 500 mm from machine zero; 20 µrad on the 400 mm from the reference
    assert table(done.out).ex_um[0] == pytest.approx(10 - 15 - 8)
    assert "taken to start at machine zero" in done.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ISG.replace("0.010", "0,010"), "line 7: expected 7 numbers"),
        (ISG.replace("0.00003", "30"), "line 7: ECX is 30. Give translations in mm"),
        (ISG.replace("X0Y", "C0X"), "line 3: C0X is not one of the 21"),
        (ISG.replace("X EXX", "Z X EXX"), "line 5: a rigid axis"),
        (ISG.replace("1000 ", "0 "), "line 7: EXX stands twice"),
        ("[HEADER]\nany = thing\n[EXX]\nGridpoints = {\n0 0\n", "line 4: the table of EXX never ends"),
        ("[EXX]\nVALUE = 0.1\n", "line 2: EXX must be a table over X"),
    ],
    ids=range(7),
)
def test_a_bad_map_file_names_its_line(tmp_path, text, message):
    (tmp_path / "map.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_map(tmp_path / "map.txt", chain="XYZ")


def test_positioning_alone_gives_a_leadscrew_table(cli, tmp_path):
    rows = "".join(f"{name},0,0,um\n{name},400,8,um\n" for name in ("EXX", "EYY", "EZZ"))
    (tmp_path / "laser.csv").write_text(f"error,position_mm,value,unit\n{rows}")
    options = ("--chain", "XYZ", "--format", "sinumerik-leadscrew", "--axis-names", "X1,Y1,Z1", "--rows", 3)
    done = cli("compensate", "table", tmp_path / "laser.csv", "--out", tmp_path, *options)
    assert "The map lacks xty" in done.err
    assert "$AA_ENC_COMP[0,1,Z1]=0.004\n" in (tmp_path / "AX_EEC.INI").read_text()


def test_the_remaining_map_is_that_of_the_compensated_machine(tmp_path):
    export_tables(MAP, "sinumerik", tmp_path, TableOptions(offset_mm=TOOL))
    remaining = read_map(tmp_path / "sinumerik-remaining.csv", chain="YXZ").error_map
    real_um = 1e3 * (EXACT.position(controller.sinumerik(tmp_path, TARGETS), TOOL) - TARGETS - TOOL)
    assert remaining.error_um(TARGETS, TOOL) == pytest.approx(real_um, abs=0.2)


def test_an_export_does_not_turn_an_unknown_error_into_a_known_one(tmp_path):
    values = MAP.values.copy()
    values[MAP.machine.slices["zrx"]][:-1] = np.nan  # as in the errors.csv of a campaign without offsets
    partial = replace(MAP, values=values)
    again = read_map(export_tables(partial, "isg", tmp_path).paths[0])
    assert again.error_map.error_um(TARGETS) == pytest.approx(EXACT.error_um(TARGETS), abs=0.05)
    for error_map in (partial, again.error_map):
        with pytest.raises(InputError, match="zrx, which the map leaves undetermined"):
            error_map.error_um(TARGETS, TOOL)
    with pytest.raises(InputError, match="states its lever origin"):
        read_map(again.path, reference_mm=(-600, 50, 0))


def test_correcting_a_machine_that_is_better_than_its_map_is_warned_of(cli, results, tmp_path):
    perfect = ExactMachine({}, step=100)
    runs = measure(perfect, corner_layout(perfect), np.random.default_rng(0))
    write_calibration(calibrate(write_campaign(tmp_path / "campaign", perfect, runs), monte_carlo=LINEAR), tmp_path)
    (tmp_path / "points.csv").write_text("x_mm,y_mm,z_mm\n100,100,100\n")
    (tmp_path / "part.nc").write_text("G21 G90\nG0 X0 Y0 Z0\nG1 X100 F100\nM2\n")
    for command, *arguments in (
        ("table", "--format", "grid", "--out", tmp_path / "grid"),
        ("targets", tmp_path / "points.csv"),
        ("gcode", tmp_path / "part.nc", "--work-offset", "100,100,100", "--out", tmp_path / "out.nc"),
    ):
        noisy, sound = (cli("compensate", command, source, *arguments) for source in (tmp_path, results))
        assert (noisy.status, "may make the machine worse" in noisy.err) == (0, True)
        assert (sound.status, "worse" in sound.err) == (0, False)
