"""SINUMERIK's leadscrew and cross-error tables. A positive leadscrew value drives the axis back, so it is the error."""

import re
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np

from campaigns.compensation.controllers.active import (
    SAME_OPTIONS,
    ActiveFolder,
    Column,
    joined,
    numbered_lines,
    numbers,
)
from campaigns.compensation.controllers.draft import Draft, Request, TableOptions, reversal_left, unconfirmed_sign
from mmt.compensation.tables import AxisTables, Leadscrew
from multilat.arrays import UM_PER_MM, Floats
from multilat.errors import Finding, InputError

# By model: the most rows of a table, and the number of cross-error tables. The 840D's follow from its memory and axes.
_LIMITS = {None: (200, 62), "808d": (200, 0), "828d": (200, 8), "840d": (2000, 62)}
_CROSS_TABLES = 6
_LEADSCREW_FILE, _CROSS_FILE = "AX_EEC.INI", "NC_CEC.INI"
_ENTRY = re.compile(r"(?:N\d+ *)?\$(?:AA_ENC_COMP|AN_CEC)_?(\w*)\[([^]]*)\] *= *\(?([^ ')]*)")


def draft(request: Request, *, cross: bool) -> Draft:
    """Return a leadscrew table for each axis, and with ``cross`` the six tables of one linear axis upon another."""
    error_map, options, names = request.error_map, request.options, _axis_names(request)
    if options.encoder not in (0, 1):
        raise InputError(f"The encoder index is {options.encoder}. Give 0 or 1.")
    (most_rows, most_tables), first = _LIMITS[options.model], options.first_table or 0
    if cross and not 0 <= first <= most_tables - _CROSS_TABLES:
        raise InputError(
            f"This control has {most_tables} cross-error tables, counted from 0, so six do not fit from number "
            f"{first}. "
            "Change --first-table, or export sinumerik-leadscrew."
        )
    tables = request.axis_tables(most=most_rows)
    machine, lines = error_map.machine, []
    for axis, (screw, name) in enumerate(zip(tables.leadscrews(machine), names, strict=True)):
        lines += _leadscrew(screw, options.encoder, name, modulo=machine.is_periodic(axis))
    files = {_LEADSCREW_FILE: _file(lines)}
    rows = ", ".join(f"{len(line)} rows along {name}" for line, name in zip(tables.lines_mm, names, strict=True))
    text = (
        f"The tables have {rows}. They must fit MD38000{' and MD18342' if cross else ''}; changing a size erases "
        "the static user memory, so prefer --rows. Check the axis names and the encoder index."
    )
    findings = [Finding("loading", text, "note"), *reversal_left(error_map, "MD32450")]
    if len(names) > len(options.axis_names):
        taken = " and ".join(f"{axis.name} is {name}" for axis, name in zip(machine.rotary, names[3:], strict=True))
        text = f"The tables take it that {taken}. Check that, since one may be the spindle; give all in --axis-names."
        findings.append(Finding("axes-assumed", text))
    if not cross:
        return Draft(
            files=files,
            table=tables,
            findings=tuple(findings),
            comments=dict.fromkeys(files, "; {text}"),
            heading_lines=2,
        )
    of_cross = replace(request, options=replace(options, rows=options.cross_rows or options.rows))
    crossed = of_cross.axis_tables(most=most_rows, cross=True)
    files[_CROSS_FILE], replaced = _file(_cross_errors(crossed, options)), f"{first} to {first + _CROSS_TABLES - 1}"
    findings.append(unconfirmed_sign(f"the cross-error tables {replaced}", options))
    if options.first_table is None and request.active is None:
        text = (
            f"NC_CEC.INI replaces the cross-error tables {replaced}, which the machine's builder may use for sag. Look "
            "at SD41300 for those in use, and give the first free number with --first-table."
        )
        findings.append(Finding("tables-replaced", text))
    return Draft(
        files=files,
        table=_joined(tables, crossed),
        findings=tuple(findings),
        comments=dict.fromkeys(files, "; {text}"),
        heading_lines=2,
    )


def _joined(leadscrew: AxisTables, crossed: AxisTables) -> AxisTables:
    """Return both kinds as one set of tables, on the rows of either."""
    lines_mm = tuple(np.union1d(*pair) for pair in zip(leadscrew.lines_mm, crossed.lines_mm, strict=True))
    errors_um = []
    for moving, line_mm in enumerate(lines_mm):
        kinds = [leadscrew if moved == moving else crossed for moved in range(len(lines_mm))]
        columns = [
            np.interp(line_mm, one.lines_mm[moving], one.errors_um[moving][:, moved]) for moved, one in enumerate(kinds)
        ]
        errors_um.append(np.column_stack(columns))
    return AxisTables(lines_mm, tuple(errors_um))


def _axis_names(request: Request) -> tuple[str, ...]:
    """Return the names of all axes; the rotary ones are by default those that follow in the control's count."""
    given, count = request.options.axis_names, len(request.error_map.machine.letters)
    names = (*given, *(f"AX{number + 1}" for number in range(3, count) if len(given) == 3))
    if len(set(names)) != count or not all(re.fullmatch(r"[A-Za-z]\w{0,14}", name, re.ASCII) for name in names):
        letters = request.error_map.machine.letters.upper()
        raise InputError(
            f"{','.join(given)} are not the names of {count} axes. Give those of {', '.join(letters)}, such as "
            f"{','.join(f'{letter}1' for letter in letters)}."
        )
    return names


