"""Reading the file of one run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from campaigns.campaign import conditions
from campaigns.campaign.description import Description
from campaigns.campaign.instrument import Interpretation, interpretations, unused_columns
from campaigns.campaign.logs import ReadLog, as_log, log_findings, read_log
from campaigns.campaign.run_tables import RunTables, several_runs
from campaigns.campaign.schema import RunSection
from campaigns.files.tables import ANGLES, POLAR, TRACKER_XYZ, XYZ, Column, InputTable, read_table
from mmt.identification.common.placement import locate_run
from mmt.identification.common.preparation import PARKED_MM
from mmt.measurements.runs import Run, axes_between, has_measured_length
from mmt.model.kinematics import Kinematics
from mmt.model.machine import Machine
from mmt.model.rotary_axis import into_travel_deg
from multilat.arrays import Floats, Ints, Vector, as_vector, complete_rows, evenly
from multilat.errors import Finding, InputError, about
from multilat.logs.records import Carrier, LogSummary, Reduced

_NOMINAL = tuple(f"nominal_{name}" for name in XYZ)
_OFFSET = tuple(f"offset_{name}" for name in XYZ)
_SPINDLE = "spindle_deg"
NOT_NOMINAL_MM = 5.0  # a reading further than this from its stated nominal position belongs to another point
_SAME_OFFSET_MM = 1e-3
_PARKED_DEG = 0.01


_OTHER_COLUMNS = (
    *(
        Column(name, required=False, allow_empty=True, numbers_only=True)
        for name in (*XYZ, *ANGLES, "length_mm", *TRACKER_XYZ, *POLAR, *_OFFSET, _SPINDLE)
    ),
    *(Column(name, required=False) for name in (*_NOMINAL, "time_s")),
    Column("point", kind="text", required=False, allow_empty=True),
    *conditions.COLUMNS,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class RunFile:
    """One run file, read."""

    run: Run
    hashes: dict[str, str]  # SHA-256 of its file, and then of any trace or point list that it needed
    point_names: list[str] | None
    scale_departures_k: Floats  # (3,) rms of each scale from 20 °C; zero where nothing was reduced
    conditions: conditions.Ranges
    findings: tuple[Finding, ...]
    log: LogSummary | None  # what was made of it, unless it had one row for each point


def run_tables(description: Description) -> RunTables:
    """Return the reader of a campaign's tables."""
    return RunTables(description.path, description.settings.files, description.settings.run)


def read_run(description: Description, section: RunSection, tables: RunTables) -> tuple[RunFile, ReadLog]:
    """Read the file of one ``[[run]]``; return it with all its samples too, which only a picture needs."""
    settings, machine = description.settings, description.machine
    files, needed = settings.files.overridden(section), moving_columns(description, section)
    table = tables.measurements(section, needed, _OTHER_COLUMNS)
    index, air_findings = conditions.air_index(settings.air, section, table)
    departures_k, scale_findings = conditions.scale_departures_k(settings.machine, section, table)
    expansion = np.array(settings.machine.scale_expansion_um_per_m_k)
    _require_no_other_axis(table, machine)
    positions = _all_axes(table.stack_optional(*needed), machine, needed)
    ways = interpretations(table, files)
    run = Run(
        station=section.station,
        readings_mm=positions[:, :3],
        angles_deg=positions[:, 3:] if machine.rotary else None,
        **ways[0].fields,
        offset_mm=_offset_mm(table, section),
        nominal_mm=_stated_nominal(table),
        time_s=table.numbers("time_s") if "time_s" in table else None,
        position_mm=section.position_mm,
        breaks=_indices(table, section.breaks, "breaks"),
        excluded=_indices(table, section.exclude_rows, "exclude_rows"),
        air_index=index,
        scale_strain=None if departures_k is None else 1e-6 * expansion * departures_k,
        label=tables.label(section),
        rows=table.rows,
        mounting_mm=section.reflector_mounting_mm,
        axes_between=section.axes_between,
        reflector_on_table=section.reflector_on == "table",
        setup=section.setup,
        spindle_deg=table.numbers(_SPINDLE) if _SPINDLE in table else None,
    )
    usable, turns = ~np.isin(np.arange(len(table)), run.excluded), _planned_turns(description, section)

    def log_of(taken: Run) -> ReadLog:
        values_mm = taken.lengths_mm[:, None] if taken.tracker_mm is None else taken.tracker_mm
        log, carrier = as_log(run.name, table, values_mm, needed, usable), _carrier(machine, taken, needed, turns)
        return read_log(tables, section, log, needed, carrier, files.in_motion)

    run, read, way_findings = _read_as_it_fits(run, machine, ways, log_of)
    findings = [*table.findings, *unused_columns(table), *read.findings, *way_findings, *air_findings, *scale_findings]
    if read.reduced is not None:
        run = _reduced_run(run, read.reduced, table.indices(read.log.rows), machine, needed)
        findings += log_findings(read.reduced.summary)
        _require_other_frame(run, table)
    run = _where_parked(run, table, machine)
    if turns:
        spindle_deg = turns(run.poses(machine).positions) if run.spindle_deg is None else run.spindle_deg
        run, about_length = _without_planned_length(description, replace(run, spindle_deg=spindle_deg))
        findings += about_length
    if section.run is None and (count := several_runs(table)) > 1:
        _require_one_run(machine, run, count)
    file = RunFile(
        run=run.distances_only() if files.distances_only else run,
        hashes={section.file: table.sha256} | read.hashes,
        point_names=table.texts("point") if "point" in table and read.reduced is None else None,
        scale_departures_k=np.zeros(3) if departures_k is None else np.sqrt(np.mean(departures_k**2, axis=0)),
        conditions=conditions.stated_ranges(settings.air, section) | conditions.logged_ranges(table),
        findings=tuple(findings),
        log=None if read.reduced is None else read.reduced.summary,
    )
    return file, read


