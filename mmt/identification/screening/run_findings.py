"""What a screened campaign has to say about each run, as records and as findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mmt.identification.common.preparation import Prepared
from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.screening.search import Screened
from mmt.identification.screening.strays_and_breaks import knocked_rows
from mmt.identification.terms.instrument import Drift, Latency, moving_runs
from mmt.measurements.runs import Run
from multilat.arrays import Vector, as_vector
from multilat.errors import Finding, listed_briefly

_SLIGHT = 1.3  # times the declared noise, which disturbances that are quicker than assumed can leave


@dataclass(frozen=True, slots=True, kw_only=True)
class Break:
    """A step in a run's lengths.

    Attributes
    ----------
    row : the first row after it.
    step_um : its size.
    declared : whether the user named it.
    """

    row: int
    step_um: float
    declared: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Knocked:
    """A move of the instrument during a run.

    Attributes
    ----------
    row : the first row after it.
    move_um : along X, Y and Z.
    """

    row: int
    move_um: Vector


@dataclass(frozen=True, slots=True, kw_only=True)
class Stray:
    """An outlier: a length that the others contradict, or such a point of a tracker.

    Attributes
    ----------
    row : in the run's file.
    residual_um : measured minus computed; for a point, the largest of its three residuals.
    """

    row: int
    residual_um: float


@dataclass(frozen=True, slots=True, kw_only=True)
class RunDiagnosis:
    """One run as the global fit sees it.

    Attributes
    ----------
    name : of the run, such as its file.
    station : the name of its station.
    offset_mm : the nominal offset of the reflector.
    position_mm : of the station in the machine's frame, less any mounting error that is no unknown.
    dead_path_mm : distance = length + dead path, before any break.
    lengths_used : the number of lengths, or of a tracker's points, in the fit.
    rms_um : of their residuals.
    noise_factor : by how much its declared noise was widened.
    drift_um : from the start of the run to its end, where it was estimated.
    u_drift_um : the standard uncertainty of that drift.
    breaks : the beam breaks that were declared or found.
    strays : the outliers.
    excluded_rows : those that the user left out.
    empty_rows : those without a length or a reading.
    measured : ``"lengths"`` of an interferometer, or a tracker's ``"distances"`` or ``"coordinates"``.
    mounting_mm : actual less nominal offset, where that was an unknown.
    u_mounting_mm : its standard uncertainty.
    averaging_factor : the share of the declared noise that is left in the mean of each stop's samples.
    latency_ms : of the lengths behind the readings, for a run in motion.
    u_latency_ms : its standard uncertainty.
    knocks : where the instrument moved. ``position_mm`` is its place before them.
    """

    name: str
    station: str
    offset_mm: Vector
    position_mm: Vector
    dead_path_mm: float
    lengths_used: int
    rms_um: float
    noise_factor: float
    drift_um: float | None
    u_drift_um: float | None
    breaks: tuple[Break, ...]
    strays: tuple[Stray, ...]
    excluded_rows: tuple[int, ...]
    empty_rows: tuple[int, ...]
    measured: Literal["lengths", "distances", "coordinates"] = "lengths"
    mounting_mm: Vector | None = None
    u_mounting_mm: Vector | None = None
    averaging_factor: float = 1.0
    latency_ms: float | None = None
    u_latency_ms: float | None = None
    knocks: tuple[Knocked, ...] = ()

    @property
    def drifts(self) -> bool:
        """Whether the drift is significant."""
        return abs(self.drift_um or 0) > 3 * (self.u_drift_um or 0)


def diagnose(prepared: Prepared, screened: Screened) -> tuple[RunDiagnosis, ...]:
    """Return a record for each run."""
    return tuple(_diagnose_run(prepared, screened, index) for index in range(len(prepared.runs)))


def _diagnose_run(prepared: Prepared, screened: Screened, index: int) -> RunDiagnosis:
    run, fit = prepared.runs[index], screened.fit
    used, knocked = fit.observations, knocked_rows(fit.model)
    rows = np.flatnonzero(used.run == index)
    dead_paths_mm = fit.dead_paths_mm[used.beam[rows]]
    breaks = [
        Break(
            row=run.row(used.index[rows[at]]),
            step_um=float(1e3 * (dead_paths_mm[at - 1] - dead_paths_mm[at])),
            declared=any(used.index[rows[at - 1]] < one <= used.index[rows[at]] for one in run.breaks),
        )
        for at in np.flatnonzero((used.breaks & ~knocked)[rows])
    ]
    own = prepared.observations.run[screened.strays] == index
    points, residuals_um = prepared.observations.index[screened.strays][own], screened.stray_residuals_um[own]
    strays = [(at, max(residuals_um[points == at], key=abs)) for at in np.unique(points)]
    mountings_mm = fit.geometry.mountings_mm
    drift_um, u_drift_um = _drift_um(fit, index)
    moving, latencies, noise_factor = (
        moving_runs(used).tolist(),
        fit.estimates[Latency()],
        used.noise_factor[rows].max(),
    )
    knocks = sorted((knock for knock in fit.model.knocks if knock.run == index), key=lambda knock: knock.index)
    return RunDiagnosis(
        name=run.name,
        station=run.station,
        offset_mm=as_vector(np.array(run.offset_mm)),
        position_mm=as_vector(fit.stations_mm[index]),
        dead_path_mm=float(dead_paths_mm[0]),
        lengths_used=len(np.unique(used.index[rows])),
        rms_um=float(np.sqrt(np.mean(fit.residuals_um[rows] ** 2))),
        noise_factor=max(float(noise_factor), 1.0),
        averaging_factor=min(float(noise_factor), 1.0),
        latency_ms=float(latencies.values[moving.index(index)]) if index in moving else None,
        u_latency_ms=float(latencies.uncertainties[moving.index(index)]) if index in moving else None,
        drift_um=drift_um,
        u_drift_um=u_drift_um,
        breaks=tuple(breaks),
        knocks=tuple(
            Knocked(row=run.row(one.index), move_um=as_vector(fit.estimates[one].values[:3])) for one in knocks
        ),
        strays=tuple(Stray(row=run.row(at), residual_um=float(residual)) for at, residual in strays),
        excluded_rows=tuple(run.row(at) for at in sorted(run.excluded)),
        empty_rows=_empty_rows(run),
        measured="coordinates" if run.tracker_mm is not None else "distances" if run.by_tracker else "lengths",
        mounting_mm=None if mountings_mm is None else as_vector(mountings_mm[index]),
        u_mounting_mm=None if mountings_mm is None else as_vector(fit.mounting_uncertainties_mm[index]),
    )


def _drift_um(fit: GlobalFit, run: int) -> tuple[float, float] | tuple[None, None]:
    """Return a run's drift with its standard uncertainty: the sum of its own, and of its part in that of all runs."""
    slices = fit.equations.terms.slices
    own = [slices[term].start + run for term in slices if isinstance(term, Drift) and term.run in (None, run)]
    if not own:
        return None, None
    root = fit.equations.root[fit.equations.linear][own]
    return float(fit.terms_um[own].sum()), float(np.linalg.norm(root.sum(axis=0)))


