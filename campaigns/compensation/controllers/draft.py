"""What an export format is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mmt.compensation.tables import AxisTables, CompensationTable, Lines, axis_tables, table_lines
from mmt.model.error_map import ErrorMap
from mmt.model.machine import NO_OFFSET
from multilat.arguments import checked
from multilat.arrays import Floats, Vector
from multilat.errors import Finding, InputError

_SLIVER = 1e-3  # of a spacing: less of the measured range gets no row of its own
_ROWS_PER_NODE = 5  # straight lines between the rows then follow the spline to a 25th of what the nodes alone would


@checked
@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to export. A format refuses a setting that it does not use.

    Attributes
    ----------
    offset_mm : the tool for which the tables are made and judged.
    rows : how many rows each axis gets; by default as many as the format and the map's nodes call for.
    flip_sign : reverse the values whose sign the maker's documents leave open.
    home_mm : where axis tables are zero; by default the map's reference position.
    inch : the machine's unit is the inch; for LinuxCNC, Aerotech and Mach4.
    encoder : SINUMERIK's measuring system.
    axis_names : SINUMERIK's names for X, Y and Z.
    lever_origin_mm : where a controller with all 21 errors starts its lever arms.
    model : of a SINUMERIK; by default the limits of the smaller ones.
    first_table : the number of SINUMERIK's first cross-error table; by default 0, with a warning.
    cross_rows : of those tables; by default as ``rows``.
    first_point : Fanuc's lowest free point number.
    unit_um : Fanuc's detection unit.
    counts_per_mm : of Turbo PMAC's motors 1, 2 and 3.
    reversed_axes : such as "YZ": those whose encoders count against the axis, on an Aerotech.
    """

    offset_mm: Vector = NO_OFFSET
    rows: int | None = None
    flip_sign: bool = False
    home_mm: Vector | None = None
    inch: bool = False
    encoder: int = 0
    axis_names: tuple[str, ...] = ("AX1", "AX2", "AX3")
    lever_origin_mm: Vector = (0.0, 0.0, 0.0)
    model: Literal["808d", "828d", "840d"] | None = None
    first_table: int | None = None
    cross_rows: int | None = None
    first_point: int = 0
    unit_um: float = 1.0
    counts_per_mm: Vector | None = None
    reversed_axes: str = ""

    @property
    def sign(self) -> int:
        """Minus one if the unconfirmed sign is to be reversed, and else one."""
        return -1 if self.flip_sign else 1

    def lines(self, error_map: ErrorMap, *, most: int, per_node: int = _ROWS_PER_NODE) -> Lines:
        """Return the positions of the rows.

        Parameters
        ----------
        error_map : the machine's errors.
        most : the most rows that the controller holds for an axis.
        per_node : the rows for each interval between nodes, unless ``rows`` is set.

        Returns
        -------
        An array of positions for each axis.
        """
        if self.rows is not None and not 2 <= self.rows <= most:
            raise InputError(f"This format takes 2 to {most} rows per axis, not {self.rows}. Change --rows.")
        intervals = np.array([len(nodes) - 1 for nodes in error_map.machine.nodes]).clip(1, most - 1)
        return table_lines(error_map, self.rows or intervals * np.minimum(per_node, (most - 1) // intervals) + 1)

    def axis_tables(self, error_map: ErrorMap, *, most: int, cross: bool, per_node: int = _ROWS_PER_NODE) -> AxisTables:
        """Return the tables of each moving axis.

        Parameters
        ----------
        error_map : the machine's errors.
        most : the most rows that the controller holds for an axis.
        cross : also correct the straightness.
        per_node : the rows for each interval between nodes, unless ``rows`` is set.

        Returns
        -------
        The tables; their ``error_um(points_mm)`` is what the controller would take off.
        """
        home_mm = self.home_mm or error_map.machine.reference_mm
        return axis_tables(
            error_map, self.lines(error_map, most=most, per_node=per_node), self.offset_mm, home_mm=home_mm, cross=cross
        )


@dataclass(frozen=True, kw_only=True)
class Draft:
    """The files of one export, by name, and what a controller makes of them."""

    files: dict[str, str]
    table: CompensationTable
    findings: tuple[Finding, ...]
    comments: Mapping[str, str] = field(default_factory=dict)  # by file that can have any: a line of only ``{text}``
    heading_lines: int = 0  # that must stay above any comment


def unconfirmed_sign(what: str, options: TableOptions, *, usual: int = 1) -> Finding:
    """Return the warning for a sign that no document of the maker settles; the values are ``usual`` times the error."""
    written = "actual minus nominal" if usual * options.sign > 0 else "nominal minus actual"
    other = "without" if options.flip_sign else "with"
    return Finding(
        "sign-unconfirmed",
        f"The sign of {what} is not confirmed by the maker's documents; it is written as {written}. Before use, "
        "measure one error on one axis with the compensation off and then on. It must shrink; if it doubles, export "
        f"again {other} --flip-sign.",
    )


def lost_motion_um(error_map: ErrorMap, axis: int, line_mm: Floats, offset_mm: Vector) -> Floats:
    """Return (rows, 2): what play adds to an axis's error in the positive and in the negative direction.

    It holds for the middle of the other axes, so it takes in what the carriage's tilts do there. Unknown play is zero.
    """
    points_mm = np.tile(error_map.extent_mm.mean(axis=1), (len(line_mm), 1))
    points_mm[:, axis] = line_mm.clip(*error_map.extent_mm[axis])
    play_alone = replace(error_map, values=np.zeros(error_map.machine.n_values), blind=None)
    up_um, down_um = (play_alone.error_um(points_mm, offset_mm, approach=sign * np.eye(3)[axis]) for sign in (1, -1))
    return np.outer((down_um - up_um)[:, axis], [-0.5, 0.5])


def reversal_left(error_map: ErrorMap, setting: str) -> list[Finding]:
    """Return a note if the map has a reversal, which a table of one direction leaves to the control's ``setting``."""
    found = zip(
        "XYZ", np.zeros(3) if error_map.reversal_um is None else np.nan_to_num(error_map.reversal_um), strict=True
    )
    listed = ", ".join(f"{name} {value_um:.1f} µm" for name, value_um in found if value_um)
    return (
        [Finding("reversal-left", f"The tables leave the reversal ({listed}) to {setting}.", "note")] if listed else []
    )


def spaced_from(tables: AxisTables, zero_mm: Vector, apart_mm: ArrayLike) -> AxisTables:
    """Return tables that are zero at a position, with rows at whole spacings from it over all the measured range.

    Beyond that range the end values hold.
    """
    lines_mm, errors_um = [], []
    for axis, spacing_mm in enumerate(np.broadcast_to(apart_mm, 3)):
        line_mm = tables.lines_mm[axis]
        first, last = (line_mm[[0, -1]] - zero_mm[axis]) / spacing_mm
        steps = np.arange(min(np.floor(first + _SLIVER), 0), max(np.ceil(last - _SLIVER), 0) + 1)
        lines_mm.append(zero_mm[axis] + spacing_mm * steps)
        rows = np.column_stack([np.interp(lines_mm[-1], line_mm, column) for column in tables.errors_um[axis].T])
        errors_um.append(rows - rows[steps == 0])
    return AxisTables(tuple(lines_mm), tuple(errors_um))


def spacings_mm(tables: AxisTables) -> Floats:
    """Return the distance between the rows of each axis."""
    return np.array([line_mm[1] - line_mm[0] for line_mm in tables.lines_mm])


def as_stored(tables: AxisTables, steps_um: Floats | float) -> AxisTables:
    """Return tables rounded to the step in which a control stores each axis's values."""
    return AxisTables(tables.lines_mm, tuple(np.round(one / steps_um) * steps_um for one in tables.errors_um))
