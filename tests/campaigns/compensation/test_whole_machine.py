"""What each format leaves of worn and five-axis machines, by the controllers' models on the exact machines."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from campaigns import TableOptions, compare, export_tables, read_map, simulate_campaign, verify_positioning
from campaigns.compensation.controllers.formats import FORMATS
from mmt import ErrorMap, Machine, identify
from multilat.errors import InputError
from tests import controller_models as controller
from tests.campaigns.conftest import edit
from tests.exact_campaign import ExactRun, measure
from tests.exact_five_axis import KINDS, ExactFiveAxis, scattered_layout
from tests.exact_five_axis import measure as measure_five_axes
from tests.exact_wear import WornMachine, with_rotary_backlash
from tests.mmt.support import codes, five_axis_machine, five_axis_runs, identified
from uncertainty import Sources, evaluate
from validation.rooms import LINEAR

TOOL = (0.0, 0.0, -200.0)
BACKLASH_URAD = 60.0
ONE_OF_EACH_KIND = "linuxcnc-1", "sinumerik", "isg", "grid"


class Mill:
    """A machine with play and bending, and its calibration with noise."""

    letters = "xyz"

    def __init__(self):
        rng, travel = np.random.default_rng(5), ((-600, 0), (-400, 0), (-400, 0))
        self.exact = WornMachine.random(rng, 15, 15, travel=travel, step=100).with_play(rng).with_elastic_tilts(rng, 10)
        places = [(-900, -700, -600), (300, -700, 100), (-900, 300, 200), (300, 300, -700)]
        layout = [
            ExactRun(str(place), np.array(place), np.array(offset), 100 * rng.integers((-6, -4, -4), 1, (110, 3)))
            for place in places
            for offset in (TOOL, (150, 0, 0), (0, 150, 0))
        ]
        self.exact.path_rng = rng
        self.map = evaluate(identified(self.exact, measure(self.exact, layout, rng)).fit(), Sources(), LINEAR).error_map
        self.exact.path_rng, self.targets = None, rng.uniform(*np.transpose(travel), (3000, 3))
        self.up = rng.random(self.targets.shape) < 0.5

    def reached(self, commands, up):
        self.exact.flank = np.where(up, 1.0, -1.0)
        return self.exact.position(commands, TOOL)

    def wanted(self):
        return self.targets + TOOL


class FiveAxes:
    """A five-axis machine, and its map from a campaign without noise."""

    def __init__(self, kind, backlash_urad, **options):
        rng = np.random.default_rng(6)
        self.exact = exact = ExactFiveAxis(rng, KINDS[kind], step_deg=20, **options)
        self.letters, self.backlash_deg = "xyz" + "".join(exact.rotary).lower(), np.degrees(1e-6 * backlash_urad)
        mean, exact.position = exact.position, with_rotary_backlash(exact, rng, backlash_urad)
        layout = scattered_layout(exact, rng, 150, tracker=True)
        for run in layout:
            run.poses[:, 3:] = run.poses[:, 3:].round()  # no turn is too small to take up the backlash
        runs, exact.position = five_axis_runs(measure_five_axes(exact, layout)), mean
        sources = Sources(
            reflector_mounting_mm=0.0005, tracker_along_um=0.2, tracker_across_um=0.2, tracker_across_um_per_m=0
        )
        self.calibrated = evaluate(
            identify(five_axis_machine(exact), runs, sources.weighting).fit(), sources, LINEAR
        ).error_map
        self.map = replace(self.calibrated, covariance=None, term_covariance=None)
        self.targets = rng.uniform(*self.map.extent.T, (3000, 5))
        self.up = rng.random(self.targets.shape) < 0.5

    def reached(self, commands, up):
        return self.exact.position(commands - 0.5 * self.backlash_deg * np.where(up, 1, -1) * [0, 0, 0, 1, 1], TOOL)

    def wanted(self):
        return self.exact.position(self.targets, TOOL, nominal=True)


@cache
def machine_of(kind):
    if kind == "mill":
        return Mill()
    if kind == "reversed":  # its table turns the other way round
        return FiveAxes("mixed", BACKLASH_URAD, directions={"C": np.array([0, 0, -1.0])})
    return FiveAxes(kind.removeprefix("stiff "), 0.0 if kind.startswith("stiff") else BACKLASH_URAD)


def left_um(machine, commands):
    """The rms miss about its mean. No length shows how the workpiece's frame is turned, so that is the map's."""
    points, angles = np.hsplit(machine.targets, [3])
    approach = np.where(machine.up, 1, -1)
    mapped = machine.wanted() + machine.map.error_um(points, TOOL, angles_deg=angles, approach=approach) / 1e3
    uncorrected = machine.reached(machine.targets, machine.up)
    turn = Rotation.align_vectors(mapped - mapped.mean(axis=0), uncorrected - uncorrected.mean(axis=0))[0]
    return 1e3 * np.linalg.norm((turn.apply(machine.reached(commands, machine.up)) - machine.wanted()).std(axis=0))


def exported(error_map, name, folder, **arguments):
    options = TableOptions(offset_mm=TOOL, **controller.NEEDED.get(name, {}))
    return export_tables(error_map, name, folder, options, **arguments)


def commanded(machine, name, folder):
    return controller.commands(name, folder, machine.targets, machine.up, machine.letters, -TOOL[2])


@pytest.mark.parametrize(
    ("kind", "names"),
    [("mill", FORMATS), ("trunnion", FORMATS), ("head", ONE_OF_EACH_KIND), ("reversed", ONE_OF_EACH_KIND)],
)
@pytest.mark.long
def test_every_format_states_what_its_controller_leaves(kind, names, tmp_path):
    machine = machine_of(kind)
    points, angles = np.hsplit(machine.targets, [3])
    for name in names:
        stated = exported(machine.map, name, tmp_path / name).efficacy
        true_um = left_um(machine, commanded(machine, name, tmp_path / name))
        assert stated.rms_after_um == pytest.approx(true_um, rel=0.1), name
        assert stated.rms_before_um == pytest.approx(left_um(machine, machine.targets), rel=0.03)
        remaining = read_map(tmp_path / name / f"{name}-remaining.csv").error_map
        mapped_um = remaining.error_um(points, TOOL, angles_deg=angles, approach=np.where(machine.up, 1, -1))
        assert np.linalg.norm(mapped_um.std(axis=0)) == pytest.approx(true_um, rel=0.1), name


@pytest.mark.parametrize("name", ["isg", "etalon"])
@pytest.mark.parametrize("kind", ["stiff trunnion", "stiff head"])
def test_the_kernel_corrects_five_axes_and_its_file_reads_back_as_the_same_map(kind, name, tmp_path):
    machine = machine_of(kind)
    path = exported(machine.map, name, tmp_path).paths[0]
    assert left_um(machine, commanded(machine, name, tmp_path)) < 0.2 < 30 < left_um(machine, machine.targets)
    again, (points, angles) = read_map(path).error_map, np.hsplit(machine.targets, [3])
    differences_um = np.subtract(
        *(one.error_um(points, (50, 0, -90), angles_deg=angles) for one in (again, machine.map))
    )
    assert np.abs(differences_um - differences_um.mean(axis=0)).max() < 0.02
    assert np.nanmax(np.abs(compare(again, machine.map).differences.difference)) < 0.05
    assert [again[name][0] for name in ("cox", "coy", "cax")] == pytest.approx(
        [machine.map[name][0] for name in ("cox", "coy", "cax")], abs=0.5
    )


def test_a_foreign_file_with_location_errors_is_read_by_the_kernels_rule(tmp_path):
    rows = {axis: "".join(f"{at}{' 0' * 6}\n" for at in (-500, 500)) for axis in "XYZ"}
    rows["C"] = "".join(f"{at} 0.001 0 {at * 1e-5} 0 0.00001 0\n" for at in range(0, 356, 5))
    text = "C0Y B0Z A0Z X0C A0C PXC PYC PZC\n0 0 0 0.03 0.00004 100 50 -400\n" + "".join(
        f"#\n{a} EX{a} EY{a} EZ{a} EA{a} EB{a} EC{a}\n{own}" for a, own in rows.items()
    )
    (tmp_path / "other.csv").write_text(text)
    source = read_map(tmp_path / "other.csv", chain="CYXZ")
    poses, parameters = (
        np.random.default_rng(0).uniform([-400] * 3 + [0], [400] * 3 + [350], (50, 4)),
        controller.isg_parameters(text),
    )
    ideal = {name: value for name, value in parameters.items() if name[0] == "P"}
    by_kernel = np.subtract(*(controller.kernel_position(one, poses, "CYXZ", TOOL) for one in (parameters, ideal)))
    assert source.error_map.error_um(poses[:, :3], TOOL, angles_deg=poses[:, 3:]) == pytest.approx(
        1e3 * by_kernel, abs=0.02
    )
    assert "rule-assumed" in codes(source)


@pytest.mark.parametrize("kind", ["trunnion", "head"])
def test_the_listed_pivots_leave_what_is_stated(kind, tmp_path):
    machine = machine_of(kind)
    export = exported(machine.calibrated, "linuxcnc-1", tmp_path)
    listed, entered = (
        pd.read_csv(tmp_path / "pivots.csv").set_index("axis"),
        ExactFiveAxis(np.random.default_rng(0), KINDS[kind]),
    )
    for name, row in listed.iterrows():
        entered.centre[name], entered.direction[name] = (
            row.filter(like="centre").to_numpy(),
            row.filter(like="direction").to_numpy(),
        )
    # The control's own kinematics, with those lines, gives the linear positions for the wanted points.
    nominal = entered.position(machine.targets, TOOL, nominal=True)
    steps = np.stack(
        [entered.position(machine.targets + step, TOOL, nominal=True) - nominal for step in np.eye(3, 5)], axis=1
    )
    targets = machine.targets + np.pad(np.einsum("nki,ni->nk", steps, machine.wanted() - nominal), ((0, 0), (0, 2)))
    true_um = left_um(machine, controller.linuxcnc(tmp_path, targets, 1, machine.up, machine.letters))
    (note,) = [finding.message for finding in export.findings if finding.code == "pivots"]
    assert float(note.split()[-4]) == pytest.approx(true_um, rel=0.1)
    assert ("no-gain" in codes(export)) == (kind == "trunnion")
    assert true_um < 0.5 * export.efficacy.rms_after_um


def test_the_remaining_map_keeps_its_play_and_uncertainty_for_verify_and_simulate(cli, tmp_path):
    machine = machine_of("mill")
    for name, least_um, most_um in (("sinumerik", 8, 20), ("linuxcnc-1", 0, 0.05)):
        exported(machine.map, name, tmp_path)
        checks = verify_positioning(read_map(tmp_path / f"{name}-remaining.csv", chain="XYZ"), offset_mm=TOOL).checks
        reversals = [check for check in checks if check.quantity == "B"]
        assert len(reversals) == 3
        assert all(least_um <= one.value_um < most_um and one.standard_uncertainty_um > 0 for one in reversals)
    simulate_campaign(tmp_path / "again", truth=read_map(tmp_path / "sinumerik-remaining.csv"))
    truth = read_map(tmp_path / "again" / "truth.csv")
    assert (truth.simulated, np.nanmax(np.abs(truth.error_map.play - machine.map.play))) == (True, pytest.approx(0))

    edit(tmp_path / "sinumerik-remaining.csv", "xtx,-600,0.0000", "xtx,-600,0.0001")
    assert "table-changed" in codes(read_map(tmp_path / "sinumerik-remaining.csv", chain="XYZ"))
    edit(tmp_path / "sinumerik-remaining.json", '"values":[', '"values":[1,')
    assert (
        "sinumerik-remaining.json is damaged" in cli("verify", "positioning", tmp_path / "sinumerik-remaining.json").err
    )


@pytest.mark.parametrize(
    ("kind", "name"),
    [("mill", name) for name in FORMATS if FORMATS[name].read]
    + [("trunnion", name) for name in ("linuxcnc-0", "sinumerik", "etalon", "twincat-leadscrew", "fagor")],
)
@pytest.mark.long
def test_two_rounds_add_up_to_one(kind, name, tmp_path):
    machine = machine_of(kind)

    def part(share):
        terms = tuple(replace(term, coefficients=share * term.coefficients) for term in machine.map.terms)
        return replace(
            machine.map, values=share * machine.map.values, terms=terms, covariance=None, term_covariance=None
        )

    exported(part(0.7), name, tmp_path / "first")
    second = exported(part(0.3), name, tmp_path / "second", add_to=tmp_path / "first")
    whole = exported(part(1), name, tmp_path / "whole")
    differences = commanded(machine, name, tmp_path / "second") - commanded(machine, name, tmp_path / "whole")
    steps = {"fanuc-pitch": 2e-3, "haas": 2.54e-3, "heidenhain": 3 * 1e-4}.get(name, 1e-4)
    assert np.abs(differences).max() < 1.5 * steps  # each of the three exports rounds by half a step
    assert [path.name for path in second.paths] == [path.name for path in whole.paths]
    assert "added" in codes(second)


@pytest.mark.parametrize("name", ["turbo-pmac", "aerotech"])
def test_the_advice_for_formats_that_are_not_read_back_works(name, tmp_path):
    machine = machine_of("mill")
    with pytest.raises(InputError, match=r"Add them entry by entry|append the new file"):
        exported(machine.map, name, tmp_path, add_to=tmp_path)
    path = exported(machine.map, name, tmp_path).paths[0]
    once, lines = commanded(machine, name, tmp_path) - machine.targets, path.read_text().splitlines()
    if name == "turbo-pmac":
        lines = [
            " ".join(str(2 * int(n)) for n in line.split()) if line[0] in "-0123456789" else line for line in lines
        ]
    path.write_text("\n".join(lines if name == "turbo-pmac" else 2 * lines) + "\n")
    assert commanded(machine, name, tmp_path) - machine.targets == pytest.approx(2 * once)


def test_a_hand_made_table_keeps_its_range_and_its_detail(tmp_path):
    machine, (old, new) = machine_of("mill"), (tmp_path / "old", tmp_path / "new")
    old.mkdir()
    (old / "x.comp").write_text("-700 0.02 0.03\n-333 -0.01 0\n-300 0.004 0.014\n50 0 0.01\n")
    exported(machine.map, "linuxcnc-1", new, add_to=old)
    exported(machine.map, "linuxcnc-1", tmp_path)
    before, after, alone = (controller.linuxcnc_table(folder / "x.comp", 1) for folder in (old, new, tmp_path))
    at = np.linspace(-700, 50, 301)
    for way in (1, 2):
        due = np.interp(at, before[0], before[way]) + np.interp(at, alone[0], alone[way])
        assert np.interp(at, after[0], after[way]) == pytest.approx(due, abs=1e-3)
    for text, message in (
        ("X Y Z\n0 0 0\n", "line 1: expected 3 numbers"),
        ("-600 -600 -600\n0 0 0\n", "holds an error of 600 mm. Give --format"),
        ("-23 0 0\n0 0 0\n", "check --inch"),
        ("0 0 0\n-600 0 0\n", "at rising positions"),
    ):
        (old / "x.comp").write_text(text)
        with pytest.raises(InputError, match=message):
            exported(machine.map, "linuxcnc-1", new, add_to=old)
    with pytest.raises(InputError, match="holds none of AX_EEC"):
        exported(machine.map, "sinumerik", new, add_to=old)
    with pytest.raises(InputError, match="is an input and is never overwritten"):
        exported(machine.map, "linuxcnc-1", new, add_to=new)


def test_a_builders_archive_is_read_and_keeps_its_range(reference, tmp_path):
    active, machine = reference / "public/comp-files", Machine.from_travel("XYZ", (0, 500), (-500, 0), (-500, 0), 250)
    (tmp_path / "ax_eec.ini").symlink_to(active / "sinumerik-AX_EEC.ini")
    too_far = ErrorMap.from_profiles(machine, {"xtx": lambda x_mm: 0.01 * x_mm})
    export_tables(too_far, "sinumerik-leadscrew", tmp_path / "new", TableOptions(encoder=1), add_to=tmp_path)
    x, y, z = controller.sinumerik_tables((tmp_path / "new" / "AX_EEC.INI").read_text())
    assert [(len(one[2]), one[2][0], one[2][-1]) for one in (x, y, z)] == [(20, 0, 950), (18, -850, 0), (14, -650, 0)]
    assert x[3] == pytest.approx(1e-5 * x[2].clip(max=500))  # the archive's own values are all zero
    with pytest.raises(InputError, match="no table for encoder 0"):
        export_tables(too_far, "sinumerik-leadscrew", tmp_path / "new", add_to=tmp_path)


def test_active_compensation_is_the_first_thing_said_and_its_tables_are_never_lost(cli, folder, results, tmp_path):
    def table(source, out, *options):
        return cli("compensate", "table", source, "--format", "linuxcnc-1", "--out", tmp_path / out, *options)

    edit(folder / "campaign.toml", "[[run]]", "[certificate]\ncompensation_active = true\nnumber = '2'\n[[run]]")
    assert cli("calibrate", folder, "--out", tmp_path / "second", "--trials", 0).status == 0
    assert table(results, "active").status == 0
    warned = table(tmp_path / "second", "new")
    assert (warned.status, warned.err.startswith("Warning: The machine was measured with its compensation")) == (
        0,
        True,
    )
    assert "may be that very table" in table(tmp_path / "second", "active").err
    added = table(tmp_path / "second", "new", "--add-to", tmp_path / "active")
    assert (added.status, "old errors back" in added.err) == (0, False)
    assert "would count twice" in table(tmp_path / "second", "third", "--add-to", tmp_path / "new").err


def test_the_predicted_test_of_a_rotary_axis_is_that_of_the_exact_machine(cli, tmp_path):
    machine = machine_of("reversed")
    result = verify_positioning(machine.calibrated, axis="c", targets=25, limits_arcsec={"B": 10})
    # The exact machine's error about the line of C, which points down.
    angles, about_z = np.radians(result.traces[0].x), machine.exact.harmonics["C"][:, 5]
    waves = np.column_stack([angles**0, np.sin(angles), np.cos(angles), np.sin(2 * angles), np.cos(2 * angles)])
    true_arcsec = -3600 * np.degrees((waves - waves[0]) @ about_z)
    assert result.traces[0].values_um == pytest.approx(true_arcsec, abs=0.02)
    values = result.to_frame().set_index("quantity").value_arcsec
    assert (values["B"], values["M"]) == pytest.approx((3600 * machine.backlash_deg, np.ptp(true_arcsec)), abs=0.03)
    assert result.verdict == "does not conform"

    exported(machine.calibrated, "twincat-leadscrew", tmp_path)
    command = "verify", "positioning", tmp_path / "twincat-leadscrew-remaining.csv", "--axis"
    done = cli(*command, "C", "--limit-arcsec", "E=1.5")
    assert (done.status, "limit, arcsec" in done.out) == (0, True)
    assert "Give --limit-arcsec" in cli(*command, "C", "--limit-um", "E=1").err
    assert "no rotary axis A. Give B or C" in cli(*command, "A").err
