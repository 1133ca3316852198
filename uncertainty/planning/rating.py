"""Rating a layout: its uncertainty, its duration, the faults that it can reveal, and the limits that it breaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.identify import Method, identify
from mmt.measurements.runs import Run
from mmt.model.error_map import ErrorMap
from mmt.model.names import is_axis_offset
from multilat.arguments import checked
from multilat.arrays import Floats, Vector, as_vector
from multilat.errors import Finding, GeometryError
from multilat.reprs import short_repr
from multilat.residuals.distributions import normal_quantile
from multilat.residuals.outliers import SMALLEST_BREAK, critical_value
from uncertainty.calibration.evaluation import Evaluation, evaluate
from uncertainty.engine.monte_carlo import MonteCarlo
from uncertainty.experiment.layout import PlannedRun
from uncertainty.experiment.simulation import simulate_perfectly
from uncertainty.experiment.timeline import as_used
from uncertainty.planning.paths import along_moves_mm, collisions_from_above, fineness_of
from uncertainty.planning.site import narrowest_cone
from uncertainty.planning.task import Task
from uncertainty.planning.view import View

_POWER = 0.8  # the chance of finding a fault of the stated size
_HARDLY_CHECKED = 0.05  # redundancy below which a length is hardly checked
_LIMITS = {
    "range": "outside range_mm",
    "clearance": "nearer to the instrument than clearance_mm",
    "elevation": "outside elevation_deg",
    "ram": "hidden by the ram",
    "tilt": "at angles that tilt the instrument beyond instrument_tilt_deg",
    "beam": "hidden by the table or a keep-out box",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Aim:
    """How to turn the reflector for a run.

    Attributes
    ----------
    direction : unit vector along which the reflector looks.
    cone_deg : full angle about it within which the beams arrive.
    """

    direction: Vector
    cone_deg: float


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """A layout with what can be known of it before measuring.

    Attributes
    ----------
    task : for which it was made.
    layout : the runs, in their order.
    aims : how to turn the reflector for each run.
    evaluations : of a machine without errors; the axis method's where it applies.
    stray_um : a stray length of this size is found four times in five, wherever it is.
    break_um : the same for a beam break.
    breaches : where it breaks the instrument's reach, leaves the allowed places, or comes too close to a body.
    findings : warnings and notes.
    """

    task: Task
    layout: tuple[PlannedRun, ...]
    aims: tuple[Aim, ...]
    evaluations: dict[Method, Evaluation]
    stray_um: float
    break_um: float
    breaches: tuple[Finding, ...]
    findings: tuple[Finding, ...]

    @property
    def lengths(self) -> int:
        """The number of lengths."""
        return sum(len(run.points_mm) for run in self.layout)

    @property
    def duration_h(self) -> float:
        """The time for which the machine is taken, setting up included."""
        return self.task.pace.duration_h(self.layout)

    def reflectors_mm(self, number: int) -> Floats:
        """Return the nominal places of the reflector in one run, as its station sees them.

        Parameters
        ----------
        number : of the run, from one.

        Returns
        -------
        (n, 3) coordinates.
        """
        run = self.layout[number - 1]
        return View.of_run(self.task, run).kinematics(_positions(self.task, run)).nominal_mm

    def expanded(self, method: Method = "global") -> dict[str, float]:
        """Return each error's expanded uncertainty, averaged over its nodes.

        Parameters
        ----------
        method : ``"global"`` or ``"axis"``.

        Returns
        -------
        By VDI name, in µm or µrad; NaN where a node is not determined.
        """
        expanded, slices = self.evaluations[method].expanded, self.evaluations[method].error_map.machine.slices
        return {name: float(expanded[slices[name]].mean()) for name in self.task.machine.errors}

    def mean_expanded(self, method: Method = "global") -> float:
        """Return the mean of ``expanded`` over the errors, µm and µrad alike: what the planner minimises.

        The offsets of rotary axes are left out, since they depend on the mountings and not on the layout.

        Parameters
        ----------
        method : ``"global"`` or ``"axis"``.

        Returns
        -------
        The mean, in µm and µrad alike.
        """
        return float(np.mean([value for name, value in self.expanded(method).items() if not is_axis_offset(name)]))


@checked
def rate(task: Task, layout: Sequence[PlannedRun]) -> Plan:
    """Predict what a layout would give: identify its noise-free lengths, and propagate the sources linearly.

    Parameters
    ----------
    task : the machine and its limits.
    layout : the runs.

    Returns
    -------
    The layout with its predicted uncertainty, and any breaches of the limits.

    Raises
    ------
    GeometryError : if it determines no error.
    """
    sources = task.expected_sources
    perfect = ErrorMap(machine=task.machine, values=np.zeros(task.machine.n_values))
    runs = [
        replace(_distinct(run, number), label=_name(number, layout[number - 1]))
        for number, run in enumerate(simulate_perfectly(perfect, [as_used(run, task.pace) for run in layout]), start=1)
    ]
    identification = identify(
        task.machine, runs, sources.weighting, replace(task.options, pace=task.pace, disturbances=False, smooth=False)
    )
    evaluations: dict[Method, Evaluation] = {}
    for method in ("global", "axis"):
        try:
            evaluations[method] = evaluate(identification.fit(method), sources, MonteCarlo(trials=0))
        except GeometryError:
            if method == "global":
                raise
    fit, aims = identification.global_fit, tuple(_aim(task, run) for run in layout)
    stray_um, break_um = _detectable_um(fit)
    warnings = [finding for finding in identification.findings if finding.level == "warning"]
    return Plan(
        task=task,
        layout=tuple(layout),
        aims=aims,
        evaluations=evaluations,
        stray_um=stray_um,
        break_um=break_um,
        breaches=tuple(_breaches(task, layout, aims)),
        findings=(*warnings, *_unchecked(fit)),
    )


def _name(number: int, run: PlannedRun) -> str:
    return f"Run {number} (station {run.station})"


def _distinct(run: Run, number: int) -> Run:
    """A dead path of its own, or a picometre, keeps a repeated run from looking like a file that is listed twice."""
    if run.tracker_mm is None:
        return replace(run, lengths_mm=run.lengths_mm + number)
    return replace(run, tracker_mm=run.tracker_mm + 1e-9 * number)


def _positions(task: Task, run: PlannedRun) -> Floats:
    return run.unmeasured(task.machine).poses(task.machine).positions


def _aim(task: Task, run: PlannedRun) -> Aim:
    view, positions = View.of_run(task, run), _positions(task, run)
    if task.machine.rotary and len(positions) > 1:  # a turn can leave the cone that holds its two ends
        positions = along_moves_mm(positions[:-1], positions[1:]).reshape(-1, positions.shape[1])
    direction, cone_deg = narrowest_cone(view.towards_station(view.kinematics(positions)))
    return Aim(direction=as_vector(direction), cone_deg=cone_deg)


def _detectable_um(fit: GlobalFit) -> tuple[float, float]:
    """Return Baarda's minimal detectable stray and step, each at its worst place."""
    equations, beam = fit.equations, fit.observations.beam
    weights, steps = fit.sigmas_um**-2, [np.full(1, np.inf)]
    whitened = equations.whitened(equations.root)
    for first, count in zip(*np.unique(beam, return_index=True, return_counts=True)[1:], strict=True):
        if fit.observations.coordinates[first]:  # a tracker has no dead path to lose
            continue
        rows = slice(first, first + count)
        taken = np.sum(np.cumsum(whitened(rows) / fit.sigmas_um[rows, None], axis=0)[:-1] ** 2, axis=1)
        if equations.shared is not None:
            on_knots = np.cumsum(weights[rows, None] * (equations.shared.columns[rows] @ equations.shared.root), axis=0)
            taken += np.sum(on_knots[:-1] ** 2, axis=1)
        steps.append(np.cumsum(weights[rows])[:-1] - taken)
    factor = critical_value(len(weights)) + normal_quantile(_POWER)
    weakest = (weights * (1 - equations.leverages)).min(), np.concatenate(steps).min()
    stray_um, break_um = (factor / np.sqrt(one) if one > 1e-6 else np.inf for one in weakest)
    return float(stray_um), float(max(break_um, SMALLEST_BREAK * fit.sigmas_um.max()))


