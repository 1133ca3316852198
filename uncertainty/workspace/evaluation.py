"""The uncertainty of a workspace's errors, by linear propagation and by Monte Carlo."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmt.identification.terms.room import ROOM
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints, Vector
from multilat.errors import Finding, InputError
from multilat.frames import three_point_frame
from multilat.lengths.interferometer import beams
from multilat.lengths.recalibration import recalibrate_to_nominal
from multilat.network.adjustment import TRIAL_BYTES_PER_LENGTH, adjust_trials
from multilat.reprs import short_repr
from multilat.residuals.chi_square import exceeds
from multilat.residuals.components import Component
from multilat.residuals.variance_components import Sizes
from multilat.workspace.solve import Workspace
from uncertainty.calibration.linear import TWO_SIGMA, coverage_factor
from uncertainty.engine.monte_carlo import MonteCarlo, Progress, run_trials, trials_per_batch
from uncertainty.sources.declared import LengthSources
from uncertainty.workspace.disturbances import workspace_disturbances

_BLOCK_ENTRIES = 640_000  # of a source's effects that are propagated at a time
MOST_POINTS_FOR_TRIALS = 1500  # the trials' covariance grows with the square
_EXCESS = "excess residuals"
_DISTURBANCES = {term.source: key for key, term in ROOM.items() if hasattr(LengthSources(), key)}
_SMALL = 1e-3  # of a standard deviation: a step over which the alignment is linear


@checked
@dataclass(frozen=True, slots=True, kw_only=True)
class WorkspaceSources(LengthSources):
    """Standard uncertainties. A stop is one halt of the carrier; simultaneous instruments share it.

    Attributes
    ----------
    interferometer_um : the constant part of the noise of one length.
    interferometer_um_per_m : the part that grows with the distance.
    environment_factor : multiplies both parts.
    air_wander_um_per_m : of the air along the beam, over minutes. This and the other disturbances with a memory are
        lower bounds: where the residuals show more, that counts instead.
    position_wander_um : of the tool point against the station, per axis, over half an hour.
    dead_path_wander_um : of all lengths alike, over half an hour.
    reflector_form_um : of the reflector with the direction of the beam, in each run.
    system_noise_um : of one indication, per stop; one value, or one per axis of the system.
    repeatability_um : of the reflector against what the system follows, per stop and axis.
    target_offset_um : the same, but per point: it recurs with the pose, so no residual shows it.
    wavelength_um_per_m : wavelength or air index, common to all lengths.
    """

    system_noise_um: float | Vector
    repeatability_um: float = 0.0
    target_offset_um: float = 0.0
    wavelength_um_per_m: float = 0.0

    @property
    def position_um(self) -> Floats:
        """(3,) scatter of one indication against the reflector."""
        return np.asarray(np.hypot(self.system_noise_um, np.full(3, self.repeatability_um)))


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
    findings : what the user should know of this result.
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
    findings: list[Finding] = []
    declared = {name: getattr(sources, name) for name in _DISTURBANCES.values()}
    components, sizes = workspace_disturbances(workspace, declared)
    if estimated := [source for source, name in _DISTURBANCES.items() if sizes.of[name] > declared[name]]:
        message = f"The residuals show slow disturbances, which the uncertainty includes: {', '.join(estimated)}."
        findings.append(Finding("disturbances", message, "note"))
    effects_um = _effects_um(workspace, sources, components, sizes)
    if not effects_um:
        raise InputError("Every source of uncertainty is zero. Declare at least the interferometer's.")
    variances = {name: _propagate(workspace, effect) for name, effect in effects_um.items()}
    n_points, parts = len(fit.points), np.array([*variances.values()])
    dof = np.array([max(fit.redundancy, 1) if name in (_EXCESS, *estimated) else np.inf for name in variances])
    factor = coverage_factor(parts, dof, TWO_SIGMA)[:n_points]
    standard_um, bias_um, trials = np.sqrt(parts.sum(axis=0)), None, settings.trials
    expanded_um = factor * standard_um[:n_points]
    if trials and n_points > MOST_POINTS_FOR_TRIALS:
        message = f"With over {MOST_POINTS_FOR_TRIALS} points the uncertainty is propagated linearly, without trials."
        findings, trials = [*findings, Finding("linear", message, "note")], 0
    if trials:
        model = _Repetition(workspace, sparse.hstack(list(effects_um.values()), format="csr"))
        batch = trials_per_batch(TRIAL_BYTES_PER_LENGTH * len(fit.rows))
        summary = run_trials(model, settings, batch=batch, progress=progress)
        standard_um, trials = summary.standard_uncertainty.reshape(-1, 3), summary.trials
        bias_um, low_um, high_um = (one.reshape(-1, 3)[:n_points] for one in (summary.mean, summary.low, summary.high))
        expanded_um = np.max([factor * standard_um[:n_points], -low_um, high_um], axis=0)
        if summary.failed:
            message = (
                f"{summary.failed} of {trials:,} Monte Carlo trials found no solution and are in no statistic, so the "
                "uncertainties may be too small. Keep the points away from the plane of the stations."
            )
            findings.append(Finding("failed-trials", message))
    return WorkspaceEvaluation(
        workspace=workspace,
        standard_um=standard_um[:n_points],
        expanded_um=expanded_um,
        bias_um=bias_um,
        budget_um={name: np.sqrt(part[:n_points]) for name, part in variances.items()},
        sigma_smr_um=float(np.linalg.norm(standard_um[n_points:], axis=1).mean()),
        trials=trials,
        findings=tuple(findings),
    )


def _effects_um(
    workspace: Workspace, sources: WorkspaceSources, components: dict[str, Component], sizes: Sizes[str]
) -> dict[str, sparse.csc_array]:
    """Return for each source that is not zero an (n lengths, k) matrix; each column is drawn once per campaign.

    A point is *defined* by its mean indication, so the noise of an indication acts through the lengths.
    """
    fit = workspace.fit
    distances_mm, directions = beams(fit.points_mm[fit.point], fit.stations_mm[fit.station])
    rows = np.arange(len(distances_mm))
    stop = fit.point if workspace.simultaneous else rows

    def along_beams(sigmas_um: float | Vector, group: Ints) -> sparse.csc_array:
        places = np.repeat(rows, 3), (3 * group[:, None] + np.arange(3)).ravel()
        return sparse.csc_array(((directions * sigmas_um).ravel(), places))

    disturbed = any(sizes.of.values()) and np.isfinite(sizes.white)
    noise = exceeds((sizes.white if disturbed else workspace.network.sigma0) ** 2 * fit.redundancy, fit.redundancy)
    effects = {
        "interferometer": sparse.diags_array(sources.interferometer.sigma_um(distances_mm)),
        "system noise": along_beams(sources.system_noise_um, stop),
        "repeatability": along_beams(sources.repeatability_um, stop),
        "target offset": along_beams(sources.target_offset_um, fit.point),
        "wavelength": sparse.csc_array(1e-3 * sources.wavelength_um_per_m * distances_mm[:, None]),
        _EXCESS: sparse.diags_array(UM_PER_MM * fit.sigmas_mm * np.sqrt(noise**2 - 1)),
    }
    for source, name in _DISTURBANCES.items():
        effects[source] = sizes.of[name] * (components[name].columns @ components[name].root)
    return {name: sparse.csc_array(effect) for name, effect in effects.items() if effect.count_nonzero()}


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
    """Return the (points + stations, 3) variances in µm² that one source causes."""
    fit, step = workspace.fit, max(1, _BLOCK_ENTRIES // effect_um.shape[0])
    adjustment, variances_um2 = fit.adjustment, np.zeros((len(fit.points) + len(fit.stations_mm), 3))
    for start in range(0, effect_um.shape[1], step):
        lengths_mm = effect_um[:, start : start + step].T.toarray() * (_SMALL / UM_PER_MM)
        weighted_residuals = fit.table.total(lengths_mm * fit.table.row_weights)
        points_mm, setup_mm = adjustment.equations.solve(*adjustment.equations.gradient(weighted_residuals))
        changes_um = _changes_um(workspace, adjustment.points_mm + points_mm, adjustment.setup_mm + setup_mm)
        variances_um2 += np.sum((changes_um / _SMALL) ** 2, axis=0)
    return variances_um2


@dataclass(frozen=True, slots=True, eq=False)
class _Repetition:
    """Measure the solved geometry again, with new noise and new stops of the carrier, and solve that."""

    workspace: Workspace
    effect_um: sparse.csr_array

    def __call__(self, rng: np.random.Generator, count: int) -> tuple[Floats, Bools]:
        fit, topology = self.workspace.fit, self.workspace.fit.topology
        scatter_mm = np.nan_to_num(self.workspace.repositioning_um) / UM_PER_MM
        moves_mm = scatter_mm * rng.normal(size=(count, len(fit.rows), 3))
        distances_mm = beams(fit.points_mm[fit.point] + moves_mm, fit.stations_mm[fit.station])[0]
        noise_um = self.effect_um @ rng.normal(size=(self.effect_um.shape[1], count))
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
