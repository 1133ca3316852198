"""Tables of all errors, for a controller that has the rigid-body model, by the rule of the ISG kernel.

That kernel turns about the ideal line of a rotary axis, and then adds the errors along the directions of the part that
does not turn. It treats a table as it does a head, and adds a location error as it is. A map states the profiles on the
tool's side of the axis, and turns about a displaced line. So with the turn R, the profile t and the offset d, the
kernel's table is ``R t + d - R d``, and likewise for the tilts.
"""

from dataclasses import dataclass, replace

import numpy as np

from mmt.compensation.tables import Lines, read_rows, summed_rows, zeroed
from mmt.model.error_map import ErrorMap
from mmt.model.gauge import average_line_shapes, move_levers
from mmt.model.kinematics import UM_PER_URAD_MM, Poses, displacement_um, turned
from mmt.model.machine import Machine
from mmt.model.names import AXES, location_errors_of, profiles_of
from mmt.model.rotary_axis import RotaryAxis
from mmt.model.single_axis import profiles_along
from multilat.arrays import Floats, Vector

_SEPARABLE = 0.02  # relative singular value; over an arc of under 20 degrees, an offset looks like a radial motion


@dataclass(frozen=True, eq=False)
class ProfileTables:
    """The tables and the squareness, as the kernel holds them."""

    machine: Machine  # its nodes are the rows, and its reference position is where the lever arms start
    profiles: tuple[Floats, ...]  # for each axis, (rows, 6) in µm and µrad
    squareness_urad: Floats  # (3,)
    offset_mm: Vector  # of the tool, as far as the controller knows it

    @property
    def lines_mm(self) -> Lines:
        """See ``CompensationTable``."""
        return self.machine.nodes

    def taken_um(self, machine: Machine, poses: Poses) -> Floats:
        """See ``CompensationTable``."""
        own, positions = self.machine, poses.positions
        local = np.zeros((len(positions), len(own.errors)))
        local[:, own.errors.index("xwy") + np.arange(3)] = self.squareness_urad
        for axis, profiles in enumerate(read_rows(own.nodes, self.profiles, positions)):
            if axis >= 3:
                profiles = _turned(own.rotary[axis - 3], positions[:, axis], profiles, back=True)
            local[:, own.errors.index(profiles_of(own.letters[axis])[0]) + np.arange(6)] = profiles
        return displacement_um(own, Poses(positions, np.broadcast_to(self.offset_mm, (len(positions), 3))), local)

    def remaining(self, error_map: ErrorMap) -> ErrorMap:
        """See ``CompensationTable``. This holds for any tool along the spindle."""
        machine = error_map.machine
        whole = profile_tables(error_map, machine.nodes, self.offset_mm, self.machine.reference_mm)
        left = whole.plus(self, machine.nodes, sign=-1)
        values = np.zeros(machine.n_values)  # the spindle's inclination comes last, and is in the tables
        values[: left.machine.n_values] = move_levers(left.machine, left.values(), machine.reference_mm)[1]
        terms = tuple(zeroed(term) if term.kind == "detail" else term for term in error_map.terms)
        return replace(error_map, values=np.where(np.isnan(error_map.values), np.nan, values), terms=terms)

    def plus(self, other: "ProfileTables", lines_mm: Lines, sign: int = 1) -> "ProfileTables":
        """See ``CompensationTable``."""
        return replace(
            self,
            machine=_on_rows(self.machine, lines_mm),
            profiles=summed_rows(lines_mm, (self.lines_mm, self.profiles), (other.lines_mm, other.profiles), sign),
            squareness_urad=self.squareness_urad + sign * other.squareness_urad,
        )

    def values(self) -> Floats:
        """Return the values of a map on the rows, with the location of each rotary axis parted from its motions."""
        machine, values = self.machine, np.zeros(self.machine.n_values)
        values[machine.squareness_slice] = self.squareness_urad
        for axis, profiles in enumerate(self.profiles):
            if axis >= 3:
                profiles, values[_location_slice(machine, axis)] = _unfolded(machine.rotary[axis - 3], profiles)
            values[machine.axis_slice(axis)] = profiles.T.ravel()
        return values


