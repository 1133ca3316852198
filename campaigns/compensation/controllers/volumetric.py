"""All errors for the ISG kernel and TwinCAT: as ISG CSV, or in Etalon's exchange format."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from campaigns.compensation.controllers.active import ActiveFolder
from campaigns.compensation.controllers.draft import Draft, Request, TableOptions
from campaigns.maps.isg_etalon import PER_FILE_UNIT, VolumetricFile
from mmt.compensation.profile_tables import ProfileTables, profile_tables
from mmt.model.machine import Machine
from mmt.model.names import SQUARENESS, iso_name, profiles_of, unit
from mmt.model.rotary_axis import RotaryAxis
from multilat.arrays import Floats, Vector
from multilat.errors import Finding, InputError

_MOST_ROWS = 995  # over all axes: so many can be read again as a map
_FOLDER, _LIST_FILE, _TOOL_FILE = "C:\\volcomp\\", "volcomp.lis", "volcomp-tool.csv"
_TOOL_DIRECTION = {"N0X": 0.0, "N0Y": 0.0, "N0Z": -1.0}  # without it the controller takes the tool to have no length

Columns = dict[str, Floats]
Syntax = Callable[[dict[str, float], dict[str, tuple[Floats, Columns]]], Iterator[str]]


def draft(request: Request, *, name: str, kind: str, syntax: Syntax) -> Draft:
    """Return the errors and the compensation list.

    Comments that begin with ``multilat:`` hold what the format cannot state.
    """
    error_map, options, unknown = request.error_map, request.options, request.unknown
    machine, left_open = error_map.machine, np.isnan(error_map.determined_values) & ~np.isnan(error_map.values)
    free = [error for error in machine.errors if left_open[machine.slices[error]].any()]
    # An axis's offset makes a wave in its table, which only close rows follow.
    most = _MOST_ROWS // len(machine.letters)
    lines_mm = (*request.lines(most=most)[:3], *request.lines(most=most, per_node=most)[3:])
    tables = request.with_active(profile_tables(error_map, lines_mm, _known_tool_mm(options), options.lever_origin_mm))
    sign = options.sign
    constants = {
        iso_name(error)[1:]: sign * value / PER_FILE_UNIT["urad"]
        for error, value in zip(SQUARENESS, tables.squareness_urad, strict=True)
    }
    for rotary in machine.rotary:
        constants |= _nominal_line(rotary)
    axes = {}
    for letter, line, profiles in zip(machine.letters, lines_mm, tables.profiles, strict=True):
        named = zip(profiles_of(letter), profiles.T, strict=True)
        axes[letter.upper()] = line, {iso_name(n): sign * v / PER_FILE_UNIT[unit(n)] for n, v in named}
    head = [
        "// Errors by ISO 230-1, tool relative to workpiece, in mm and rad.",
        f"// multilat: chain = {machine.chain}",
        f"// multilat: sign = {'reversed' if options.flip_sign else 'error'}",
        f"// multilat: lever origin = {','.join(f'{value:.10g}' for value in options.lever_origin_mm)}",
    ]
    if unknown or free:
        head.append(f"// multilat: unknown = {','.join(map(iso_name, dict.fromkeys((*unknown, *free))))}")
    text = (
        f"The controller must model the chain {machine.chain} from workpiece to tool, with lever arms from "
        f"{options.lever_origin_mm} mm (--lever-origin). The maker does not say where they start: check two "
        "lines that lie far apart."
    )
    findings = [Finding("levers-unconfirmed", text)]
    if options.flip_sign:
        text = (
            "--flip-sign has reversed the sign that the maker's documents give. Leave it out, unless a test calls "
            "for it."
        )
        findings.append(Finding("sign-reversed", text))
    if machine.rotary:
        text = (
            "The tables of the rotary axes hold their offsets and inclinations too, by the kernel's default rule: do "
            "not set alternative_model, and leave the control's pivots at centre_mm. The maker gives that rule in "
            "words only, so check the tool point at two angles of each axis, with the compensation off and then on."
        )
        findings.append(Finding("rotary-unconfirmed", text))
    if free:
        text = f"The data left {', '.join(free)} open, so the file holds for measured offsets only."
        findings.append(Finding("undetermined", text))
    if tables.offset_mm != tuple(options.offset_mm):
        text = "The controller knows only a tool's length along -Z. What the rest of this offset does stays, as stated."
        findings.append(Finding("offset-unknown", text))
    # Only the CSV form is documented for the tool's direction, so beside an Etalon file it gets one of its own.
    listed = {name: kind} if syntax is isg_syntax else {name: kind, _TOOL_FILE: "ISG_CSV"}
    files = {name: _text([*head, *syntax(constants | (_TOOL_DIRECTION if len(listed) == 1 else {}), axes)])}
    if _TOOL_FILE in listed:
        files[_TOOL_FILE] = _text(isg_syntax(_TOOL_DIRECTION, {}))
    files[_LIST_FILE] = _text(_compensation_list(machine, listed))
    text = (
        f"Copy the files to {_FOLDER}, check the axis numbers in {_LIST_FILE}, and add two lines to the start-up list: "
        f"'vol_comp[0].file_name {_FOLDER}{_LIST_FILE}' and 'vol_comp[0].max_records {sum(map(len, lines_mm)) + 10}'. "
        "The tool is taken to point along -Z; the controller then follows the active tool's length."
    )
    findings.append(Finding("loading", text, "note"))
    comments = dict.fromkeys(listed, "// {text}") | {_LIST_FILE: "# {text}"}
    return Draft(files=files, table=tables, findings=tuple(findings), comments=comments)


def read(folder: ActiveFolder, request: Request, *, name: str) -> ProfileTables:
    """Read the error file of a folder. The kernel takes an error that it lacks as zero."""
    folder.file(name)
    folder.require_any([name])
    machine, options, path = request.error_map.machine, request.options, folder.read[0]
    if (file := VolumetricFile.recognise(path)) is None:
        raise InputError(f"{path} is neither an ISG nor an Etalon file. Copy it from the controller again.")
    tables = file.tables(file.chain or machine.chain, None if file.chain else options.lever_origin_mm)[0]
    own = tables.machine
    same_levers = own.chain == machine.chain and np.allclose(own.reference_mm, options.lever_origin_mm)
    if not same_levers or not all(map(RotaryAxis.same_geometry, own.rotary, machine.rotary)):
        raise InputError(
            f"{path} has another chain, lever origin or centre of a rotary axis than this export. Describe the machine "
            "as before, and give the same --lever-origin."
        )
    return ProfileTables(
        own, tuple(map(np.nan_to_num, tables.profiles)), np.nan_to_num(tables.squareness_urad), _known_tool_mm(options)
    )


def _known_tool_mm(options: TableOptions) -> Vector:
    """The controller follows the tool's length along its direction, and knows no offset across it."""
    return 0.0, 0.0, min(options.offset_mm[2], 0.0)


