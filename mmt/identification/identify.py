"""From runs to the machine's errors, by both methods."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mmt.identification.axis_method.fit import AxisFit
from mmt.identification.common.basis import Basis, scattered_axes
from mmt.identification.common.estimator import Estimator
from mmt.identification.common.memory import require_memory
from mmt.identification.common.preparation import Prepared, parked_as_read, prepare
from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.global_method.model import Model, Smoothness
from mmt.identification.screening.completeness import common_scale, gaps, refusal
from mmt.identification.screening.mountings import (
    determined_spindle_errors,
    mounting_findings,
    require_stated_centres,
    visible_spindle_errors,
)
from mmt.identification.screening.reference_position import poor_reference, with_measured_reference
from mmt.identification.screening.run_findings import RunDiagnosis, diagnose, run_findings
from mmt.identification.screening.search import Screened, search
from mmt.identification.screening.setup_mistakes import (
    compare_stations,
    require_best_description,
    require_few_strays,
    require_small_errors,
)
from mmt.identification.screening.term_findings import term_findings
from mmt.identification.screening.unseen import UnseenCheck, unseen_check
from mmt.identification.terms.catalogue import declared_sizes
from mmt.identification.terms.instrument import Drift
from mmt.measurements.pace import Pace
from mmt.measurements.runs import Run
from mmt.measurements.weighting import Weighting
from mmt.model.machine import Machine
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats, group_means
from multilat.errors import Finding, GeometryError, InputError
from multilat.reprs import short_repr

Method = Literal["global", "axis"]
_TWO_TARGETS = 7.0  # times the usual scatter of a point, or a micrometre


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """How to identify. Drift and reversal are estimated anyway where the data shows them.

    Attributes
    ----------
    basis : the unknowns of a profile in the global method.
    keep_strays : name stray lengths, but leave them in.
    drift : estimate a linear drift in every run.
    reversal : estimate the reversal of each axis.
    recalibrate : the axis method's recalibration to nominal; off only to study its worth.
    disturbances : look for disturbances, ripple and bending in the residuals; if not, the declared sizes hold.
    pace : gives the times that the runs lack.
    smooth : where an axis's points do not lie on its nodes, hold its profiles by a smoothness that the data gives.
    """

    basis: Basis = field(default_factory=Basis)
    keep_strays: bool = False
    drift: bool = False
    reversal: bool = False
    recalibrate: bool = True
    disturbances: bool = True
    pace: Pace = field(default_factory=Pace)
    smooth: bool = True


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Identification:
    """A screened campaign, from which either method's result can be had.

    Attributes
    ----------
    global_fit : the result of the global method, as ``fit`` returns it.
    runs : those that were used.
    diagnoses : what the screening found in each of them.
    findings : warnings and notes.
    options : as they were given.
    """

    global_fit: GlobalFit
    runs: tuple[Run, ...]
    diagnoses: tuple[RunDiagnosis, ...]
    findings: tuple[Finding, ...]
    options: Options

    def fit(self, method: Method = "global") -> Estimator:
        """Return one method's result.

        Parameters
        ----------
        method : ``"global"`` or ``"axis"``.

        Returns
        -------
        The fit. Its ``error_map`` has the errors; ``uncertainty.evaluate`` takes it and adds their uncertainty.

        Raises
        ------
        GeometryError : if the campaign does not allow that method.
        """
        if method not in ("global", "axis"):
            raise InputError(f"The method {method!r} is unknown. Use global or axis.")
        if cause := refusal(self.global_fit):
            raise GeometryError(cause)
        return self.global_fit if method == "global" else self._axis_fit

    @property
    def repositioning_um(self) -> float | None:
        """The scatter of the readings about their nominal positions, per axis; None on a free path."""
        observations = self.global_fit.observations
        read_at_rest = ~observations.commanded & ~observations.velocities.any(axis=1)
        if not read_at_rest.any():
            return None
        observations = observations.take(read_at_rest & (np.diff(observations.point, prepend=-1) > 0))
        _, place, visits = np.unique(observations.nominal_mm, axis=0, return_inverse=True, return_counts=True)
        if np.sum(visits - 1) <= 0.1 * len(observations):
            return None
        deviations_um = UM_PER_MM * (observations.readings_mm - group_means(observations.readings_mm, place))
        repeats = visits[visits > 1] - 1
        variances_um2 = np.bincount(place, np.mean(deviations_um**2, axis=1))[visits > 1] / repeats
        # Two targets a tenth of a millimetre apart share a nominal position, and their distance is no scatter.
        one_target = np.sqrt(variances_um2) <= _TWO_TARGETS * max(np.sqrt(np.median(variances_um2)), 1.0)
        return float(np.sqrt(np.average(variances_um2[one_target], weights=repeats[one_target])))

    @cached_property
    def unseen(self) -> UnseenCheck | None:
        """How well the global fit predicts what is left out of it; None if the rest of the campaign cannot tell."""
        return unseen_check(self.global_fit, [run.station for run in self.runs])

    @cached_property
    def _axis_fit(self) -> AxisFit:
        require_memory(self.global_fit.error_map.machine.n_values, len(self.global_fit.observations), axis_method=True)
        try:
            return AxisFit(self.global_fit, recalibrated=self.options.recalibrate)
        except GeometryError as error:
            raise GeometryError(
                f"The axis method does not apply to this campaign: {error}. It needs a positioning cube and three "
                "parallel lines per axis, each measured from four stations; the global method takes any path."
            ) from error


@checked
def identify(
    machine: Machine, runs: Sequence[Run], weighting: Weighting | None = None, options: Options | None = None
) -> Identification:
    """Locate the stations, screen the observations and fit the machine.

    Parameters
    ----------
    machine : the chain and the nodes.
    runs : lengths, a tracker's coordinates, or some of each.
    weighting : the declared noise; by default that of a LaserTracer and of a usual tracker.
    options : the basis, and what to estimate or keep in any case.

    Returns
    -------
    The screened campaign; its ``fit`` gives a method's result, and ``findings`` its warnings and notes.

    Raises
    ------
    InputError : for a mistake in the description, such as a wrong unit, offset, chain, centre or sense of rotation.
    GeometryError : if no run can be used, or the fit does not settle.
    """
    weighting, options = weighting or Weighting(), options or Options()
    require_memory(machine.n_values, sum(len(run.lengths_mm) * (1 if run.tracker_mm is None else 3) for run in runs))
    machine = parked_as_read(machine, runs)
    prepared = prepare(machine, runs, weighting.mounting_mm, options.pace)
    moved = list(compare_stations(machine, prepared, weighting.mounting_mm))
    require_few_strays(machine, prepared, prepared.gross_strays)
    model, reference_notes = with_measured_reference(
        _first_model(machine, prepared, weighting, options), prepared.stations_mm
    )
    screened = _screen(model, prepared.stations_mm, options)
    require_few_strays(machine, prepared, screened.strays)
    require_small_errors(screened.fit)
    fit = screened.fit
    require_stated_centres(fit)
    diagnoses = diagnose(prepared, screened)
    if fit.disturbances != weighting.disturbances or any(run.noise_factor > 1 or run.drifts for run in diagnoses):
        require_best_description(fit, prepared.runs)
    findings = [
        *prepared.findings,
        *moved,
        *reference_notes,
        *run_findings(
            diagnoses,
            keep_strays=options.keep_strays,
            disturbed=bool(fit.disturbances.sizes),
            misfit=bool(screened.misfit),
        ),
        *gaps(fit),
    ]
    findings += term_findings(screened, reversal_expected=options.reversal)
    findings += [*mounting_findings(fit, prepared.runs), *poor_reference(fit)]
    return Identification(
        global_fit=fit,
        runs=prepared.runs,
        diagnoses=diagnoses,
        findings=(*findings, *common_scale(fit.error_map)),
        options=options,
    )


def _screen(model: Model, stations_mm: Floats, options: Options) -> Screened:
    """Screen the campaign, with those inclinations of the spindle among the errors that it can determine."""
    spindle = visible_spindle_errors(model.machine, model.observations, model.weighting.mounting_mm)
    while True:
        screened = search(
            replace(model, machine=replace(model.machine, spindle=spindle)),
            stations_mm,
            reversal=options.reversal,
            disturbances=options.disturbances,
            keep_strays=options.keep_strays,
        )
        if not spindle or (determined := determined_spindle_errors(screened.fit)) == spindle:
            return screened
        spindle = determined


def _first_model(machine: Machine, prepared: Prepared, weighting: Weighting, options: Options) -> Model:
    """Return the model with the declared terms, and with the gross faults that each run shows by itself."""
    observations = prepared.observations
    observations = replace(
        observations.with_breaks(observations.breaks | prepared.gross_breaks),
        used=~prepared.gross_strays,
        judged=observations.breaks,
    )
    sizes = declared_sizes(weighting.disturbances, 0.0 if options.drift else weighting.drift_um)
    smooth = options.smooth and options.basis.kind == "nodes"
    return Model(
        machine=machine,
        observations=observations,
        weighting=weighting,
        basis=options.basis,
        sizes=sizes | ({Drift(free=True): 0.0} if options.drift else {}),
        smoothness=Smoothness(axes=scattered_axes(machine, observations.poses(nominal=True)) if smooth else ()),
    )
