"""Programs of the controls that people own. The map has +20 µm at X = 127 mm and -30 µm at 381 mm."""

import re

import numpy as np
import pytest

from multilat import InputError
from tests.campaigns.compensation.gcode.conftest import reached
from tests.gcode_models import MODELS, Alarm, run
from tests.linuxcnc_path import distances_um
from tests.mmt.support import codes


@pytest.fixture
def compensate(cli, cases, tmp_path):
    """Return the command's outcome, and the lines that it wrote besides its comments."""

    def run_case(name, *options, errors="map.csv"):
        place = ("--chain", "XYZ", "--reference", "0,0,0", "--work-offset", "0,0,0")
        (tmp_path / "out.nc").unlink(missing_ok=True)
        folder = cases / "gcode"
        done = cli(
            "compensate", "gcode", folder / errors, folder / name, *place, "--out", tmp_path / "out.nc", *options
        )
        assert (tmp_path / "out.nc").exists() == (done.status == 0)
        done.text = (tmp_path / "out.nc").read_text() if done.status == 0 else ""
        return done

    return run_case


@pytest.mark.parametrize(
    ("name", "options", "lines"),
    [
        ("okuma-g71-return-level.nc", (), ["G71 Z2.", "G81 X4.99921 Y0. Z-0.5 R0.1 F10. M53", "X15.00118"]),
        ("inch-without-g20.nc", ("--units", "inch"), ["X15.00118"]),
        ("cutter-compensation.nc", (), ["G41 D1 Y0.", "X126.98", "Y50."]),
        ("parked-rotary-axis.nc", (), ["G1 X126.98 F300.", "G28 X0. Y0. A0."]),
        ("g43-without-h.nc", (), ["G1 X126.98 F300."]),
        ("two-t.nc", ("--tool-length", "1=0"), ["T1 T2 M6", "G1 X126.98 F300."]),
        ("smoothing.nc", (), ["G05.1 Q1 R5", "G1 X254."]),
        ("g54-1.nc", (), ["G1 X126.98 F300."]),
        ("g76.nc", (), ["G98 G76 X126.98 Z-20. R2. Q0.2 F50."]),
        ("bare-g53.nc", ("--control", "fanuc"), ["G53"]),
        ("a0-in-first-feed.nc", ("--control", "fanuc"), ["G1 X0. Y0. A0. F3000."]),
        ("g10-offset.nc", ("--control", "haas"), ["G10 L2 P1 X20. Y20. Z50."]),
        ("sinumerik-plain.mpf", (), ["; multilat: compensated for the error map", "G1 X126.98 F300 ; edge"]),
        ("sinumerik-usual.mpf", (), ["SUPA G0 Z0 D0", "; multilat: machine of chain XYZ, calibration map.csv"]),
    ],
)
def test_an_ordinary_program_is_corrected(compensate, name, options, lines):
    done = compensate(name, *options)
    assert set(lines) <= set(done.text.splitlines()), done.err
    assert "No move uses" not in done.err


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("corner-radius.nc", "line 3: R on a straight move"),
        ("repeated-helix.nc", "line 3: L repeats"),
        ("bare-g53.nc", "line 4: G53 alone"),
        ("g43-then-incremental.nc", "line 4: no cut can be corrected"),
        ("sinumerik-g58.mpf", "line 3: G58 with axis words: offsets that the program sets"),
        ("huge-arc.nc", "line 15: I9+... is too large"),
    ],
)
def test_what_is_not_modelled_is_refused(compensate, name, cause):
    assert re.search(cause, compensate(name, errors="bent-map.csv").err)


@pytest.mark.parametrize(
    ("name", "control", "last_cut"),
    [
        ("a0-in-first-feed", "fanuc", (120, 0, -1)),
        ("g10-offset", "haas", (120, 0, -1)),
        ("g42-h", "fanuc", (140, 80, -1)),
    ],
)
def test_the_last_cut_of_an_unusual_program_ends_where_it_should(cases, correct, name, control, last_cut):
    zero = np.array([20.0, 20, 50])
    text = correct((cases / f"gcode/{name}.nc").read_text(), control=control, work_offset_mm=tuple(zero))
    end = [float(re.findall(rf"{letter}(-?[\d.]+)", text[text.index("G1") :])[-1]) for letter in "XYZ"]
    assert reached(np.array(end), zero)[0] == pytest.approx(last_cut, abs=2e-4)
    assert not {"offset-differs", "unused"} & set(codes(correct.result))


