"""What can collide: the ram, the head and the reflector's holder, against the table, the instrument and boxes.

The parts on the tool's side are capsules, that is, all points within a radius of a line. The obstacles give their
distance from any point, so a capsule is checked by walking along its line, each step as long as that distance allows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mmt.model.kinematics import Kinematics, turned
from mmt.model.machine import Machine
from multilat.arrays import Bools, Floats, Ints
from uncertainty.planning.site import (
    Site,
    box_distances_mm,
    face_z_mm,
    spindle_of,
    table_axes,
    table_middle_mm,
    table_radius_mm,
)

# Moves are checked at places up to 70 mm apart, between which a part can come 12 mm closer, and a station is set down
# to 10 mm. Plans keep this much more than ``Site.margin_mm``.
SPARE_MM = 20.0
_HOLDER_RADIUS_MM = 25.0  # of the stem, the arm and the reflector
_RAM_LENGTH_MM = 2000.0  # further up, no table can reach it
_ABOVE_CENTRE_MM = 80.0  # by which an instrument's housing rises above its centre
_TABLE_DEPTH_MM = 400.0  # below its face; this takes in the drive and the middle of a cradle
_BEAM_RADIUS_MM = 5.0
_LEAST_STEP_MM = 15.0  # along a capsule; between two such places it comes closer by under a millimetre
# A capsule that starts half a radius inside a cylinder's flat end holds the rim if it is so much thicker.
_ROUND_END = np.hypot(1, 0.5)
_UNKNOWN_TABLE = "where the table may be, since table_face_mm is not given"

Distances = Callable[[Floats, Ints], Floats]  # from (m, 3) points, at the poses with these numbers


@dataclass(frozen=True, kw_only=True, eq=False)
class Bodies:
    """A machine's bodies, in the frame of the workpiece."""

    machine: Machine
    site: Site
    margin_mm: float

    @classmethod
    def of(cls, machine: Machine, site: Site, spare_mm: float = 0.0) -> "Bodies":
        """Return the bodies, which are to keep ``spare_mm`` more than the site's margin."""
        return cls(machine=machine, site=site, margin_mm=site.margin_mm + spare_mm)

    def collisions(
        self, kinematics: Kinematics, positions: Floats, offset_mm: Floats, station_mm: Floats | None
    ) -> dict[str, Bools]:
        """Return which of (n, n_axes) positions come too close to each obstacle, by its name."""
        capsules, obstacles = self._capsules(kinematics, offset_mm), self._obstacles(positions, station_mm)
        return {name: _touched(*capsules, distances) for name, distances in obstacles.items()}

    def collides(
        self, kinematics: Kinematics, positions: Floats, offset_mm: Floats, station_mm: Floats | None
    ) -> Bools:
        """Return which positions come too close to any obstacle; this is quicker than asking for each."""
        nearest = partial(_nearest_mm, list(self._obstacles(positions, station_mm).values()))
        return _touched(*self._capsules(kinematics, offset_mm), nearest)

    def blocked_beams(self, kinematics: Kinematics, positions: Floats, station_mm: Floats) -> Bools:
        """Return where the table or a box lies between the instrument and the reflector."""
        reflectors_mm, obstacles = kinematics.nominal_mm, self._obstacles(positions, None)
        if (face_mm := face_z_mm(self.site, self.machine)) is None:
            del obstacles[_UNKNOWN_TABLE]
        elif reflectors_mm[:, 2].min() > face_mm:
            del obstacles["the table"]
        if not obstacles:
            return np.zeros(len(positions), dtype=bool)
        ends_mm = np.broadcast_to(station_mm, reflectors_mm.shape)
        nearest = partial(_nearest_mm, list(obstacles.values()))
        return _touched(reflectors_mm[None], ends_mm[None], np.array([_BEAM_RADIUS_MM]), nearest)

    def _capsules(self, kinematics: Kinematics, offset_mm: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the (k, n, 3) starts and ends of the tool's capsules, and their (k,) radii with the margin."""
        machine, reflectors_mm = self.machine, kinematics.nominal_mm
        housing_mm, nose_z_mm, _ = spindle_of(self.site, machine)
        pivots_mm = [np.array(axis.centre_mm) for axis in machine.rotary if machine.is_head(axis)]
        chain_end_mm = reflectors_mm - turned(kinematics.axis_directions, kinematics.lever_mm(machine.order[-1]))

        def on_tool(point_mm: Floats | list[float]) -> Floats:
            return np.asarray(reflectors_mm + kinematics.orientations @ (point_mm - offset_mm))

        def on_ram(height_mm: float) -> Floats:
            directions = kinematics.axis_directions
            return np.asarray(chain_end_mm + height_mm * (np.eye(3)[2] if directions is None else directions[..., 2]))

        inside_nose_mm, elbow_mm = nose_z_mm + housing_mm / 2, on_tool([0, 0, min(offset_mm[2], nose_z_mm)])
        ram_foot_mm = on_ram(min(pivot[2] for pivot in pivots_mm) if pivots_mm else inside_nose_mm)
        capsules = [
            (on_tool([0, 0, nose_z_mm]), elbow_mm, _HOLDER_RADIUS_MM),
            (reflectors_mm, elbow_mm, _HOLDER_RADIUS_MM),
            (ram_foot_mm, on_ram(_RAM_LENGTH_MM), _ROUND_END * housing_mm),
            *((on_tool([0, 0, inside_nose_mm]), on_tool(pivot), _ROUND_END * housing_mm) for pivot in pivots_mm),
        ]
        starts_mm, ends_mm, radii_mm = map(np.array, zip(*capsules, strict=True))
        return starts_mm, ends_mm, radii_mm + self.margin_mm

    def _obstacles(self, positions: Floats, station_mm: Floats | None) -> dict[str, Distances]:
        machine, site, obstacles = self.machine, self.site, dict[str, Distances]()
        face_mm = face_z_mm(site, machine)
        if face_mm is not None and (middle_mm := table_middle_mm(machine)) is not None:
            heights_mm = face_mm - _TABLE_DEPTH_MM, face_mm
            obstacles["the table"] = partial(_from_cylinder_mm, middle_mm, table_radius_mm(site, machine), heights_mm)
        elif face_mm is not None:
            obstacles["the table"] = lambda points_mm, _: points_mm[:, 2] - face_mm
        else:
            highest_mm = highest_table_mm(site, machine)
            obstacles[_UNKNOWN_TABLE] = lambda points_mm, _: points_mm[:, 2] - highest_mm
        if station_mm is not None:
            foot_mm = station_mm[2] - site.instrument_height_mm if face_mm is None else face_mm
            heights_mm = foot_mm, station_mm[2] + _ABOVE_CENTRE_MM
            obstacles["the instrument"] = partial(
                _from_cylinder_mm, station_mm[:2], site.instrument_radius_mm, heights_mm
            )
        for number, (corners_mm, link) in enumerate(zip(site.keep_out_mm, site.links, strict=True), start=1):
            behind = {"table": 0, "cradle": 1, "base": 2}[link]
            box_mm = np.sort(corners_mm, axis=0)
            obstacles[f"keep-out box {number}"] = partial(self._from_box_mm, box_mm, behind, positions)
        return obstacles

    def _from_box_mm(self, box_mm: Floats, behind: int, positions: Floats, points_mm: Floats, poses: Ints) -> Floats:
        """Return the distances from a box that so many rotary axes part from the workpiece."""
        for axis in table_axes(self.machine)[:behind]:
            rotations = axis.rotations(positions[poses, self.machine.letters.index(axis.name.lower())])
            points_mm = axis.centre_mm + turned(rotations, points_mm - axis.centre_mm, back=True)
        return box_distances_mm(points_mm, box_mm)


def highest_table_mm(site: Site, machine: Machine) -> float:
    """Return the Z at which an unknown table is assumed: as high as lets the reflector on its stem use all of Z."""
    housing_mm, nose_z_mm, stem_mm = spindle_of(site, machine)
    below_nose_mm = max(stem_mm + _HOLDER_RADIUS_MM, (_ROUND_END - 0.5) * housing_mm)
    lowest_mm = machine.travel_mm[2, 0] + nose_z_mm - below_nose_mm
    return float(np.ceil(lowest_mm - site.margin_mm - SPARE_MM) - 1)


def _from_cylinder_mm(
    middle_mm: Floats, radius_mm: float, heights_mm: tuple[float, float], points_mm: Floats, _: Ints
) -> Floats:
    x_mm, y_mm, z_mm = points_mm.T
    beside_mm = np.maximum(np.sqrt((x_mm - middle_mm[0]) ** 2 + (y_mm - middle_mm[1]) ** 2) - radius_mm, 0)
    beyond_mm = np.maximum(np.maximum(heights_mm[0] - z_mm, z_mm - heights_mm[1]), 0)
    return np.asarray(np.sqrt(beside_mm**2 + beyond_mm**2))


def _nearest_mm(obstacles: list[Distances], points_mm: Floats, poses: Ints) -> Floats:
    nearest_mm = np.full(len(points_mm), np.inf)
    for distances in obstacles:
        nearest_mm = np.minimum(nearest_mm, distances(points_mm, poses))
    return nearest_mm


def _touched(starts_mm: Floats, ends_mm: Floats, radii_mm: Floats, distances: Distances) -> Bools:
    """Return the poses at which any of the capsules with (k, n, 3) ends and (k,) radii touches an obstacle."""
    count = starts_mm.shape[1]
    touched, poses = np.zeros(count, dtype=bool), np.tile(np.arange(count), len(radii_mm))
    points_mm, lines_mm = starts_mm.reshape(-1, 3), (ends_mm - starts_mm).reshape(-1, 3)
    left_mm, radii_mm = np.linalg.norm(lines_mm, axis=1), np.repeat(radii_mm, count)
    directions = lines_mm / np.maximum(left_mm, 1e-9)[:, None]
    while len(poses):
        room_mm = distances(points_mm, poses) - radii_mm
        touched[poses[room_mm < 0]] = True
        going = np.flatnonzero((room_mm < left_mm) & ~touched[poses] & (left_mm > 0))
        poses, radii_mm, directions, left_mm = poses[going], radii_mm[going], directions[going], left_mm[going]
        steps_mm = np.minimum(np.maximum(room_mm[going], _LEAST_STEP_MM), left_mm)
        points_mm, left_mm = points_mm[going] + steps_mm[:, None] * directions, left_mm - steps_mm
    return touched
