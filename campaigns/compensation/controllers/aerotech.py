"""Aerotech's calibration file: tables of corrections for each axis, in the sense of its encoder.

Each table starts at zero, since the sign of the key OFFSET is in doubt. Tables add up and keep their end values, so an
axis that travels to both sides of zero gets one for each side.
"""

from campaigns.compensation.controllers.draft import (
    Draft,
    Request,
    reversal_left,
    spaced_from,
    spacings_mm,
    unconfirmed_sign,
)
from multilat.errors import Finding, InputError

_MOST_ROWS = 1000


def draft(request: Request) -> Draft:
    """Return one file for all axes, whose home is machine zero."""
    machine, options, lines = request.error_map.machine, request.options, []
    letters = machine.letters.upper()
    if not set(options.reversed_axes.upper()) <= set(letters):
        raise InputError(f"{options.reversed_axes!r} names no axes. Give letters of {letters}, such as YZ.")
    fine = request.axis_tables(most=_MOST_ROWS)
    tables = spaced_from(fine, [0] * len(letters), spacings_mm(fine))
    for number, screw in enumerate(tables.leadscrews(machine), start=1):
        per_unit = (-1 if screw.letter in options.reversed_axes.upper() else 1) / options.unit_of(screw.letter)
        positions, values = per_unit * screw.positions, -options.sign * per_unit * screw.errors
        zero = int(abs(positions).argmin())
        for side in (slice(zero, None), slice(zero, None, -1)):
            if len(positions[side]) > 1:
                lines.append(f":START {number} SAMPLEDIST={positions[side][1]:.8f} POSUNIT=PRIMARY CORUNIT=PRIMARY")
                lines += [*(f"{value:z.8f}" for value in values[side]), ":END"]
    text = (
        f"The axes 1 to {len(letters)} must be {', '.join(letters)}, in {'inches' if options.inch else 'mm'}"
        f"{' and degrees' * bool(machine.rotary)}. Name those with ReverseMotionDirection in --reversed-axes, since a "
        "table follows the encoder."
    )
    findings = (
        unconfirmed_sign("this format", options, usual=-1),
        Finding("loading", text, "note"),
        *reversal_left(request.error_map, "the backlash setting"),
    )
    files = {"axes.cal": "\n".join([*lines, ""])}
    return Draft(files=files, table=tables, findings=findings, comments=dict.fromkeys(files, "; {text}"))
