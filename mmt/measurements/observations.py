"""The observations of all runs, stacked for an identification.

An observation is one number: a length, or one of the three coordinates that a tracker gives of a point. A tracker's
coordinates are taken along and across its beam, since those have independent noise of very different size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np

from mmt.measurements.pace import Pace, campaign_times_s
from mmt.measurements.runs import Run, axes_between
from mmt.model.kinematics import Poses
from mmt.model.machine import Machine
from multilat.arrays import Bools, Floats, Ints
from multilat.lengths.interferometer import beams
from multilat.lengths.recalibration import SAME_NOMINAL_MM, recognise_nominal
from multilat.lengths.tracker import beam_frames
from multilat.logs.motion import last_signs
from multilat.network.start import beam_indices

_SPINDLE_AT_REST = 0.99  # length of the mean of its directions; that of two angles 16 degrees apart
_ON_TABLE_MM = 3.0


class Kind(IntEnum):
    """What an observation is. Each kind has noise of its own."""

    LENGTH = 0  # from an interferometer
    DISTANCE = 1  # from a tracker, without its angles
    ALONG = 2  # a tracker's beam
    ACROSS = 3
    COORDINATE = 4  # in a frame that does not say where the tracker stood

    @property
    def is_coordinate(self) -> bool:
        """Whether it is one of a point's three coordinates. These turn with the tracker, and have no dead path."""
        return self in (Kind.ALONG, Kind.ACROSS, Kind.COORDINATE)

    @property
    def is_along_beam(self) -> bool:
        """Whether it is measured along the beam, so that what lengthens the beam acts on it in full."""
        return self in (Kind.LENGTH, Kind.DISTANCE, Kind.ALONG)


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations:
    """A row for each observation, run after run and in the order of measurement."""

    run: Ints
    index: Ints  # of the point within its run
    kind: Ints
    readings_mm: Floats  # (n, 3)
    nominal_mm: Floats  # (n, 3)
    angles_deg: Floats  # (n, n_rotary)
    offsets_mm: Floats  # (n, 3) with the spindle at zero
    spindle_deg: Floats
    between: Bools  # (n, n_axes) the axes between instrument and reflector
    on_table: Bools  # the reflector is on the workpiece's side of them
    lengths_mm: Floats  # the length, or the coordinate
    sights: Floats  # (n, 3) the unit vector along which a coordinate is taken; zero for a length
    setup: Ints  # rows that share the instrument's place, numbered from zero
    beam: Ints  # rows that share a dead path, numbered from zero
    time_s: Floats  # since the campaign began
    progress: Floats  # through the run, from -0.5 to 0.5
    approach: Floats  # (n, n_axes) sign of each axis's last movement; zero before its first
    commanded: Bools  # the position is a planned one, and was not read
    averaged_um2: Floats  # the variance within a stop, which averaging may have taken off the declared noise
    velocities: Floats  # (n, n_axes) per second; zero at a stop
    two_clocks: Bools
    used: Bools  # a suspected stray is not: it has no weight, yet keeps its residual
    judged: Bools  # whether it is a stray, or follows a break, is settled: by the user, or earlier in the search
    noise_factor: Floats  # actual over declared noise; below one only by averaging
    mounting_mm: Floats  # (n, 3) standard uncertainty of the run's offset; NaN where it is the campaign's
    mounting_factor: Floats  # actual over declared uncertainty of the offset

    @classmethod
    def from_runs(cls, machine: Machine, runs: Sequence[Run], pace: Pace | None = None) -> Self:
        """Stack the runs, incomplete rows included, and recognise their nominal positions. ``pace`` gives times."""
        sizes = [len(run.readings_mm) for run in runs]
        run = np.repeat(np.arange(len(runs)), sizes)
        positions = np.concatenate([one.poses(machine).positions for one in runs], dtype=float)
        readings_mm = positions[:, :3]
        between = np.array([axes_between(machine, one.axes_between) for one in runs])[run]
        stated = np.concatenate([one.readings_mm if one.nominal_mm is None else one.nominal_mm for one in runs])
        nominal_mm = recognise_nominal(
            np.where(np.isnan(stated) | ~between[:, :3], readings_mm, stated), machine.nodes_mm
        )
        breaks = np.concatenate([np.isin(np.arange(size), one.breaks) for one, size in zip(runs, sizes, strict=True)])
        with_coordinates = np.array([one.tracker_mm is not None for one in runs])[run]
        approach = map(_approach, runs, np.split(np.hstack([nominal_mm, positions[:, 3:]]), np.cumsum(sizes)[:-1]))
        of_point = {
            "run": run,
            "index": np.concatenate([np.arange(size) for size in sizes]),
            "readings_mm": readings_mm,
            "nominal_mm": nominal_mm,
            "angles_deg": positions[:, 3:],
            "offsets_mm": np.array([one.offset_mm for one in runs], dtype=float)[run],
            "spindle_deg": np.nan_to_num(
                np.concatenate([_or_zeros(one.spindle_deg, len(one.readings_mm)) for one in runs])
            ),
            "between": between,
            "on_table": np.array([one.reflector_on_table for one in runs])[run],
            "setup": setups_of(machine, runs)[run],
            "beam": beam_indices(run, breaks & ~with_coordinates),
            "time_s": np.concatenate(
                campaign_times_s(runs, np.split(positions, np.cumsum(sizes)[:-1]), pace or Pace())
            ),
            "progress": np.concatenate([_progress(one) for one in runs]),
            "approach": np.vstack(list(approach)),
            "commanded": np.array([one.commanded for one in runs])[run],
            "averaged_um2": np.concatenate([_or_zeros(one.averaged_um2, len(one.readings_mm)) for one in runs]),
            "velocities": np.vstack(
                [_or_zeros(one.velocities, len(one.readings_mm), len(machine.letters)) for one in runs]
            ),
            "two_clocks": np.array([one.two_clocks for one in runs])[run],
            "used": np.ones(len(run), dtype=bool),
            "judged": np.zeros(len(run), dtype=bool),
            "noise_factor": np.ones(len(run)),
            "mounting_mm": np.array([np.broadcast_to(np.array(one.mounting_mm, dtype=float), 3) for one in runs])[run],
            "mounting_factor": np.ones(len(run)),
        }
        point = np.repeat(np.arange(len(run)), np.where(with_coordinates, 3, 1))
        kind, lengths_mm, sights = (np.concatenate(column) for column in zip(*map(_measured, runs), strict=True))
        rows = {name: column[point] for name, column in of_point.items()}
        return cls(**rows, kind=kind, lengths_mm=lengths_mm, sights=sights)

    def __len__(self) -> int:
        return len(self.run)

    @cached_property
    def n_runs(self) -> int:
        """Number of runs."""
        return int(self.run.max()) + 1

    @cached_property
    def first_rows(self) -> Ints:
        """(n_runs,) the row at which each run begins."""
        return np.unique(self.run, return_index=True)[1]

    @cached_property
    def point(self) -> Ints:
        """(n,) the number of each row's point over all runs; the three coordinates of a point share one."""
        new_point = (np.diff(self.index, prepend=-1) != 0) | (np.diff(self.run, prepend=-1) != 0)
        return np.asarray(np.cumsum(new_point) - 1)

    @cached_property
    def coordinates(self) -> Bools:
        """The rows that are coordinates, and no lengths."""
        return np.isin(self.kind, [kind for kind in Kind if kind.is_coordinate])

    @property
    def mostly_coordinates(self) -> bool:
        """Whether this is a tracker's campaign."""
        return bool(self.coordinates.mean() > 0.5)

    @cached_property
    def along_beam(self) -> Bools:
        """The rows that are measured along the beam."""
        return np.isin(self.kind, [kind for kind in Kind if kind.is_along_beam])

    @cached_property
    def breaks(self) -> Bools:
        """The rows at which a run gets a new dead path."""
        return np.asarray((np.diff(self.beam, prepend=0) != 0) & (np.diff(self.run, prepend=-1) == 0))

    @property
    def run_offsets_mm(self) -> Floats:
        """(n_runs, 3) nominal reflector offsets."""
        return self.offsets_mm[self.first_rows]

    @property
    def mountings_matter(self) -> bool:
        """Whether a reflector's mounting is more than a shift of its station, and so has unknowns of its own."""
        shared_setups = self.setup.max() + 1 < self.n_runs
        turns = self.angles_deg.size or self.spindle_turns.any()
        return bool(turns or not self.between.all() or self.on_table.any() or shared_setups)

    @cached_property
    def spindle_turns(self) -> Bools:
        """(n_runs,) whether the spindle's angles are spread enough to show its centre line."""
        round_the_circle = np.exp(1j * np.radians(self.spindle_deg))
        means = np.add.reduceat(round_the_circle, self.first_rows) / np.bincount(self.run)
        return np.asarray(np.abs(means) < _SPINDLE_AT_REST)

    def poses(self, *, nominal: bool = False) -> Poses:
        """Return the pose of each row, at the readings or else at the nominal positions."""
        return Poses(
            positions=np.hstack([self.nominal_mm if nominal else self.readings_mm, self.angles_deg]),
            offsets_mm=self.offsets_mm,
            between=None if self.between.all() else self.between,
            on_table=self.on_table if self.on_table.any() else None,
            approach=self.approach,
            spindle_deg=self.spindle_deg if self.spindle_deg.any() else None,
        )

    def mounting_sigmas_mm(self, usual_mm: float) -> Floats:
        """Return the (n_runs, 3) standard uncertainties of the offsets; ``usual_mm`` where a run states none."""
        stated_mm = self.mounting_mm[self.first_rows]
        return np.asarray(
            np.where(np.isnan(stated_mm), usual_mm, stated_mm) * self.mounting_factor[self.first_rows, None]
        )

    def held_mountings_mm(self, usual_mm: float) -> Floats:
        """Return the (n_runs, 3) uncertainties with which a fit holds the offsets.

        A place on the table is held loosely: it is stated in a frame that only the gauge of the errors defines.
        """
        sigmas_mm = self.mounting_sigmas_mm(usual_mm)
        return np.where(self.on_table[self.first_rows, None], np.maximum(sigmas_mm, _ON_TABLE_MM), sigmas_mm)

    def whole_points(self, rows: Bools) -> Bools:
        """Return these rows, together with the other coordinates of their points."""
        return np.asarray(np.bincount(self.point, rows)[self.point] > 0)

    def with_breaks(self, breaks: Bools) -> Self:
        """Return a copy whose dead paths change at exactly these rows."""
        return replace(self, beam=beam_indices(self.run, breaks))

    def take(self, kept: Bools) -> Self:
        """Return some rows, with runs, set-ups and dead paths numbered anew."""
        columns: dict[str, Any] = {field.name: getattr(self, field.name)[kept] for field in fields(self)}
        numbers: dict[str, Any] = {
            name: np.unique(columns[name], return_inverse=True)[1] for name in ("run", "setup", "beam")
        }
        return type(self)(**columns | numbers)


