"""What the instrument can reach, and where it can stand."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from mmt.model.machine import Machine
from mmt.model.rotary_axis import RotaryAxis
from multilat.arguments import checked
from multilat.arrays import Bools, Floats, Vector
from multilat.errors import InputError
from multilat.lengths.interferometer import beams

DIRECTIONS = {f"{sign}{axis}": float(f"{sign}1") * np.eye(3)[k] + 0.0 for k, axis in enumerate("xyz") for sign in "+-"}
# A station is set down with a tape measure and a reflector is aimed by eye, so plans stay this far inside the limits.
_SPARE_MM, _SPARE_DEG = 15.0, 2.0
_RISER_MM = 100.0  # on which an instrument may stand; a taller one would bend as the table tilts

Link = Literal["table", "cradle", "base"]


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Reach:
    """The limits of instrument and reflector; the defaults are a LaserTracer's (Camboulives 2015, annex 6).

    Attributes
    ----------
    range_mm : the shortest and the longest distance.
    clearance_mm : from the instrument's centre to the reflector and to the ram.
    elevation_deg : the lowest and the highest beam.
    cone_deg : full angle within which the reflector returns the beam.
    ram_radius_mm : of an upright ram above the end of the chain, which can hide an offset reflector.
    """

    range_mm: tuple[float, float] = (200.0, 15_000.0)
    clearance_mm: float = 250.0
    elevation_deg: tuple[float, float] = (-18.0, 85.0)
    cone_deg: float = 120.0
    ram_radius_mm: float = 40.0

    def __post_init__(self) -> None:
        if not 0 <= self.range_mm[0] < self.range_mm[1]:
            raise InputError(f"range_mm is {list(self.range_mm)}. Give the shortest distance, then the longest.")
        if not -90 <= self.elevation_deg[0] < self.elevation_deg[1] <= 90:
            raise InputError(f"elevation_deg is {list(self.elevation_deg)}. Give two rising angles from -90 to 90.")
        if not 0 < self.cone_deg <= 180:
            raise InputError(f"cone_deg is {self.cone_deg:g}. Give the reflector's full angle, up to 180.")

    def with_spare(self) -> Self:
        """Return the narrower limits within which plans are made."""
        (near_mm, far_mm), (low_deg, high_deg) = self.range_mm, self.elevation_deg
        spare_mm, spare_deg = min(_SPARE_MM, (far_mm - near_mm) / 4), min(_SPARE_DEG, (high_deg - low_deg) / 4)
        return replace(
            self,
            range_mm=(near_mm + spare_mm, far_mm - spare_mm),
            clearance_mm=self.clearance_mm + _SPARE_MM,
            elevation_deg=(low_deg + spare_deg, high_deg - spare_deg),
            cone_deg=max(self.cone_deg - 2 * _SPARE_DEG, self.cone_deg / 2),
            ram_radius_mm=1.1 * self.ram_radius_mm,
        )

    def breaches(self, points_mm: Floats, offset_mm: Floats, station_mm: Floats) -> dict[str, Bools]:
        """Return which points break each limit but the cone.

        Parameters
        ----------
        points_mm : (..., 3) scale positions.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        station_mm : (3,) the instrument's centre.

        Returns
        -------
        By the limit's name, (...) true where it is broken.
        """
        distances_mm, directions = beams(points_mm + offset_mm, station_mm)
        to_ram_mm = points_mm - station_mm
        to_ram_mm[..., 2] = to_ram_mm[..., 2].clip(min=0)
        low, high = np.sin(np.radians(self.elevation_deg))
        return {
            "range": (distances_mm < self.range_mm[0]) | (distances_mm > self.range_mm[1]),
            "clearance": np.minimum(distances_mm, np.linalg.norm(to_ram_mm, axis=-1)) < self.clearance_mm,
            "elevation": (directions[..., 2] < low) | (directions[..., 2] > high),
            "ram": self._hidden(points_mm, offset_mm, station_mm),
        }

    def reaches(self, points_mm: Floats, offset_mm: Floats, station_mm: Floats) -> Bools:
        """Return which points keep every limit but the cone.

        Parameters
        ----------
        points_mm : (..., 3) scale positions.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        station_mm : (3,) the instrument's centre.

        Returns
        -------
        (...) true where they do.
        """
        return np.asarray(~np.any(list(self.breaches(points_mm, offset_mm, station_mm).values()), axis=0))

    def visible(self, points_mm: Floats, offset_mm: Floats, station_mm: Floats) -> Bools:
        """Return the points that one run can measure: in reach, in one cone, and on one side of the ram's shadow.

        Parameters
        ----------
        points_mm : (n, 3) scale positions.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.
        station_mm : (3,) the instrument's centre.

        Returns
        -------
        (n,) true for each of them.
        """
        breaches = self.breaches(points_mm, offset_mm, station_mm)
        seen: Bools = ~np.any(list(breaches.values()), axis=0)
        directions = beams(points_mm + offset_mm, station_mm)[1]
        if np.any(directions @ offset_mm > 0.9 * np.linalg.norm(offset_mm)) and self._can_hide(offset_mm):
            left = directions[:, 1] * offset_mm[0] > directions[:, 0] * offset_mm[1]
            seen &= left if np.sum(seen & left) > np.sum(seen & ~left) else ~left
        if not seen.any():
            return seen
        limit, mean = np.cos(np.radians(self.cone_deg / 2)), directions[seen].mean(axis=0)
        inside = directions @ mean >= limit * np.linalg.norm(mean)
        if inside[seen].all():
            return seen
        centred = directions @ narrowest_cone(directions[seen])[0] >= limit
        return np.asarray(seen & max(inside, centred, key=lambda cone: np.sum(seen & cone)))

    def _can_hide(self, offset_mm: Floats) -> Bools:
        return np.asarray(
            (self.ram_radius_mm > 0) & (np.hypot(offset_mm[..., 0], offset_mm[..., 1]) > self.ram_radius_mm)
        )

    def _hidden(self, points_mm: Floats, offset_mm: Floats, station_mm: Floats) -> Bools:
        back_mm, can_hide = station_mm - points_mm - offset_mm, self._can_hide(offset_mm)
        # A beam that rises from a reflector below the ram may enter it from underneath.
        share = -offset_mm[..., 2] / np.maximum(back_mm[..., 2], 1e-9)
        aside_mm2 = np.sum((offset_mm[..., :2] + share[..., None] * back_mm[..., :2]) ** 2, axis=-1)
        from_below: Bools = (share > 0) & (share < 1) & (aside_mm2 < self.ram_radius_mm**2)
        if not can_hide.any():
            return from_below
        # Where the beam passes nearest to the ram, seen from above; below the ram's end it may pass closer.
        towards_mm2 = -np.sum(back_mm[..., :2] * offset_mm[..., :2], axis=-1)
        share = towards_mm2 / np.maximum(np.sum(back_mm[..., :2] ** 2, axis=-1), 1e-9)
        gap_mm = offset_mm + share.clip(0, 1)[..., None] * back_mm
        gap_mm[..., 2] = gap_mm[..., 2].clip(max=0)
        return np.asarray(from_below | (can_hide & (np.linalg.norm(gap_mm, axis=-1) < self.ram_radius_mm)))


def narrowest_cone(directions: Floats) -> tuple[Floats, float]:
    """Return the axis and the full angle in degrees of the narrowest cone that holds (n, 3) unit vectors.

    The axis passes through the point of their convex hull that is nearest to the origin.
    """
    shares = nnls(np.vstack([directions.T, np.ones(len(directions))]), np.array([0.0, 0, 0, 1]))[0]
    axis = shares @ directions
    axis = axis / np.linalg.norm(axis) if np.linalg.norm(axis) > 1e-9 else directions[0]
    return axis, float(2 * np.degrees(np.arccos((directions @ axis).min().clip(-1, 1))))


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class Site:
    """Where the instrument's centre can be, against the box of the travels, and how the reflector can be mounted.

    Attributes
    ----------
    beside_mm : how far the room reaches beyond the travels of X and Y.
    below_mm : how far it reaches below the travel of Z.
    above_mm : and how far above it.
    gap_mm : to the box that the end of the chain, or the reflector, can sweep.
    keep_out_mm : opposite corners of boxes, with all angles at zero. No station, beam or part of the tool enters one.
    offset_length_mm : of the reflector's extension.
    offset_directions : those in which that extension can point.
    table_radius_mm : of a rotary table, on which it rides; by default half the shorter travel.
    table_face_mm : Z of the table's face. On a rotary table it is by default that of the axis's centre. Without it, a
        fixed table is taken to lie just below the reflector on its stem at the bottom of Z.
    keep_out_on : for each box, what carries it: the ``"table"``, the ``"cradle"`` that carries a rotary table, or the
        ``"base"`` that carries all rotary axes of the table. By default the table carries all.
    instrument_radius_mm : of an upright cylinder that holds the instrument.
    instrument_height_mm : of its centre above its foot.
    instrument_tilt_deg : the most by which a table may tilt it.
    housing_radius_mm : of the ram, spindle or head; by default 100 with rotary axes, and else 40, as of a CMM's quill.
    nose_z_mm : of the spindle's nose, counted like an offset. By default zero, or 50 mm below the pivots of a head.
    stem_mm : of the slim holder below the nose, on which the reflector or its arm sits; by default 100 with rotary
        axes, and else none.
    margin_mm : the least distance between any two bodies.
    """

    beside_mm: float = 300.0
    below_mm: float = 100.0
    above_mm: float = 0.0
    gap_mm: float = 150.0
    keep_out_mm: tuple[tuple[Vector, Vector], ...] = ()
    offset_length_mm: float = 150.0
    offset_directions: tuple[str, ...] = ("+x", "-x", "+y", "-y", "-z")
    table_radius_mm: float | None = None
    table_face_mm: float | None = None
    keep_out_on: tuple[Link, ...] = ()
    instrument_radius_mm: float = 110.0
    instrument_height_mm: float = 165.0
    instrument_tilt_deg: float = 90.0
    housing_radius_mm: float | None = None
    nose_z_mm: float | None = None
    stem_mm: float | None = None
    margin_mm: float = 20.0

    def __post_init__(self) -> None:
        if not 0 < self.offset_length_mm < np.inf:
            raise InputError(f"The offset length is {self.offset_length_mm:g} mm. Give a length above zero.")
        if unknown := [name for name in self.offset_directions if name not in DIRECTIONS]:
            raise InputError(f"offset_directions has {unknown[0]!r}. Choose from {', '.join(DIRECTIONS)}.")
        if len(self.keep_out_on) not in (0, len(self.keep_out_mm)):
            raise InputError(
                f"keep_out_on has {len(self.keep_out_on)} entries and keep_out_mm {len(self.keep_out_mm)} boxes. Give "
                "one for each box."
            )

    @property
    def links(self) -> tuple[Link, ...]:
        """What carries each keep-out box."""
        return self.keep_out_on or tuple("table" for _ in self.keep_out_mm)

    @property
    def offsets_mm(self) -> Floats:
        """(k, 3) possible offsets; the first is none."""
        return self.offset_length_mm * np.array([np.zeros(3), *(DIRECTIONS[name] for name in self.offset_directions)])

    def bounds_mm(self, machine: Machine) -> Floats:
        """Return the room for stations.

        Parameters
        ----------
        machine : the chain of axes and its nodes.

        Returns
        -------
        (2, 3) its lower and upper corner.
        """
        low_mm, high_mm = machine.travel_mm.T
        face_mm = face_z_mm(self, machine)
        lowest_mm = -np.inf if face_mm is None else face_mm + self.instrument_height_mm
        if (middle_mm := table_middle_mm(machine)) is not None:
            radius_mm = max(table_radius_mm(self, machine) - self.instrument_radius_mm, 0)
            return np.array([[*(middle_mm - radius_mm), lowest_mm], [*(middle_mm + radius_mm), lowest_mm + _RISER_MM]])
        beside_mm = (self.beside_mm, self.beside_mm)
        bounds_mm = np.array([low_mm - (*beside_mm, self.below_mm), high_mm + np.array([*beside_mm, self.above_mm])])
        return np.asarray(np.maximum(bounds_mm, [-np.inf, -np.inf, lowest_mm]))

    def allows(self, machine: Machine, stations_mm: Floats, offset_mm: Floats) -> Bools:
        """Return which places can hold the instrument during a run.

        Parameters
        ----------
        machine : the chain of axes and its nodes.
        stations_mm : (..., 3) places of its centre.
        offset_mm : (3,) offset of the reflector, stylus or tool from the end of the chain.

        Returns
        -------
        (...) true where it may stand.
        """
        low_mm, high_mm = machine.travel_mm.T
        allowed = box_distances_mm(stations_mm, self.bounds_mm(machine)) < 1e-6
        # Where rotary axes turn the reflector or the station, the clearance is checked pose by pose.
        if (middle_mm := table_middle_mm(machine)) is not None:
            from_middle_mm = np.linalg.norm(stations_mm[..., :2] - middle_mm, axis=-1)
            allowed &= from_middle_mm + self.instrument_radius_mm <= table_radius_mm(self, machine)
        else:
            offset_mm = np.zeros(3) if machine.rotary else offset_mm
            swept_mm = np.array([low_mm + offset_mm.clip(max=0), high_mm + offset_mm.clip(min=0)])
            allowed &= box_distances_mm(stations_mm, swept_mm) >= max(self.gap_mm, 1e-3) - 1e-6
        for corners_mm in self.keep_out_mm:
            box_mm = np.sort(corners_mm, axis=0).astype(float)
            box_mm[1, 2] += max(self.instrument_height_mm - self.instrument_radius_mm, 0)  # its foot reaches further
            allowed &= box_distances_mm(stations_mm, box_mm) > self.instrument_radius_mm
        return np.asarray(allowed)

    def places_mm(self, machine: Machine, rng: np.random.Generator, count: int) -> Floats:
        """Draw allowed places, many of them on the faces of the room, where the best ones lie.

        Parameters
        ----------
        machine : the chain of axes and its nodes.
        rng : gives the random numbers.
        count : how many to try.

        Returns
        -------
        (n, 3) places; n is at most ``count``.
        """
        low_mm, high_mm = self.bounds_mm(machine)
        drawn_mm = self.settle(machine, low_mm + (high_mm - low_mm) * rng.uniform(-0.2, 1.2, (40 * count, 3)))
        if not (allowed := self.allows(machine, drawn_mm, np.zeros(3))).any():
            if table_axes(machine):
                raise InputError(
                    f"There is no place for an instrument of {self.instrument_radius_mm:g} mm radius on a table of "
                    f"{table_radius_mm(self, machine):g} mm, outside the keep-out boxes. Check table_radius_mm and "
                    "instrument_radius_mm."
                )
            raise InputError(
                f"There is no place for the instrument: it must stand {self.gap_mm:g} mm from the travels' box and "
                "outside the keep-out boxes. Raise beside_mm or below_mm, lower gap_mm, or shrink a box."
            )
        return drawn_mm[allowed][:count]

    def settle(self, machine: Machine, places_mm: Floats) -> Floats:
        """Return the nearest places in the room, in the round figures that a tape measure gives.

        Parameters
        ----------
        machine : the chain of axes and its nodes.
        places_mm : (..., 3) anywhere.

        Returns
        -------
        (..., 3) places in the room.
        """
        low_mm, high_mm = self.bounds_mm(machine)
        return np.asarray(np.clip(5 * np.round(places_mm / 5), low_mm, high_mm) + 0.0)


def table_axes(machine: Machine) -> list[RotaryAxis]:
    """Return the rotary axes that turn the workpiece, from the workpiece on."""
    return sorted(
        (axis for axis in machine.rotary if not machine.is_head(axis)), key=lambda a: machine.chain.index(a.name)
    )


def table_middle_mm(machine: Machine) -> Floats | None:
    """Return x and y of the middle of a rotary table, or None if the workpiece does not turn."""
    if not (axes := table_axes(machine)):
        return None
    # Along a level axis, its centre may be stated anywhere.
    level = np.abs(axes[0].direction[:2]) > 0.99
    return np.where(level, machine.travel_mm[:2].mean(axis=1), axes[0].centre_mm[:2])


def table_radius_mm(site: Site, machine: Machine) -> float:
    """Return the radius of a rotary table, stated or assumed."""
    shorter_mm = float(np.ptp(machine.travel_mm[:2], axis=1).min())
    return shorter_mm / 2 if site.table_radius_mm is None else site.table_radius_mm


def face_z_mm(site: Site, machine: Machine) -> float | None:
    """Return the height of the table's face, stated or assumed; None if it is unknown."""
    axes = table_axes(machine)
    return axes[0].centre_mm[2] if site.table_face_mm is None and axes else site.table_face_mm


class Spindle(NamedTuple):
    """The sizes of what carries the reflector, stated or assumed."""

    housing_radius_mm: float
    nose_z_mm: float
    stem_mm: float


def spindle_of(site: Site, machine: Machine) -> Spindle:
    """Return those sizes; a machine with rotary axes is taken for a machining centre, and any other for a CMM."""
    below_pivots_mm = [axis.centre_mm[2] - 50 for axis in machine.rotary if machine.is_head(axis)]
    usual = Spindle(100.0, min([0.0, *below_pivots_mm]), 100.0) if machine.rotary else Spindle(40.0, 0.0, 0.0)
    return usual._replace(**{key: size for key in usual._fields if (size := getattr(site, key)) is not None})


def box_distances_mm(points_mm: Floats, box_mm: Floats) -> Floats:
    """Return the distances of (..., 3) points from a box with (2, 3) lower and upper corner; zero inside."""
    return np.asarray(np.linalg.norm(points_mm - np.clip(points_mm, box_mm[0], box_mm[1]), axis=-1))
