"""The leadscrew lists of the ISG kernel and TwinCAT CNC. An entry is the measured less the programmed position."""

import numpy as np

from campaigns.compensation.controllers.draft import Draft, TableOptions, as_stored, lost_motion_um
from mmt.compensation.tables import FilledMap
from multilat.arrays import UM_PER_MM
from multilat.errors import Finding, InputError

_MOST_ROWS = 1000
_UNIT_UM = 0.1
_LARGEST = 2**15 - 1  # TwinCAT 2 stores a value in 16 bits


def draft(filled: FilledMap, options: TableOptions) -> Draft:
    """Return a list for each axis, with a value for each direction of travel."""
    error_map = filled.error_map
    tables, files = as_stored(options.axis_tables(error_map, most=_MOST_ROWS, cross=False), _UNIT_UM), {}
    for axis, line_mm in enumerate(tables.lines_mm):
        setpoints = np.rint(UM_PER_MM * line_mm / _UNIT_UM).astype(int)
        lost_um = lost_motion_um(error_map, axis, line_mm, options.offset_mm)
        values = np.rint((tables.errors_um[axis][:, [axis]] + lost_um) / _UNIT_UM).astype(int)
        if np.abs(values).max() > _LARGEST:
            raise InputError(
                f"The error of {'XYZ'[axis]} exceeds the 3.2 mm that this format holds. Check the map's units."
            )
        entries = {"kopf.achs_nr": axis + 1, "kopf.log_achs_name": "XYZ"[axis]}
        settings = {"unit": 1, "interval": 0, "kw_startpos": setpoints[0], "kw_nr_max": len(line_mm), "bilateral": 1}
        entries |= {f"kw.ssfk.{key}": value for key, value in settings.items()}
        for row, numbers in enumerate(np.column_stack([setpoints, values])):
            entries |= {
                f"kw.ssfk.table[{row}].{key}": one for key, one in zip(("setpoint", "pos", "neg"), numbers, strict=True)
            }
        files[f"achskw{axis + 1}.lis"] = "".join(f"{key:<30}{value}\n" for key, value in entries.items())
    text = (
        "Check each list's axis number, name the lists in the start-up list, and set lr_param.ssfk to 1 for each axis. "
        f"P-COMP-00059 must reserve more than {max(map(len, tables.lines_mm))} rows."
    )
    findings = (Finding("loading", text, "note"),)
    return Draft(files=files, table=tables, findings=findings, comments=dict.fromkeys(files, "# {text}"))
