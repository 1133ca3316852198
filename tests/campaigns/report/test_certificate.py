"""The certificate, read as text and by PTB's rules."""

import re
import shutil
from dataclasses import replace
from importlib.resources import files
from string import Formatter

import pandas as pd
import pytest
from lxml import etree
from PIL import Image
from pypdf import PdfReader
from saxonche import PySaxonProcessor

from campaigns import calibrate, read_calibration, verify_lengths, write_calibration, write_report, write_verification
from campaigns.document.language import translations
from campaigns.report.certificate import limitations
from campaigns.report.conformity import judged_figures
from campaigns.report.summary import Summary
from mmt.standard_tests import LengthLimit
from multilat import Finding, InputError
from tests.campaigns.conftest import LINEAR, edit
from tests.campaigns.report.translated_texts import all_texts

EXAMPLE = files("campaigns") / "examples" / "campaign"
ITEMS = {
    "en": [
        "Calibration certificate",
        "Date of issue 2026-01-20",
        "Amendment to certificate EXAMPLE-0, which it replaces. Serial number corrected.",
        "Authorised by Example signer, Head of the laboratory",
        "Method Sequential laser multilateration",
        "Air temperature 19.8 to 20.45 °C",
        "Air pressure 1001.5 hPa",
        "Scale temperature 20.2 °C",
        "Expansion coefficient 11.5 µm/(m K)",
        "not active during the measurement",
        "The results relate only to the item calibrated",
        "in the laboratory, Example address",
        "decision rule: ISO 14253-1:2017",
        "Before and after",
    ],
    "fr": [
        "Certificat d’étalonnage",
        "Date d’émission 2026-01-20",
        "19,8 à 20,45 °C",
        "11,5 µm/(m K)",
        "règle de décision",
    ],
    "de": [
        "Kalibrierschein",
        "Ausstellungsdatum 2026-01-20",
        "19,8 bis 20,45 °C",
        "11,5 µm/(m K)",
        "Entscheidungsregel",
    ],
}
FOOTERS = {"en": "Page {} of {}", "fr": "Page {} sur {}", "de": "Seite {} von {}"}
END_MARKS = {"en": "End of the certificate", "fr": "Fin du certificat", "de": "Ende des Kalibrierscheins"}


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """A calibration with every detail, a beam break that was corrected, a verdict, and an earlier calibration."""
    out = tmp_path_factory.mktemp("signed")
    folder = shutil.copytree(EXAMPLE, out / "campaign")
    Image.new("RGB", (2000, 700), "navy").save(folder / "logo.jpg")
    settings = folder / "campaign.toml"
    edit(settings, "function =", 'logo = "logo.jpg"\nfunction =')
    edit(settings, '"customer"', '"laboratory"\namends = "EXAMPLE-0"\namendment = "Serial number corrected."')
    edit(settings, "step_mm", "scale_expansion_um_per_m_k = 11.5\nstep_mm")
    more = "\n[air]\ncompensated = true\npressure_hpa = 1001.5\n[tolerances]\npositioning_um = 12\ndistance_um = 25\n"
    settings.write_text(
        settings.read_text("utf-8").replace("offset_mm", "scale_temperature_c = 20.2\noffset_mm") + more, "utf-8"
    )
    run = pd.read_csv(folder / "01-A.csv")
    run.loc[[0, 9], "air_temperature_c"] = 19.8, 20.45
    run.loc[20:, "length_mm"] += 0.05
    run.to_csv(folder / "01-A.csv", index=False)
    write_calibration(calibrate(folder, monte_carlo=LINEAR), out)
    write_calibration(calibrate(EXAMPLE, monte_carlo=LINEAR), out / "before")
    write_verification(verify_lengths(read_calibration(out), LengthLimit(40, 100)), out / "test")
    (folder / "logo.jpg").unlink()  # the record has it
    return out


def pages_of(path):
    return [" ".join(page.extract_text().replace("μ", "µ").split()) for page in PdfReader(path).pages]


