"""Calibrating a workspace without kinematics from its folder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import XYZ
from campaigns.workspace.folder import WorkspaceFile, WorkspaceRunFile, read_runs, read_settings
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats
from multilat.errors import Finding, about
from multilat.reprs import short_repr
from multilat.workspace.solve import Workspace, solve_workspace
from uncertainty.engine.monte_carlo import MonteCarlo, Progress
from uncertainty.workspace.evaluation import WorkspaceEvaluation, evaluate_workspace

ERROR_COLUMNS = ("ex_um", "ey_um", "ez_um")
_OPTIONAL_SOURCES = ("system_noise_um", "repeatability_um", "target_offset_um", "wavelength_um_per_m")


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class WorkspaceCalibration:
    """A calibrated workspace, and what it was made from.

    Attributes
    ----------
    settings : ``workspace.toml`` as it was read; its tables and keys are attributes.
    evaluation : the errors with their uncertainty.
    seed : that of the Monte Carlo trials.
    inputs : the SHA-256 of each file that was read.
    findings : warnings and notes.
    """

    settings: WorkspaceFile
    evaluation: WorkspaceEvaluation
    seed: int
    inputs: dict[Path, str]
    findings: tuple[Finding, ...]

    @property
    def workspace(self) -> Workspace:
        """The solution."""
        return self.evaluation.workspace

    def summary(self) -> list[tuple[str, str]]:
        """Return the main figures, labelled."""
        workspace, expanded_um = self.workspace, self.evaluation.expanded_um
        sizes_um, frame = np.linalg.norm(workspace.errors_um, axis=1), workspace.frame_points
        rms_um, worst = np.sqrt(np.mean(sizes_um**2)), workspace.names[sizes_um.argmax()]
        visits = f"one after the other; they scatter by {workspace.repositioning_um:.1f} µm per axis"
        return [
            ("Points", f"{len(sizes_um)}, from {len(workspace.fit.stations_mm)} stations"),
            ("Visits", "simultaneous" if workspace.simultaneous else visits),
            ("Alignment", f"on points {', '.join(workspace.names[i] for i in frame)}" if frame else "best rigid fit"),
            ("Error", f"{rms_um:.1f} µm rms, at most {sizes_um.max():.1f} µm (point {worst})"),
            ("U of a component (95 %)", f"{expanded_um.mean():.2f} µm on average, at most {expanded_um.max():.2f} µm"),
            ("Residuals", f"{workspace.network.sigma0:.2f} times the declared; redundancy {workspace.fit.redundancy}"),
        ]

    def budget(self) -> list[tuple[str, float, float]]:
        """Return each source with its rms standard uncertainty in µm and its share of the variance, largest first."""
        variances = {name: float(np.mean(part**2)) for name, part in self.evaluation.budget_um.items()}
        lines = [(name, variance**0.5, variance / sum(variances.values())) for name, variance in variances.items()]
        return sorted(lines, key=lambda line: -line[1])

    def errors_csv(self) -> str:
        """Return a row for each point: its indication, error, standard (u) and expanded uncertainty."""
        workspace, evaluation = self.workspace, self.evaluation
        columns = error_columns(workspace.names, workspace.indicated_mm, workspace.errors_um)
        for prefix, values_um in (("u", evaluation.standard_um), ("expanded", evaluation.expanded_um)):
            columns |= {f"{prefix}_{name}": column for name, column in zip(ERROR_COLUMNS, values_um.T, strict=True)}
        return csv_text(columns, decimals=dict.fromkeys(XYZ, 6))

    def budget_csv(self) -> str:
        """Return the budget as a table."""
        header = ("source", "standard_uncertainty_um", "share_of_variance")
        return csv_text(dict(zip(header, zip(*self.budget(), strict=True), strict=True)))


def error_columns(names: Sequence[str], indicated_mm: Floats, errors_um: Floats) -> dict[str, Iterable[object]]:
    """Return the columns that a result and a simulation's truth share."""
    return {"point": names, **dict(zip((*XYZ, *ERROR_COLUMNS), [*indicated_mm.T, *errors_um.T], strict=True))}


@checked
def calibrate_workspace(
    path: PathLike,
    *,
    alignment: Literal["best-fit", "three-points"] = "best-fit",
    frame_points: Sequence[str] | None = None,
    keep_strays: bool = False,
    monte_carlo: MonteCarlo | None = None,
    progress: Progress | None = None,
) -> WorkspaceCalibration:
    """Find the errors of an optical system or a robot at the points that were measured.

    Parameters
    ----------
    path : a folder with a ``workspace.toml``.
    alignment : of the multilaterated points on the indicated ones: ``"best-fit"`` or ``"three-points"``.
    frame_points : the names of those three points; naming them implies that alignment.
    keep_strays : name the lengths that stand out, but leave them in the fit.
    monte_carlo : how many trials to run, and with which seed; by default 10,000.
    progress : is called as the work goes on, with what is being done, how much of it is done, and how much is due.

    Returns
    -------
    The calibration, for ``write_workspace``.

    Raises
    ------
    InputError : for files that cannot be read, or runs that do not determine the points.
    """
    file, settings, sha256 = read_settings(path)
    files, monte_carlo = read_runs(file, settings), monte_carlo or MonteCarlo()
    with about(file):
        sources = settings.sources()
        workspace = solve_workspace(
            [one.run for one in files],
            interferometer=sources.interferometer,
            position_um=sources.position_um,
            simultaneous=settings.simultaneous,
            same_point_mm=settings.same_point_mm,
            keep_strays=keep_strays,
        )
        if frame_points or alignment == "three-points":
            workspace = workspace.aligned_on(frame_points)
        evaluation = evaluate_workspace(workspace, sources, monte_carlo, progress=progress)
    findings = [finding for one in files for finding in one.findings]
    findings += [*_faults(workspace, files), *workspace.findings, *evaluation.findings]
    if zero := [name for name in _OPTIONAL_SOURCES if not np.any(getattr(sources, name))]:
        findings.append(Finding("zero-sources", f"Taken as zero: {', '.join(zero)}.", "note"))
    return WorkspaceCalibration(
        settings=settings,
        evaluation=evaluation,
        seed=monte_carlo.seed,
        inputs={file: sha256} | {path: digest for one in files for path, digest in one.hashes.items()},
        findings=tuple(dict.fromkeys(findings)),
    )


def _faults(workspace: Workspace, files: list[WorkspaceRunFile]) -> Iterator[Finding]:
    places = [(one.path.name, row, one.run.station) for one in files for row in one.rows]
    network, template = workspace.network, "{}, row {} (station {})"
    for index, step_mm in zip(network.breaks, network.break_steps_mm, strict=True):
        message = f"beam break; the lengths step by {step_mm:+.4f} mm and got a new dead path."
        yield Finding("beam-break", f"{template.format(*places[index])}: {message}")
    for index in network.strays:
        off_um = UM_PER_MM * network.residuals_mm[index]
        size = "or another of this point" if np.isnan(off_um) else f"off by {off_um:+.1f} µm"
        fate = "Kept, as asked" if network.used[index] else "Left out"
        yield Finding("stray-length", f"{template.format(*places[index])}: stray row, {size}. {fate}.")