def _planned_turns(description: Description, section: RunSection) -> Callable[[Floats], Floats] | None:
    """Return what gives the spindle's angle at (n, n_axes) positions, if the run's point list turns the spindle."""
    machine = description.machine
    if not machine.rotary or section.points is None or not (path := description.locate(section.points)).exists():
        return None
    positions, spindle_deg = read_point_list(path, description, section)
    if spindle_deg is None:
        return None
    return lambda at: spindle_deg[KDTree(positions).query(np.nan_to_num(at))[1]]


def _without_planned_length(description: Description, run: Run) -> tuple[Run, list[Finding]]:
    """Return a run whose tool length counts as measured only if it differs from the planned one."""
    # No presetter gives whole millimetres. Trusting the planned length would misplace the pivots, with confidence.
    if (
        description.settings.simulated
        or not has_measured_length(run.mounting_mm)
        or not float(run.offset_mm[2]).is_integer()
    ):
        return run, []
    message = (
        f"{run.name}: Z of offset_mm is still the planned {run.offset_mm[2]:g} mm, so it was not taken as measured. "
        "Enter the measured length there; if it really is a whole number, add 0.0001 mm."
    )
    return replace(run, mounting_mm=None), [Finding("length-unmeasured", message)]


def _carrier(machine: Machine, run: Run, needed: list[str], turns: Callable[[Floats], Floats] | None) -> Carrier:
    def within_travel(positions: Floats) -> Floats:
        at = _all_axes(positions, machine, needed)
        at = np.hstack([at[:, :3], into_travel_deg(machine.rotary, at[:, 3:])])
        return at[:, [machine.columns.index(name) for name in needed]]

    def kinematics(positions: Floats) -> Kinematics:
        at = _all_axes(positions, machine, needed)
        moved = replace(run, readings_mm=at[:, :3], angles_deg=at[:, 3:], spindle_deg=turns(at) if turns else None)
        return Kinematics(machine, moved.poses(machine))

    return Carrier(
        reflectors_mm=lambda positions: kinematics(positions).nominal_mm,
        orientations=(lambda positions: kinematics(positions).orientations) if machine.rotary else None,
        station_mm=None if run.position_mm is None else np.array(run.position_mm),
        within_travel=within_travel if machine.rotary else None,
    )


