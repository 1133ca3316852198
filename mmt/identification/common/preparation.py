"""From runs to what a fit starts with: checked, located, and reduced for air and temperature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from mmt.identification.common.placement import (
    MIRROR,
    Placement,
    far_off_mm,
    locate_run,
    moved_station,
)
from mmt.identification.common.swapped_files import require_unswapped
from mmt.measurements.observations import Observations, setups_of
from mmt.measurements.pace import Pace
from mmt.measurements.runs import Run, axes_between
from mmt.model.kinematics import Kinematics, turned
from mmt.model.machine import Machine
from multilat.arrays import Bools, Floats, as_vector, complete_rows
from multilat.errors import Finding, GeometryError, InputError, about
from multilat.frames import spread
from multilat.lengths.interferometer import beams
from multilat.locating.station import gross_faults, gross_strays

MAX_RUNS, MAX_LENGTHS = 200, 2_000_000
PARKED_MM = 0.1  # an axis that is held in place strays by less
_ALIGNED_DEG = 0.5  # a frame as close as this to the machine's was made so by software
_SAME_PLACE_MM = 150.0  # between the origin of a tracker's frame and the place that a tape measure gives


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    """The usable observations of the usable runs."""

    runs: tuple[Run, ...]
    observations: Observations  # with the breaks that the user declared
    stations_mm: Floats  # (n_runs, 3) approximate
    gross_breaks: Bools
    gross_strays: Bools
    findings: tuple[Finding, ...]


def prepare(machine: Machine, runs: Sequence[Run], mounting_mm: float = 3.0, pace: Pace | None = None) -> Prepared:
    """Check and locate the runs. One that cannot be located is left out with a warning; a mistake of unit or sign is
    refused.
    """
    _require_sound_list(machine, runs)
    located, findings = _locate_all(machine, list(runs), mounting_mm)
    if not located:
        raise GeometryError(" ".join(["No run can be used.", *(finding.message for finding in findings[:2])]))
    if not machine.rotary:  # else a run does not even fit with another one's offset
        require_unswapped(located)
    kept, reduced, stations_mm, breaks, strays = [], [], [], [], []
    leaders: dict[int, Floats] = {}
    for (run, placement), setup in zip(located, setups_of(machine, [run for run, _ in located]), strict=True):
        if run.tracker_mm is None:
            ready, station_mm, faults = _ready_lengths(machine, run, placement, mounting_mm)
        else:
            ready, station_mm, faults = _ready_coordinates(machine, run, placement, run.tracker_mm)
            if ready.tracker_at_origin is False:
                findings.append(_equal_weights(run))
        first_mm = leaders.setdefault(setup, station_mm)
        if np.linalg.norm(station_mm - first_mm) > far_off_mm(mounting_mm):
            raise moved_station(run)
        kept.append(replace(run, tracker_at_origin=ready.tracker_at_origin))
        reduced.append(ready)
        stations_mm.append(first_mm)
        breaks.append(faults[0])
        strays.append(faults[1])
    stacked = Observations.from_runs(machine, reduced, pace)
    observations = stacked.take(np.concatenate([run.usable for run in kept])[stacked.point])
    broken, stray = (np.concatenate(flags)[observations.point] for flags in (breaks, strays))
    # A gross break is placed on the next sound length, so a declared one beside it would count twice.
    declared = np.zeros_like(broken)
    declared[np.flatnonzero(~stray)[1:]] = np.diff(observations.beam[~stray]) != 0
    return Prepared(
        runs=tuple(kept),
        observations=observations,
        stations_mm=np.array(stations_mm),
        gross_breaks=broken & ~declared,
        gross_strays=stray,
        findings=tuple(findings),
    )


def parked_as_read(machine: Machine, runs: Sequence[Run]) -> Machine:
    """Return the machine with each parked axis where the runs have it. One that moves is refused."""
    nodes_mm, reference_mm = list(machine.nodes_mm), np.array(machine.reference_mm)
    for axis in set(range(3)) - set(machine.moving_axes):
        readings_mm = np.concatenate([[], *(run.readings_mm[run.usable, axis] for run in runs)])
        if not len(readings_mm):
            continue
        if np.ptp(readings_mm) > PARKED_MM:
            raise InputError(
                f"The readings of {'XYZ'[axis]} run from {readings_mm.min():g} to {readings_mm.max():g} mm, and the "
                f"chain {machine.chain} has no such axis. Add it to the chain, with its travel as {'xyz'[axis]}_mm."
            )
        reference_mm[axis] = np.median(readings_mm).round(1)
        nodes_mm[axis] = reference_mm[[axis]]
    return replace(machine, nodes_mm=tuple(nodes_mm), reference_mm=as_vector(reference_mm))


def require_within_limits(runs: int, lengths: int) -> None:
    """Refuse a campaign far beyond real use before it takes time and memory."""
    if runs > MAX_RUNS:
        raise InputError(f"The campaign has {runs} runs; the limit is {MAX_RUNS}. Split it.")
    if lengths > MAX_LENGTHS:
        raise InputError(f"The campaign has over {MAX_LENGTHS:,} lengths, which is the limit. Thin it out.")


def _require_sound_list(machine: Machine, runs: Sequence[Run]) -> None:
    require_within_limits(len(runs), sum(len(run.lengths_mm) for run in runs))
    seen: dict[bytes, Run] = {}
    for run in runs:
        count = len(run.lengths_mm)
        if run.readings_mm.shape != (count, 3):
            raise InputError(f"{run.name}: give one row of three readings for each length.")
        if ((count, 0) if run.angles_deg is None else run.angles_deg.shape) != (count, len(machine.rotary)):
            due = " and ".join(axis.name for axis in machine.rotary) or "no rotary axis"
            raise InputError(f"{run.name}: the chain {machine.chain} has {due}. Give one angle a row for each.")
        if run.tracker_mm is not None and run.tracker_mm.shape != (count, 3):
            raise InputError(f"{run.name}: give three coordinates of the tracker for each row of readings.")
        for name, values, shape in (
            ("air_index", run.air_index, (count,)),
            ("scale_strain", run.scale_strain, (count, 3)),
        ):
            if values is not None and values.shape != shape:
                raise InputError(f"{run.name}: {name} has the shape {values.shape}. Give it the shape {shape}.")
        if run.spindle_deg is not None and (run.spindle_deg.shape != (count,) or run.reflector_on_table):
            raise InputError(
                f"{run.name}: give one angle of the spindle for each row, and only if it has the reflector."
            )
        with about(run.name):
            axes_between(machine, run.axes_between)
        measured = run.lengths_mm if run.tracker_mm is None else run.tracker_mm
        twin = seen.setdefault(measured.tobytes() + run.poses(machine).positions.tobytes(), run)
        if twin is not run and count:
            raise InputError(
                f"{twin.name} and {run.name} hold the same numbers: one measurement is listed twice. Name the right "
                "file in the second [[run]], or remove it."
            )


def _locate_all(
    machine: Machine, runs: list[Run], mounting_mm: float
) -> tuple[list[tuple[Run, Placement]], list[Finding]]:
    """Locate each run: first those that fix their station alone, which then help the others of their station."""
    placements: dict[int, Placement] = {}
    causes: dict[int, str] = {}
    findings: list[Finding] = []
    setups = setups_of(machine, runs)
    leaders: dict[tuple[int, bool], Placement] = {}  # by set-up, and by whether it has a tracker's frame

    def locate(index: int, near_mm: Floats | None) -> None:
        run = runs[index]
        shared = leaders.get((setups[index], run.tracker_mm is not None))
        try:
            runs[index], placement = _located(machine, run, runs, near_mm, shared, mounting_mm, findings)
        except GeometryError as error:
            causes[index] = str(error)
            return
        with_frame = runs[index].tracker_mm is not None
        settled = shared is not None or (near_mm is not None and not (with_frame and placement.ambiguity == "line"))
        if placement.ambiguity and not settled:
            causes[index] = _left_open(runs[index], placement)
            return
        placements[index] = placement
        causes.pop(index, None)
        leaders.setdefault((setups[index], with_frame), placement)

    for index in sorted(range(len(runs)), key=lambda index: _is_flat(machine, runs[index])):
        locate(index, None)
    by_name = {_place(machine, runs[index]): placements[index].station_mm for index in sorted(placements)}
    for index in sorted(causes):
        stated_mm = None if runs[index].position_mm is None else np.array(runs[index].position_mm)
        locate(index, by_name.get(_place(machine, runs[index]), stated_mm))
    findings += [Finding("run-left-out", f"{runs[i].name} was left out. {causes[i]}") for i in sorted(causes)]
    return [(runs[index], placements[index]) for index in sorted(placements)], findings


def _place(machine: Machine, run: Run) -> tuple[int, str]:
    return run.instrument_body(machine), run.station


def _is_flat(machine: Machine, run: Run) -> bool:
    """Whether a run that shares its set-up has too flat a path to locate the instrument well."""
    if not (run.instrument_body(machine) or run.setup) or not run.usable.any():
        return False
    sizes_mm = spread(Kinematics(machine, run.poses(machine).take(run.usable)).nominal_mm).rms_mm
    return run.reflector_on_table or bool(sizes_mm[2] < 0.05 * sizes_mm[0])


def _located(
    machine: Machine,
    run: Run,
    others: Sequence[Run],
    near_mm: Floats | None,
    shared: Placement | None,
    mounting_mm: float,
    findings: list[Finding],
) -> tuple[Run, Placement]:
    """Locate a run. If polar readings do not fit and their distances do, the angles were only an extra column."""
    try:
        return run, locate_run(machine, run, near_mm, shared=shared, mounting_mm=mounting_mm, others=others)
    except InputError as error:
        if not run.polar or isinstance(error, GeometryError):
            raise
        lengths_alone = replace(run, tracker_mm=None, polar=False)
        try:
            placement = locate_run(machine, lengths_alone, near_mm, mounting_mm=mounting_mm)
        except InputError:
            raise error from None
    message = (
        f"{run.name}: its angles and distances make no points that fit the readings, so the distances were taken as "
        "relative lengths. If they are a tracker's, state the unit of the angles in their headers."
    )
    findings.append(Finding("angles-unused", message))
    return lengths_alone, placement


def _left_open(run: Run, placement: Placement) -> str:
    if run.tracker_mm is not None and placement.ambiguity == "line":
        return (
            "Its points lie on one line, which leaves open how the tracker was turned about it. Add points beside it."
        )
    shape = "on one line" if placement.ambiguity == "line" else "in one plane"
    return (
        f"Its points lie {shape}, which leaves open on which side the station stood. Give its rough "
        "position_mm in this [[run]], or add points."
    )


def _ready_lengths(
    machine: Machine, run: Run, placement: Placement, mounting_mm: float
) -> tuple[Run, Floats, tuple[Bools, Bools]]:
    """Return the reduced run, its station, and its gross breaks and strays."""
    if (run.air_index is not None or run.scale_strain is not None) and not run.instrument_body(machine):
        # Uncompensated air misplaces a station by millimetres, and the reductions need the beam's direction.
        roughly = _reduced_lengths(machine, run, placement.station_mm)
        placement = locate_run(machine, roughly, placement.station_mm, mounting_mm=mounting_mm)
    reduced = _reduced_lengths(machine, run, placement.station_mm)
    faults = gross_faults(placement.points_mm, reduced.lengths_mm[run.usable], placement.station_mm)
    return reduced, placement.station_mm, faults


def _reduced_lengths(machine: Machine, run: Run, station_mm: Floats) -> Run:
    """Return the run with the lengths that vacuum-true light and scales at 20 °C would have given."""
    run = _filled(run)
    kinematics = Kinematics(machine, run.poses(machine))
    distances_mm, directions = beams(kinematics.nominal_mm, station_mm)
    lengths_mm = run.lengths_mm
    if run.air_index is not None:
        # The air acts on the whole beam, dead path included; a constant part of that is just dead path.
        lengths_mm = lengths_mm / run.air_index
        lengths_mm = lengths_mm + (distances_mm - lengths_mm) * (np.nanmean(run.air_index) / run.air_index - 1)
    if run.scale_strain is not None:
        lengths_mm = lengths_mm - np.sum(directions * _growth_mm(machine, run), axis=1)
    return replace(run, lengths_mm=lengths_mm)


def _growth_mm(machine: Machine, run: Run) -> Floats:
    """Return the (n, 3) moves of the reflector that the expansion of the scales causes."""
    assert run.scale_strain is not None
    poses = run.poses(machine)
    along_scales_mm = run.scale_strain * (poses.positions[:, :3] - machine.reference_mm)
    return turned(Kinematics(machine, poses).axis_directions, along_scales_mm)


def _ready_coordinates(
    machine: Machine, run: Run, placement: Placement, tracker_mm: Floats
) -> tuple[Run, Floats, tuple[Bools, Bools]]:
    """Return the same for a tracker, with its points counted from itself and along the machine's axes."""
    run = _filled(run)
    points_mm = placement.motion.apply(tracker_mm * MIRROR if placement.mirrored else tracker_mm)
    strays = gross_strays(points_mm[run.usable], placement.points_mm)
    station_mm, known = _tracker_place_mm(run, placement)
    beams_mm = points_mm - station_mm
    if run.air_index is not None:
        beams_mm = beams_mm / run.air_index[:, None]
    if run.scale_strain is not None:
        beams_mm = beams_mm - _growth_mm(machine, run)
    return replace(run, tracker_mm=beams_mm, tracker_at_origin=known), station_mm, (np.zeros_like(strays), strays)


