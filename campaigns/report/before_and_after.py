"""The results before and after an adjustment (ISO/IEC 17025, 7.8.4.1 d)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from campaigns.calibration.workflow import Calibration
from campaigns.document import Block, Heading, Paragraph, Picture, TableBlock, with_uncertainty
from campaigns.document.figures import svg
from campaigns.document.language import position, tr, translatable
from campaigns.document.profiles_figure import profiles_figure
from campaigns.document.rounding import UNITS
from campaigns.report.statements import figure
from campaigns.report.summary import Summary
from mmt.model.error_map import ErrorMap
from mmt.model.names import AXES, Naming, shown_name, unit
from mmt.model.quantities import size_of_error
from mmt.verification.comparison import Operand, compare_maps
from multilat.arrays import Floats
from multilat.errors import InputError
from uncertainty.calibration.budget import Budget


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


def gain_sentences(summary: Summary) -> list[str]:
    """Return how the largest errors have changed since the earlier calibration, as far as the two can be compared."""
    sentences = []
    for label, (old, new) in _largest_errors(summary).items():
        sentence = tr("{what}: {old} µm before, {new} µm after", what=label, old=figure(old), new=figure(new))
        if abs(new.value - old.value) <= np.hypot(old.expanded_uncertainty, new.expanded_uncertainty):
            change = tr("no significant change")
        else:
            words = translatable("{0:.0f} % less") if new.value < old.value else translatable("{0:.0f} % more")
            change = tr(words, 100 * abs(new.value / old.value - 1))
        sentences.append(f"{sentence} ({change}).")
    return sentences


def before_and_after_section(summary: Summary) -> Iterator[Block]:
    """Yield a table of each error's size in both calibrations and whether it changed, and their curves."""
    before, after = summary.before, summary.calibration
    if before is None:
        return
    differences = compare_maps(*(Operand(one.error_map) for one in (before, after)))
    caption = tr("The range of each profile, or the value. A change is significant where chance does not explain it.")
    if _alike(before, after):
        old_map, new_map, bands = before.error_map, after.error_map, after.evaluation.expanded
        sizes = {
            name: [figure(one.evaluation.ranges[name]) for one in (before, after)] for name in differences.compared
        }
    else:
        old_map, new_map = (ErrorMap(machine=differences.machine, values=values) for values in differences.values)
        bands = 2 * differences.standard_uncertainties[1]
        sizes = {
            name: [with_uncertainty(size_of_error(one, name).value, np.nan) for one in (old_map, new_map)]
            for name in differences.compared
        }
        caption += " " + tr(
            "The two differ in travel or reference position, so both are given on their common travel for the "
            "reference position {reference} mm.",
            reference=position(differences.machine.reference_mm),
        )
    rows = [
        [
            shown_name(name, summary.names),
            UNITS[unit(name)],
            *own,
            tr("yes") if name in differences.changed else tr("no"),
        ]
        for name, own in sizes.items()
    ]
    rows += [[label, "µm", *map(figure, pair), ""] for label, pair in _largest_errors(summary).items()]
    states = {True: tr("active"), False: tr("not active"), None: tr("not stated")}
    yield Heading(tr("Before and after"), new_page=True)
    for label, one in ((tr("Before"), before), (tr("After"), after)):
        state = states[one.settings.certificate.compensation_active]
        yield Paragraph(tr("{label}: {name}; error compensation {state}.", label=label, name=one.name, state=state))
    header = [tr("Error"), tr("Unit"), tr("Before"), tr("After"), tr("Significant change")]
    yield TableBlock(header, rows, caption, labels=2)
    yield from _curves(old_map, new_map, bands, summary.names)


def _curves(old_map: ErrorMap, new_map: ErrorMap, bands: Floats, names: Naming) -> Iterator[Block]:
    machine = new_map.machine
    moving = "".join(machine.letters[axis] for axis in machine.moving_axes)
    for letters in filter(None, (moving.rstrip("abc"), moving.lstrip(AXES))):
        drawn = profiles_figure(
            new_map, bands, letters, names=names, label=tr("after, with its 95 % band"), others={tr("before"): old_map}
        )
        yield Picture(svg(drawn), tr("The profiles before and after."))


def _alike(before: Calibration, after: Calibration) -> bool:
    old, new = before.error_map.machine, after.error_map.machine
    return old.reference_mm == new.reference_mm and np.array_equal(old.travel_mm, new.travel_mm)


def _largest_errors(summary: Summary) -> dict[str, tuple[Budget, Budget]]:
    """Return the largest errors before and after by their labels, for one offset; none if the volumes differ."""
    before, after = summary.before, summary.calibration
    if before is None or not _alike(before, after):
        return {}
    earlier = before.headlines
    if before.offset_mm != after.offset_mm:
        earlier = before.evaluation.budgets_of(replace(before.figures, offset_mm=after.offset_mm).headlines)
    return {
        label: (earlier[name], after.headlines[name])
        for name, label in summary.labels_of_largest.items()
        if name in earlier and name in after.headlines
    }
