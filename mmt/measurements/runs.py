"""A run as it was measured."""

from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from mmt.model.kinematics import Poses
from mmt.model.machine import NO_OFFSET, Machine
from mmt.model.rotary_axis import into_travel_deg
from multilat.arguments import checked
from multilat.arrays import Bools, Floats, Ints, Vector, complete_rows
from multilat.errors import InputError
from multilat.lengths.tracker import lost_points
from multilat.reprs import short_repr


@checked(
    may_be_nan=(
        "readings_mm",
        "lengths_mm",
        "nominal_mm",
        "time_s",
        "angles_deg",
        "tracker_mm",
        "air_index",
        "scale_strain",
    )
)
@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """One station with one mounting of the reflector. Arrays have a row per point, in the order of measurement.

    Attributes
    ----------
    station : its name; runs from one place share it.
    readings_mm : (n, 3) scale readings.
    lengths_mm : (n,) relative lengths; NaN where there is none.
    offset_mm : nominal offset of the reflector from the end of the chain.
    nominal_mm : (n, 3) commanded positions; by default recognised from the readings.
    time_s : (n,) for drift; by default the points are evenly spaced in time.
    position_mm : roughly where the station is; only a flat path needs it.
    breaks : indices of the first lengths after known beam breaks.
    excluded : indices of lengths to leave out.
    air_index : (n,) where the lengths are uncompensated: true index over assumed index. A row with NaN is left out.
    scale_strain : (n, 3) relative expansion of the scales from 20 °C.
    label : names the run in messages, such as its file.
    rows : (n,) names each length in messages, such as its row in the file.
    angles_deg : (n, n_rotary) readings of the rotary axes, in the order of the alphabet.
    mounting_mm : standard uncertainty of this run's offset, in place of the campaign's; one value, or one for
        each direction.
    axes_between : the axes between instrument and reflector; by default the whole chain.
    reflector_on_table : the reflector is on the workpiece's side of those axes. Its offset is then its place on the
        table.
    tracker_mm : (n, 3) the reflector in a laser tracker's frame. The fit then uses these, and ``lengths_mm`` may be
        NaN.
    tracker_at_origin : whether that frame's origin is the tracker; by default the data says.
    polar : ``tracker_mm`` was made of two angles, so it is mirrored if the azimuth counts clockwise.
    by_tracker : ``lengths_mm`` are a tracker's distances, and have its noise.
    commanded : ``readings_mm`` are only the planned positions, so nothing sees the repositioning.
    approach : (n, n_axes) sign of each axis's last movement, or (n, 3) for the linear ones; by default from the order.
    averaged_um2 : (n,) where a row is a mean: the variance of its samples about it.
    velocities : (n, n_axes) in mm/s and degrees/s, for rows in motion; they get a latency.
    two_clocks : readings and lengths have a clock each, so that the latency may change during the run.
    setup : runs that name the same one share the instrument's place, and a tracker's orientation. Name it only if the
        instrument was not touched between them.
    spindle_deg : (n,) by which the spindle has turned the reflector, right-handed about the tool's +Z. Turning it finds
        its centre line. A few angles that each hold for many rows need be right only to some degrees.
    """

    station: str
    readings_mm: Floats
    lengths_mm: Floats
    offset_mm: Vector = NO_OFFSET
    nominal_mm: Floats | None = None
    time_s: Floats | None = None
    position_mm: Vector | None = None
    breaks: tuple[int, ...] = ()
    excluded: tuple[int, ...] = ()
    air_index: Floats | None = None
    scale_strain: Floats | None = None
    label: str = ""
    rows: Ints | None = None
    angles_deg: Floats | None = None
    mounting_mm: float | Vector | None = None
    axes_between: str | None = None
    reflector_on_table: bool = False
    tracker_mm: Floats | None = None
    tracker_at_origin: bool | None = None
    polar: bool = False
    by_tracker: bool = False
    commanded: bool = False
    approach: Floats | None = None
    averaged_um2: Floats | None = None
    velocities: Floats | None = None
    two_clocks: bool = False
    setup: str | None = None
    spindle_deg: Floats | None = None

    @property
    def name(self) -> str:
        """The label, or else the station and offset."""
        return self.label or f"run {self.station} at offset {','.join(f'{value:g}' for value in self.offset_mm)}"

    def row(self, index: int) -> int:
        """Return the number by which a user knows a length.

        Parameters
        ----------
        index : of the length in this run's arrays.

        Returns
        -------
        Its row in the file, or else its place counted from one.
        """
        return int(index + 1 if self.rows is None else self.rows[index])

    @property
    def complete(self) -> Bools:
        """(n,) the rows that have all their readings and conditions, and a length or coordinates."""
        measured = self.lengths_mm
        if self.tracker_mm is not None:
            measured = np.where(lost_points(self.tracker_mm)[:, None], np.nan, self.tracker_mm)
        optional = (self.angles_deg, self.spindle_deg, self.air_index, self.scale_strain)
        given = [column for column in optional if column is not None]
        return complete_rows(np.column_stack([self.readings_mm, *given, measured]))

    @property
    def usable(self) -> Bools:
        """(n,) the complete rows that the user did not exclude."""
        return np.asarray(self.complete & ~np.isin(np.arange(len(self.readings_mm)), self.excluded))

    def distances_only(self) -> "Run":
        """Return the run with a tracker's points reduced to their distances from the origin of its frame."""
        if self.tracker_mm is None:
            return self
        lengths_mm = np.where(self.complete, np.linalg.norm(self.tracker_mm, axis=1), np.nan)
        return replace(self, lengths_mm=lengths_mm, tracker_mm=None, polar=False, by_tracker=True)

    def poses(self, machine: Machine) -> Poses:
        """Return the pose of each row; an axis that is not between instrument and reflector counts as at its reference.

        Parameters
        ----------
        machine : the chain of axes and its nodes.

        Returns
        -------
        The poses, for ``ErrorMap.error_at_um``.
        """
        count, between = len(self.readings_mm), axes_between(machine, self.axes_between)
        angles_deg = (
            np.empty((count, 0)) if self.angles_deg is None else into_travel_deg(machine.rotary, self.angles_deg)
        )
        return Poses(
            positions=np.where(between, np.hstack([self.readings_mm, angles_deg]), machine.reference),
            offsets_mm=np.broadcast_to(np.asarray(self.offset_mm, dtype=float), (count, 3)),
            between=None if between.all() else np.broadcast_to(between, (count, len(between))),
            on_table=np.ones(count, dtype=bool) if self.reflector_on_table else None,
            spindle_deg=None if self.spindle_deg is None else np.nan_to_num(self.spindle_deg),
        )

    def instrument_body(self, machine: Machine) -> int:
        """Return on which body of the machine the instrument stands.

        Parameters
        ----------
        machine : the chain of axes and its nodes.

        Returns
        -------
        The number of axes between the workpiece and that body.
        """
        places = np.flatnonzero(axes_between(machine, self.axes_between)[list(machine.sequence)])
        return int(places[-1] + 1 if self.reflector_on_table else places[0])


def has_measured_length(mounting_mm: float | Vector | None) -> TypeGuard[Vector]:
    """Return whether a mounting is declared better along the tool than across it, as a presetter gives it."""
    return isinstance(mounting_mm, tuple) and mounting_mm[2] < min(mounting_mm[:2])


def axes_between(machine: Machine, letters: str | None) -> Bools:
    """Return (n_axes,) flags for the axes that ``letters`` names, in either order; None names all."""
    if letters is None:
        return np.ones(len(machine.letters), dtype=bool)
    if not letters or not (letters.upper() in machine.chain or letters.upper()[::-1] in machine.chain):
        raise InputError(
            f"axes_between is {letters!r}, which is no part of the chain {machine.chain}. List neighbouring axes."
        )
    return np.array([letter in letters.upper() or letter not in machine.chain for letter in machine.letters.upper()])