def test_an_offset_that_the_program_sets_must_be_the_given_one_and_stay(cases, correct):
    program = (cases / "gcode/g10-offset.nc").read_text()
    correct(program, control="haas")
    assert "sets X of G54 to 20 mm with G10, and --work-offset gives 500" in correct.result.findings[0].message
    correct(program.replace("X120.", "X120.\nG10 L2 P1 X20. Y20. Z50.\nG10 L20 P3 X5."), control="haas")
    for line in (
        "G10 L2 P1 X25.",
        "G91 G10 L2 P2 X5.",
        "G10 L2 P0 X5.",
        "G10 L2 P2 R30.",
        "G10 L20 P2 X5.",
        "G10 L1 P1",
    ):
        with pytest.raises(InputError, match="line 9: G10"):
            correct(program.replace("X120.", f"X120.\n{line}"), control="linuxcnc")


def test_an_h_that_may_be_another_length_is_refused_even_without_a_move(cases, correct):
    program = (cases / "gcode/g42-h.nc").read_text()
    for control, line in (("haas", "G42 H21"), ("fanuc", "H21\nG42 D1"), ("fanuc", "H21")):
        with pytest.raises(InputError, match=r"line 7: H without G43.*G41 D or G42 D"):
            correct(program.replace("G42 H21", line), control=control)
    assert "G42 D21" in correct(program.replace("H21", "D21").replace("Y60.", "Y60. H1"), control="haas")


def test_g58_with_axis_words_needs_a_known_control(correct):
    with pytest.raises(InputError, match="--control"):
        correct("G90 G17\nG58 X150. Y100. Z0.\nG1 X100. F500.\n")
    assert "G58 X1" in correct("G90 G0\nG58 X150. Y100. Z0.\nG1 X100. F500.\n", control="fanuc")


def test_the_advice_after_a_new_length_works(cases, correct):
    program = (cases / "gcode/g43-then-g91.nc").read_text()
    with pytest.raises(InputError, match=r"line 9: no cut.*Line 6 changes.*after it\.$"):
        correct(program, start_mm=(0, 0, 0))
    correct(program.replace("G43 H1\n", "G43 H1\nX0. Y0. Z0.\n"))
    assert (correct.result.moves, correct.result.findings) == (6, ())


def test_a_tool_that_is_called_twice_is_one_tool(cases, correct):
    program = (cases / "gcode/same-tool-warning.nc").read_text()
    correct(program, tool_lengths_mm={1: 0, 2: 20})
    assert codes(correct.result) == []
    correct(program.replace("H2", "H1"))
    assert codes(correct.result) == ["tool-unknown"]


def test_what_stops_goes_on_the_last_piece(compensate):
    lines = compensate("m5-on-split-move.nc", errors="bent-map.csv").text.splitlines()
    (stop,) = [line for line in lines if "M5" in line]
    assert stop.startswith("X381.03")
    assert len(lines) > 12


def test_doubts_are_named_with_their_cure(compensate):
    assert re.search(
        "line 6: a number without a point.*--no-point increments", compensate("number-without-point.nc").err
    )
    assert "a point" not in compensate("number-without-point.nc", "--control", "linuxcnc").err
    counted = compensate("number-without-point.nc", "--no-point", "increments").text
    assert [float(word[1:]) for word in counted.splitlines()[-4].split()] == pytest.approx([0.254, -200], abs=2e-4)
    assert "--units inch" in compensate("inch-without-g20.nc").err
    assert re.search(r"up to [\d.]+ µm for each 10 mm", compensate("cutter-compensation.nc").err)