def _tracker_place_mm(run: Run, placement: Placement) -> tuple[Floats, bool]:
    """Return where the tracker stood and True; or, if that is unknown, the origin of its frame and False."""
    origin_mm = placement.station_mm
    if run.polar or run.tracker_at_origin:
        return origin_mm, True
    if run.position_mm is not None:
        at_origin = run.tracker_at_origin is None and np.linalg.norm(origin_mm - run.position_mm) < _SAME_PLACE_MM
        return origin_mm if at_origin else np.array(run.position_mm, dtype=float), True
    if run.tracker_at_origin is False:
        return origin_mm, False
    # A frame that is square to the machine, with its origin at machine zero or in the volume, is the machine's own.
    aligned = np.degrees(Rotation.from_matrix(placement.motion.rotation).magnitude()) < _ALIGNED_DEG
    nearest_mm = np.clip(origin_mm, placement.points_mm.min(axis=0), placement.points_mm.max(axis=0))
    gap_mm = min(np.linalg.norm(origin_mm - place) for place in (nearest_mm, np.zeros(3), np.array(run.offset_mm)))
    return origin_mm, not (aligned and gap_mm < _SAME_PLACE_MM)


def _equal_weights(run: Run) -> Finding:
    message = (
        f"{run.name}: the origin of its frame is not taken for the tracker, so all three coordinates have equal "
        "weights. Give position_mm to weigh them along and across the beam."
    )
    return Finding("equal-weights", message, "note")


def _filled(run: Run) -> Run:
    """A row without readings is not used; giving it its neighbour's keeps the order of approach intact."""

    def filled(readings: Floats) -> Floats:
        known = complete_rows(readings)
        return np.asarray(readings[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))])

    angles_deg = None if run.angles_deg is None else filled(run.angles_deg)
    unusable = tuple(np.flatnonzero(~run.usable).tolist())
    return replace(run, readings_mm=filled(run.readings_mm), angles_deg=angles_deg, excluded=unusable)