def observed(beams_mm: Floats, sights: Floats) -> tuple[Floats, Floats]:
    """Return what an instrument reads of (n, 3) vectors from itself to the reflector, and the (n, 3) derivatives.

    That is the vector's length, or its part along the row's sight where that is not zero.
    """
    distances_mm, directions = beams(beams_mm, np.zeros(3))
    coordinates = np.asarray(sights.any(axis=1))
    if not coordinates.any():
        return distances_mm, directions
    along_mm = np.einsum("ni,ni->n", beams_mm, sights)
    return np.where(coordinates, along_mm, distances_mm), np.where(coordinates[:, None], sights, directions)


def setups_of(machine: Machine, runs: Sequence[Run]) -> Ints:
    """Return (n_runs,) numbers, equal for runs that share the instrument's place.

    An instrument that rides with the workpiece gets a place for each run, so it may creep between them. One that
    stands elsewhere sees only part of the chain, and its place is all that ties one part to the other. Runs that name
    one ``setup`` share their place wherever it is.
    """
    numbers: dict[object, int] = {}
    keys: list[object] = []
    for number, run in enumerate(runs):
        body = run.instrument_body(machine)
        if run.setup is not None:
            keys.append((body, "set-up", run.setup))
        else:
            keys.append((body, "station", run.station) if body else number)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def approach_directions(nominal: Floats) -> Floats:
    """Return the signs of each axis's last movement through (n, n_axes) positions; one that stands keeps its sign."""
    return last_signs(np.diff(nominal, axis=0, prepend=nominal[:1]), SAME_NOMINAL_MM)