def _reduced_run(raw: Run, reduced: Reduced, samples: Ints, machine: Machine, needed: list[str]) -> Run:
    """Return a run with one row for each point; ``samples`` are the rows of ``raw`` that the log had."""
    at, positions = samples[reduced.samples], _all_axes(reduced.positions, machine, needed)
    by_rows = {
        name: getattr(raw, name) for name in ("nominal_mm", "time_s", "air_index", "scale_strain", "rows", _SPINDLE)
    }
    measured: dict[str, Any] = {"lengths_mm": reduced.values_mm[:, 0]}
    if raw.tracker_mm is not None:
        distances_mm = np.linalg.norm(reduced.values_mm, axis=1) if raw.polar else np.full(len(at), np.nan)
        measured = {"lengths_mm": distances_mm, "tracker_mm": reduced.values_mm}
    if any(finding.code == "clocks-disagree" for finding in reduced.findings):
        measured["time_s"] = by_rows["time_s"] = None
    breaks = np.searchsorted(at, raw.breaks)
    velocities = None if reduced.velocities is None else _all_axes(reduced.velocities, machine, needed, still=True)
    return replace(
        raw,
        **measured | {name: column[at] for name, column in by_rows.items() if column is not None},
        readings_mm=positions[:, :3],
        angles_deg=positions[:, 3:] if machine.rotary else None,
        breaks=tuple(np.unique(breaks[breaks < len(at)]).tolist()),
        excluded=(),
        commanded=reduced.commanded,
        approach=_all_axes(reduced.approach, machine, needed, still=True),
        averaged_um2=reduced.averaged_um2,
        velocities=velocities,
        two_clocks=velocities is not None and reduced.summary.clock_offset_s is not None,
    )


def _all_axes(given: Floats, machine: Machine, needed: list[str], *, still: bool = False) -> Floats:
    """Return (n, n_axes) from the needed axes' columns; the others are at their reference, or with ``still`` zero."""
    if given.shape[1] == len(machine.columns):
        return given
    result = np.tile(np.zeros_like(machine.reference) if still else machine.reference, (len(given), 1))
    result[:, [machine.columns.index(name) for name in needed]] = given
    return result


def _require_other_frame(run: Run, table: InputTable) -> None:
    """Scale readings beside a length that was not recognised would pass for a tracker's points of a perfect machine."""
    plain = table.headers.get(TRACKER_XYZ[0]) == XYZ[0]
    if plain and run.tracker_mm is not None and np.median(np.abs(run.tracker_mm - run.readings_mm)) < NOT_NOMINAL_MM:
        raise InputError(
            f"{table.path}: no column for length_mm, and x, y and z are the machine's own positions. Rename the "
            f"header of the lengths, or map it with columns in [files]. If they are a tracker's, call them "
            f"{', '.join(TRACKER_XYZ)}."
        )


def _require_one_run(machine: Machine, run: Run, count: int) -> None:
    """A column run may only count the passes of one run. If it does not, that is the cause to name."""
    try:
        locate_run(machine, run)
    except InputError:
        raise InputError(
            f"{run.name} holds {count} runs by its column run or station, and they do not fit as one. Add a [[run]] "
            "for each that names this file, in the order of the file."
        ) from None


def moving_columns(description: Description, section: RunSection) -> list[str]:
    """Return the columns of the axes that lie between a run's instrument and its reflector."""
    with about(f"{description.path}, the [[run]] of {section.file}"):
        between = axes_between(description.machine, section.axes_between)
    return [description.machine.columns[axis] for axis in description.machine.moving_axes if between[axis]]


class PointList(NamedTuple):
    """The planned points of a run."""

    positions: Floats  # (n, n_axes) in mm and degrees
    spindle_deg: Floats | None


def read_point_list(path: Path, description: Description, section: RunSection) -> PointList:
    """Read a run's list of ``x_mm,y_mm,z_mm``, with the angles of its rotary axes and of the spindle."""
    needed, machine = moving_columns(description, section), description.machine
    table = read_table(path, [*map(Column, needed), Column(_SPINDLE, required=False)])
    positions = _all_axes(table.stack(*needed), machine, needed)
    positions = np.hstack([positions[:, :3], into_travel_deg(machine.rotary, positions[:, 3:])])
    return PointList(positions, table.numbers(_SPINDLE) if _SPINDLE in table else None)


def _read_as_it_fits(
    run: Run, machine: Machine, ways: list[Interpretation], read: Callable[[Run], ReadLog]
) -> tuple[Run, ReadLog, tuple[Finding, ...]]:
    """Return the run by the first way of taking its columns with which they fit the positions, and its log."""
    if len(ways) > 1 and run.usable.any():
        # Whether polar readings fit at all is judged when the run is located.
        ways = [min(ways[:-1], key=lambda way: _misfit_of_moves_mm(way.fields["tracker_mm"], run, machine))]
    refusals = []
    for way in ways:
        taken = replace(replace(run, tracker_mm=None, polar=False), **way.fields)
        try:
            return taken, read(taken), way.findings
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _misfit_of_moves_mm(tracker_mm: Floats, run: Run, machine: Machine) -> float:
    """Return by how much a tracker's points usually lie further apart or closer together than the readings say."""
    usable = np.flatnonzero(run.usable)
    rows = usable[evenly(len(usable), 100)]
    if len(rows) < 2:
        return 0.0
    nominal_mm = Kinematics(machine, run.poses(machine).take(rows)).nominal_mm
    return float(np.quantile(np.abs(pdist(tracker_mm[rows]) - pdist(nominal_mm)), 0.75))


