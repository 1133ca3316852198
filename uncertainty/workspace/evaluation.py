"""The uncertainty of a workspace's errors, by linear propagation and by Monte Carlo."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmt.identification.terms.room import ROOM
from multilat.arrays import UM_PER_MM, Bools, Floats
from multilat.errors import Finding, InputError
from multilat.frames import three_point_frame
from multilat.lengths.interferometer import beams
from multilat.lengths.recalibration import recalibrate_to_nominal
from multilat.network.adjustment import TRIAL_BYTES_PER_LENGTH, adjust_trials
from multilat.reprs import short_repr
from multilat.residuals.chi_square import exceeds
from multilat.workspace.solve import Workspace
from uncertainty.engine.coverage import expand
from uncertainty.engine.monte_carlo import MonteCarlo, Progress, trials_per_batch
from uncertainty.sources.effects import Effect, Noise
from uncertainty.workspace.sources import WorkspaceScene, WorkspaceSources, declared_sizes, estimated_sizes

_BLOCK_ENTRIES = 640_000  # of a source's effects that are propagated at a time
MOST_POINTS_FOR_TRIALS = 1500  # the trials' covariance grows with the square
_EXCESS = "excess residuals"
_SMALL = 1e-3  # of a standard deviation: a step over which the alignment is linear


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class WorkspaceEvaluation:
    """A workspace's errors with their uncertainty. Arrays are (points, 3), in the system's frame.

    Attributes
    ----------
    workspace : the solved points and their errors.
    standard_um : the standard uncertainty of each component.
    expanded_um : for 95 % coverage of each component.
    bias_um : mean of the trials less the simulated error; None for linear propagation.
    budget_um : each source's standard uncertainty, by linear propagation.
    sigma_smr_um : mean standard uncertainty of the stations in their own frame (Camboulives 2015, eq. 3.10).
    trials : how many were run; 0 for linear propagation.
    findings : warnings and notes.
    """

    workspace: Workspace
    standard_um: Floats
    expanded_um: Floats
    bias_um: Floats | None
    budget_um: dict[str, Floats]
    sigma_smr_um: float
    trials: int
    findings: tuple[Finding, ...]


def evaluate_workspace(
    workspace: Workspace,
    sources: WorkspaceSources,
    settings: MonteCarlo | None = None,
    *,
    progress: Progress | None = None,
) -> WorkspaceEvaluation:
    """Evaluate the uncertainty of each error of a workspace, by repeating its campaign.

    The expanded uncertainty is twice the standard one, and more where the trials' 95 % interval is wider or
    the noise had to be estimated from the residuals.

    Parameters
    ----------
    workspace : from ``multilat.solve_workspace``.
    sources : the standard uncertainties of the lengths and of the system.
    settings : how many trials to run, and with which seed; by default 10,000.
    progress : is called with the trials that are done and those that are due.

    Returns
    -------
    The uncertainties, with each source's part.
    """
    settings, fit = settings or MonteCarlo(), workspace.fit
    effects, estimated = _effects(workspace, sources)
    if not effects:
        raise InputError("Every source of uncertainty is zero. Declare at least the interferometer's.")
    findings, n_points, n_lengths = [], len(fit.points), len(fit.rows)
    if estimated:
        message = f"The residuals show slow disturbances, which the uncertainty includes: {', '.join(estimated)}."
        findings.append(Finding("disturbances", message, "note"))
    model = _Repetition(workspace, Noise(effects.values(), n_lengths)) if settings.trials else None
    if model and n_points > MOST_POINTS_FOR_TRIALS:
        message = f"With over {MOST_POINTS_FOR_TRIALS} points the uncertainty is propagated linearly, without trials."
        findings, model = [*findings, Finding("linear", message, "note")], None
    variances = {name: _propagate(workspace, Noise([one], n_lengths).matrix()) for name, one in effects.items()}
    expansion = expand(
        variances,
        dict.fromkeys((_EXCESS, *estimated), max(fit.redundancy, 1)),
        np.arange(3 * (n_points + len(fit.stations_mm))) < 3 * n_points,
        settings,
        model,
        batch=trials_per_batch(TRIAL_BYTES_PER_LENGTH * n_lengths),
        progress=progress,
    )

    def of_points(outputs: Floats) -> Floats:
        return outputs.reshape(-1, 3)[:n_points]

    return WorkspaceEvaluation(
        workspace=workspace,
        standard_um=of_points(expansion.standard),
        expanded_um=of_points(expansion.expanded),
        bias_um=of_points(expansion.summary.mean) if expansion.summary else None,
        budget_um={name: np.sqrt(of_points(part)) for name, part in variances.items()},
        sigma_smr_um=float(np.linalg.norm(expansion.standard.reshape(-1, 3)[n_points:], axis=1).mean()),
        trials=expansion.summary.trials if expansion.summary else 0,
        findings=(*findings, *expansion.findings),
    )


def _effects(workspace: Workspace, sources: WorkspaceSources) -> tuple[dict[str, Effect], list[str]]:
    """Return the effects of what was declared or what the residuals show, and the disturbances that were estimated."""
    fit, declared = workspace.fit, declared_sizes(sources)
    scene = WorkspaceScene(fit.points_mm, fit.stations_mm, fit.station, fit.point, workspace.simultaneous)
    sizes = estimated_sizes(fit, scene.components, declared)
    effects, disturbed = scene.effects(sources, sizes.of), any(sizes.of.values()) and np.isfinite(sizes.white)
    noise = exceeds((sizes.white if disturbed else workspace.network.sigma0) ** 2 * fit.redundancy, fit.redundancy)
    if noise > 1:
        effects[_EXCESS] = Effect(UM_PER_MM * fit.sigmas_mm * np.sqrt(noise**2 - 1))
    return effects, [ROOM[key].source for key, size in sizes.of.items() if size > declared[key]]


def _changes_um(workspace: Workspace, points_mm: Floats, setup_mm: Floats) -> Floats:
    """Return (t, points + stations, 3): how other solutions change the errors, and the stations in their own frame."""
    fit = workspace.fit
    stations_mm = np.concatenate([fit.stations_mm[None], fit.topology.stations_mm(setup_mm)])
    first, second, *others = fit.stations_mm
    off_line_mm = np.linalg.norm(np.cross(np.subtract(others, first), second - first), axis=1)
    third = 2 + int(np.argmax(off_line_mm >= 0.1 * off_line_mm.max()))
    framed_um = UM_PER_MM * three_point_frame(stations_mm[:, [0, 1, third]]).apply(stations_mm)
    errors_um = workspace.errors_of(points_mm.swapaxes(1, 2)) - workspace.errors_um
    return np.concatenate([errors_um, framed_um[1:] - framed_um[0]], axis=1)


def _propagate(workspace: Workspace, effect_um: sparse.csc_array) -> Floats:
    """Return the variances in µm² that one source gives x, y and z of each point, and then of each station."""
    fit, step = workspace.fit, max(1, _BLOCK_ENTRIES // effect_um.shape[0])
    adjustment, variances_um2 = fit.adjustment, np.zeros((len(fit.points) + len(fit.stations_mm), 3))
    for start in range(0, effect_um.shape[1], step):
        lengths_mm = effect_um[:, start : start + step].T.toarray() * (_SMALL / UM_PER_MM)
        weighted_residuals = fit.table.total(lengths_mm * fit.table.row_weights)
        points_mm, setup_mm = adjustment.equations.solve(*adjustment.equations.gradient(weighted_residuals))
        changes_um = _changes_um(workspace, adjustment.points_mm + points_mm, adjustment.setup_mm + setup_mm)
        variances_um2 += np.sum((changes_um / _SMALL) ** 2, axis=0)
    return variances_um2.ravel()


@dataclass(frozen=True, slots=True, eq=False)
class _Repetition:
    """Measure the solved geometry again, with new noise and new stops of the carrier, and solve that."""

    workspace: Workspace
    noise: Noise

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Floats, Bools]:
        fit, topology = self.workspace.fit, self.workspace.fit.topology
        scatter_mm = np.nan_to_num(self.workspace.repositioning_um) / UM_PER_MM
        moves_mm = scatter_mm * rng.normal(size=(count, len(fit.rows), 3))
        distances_mm = beams(fit.points_mm[fit.point] + moves_mm, fit.stations_mm[fit.station])[0]
        noise_um = self.noise.draw(rng, count)
        measured_mm = distances_mm - fit.dead_paths_mm[fit.beam] + noise_um.T / UM_PER_MM
        points_mm, setup_mm = (np.repeat(one, count, 0) for one in (fit.adjustment.points_mm, fit.adjustment.setup_mm))
        try:
            for _ in range(2 if scatter_mm else 1):  # the second pass recalibrates with the trial's own geometry
                aimed_mm, from_mm = points_mm.swapaxes(1, 2)[:, fit.point], topology.stations_mm(setup_mm)
                lengths_mm = recalibrate_to_nominal(measured_mm, aimed_mm + moves_mm, aimed_mm, from_mm[:, fit.station])
                solved = adjust_trials(topology, fit.table.mean(lengths_mm), fit.table.weights, points_mm, setup_mm)
                sound = solved.converged
                points_mm = np.where(sound[:, None, None], solved.points_mm, points_mm)
                setup_mm = np.where(sound[:, None], solved.setup_mm, setup_mm)
        except np.linalg.LinAlgError:
            sound = np.zeros(count, dtype=bool)
        return _changes_um(self.workspace, points_mm, setup_mm).reshape(count, -1).T, sound
