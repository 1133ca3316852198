"""Who measured what for whom, when and under which conditions (ISO/IEC 17025, 7.8.2 and 7.8.4)."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Literal

from campaigns.calibration.workflow import Calibration
from campaigns.campaign.conditions import joined_ranges, stated_ranges
from campaigns.campaign.schema import CampaignFile
from campaigns.document.language import position, tr, translatable
from multilat.errors import InputError

Rows = list[tuple[str, str]]  # a label and its text, which is empty where the campaign does not say

CONDITIONS = {
    "air_temperature_c": (translatable("Air temperature"), "°C"),
    "air_pressure_hpa": (translatable("Air pressure"), "hPa"),
    "air_humidity_percent": (translatable("Relative humidity"), "%"),
    "scale_temperature_c": (translatable("Scale temperature"), "°C"),
}
NEEDED_FOR_DCC = (
    "machine.name",
    "machine.serial_number",
    "laboratory.name",
    "laboratory.address",
    "laboratory.country",
    "laboratory.responsible",
    "customer.name",
    "customer.address",
    "certificate.number",
    "certificate.date",
)
_NEEDED_TO_SIGN = (
    *(key for key in NEEDED_FOR_DCC if key != "laboratory.country"),
    "laboratory.function",
    "instrument.name",
    "certificate.issue_date",
    "certificate.traceability",
    "certificate.compensation_active",
)


def missing_keys(settings: CampaignFile, keys: Iterable[str]) -> list[str]:
    """Return those of the keys, written ``table.key``, that a campaign leaves empty."""
    missing = []
    for table, key in (name.split(".") for name in keys):
        value = getattr(getattr(settings, table), key)
        if value is None or not str(value).strip():
            missing.append(f"{key} in [{table}]")
    return missing


def missing_to_sign(calibration: Calibration) -> list[str]:
    """Return what a certificate lacks that ISO/IEC 17025 asks for."""
    settings = calibration.settings
    certificate, missing = settings.certificate, missing_keys(settings, _NEEDED_TO_SIGN)
    if not _address_of_calibration(settings):
        missing.append("location or performed_at in [certificate]")
    if not condition_ranges(calibration) and not certificate.conditions:
        missing.append("conditions in [certificate], as no temperature was logged")
    if certificate.amends and not certificate.amendment:
        missing.append("amendment in [certificate], which says what changed and why")
    return missing


def require_dates_in_order(settings: CampaignFile) -> None:
    """Refuse a calibration that ends before it begins, or a certificate that is issued before that end."""
    keys = ("date", "end_date", "issue_date")
    dates = [(key, date) for key in keys if (date := getattr(settings.certificate, key))]
    for (earlier_key, earlier), (later_key, later) in pairwise(dates):
        if later < earlier:
            raise InputError(
                f"In [certificate], {later_key} is {later}, which is before {earlier_key}, {earlier}. Correct it in "
                "campaign.toml, and give that with --details."
            )


def place_of_calibration(settings: CampaignFile) -> Literal["customer", "laboratory", "other"]:
    """Return on whose premises the machine was measured: as stated, or else as its address shows."""
    certificate = settings.certificate
    if certificate.performed_at:
        return certificate.performed_at
    if certificate.location and certificate.location == settings.laboratory.address:
        return "laboratory"
    if certificate.location and certificate.location == settings.customer.address:
        return "customer"
    return "other"


def _address_of_calibration(settings: CampaignFile) -> str:
    party = {"customer": settings.customer, "laboratory": settings.laboratory}.get(place_of_calibration(settings))
    return settings.certificate.location or (party.address if party else "")


def place(settings: CampaignFile) -> str:
    """Return the place of calibration in words."""
    premises = {"customer": tr("at the customer's premises"), "laboratory": tr("in the laboratory")}
    return _joined(premises.get(place_of_calibration(settings)), _address_of_calibration(settings))


def issuer(settings: CampaignFile) -> list[str]:
    """Return the lines of the laboratory's letterhead."""
    laboratory = settings.laboratory
    lines = (laboratory.name, _joined(laboratory.address, laboratory.country), laboratory.accreditation)
    return [line for line in lines if line]


