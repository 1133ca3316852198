"""What an export format is given, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from mmt.compensation.tables import (
    URAD_PER_DEG,
    AxisTables,
    CompensationTable,
    Lines,
    axis_tables,
    per_unit,
    read_row,
    table_lines,
)
from mmt.model.error_map import ErrorMap
from mmt.model.machine import NO_OFFSET
from multilat.arguments import checked
from multilat.arrays import Floats, Vector
from multilat.errors import Finding, InputError

_SLIVER = 1e-3  # of a spacing: less of the measured range gets no row of its own
_ROWS_PER_NODE = 5  # straight lines between the rows then follow the spline to a 25th of what the nodes alone would
_ROWS_FOR_DETAIL = 6  # times as many, since the shortest wave of the detail is a sixth of what the nodes hold

Table = TypeVar("Table", bound=CompensationTable)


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
    axis_names : SINUMERIK's names for X, Y and Z, and then for any rotary axes in the order of the alphabet.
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

    def unit_of(self, letter: str) -> float:
        """Return the unit in which the control counts an axis.

        Parameters
        ----------
        letter : the axis, in capitals.

        Returns
        -------
        In millimetres for a linear axis, and in degrees for a rotary one.
        """
        return 25.4 if self.inch and letter in "XYZ" else 1.0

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
        return Request(error_map=error_map, options=self).lines(most=most, per_node=per_node)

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
        return Request(error_map=error_map, options=self).axis_tables(most=most, cross=cross, per_node=per_node)


@dataclass(frozen=True, kw_only=True)
class Request:
    """One export: the map, the options, and any tables to which the new ones add."""

    error_map: ErrorMap  # with a number for every error, and with only those axes that the format corrects
    options: TableOptions
    unknown: tuple[str, ...] = ()  # the errors that hold zero since nothing is known of them
    active: CompensationTable | None = None

    def lines(self, *, most: int, per_node: int = _ROWS_PER_NODE) -> Lines:
        """Return evenly spaced rows over all that was measured, and over all that the active tables cover."""
        rows, machine, ranges = self.options.rows, self.error_map.machine, self.error_map.extent.copy()
        if rows is not None and not 2 <= rows <= most:
            raise InputError(f"This format takes 2 to {most} rows per axis, not {rows}. Change --rows.")
        detailed = {term.axis for term in self.error_map.terms if term.kind == "detail" and per_node > 1}
        counts = np.empty(len(ranges), dtype=int)
        for axis, nodes in enumerate(machine.nodes):
            intervals = min(max(len(nodes) - 1, 1), most - 1)
            parts = min(per_node * (_ROWS_FOR_DETAIL if axis in detailed else 1), (most - 1) // intervals)
            counts[axis] = intervals * parts + 1
            if self.active:
                active = self.active.lines_mm[axis]
                ranges[axis] = min(ranges[axis, 0], active[0]), max(ranges[axis, 1], active[-1])
                counts[axis] = _rows_keeping(active, np.ptp(ranges[axis]), counts[axis], most, typed=per_node == 1)
        return table_lines(machine.letters, ranges, rows or counts)

    def axis_tables(
        self, *, most: int, cross: bool = False, both_ways: bool = False, per_node: int = _ROWS_PER_NODE
    ) -> AxisTables:
        """Return the tables of each axis; with ``cross`` those of one upon another, with ``both_ways`` its play."""
        lines, options = self.lines(most=most, per_node=per_node), self.options
        home_mm = options.home_mm or self.error_map.machine.reference_mm
        return self.with_active(
            axis_tables(self.error_map, lines, options.offset_mm, home_mm=home_mm, cross=cross, both_ways=both_ways)
        )

    def with_active(self, table: Table) -> Table:
        """Return a new table with the active one added at its rows."""
        return table if self.active is None else table.plus(cast(Table, self.active), table.lines_mm)


@dataclass(frozen=True, kw_only=True)
class Draft:
    """The files of one export, by name, and what a controller makes of them."""

    files: dict[str, str]
    table: CompensationTable
    findings: tuple[Finding, ...]
    comments: Mapping[str, str] = field(default_factory=dict)  # by file that can have any: a line of only ``{text}``
    heading_lines: int = 0  # that must stay above any comment


def _rows_keeping(active: Floats, span: float, wanted: int, most: int, *, typed: bool) -> int:
    """Return how many evenly spaced rows over a span hold an active table too: its own rows, and any between them."""
    intervals = max(len(active) - 1, 1)
    if np.allclose(np.diff(active), span / intervals, rtol=_SLIVER):
        return int(min(np.ceil((wanted - 1) / intervals) * intervals + 1, most))
    # Other rows cut its corners, so they must be close; but nobody types in a thousand.
    return min(max(wanted, len(active)), most) if typed else most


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


def reversal_left(error_map: ErrorMap, setting: str) -> list[Finding]:
    """Return a note if the map has a reversal, which a table of one direction leaves to the control's ``setting``."""
    machine, play, listed = error_map.machine, error_map.play, []
    for axis, name in enumerate(machine.positioning):
        if np.nan_to_num(lost := play[machine.slices[name]]).any():
            size = f"{np.nanmean(lost):.1f} µm" if axis < 3 else f"{abs(np.nanmean(lost)) / URAD_PER_DEG:.4f}°"
            listed.append(f"{name[0].upper()} {size}")
    text = f"The tables leave the reversal ({', '.join(listed)}) to {setting}."
    return [Finding("reversal-left", text, "note")] if listed else []


def spaced_from(tables: AxisTables, zero_mm: Sequence[float], apart_mm: ArrayLike) -> AxisTables:
    """Return tables that are zero at a position, with rows at whole spacings from it over all the measured range.

    Beyond that range the end values hold.
    """
    lines_mm, errors_um = [], []
    for axis, spacing_mm in enumerate(np.broadcast_to(apart_mm, len(tables.lines_mm))):
        line_mm = tables.lines_mm[axis]
        first, last = (line_mm[[0, -1]] - zero_mm[axis]) / spacing_mm
        steps = np.arange(min(np.floor(first + _SLIVER), 0), max(np.ceil(last - _SLIVER), 0) + 1)
        lines_mm.append(zero_mm[axis] + spacing_mm * steps)
        rows = read_row(line_mm, tables.errors_um[axis], lines_mm[-1])
        errors_um.append(rows - rows[steps == 0])
    return AxisTables(tuple(lines_mm), tuple(errors_um))


def spacings_mm(tables: AxisTables) -> Floats:
    """Return the distance between the rows of each axis."""
    return np.array([line_mm[1] - line_mm[0] for line_mm in tables.lines_mm])


def as_stored(tables: AxisTables, steps: ArrayLike) -> AxisTables:
    """Return tables rounded to the step, in mm or degrees, in which a control stores each axis's values."""
    steps_um = np.multiply(steps, [per_unit(axis) for axis in range(len(tables.lines_mm))])
    errors_um, lost_um = [], []
    for axis, table in enumerate(tables.errors_um):
        halves_um = np.outer(tables.lost_um[axis] / 2, np.eye(len(steps_um))[axis]) if tables.lost_um else 0
        up_um, down_um = (np.round(one / steps_um) * steps_um for one in (table - halves_um, table + halves_um))
        errors_um.append((up_um + down_um) / 2)
        lost_um.append((down_um - up_um)[:, axis])
    return AxisTables(tables.lines_mm, tuple(errors_um), tuple(lost_um))
