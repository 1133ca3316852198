"""Tables of single axes, and the grid: what a controller without the rigid-body model can hold of an error map.

Every table holds errors, actual minus nominal, and is read linearly between its rows. Beyond them its end values hold.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator, make_interp_spline

from mmt.model.error_map import ErrorMap, whole_values
from mmt.model.gauge import with_constant_in_offsets
from mmt.model.kinematics import Kinematics, Poses, turned
from mmt.model.machine import Machine, mesh_mm
from mmt.model.map_terms import MapTerm, shapes_of
from mmt.model.names import profiles_of
from mmt.model.single_axis import overtravel_weights, sense_of
from multilat.arrays import UM_PER_MM, Floats, Vector
from multilat.errors import GeometryError

URAD_PER_DEG = float(np.radians(1e6))
_ACROSS = 9  # positions on each other axis, over which a table's entry is the mean
_PLACES_PER_NODE = 8  # at which a term is fitted to a table; its shortest shape has three half waves between nodes

Lines = tuple[Floats, ...]  # the positions of the rows along X, Y and Z in mm, and along any rotary axes in degrees


class CompensationTable(Protocol):
    """A controller's picture of the error."""

    @property
    def lines_mm(self) -> Lines:
        """The positions of its rows."""

    def taken_um(self, machine: Machine, poses: Poses) -> Floats:
        """Return the (n, 3) error that the controller takes away, in the frame of the workpiece."""

    def remaining(self, error_map: ErrorMap) -> ErrorMap:
        """Return the errors of a machine with this table loaded."""

    def plus(self, other: Self, lines_mm: Lines, sign: int = 1) -> Self:
        """Return the sum of two tables, or their difference, at some rows."""


class Leadscrew(NamedTuple):
    """One axis's table of its own error, in mm or degrees."""

    letter: str
    positions: Floats  # (rows,)
    errors: Floats  # (rows,) the mean of both directions
    lost: Floats  # (rows,) by how much more the error is in the negative direction than in the positive one

    @property
    def both_ways(self) -> Floats:
        """(rows, 2) the errors in the positive and in the negative direction."""
        return np.asarray(self.errors[:, None] + np.outer(self.lost, [-0.5, 0.5]))

    @property
    def is_rotary(self) -> bool:
        """Whether its unit is the degree."""
        return self.letter in "ABC"


