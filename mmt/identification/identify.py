"""From runs to the machine's errors, by both methods."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mmt.identification.axis_method.fit import AxisFit
from mmt.identification.common.basis import Basis
from mmt.identification.common.estimator import Estimator
from mmt.identification.common.memory import require_memory
from mmt.identification.common.preparation import Prepared, prepare
from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.screening.completeness import common_scale, gaps, refusal
from mmt.identification.screening.disturbance_findings import disturbance_findings
from mmt.identification.screening.faults import Screened, Screening
from mmt.identification.screening.mountings import (
    determined_spindle_errors,
    mounting_findings,
    require_stated_centres,
    visible_spindle_errors,
)
from mmt.identification.screening.reference_position import poor_reference
from mmt.identification.screening.run_findings import RunDiagnosis, diagnose, reversal_finding, run_findings
from mmt.identification.screening.setup_mistakes import compare_stations, require_best_description
from mmt.measurements.pace import Pace
from mmt.measurements.runs import Run
from mmt.measurements.weighting import Weighting
from mmt.model.machine import Machine
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, group_means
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
    disturbances : estimate their sizes from the residuals; if not, the declared ones hold.
    pace : gives the times that the runs lack.
    """

    basis: Basis = field(default_factory=Basis)
    keep_strays: bool = False
    drift: bool = False
    reversal: bool = False
    recalibrate: bool = True
    disturbances: bool = True
    pace: Pace = field(default_factory=Pace)


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Identification:
    """A screened campaign, from which either method's result can be had.

    Attributes
    ----------
    global_fit : the result of the global method, as ``fit`` returns it.
    runs : those that were used.
    diagnoses : what the screening found in each of them.
    findings : what the user should know of this result.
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
    The screened campaign; its ``fit`` gives a method's result, and ``findings`` what the user should know.

    Raises
    ------
    InputError : for a mistake in the description, such as a wrong unit, offset, chain, centre or sense of rotation.
    GeometryError : if no run can be used, or the fit does not settle.
    """
    weighting, options = weighting or Weighting(), options or Options()
    require_memory(machine.n_values, sum(len(run.lengths_mm) * (1 if run.tracker_mm is None else 3) for run in runs))
    prepared = prepare(machine, runs, weighting.mounting_mm, options.pace)
    moved = list(compare_stations(machine, prepared, weighting.mounting_mm))
    screened = _screen(machine, prepared, weighting, options)
    fit = screened.fit
    require_stated_centres(fit)
    diagnoses = diagnose(prepared, screened)
    if fit.disturbances != weighting.disturbances or any(run.noise_factor > 1 or run.drifts for run in diagnoses):
        require_best_description(fit, options.basis, prepared.runs)
    findings = [
        *prepared.findings,
        *moved,
        *run_findings(diagnoses, keep_strays=options.keep_strays, disturbed=bool(fit.disturbances.sizes)),
        *gaps(fit),
    ]
    findings += disturbance_findings(fit.disturbances, weighting.disturbances)
    findings += [*mounting_findings(fit, prepared.runs), *poor_reference(fit)]
    if options.reversal or fit.error_map.reversal_um is not None:
        findings.append(reversal_finding(fit, expected=options.reversal))
    return Identification(
        global_fit=fit,
        runs=prepared.runs,
        diagnoses=diagnoses,
        findings=(*findings, *common_scale(fit.error_map)),
        options=options,
    )


def _screen(machine: Machine, prepared: Prepared, weighting: Weighting, options: Options) -> Screened:
    """Screen the campaign, with those inclinations of the spindle among the errors that it can determine."""
    spindle = visible_spindle_errors(machine, prepared.observations, weighting.mounting_mm)
    while True:
        fitted = machine if spindle == machine.spindle else replace(machine, spindle=spindle)
        screening = Screening(
            fitted,
            prepared,
            weighting,
            options.basis,
            drift=options.drift,
            reversal=options.reversal,
            disturbances=options.disturbances,
        )
        screened = screening.run(keep_strays=options.keep_strays)
        if not spindle or (determined := determined_spindle_errors(screened.fit)) == spindle:
            return screened
        spindle = determined