def _compensation_list(machine: Machine, files: dict[str, str]) -> Iterator[str]:
    yield "# logical axis numbers"
    yield from (f"{letter:<18}{number}" for number, letter in enumerate(machine.letters.upper(), start=1))
    yield from (
        f"{key:<18}{value}"
        for key, value in (("chain", machine.chain), ("workpiece_axes", 0), ("interpolation", "GRID"))
    )
    for number, (name, kind) in enumerate(files.items()):
        yield f"file[{number}]           {_FOLDER}{name}"
        yield f"file_format[{number}]    {kind}"


def _text(lines: Iterable[str]) -> str:
    return "\n".join([*lines, ""])


def _nominal_line(axis: RotaryAxis) -> dict[str, float]:
    """Return the kernel's parameters for the centre of an axis and, if that is not the usual one, its direction."""
    if not np.allclose(axis.frame, np.eye(3)):
        raise InputError(
            f"The axis {axis.name} is inclined, and the maker's documents do not say along which directions the errors "
            "of such an axis are stated. Correct the points instead, or export the linear axes in another format."
        )
    line = {f"P{letter}{axis.name}": value for letter, value in zip("XYZ", axis.centre_mm, strict=True)}
    if axis.direction[axis.along] < 0:
        line |= {f"V{letter}{axis.name}": value for letter, value in zip("XYZ", axis.direction, strict=True)}
    return line


def isg_syntax(constants: dict[str, float], axes: dict[str, tuple[Floats, Columns]]) -> Iterator[str]:
    """Yield blocks of a header and rows, with ``#`` between them."""
    yield " ".join(constants)
    yield " ".join(map(_value, constants.values()))
    for letter, (line_mm, columns) in axes.items():
        yield "#"
        yield " ".join([letter, *columns])
        for position_mm, *row in zip(line_mm, *columns.values(), strict=True):
            yield " ".join([f"{position_mm:z.6f}", *map(_value, row)])


def etalon_syntax(constants: dict[str, float], axes: dict[str, tuple[Floats, Columns]]) -> Iterator[str]:
    """Yield a section for each error."""
    for name, value in constants.items():
        yield f"[{name}]\nVALUE = {_value(value)}"
    for line_mm, columns in axes.values():
        for name, column in columns.items():
            yield f"[{name}]\nGridpoints = {{"
            yield from (f"  {at_mm:z.6f} {_value(value)}" for at_mm, value in zip(line_mm, column, strict=True))
            yield "}"


def _value(value: float) -> str:
    return f"{value:z.12f}"