@dataclass(frozen=True, eq=False)
class AxisTables:
    """Errors that each depend on one axis: leadscrew tables, and cross-error tables."""

    lines_mm: Lines
    errors_um: tuple[Floats, ...]  # for each moving axis, (rows, moved axes) in µm, or µrad for a rotary one
    lost_um: tuple[Floats, ...] | None = None  # for each axis, (rows,) its lost motion, if it has two directions

    def error_um(self, points_mm: Floats) -> Floats:
        """Return the (n, n_axes) sum of the tables at (n, n_axes) positions, for the mean of both directions."""
        return np.asarray(np.sum(read_rows(self.lines_mm, self.errors_um, points_mm), axis=0))

    def leadscrews(self, machine: Machine) -> list[Leadscrew]:
        """Return each axis's table of its own error."""
        return [
            Leadscrew(letter, line, errors[:, axis] / per_unit(axis), lost / per_unit(axis))
            for axis, (letter, line, errors, lost) in enumerate(
                zip(machine.letters.upper(), self.lines_mm, self.errors_um, self._lost_um, strict=False)
            )
        ]

    def taken_um(self, machine: Machine, poses: Poses) -> Floats:
        """See ``CompensationTable``."""
        count, kinematics = len(self.lines_mm), Kinematics(machine, poses)
        positions = poses.positions[:, :count]
        by_axis = self.error_um(positions)
        if poses.approach is not None:
            by_axis -= (
                0.5 * poses.approach[:, :count] * np.transpose(read_rows(self.lines_mm, self._lost_um, positions))
            )
        of_rotary_um = np.einsum("nik,nk->ni", kinematics.angle_effects[..., : count - 3], by_axis[:, 3:])
        return np.asarray(turned(kinematics.axis_directions, by_axis[:, :3]) + of_rotary_um)

    def remaining(self, error_map: ErrorMap) -> ErrorMap:
        """See ``CompensationTable``. The linear axes' profiles are still zero at the reference position."""
        machine, values, constant_um = error_map.machine, error_map.values.copy(), np.zeros(3)
        for axis in range(len(self.lines_mm)):
            profiles = self._profiles(machine, axis, machine.nodes[axis])
            if axis < 3:
                at_reference = self._profiles(machine, axis, machine.reference[[axis]])[0]
                profiles, constant_um = profiles - at_reference, constant_um - at_reference[:3]
            values[machine.axis_slice(axis)] -= profiles.T.ravel()
        terms = tuple(self._remaining_term(machine, term) for term in error_map.terms)
        reversal_um = error_map.reversal_um
        if reversal_um is not None:
            reversal_um = reversal_um - [np.mean(lost_um) for lost_um in self._lost_um[:3]]
            for term in (term for term in terms if term.kind == "play" and term.axis < 3):
                reversal_um[term.axis] = term.coefficients[0]
        values = with_constant_in_offsets(machine, values, constant_um)
        return replace(error_map, values=values, terms=terms, reversal_um=reversal_um)

    def plus(self, other: "AxisTables", lines_mm: Lines, sign: int = 1) -> "AxisTables":
        """See ``CompensationTable``."""
        errors_um = summed_rows(lines_mm, (self.lines_mm, self.errors_um), (other.lines_mm, other.errors_um), sign)
        lost_um = summed_rows(lines_mm, (self.lines_mm, self._lost_um), (other.lines_mm, other._lost_um), sign)
        return AxisTables(lines_mm, errors_um, lost_um)

    @property
    def _lost_um(self) -> tuple[Floats, ...]:
        return self.lost_um or tuple(np.zeros(len(line)) for line in self.lines_mm)

    def _profiles(self, machine: Machine, axis: int, positions: Floats) -> Floats:
        """Return the (n, 6) translations and rotations of one axis that its tables stand for."""
        moved, profiles = read_row(self.lines_mm[axis], self.errors_um[axis], positions), np.zeros((len(positions), 6))
        if axis < 3:
            profiles[:, :3] = moved[:, :3]
        else:
            own = profiles_of(machine.letters[axis]).index(machine.positioning[axis])
            profiles[:, own] = sense_of(machine, axis) * moved[:, axis]
        return profiles

    def _remaining_term(self, machine: Machine, term: MapTerm) -> MapTerm:
        """Return a term less what the tables hold of it: the lost motion, or the detail between the nodes."""
        axis = term.axis
        if term.kind == "bending" or axis >= len(self.lines_mm):
            return term
        nodes, shapes = machine.nodes[axis], shapes_of(machine, term.kind, axis)
        places, held = np.linspace(nodes[0], nodes[-1], _PLACES_PER_NODE * len(nodes)), np.zeros(len(shapes.errors))
        names, functions = profiles_of(machine.letters[axis]), shapes.functions[axis](places)
        if term.kind == "play":
            lost = sense_of(machine, axis) * read_row(self.lines_mm[axis], self._lost_um[axis], places)
            taken = np.outer(lost, np.array(names) == machine.positioning[axis])
        else:
            weights = machine.interpolator(axis, np.ones(len(nodes), dtype=bool)).weights(places)
            taken = self._profiles(machine, axis, places) - weights @ self._profiles(machine, axis, nodes)
        for name, column in zip(names, taken.T, strict=True):
            own = shapes.errors == machine.errors.index(name)
            held[own] = np.linalg.lstsq(functions[:, own], column)[0]
        return replace(term, coefficients=term.coefficients - held)


@dataclass(frozen=True, eq=False)
class Grid:
    """The volumetric error of the linear axes on a lattice, for one tool offset."""

    lines_mm: Lines
    errors_um: Floats  # (nx, ny, nz, 3)

    def error_um(self, points_mm: Floats) -> Floats:
        """Return the trilinear interpolation."""
        low_mm, high_mm = np.transpose([line[[0, -1]] for line in self.lines_mm])
        return np.asarray(RegularGridInterpolator(self.lines_mm, self.errors_um)(points_mm.clip(low_mm, high_mm)))

    def taken_um(self, machine: Machine, poses: Poses) -> Floats:
        """See ``CompensationTable``."""
        return turned(Kinematics(machine, poses).axis_directions, self.error_um(poses.positions[:, :3]))

    def remaining(self, error_map: ErrorMap) -> ErrorMap:
        """See ``CompensationTable``. This holds for the grid's own tool, and leaves out what lies between its rows."""
        values = error_map.values.copy()
        values[: error_map.machine.linear_axes().n_values] *= 0  # what was not measured stays NaN
        terms = tuple(zeroed(term) if term.kind != "play" and term.axis < 3 else term for term in error_map.terms)
        return replace(error_map, values=values, terms=terms)

    def plus(self, other: "Grid", lines_mm: Lines, sign: int = 1) -> "Grid":
        """See ``CompensationTable``."""
        errors_um = self.error_um(points_mm := mesh_mm(lines_mm)) + sign * other.error_um(points_mm)
        return Grid(lines_mm, errors_um.reshape(*map(len, lines_mm), 3))


class FilledMap(NamedTuple):
    """A map as a controller needs it: with a number for every error."""

    error_map: ErrorMap
    unknown: tuple[str, ...]  # the errors of which nothing is known, and which hold zero


def without_unknowns(error_map: ErrorMap) -> FilledMap:
    """Put zero for each error of which nothing is known."""
    values = error_map.values.copy()
    unknown = tuple(name for name in error_map.machine.errors if not error_map.gives(name))
    for name in unknown:
        values[error_map.machine.slices[name]] = 0.0
    return FilledMap(replace(error_map, values=values), unknown)


