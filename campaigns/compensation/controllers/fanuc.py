"""Fanuc's stored pitch error. Each point holds the step over the interval that ends at it, and not the total."""

import re

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder, Column, joined, numbered_lines, numbers
from campaigns.compensation.controllers.draft import (
    Draft,
    Request,
    as_stored,
    reversal_left,
    spaced_from,
    spacings_mm,
    unconfirmed_sign,
)
from mmt.compensation.tables import AxisTables
from mmt.model.machine import NO_OFFSET
from multilat.arrays import UM_PER_MM
from multilat.errors import Finding, InputError

_MOST_ROWS, _POINTS = 300, 1024
_POINTS_FILE, _PARAMETERS_FILE = "PITCH.TXT", "fanuc-parameters.csv"
_LARGEST_STEP = 7  # on older controls


def draft(request: Request) -> Draft:
    """Return the points' file, and a list of the parameters that go with it. The reference point is machine zero."""
    options = request.options
    if not 0.001 <= options.unit_um <= 100:
        raise InputError(f"The detection unit is {options.unit_um:g} µm. Give that of the axes, such as 1 or 0.1.")
    fine, reference_mm = request.axis_tables(most=_MOST_ROWS), options.home_mm or NO_OFFSET
    tables = spaced_from(fine, reference_mm, spacings_mm(fine))
    # One unit is kept spare, since the totals are rounded before their differences are taken.
    steepest = np.array([np.abs(np.diff(table[:, axis])).max() for axis, table in enumerate(tables.errors_um)])
    multipliers = np.ceil(steepest / options.unit_um / (_LARGEST_STEP - 1)).clip(1).astype(int)
    tables = as_stored(tables, options.unit_um * multipliers / UM_PER_MM)
    points, number = [], options.first_point
    parameters = ["axis,3620 (reference point),3621 (lowest),3622 (highest),3623 (multiplier),3624 (spacing in mm)"]
    for axis, line_mm in enumerate(tables.lines_mm):
        totals = np.rint(-options.sign * tables.errors_um[axis][:, axis] / (options.unit_um * multipliers[axis]))
        points += [
            f"N{10_000 + number + row}Q0P{step:d}"
            for row, step in enumerate(np.diff(totals.astype(int), prepend=int(totals[0])))
        ]
        reference = number + int(np.abs(line_mm - reference_mm[axis]).argmin())
        row = (
            "XYZ"[axis],
            reference,
            number,
            number + len(line_mm) - 1,
            multipliers[axis],
            f"{line_mm[1] - line_mm[0]:.3f}",
        )
        parameters.append(",".join(map(str, row)))
        number += len(line_mm)
    if options.first_point < 0 or number > _POINTS:
        raise InputError(
            f"The points {options.first_point} to {number - 1} do not fit into 0 to {_POINTS - 1}. Lower --rows or "
            "--first-point."
        )
    text = (
        f"PITCH.TXT replaces the points {options.first_point} to {number - 1}. Enter the parameters of "
        f"fanuc-parameters.csv, restart, and return to the reference point, which is taken at {tuple(reference_mm)} mm "
        f"(--home). The detection unit is taken as {options.unit_um:g} µm (--unit-um)."
    )
    findings = [unconfirmed_sign("the pitch errors", options, usual=-1), Finding("loading", text)]
    files = {_POINTS_FILE: "\n".join(["%", *points, "%", ""]), _PARAMETERS_FILE: "\n".join([*parameters, ""])}
    return Draft(
        files=files, table=tables, findings=(*findings, *reversal_left(request.error_map, "the backlash setting"))
    )


def read(folder: ActiveFolder, request: Request) -> AxisTables:
    """Read the points of a folder, and the parameters that say to which axis each belongs."""
    points, parameters, options = folder.file(_POINTS_FILE), folder.file(_PARAMETERS_FILE), request.options
    if not points or not parameters:
        raise InputError(
            f"{folder.path} needs both {_POINTS_FILE} and {_PARAMETERS_FILE}. Write the second as an export does, with "
            "the control's parameters 3620 to 3624."
        )
    found = (re.fullmatch(r"N *(\d+) *(?:Q0)? *P *(-?\d+)", line) for _, line in numbered_lines(points, ";"))
    steps, columns = {int(one[1]) - 10_000: int(one[2]) for one in found if one}, []
    for line, text in numbered_lines(parameters)[1:]:
        letter, *cells = text.split(",")
        *places, multiplier, spacing_mm = numbers(parameters, line, cells, 5)
        reference, lowest, highest = map(int, places)
        own = range(lowest, min(highest, _POINTS) + 1)
        if letter not in tuple("XYZ") or reference not in own or not steps.keys() >= set(own):
            raise InputError(
                f"{parameters}, line {line}: these are not the points of X, Y or Z in {points.name}. Copy both again."
            )
        axis, totals = "XYZ".index(letter), np.cumsum([steps[number] for number in own])
        errors_mm = -options.sign * options.unit_um * multiplier * (totals - totals[reference - lowest]) / UM_PER_MM
        positions_mm = (options.home_mm or NO_OFFSET)[axis] + spacing_mm * (np.array(own) - reference)
        columns.append(Column(points, axis, axis, positions_mm, errors_mm))
    return joined(request.error_map, columns)
