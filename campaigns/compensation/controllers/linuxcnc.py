"""LinuxCNC's ``COMP_FILE``. The first line that is not three numbers ends the table, so there is no header."""

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder, Column, joined, numbered_lines, numbers
from campaigns.compensation.controllers.draft import Draft, Request
from mmt.compensation.tables import AxisTables
from multilat.errors import Finding

_MOST_ROWS = 256


def draft(request: Request, *, file_type: int) -> Draft:
    """Type 0 lists the positions that are reached, and type 1 the trim that is added to the command."""
    error_map, options, files = request.error_map, request.options, {}
    machine, tables = error_map.machine, request.axis_tables(most=_MOST_ROWS, both_ways=True)
    for screw in tables.leadscrews(machine):
        values = -screw.both_ways if file_type else screw.positions[:, None] + screw.both_ways
        rows = np.column_stack([screw.positions, values]) / options.unit_of(screw.letter)
        decimals = 8 if options.inch else 6
        files[f"{screw.letter.lower()}.comp"] = "".join(
            " ".join(f"{cell:z.{decimals}f}" for cell in row) + "\n" for row in rows
        )
    text = (
        f"Name each file as COMP_FILE in its [JOINT_n] section, with COMP_FILE_TYPE = {file_type}. The values are in "
        f"{'inches' if options.inch else 'mm'}{' and degrees' * bool(machine.rotary)}, which must be the machine's "
        "units. A table replaces BACKLASH, so that must have been zero during the measurement."
    )
    findings = [Finding("loading", text, "note")]
    unknown = [name[0].upper() for name in machine.positioning if np.isnan(error_map.play[machine.slices[name]]).all()]
    if unknown and request.active is None:
        text = (
            f"The map has no reversal for {', '.join(unknown)}, so both directions get one value. If the machine "
            "relies on BACKLASH, calibrate in both directions with that setting at zero."
        )
        findings.append(Finding("no-reversal", text))
    if turning := [axis.name for axis in machine.rotary if axis.periodic]:
        text = f"LinuxCNC does not repeat a table, so {' and '.join(turning)} is corrected only within the listed turn."
        findings.append(Finding("one-turn", text, "note"))
    return Draft(files=files, table=tables, findings=tuple(findings))


def read(folder: ActiveFolder, request: Request, *, file_type: int) -> AxisTables:
    """Read the tables of a folder. A line at which LinuxCNC would stop reading is refused."""
    names, columns = [f"{letter}.comp" for letter in request.error_map.machine.letters], []
    for axis, name in enumerate(names):
        if file := folder.file(name):
            rows = [numbers(file, number, line.split(), 3) for number, line in numbered_lines(file)[:_MOST_ROWS]]
            positions, *values = np.reshape(rows, (-1, 3)).T * request.options.unit_of(name[0].upper())
            up, down = (-one if file_type else one - positions for one in values)
            columns.append(Column.of_both_ways(file, axis, positions, up, down))
    folder.require_any(names)
    return joined(request.error_map, columns)
