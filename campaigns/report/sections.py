"""The sections that the certificate and the working report share.

With ``cross_checks`` a section also shows the other method, and the truth of a simulation.
"""

from collections.abc import Iterator

import numpy as np

from campaigns.document import Block, Heading, Paragraph, Picture, TableBlock, with_uncertainty
from campaigns.document.figures import svg
from campaigns.document.language import position, tr, tr_phrase, translatable
from campaigns.document.rounding import UNITS
from campaigns.report import statements
from campaigns.report.summary import Summary
from campaigns.report.volume_figures import deformed_grid_figure, error_maps_figure
from mmt.model.error_map import ErrorMap
from mmt.model.names import (
    AXES,
    SQUARENESS,
    is_axis_offset,
    location_errors_of,
    meaning,
    position_unit,
    profiles_of,
    shown_name,
    unit,
)
from uncertainty.calibration.evaluation import Evaluation

_UNFOUND_UM = 100.0  # no usable machine has an axis further off, so a wider interval says nothing
_KINDS = (  # what a row holds of a linear and of a rotary axis, and its unit
    (translatable("positioning"), translatable("axial"), "um"),
    *[(translatable("straightness"), translatable("radial"), "um")] * 2,
    (translatable("roll"), translatable("positioning"), "urad"),
    (translatable("pitch"), translatable("tilt"), "urad"),
    (translatable("yaw"), translatable("tilt"), "urad"),
)


def _by_kind(letter: str) -> list[str]:
    """Return an axis's six profiles in the order of ``_KINDS``."""
    own = "xyzabc".index(letter) % 3
    order = [own, *(other for other in range(3) if other != own)]
    return [profiles_of(letter)[first + place] for first in (0, 3) for place in order]


def ranges_table(summary: Summary) -> TableBlock:
    """Return all errors in one table, with a column for each axis."""
    machine = summary.calibration.error_map.machine
    letters = [machine.letters[axis] for axis in machine.moving_axes]

    def cell(name: str | None) -> str:
        if name is None:
            return ""
        size = summary.ranges[name]
        figure = _figure(name, size.value, size.expanded_uncertainty)
        partly = "*" if np.isfinite(size.value) and not summary.is_complete(name) else ""
        return f"{shown_name(name, summary.names)}\t{figure}{partly}"

    def row(label: str, names: list[str | None]) -> list[str]:
        return [label, *map(cell, names)]

    def label(linear: str, rotary: str, own_unit: str) -> str:
        kinds = [linear] * any(axis in AXES for axis in letters) + [rotary] * bool(machine.rotary)
        words = " / ".join(map(tr, kinds))
        return f"{words[:1].upper()}{words[1:]}, {UNITS[own_unit]}"

    rows = [row(label(*kind), [_by_kind(axis)[k] for axis in letters]) for k, kind in enumerate(_KINDS)]
    # Each constant stands under the axis that it places.
    constants = {"x": [], "y": ["xwy"], "z": ["xwz", "ywz"]}
    for axis in machine.letters[3:]:
        constants[axis] = [name for name in machine.constants if name[0] == axis]
    orientation = label(translatable("squareness"), translatable("inclination"), "urad")
    for words, kind in ((orientation, "urad"), (tr("Axis offset, µm"), "um")):
        of_kind = {name for name in machine.constants if unit(name) == kind} - set(machine.parked_errors)
        columns = [[name for name in constants[axis] if name in of_kind] for axis in letters]
        for line in range(max(map(len, columns))):
            rows.append(row("" if line else words, [own[line] if line < len(own) else None for own in columns]))
    for first in range(0, len(machine.spindle), len(letters)):
        rows.append(
            row(
                "" if first else tr("Spindle, µrad"), [*machine.spindle[first:], *[None] * len(letters)][: len(letters)]
            )
        )
    caption = tr(
        "The range of each error over the travel, or its value, with the expanded uncertainty (95 %). A dash: not "
        "determined."
    )
    if any("*" in text for cells in rows for text in cells):
        caption += " " + tr("*: on a part of the travel.")
    header = [tr("Error"), *(tr("{axis} axis", axis=axis.upper()) for axis in letters)]
    return TableBlock(header, rows, caption, named_cells=True)


def profiles(summary: Summary, *, cross_checks: bool) -> Iterator[Block]:
    """Yield the page of the linear axes' profiles."""
    letters = "".join(AXES[axis] for axis in summary.calibration.error_map.machine.linear_axes().moving_axes)
    if not letters:
        return
    yield Heading(tr("The 18 profiles") if letters == AXES else tr("Profiles of the linear axes"), new_page=True)
    caption = tr("Each error along its axis. A profile is zero at the reference position; a gap was not determined.")
    yield Picture(svg(summary.calibration.plot(letters, names=summary.names, cross_checks=cross_checks)), caption)