def _empty_rows(run: Run) -> tuple[int, ...]:
    return tuple(run.row(int(at)) for at in np.flatnonzero(~run.complete) if at not in run.excluded)


def run_findings(
    runs: Sequence[RunDiagnosis], *, keep_strays: bool, disturbed: bool, misfit: bool
) -> Iterator[Finding]:
    """Yield a finding for each fault, by file and row.

    ``disturbed`` says that the fit knows disturbances, and ``misfit`` that the model does not fit, which is then the
    cause of the noise that all runs share.
    """
    for run in runs:
        for step in run.breaks:
            size = _size(step.step_um, "+")
            if step.declared:
                yield Finding("beam-break", f"{run.name}, row {step.row}: declared beam break of {size}.", "note")
            else:
                message = f"{run.name}, row {step.row}: beam break; the lengths step by {size} and got a new dead path."
                yield Finding("beam-break", message)
        for knock in run.knocks:
            yield Finding(
                "knock",
                f"{run.name}, row {knock.row}: the instrument was knocked, and moved by "
                f"{_size(float(np.linalg.norm(knock.move_um)))}. Its new place was estimated from there on. "
                "Check that it is clamped.",
            )
        if run.strays:
            listed = listed_briefly([f"row {stray.row} ({stray.residual_um:+.1f} um)" for stray in run.strays])
            fate = "Kept in the fit, as asked" if keep_strays else "Left out"
            what = "point" if run.measured == "coordinates" else "length"
            yield Finding("stray-length", f"{run.name}, {listed}: stray {what}. {fate}.")
        if run.empty_rows:
            rows = ", ".join(map(str, run.empty_rows[:12])) + (" and more" if len(run.empty_rows) > 12 else "")
            yield Finding("empty-rows", f"{run.name}: no length or reading in row {rows}; skipped.", "note")
    if drifts := [run for run in runs if run.drifts]:
        listed = ", ".join(f"{run.name} by {run.drift_um:+.1f} um" for run in drifts)
        yield Finding("drift", f"Lengths drift during the run: {listed}. A linear drift was estimated and removed.")
    yield from _noise_findings(runs, _SLIGHT if disturbed else 1.0, misfit=misfit)


def _size(size_um: float, sign: str = "") -> str:
    return f"{size_um:{sign}.1f} um" if abs(size_um) < 1000 else f"{size_um / 1000:{sign}.4f} mm"


def _noise_findings(runs: Sequence[RunDiagnosis], harmless: float, *, misfit: bool) -> Iterator[Finding]:
    common = min(run.noise_factor for run in runs)
    if common > 1 and not misfit:
        worst = max(runs, key=lambda run: run.rms_um)
        yield Finding(
            "excess-noise",
            f"The residuals of all runs are {common:.1f} times the declared noise (largest in {worst.name}: "
            f"{worst.rms_um:.2f} um rms), and the uncertainties were widened to match. Raise the values in "
            "[uncertainty] if the conditions explain it.",
            "warning" if common > harmless else "note",
        )
    for run in runs:
        if run.noise_factor > common:
            yield Finding(
                "excess-noise",
                f"{run.name}: the residuals are {run.noise_factor:.1f} times the declared noise ({run.rms_um:.2f} um "
                "rms). The run was given less weight and the uncertainties were widened; repeat it if you can.",
            )
