"""A Digital Calibration Certificate (PTB, schema 3.3.0). It is valid, but neither signed nor accredited."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from campaigns.calibration.workflow import Calibration
from campaigns.campaign.schema import CampaignFile, Party
from campaigns.document.language import SIMULATED, current_language, tr, tr_phrase
from campaigns.files.output import printable
from campaigns.report import details, statements
from campaigns.report.certificate import limitations
from campaigns.report.conformity import verdict_sentences, verdicts
from campaigns.report.summary import Summary
from mmt.model.names import (
    Naming,
    is_profile,
    iso_name,
    meaning,
    position_unit,
    shown_name,
    unit,
)
from multilat.arrays import Floats
from multilat.errors import InputError

_UNITS = {"um": r"\micro\metre", "urad": r"\micro\radian", "mm": r"\milli\metre", "deg": r"\degree"}
_UNITS |= {"°C": r"\degreecelsius", "hPa": r"\hecto\pascal", "%": r"\percent"}
# The names under basic_ are those of PTB's good-practice example; it has none for those under multilat_.
_CONDITION_TYPES = {
    "air_temperature_c": "basic_temperature",
    "air_pressure_hpa": "multilat_airPressure",
    "air_humidity_percent": "basic_humidityRelative",
    "scale_temperature_c": "multilat_scaleTemperature",
}
_CONFORMITY = {"conforms": "pass", "does not conform": "fail"}


def digital_certificate(summary: Summary) -> str:
    """Return the XML, in the current language. Undetermined values are left out, as the schema would accept a NaN."""
    calibration = summary.calibration
    if missing := details.missing_keys(calibration.settings, details.NEEDED_FOR_DCC):
        further = [key for key in details.missing_to_sign(calibration) if key not in missing]
        to_sign = f" To be signed, it also needs {'; '.join(further)}." if further else ""
        raise InputError(
            f"A digital certificate needs {', '.join(missing)}.{to_sign} Add them to campaign.toml, and give that "
            "with --details."
        )
    method = _dcc(
        "usedMethod",
        _text("name", statements.method_name(calibration)),
        _text("description", statements.method(calibration)),
        _dcc("norm", "ISO 230-1"),
    )
    uncertainty = _dcc(
        "usedMethod", _text("name", tr("Expanded uncertainty")), _dcc("norm", "JCGM 100"), refType="basic_uncertainty"
    )
    instrument = _dcc(
        "measuringEquipment",
        _text("name", calibration.settings.instrument.name or tr("not stated")),
        _text("description", *_labelled(details.traceability(calibration.settings))),
        refType="basic_normalUsed",
    )
    measured = _dcc(
        "measurementResult",
        _text("name", tr("Geometric errors")),
        _text("description", *statements.largest_errors(summary)),
        _dcc("usedMethods", method, uncertainty),
        _dcc("usedSoftware", _software(calibration)),
        _dcc("measuringEquipments", instrument),
        _dcc("influenceConditions", *_conditions(calibration)),
        _dcc("results", *_results(calibration, summary.names)),
    )
    root = _dcc("digitalCalibrationCertificate", _administration(summary), _dcc("measurementResults", measured))
    root.attrib |= {"xmlns:dcc": "https://ptb.de/dcc", "xmlns:si": "https://ptb.de/si", "schemaVersion": "3.3.0"}
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _administration(summary: Summary) -> Element:
    calibration = summary.calibration
    settings, laboratory = calibration.settings, calibration.settings.laboratory
    serial = _dcc("identification", _dcc("issuer", "manufacturer"), _dcc("value", settings.machine.serial_number))
    about = _text("description", *_labelled(details.identity(calibration)[:2]))
    signer = _dcc("respPerson", _dcc("person", _text("name", laboratory.responsible)))
    if laboratory.function.strip():
        signer.append(_dcc("role", laboratory.function))
    signer.append(_dcc("mainSigner", "true"))
    return _dcc(
        "administrativeData",
        _dcc("dccSoftware", _software(calibration)),
        _core_data(settings),
        _dcc("items", _dcc("item", _text("name", settings.machine.name), about, _dcc("identifications", serial))),
        _dcc("calibrationLaboratory", _contact("contact", laboratory)),
        _dcc("respPersons", signer),
        _contact("customer", settings.customer),
        _dcc("statements", *_statements(summary)),
    )


def _core_data(settings: CampaignFile) -> Element:
    certificate = settings.certificate
    entries = {
        "countryCodeISO3166_1": settings.laboratory.country,
        "usedLangCodeISO639_1": current_language(),
        "mandatoryLangCodeISO639_1": current_language(),
        "uniqueIdentifier": certificate.number,
        "beginPerformanceDate": certificate.date,
        "endPerformanceDate": certificate.end_date or certificate.date,
        "performanceLocation": details.place_of_calibration(settings),
        "issueDate": certificate.issue_date,
    }
    core = _dcc("coreData", *(_dcc(tag, str(value)) for tag, value in entries.items() if value))
    if certificate.amends.strip():
        replaced = _dcc("replacedUniqueIdentifier", certificate.amends)
        core.append(_dcc("reportAmendedSubstituted", _dcc("typeOfChange", "substituted"), replaced))
    return core


def _statements(summary: Summary) -> Iterator[Element]:
    calibration = summary.calibration
    settings = calibration.settings
    said = [
        (tr("Simulated data"), tr(SIMULATED) if settings.simulated else ""),
        (tr("Scope"), statements.scope()),
        (tr("Place of calibration"), details.place(settings)),
        (tr("Amendment"), details.amendment(settings)),
        (tr("Laboratory"), settings.laboratory.accreditation),
        (tr("Remarks"), settings.certificate.remarks),
        *((tr("Limits of the results"), text) for text in limitations(summary)),
        *((tr("Conventions"), text) for text in statements.conventions(calibration, summary.names)),
        *((f"SHA-256, {name}", digest) for name, digest in calibration.inputs.items()),
    ]
    for name, text in said:
        if text.strip():
            yield _dcc("statement", _text("name", name), _text("declaration", text))
    for (subject, verdict, _), sentence in zip(verdicts(summary), verdict_sentences(summary), strict=True):
        statement = _dcc(
            "statement", _text("name", subject), _text("declaration", sentence), refType="basic_conformity"
        )
        if verdict in _CONFORMITY:
            statement.append(_dcc("conformity", _CONFORMITY[verdict]))
        yield statement


def _software(calibration: Calibration) -> Element:
    return _dcc("software", _text("name", "multilat"), _dcc("release", f"v{calibration.product_version}"))


def _conditions(calibration: Calibration) -> Iterator[Element]:
    for name, extremes in details.condition_ranges(calibration).items():
        (label, unit_text), kind = details.CONDITIONS[name], _CONDITION_TYPES[name]
        quantities = [
            _quantity(word, np.array([value]), unit_text, kind + suffix)
            for word, suffix, value in zip((tr("lowest"), tr("highest")), ("Min", "Max"), extremes, strict=True)
        ]
        yield _dcc("influenceCondition", _text("name", tr(label)), _dcc("data", *quantities), refType=kind)
    in_words = _text("text", *_labelled(details.conditions(calibration)))
    yield _dcc("influenceCondition", _text("name", tr("Conditions")), _dcc("data", in_words))


def _labelled(rows: details.Rows) -> list[str]:
    return [f"{label}: {text.strip() or tr('not stated')}" for label, text in rows]


def _results(calibration: Calibration, names: Naming) -> Iterator[Element]:
    error_map, u_um = calibration.error_map, calibration.evaluation.u_reversal_um
    for name in error_map.machine.errors:
        if name not in error_map.machine.parked_errors and not np.isnan(error_map[name]).all():
            yield _error(calibration, name, names)
    if error_map.reversal_um is not None and u_um is not None:
        for axis in np.flatnonzero(np.isfinite(error_map.reversal_um)):
            values, letter = error_map.reversal_um[[axis]], "XYZ"[axis]
            quantity = _quantity(
                tr("Reversal"), values, "um", "basic_measurementError", (u_um[[axis]], 2 * u_um[[axis]])
            )
            yield _result(tr("reversal of {}", letter), f"reversal{letter}", quantity)


def _error(calibration: Calibration, name: str, names: Naming) -> Element:
    error_map = calibration.error_map
    known, rows = ~np.isnan(error_map[name]), error_map.machine.slices[name]
    uncertainties = error_map.standard_uncertainties[rows][known], calibration.evaluation.expanded[rows][known]
    quantities = [
        _quantity(tr_phrase(meaning(name)), error_map[name][known], unit(name), "basic_measurementError", uncertainties)
    ]
    if is_profile(name):
        nodes = error_map.machine.nodes_of(name)[known]
        quantities.insert(
            0, _quantity(tr("position of {}", name[0].upper()), nodes, position_unit(name[0]), "basic_referenceValue")
        )
    return _result(shown_name(name, names), iso_name(name), *quantities)


def _result(name: str, key: str, *quantities: Element) -> Element:
    return _dcc("result", _text("name", name), _dcc("data", _dcc("list", *quantities)), refType=f"multilat_{key}")


def _quantity(
    name: str, values: Floats, unit: str, kind: str, uncertainties: tuple[Floats, Floats] | None = None
) -> Element:
    def listed(tag: str, numbers: Floats, decimals: int = 4) -> Element:
        return _node(f"si:{tag}", " ".join(f"{number:z.{decimals}f}" for number in numbers))

    parts = [listed("valueXMLList", values), _node("si:unitXMLList", _UNITS[unit])]
    if uncertainties is not None:
        standard, expanded = uncertainties
        factors = np.where(standard > 1e-6, expanded / np.maximum(standard, 1e-6), 2)
        stated = _node(
            "si:expandedMUXMLList",
            listed("valueExpandedMUXMLList", expanded),
            listed("coverageFactorXMLList", factors, 2),
            _node("si:coverageProbabilityXMLList", "0.95"),
        )
        parts.append(_node("si:measurementUncertaintyUnivariateXMLList", stated))
    return _dcc("quantity", _text("name", name), _node("si:realListXMLList", *parts), refType=kind)


def _contact(tag: str, party: Party) -> Element:
    return _dcc(tag, _text("name", party.name), _dcc("location", _text("further", party.address)))


def _text(tag: str, *contents: str) -> Element:
    return _dcc(tag, *(_dcc("content", content, lang=current_language()) for content in contents))


def _dcc(tag: str, *children: Element | str, **attributes: str) -> Element:
    element = _node(f"dcc:{tag}", *children)
    element.attrib |= attributes
    return element


def _node(tag: str, *children: Element | str) -> Element:
    element = Element(tag)
    for child in children:
        if isinstance(child, str):
            element.text = printable(child).strip()
        else:
            element.append(child)
    return element
