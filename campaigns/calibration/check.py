"""A quick look at the runs so far, while the instrument is still set up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from campaigns.campaign.description import Description, read_description
from campaigns.campaign.layout import planning_task, read_layout
from campaigns.campaign.reader import assemble
from campaigns.campaign.run_file import RunFile, read_point_list, read_run, run_tables
from campaigns.campaign.run_tables import RunTables
from campaigns.campaign.schema import RunSection
from campaigns.files.output import PathLike
from mmt.identification.common.estimator import Estimator
from mmt.identification.common.placement import locate_run
from mmt.identification.identify import Identification, identify
from mmt.identification.screening.completeness import refusal
from mmt.identification.screening.reference_position import with_reference
from mmt.identification.screening.run_findings import RunDiagnosis
from mmt.measurements.runs import Run
from mmt.model.machine import Machine
from multilat.arrays import as_vector
from multilat.errors import Finding, GeometryError, InputError
from multilat.lengths.recalibration import SAME_NOMINAL_MM
from multilat.reprs import short_repr
from uncertainty.calibration.budget import limiting_sentence
from uncertainty.calibration.evaluation import evaluate
from uncertainty.calibration.figures import Figures
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.experiment.layout import PlannedRun
from uncertainty.planning import Pace, rate
from uncertainty.sources.declared import Sources

Verdict = Literal["sound", "usable", "repeat", "mend", "to measure", "unchecked"]
Outcome = RunFile | tuple[Verdict, str]  # a run that was read, or the verdict on one that was not
_WAITING: tuple[Verdict, str] = "to measure", ""
_GAPS = ("not-travelled", "undetermined")
_NOISY = 2.0  # times the declared noise: beyond it a run is worth repeating
_LOSSY = 0.1  # share of lengths lost, likewise
_PREMATURE = ("weak-geometry", "weak-reference", "reference-moved")  # findings that say nothing before the last run
_LEAST_REDUNDANCY = 0.2  # mean redundancy of a run's lengths below which a fault could hide


@dataclass(frozen=True, slots=True, kw_only=True)
class RunCheck:
    """The verdict on one run.

    Attributes
    ----------
    file : its name.
    station : the name of its station.
    verdict : ``"sound"``; ``"usable"``, with faults that were allowed for; ``"repeat"``; ``"mend"``, where the file or
        its ``[[run]]`` is wrong and not the data; ``"unchecked"``; or ``"to measure"``.
    reason : why, in words.
    """

    file: str
    station: str
    verdict: Verdict
    reason: str = ""


@short_repr
@dataclass(frozen=True, slots=True, kw_only=True)
class CampaignCheck:
    """The state of a campaign.

    Attributes
    ----------
    runs : the verdict on each run.
    missing : what the runs so far do not determine, and what would; planned runs that are waiting count.
    findings : warnings and notes.
    limited_by : the sources that limit the runs so far, in a sentence.
    """

    runs: tuple[RunCheck, ...]
    missing: tuple[str, ...]
    findings: tuple[Finding, ...]
    limited_by: str | None = None

    @property
    def needs_action(self) -> bool:
        """Whether something that was measured must be repeated or mended."""
        return any(run.verdict in ("repeat", "mend") for run in self.runs)


def check_campaign(path: PathLike) -> CampaignCheck:
    """Judge each run that exists, and say what is still missing. One bad file does not stop it.

    Parameters
    ----------
    path : a campaign's folder, or its ``campaign.toml``.

    Returns
    -------
    The verdict on each run, and the errors that are still open.

    Raises
    ------
    InputError : only if ``campaign.toml`` itself cannot be used.
    """
    description = read_description(path)
    sections = description.settings.run
    tables = run_tables(description)
    outcomes = [_read(description, section, tables) for section in sections]
    runs = [one.run for one in outcomes if isinstance(one, RunFile)]
    outcomes = [_located(description, one, runs) if isinstance(one, RunFile) else one for one in outcomes]
    campaign = assemble(description, [one for one in outcomes if isinstance(one, RunFile)])
    verdicts: dict[str, tuple[Verdict, str]] = {}
    missing, findings = ["No run can be used yet."], list(campaign.findings)
    limited_by = None
    if campaign.runs:
        options = description.settings.options()
        try:
            machine = _with_reached_reference(campaign.machine, campaign.runs)
            found = identify(machine, campaign.runs, campaign.sources.weighting, options)
        except GeometryError as error:
            verdicts, missing = {run.label: ("unchecked", "") for run in campaign.runs}, [str(error)]
        except InputError as error:
            blamed = [run.label for run in campaign.runs if run.label in str(error)] or [r.label for r in campaign.runs]
            verdicts = {run.label: ("unchecked", "") for run in campaign.runs}
            verdicts |= dict.fromkeys(blamed, ("mend", "see the warning"))
            missing = ["A correct description. Nothing else can be judged before."]
            findings.append(Finding("description", str(error)))
        else:
            if refusal(found.global_fit) is None:
                limited_by = _limited_by(found.fit(), campaign.sources)
            verdicts, missing = _verdicts(description, found), _missing(found)
            premature = [*_PREMATURE, *(["axis-location"] if _WAITING in outcomes else [])]
            if all(verdict == "unchecked" for verdict, _ in verdicts.values()):
                premature.append("excess-noise")
            findings += [one for one in found.findings if one.message not in missing and one.code not in premature]
    if missing and not any(verdict == "mend" for verdict, _ in verdicts.values()):
        missing = _missing_after_plan(description, outcomes) or missing
    checks = []
    for section, outcome in zip(sections, outcomes, strict=True):
        left_out: tuple[Verdict, str] = ("mend", "it cannot be located")
        verdict, reason = verdicts.get(tables.label(section), left_out) if isinstance(outcome, RunFile) else outcome
        checks.append(RunCheck(file=tables.label(section), station=section.station, verdict=verdict, reason=reason))
    return CampaignCheck(runs=tuple(checks), missing=tuple(missing), findings=tuple(findings), limited_by=limited_by)


def _with_reached_reference(machine: Machine, runs: Sequence[Run]) -> Machine:
    """The first runs need not have reached the reference position. Once they have, figures are those of calibrate."""
    positions = np.vstack([run.poses(machine).positions[run.usable] for run in runs])
    if np.all(np.abs(positions - machine.reference).min(axis=0) < SAME_NOMINAL_MM):
        return machine
    nearest = [nodes[np.abs(nodes - at).argmin()] for nodes, at in zip(machine.nodes, positions[0], strict=True)]
    return with_reference(machine, np.array(nearest))


def _read(description: Description, section: RunSection, tables: RunTables) -> Outcome:
    if not description.locate(section.file).exists():
        return _WAITING
    try:
        return read_run(description, section, tables)[0]
    except InputError as error:
        return _failed(error)


def _located(description: Description, file: RunFile, runs: list[Run]) -> Outcome:
    machine, mounting_mm = description.machine, description.settings.sources().reflector_mounting_mm
    try:
        locate_run(machine, file.run, mounting_mm=mounting_mm, others=runs)
    except InputError as error:
        return _failed(error)
    return file


def _failed(error: InputError) -> tuple[Verdict, str]:
    return "repeat" if isinstance(error, GeometryError) else "mend", str(error)


def _missing_after_plan(description: Description, outcomes: list[Outcome]) -> list[str]:
    """Return what the waiting runs will supply, and what they will not; nothing if they cannot be foreseen."""
    waiting = [number for number, outcome in enumerate(outcomes, start=1) if outcome == _WAITING]
    if not waiting:
        return []
    which = (
        f"planned run {waiting[0]}"
        if len(waiting) == 1
        else f"{len(waiting)} planned runs that are still to be measured"
    )
    try:
        planned = read_layout(description, waiting)
        measured = [_as_planned(description, one.run) for one in outcomes if isinstance(one, RunFile)]
        whole = rate(replace(planning_task(description), room="white noise", pace=Pace()), [*measured, *planned])
    except InputError:
        return []
    if gaps := [one.message for one in whole.findings if one.code in _GAPS]:
        return [f"Even with the {which}: {gap}" for gap in gaps]
    return [f"Nothing but the {which}. Then all errors are determined."]


def _as_planned(description: Description, run: Run) -> PlannedRun:
    machine = description.machine
    positions = run.poses(machine).positions[run.usable]
    return PlannedRun(
        station=run.station,
        position_mm=run.position_mm or as_vector(locate_run(machine, run).station_mm),
        points_mm=positions[:, :3],
        angles_deg=positions[:, 3:] if machine.rotary else None,
        offset_mm=run.offset_mm,
        tracker=run.tracker_mm is not None,
        axes_between=run.axes_between,
        reflector_on_table=run.reflector_on_table,
    )


def _limited_by(fit: Estimator, sources: Sources) -> str | None:
    result = evaluate(fit, sources, MonteCarlo(trials=0), by_source=True)
    figures = replace(Figures.of_fit(fit), error_map=result.error_map)
    return limiting_sentence(result.budgets_of(figures.headlines))


def _verdicts(description: Description, found: Identification) -> dict[str, tuple[Verdict, str]]:
    fit = found.global_fit
    redundancy = 1 - np.bincount(fit.observations.run, fit.equations.leverages) / np.bincount(fit.observations.run)
    sections = {run_tables(description).label(section): section for section in description.settings.run}
    verdicts = {}
    for index, run in enumerate(found.diagnoses):
        skipped = 0
        section, own = sections[run.name], found.runs[index]
        if section.points and description.locate(section.points).exists() and own.velocities is None:
            measured = KDTree(own.poses(description.machine).positions[own.usable])
            planned = read_point_list(description.locate(section.points), description, section).positions
            skipped = int(np.count_nonzero(measured.query(planned)[0] > 1))
        verdicts[run.name] = _verdict(run, skipped, float(redundancy[index]))
    return verdicts


def _verdict(run: RunDiagnosis, skipped: int, redundancy: float) -> tuple[Verdict, str]:
    faults = [f"break at row {one.row}" for one in run.breaks]
    faults += [f"instrument knocked at row {one.row}" for one in run.knocks]
    if run.strays:
        faults.append(f"{len(run.strays)} stray length(s)")
    if skipped:
        faults.append(f"{skipped} planned point(s) missing")
    # With so few checks, play or anything else that is still to be found looks like noise.
    noise_factor = run.noise_factor if redundancy >= _LEAST_REDUNDANCY else 1.0
    if noise_factor > 1:
        faults.append(f"noise {noise_factor:.1f} times the declared")
    if run.drifts:
        faults.append(f"drift of {run.drift_um:+.1f} um")
    if noise_factor > _NOISY or len(run.strays) + skipped > _LOSSY * run.lengths_used:
        return "repeat", "; ".join(faults)
    if faults:
        return "usable", "; ".join(faults)
    if redundancy < _LEAST_REDUNDANCY:
        return "unchecked", "no gross fault; fine ones show once more runs exist"
    what = "points" if run.measured == "coordinates" else "lengths"
    return "sound", f"{run.lengths_used} {what}, residuals {run.rms_um:.2f} um rms"


def _missing(found: Identification) -> list[str]:
    gaps = [one.message for one in found.findings if one.code in _GAPS]
    cause = refusal(found.global_fit)
    return gaps if cause is None or any(gap in cause for gap in gaps) else [cause, *gaps]
