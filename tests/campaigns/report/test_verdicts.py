"""Verdicts and statements, for figures that are set by hand."""

from dataclasses import replace
from math import nan
from types import SimpleNamespace

import numpy as np
import pytest
from lxml import etree

from campaigns import read_calibration
from campaigns.campaign.description import read_description
from campaigns.campaign.schema import TolerancesSection
from campaigns.report import conformity, statements
from campaigns.report.before_and_after import gain_sentences
from campaigns.report.digital_certificate import digital_certificate
from campaigns.report.summary import Summary
from campaigns.verification.result import Check, Verification
from mmt import Machine
from multilat import InputError
from tests.campaigns.report.test_certificate import EXAMPLE
from uncertainty.calibration.budget import Budget
from uncertainty.calibration.figures import DISTANCE, VOLUMETRIC, WITH_ROTARY_AXES

MACHINE = Machine.from_travel("XYZ", (0, 300), (0, 100), (0, 100), step_mm=100)


def figure(value, expanded=1.0, k=2.0):
    return Budget(
        quantity="",
        unit="um",
        value=value,
        rows=(),
        standard_uncertainty=expanded / k,
        degrees_of_freedom=np.inf,
        coverage_factor=k,
        widened=False,
    )


def calibration(figures, undetermined=(), simulated=False, **tolerances):
    """Return what the verdicts read of a calibration; an error without a figure is zero."""
    return SimpleNamespace(
        evaluation=SimpleNamespace(ranges=dict.fromkeys(MACHINE.errors, figure(0)) | figures),
        headlines={name: one for name, one in figures.items() if name not in MACHINE.errors},
        error_map=SimpleNamespace(machine=MACHINE, undetermined=undetermined),
        settings=SimpleNamespace(tolerances=TolerancesSection(**tolerances), simulated=simulated),
        offset_mm=(0, 0, 0),
        digest="1234",
        name="calibration 1234",
    )


def verdicts(*arguments, **options):
    return [one.verdict for one in conformity.judged_figures(Summary(calibration(*arguments, **options)))]


def a_test(*checks, **fields):
    checks = tuple(Check(*one) for one in checks) or (Check("X", "E", 1, 0.1, 2, "conforms"),)
    words = {"title": "Test", "statements": (), "traces": (), "axis_labels": ("", ""), "inputs": ()}
    return Verification(checks=checks, rule="2017", **words | {"predicted": False} | fields)


@pytest.mark.parametrize(
    ("value", "rule", "due"),
    [
        (9.17, "2017", "conforms"),
        (9.19, "2017", "undecided"),
        (10.81, "2017", "undecided"),
        (10.83, "2017", "does not conform"),
        (8.99, "2013", "conforms"),
        (9.01, "2013", "undecided"),
        (nan, "2017", "undecided"),
    ],
)
@pytest.mark.parametrize("k", [2, 3])
def test_the_guard_band_follows_the_expanded_uncertainty(value, rule, due, k):
    figures = {"xtx": figure(value, k=k), "xwy": figure(-value, k=k), VOLUMETRIC: figure(value, k=k)}
    assert verdicts(figures, errors={"xtx": 10, "xwy": 10}, volumetric_um=10, rule=rule) == [due] * 3


def test_a_squareness_has_two_limits_and_a_range_only_one():
    figures = dict.fromkeys(("xtx", "xwy", DISTANCE), figure(0))
    assert verdicts(figures, errors={"xtx": 0.9, "xwy": 0.9}, distance_um=0.9) == ["conforms", "undecided", "conforms"]


def test_what_was_not_measured_in_full_can_fail_but_not_conform():
    figures = {"xtx": figure(1), "yty": figure(20), "ztz": figure(1), VOLUMETRIC: figure(1)}
    found = verdicts(figures, undetermined=("xtx", "yty"), positioning_um=10, volumetric_um=10, distance_um=10)
    assert found == ["undecided", "does not conform", "conforms", "undecided", "undecided"]


