"""The results before and after an adjustment (ISO/IEC 17025, 7.8.4.1 d)."""

from collections.abc import Iterator

import numpy as np

from campaigns.calibration.workflow import Calibration
from campaigns.document import Block, Heading, Paragraph, TableBlock, with_uncertainty
from campaigns.document.language import position, tr
from campaigns.document.rounding import UNITS
from campaigns.report.summary import Summary
from mmt.model.error_map import ErrorMap
from mmt.model.largest_error import largest_distance_error, largest_error
from mmt.model.names import shown_name, unit
from mmt.model.ranges import error_ranges
from mmt.verification.comparison import Operand, compare_maps
from multilat.errors import InputError


def require_same_machine(before: Calibration, after: Calibration) -> None:
    """Refuse an earlier calibration that is of another machine, or is not earlier."""
    serials = [one.settings.machine.serial_number for one in (before, after)]
    if all(serials) and serials[0] != serials[1]:
        raise InputError(
            f"The earlier calibration is of serial number {serials[0]}, and this one of {serials[1]}. Give two "
            "calibrations of one machine."
        )
    first, second = (one.settings.certificate.date for one in (before, after))
    if first and second and first > second:
        raise InputError(f"The calibration given as before is of {first}, and this one of {second}. Swap the two.")


def before_and_after_section(summary: Summary) -> Iterator[Block]:
    """Yield a table of each error's size in both calibrations, and whether it changed."""
    before, after = summary.before, summary.calibration
    if before is None:
        return
    differences = compare_maps(*(Operand(one.error_map) for one in (before, after)))
    old, new = before.error_map.machine, after.error_map.machine
    alike = old.reference_mm == new.reference_mm and np.array_equal(old.travel_mm, new.travel_mm)
    if alike:
        sizes = [error_ranges(before.error_map, before.evaluation.expanded), summary.ranges]
    else:
        sizes = [error_ranges(ErrorMap(machine=differences.machine, values=values)) for values in differences.values]
    rows = [
        [
            shown_name(name, summary.names),
            UNITS[unit(name)],
            *(with_uncertainty(own[name].value, own[name].expanded_uncertainty) for own in sizes),
            tr("yes") if name in differences.changed else tr("no"),
        ]
        for name in differences.compared
    ]
    caption = tr("The range of each profile, or the value. A change is significant where chance does not explain it.")
    if alike:
        rows += _largest_errors(summary, before)
    else:
        caption += " " + tr(
            "The two differ in travel or reference position, so both are given on their common travel for the "
            "reference position {reference} mm.",
            reference=position(differences.machine.reference_mm),
        )
    states = {True: tr("active"), False: tr("not active"), None: tr("not stated")}
    yield Heading(tr("Before and after"), new_page=True)
    for label, one in ((tr("Before"), before), (tr("After"), after)):
        state = states[one.settings.certificate.compensation_active]
        yield Paragraph(tr("{label}: {name}; error compensation {state}.", label=label, name=one.name, state=state))
    header = [tr("Error"), tr("Unit"), tr("Before"), tr("After"), tr("Significant change")]
    yield TableBlock(header, rows, caption, labels=2)


def _largest_errors(summary: Summary, before: Calibration) -> list[list[str]]:
    linear, offset_mm = before.error_map.linear_axes(), summary.calibration.offset_mm
    volumetric, distance = summary.labels_of_largest
    pairs = {
        volumetric: (largest_error(linear, offset_mm), summary.largest),
        distance: (largest_distance_error(linear, offset_mm), summary.distance),
    }
    return [
        [label, "µm", *(with_uncertainty(one.size_um, 2 * one.standard_uncertainty_um) for one in (old, new)), ""]
        for label, (old, new) in pairs.items()
        if old and new
    ]
