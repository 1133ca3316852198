"""Every figure of the certificate, its digital form and the workbook is read back, and held against our own value."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from campaigns import calibrate, read_calibration, verify_lengths, write_report, write_verification
from campaigns.calibration.record import calibration_json
from mmt.standard_tests import LengthLimit
from tests.campaigns.conftest import LINEAR, edit
from tests.campaigns.report.expected_figures import Expected
from tests.campaigns.report.test_certificate import EXAMPLE, pages_of
from tests.exact_campaign import corner_layout, measure, write_campaign
from tests.exact_machine import PROFILES, SQUARENESS, ExactMachine

BY_DRAWS = 0.04  # where the noise may pick another extreme, the product finds U from 10,000 draws
FIRST_PAGE = [
    "xtx",
    "yty",
    "ztz",
    "xty",
    "ytx",
    "ztx",
    "xtz",
    "ytz",
    "zty",
    "xrx",
    "yry",
    "zrz",
    "xry",
    "yrx",
    "zrx",
    "xrz",
    "yrz",
    "zry",
    "xwy",
    "xwz",
    "ywz",
]
ISO = {name: f"E{'XYZABC'['xyz'.index(name[2]) + 3 * (name[1] == 'r')]}{name[0].upper()}" for name in PROFILES}
ISO |= {"xwy": "EC0Y", "xwz": "EB0Z", "ywz": "EA0Z"}
NUMBER = r"-?\d+(?:\.\d+)?"


def calibrated(folder, size, extra=""):
    rng = np.random.default_rng(3)
    exact = ExactMachine.random(rng, 10 * size, 20 * size, step=200, travel=((0, 600), (0, 600), (-400, 0)))
    write_campaign(folder, exact, measure(exact, corner_layout(exact), rng), extra)
    (folder / "calibration.json").write_text(calibration_json(calibrate(folder, monte_carlo=LINEAR)), "utf-8")
    return Expected(folder / "calibration.json")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """All forms of one report, with limits that lie a known number of uncertainties from the figures."""
    out = tmp_path_factory.mktemp("numbers")
    before, after = calibrated(out / "before", 3), calibrated(out / "after", 1)
    figures = {name: after.size(name) for name in ("xtx", "yty", "ztz", "xty", "ywz")}
    figures |= {"volumetric_um": after.volumetric()[0], "distance_um": after.distance()[0]}
    # The guard band of ISO 14253-1:2017 is 1.645 u, or 0.82 U.
    margins = dict(zip(figures, (0.95, 0.7, -0.95, -0.7, -0.95, 0.7, 0.95), strict=True))
    limits = {name: round(abs(value) + margins[name] * size, 2) for name, (value, size) in figures.items()}
    details = shutil.copy(EXAMPLE / "campaign.toml", out / "details.toml")
    text = re.sub(r"\[uncertainty\].*?(?=\n\[)", "", details.read_text("utf-8"), flags=re.S)
    errors = ", ".join(f"{name} = {limit}" for name, limit in limits.items() if len(name) == 3)
    largest = "".join(f"{name} = {limit}\n" for name, limit in limits.items() if len(name) > 3)
    details.write_text(f"{text}\n[tolerances]\nerrors = {{{errors}}}\n{largest}", "utf-8")
    edit(details, "y_mm = [0, 500]", "y_mm = [0, 600]")
    edit(details, 'chain = "YXZ"', 'chain = "XYZ"')
    calibration = read_calibration(out / "after")
    test = verify_lengths(calibration, LengthLimit(90.5, 250, 120))
    write_verification(test, out / "test")
    forms = {"pdf": True, "dcc": True, "xlsx": True, "verifications": [out / "test"], "before": out / "before"}
    write_report(calibration, out, details=details, **forms)
    return out, before, after, limits, test


def assert_printed(printed, value, expanded, tolerance):
    """The uncertainty has two digits, and the value is rounded to the same place."""
    shown_value, shown_size = printed
    half_step = 0.5 * 10.0 ** -len(shown_size.partition(".")[2])
    assert float(shown_value) == pytest.approx(value, abs=half_step + 0.005), printed
    assert float(shown_size) == pytest.approx(expanded, abs=half_step + tolerance * expanded), printed
    assert len(shown_size.replace(".", "").lstrip("0")) == (2 if expanded > 1e-5 else 0), printed


def pairs_in(text):
    return re.findall(rf"({NUMBER}) ± ({NUMBER})", text)


def test_every_figure_of_the_certificate_is_right(made):
    out, before, after, _, test = made
    pages = [page.replace("−", "-") for page in pages_of(out / "report.pdf")]
    sizes = {one: {name: one.size(name) for name in (*PROFILES, *SQUARENESS)} for one in (before, after)}
    largest = {one: [one.volumetric()[0], one.distance()[0]] for one in (before, after)}
    gains = [figure for pair in zip(largest[before], largest[after], strict=True) for figure in pair]
    worst = [
        max((one for one in test.checks if one.line == line), key=lambda one: abs(one.value_um) - one.limit_um)
        for line in dict.fromkeys(one.line for one in test.checks)
    ]
    nodes = after.rows[after.rows.position_mm.notna()]
    nodes = nodes.assign(axis=nodes.error.str[0]).sort_values(["axis", "position_mm"], kind="stable")
    due = [
        *((*figure, BY_DRAWS) for figure in (*largest[after], *gains, *(sizes[after][name] for name in FIRST_PAGE))),
        *((*sizes[after][name], BY_DRAWS) for name in ("xtx", "xty", "yty", "ztz", "ywz")),
        *((*figure, BY_DRAWS) for figure in largest[after]),
        *((one.value_um, 2 * one.standard_uncertainty_um, 1e-3) for one in worst),
        *((*sizes[one][name], BY_DRAWS) for name in sizes[after] for one in (before, after)),
        *((*figure, BY_DRAWS) for figure in gains),
        *((*after.node(row), 1e-3) for row in nodes.index),
    ]
    for printed, figure in zip(pairs_in(" ".join(pages)), due, strict=True):
        assert_printed(printed, *figure)
    assert len(pairs_in(pages[0])) == 27
    for name, (shown, _) in zip(FIRST_PAGE, pairs_in(pages[0])[6:], strict=True):
        assert re.search(rf"{name} ?{shown} ±", pages[0])

    def place(point):
        return "({:g}, {:g}, {:g})".format(*point)

    assert f"at {place(after.volumetric()[1])} mm" in pages[0]
    assert "from {} to {} mm".format(*map(place, after.distance()[1])) in pages[0]
    assert "position (0, 0, -400) mm, for the tool offset (0, 0, 0) mm" in pages[0]
    lesser = [100 * (1 - new[0] / old[0]) for old, new in zip(largest[before], largest[after], strict=True)]
    assert re.findall(r"\((\d+) % less\)", pages[0]) == [f"{one:.0f}" for one in lesser]
    lengths = sum(len(run["rows"]) for run in after.record["residuals"])
    assert f"{lengths:,} lengths in 12 runs" in " ".join(pages)


def test_every_verdict_and_limit_of_the_certificate_is_right(made):
    out, _, _, limits, test = made
    first, *others = pages_of(out / "report.pdf")
    judged = re.findall(rf"± {NUMBER} ({NUMBER}) (conforms|does not conform|undecided)", " ".join(others))
    due = {"xtx": "conforms", "xty": "undecided", "yty": "undecided", "ztz": "does not conform"}
    due |= {"ywz": "does not conform", "volumetric_um": "undecided", "distance_um": "conforms"}
    assert judged[:7] == [(f"{limits[name]:g}", verdict) for name, verdict in due.items()]
    assert {verdict for _, verdict in judged[7:]} == {"conforms"}
    assert {float(limit) for limit, _ in judged[7:]} <= {round(one.limit_um, 2) for one in test.checks}
    for words in (
        "Verdict: does not conform",
        "Tolerances on the errors: does not conform (decision rule: ISO 14253-1:2017",
        "MPE = ±(90.5 + L/250) µm ≤ 120 µm: conforms",
        "Beyond the tolerance: ztz, ywz.",
        "Undecided: xty, yty, Largest volumetric error.",
    ):
        assert words in first
    marked = re.findall(r'<tr class="marked"><td>(\w+)', (out / "report.html").read_text("utf-8"))
    assert marked == ["ztz", "ywz"]
    assert all(len(page) > 250 for page in others)  # no page holds only a last line


def test_every_number_of_the_digital_certificate_is_right(made):
    out, _, after, _, _ = made
    root = etree.parse(out / "certificate.xml").getroot()

    def numbers(element, tag):
        return [np.array(text.split(), float) for text in element.xpath(f".//si:{tag}/text()", namespaces=root.nsmap)]

    results = root.xpath("//dcc:result", namespaces=root.nsmap)
    assert [one.get("refType") for one in results] == [f"multilat_{ISO[name]}" for name in (*PROFILES, *SQUARENESS)]
    for result, (name, rows) in zip(results, after.rows.groupby("error", sort=False), strict=True):
        values, expanded = np.transpose([after.node(row) for row in rows.index])
        *positions, stated = numbers(result, "valueXMLList")
        assert [one.tolist() for one in positions] == ([] if name in SQUARENESS else [rows.position_mm.tolist()])
        assert stated == pytest.approx(values, abs=1e-4)
        assert numbers(result, "valueExpandedMUXMLList")[0] == pytest.approx(expanded, abs=1e-4)
        assert set(numbers(result, "coverageFactorXMLList")[0]) == {2.0}
        assert numbers(result, "coverageProbabilityXMLList")[0].tolist() == [0.95]
        units = result.xpath(".//si:unitXMLList/text()", namespaces=root.nsmap)
        assert units == [r"\milli\metre"] * len(positions) + [r"\micro\metre" if name[1] == "t" else r"\micro\radian"]
    headlines = pairs_in(" ".join(root.xpath("//dcc:measurementResult/dcc:description//text()", namespaces=root.nsmap)))
    for printed, figure in zip(headlines, (after.volumetric()[0], after.distance()[0]), strict=True):
        assert_printed(printed, *figure, BY_DRAWS)
    assert root.xpath("//dcc:conformity/text()", namespaces=root.nsmap) == ["fail", "pass"]


def test_every_result_in_the_workbook_is_right(made):
    out, _, after, _, _ = made
    sheets = pd.read_excel(out / "report.xlsx", sheet_name=None)
    values, expanded = np.transpose([after.node(row) for row in after.rows.index])
    errors, ranges, budgets = sheets["Errors"], sheets["Ranges"], sheets["Headline budgets"]
    assert errors.value.to_numpy() == pytest.approx(values, abs=1e-6)
    assert errors.standard_uncertainty.to_numpy() == pytest.approx(expanded / 2, abs=1e-6)
    assert errors.expanded_uncertainty.to_numpy() == pytest.approx(expanded, abs=1e-6)
    assert ranges.error.tolist() == [*PROFILES, *SQUARENESS]
    sizes, intervals = np.transpose([after.size(name) for name in ranges.error])
    assert ranges.range_or_value.to_numpy() == pytest.approx(sizes, abs=1e-6)
    assert ranges.expanded_uncertainty.to_numpy() == pytest.approx(intervals, rel=BY_DRAWS)
    headlines = after.volumetric()[0], after.distance()[0]
    for (_, rows), (value, interval) in zip(budgets.groupby("figure", sort=False), headlines, strict=True):
        assert rows.figure_value.iloc[0] == pytest.approx(value, abs=0.005)
        assert rows.expanded_uncertainty.iloc[0] == pytest.approx(interval, rel=BY_DRAWS)
        assert 2 * np.linalg.norm(rows.contribution) == pytest.approx(rows.expanded_uncertainty.iloc[0], abs=1e-5)
    for printed, figure in zip(pairs_in(" ".join(sheets["Summary"].text.fillna("")))[:2], headlines, strict=True):
        assert_printed(printed, *figure, BY_DRAWS)
    rms = np.sqrt(pd.Series(expanded**2 / 4).groupby(after.rows.error).mean())
    shares = sheets["Budget"].set_index("quantity")
    assert shares.uncertainty[rms.index].to_numpy() == pytest.approx(rms.to_numpy(), abs=1e-6)
    assert shares.filter(like="%").sum(axis=1).to_numpy() == pytest.approx(100, abs=1e-4)
    assert sheets["Residuals"].residual_um.tolist() == pytest.approx(
        [one for run in after.record["residuals"] for one in run["residuals_um"]], abs=1e-6
    )