def test_each_kind_of_error_has_its_limit_unless_it_is_named():
    kinds = {"positioning_um": 1, "straightness_um": 2, "rotation_urad": 3, "squareness_urad": 4}
    limits = conformity.error_limits(TolerancesSection(**kinds, errors={"EYY": 5, "yty": 5}), MACHINE)
    assert [limits[name] for name in ("xtx", "zty", "yrx", "ywz", "yty")] == [1, 2, 3, 4, 5]
    for errors, words in (({"EYY": 5, "yty": 6}, "two names"), ({"ctz": 1}, "no error"), ({"x": 1}, "no error")):
        with pytest.raises(InputError, match=words):
            conformity.error_limits(TolerancesSection(errors=errors), MACHINE)


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (a_test(("X", "E", 1, 0.1)), "has no verdict"),
        (a_test(calibration_name="calibration 99"), "calibration 99"),
        (a_test(simulated=True), "simulated"),
    ],
)
def test_a_test_of_something_else_is_not_quoted(test, words):
    with pytest.raises(InputError, match=words):
        conformity.require_same_calibration(Summary(calibration({}), verifications=[test]))
    conformity.require_same_calibration(Summary(calibration({}), verifications=[a_test(calibration_name="a 1234")]))
    conformity.require_same_calibration(Summary(calibration({}, simulated=True), "vdi", [a_test(simulated=True)]))


def test_the_tables_show_what_failed_and_the_gravest_value_of_each_line():
    test = a_test(
        ("X", "a", -1.5, 0.1, 2.126, "conforms"),
        ("X", "b", 2, 0.1, 9, "conforms"),
        ("Y", "c", 2.1, 0.3, 2, "undecided"),
        ("Y", "d", 2.05, 0.01, 2, "does not conform"),
        ("Z", "e", 1.9, 0.01, 2, "conforms"),
        ("Z", "f", 1.8, 0.3, 2, "undecided"),
        ("W", "g", 99, 0.3),
    )
    figures = {"xtx": figure(1), "yty": figure(20), "ztz": figure(10)}
    summary = Summary(calibration(figures, positioning_um=10), verifications=[test])
    own, quoted = (block for block in conformity.conformity_section(summary) if hasattr(block, "rows"))
    assert (own.marked_rows, quoted.marked_rows, own.labels) == ([1], [1], 2)
    assert [(row[0], *row[2:]) for row in quoted.rows] == [
        ("X, a", "-1.50 ± 0.20", "2.13", "conforms"),
        ("Y, d", "2.050 ± 0.020", "2", "does not conform"),
        ("Z, f", "1.80 ± 0.60", "2", "undecided"),
    ]
    sentences = [block.text for block in conformity.conformity_section(summary) if hasattr(block, "text")]
    predicted = Summary(calibration({}), verifications=[a_test(predicted=True)])
    assert [*conformity.conformity_section(predicted)][-1].caption.endswith("they are no test of the machine.")
    assert sentences[2:] == conformity.verdict_sentences(summary)
    (callout,) = conformity.verdict_callout(summary)
    assert (callout.warning, callout.items[2:]) == (True, ["Beyond the tolerance: yty.", "Undecided: ztz."])
    (callout,) = conformity.verdict_callout(Summary(calibration({}, positioning_um=10)))
    assert (callout.warning, len(callout.items)) == (False, 1)
    assert [*conformity.verdict_callout(Summary(calibration({})))] == []


@pytest.mark.parametrize(
    ("after", "words"),
    [(2.4, "98 % less"), (95.1, "no significant change"), (105.2, "5 % more"), (94.8, "5 % less"), (300, "200 % more")],
)
def test_a_gain_is_claimed_only_beyond_both_uncertainties(after, words):
    before = calibration({VOLUMETRIC: figure(100, 3), DISTANCE: figure(1)})
    (sentence,) = gain_sentences(Summary(calibration({VOLUMETRIC: figure(after, 4)}), before=before))
    assert sentence == f"Largest volumetric error: 100.0 ± 3.0 µm before, {after:.1f} ± 4.0 µm after ({words})."
    before.error_map.machine = Machine.from_travel("XYZ", (0, 400), (0, 100), (0, 100), step_mm=100)
    assert gain_sentences(Summary(calibration({VOLUMETRIC: figure(after, 4)}), before=before)) == []


