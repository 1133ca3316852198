"""What an instrument sees of the reflector while the axes move, rotary ones included."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mmt.measurements.runs import axes_between
from mmt.model.kinematics import Kinematics, Poses, turned
from mmt.model.machine import Machine
from multilat.arrays import Bools, Floats
from multilat.lengths.interferometer import beams
from uncertainty.experiment.layout import PlannedRun
from uncertainty.planning.bodies import SPARE_MM, Bodies
from uncertainty.planning.site import Reach, Site, spindle_of
from uncertainty.planning.task import Task


@dataclass(frozen=True, kw_only=True, eq=False)
class View:
    """One station and one mounting of the reflector. Positions are (..., n_axes), in mm and degrees."""

    machine: Machine
    reach: Reach
    station_mm: Floats
    offset_mm: Floats
    bodies: Bodies
    aim: Floats | None = None  # where the reflector looks, in the frame that carries it; None if that is still free
    axes_between: str | None = None
    on_table: bool = False

    @classmethod
    def of_run(cls, task: Task, run: PlannedRun) -> Self:
        """Return the view of a planned run, with the limits as they are stated."""
        return cls(
            machine=task.machine,
            reach=_reach_of(task),
            station_mm=np.array(run.position_mm, dtype=float),
            offset_mm=np.array(run.offset_mm, dtype=float),
            axes_between=run.axes_between,
            on_table=run.reflector_on_table,
            bodies=Bodies.of(task.machine, task.site),
        )

    @classmethod
    def to_plan(cls, task: Task, station_mm: Floats, offset_mm: Floats, aim: Floats | None = None) -> Self:
        """Return a view with the narrower limits within which plans are made."""
        reach, bodies = _reach_of(task).with_spare(), Bodies.of(task.machine, task.site, SPARE_MM)
        return cls(
            machine=task.machine, reach=reach, station_mm=station_mm, offset_mm=offset_mm, aim=aim, bodies=bodies
        )

    @property
    def _rides_with_workpiece(self) -> bool:
        return self.axes_between is None and not self.on_table

    @property
    def _plain(self) -> bool:
        """Whether the reflector is simply at the readings plus the offset."""
        return not self.machine.rotary and self._rides_with_workpiece

    def kinematics(self, positions: Floats) -> Kinematics:
        """Return the machine at (n, n_axes) positions."""
        count, between = len(positions), axes_between(self.machine, self.axes_between)
        poses = Poses(
            positions,
            np.broadcast_to(self.offset_mm, (count, 3)),
            None if between.all() else np.broadcast_to(between, positions.shape),
            np.ones(count, dtype=bool) if self.on_table else None,
        )
        return Kinematics(self.machine, poses)

    def towards_station(self, kinematics: Kinematics) -> Floats:
        """Return (n, 3) unit vectors from the reflector to the station, in the frame that carries the reflector."""
        return turned(kinematics.orientations, -beams(kinematics.nominal_mm, self.station_mm)[1], back=True)

    def breaches(self, positions: Floats) -> dict[str, Bools]:
        """Return, for each limit and obstacle, which positions break it. The cone counts once there is an aim."""
        flat = positions.reshape(-1, positions.shape[-1])
        kinematics = self.kinematics(flat)
        breaches = self._out_of_reach(flat, kinematics) | self.collisions(flat)
        if self._rides_with_workpiece:
            breaches["beam"] = self.bodies.blocked_beams(kinematics, flat, self.station_mm)
        return {limit: broken.reshape(positions.shape[:-1]) for limit, broken in breaches.items()}

    def collisions(self, positions: Floats) -> dict[str, Bools]:
        """Return, for each obstacle, which of (n, n_axes) positions come too close to it.

        An instrument that stands elsewhere than with the workpiece is kept clear by ``Reach.clearance_mm`` alone.
        """
        offset_mm = np.zeros(3) if self.on_table else self.offset_mm
        kinematics = replace(self, offset_mm=offset_mm, axes_between=None, on_table=False).kinematics(positions)
        station_mm = self.station_mm if self._rides_with_workpiece else None
        return self.bodies.collisions(kinematics, positions, offset_mm, station_mm)

    def reaches(self, positions: Floats) -> Bools:
        """Return which positions keep all limits."""
        return self.reaches_all(positions.reshape(-1, 1, positions.shape[-1])).reshape(positions.shape[:-1])

    def reaches_all(self, positions: Floats) -> Bools:
        """Return which rows of (n, samples, n_axes) positions keep all limits throughout."""
        flat, samples = positions.reshape(-1, positions.shape[-1]), positions.shape[1]
        within = ~np.any(list(self._out_of_reach(flat).values()), axis=0).reshape(-1, samples).any(axis=1)
        return np.asarray(self._clear(flat, np.repeat(within, samples)).reshape(-1, samples).all(axis=1))

    def visible(self, positions: Floats, kinematics: Kinematics | None = None) -> Bools:
        """Return which of (n, n_axes) positions one run can measure."""
        if self._plain:
            return self._clear(positions, self.reach.visible(positions, self.offset_mm, self.station_mm))
        return self._clear(positions, ~np.any(list(self._out_of_reach(positions, kinematics).values()), axis=0))

    def _out_of_reach(self, positions: Floats, kinematics: Kinematics | None = None) -> dict[str, Bools]:
        if self._plain:
            return self.reach.breaches(positions, self.offset_mm, self.station_mm)
        kinematics = kinematics or self.kinematics(positions)
        reflectors_mm = kinematics.nominal_mm
        breaches = self.reach.breaches(reflectors_mm, np.zeros(3), self.station_mm)
        if self._rides_with_workpiece:
            # The ram is upright in the frame of the linear axes, about which a table turns the station.
            offsets_mm = kinematics.lever_mm(self.machine.order[-1])
            back_mm = turned(kinematics.axis_directions, self.station_mm - reflectors_mm, back=True)
            at_ram = self.reach.breaches(positions[:, :3], offsets_mm, positions[:, :3] + offsets_mm + back_mm)
            breaches |= {limit: at_ram[limit] for limit in ("clearance", "ram")}
            if kinematics.axis_directions is not None:
                breaches["tilt"] = too_tilted(kinematics, self.bodies.site)
        if self.aim is not None:
            breaches["cone"] = self.towards_station(kinematics) @ self.aim < np.cos(np.radians(self.reach.cone_deg / 2))
        return breaches

    def _clear(self, positions: Floats, among: Bools) -> Bools:
        """Return those of some positions at which no body is in the way. Only they are checked, since that is dear."""
        if not among.any():
            return among
        assert self._rides_with_workpiece  # the planner chooses no other runs
        clear, kinematics = among.copy(), self.kinematics(tried := positions[among])
        clear[among] = ~self.bodies.collides(kinematics, tried, self.offset_mm, self.station_mm)
        clear[among] &= ~self.bodies.blocked_beams(kinematics, tried, self.station_mm)
        return clear


def _reach_of(task: Task) -> Reach:
    """Return the instrument's reach, with a spindle's housing as the ram that can hide the reflector."""
    if task.site.housing_radius_mm is None and not task.machine.rotary:
        return task.reach
    housing_mm = spindle_of(task.site, task.machine).housing_radius_mm
    return replace(task.reach, ram_radius_mm=max(task.reach.ram_radius_mm, housing_mm))


def too_tilted(kinematics: Kinematics, site: Site) -> Bools:
    """Return the poses at which a rotary table tilts the instrument by more than it may be."""
    assert kinematics.axis_directions is not None
    return np.asarray(kinematics.axis_directions[:, 2, 2] < np.cos(np.radians(site.instrument_tilt_deg)) - 1e-9)
