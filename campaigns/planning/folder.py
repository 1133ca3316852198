"""Planning or rating a campaign, and writing its folder."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from campaigns.campaign.description import Description, read_description
from campaigns.campaign.layout import planning_task, read_layout
from campaigns.campaign.schema import CampaignFile, PlanSection, RunSection, run_stem
from campaigns.compensation.gcode.controls import CONTROLS
from campaigns.document import render_html
from campaigns.files.errors_csv import value_columns
from campaigns.files.output import PathLike, csv_text, require_writable, write_files
from campaigns.planning.cards import table_sentence
from campaigns.planning.program import ProgramOptions, program_name, run_program
from campaigns.planning.sheet import setup_sheet
from multilat.errors import Finding, InputError, about
from multilat.reprs import short_repr
from uncertainty.planning import Goal, Plan, plan, rate

_COMMENT = "A planned campaign. Measure each run's points into its file; setup.html says how to set up."
_POINTS, _PROGRAMS = "points", "programs"


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class PlannedCampaign:
    """A plan, and the folder that holds it.

    Attributes
    ----------
    plan : the layout with its predicted uncertainty.
    paths : the files that were written.
    findings : the plan's, its breaches included, and those about the files.
    """

    plan: Plan
    paths: list[Path]
    findings: tuple[Finding, ...]


def plan_campaign(
    campaign: PathLike,
    out: PathLike,
    goal: Goal | None = None,
    *,
    seed: int = 0,
    keys: Mapping[str, object] | None = None,
) -> PlannedCampaign:
    """Plan a campaign for the ``[machine]`` and ``[plan]`` of a campaign file, and write its folder.

    Parameters
    ----------
    campaign : a campaign folder, or its ``campaign.toml``.
    out : the folder to write; it may hold an earlier plan, but no measurement.
    goal : the procedure and the effort.
    seed : of the search.
    keys : replace those of ``[plan]``, such as ``{"control": "fanuc", "continuous": True}``.

    Returns
    -------
    The plan, the files, and any warnings and notes.

    Raises
    ------
    InputError : for a description that cannot be used, or a goal out of reach.
    """
    description, out = _described(campaign, keys), Path(out)
    _require_unmeasured(out, description)
    result = plan(planning_task(description), goal, seed=seed)
    written = _write(result, description, out, [description.path])
    if not description.settings.run:
        return written
    note = Finding("runs-ignored", f"The runs of {description.path} were not used; --rate rates them.", "note")
    return replace(written, findings=(*written.findings, note))


def rate_campaign(campaign: PathLike, out: PathLike, *, keys: Mapping[str, object] | None = None) -> PlannedCampaign:
    """Write the same folder for a campaign's own runs.

    Parameters
    ----------
    campaign : each of its runs needs ``position_mm`` and its points.
    out, keys : as for ``plan_campaign``.

    Returns
    -------
    The rated layout, the files, and the limits that it breaks among the findings.

    Raises
    ------
    InputError : for a description that cannot be used.
    """
    description, out = _described(campaign, keys), Path(out)
    if not (runs := description.settings.run):
        raise InputError(f"{description.path} has no [[run]] to rate. Add runs with position_mm and points.")
    _require_unmeasured(out, description)
    result = rate(planning_task(description), read_layout(description))
    inputs = [description.path, *(description.locate(run.points or run.file) for run in runs)]
    return _write(result, description, out, inputs)


def _described(campaign: PathLike, keys: Mapping[str, object] | None) -> Description:
    description = read_description(campaign)
    if keys:
        try:
            section = PlanSection.model_validate(description.settings.plan.model_dump(exclude_none=True) | dict(keys))
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"{problem['loc'][0]} of [plan] cannot be used: {problem['msg']}.") from None
        description = replace(description, settings=description.settings.model_copy(update={"plan": section}))
    section = description.settings.plan
    with about(f"{description.path}, [plan]"):  # before the search
        section.part(ProgramOptions).require_fit_for(description.machine, CONTROLS[section.control or "linuxcnc"])
    return description


def _write(result: Plan, description: Description, out: Path, inputs: list[Path]) -> PlannedCampaign:
    files: dict[Path, str | bytes] = {}
    runs, given = [], description.settings
    control = CONTROLS[given.plan.control or "linuxcnc"]
    for number, run in enumerate(result.layout, start=1):
        stem = run_stem(number, run.station)
        points = f"{_POINTS}/{stem}.csv"
        columns = dict(zip(result.task.machine.columns, run.positions.T, strict=True))
        if run.spindle_deg is not None:
            columns["spindle_deg"] = run.spindle_deg
        files[out / points] = csv_text(columns, decimals=None)
        program = run_program(result, number, control, given.plan.part(ProgramOptions))
        files[out / _PROGRAMS / program_name(number, run.station, control)] = program.encode()
        section = RunSection.of_planned(run, f"{stem}.csv", points)
        if given.plan.instrument == "tracker" and not run.tracker:  # or it would be read as the plan's
            section = section.model_copy(update={"instrument": "interferometer"})
        runs.append(section)
    kept = {name: getattr(given, name) for name in given.model_fields_set - {"run", "simulated"}}
    for axis, stated in zip(result.task.machine.rotary, description.machine.rotary, strict=True):
        if len(axis.nodes_deg) < len(stated.nodes_deg):
            travel = {"travel_deg": tuple(axis.nodes_deg[[0, -1]].tolist())}
            cut = getattr(given.machine, axis.name).model_copy(update=travel)
            kept["machine"] = kept["machine"].model_copy(update={axis.name: cut})
    if result.task.room != "white noise":  # for the rehearsal
        kept["plan"] = given.plan.model_copy(update={"room": result.task.room})
    settings = CampaignFile(**kept, run=tuple(runs))
    overview = {
        out / "campaign.toml": settings.toml(_COMMENT),
        out / "setup.html": render_html(setup_sheet(result, settings)),
        out / "runs.csv": _runs_csv(result, settings),
        out / "predicted.csv": _predicted_csv(result),
    }
    sentences = control.doubts(rotary=bool(result.task.machine.rotary))
    doubts = [Finding("program-syntax", f"{control.dialect.title}: {sentence}") for sentence in sentences]
    doubts.append(
        Finding("assumed-table", f"{table_sentence(result)} The sheet opens with all that was assumed.", "note")
    )
    paths = write_files(overview | files, inputs=inputs)
    return PlannedCampaign(
        plan=result, paths=paths, findings=(*result.breaches, *result.findings, *doubts, *_stale(out, paths))
    )


def _runs_csv(result: Plan, settings: CampaignFile) -> str:
    layout = result.layout
    columns: dict[str, Any] = {"file": [run.file for run in settings.run], "station": [run.station for run in layout]}
    for name, vectors in (
        ("station_{}_mm", [run.position_mm for run in layout]),
        ("offset_{}_mm", [run.offset_mm for run in layout]),
        ("reflector_direction_{}", [aim.direction for aim in result.aims]),
    ):
        columns |= dict(zip(map(name.format, "xyz"), np.array(vectors, dtype=float).T, strict=True))
    columns["cone_deg"] = [aim.cone_deg for aim in result.aims]
    columns["points"] = [len(run.points_mm) for run in layout]
    columns["measuring_min"] = [result.task.pace.measuring_min(run) for run in layout]
    return csv_text(columns, decimals={"cone_deg": 1, "measuring_min": 1})


def _predicted_csv(result: Plan) -> str:
    columns: dict[str, Any] = value_columns(result.evaluations["global"].error_map)
    del columns["value"]
    columns |= {f"expanded_uncertainty_{method}": one.expanded for method, one in result.evaluations.items()}
    return csv_text(columns, decimals={"position_mm": None, "position_deg": None})


def _require_unmeasured(out: Path, description: Description) -> None:
    """A plan may replace only a plan of which nothing has been measured."""
    require_writable([target := out / "campaign.toml"], inputs=[description.path])
    if not target.exists():
        return
    try:
        earlier = read_description(target)
    except InputError:
        earlier = None
    runs = earlier.settings.run if earlier else ()
    if not (earlier and runs) or any(run.points is None or earlier.locate(run.file).exists() for run in runs):
        raise InputError(f"{out} holds a campaign that is not a plan, or is partly measured. Choose another --out.")


def _stale(out: Path, paths: list[Path]) -> list[Finding]:
    present = {*(out / _POINTS).glob("[0-9][0-9]-*.csv"), *(out / _PROGRAMS).glob("*[0-9][0-9][-_]*.*")}
    if not (stale := sorted(present - set(paths))):
        return []
    message = f"{len(stale)} file(s), such as {stale[0]}, are from an earlier plan. Delete them, so that none is run."
    return [Finding("earlier-plan", message)]