def _leadscrew(screw: Leadscrew, encoder: int, name: str, *, modulo: bool) -> list[str]:
    settings = _range(screw.positions) | {"IS_MODULO": str(int(modulo))}
    return [
        *(f"$AA_ENC_COMP[{encoder},{row},{name}]={_mm(value)}" for row, value in enumerate(screw.errors)),
        *(f"$AA_ENC_COMP_{key}[{encoder},{name}]={value}" for key, value in settings.items()),
    ]


def _cross_errors(tables: AxisTables, options: TableOptions) -> list[str]:
    lines = [f"; sign not confirmed: {'nominal minus actual' if options.flip_sign else 'actual minus nominal'}"]
    for index, (moving, moved) in enumerate(permutations(range(3), 2), start=options.first_table or 0):
        values_mm = options.sign * tables.errors_um[moving][:, moved] / UM_PER_MM
        settings = {"INPUT_AXIS": f"({options.axis_names[moving]})", "OUTPUT_AXIS": f"({options.axis_names[moved]})"}
        settings |= _range(tables.lines_mm[moving]) | {"IS_MODULO": "0", "DIRECTION": "0", "MULT_BY_TABLE": "0"}
        lines += [f"$AN_CEC[{index},{row}]={_mm(value)}" for row, value in enumerate(values_mm)]
        lines += [f"$AN_CEC_{key}[{index}]={value}" for key, value in settings.items()]
    return lines


def _range(line_mm: Floats) -> dict[str, str]:
    return {"STEP": _mm(line_mm[1] - line_mm[0]), "MIN": _mm(line_mm[0]), "MAX": _mm(line_mm[-1])}


def _mm(value: float) -> str:
    return f"{value:z.6f}".rstrip("0").rstrip(".")


def _file(lines: list[str]) -> str:
    return "\n".join(["METRIC", "CHANDATA(1)", *lines, "M17", ""])


def read(folder: ActiveFolder, request: Request, *, cross: bool) -> AxisTables:
    """Read those tables of a folder that the new ones replace. The builder's other tables stay active as they are."""
    options, names, columns = request.options, [name.upper() for name in _axis_names(request)], []
    if file := folder.file(_LEADSCREW_FILE):
        tables = _tables(file)
        for axis, name in enumerate(names):
            if rows := _rows(file, tables.get(f"{options.encoder},{name}", {})):
                columns.append(Column(file, axis, axis, *rows))
        if not columns:
            raise InputError(
                f"{file} has no table for encoder {options.encoder} of {', '.join(names)}. Give --encoder and "
                "--axis-names as that file has them."
            )
    if cross and (file := folder.file(_CROSS_FILE)):
        tables, first = _tables(file), options.first_table or 0
        for number in range(first, first + _CROSS_TABLES):
            if rows := _rows(file, table := tables.get(str(number), {})):
                axes = [table.get(key, (0, ""))[1] for key in ("INPUT_AXIS", "OUTPUT_AXIS")]
                special = any(table.get(key, (0, "0"))[1] != "0" for key in ("DIRECTION", "MULT_BY_TABLE"))
                if special or len(set(axes) & set(names[:3])) < 2:
                    raise InputError(f"{file}: table {number} is not one of a linear axis upon another. {SAME_OPTIONS}")
                columns.append(
                    Column(file, names.index(axes[0]), names.index(axes[1]), rows[0], options.sign * rows[1])
                )
    folder.require_any([_LEADSCREW_FILE, *[_CROSS_FILE] * cross])
    return joined(request.error_map, columns)


def _tables(file: Path) -> dict[str, dict[str, tuple[int, str]]]:
    """Return each table's settings and rows, with their line numbers. A table goes by its index without the row."""
    tables: dict[str, dict[str, tuple[int, str]]] = {}
    for number, line in numbered_lines(file, ";"):
        if line.upper().endswith("INCH"):
            raise InputError(f"{file}, line {number}: the tables are in inches. Save them from the control as METRIC.")
        if entry := _ENTRY.match(line.upper()):
            key, index = entry[1], entry[2].replace(" ", "").split(",")
            key = key or (index.pop(1) if len(index) > 1 else "")
            tables.setdefault(",".join(index), {})[key] = number, entry[3].replace("EX", "E")
    return tables


def _rows(file: Path, table: dict[str, tuple[int, str]]) -> tuple[Floats, Floats] | None:
    """Return the positions and the values of a table that is in use. An archive leaves out what is zero."""

    def value(key: str) -> float:
        return numbers(file, table[key][0], table[key][1:])[0] if key in table else 0.0

    low, high, step = map(value, ("MIN", "MAX", "STEP"))
    if not step > 0 or not 0 < (high - low) / step < _LIMITS["840d"][0]:
        return None
    rows = np.arange(round((high - low) / step) + 1)
    return low + step * rows, np.array([value(str(row)) for row in rows])