def profile_tables(error_map: ErrorMap, lines_mm: Lines, offset_mm: Vector, lever_origin_mm: Vector) -> ProfileTables:
    """Return a map at some rows. An inclination of the spindle becomes part of the last axis's profiles."""
    machine, rows = error_map.machine, _on_rows(error_map.machine, lines_mm)
    values, spindle_urad = np.empty(rows.n_values), np.zeros(3)
    for name in rows.constants:
        values[rows.slices[name]] = error_map.values[machine.slices[name]]
    for name in machine.spindle:
        spindle_urad[AXES.index(name[2])] = error_map.values[machine.slices[name]][0]
    for axis, line in enumerate(lines_mm):
        profiles = profiles_along(error_map, axis, line)
        if axis == machine.sequence[-1]:
            centre_mm = machine.rotary[axis - 3].centre_mm if axis >= 3 else np.zeros(3)
            profiles += np.concatenate([UM_PER_URAD_MM * np.cross(spindle_urad, centre_mm), spindle_urad])
        values[rows.axis_slice(axis)] = profiles.T.ravel()
    rows, values = move_levers(rows, values, lever_origin_mm)
    tables = [values[rows.axis_slice(axis)].reshape(6, -1).T for axis in range(len(lines_mm))]
    for axis, rotary in enumerate(rows.rotary, start=3):
        line = _across(rotary, values[_location_slice(rows, axis)])
        tables[axis] = _turned(rotary, rotary.nodes_deg, tables[axis] - line) + line
    return ProfileTables(rows, tuple(tables), values[rows.squareness_slice], offset_mm)


def kernel_tables(machine: Machine, values: Floats, offset_mm: Vector) -> ProfileTables:
    """Return the tables that a kernel's file gives with these values; NaN stays where it gives no profile."""
    tables = [values[machine.axis_slice(axis)].reshape(6, -1).T for axis in range(len(machine.letters))]
    for axis, rotary in enumerate(machine.rotary, start=3):
        tables[axis] = tables[axis] + _across(rotary, np.nan_to_num(values[_location_slice(machine, axis)]))
    return ProfileTables(machine, tuple(tables), values[machine.squareness_slice], offset_mm)


def _unfolded(axis: RotaryAxis, table: Floats) -> tuple[Floats, Floats]:
    """Return the (rows, 6) profiles and the (4,) location errors of a map, for the kernel's table of a rotary axis."""
    unknown = np.isnan(table).reshape(-1, 2, 3)
    unknown[..., axis.across] = unknown[..., axis.across].any(axis=2, keepdims=True)  # a turn mixes these two
    table, location = np.nan_to_num(table), np.full((2, 2), np.nan)
    on_tool_side = _turned(axis, axis.nodes_deg, table, back=True).reshape(-1, 2, 3)
    for kind, known in enumerate(~unknown[..., axis.across[0]].T):
        if known.any():  # the last two shapes are what is constant on the side that does not turn
            motions = on_tool_side[:, kind, axis.across].T.ravel()
            location[kind] = np.linalg.lstsq(average_line_shapes(axis, known), motions, _SEPARABLE)[0][2:]
    line = _across(axis, np.nan_to_num(location.ravel()))
    profiles = _turned(axis, axis.nodes_deg, table - line, back=True) + line
    return np.where(unknown.reshape(-1, 6), np.nan, profiles), location.ravel()


def _turned(axis: RotaryAxis, angles_deg: Floats, profiles: Floats, *, back: bool = False) -> Floats:
    """Return (n, 6) errors of the tool's side along the directions of the other side; or ``back`` from there."""
    turns = axis.frame.T @ axis.rotations(angles_deg) @ axis.frame
    return np.hstack([turned(turns, part, back=back) for part in np.hsplit(profiles, 2)])


def _across(axis: RotaryAxis, location: Floats) -> Floats:
    """Return two offsets and two tilts as (6,) translations and rotations."""
    return np.asarray((location.reshape(2, 2) @ np.eye(3)[axis.across]).ravel())


def _location_slice(machine: Machine, axis: int) -> slice:
    first, *_, last = location_errors_of(machine.letters[axis])
    return slice(machine.slices[first].start, machine.slices[last].stop)


def _on_rows(machine: Machine, lines_mm: Lines) -> Machine:
    rotary = tuple(replace(axis, nodes_deg=line) for axis, line in zip(machine.rotary, lines_mm[3:], strict=True))
    return replace(machine, nodes_mm=lines_mm[:3], rotary=rotary, spindle=())