@pytest.mark.parametrize("language", ITEMS)
def test_the_certificate_has_what_an_assessor_asks_for(cli, signed, tmp_path, language):
    options = "--language", language, "--verification", signed / "test", "--before", signed / "before"
    outcome = cli("report", signed, "--out", tmp_path, "--pdf", "--dcc", *options)
    assert (outcome.status, "Warning" in outcome.err) == (0, False)
    pages = pages_of(tmp_path / "report.pdf")
    text = " ".join(pages)
    assert [item for item in ITEMS[language] if item not in text] == []
    for number, page in enumerate(pages, start=1):
        assert "EXAMPLE-1" in page
        assert FOOTERS[language].format(number, len(pages)) in page
    assert END_MARKS[language] in pages[-1]
    assert len(PdfReader(tmp_path / "report.pdf").pages[0].images) == 1
    assert len(re.findall(r"\b[xyz][trw][xyz] ?-?\d", pages[0])) == 21
    assert re.search(r"\(0[,;] 0[,;] -400\) mm", pages[0])
    assert "beam break" in (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"default|beam break|campaign\.toml|multilat [a-z]", text)
    if language != "en":
        assert re.findall(r"\b(?:the|and|with|of) \w+", text.replace("Head of the laboratory", "")) == ["the lengths"]

    certificate = etree.parse(tmp_path / "certificate.xml")
    assert schematron_complaints(tmp_path / "certificate.xml") == []
    spaces = certificate.getroot().nsmap
    assert certificate.xpath("//dcc:performanceLocation/text()", namespaces=spaces) == ["laboratory"]
    assert certificate.xpath("//dcc:conformity/text()", namespaces=spaces) == ["fail", "pass"]
    assert certificate.xpath("//*[@refType='basic_temperatureMax']//si:valueXMLList/text()", namespaces=spaces) == [
        "20.4500"
    ]
    assert not certificate.xpath("//dcc:quantity[not(@refType)]", namespaces=spaces)


def schematron_complaints(path):
    rules = files("dcclib") / "validation" / "schema" / "dcc.svrl"
    with PySaxonProcessor(license=False) as saxon:
        report = saxon.new_xslt30_processor().transform_to_string(source_file=str(path), stylesheet_file=str(rules))
    found = etree.fromstring(report.encode()).xpath("//*[@role='error' or @role='warning']")
    return ["".join(complaint.itertext()).strip() for complaint in found]


def test_a_full_certificate_is_valid_by_the_schema(signed, reference, tmp_path):
    write_report(read_calibration(signed), tmp_path, dcc=True, verifications=[signed / "test"], language="de")
    schema = etree.XMLSchema(etree.parse(reference / "public" / "dcc" / "dcc" / "v3.3.0.xsd"))
    assert schema.validate(etree.parse(tmp_path / "certificate.xml")), schema.error_log


def test_the_rules_would_see_a_fault(signed, tmp_path):
    write_report(read_calibration(signed), tmp_path, dcc=True)
    text = (tmp_path / "certificate.xml").read_text("utf-8")
    (tmp_path / "bare.xml").write_text(re.sub("<dcc:usedMethods>.*</dcc:usedMethods>", "", text, flags=re.S), "utf-8")
    assert len(schematron_complaints(tmp_path / "bare.xml")) >= 21


def test_every_text_is_translated_with_its_fields():
    def fields(text):
        return sorted((name, form) for _, name, form, _ in Formatter().parse(text) if name is not None)

    with_words = {text for text in all_texts() if re.search(r"[a-z]{2}", re.sub(r"\{.*?\}| mm", "", text))}
    assert with_words - set(translations()) == set()
    assert [
        text for text, others in translations().items() for key in ("fr", "de") if fields(others[key]) != fields(text)
    ] == []


def test_missing_details_are_named_and_wrong_dates_refused(cli, results, signed, tmp_path):
    outcome = cli("calibrate", results / "campaign", "--out", tmp_path, "--trials", 0, "--pdf")
    assert all(
        key in outcome.err for key in ("issue_date in", "function in", "compensation_active in", "conditions in")
    )
    assert "Date of issue not stated" in pages_of(tmp_path / "report.pdf")[0]
    for old, new in (("2026-01-20", "2026-01-14"), ("issue_date", "end_date = 2025-12-31\nissue_date")):
        (tmp_path / "details.toml").write_text(
            (EXAMPLE / "campaign.toml").read_text("utf-8").replace(old, new), "utf-8"
        )
        outcome = cli("report", signed, "--details", tmp_path / "details.toml", "--out", tmp_path / "new", "--pdf")
        assert (outcome.status, "which is before date" in outcome.err) == (2, True)
    assert not (tmp_path / "new").exists()