def test_a_sinumerik_program_keeps_its_heading_and_its_language(compensate):
    text = compensate("sinumerik-usual.mpf").text
    assert text.startswith("%_N_PLATE_MPF\n; multilat: ")
    assert "(" not in text
    assert run(text, "sinumerik").ends[-1] == pytest.approx((126.98, 0, 5))


def test_lengths_apply_at_the_tool_change(cases, correct):
    text = correct((cases / "gcode/tools-without-g43.nc").read_text(), tool_lengths_mm={1: 0, 2: 80})
    assert reached(run(text, "haas").ends[-1], longer=80)[0] == pytest.approx((127, 0, 5), abs=2e-4)
    assert correct.result.findings == ()


@pytest.mark.parametrize(("code", "name"), [("G54.1 P2", "g154p2"), ("G154 P2", "G54.1 P2"), ("G111", "G154 P2")])
def test_further_work_offsets(correct, code, name):
    second = (150.0, 450, 100)
    text = correct(f"G21\nG0 X0. Y0. Z5.\n{code}\nG0 X300. Y0. Z5.\n", work_offsets_mm={name: second})
    end = [float(word[1:]) for word in text.splitlines()[-1].split()[1:]]
    assert reached(np.array(end), np.array(second))[0] == pytest.approx((300, 0, 5), abs=2e-4)


def test_a_mark_in_capitals_still_prevents_a_second_correction(correct):
    text = correct("G21\nG0 X10. Y0. Z5.\n", control="haas", origin="machine (M30) Süd: 100%")
    assert text.splitlines()[1] == "(MULTILAT - MACHINE _M30_ SUD - 100_)"
    with pytest.raises(InputError, match="already corrected"):
        correct(text)


MOVES = ["G1 X400. Y200. F100.", "G3 X-190. R100. F100.", "G2 Z20. I-150. F100.", "G1 Z-150. F100.", "G0 X-300."]
EXTRA = [f"{letter}{value}" for letter in "ABCDEHIJKLPQRSTUVW" for value in ("0.", "2", "5.")]
EXTRA += [f"M{code}" for code in (0, 1, 3, 4, 5, 6, 7, 8, 9, 19, 30, 41, 53, 88, 89, 98)]
EXTRA += [
    f"G{code}" for code in (4, 5, 8, 9, 12, 15, 16, 28, 40, 50, 51, 52, 53, 56, 60, 61, 64, 70, 71, 80, 92, 93, 95, 187)
]


@pytest.mark.parametrize("control", MODELS)
def test_with_any_extra_word_a_move_keeps_its_meaning_or_is_refused(correct, control):
    rng, kept = np.random.default_rng(list(MODELS).index(control)), 0
    for _ in range(150):
        line, head = (
            f"{rng.choice(MOVES)} {rng.choice(EXTRA)}",
            "G71 G90 G17" if control == "sinumerik" else "G21 G90 G17",
        )
        line = line.replace(" R100", " CR=100") if control == "sinumerik" else line
        program = f"{head}\nS900 M3\nM8\nG0 X10. Y-20. Z30.\n{line}\n"
        try:
            meant = run(program, control)
            text = correct(program, control=control if control == "sinumerik" or rng.random() < 0.5 else None)
        except (Alarm, InputError):
            continue
        if control != "linuxcnc" and "turns-assumed" in codes(correct.result):
            continue
        written, kept = run(text, control), kept + 1
        unchanged = text.endswith(f"{line}\n")
        if meant.unmodelled or not len(meant.points):
            assert unchanged or len(text.splitlines()) == len(program.splitlines()) + 1, line
            assert unchanged or not meant.unmodelled - {"M"}, line
        elif not unchanged:
            assert distances_um(reached(written.points), meant.feeds).max(initial=0) < 1.5 or meant.unknown_start, line
            assert written.cut_with_spindle >= meant.cut_with_spindle - 0.1, line
            assert written.cut_with_coolant >= meant.cut_with_coolant - 0.1, line
            assert written.stops == pytest.approx(meant.stops, abs=0.2), line
    assert kept > 30