def _require_no_other_axis(table: InputTable, machine: Machine) -> None:
    """A rotary axis that turns during a run, and is not in the chain, would pass for errors of the others."""
    for name in ANGLES:
        angles_deg = table.optional(name)
        stated = name not in machine.columns and table.headers.get(name, "").strip().lower() != name[0]
        if stated and np.isfinite(angles_deg).any() and np.nanmax(angles_deg) - np.nanmin(angles_deg) > _PARKED_DEG:
            raise InputError(
                f"{table.path}: {name} changes, and the chain {machine.chain} has no axis {name[0].upper()}. Add it to "
                f"the chain with a table [machine.{name[0].upper()}], or rename the column if it is no axis."
            )


def _where_parked(run: Run, table: InputTable, machine: Machine) -> Run:
    """Return the run with each parked axis where its file has it; without a column it stands at its reference."""
    readings_mm = run.readings_mm.copy()
    for axis in set(range(3)) - set(machine.moving_axes):
        stated_mm = table.optional(XYZ[axis])
        if not len(stated_mm := stated_mm[np.isfinite(stated_mm)]):
            continue
        if np.ptp(stated_mm) > PARKED_MM:
            raise InputError(
                f"{table.path}: {XYZ[axis]} runs from {stated_mm.min():g} to {stated_mm.max():g}, and the chain "
                f"{machine.chain} has no axis {'XYZ'[axis]}. Add it to the chain, with its travel as {XYZ[axis]}."
            )
        readings_mm[:, axis] = np.median(stated_mm)
    return replace(run, readings_mm=readings_mm)


def _offset_mm(table: InputTable, section: RunSection) -> Vector:
    """Return the run's offset, which its file may state in columns."""
    if not _all_or_none(table, _OFFSET) or not (rows := np.flatnonzero(complete_rows(table.stack(*_OFFSET)))).size:
        return section.offset_mm
    offsets_mm = table.stack(*_OFFSET)[rows]
    if (other := np.abs(offsets_mm - offsets_mm[0]).max(axis=1) > _SAME_OFFSET_MM).any():
        raise table.error(
            int(rows[other.argmax()]),
            None,
            "offset_x_mm to offset_z_mm change here, and a run has one mounting of the reflector. If it was "
            "remounted, start a new [[run]]. If a head turns it, add that axis to the chain and give its angle.",
        )
    if "offset_mm" in section.model_fields_set and np.abs(offsets_mm[0] - section.offset_mm).max() > _SAME_OFFSET_MM:
        raise InputError(
            f"{table.path}: offset_x_mm to offset_z_mm are {offsets_mm[0].tolist()}, and offset_mm in its [[run]] is "
            f"{list(section.offset_mm)}. Correct one, or state the offset once."
        )
    return as_vector(offsets_mm[0])


def _all_or_none(table: InputTable, names: tuple[str, ...]) -> bool:
    present = [name in table for name in names]
    if any(present) and not all(present):
        raise InputError(f"{table.path}: {names[present.index(False)]} is missing. Give all three, or none.")
    return all(present)


def _indices(table: InputTable, rows: tuple[int, ...], key: str) -> tuple[int, ...]:
    indices = np.sort(table.indices(sorted(set(rows))))
    if wrong := sorted(set(rows) - set(table.rows[indices].tolist())):
        raise InputError(
            f"{table.path}: {key} names row {wrong[0]}, and the data is in rows {table.rows.min()} to "
            f"{table.rows.max()}. Count rows as a spreadsheet does, with the header."
        )
    return tuple(indices.tolist())


def _stated_nominal(table: InputTable) -> Floats | None:
    if not _all_or_none(table, _NOMINAL):
        return None
    nominal_mm = table.stack(*_NOMINAL)
    if (far := np.abs(nominal_mm - table.stack_optional(*XYZ)).max(axis=1) > NOT_NOMINAL_MM).any():
        cause = f"the readings are over {NOT_NOMINAL_MM:g} mm from the nominal position. Correct one, or check units."
        raise table.error(int(far.argmax()), None, cause)
    return nominal_mm