def test_a_warning_that_limits_the_result_reaches_the_customer(signed, tmp_path):
    findings = Finding("methods-disagree", "Advice."), Finding("of-a-new-kind", "Something unforeseen.")
    write_report(replace(read_calibration(signed), findings=findings), tmp_path, pdf=True, working_pdf=True)
    first, second, *_ = pages_of(tmp_path / "report.pdf")
    assert "The limits of the results" in first
    assert ("a lower bound" in second, "Something unforeseen." in second, "Advice." in second) == (True, True, False)
    assert "Advice." in pages_of(tmp_path / "working-report.pdf")[0]


def test_what_belongs_to_another_calibration_is_refused(signed, tmp_path):
    after, before = read_calibration(signed), read_calibration(signed / "before")
    with pytest.raises(InputError, match="was made with the calibration"):
        write_report(before, tmp_path, verifications=[signed / "test"])
    other = before.settings.model_copy(
        update={"machine": before.settings.machine.model_copy(update={"serial_number": "2"})}
    )
    with pytest.raises(InputError, match="one machine"):
        write_report(after, tmp_path, before=replace(before, settings=other))


def test_tolerances_judge_the_exact_machine(exact, results):
    calibration = read_calibration(results)
    truth = {name: exact.truth()[name].max() - exact.truth()[name].min() for name in ("xtx", "yty", "ztz")}
    limits = {"xtx": truth["xtx"] + 2, "EYY": truth["yty"] - 2, "ztz": truth["ztz"], "ywz": 19}
    tolerances = calibration.settings.tolerances.model_copy(update={"errors": limits})
    summary = Summary(replace(calibration, settings=calibration.settings.model_copy(update={"tolerances": tolerances})))
    assert [one.verdict for one in judged_figures(summary)] == [
        "conforms",
        "does not conform",
        "undecided",
        "does not conform",
    ]


def test_the_pages_of_a_test_and_a_comparison_name_their_machine(cli, signed, tmp_path):
    assert cli("compare", signed / "before", signed, "--out", tmp_path).status == 0
    compared = (tmp_path / "comparison.html").read_text("utf-8")
    assert ("the calibration EXAMPLE-1, 2026-01-15" in compared, str(signed) in compared) == (True, False)
    for page in (tmp_path / "comparison.html", signed / "test" / "verification.html"):
        assert '"subtitle">Small example bridge, serial number SIM-1' in page.read_text("utf-8")


def test_a_changed_serial_number_is_pointed_out(cli, signed, tmp_path):
    (tmp_path / "details.toml").write_text(
        (EXAMPLE / "campaign.toml").read_text("utf-8").replace('"SIM-1"', '"SIM-2"'), "utf-8"
    )
    done = cli("report", signed, "--details", tmp_path / "details.toml", "--out", tmp_path)
    assert (done.status, "made for serial number SIM-1" in done.err) == (0, True)


def test_an_error_with_two_limits_is_refused(cli, signed, tmp_path):
    text = (EXAMPLE / "campaign.toml").read_text("utf-8")
    (tmp_path / "details.toml").write_text(f"{text}\n[tolerances]\nerrors = {{xtx = 1, EXX = 50}}", "utf-8")
    done = cli("report", signed, "--details", tmp_path / "details.toml", "--out", tmp_path / "new")
    assert (done.status, "xtx the limit 1 and EXX the limit 50" in done.err) == (2, True)
    done = cli("verify", "positioning", signed, "--axis", "X", "--limit-um", "E=5", "--limit-um", "e_d=50")
    assert (done.status, "E has two limits" in done.err) == (2, True)


def test_lost_motion_that_was_only_looked_for_is_not_certified(folder):
    edit(folder / "campaign.toml", "[[run]]", "[identification]\nreversal = true\n[[run]]")
    assert not [one for one in limitations(Summary(calibrate(folder, monte_carlo=LINEAR))) if "has lost motion" in one]
