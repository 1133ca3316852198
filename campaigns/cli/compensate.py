"""``compensate``: from a map to corrected points, controller tables and G-code."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from campaigns.cli.app import MACHINE, app
from campaigns.cli.options import (
    ORIGIN,
    WORK_OFFSET_HELP,
    XYZ,
    Chain,
    MapArgument,
    Offset,
    OptionalOutFile,
    OutFile,
    OutFolder,
    Reference,
    Tolerance,
    load_map,
    parse_names,
    parse_xyz,
    xyz_option,
)
from campaigns.cli.terminal import deliver, say, show, show_findings, wrote

compensate = typer.Typer(no_args_is_help=True, help="Turn a map into controller tables, corrected G-code or points.")
app.add_typer(compensate, name="compensate", rich_help_panel=MACHINE)

Points = Annotated[
    Path,
    typer.Argument(metavar="POINTS", help="A table of x_mm, y_mm, z_mm in machine coordinates, and the map's angles."),
]
_NEXT = "Next: load them, measure a new campaign with them active, calibrate it, and `multilat verify` that result."


class Format(StrEnum):
    """The keys of ``campaigns.compensation.controllers.formats.FORMATS``, which ``--help`` must not have to load."""

    LINUXCNC_0 = "linuxcnc-0"
    LINUXCNC_1 = "linuxcnc-1"
    SINUMERIK_LEADSCREW = "sinumerik-leadscrew"
    SINUMERIK = "sinumerik"
    ISG = "isg"
    ETALON = "etalon"
    GRID = "grid"
    TWINCAT_LEADSCREW = "twincat-leadscrew"
    FANUC_PITCH = "fanuc-pitch"
    TURBO_PMAC = "turbo-pmac"
    AEROTECH = "aerotech"
    HEIDENHAIN = "heidenhain"
    FAGOR = "fagor"
    HAAS = "haas"
    MACH4 = "mach4"


class Model(StrEnum):
    """The SINUMERIK controls."""

    S808D = "808d"
    S828D = "828d"
    S840D = "840d"


class GcodeControl(StrEnum):
    """The controls whose programs can be read."""

    LINUXCNC = "linuxcnc"
    GRBL = "grbl"
    FANUC = "fanuc"
    HAAS = "haas"
    SINUMERIK = "sinumerik"
    OKUMA = "okuma"


class Units(StrEnum):
    """Of a program's lengths."""

    MM = "mm"
    INCH = "inch"


class NoPoint(StrEnum):
    """In what a number without a decimal point counts."""

    UNITS = "units"
    INCREMENTS = "increments"


@compensate.command()
def table(
    map_file: MapArgument,
    file_format: Annotated[Format, typer.Option("--format", metavar="FORMAT", help=f"One of {', '.join(Format)}.")],
    out: OutFolder,
    offset: Offset = ORIGIN,
    add_to: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="The tables that were active during the measurement; the new ones hold both."
        ),
    ] = None,
    rows: Annotated[int | None, typer.Option(help="Rows per axis; by default enough to follow the map.")] = None,
    flip_sign: Annotated[bool, typer.Option("--flip-sign", help="Reverse the values of unconfirmed sign.")] = False,
    home: Annotated[XYZ | None, xyz_option("Where axis tables are zero; by default the reference position.")] = None,
    inch: Annotated[bool, typer.Option("--inch", help="LinuxCNC, Aerotech, Mach4: the unit is the inch.")] = False,
    encoder: Annotated[int, typer.Option(help="SINUMERIK: the encoder index, 0 or 1.")] = 0,
    axis_names: Annotated[
        str, typer.Option(metavar="X,Y,Z", help="SINUMERIK: the machine axes, with any rotary ones last.")
    ] = "AX1,AX2,AX3",
    lever_origin: Annotated[XYZ, xyz_option("ISG and Etalon: where the controller's lever arms start.")] = ORIGIN,
    model: Annotated[Model | None, typer.Option(help="SINUMERIK: the control, which limits the tables.")] = None,
    first_table: Annotated[int | None, typer.Option(help="SINUMERIK: the first free cross-error table.")] = None,
    cross_rows: Annotated[
        int | None, typer.Option(help="SINUMERIK: rows of a cross-error table, if not --rows.")
    ] = None,
    first_point: Annotated[int, typer.Option(help="Fanuc: the first free point of the pitch-error memory.")] = 0,
    unit_um: Annotated[float, typer.Option(help="Fanuc: the detection unit.")] = 1.0,
    counts_per_mm: Annotated[XYZ | None, xyz_option("Turbo PMAC: of motors 1, 2 and 3, with their signs.")] = None,
    reversed_axes: Annotated[
        str, typer.Option(metavar="XYZ", help="Aerotech: axes whose encoders count the other way.")
    ] = "",
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Write a controller's compensation tables, and say how much of the error they remove."""
    from campaigns import TableOptions, export_tables, read_map

    source = read_map(map_file, chain=chain, reference_mm=reference)
    options = TableOptions(
        offset_mm=offset,
        rows=rows,
        flip_sign=flip_sign,
        home_mm=home,
        inch=inch,
        encoder=encoder,
        axis_names=parse_names(axis_names),
        lever_origin_mm=(*lever_origin,),
        model=model.value if model else None,
        first_table=first_table,
        cross_rows=cross_rows,
        first_point=first_point,
        unit_um=unit_um,
        counts_per_mm=counts_per_mm,
        reversed_axes=reversed_axes,
    )
    export = export_tables(source, file_format, out, options, inputs=[source.path], add_to=add_to)
    urgent = [finding for finding in export.findings if finding.code == "compensation-active"]
    show_findings([*urgent, *source.findings])
    show(export.statement)
    show_findings([finding for finding in export.findings if finding not in urgent])
    say("The map comes from simulated data. Never load these tables into a machine." if source.simulated else _NEXT)
    wrote(export.paths)


