"""The leadscrew lists of the ISG kernel and TwinCAT CNC. An entry is the measured less the programmed position."""

from pathlib import Path

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder, Column, joined, numbered_lines, numbers
from campaigns.compensation.controllers.draft import Draft, Request, as_stored
from mmt.compensation.tables import AxisTables
from multilat.errors import Finding, InputError

_MOST_ROWS = 1000
_UNIT = 1e-4  # of a millimetre or a degree
_LARGEST = 2**15 - 1  # TwinCAT 2 stores a value in 16 bits


def draft(request: Request) -> Draft:
    """Return a list for each axis, with a value for each direction of travel."""
    machine, files = request.error_map.machine, {}
    tables = as_stored(request.axis_tables(most=_MOST_ROWS, both_ways=True), _UNIT)
    for axis, screw in enumerate(tables.leadscrews(machine)):
        rows = np.rint(np.column_stack([screw.positions, screw.both_ways]) / _UNIT).astype(int)
        if np.abs(rows[:, 1:]).max() > _LARGEST:
            raise InputError(
                f"The error of {screw.letter} exceeds the 3.2 mm that this format holds. Check the map's units."
            )
        entries = {"kopf.achs_nr": axis + 1, "kopf.log_achs_name": screw.letter}
        settings = {"unit": 1, "interval": 0, "kw_startpos": rows[0, 0], "kw_nr_max": len(rows), "bilateral": 1}
        settings |= {"modulo": 1} if machine.is_periodic(axis) else {}
        entries |= {f"kw.ssfk.{key}": value for key, value in settings.items()}
        for number, row in enumerate(rows):
            entries |= {
                f"kw.ssfk.table[{number}].{key}": one for key, one in zip(("setpoint", "pos", "neg"), row, strict=True)
            }
        files[f"achskw{axis + 1}.lis"] = "".join(f"{key:<30}{value}\n" for key, value in entries.items())
    text = (
        "Check each list's axis number, name the lists in the start-up list, and set lr_param.ssfk to 1 for each axis. "
        f"P-COMP-00059 must reserve more than {max(map(len, tables.lines_mm))} rows."
    )
    if machine.rotary:
        text += " The lists of the rotary axes count in 0.0001°, as the kernel does elsewhere; check that on one angle."
    findings = (Finding("loading", text, "note"),)
    return Draft(files=files, table=tables, findings=findings, comments=dict.fromkeys(files, "# {text}"))


def read(folder: ActiveFolder, request: Request) -> AxisTables:
    """Read the lists of a folder."""
    names = [f"achskw{axis + 1}.lis" for axis in range(len(request.error_map.machine.letters))]
    columns = [_column(file, axis) for axis, name in enumerate(names) if (file := folder.file(name))]
    folder.require_any(names)
    return joined(request.error_map, columns)


def _column(file: Path, axis: int) -> Column:
    entries: dict[str, float] = {}
    for number, line in numbered_lines(file, "#"):
        key, *cells = line.partition("(")[0].split() or [""]
        if key.startswith("kw.ssfk."):
            entries[key.removeprefix("kw.ssfk.")] = numbers(file, number, cells)[0]
        elif key.startswith("kw."):
            raise InputError(
                f"{file}, line {number}: {key} belongs to another kind of table, which the new list would lose. Give a "
                "copy without those lines, and put them into the new list yourself."
            )
    if entries.get("unit") != 1:
        raise InputError(f"{file} counts in encoder increments. Convert it to 0.1 µm, with kw.ssfk.unit 1.")
    rows = range(int(np.clip(entries.get("kw_nr_max", 0), 0, len(entries))))

    def listed(key: str) -> list[float]:
        if lacking := [row for row in rows if f"table[{row}].{key}" not in entries]:
            raise InputError(f"{file} lacks kw.ssfk.table[{lacking[0]}].{key}. Copy it from the controller again.")
        return [entries[f"table[{row}].{key}"] for row in rows]

    spacing = entries.get("interval", 0)
    positions = [entries.get("kw_startpos", 0) + row * spacing for row in rows] if spacing else listed("setpoint")
    both_ways = listed("pos"), listed("neg" if entries.get("bilateral") else "pos")
    return Column.of_both_ways(file, axis, *_UNIT * np.array([positions, *both_ways]))