def rotary_axes(summary: Summary, *, cross_checks: bool) -> Iterator[Block]:
    """Yield the location errors and error motions of any rotary axes."""
    calibration = summary.calibration
    machine, truth = calibration.error_map.machine, calibration.truth if cross_checks else None
    if not machine.rotary:
        return
    header, rows = [tr("Error"), tr("Meaning"), tr("Unit"), tr("Value")], []
    for name in machine.constants[len(SQUARENESS) :]:
        value = value_cell(calibration.evaluation, name)
        rows.append([shown_name(name, summary.names), tr_phrase(meaning(name)), UNITS[unit(name)], value])
        if truth:
            rows[-1].append(f"{truth[name][0]:.2f}")
    rows += [row + [""] * bool(truth) for row in _between_rotary_axes(calibration.error_map)]
    caption = tr(
        "Location errors with their expanded uncertainty (95 %). The offsets are known only as well as the "
        "reflector's mountings."
    )
    yield Heading(tr("Rotary axes"), new_page=True)
    yield TableBlock([*header, "truth"] if truth else header, rows, caption, labels=3)
    caption = tr("The error motions of each rotary axis, counted from its average line; a gap was not determined.")
    yield Picture(svg(calibration.plot(machine.letters[3:], names=summary.names, cross_checks=cross_checks)), caption)


def volume(summary: Summary) -> Iterator[Block]:
    """Yield the pictures of the volumetric error."""
    error_map, offset_mm = summary.calibration.error_map.linear_axes(), summary.calibration.offset_mm
    if error_map.machine.parked_errors or len(error_map.covered_grid_mm(offset_mm, 3)) < 2:
        return
    where = tr("For the tool offset {offset} mm.", offset=position(offset_mm))
    yield Heading(tr("Volumetric error of the linear axes"), new_page=True)
    yield Picture(
        svg(deformed_grid_figure(error_map, offset_mm)), f"{tr('The faces of the volume, deformed.')} {where}"
    )
    yield Picture(svg(error_maps_figure(error_map, offset_mm)), f"{tr('Length of the error in XY planes.')} {where}")


def node_values(summary: Summary) -> Iterator[Block]:
    """Yield a table for each axis, with every value of its profiles."""
    result = summary.calibration.evaluation
    machine = result.error_map.machine
    yield Heading(tr("Values at the nodes"), folded=True)
    for axis in machine.moving_axes:
        letter, nodes = machine.letters[axis], machine.nodes[axis]
        names = profiles_of(letter)
        header = [f"{letter.upper()} ({UNITS[position_unit(letter)]})"]
        header += [f"{shown_name(name, summary.names)} ({UNITS[unit(name)]})" for name in names]
        rows = [[tr("{0:g}", at), *(value_cell(result, name, node) for name in names)] for node, at in enumerate(nodes)]
        yield TableBlock(header, rows, tr("Axis {axis}, with expanded uncertainties (95 %).", axis=letter.upper()))


def conventions(summary: Summary) -> Iterator[Block]:
    """Yield the definition of the errors."""
    equations, words = statements.conventions(summary.calibration, summary.names)
    yield Heading(tr("Conventions"), folded=True)
    yield Paragraph(equations, fixed=True)
    yield Paragraph(words)


def value_cell(evaluation: Evaluation, name: str, node: int = 0) -> str:
    """Return one value with its expanded uncertainty."""
    at = evaluation.error_map.machine.slices[name].start + node
    return _figure(name, evaluation.error_map.determined_values[at], evaluation.expanded[at])


def _figure(name: str, value: float, expanded: float) -> str:
    """Return a value with its uncertainty; but no figure for an axis offset that is only the mountings' scatter."""
    if is_axis_offset(name) and expanded > max(abs(value) / 2, _UNFOUND_UM):
        return tr("not found")
    return with_uncertainty(value, expanded)


def _between_rotary_axes(error_map: ErrorMap) -> list[list[str]]:
    """Return a row for the distance between the two axes of a table or a head, which needs no known mounting."""
    machine = error_map.machine
    if len(machine.rotary) < 2 or len(set(map(machine.is_head, machine.rotary))) > 1 or error_map.covariance is None:
        return []
    first, second = machine.rotary
    normal = np.cross(first.direction, second.direction)
    normal *= np.sign(normal[np.abs(normal).argmax()]) / np.linalg.norm(normal)
    names = [name for axis in machine.rotary for name in location_errors_of(axis.name.lower())[:2]]
    weights = np.concatenate([-normal @ first.frame[:, first.across], normal @ second.frame[:, second.across]])
    needed = np.abs(weights) > 1e-9
    places, weights = np.array([machine.slices[name].start for name in names])[needed], weights[needed]
    expanded_um = 2 * np.sqrt(np.abs(weights @ error_map.covariance[np.ix_(places, places)] @ weights))
    words = tr(
        "offset of {second} from {first}, along {direction}",
        first=first.name,
        second=second.name,
        direction=position(tuple(normal), 2),
    )
    return [["", words, UNITS["um"], with_uncertainty(weights @ error_map.determined_values[places], expanded_um)]]
