"""A user's points, corrected by an error map."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from campaigns.document.views import TabularResult
from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import ANGLES, XYZ, Column, InputTable, read_table
from campaigns.maps.reader import MapFile, as_map_file
from mmt.compensation.points import commands_mm, corrected_mm
from mmt.compensation.reliability import noise_findings, without_uncertain_offsets
from mmt.model.error_map import MapLike
from mmt.model.machine import NO_OFFSET, Machine
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import Finding
from multilat.reprs import short_repr

_NAME = Column("name", "text", required=False, allow_empty=True, aliases=("point",))


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class CompensatedPoints(TabularResult):
    """Points in the order of their file, with their names if it has any.

    Attributes
    ----------
    points_mm : (n, 3) the compensated scale positions.
    names : those of the points, or None.
    findings : warnings and notes.
    angles_deg : the rotary axes' readings by column; they stay as they were given.
    """

    points_mm: Floats
    names: list[str] | None
    findings: tuple[Finding, ...]
    angles_deg: Mapping[str, Floats] = field(default_factory=dict)

    def csv(self) -> str:
        """Return ``x_mm,y_mm,z_mm``, after ``name`` and before any angles."""
        return csv_text(self._columns(), decimals=6)

    def _columns(self) -> dict[str, Any]:
        named = {} if self.names is None else {"name": self.names}
        return {**named, **dict(zip(XYZ, self.points_mm.T, strict=True)), **self.angles_deg}


@checked
def correct_readings(error_map: MapLike, points: PathLike, *, offset_mm: ArrayLike = NO_OFFSET) -> CompensatedPoints:
    """Find what a perfect machine would have read.

    Parameters
    ----------
    error_map : the machine's errors, or a result that holds them, such as a ``Calibration``.
    points : a table of the readings ``x_mm,y_mm,z_mm``, and of the angles of the map's rotary axes.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.

    Returns
    -------
    The corrected readings, in the order of the file.

    Raises
    ------
    InputError : for a table that cannot be read, or a point that the map does not cover.
    """
    return _compensated(as_map_file(error_map), Path(points), offset_mm, inverse=False)


@checked
def command_targets(error_map: MapLike, points: PathLike, *, offset_mm: ArrayLike = NO_OFFSET) -> CompensatedPoints:
    """Find the scale positions to command, so that the tool reaches some targets.

    Parameters
    ----------
    error_map : the machine's errors, or a result that holds them, such as a ``Calibration``.
    points : a table of the targets ``x_mm,y_mm,z_mm``, and of the angles of the map's rotary axes.
    offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.

    Returns
    -------
    The positions, in the order of the file.

    Raises
    ------
    InputError : for a table that cannot be read, or a point that the map does not cover.
    """
    return _compensated(as_map_file(error_map), Path(points), offset_mm, inverse=True)


def _compensated(source: MapFile, path: Path, offset_mm: ArrayLike, *, inverse: bool) -> CompensatedPoints:
    error_map, left_out = without_uncertain_offsets(source.error_map, source.standard_uncertainties)
    table, angles_deg = read_points(path, error_map.machine)
    compensate = commands_mm if inverse else corrected_mm
    with table.within_map():
        points_mm = compensate(error_map, readings_mm(table, error_map.machine), offset_mm, angles_deg=angles_deg)
    offsets_mm = np.atleast_2d(offset_mm)  # a caller may give one for each point
    longest_mm = offsets_mm[np.linalg.norm(offsets_mm, axis=1).argmax()]
    return CompensatedPoints(
        points_mm=points_mm,
        names=table.texts("name") if "name" in table else None,
        findings=(*table.findings, *left_out, *noise_findings(error_map, longest_mm)),
        angles_deg={name: table.numbers(name) for name in error_map.machine.columns[3:]},
    )


def readings_mm(table: InputTable, machine: Machine) -> Floats:
    """Return the (n, 3) readings of a table of points; a parked axis without a column stands where the map has it."""
    stated_mm = table.stack_optional(*XYZ)
    return np.where(np.isnan(stated_mm), machine.reference_mm, stated_mm)


def read_points(path: Path, machine: Machine) -> tuple[InputTable, Floats | None]:
    """Read a table with a column for each axis of a machine; also return its (n, n_rotary) angles, if any are due."""
    others = [name for name in ANGLES if name not in machine.columns]
    optional = [Column(name, required=False, allow_empty=True, numbers_only=True) for name in others]
    axes = [Column(name, required=axis in machine.moving_axes) for axis, name in enumerate(machine.columns)]
    table = read_table(path, [*axes, _NAME, *optional])
    for name in others:
        turned = np.nan_to_num(table.optional(name)) != 0
        if turned.any() and table.headers[name].strip().lower() != name[0]:  # a bare letter may be anything
            message = f"{path.name} has {name}, and the map has no axis {name[0].upper()}; that column was not used."
            table.findings = (*table.findings, Finding("angle-unused", message))
    return table, table.stack(*machine.columns[3:]) if machine.rotary else None
