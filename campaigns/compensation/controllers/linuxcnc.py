"""LinuxCNC's ``COMP_FILE``. The first line that is not three numbers ends the table, so there is no header."""

import numpy as np

from campaigns.compensation.controllers.draft import Draft, TableOptions, lost_motion_um
from mmt.compensation.tables import FilledMap
from multilat.arrays import UM_PER_MM
from multilat.errors import Finding

_MOST_ROWS = 256


def draft(filled: FilledMap, options: TableOptions, *, file_type: int) -> Draft:
    """Type 0 lists the positions that are reached, and type 1 the trim that is added to the command."""
    error_map = filled.error_map
    tables = options.axis_tables(error_map, most=_MOST_ROWS, cross=False)
    reversal_um = np.full(3, np.nan) if error_map.reversal_um is None else error_map.reversal_um
    files = {}
    for axis, line_mm in enumerate(tables.lines_mm):
        errors_mm = (
            tables.errors_um[axis][:, [axis]] + lost_motion_um(error_map, axis, line_mm, options.offset_mm)
        ) / UM_PER_MM
        rows = np.column_stack([line_mm, -errors_mm if file_type else line_mm[:, None] + errors_mm])
        rows, decimals = (rows / 25.4, 8) if options.inch else (rows, 6)
        files[f"{'xyz'[axis]}.comp"] = "".join(" ".join(f"{cell:z.{decimals}f}" for cell in row) + "\n" for row in rows)
    text = (
        f"Name each file as COMP_FILE in its [JOINT_n] section, with COMP_FILE_TYPE = {file_type}. The values are in "
        f"{'inches' if options.inch else 'mm'}, which must be the machine's units."
    )
    findings = [Finding("loading", text, "note")]
    if unknown := [letter for letter, value in zip("XYZ", reversal_um, strict=True) if np.isnan(value)]:
        text = (
            f"The map has no reversal for {', '.join(unknown)}, so both directions get one value. A table replaces "
            "BACKLASH: if the machine relies on that setting, calibrate in both directions with it at zero."
        )
        findings.append(Finding("no-reversal", text))
    return Draft(files=files, table=tables, findings=tuple(findings))