@pytest.mark.parametrize(
    ("value", "expanded", "stated"), [(41, 20, True), (39, 20, False), (1, 9.9, True), (1, 10.1, False)]
)
def test_the_error_with_the_rotary_axes_is_stated_where_it_is_known(value, expanded, stated):
    known = calibration({WITH_ROTARY_AXES: figure(value, expanded)})
    known.error_map.machine = SimpleNamespace(rotary=[SimpleNamespace(name="C")])
    turned = SimpleNamespace(at_mm=(1, 2, 3), at_deg=(90,))
    known.figures = SimpleNamespace(largest=None, distance=None, largest_with_rotary_axes=turned)
    known.runs = [SimpleNamespace(offset_mm=(0, 0, length_mm)) for length_mm in (-50, -99)]
    (sentence,) = statements.largest_errors(Summary(known))
    assert ("at (1, 2, 3) mm, C = 90°, tool offset (0, 0, -50) mm" in sentence) == stated
    assert ("is not stated" in sentence) != stated


def test_the_digital_certificate_states_reversals_and_omits_what_is_unknown(results):
    whole = read_calibration(results)
    values = whole.error_map.values.copy()
    slices = whole.error_map.machine.slices
    values[slices["zrz"]] = values[slices["xtx"].stop - 1] = nan
    error_map = replace(whole.error_map, values=values, reversal_um=np.array([nan, 3.0, nan]))
    expanded = 2.5 * error_map.standard_uncertainties
    changed = replace(whole.evaluation, error_map=error_map, expanded=expanded, u_reversal_um=np.array([9, 0.2, 9]))
    settings = read_description(EXAMPLE).settings
    summary = Summary(replace(whole, evaluations={"global": changed}, settings=settings))
    root = etree.fromstring(digital_certificate(summary).encode())

    def listed(key, tag):
        return root.xpath(f"//dcc:result[@refType='multilat_{key}']//si:{tag}XMLList/text()", namespaces=root.nsmap)

    assert [listed("reversalY", tag) for tag in ("value", "valueExpandedMU", "coverageFactor")] == [
        ["3.0000"],
        ["0.4000"],
        ["2.00"],
    ]
    stated = set(root.xpath("//dcc:result/@refType", namespaces=root.nsmap))
    assert (len(stated), stated & {"multilat_reversalX", "multilat_ECZ"}) == (21, set())
    positions, stated = (text.split() for text in listed("EXX", "value"))
    assert len(positions) == len(stated) == len(error_map["xtx"]) - 1
    assert listed("EXX", "unit") == [r"\milli\metre", r"\micro\metre"]
    assert "position of Y" in root.xpath("//dcc:result[@refType='multilat_EXY']//text()", namespaces=root.nsmap)
    assert listed("EXX", "coverageFactor")[0].split()[:3] == ["2.00", "2.50", "2.50"]  # the first is the reference


def test_an_undetermined_rotation_keeps_its_unit():
    unknown = calibration({"zrz": replace(figure(nan), unit="urad")}, errors={"zrz": 5})
    assert conformity.judged_figures(Summary(unknown))[0].unit == "urad"


@pytest.mark.parametrize(("rotary", "words"), [((), "error"), (("C",), "error of the linear axes")])
def test_the_largest_errors_are_stated_with_their_places(rotary, words):
    known = calibration({VOLUMETRIC: figure(20), DISTANCE: figure(15, 2)})
    known.error_map.machine = SimpleNamespace(rotary=rotary, reference_mm=(0, 0, -9))
    largest, distance = SimpleNamespace(at_mm=(1, 2, 3)), SimpleNamespace(ends_mm=((4, 5, 6), (7, 8, 9)))
    known.figures = SimpleNamespace(largest=largest, distance=distance, largest_with_rotary_axes=None)
    first, _, last = statements.largest_errors(Summary(known))
    assert first == f"Largest volumetric {words}: 20.0 ± 1.0 µm (95 %), at (1, 2, 3) mm"
    assert last.endswith("15.0 ± 2.0 µm (95 %), from (4, 5, 6) to (7, 8, 9) mm.")