def identity(calibration: Calibration) -> Rows:
    """Return the item, its customer, and where and when it was measured."""
    settings, machine = calibration.settings, calibration.error_map.machine
    item, certificate = settings.machine, settings.certificate
    travels = ", ".join(
        f"{'XYZ'[axis]} {tr('{0:g} to {1:g}', *machine.travel_mm[axis])}" for axis in machine.linear_axes().moving_axes
    )
    turns = [
        tr(
            "{axis} {low:g}° to {high:g}° about {direction} through {centre} mm",
            axis=axis.name,
            low=axis.nodes_deg[0],
            high=axis.nodes_deg[-1],
            direction=position(axis.direction),
            centre=position(axis.centre_mm),
        )
        for axis in machine.rotary
    ]
    chain = tr("chain {chain} from workpiece to tool", chain=machine.chain)
    dates = str(certificate.date or "")
    if certificate.date and certificate.end_date not in (None, certificate.date):
        dates = tr("{first} to {last}", first=certificate.date, last=certificate.end_date)
    return [
        (tr("Machine"), _joined(item.name, item.manufacturer, item.model, _serial(item.serial_number))),
        (tr("Travel"), "; ".join([f"{travels} mm", *turns, chain] if travels else [*turns, chain])),
        (tr("Customer"), _joined(settings.customer.name, settings.customer.address)),
        (tr("Place of calibration"), place(settings)),
        (tr("Date of calibration"), dates),
        (tr("Date of issue"), str(certificate.issue_date or "")),
    ]


def amendment(settings: CampaignFile) -> str:
    """Return which certificate this one replaces and why (7.8.8), or nothing."""
    certificate = settings.certificate
    if not certificate.amends:
        return ""
    replaces = tr("Amendment to certificate {number}, which it replaces.", number=certificate.amends)
    return f"{replaces} {certificate.amendment}".strip()


def condition_ranges(calibration: Calibration) -> dict[str, tuple[float, float]]:
    """Return the lowest and highest value of each condition; a record of format 1 has only the stated ones."""
    settings = calibration.settings
    return dict(calibration.conditions) or joined_ranges(stated_ranges(settings.air, run) for run in settings.run)


def conditions(calibration: Calibration) -> Rows:
    """Return the room, the scales and the state of the machine during the measurement."""
    certificate = calibration.settings.certificate
    rows = list(_logged_conditions(calibration))
    if certificate.conditions or not rows:
        rows.append((tr("Conditions"), certificate.conditions))
    states = {True: tr("active during the measurement"), False: tr("not active during the measurement"), None: ""}
    return [
        *rows,
        *_thermal_expansion(calibration),
        (tr("Machine's error compensation"), states[certificate.compensation_active]),
    ]


def _logged_conditions(calibration: Calibration) -> Iterator[tuple[str, str]]:
    ranges = condition_ranges(calibration)
    for name, (label, unit) in CONDITIONS.items():
        if name in ranges:
            low, high = (round(value, 2 if unit == "°C" else 1) for value in ranges[name])
            span = tr("{0:g}", low) if low == high else tr("{0:g} to {1:g}", low, high)
            yield tr(label), f"{span} {unit}"


def _thermal_expansion(calibration: Calibration) -> Rows:
    settings = calibration.settings
    notes = [one for one in calibration.findings if one.code == "scale-temperature" and one.level == "note"]
    coefficients = settings.machine.scale_expansion_um_per_m_k
    if not notes or coefficients is None:
        text = tr("No reduction to 20 °C was made; the errors hold for the machine as it was during the measurement.")
        return [(tr("Temperature"), text), (tr("Expansion coefficient"), tr("none was used"))]
    text = tr("The scales were reduced to 20 °C in {0} of {1} runs.", len(notes), len(settings.run))
    used = "; ".join(f"{axis} {tr('{0:g}', value)}" for axis, value in zip("XYZ", coefficients, strict=True))
    if len(set(coefficients)) == 1:
        used = tr("{0:g}", coefficients[0])
    return [(tr("Temperature"), text), (tr("Expansion coefficient"), f"{used} µm/(m K)")]


def traceability(settings: CampaignFile) -> Rows:
    """Return the instrument, and how its lengths are traceable."""
    instrument = settings.instrument
    certificate = instrument.certificate and tr("certificate {number}", number=instrument.certificate)
    return [
        (tr("Instrument"), _joined(instrument.name, _serial(instrument.serial_number), certificate)),
        (tr("Traceability"), settings.certificate.traceability),
    ]


def all_details(calibration: Calibration) -> Rows:
    """Return every detail that the campaign gives."""
    settings = calibration.settings
    rows = [
        *identity(calibration),
        (tr("Laboratory"), _joined(*issuer(settings))),
        (tr("Responsible"), signer(settings)),
        (tr("Certificate"), settings.certificate.number),
        (tr("Amendment"), amendment(settings)),
        *traceability(settings),
        *conditions(calibration),
        (tr("Remarks"), settings.certificate.remarks),
    ]
    return [(label, text) for label, text in rows if text]


def signer(settings: CampaignFile) -> str:
    """Return the name and function of the person who authorises the certificate."""
    return _joined(settings.laboratory.responsible, settings.laboratory.function)


def _serial(number: str) -> str:
    return number and tr("serial number {number}", number=number)


def _joined(*parts: str | None) -> str:
    return ", ".join(part for part in parts if part)