def _approach(run: Run, nominal: Floats) -> Floats:
    """Return the directions that a run states, and those that follow from its order for the other axes."""
    approach = approach_directions(nominal)
    if run.approach is not None:
        approach[:, : run.approach.shape[1]] = run.approach
    return approach


def _or_zeros(values: Floats | None, *shape: int) -> Floats:
    return np.zeros(shape) if values is None else values


def _progress(run: Run) -> Floats:
    time = np.arange(len(run.readings_mm), dtype=float) if run.time_s is None else run.time_s
    return np.asarray((time - time.min()) / max(np.ptp(time), 1e-9) - 0.5)


def _measured(run: Run) -> tuple[Ints, Floats, Floats]:
    """Return the kind, the value and the sight of each of a run's observations."""
    count = len(run.readings_mm)
    if run.tracker_mm is None:
        kind = Kind.DISTANCE if run.by_tracker else Kind.LENGTH
        return np.full(count, kind, dtype=np.intp), np.asarray(run.lengths_mm, dtype=float), np.zeros((count, 3))
    if run.tracker_at_origin is False:
        kinds, sights = [Kind.COORDINATE] * 3, np.broadcast_to(np.eye(3), (count, 3, 3))
    else:
        kinds, sights = [Kind.ALONG, Kind.ACROSS, Kind.ACROSS], beam_frames(run.tracker_mm)
    values_mm = np.einsum("nki,ni->nk", sights, run.tracker_mm)
    return np.tile(np.array(kinds, dtype=np.intp), count), values_mm.ravel(), sights.reshape(-1, 3)