def _unchecked(fit: GlobalFit) -> Iterator[Finding]:
    if count := np.count_nonzero(1 - fit.equations.leverages < _HARDLY_CHECKED):
        yield Finding(
            "unchecked",
            f"{count} length(s) are hardly checked by the others, so a stray among them could pass into the result. "
            "Add points or runs.",
        )


def _breaches(task: Task, layout: Sequence[PlannedRun], aims: Sequence[Aim]) -> Iterator[Finding]:
    for number, (run, aim) in enumerate(zip(layout, aims, strict=True), start=1):
        view, positions, causes = View.of_run(task, run), _positions(task, run), []
        if run.axes_between is None and not task.site.allows(task.machine, view.station_mm, view.offset_mm):
            causes.append("the station is outside the allowed places, or within gap_mm of the reflector's travel")
        on_moves = view.breaches(along_moves_mm(positions[:-1], positions[1:], fineness_of(view)))
        for limit, broken in view.breaches(positions).items():
            where = _LIMITS.get(limit, f"within margin_mm of {limit}")
            if broken.any():
                causes.append(f"{broken.sum()} point(s) are {where}, first point {broken.argmax() + 1}")
            elif (moves := on_moves[limit].any(axis=1)).any():
                causes.append(f"on the move after point {moves.argmax() + 1} the reflector is {where}")
        for way, end in (("approach", positions[0]), ("return", positions[-1])):
            causes += [f"the {way} comes within margin_mm of {name}" for name in collisions_from_above(end, view)]
        if aim.cone_deg > task.reach.cone_deg:
            causes.append(f"the beams span {aim.cone_deg:.0f} degrees, and cone_deg is {task.reach.cone_deg:g}")
        if causes:
            message = f"{_name(number, run)}: {'; '.join(causes)}. Move the station, or change the points."
            yield Finding("out-of-reach", message)
