"""Simulated campaigns, written as ordinary campaign folders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from campaigns.campaign.description import Description, read_description
from campaigns.campaign.layout import planning_task, read_layout
from campaigns.campaign.run_tables import TRACE_SUFFIX
from campaigns.campaign.schema import CampaignFile, RunSection, run_stem
from campaigns.files.output import PathLike, csv_text, write_files
from campaigns.files.tables import ANGLES, TRACKER_XYZ, XYZ
from campaigns.maps.reader import AnyMap, MapFile, as_map_file
from campaigns.maps.whole_map import whole_map_files
from mmt.measurements.pace import Pace
from mmt.measurements.runs import Run
from mmt.model.error_map import ErrorMap
from mmt.model.machine import Machine
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import InputError
from multilat.logs.records import Log
from uncertainty.experiment.layout import PlannedRun, thesis_layout
from uncertainty.experiment.logs import simulate_logs
from uncertainty.experiment.machine import virtual_machine, with_wear
from uncertainty.experiment.simulation import simulate, simulate_perfectly
from uncertainty.planning import Site, Task, plan
from uncertainty.sources.declared import CONDITIONS, TRACKER_KEYS, Sources

VIRTUAL_MACHINE = {"name": "Virtual machine", "chain": "XYZ", "x_mm": (0, 1000), "y_mm": (0, 600), "z_mm": (0, 400)}
_POINTS = "points/{}.csv"
_COMMENT = "Simulated data: no real machine was measured. truth.csv holds the errors that were simulated."


@checked
def simulate_campaign(
    out: PathLike,
    campaign: PathLike | None = None,
    *,
    truth: AnyMap | None = None,
    stations: int = 4,
    cube_points: int = 68,
    offset_length_mm: float = 150.0,
    noise: bool = True,
    seed: int = 0,
    logs: Literal["stream", "trace"] | None = None,
    play_um: float = 0.0,
    bending_urad: float = 0.0,
) -> list[Path]:
    """Write a simulated campaign folder, with the simulated errors in ``truth.csv``.

    Parameters
    ----------
    out : the folder to write into.
    campaign : gives the machine, the sources and, if it has planned runs, the layout. By default the machine is
        that of ``truth`` or else the thesis's, and the sources are those of its table 3. A plan is
        rehearsed in the ``room`` of its ``[plan]``, which the written campaign does not declare as a source.
    truth : the machine's errors; by default ``uncertainty.experiment.machine``.
    stations, cube_points, offset_length_mm : without planned runs, those of ``uncertainty.thesis_layout``.
        A machine with rotary axes gets the planner's layout instead.
    noise : draw the sources. Either way, the written campaign declares them.
    seed : of the random numbers; one seed gives one result.
    logs : write each run as a stream of lengths with its point list; with ``"trace"``, with the controller's log
        too. A continuous plan always gets both.
    play_um : gives the axes play, with this mean lost motion. Like the bending, it is in ``truth.json``.
    bending_urad : makes each linear axis tilt by so much over the travel of each that it carries.

    Returns
    -------
    The files that were written.

    Raises
    ------
    InputError : for a campaign that cannot be read, or runs that leave the map.
    """
    truth = None if truth is None else as_map_file(truth)
    description = None if campaign is None else read_description(campaign)
    inputs = [one.path for one in (description, truth) if isinstance(one, Description | MapFile)]
    errors = truth.error_map if isinstance(truth, MapFile) else truth
    settings = description.settings if description else default_settings(errors)
    machine = settings.machine.machine()
    errors = with_wear(errors or virtual_machine(machine), play_um=play_um, bending_urad=bending_urad)
    if errors.machine.chain != machine.chain:
        raise InputError(f"The map has the chain {errors.machine.chain} and the campaign {machine.chain}. Correct one.")
    if not all(one.same_geometry(other) for one, other in zip(errors.machine.rotary, machine.rotary, strict=True)):
        raise InputError("The map and the campaign give a rotary axis different centres or directions. Correct one.")
    if description and description.settings.run and (stations, cube_points, offset_length_mm) != (4, 68, 150):
        raise InputError(
            f"{description.path} has its own runs, so --stations, --cube-points and --offset-length do not apply. "
            "Leave them out, or plan again."
        )
    if description and description.settings.run:
        layout = read_layout(description)
    elif machine.rotary:
        task = Task(machine=machine, sources=settings.sources(), site=Site(offset_length_mm=offset_length_mm))
        layout = plan(task).layout
    else:
        layout = thesis_layout(machine, stations=stations, cube_points=cube_points, offset_length_mm=offset_length_mm)
    rng, pace = np.random.default_rng(seed), settings.plan.part(Pace)
    sources = planning_task(description).expected_sources if description and settings.plan.room else settings.sources()
    if logs not in (None, "stream", "trace"):
        raise InputError(f"logs is {logs!r}. Use stream or trace.")
    if logs or pace.continuous:
        exact = layout if noise else [replace(run, mounting_mm=None) for run in layout]
        streams = simulate_logs(errors, exact, sources if noise else Sources.none(), pace, rng)
        with_trace = logs == "trace" or pace.continuous
        tables = [_log_tables(machine, run, *pair, with_trace) for run, pair in zip(layout, streams, strict=True)]
    else:
        runs = simulate(errors, layout, sources, rng, pace=pace) if noise else simulate_perfectly(errors, layout)
        tables = [run_table(machine, run) for run in runs]
    return write_files(simulated_files(Path(out), settings, errors, layout, tables), inputs=inputs)


def run_table(machine: Machine, run: Run) -> dict[str, str]:
    """Return a run's table, by the pattern of its file's name."""
    positions = dict(zip(machine.columns, run.poses(machine).positions.T, strict=True))
    if run.spindle_deg is not None:
        positions["spindle_deg"] = run.spindle_deg
    return {
        "{}.csv": _csv(positions | _measured(run.lengths_mm[:, None] if run.tracker_mm is None else run.tracker_mm))
    }


def _log_tables(machine: Machine, planned: PlannedRun, stream: Log, trace: Log, with_trace: bool) -> dict[str, str]:
    assert stream.values_mm is not None
    assert trace.positions is not None
    points = planned.unmeasured(machine).poses(machine).positions
    spindle = {} if planned.spindle_deg is None else {"spindle_deg": planned.spindle_deg}
    tables = {
        "{}.csv": _csv({"time_s": stream.time_s, **_measured(stream.values_mm)}),
        _POINTS: csv_text(dict(zip(machine.columns, points.T, strict=True)) | spindle, decimals=None),
    }
    if with_trace:
        positions = dict(zip(machine.columns, trace.positions.T, strict=True))
        tables[f"{{}}{TRACE_SUFFIX}.csv"] = _csv({"time_s": trace.time_s, **positions})
    return tables


def _measured(values_mm: Floats) -> dict[str, Floats]:
    return dict(zip(("length_mm",) if values_mm.shape[1] == 1 else TRACKER_XYZ, values_mm.T, strict=True))


def _csv(columns: Mapping[str, Any]) -> str:
    readings_mm = np.array([columns.get(name, 0) for name in XYZ])
    fine = np.abs(np.round(readings_mm, 4) - readings_mm).max() > 1e-9
    decimals = dict.fromkeys(columns, 6) | dict.fromkeys(XYZ, 7 if fine else 4) | dict.fromkeys(ANGLES)
    return csv_text({name: column.tolist() for name, column in columns.items()}, decimals=decimals)


def simulated_files(
    out: Path, settings: CampaignFile, truth: ErrorMap, layout: Sequence[PlannedRun], tables: Sequence[dict[str, str]]
) -> dict[Path, str]:
    """Return the content of a simulated campaign's folder; ``tables`` are each run's files."""
    files: dict[Path, str] = {}
    sections = []
    for number, (planned, own) in enumerate(zip(layout, tables, strict=True), start=1):
        stem = run_stem(number, planned.station)
        files |= {out / pattern.format(stem): text for pattern, text in own.items()}
        section = RunSection.of_planned(planned, f"{stem}.csv", _POINTS.format(stem) if _POINTS in own else None)
        sections.append(section)
        if (trace := out / f"{stem}{TRACE_SUFFIX}.csv") not in files and section.points and trace.exists():
            raise InputError(
                f"{trace} would be taken for the trace of the new log. Remove it, or choose another --out."
            )
    # The simulated files are plain and compensated, however the real ones will be.
    kept = {name: getattr(settings, name) for name in CampaignFile.model_fields if name in settings.model_fields_set}
    kept = {name: value for name, value in kept.items() if name not in ("air", "files", "run", "simulated")}
    files[out / "campaign.toml"] = CampaignFile(simulated=True, **kept, run=tuple(sections)).toml(_COMMENT)
    exact = replace(truth, covariance=None, term_covariance=None, patterns=None)
    files |= whole_map_files(out / "truth.csv", exact, simulated=True)
    _require_no_measurements(out, list(files))
    return files


def default_settings(truth: ErrorMap | None = None) -> CampaignFile:
    """Return the thesis's virtual machine, or the machine of a map, with the default sources written out."""
    machine: dict[str, object] = VIRTUAL_MACHINE | {"step_mm": 50}
    if truth is not None:
        travel = dict(zip(XYZ, truth.machine.travel_mm.tolist(), strict=True))
        steps_mm = [float(np.diff(nodes).max(initial=0)) for nodes in truth.machine.nodes_mm]
        machine |= travel | {"chain": truth.machine.chain, "step_mm": steps_mm}
        machine["reference_mm"] = np.clip(truth.machine.reference_mm, *truth.machine.travel_mm.T).tolist()
        for axis in truth.machine.rotary:
            machine[axis.name] = {
                "travel_deg": axis.nodes_deg[[0, -1]].tolist(),
                "step_deg": float(np.diff(axis.nodes_deg).max(initial=0)),
                "centre_mm": axis.centre_mm,
                "direction": axis.direction,
                "reference_deg": axis.reference_deg,
            }
    defaults = Sources()
    declared = {
        name: getattr(defaults, name) for name in Sources.__dataclass_fields__ if name not in CONDITIONS + TRACKER_KEYS
    }
    return CampaignFile.model_validate({"machine": machine, "uncertainty": {k: v for k, v in declared.items() if v}})


def _require_no_measurements(out: Path, targets: list[Path]) -> None:
    """Simulated files may replace simulated ones only."""
    if not (present := [target for target in targets if target.exists()]):
        return
    try:
        simulated = read_description(out).settings.simulated
    except InputError:
        simulated = False
    if not simulated:
        raise InputError(f"{present[0]} exists and is not part of a simulated campaign. Choose another --out.")