@compensate.command()
def gcode(
    map_file: MapArgument,
    program: Annotated[Path, typer.Argument(metavar="PROGRAM", help="A three-axis G-code program.")],
    out: OutFile,
    work_offset: Annotated[
        list[str], typer.Option(metavar="X,Y,Z", help=f"{WORK_OFFSET_HELP} For several, repeat it as G55=X,Y,Z.")
    ],
    offset: Offset = ORIGIN,
    tolerance_um: Tolerance = 1.0,
    tool_length: Annotated[
        list[str] | None,
        typer.Option(metavar="H=MM", help="For several tools: how much longer each is than that of the two offsets."),
    ] = None,
    start: Annotated[
        XYZ | None, xyz_option("The exact position before the first line, if the program needs it.")
    ] = None,
    move_zero: Annotated[
        bool, typer.Option("--move-zero", help="Correct program zero too; by default it stays where it was found.")
    ] = False,
    control: Annotated[
        GcodeControl | None, typer.Option(help="By default it is recognised, where there is no doubt.")
    ] = None,
    units: Annotated[Units | None, typer.Option(help="Of a program that has neither G20 nor G21.")] = None,
    no_point: Annotated[
        NoPoint | None, typer.Option(help="How the control reads X200: as 200 mm, or as 200 steps of 0.001 mm.")
    ] = None,
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Correct the path of a program, and leave all else in it as written."""
    from campaigns.compensation.gcode.compensation import compensate_gcode

    offsets = {name: parse_xyz(text) for name, text in _keyed(work_offset, "--work-offset").items()}
    lengths_mm = dict(map(_tool_length, _keyed(tool_length or [], "--tool-length").items()))
    source = load_map(map_file, chain, reference)
    result = compensate_gcode(
        source,
        program,
        out,
        work_offset_mm=offsets.pop("", None),
        work_offsets_mm=offsets,
        offset_mm=offset,
        tool_lengths_mm=lengths_mm,
        start_mm=start,
        move_zero=move_zero,
        tolerance_um=tolerance_um,
        inputs=[source.path],
        control=control.value if control else None,
        units=units.value if units else None,
        no_point=no_point.value if no_point else None,
    )
    show(result.statement)
    show_findings(result.findings)
    wrote([result.path])


@compensate.command()
def readings(
    map_file: MapArgument,
    points: Points,
    offset: Offset = ORIGIN,
    out: OptionalOutFile = None,
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Correct a CMM's scale readings: print what a perfect machine would have read."""
    from campaigns.maps.points import correct_readings

    source = load_map(map_file, chain, reference, rotary=True)
    result = correct_readings(source, points, offset_mm=offset)
    deliver(result.csv(), out, result.findings, inputs=[points, source.path])


@compensate.command()
def targets(
    map_file: MapArgument,
    points: Points,
    offset: Offset = ORIGIN,
    out: OptionalOutFile = None,
    chain: Chain = None,
    reference: Reference = None,
) -> None:
    """Turn targets into commands: print where to send the axes so that the tool arrives."""
    from campaigns.maps.points import command_targets

    source = load_map(map_file, chain, reference, rotary=True)
    result = command_targets(source, points, offset_mm=offset)
    deliver(result.csv(), out, result.findings, inputs=[points, source.path])


def _keyed(texts: list[str], option: str) -> dict[str, str]:
    """Split each ``KEY=VALUE``; a bare value has the empty key."""
    pairs = {key.strip().upper(): value for key, _, value in (text.rpartition("=") for text in texts)}
    if len(pairs) < len(texts):
        raise typer.BadParameter("one of them is given twice. Give each once.", param_hint=option)
    return pairs


def _tool_length(pair: tuple[str, str]) -> tuple[int, float]:
    try:
        tool, length_mm = int(pair[0].lstrip("HT")), float(pair[1])
    except ValueError:
        tool, length_mm = 0, math.nan
    if not math.isfinite(length_mm):
        raise typer.BadParameter(
            "give the H or T number and the length in mm, such as 2=25.5.", param_hint="--tool-length"
        )
    return tool, length_mm