def zeroed(term: MapTerm) -> MapTerm:
    """Return a term that adds nothing. It keeps its place, and so its uncertainty."""
    return replace(term, coefficients=np.zeros_like(term.coefficients))


def per_unit(axis: int) -> float:
    """Return the µm in a millimetre for a linear axis, and the µrad in a degree for a rotary one."""
    return UM_PER_MM if axis < 3 else URAD_PER_DEG


def table_lines(letters: str, ranges: Floats, rows: ArrayLike) -> Lines:
    """Return so many positions over each axis's (n_axes, 2) range, a whole number of micrometres apart."""
    lines = []
    for axis, (low, high), count in zip(letters.upper(), ranges, np.broadcast_to(rows, len(letters)), strict=True):
        step_mm = np.floor(1000 * (high - low) / (count - 1) + 1e-6) / 1000
        if not step_mm > 0:
            raise GeometryError(f"The map covers no stretch of {axis}. Give the errors of all axes.")
        # The last row of a rotary axis is its limit, so that a full turn still closes.
        lines.append(np.linspace(low, high, count) if axis in "ABC" else low + step_mm * np.arange(count))
    return tuple(lines)


def axis_tables(
    error_map: ErrorMap, lines_mm: Lines, offset_mm: Vector, *, home_mm: Vector, cross: bool, both_ways: bool = False
) -> AxisTables:
    """Return the mean error at each position of each axis, which is the table that leaves least; zero at home.

    The mean takes in what the rotations do in the middle of the volume, so it is not the bare profile. A rotary axis
    gets its positioning error. With ``both_ways``, each axis gets its lost motion too.
    """
    linear, count, tables, lost_um = error_map.linear_axes(), len(lines_mm), [], []
    across_mm = [np.linspace(low, high, _ACROSS) for low, high in linear.extent_mm]
    for axis, line in enumerate(lines_mm):
        table = np.zeros((len(line), count))
        if axis < 3:
            planes = tuple(line if other == axis else across_mm[other] for other in range(3))
            errors_um = grid(linear, planes, offset_mm).errors_um.mean(axis=tuple({0, 1, 2} - {axis}))
            errors_um -= read_row(line, errors_um, np.array([home_mm[axis]]))
            table[:, :3] = errors_um if cross else errors_um * np.eye(3)[axis]
            lost_um.append(_lost_motion_um(linear, axis, line, offset_mm))
        else:
            up_urad, down_urad = overtravel_weights(error_map, axis, line) @ np.nan_to_num(whole_values(error_map))
            table[:, axis] = (up_urad + down_urad) / 2
            lost_um.append(down_urad - up_urad)
        tables.append(table)
    return AxisTables(lines_mm, tuple(tables), tuple(lost_um) if both_ways else None)


def _lost_motion_um(error_map: ErrorMap, axis: int, line_mm: Floats, offset_mm: Vector) -> Floats:
    """It holds for the middle of the other axes, so it takes in what the carriage's tilts do there."""
    points_mm = np.tile(error_map.extent_mm.mean(axis=1), (len(line_mm), 1))
    points_mm[:, axis] = line_mm.clip(*error_map.extent_mm[axis])
    play_alone = replace(error_map, values=np.zeros(error_map.machine.n_values), blind=None)
    up_um, down_um = (play_alone.error_um(points_mm, offset_mm, approach=sign * np.eye(3)[axis]) for sign in (1, -1))
    return np.asarray((down_um - up_um)[:, axis])


def grid(error_map: ErrorMap, lines_mm: Lines, offset_mm: Vector) -> Grid:
    """Return the error at every crossing of the lines. Beyond the measured range the end values hold."""
    points_mm = mesh_mm(lines_mm).clip(*error_map.extent_mm.T)
    return Grid(lines_mm, error_map.error_um(points_mm, offset_mm).reshape(*map(len, lines_mm), 3))


def read_row(line: Floats, table: Floats, positions: Floats) -> Floats:
    """Read a (rows, ...) table at (n,) positions."""
    if len(line) == 1:
        return np.repeat(table, len(positions), axis=0)
    return np.asarray(make_interp_spline(line, table, k=1)(positions.clip(line[0], line[-1])))


def read_rows(lines_mm: Lines, tables: tuple[Floats, ...], positions: Floats) -> list[Floats]:
    """Read each axis's table at its own column of (n, n_axes) positions."""
    return [read_row(*one) for one in zip(lines_mm, tables, positions.T, strict=True)]


def summed_rows(
    lines_mm: Lines, first: tuple[Lines, tuple[Floats, ...]], second: tuple[Lines, tuple[Floats, ...]], sign: int
) -> tuple[Floats, ...]:
    """Return, for each axis, the sum or the difference of two tables that each have their own rows."""
    return tuple(
        read_row(line, table, wanted) + sign * read_row(other_line, other_table, wanted)
        for wanted, line, table, other_line, other_table in zip(lines_mm, *first, *second, strict=True)
    )
