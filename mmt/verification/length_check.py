"""A map against lengths that it was not fitted to. Only each run's station and dead paths are adjusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mmt.identification.common.preparation import Prepared, prepare
from mmt.identification.terms.catalogue import declared_sizes
from mmt.identification.terms.instrument import Latency
from mmt.identification.terms.term import Sightlines, components_of
from mmt.measurements.observations import Observations
from mmt.measurements.runs import Run
from mmt.measurements.weighting import Weighting, mounting_effect
from mmt.model.error_map import ErrorMap, MapLike, as_error_map, times_covariance, whole_sensitivity, whole_values
from mmt.model.kinematics import Kinematics
from mmt.model.machine import Machine
from mmt.model.patterns import pattern_covariances_um2
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Bools, Floats, Ints, group_means
from multilat.errors import Finding, GeometryError, InputError
from multilat.lengths.interferometer import beams
from multilat.reprs import short_repr
from multilat.residuals.distributions import chi_square_limit

_RISK = 0.001  # of calling a sound map inconsistent
_FREE = 1e-4  # relative singular value below which a path leaves a direction of its station open
_BLOCK = 2048


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class CheckedRun:
    """Residuals, measured minus computed, of one run.

    Attributes
    ----------
    name : of the run, such as its file.
    rows : (n,) the row of each length in that file.
    uncorrected_um : (n,) the residuals for a machine without errors.
    residuals_um : (n,) those for the machine that the map describes.
    sigmas_um : standard uncertainty of each measured length.
    """

    name: str
    rows: Ints
    uncorrected_um: Floats
    residuals_um: Floats
    sigmas_um: Floats


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class LengthCheck:
    """The residuals, and their chi-square against the noise of the lengths and the covariance of the map.

    Attributes
    ----------
    runs : the residuals of each run.
    chi_square : of all residuals together.
    degrees_of_freedom : of that chi-square.
    findings : warnings and notes.
    """

    runs: tuple[CheckedRun, ...]
    chi_square: float
    degrees_of_freedom: int
    findings: tuple[Finding, ...]

    @property
    def ratio(self) -> float:
        """The size of the residuals over the size that the uncertainties let one expect."""
        return float(np.sqrt(self.chi_square / self.degrees_of_freedom))

    @property
    def consistent(self) -> bool:
        """Whether the uncertainties explain the residuals."""
        return bool(self.chi_square < chi_square_limit(_RISK, self.degrees_of_freedom))


@checked
def check_lengths(
    error_map: MapLike, machine: Machine, runs: Sequence[Run], weighting: Weighting, *, scale_um_per_m: float = 0.0
) -> LengthCheck:
    """Check a map against measured lengths; only each run's station and dead path are adjusted.

    Parameters
    ----------
    error_map : the machine's errors, or a result that holds them, such as a ``Calibration``.
    machine : the machine on which the runs were measured.
    runs : lengths that were not used to fit the map.
    weighting : their noise.
    scale_um_per_m : a standard uncertainty that is common to all lengths.

    Returns
    -------
    The residuals without and with the map, and their chi-square.

    Raises
    ------
    InputError : if no run can be located within the map.
    """
    error_map = as_error_map(error_map)
    if rotary := [axis.name for axis in (*machine.rotary, *error_map.machine.rotary)]:
        raise InputError(
            f"Lengths cannot be checked against a map with the rotary axis {rotary[0]}. Calibrate the new campaign, "
            "and compare the two calibrations."
        )
    if any(run.axes_between is not None or run.reflector_on_table for run in runs):
        raise InputError("Only runs that see the whole chain can check a map. Leave out those with axes_between.")
    prepared = prepare(machine, [run.distances_only() for run in runs])
    observations = prepared.observations
    observations = observations.with_breaks(observations.breaks | prepared.gross_breaks)
    covered = error_map.covers(observations.readings_mm, observations.offsets_mm)
    findings = [*prepared.findings, *_left_out(prepared, covered)]
    size = len(whole_values(error_map)) + 1
    checked, normal, freedom = [], np.zeros((size + 1, size + 1)), 0
    for index, run in enumerate(prepared.runs):
        kept = (observations.run == index) & covered & ~prepared.gross_strays
        if not kept.any():
            continue
        own = observations.take(kept)
        if len(own) <= own.beam.max() + 4:
            findings.append(Finding("run-left-out", f"{run.name} was left out: too few of its lengths remain."))
            continue
        result, whitened, rank = _check_run(error_map, run, own, prepared.stations_mm[index], weighting)
        checked.append(result)
        normal += whitened.T @ whitened
        freedom += len(own) - rank
    if not checked:
        raise GeometryError(" ".join(["No run can check the map.", *(finding.message for finding in findings[:2])]))
    known = times_covariance(error_map, np.eye(size - 1))
    covariance, right_side = linalg.block_diag(known, scale_um_per_m**2), normal[:-1, -1]
    # Woodbury's identity: what the map's own uncertainty can explain comes off the plain sum of squares.
    explained = right_side @ covariance @ np.linalg.solve(np.eye(size) + normal[:-1, :-1] @ covariance, right_side)
    return LengthCheck(
        runs=tuple(checked),
        chi_square=max(float(normal[-1, -1] - explained), 0.0),
        degrees_of_freedom=freedom,
        findings=tuple(findings),
    )


def _check_run(
    error_map: ErrorMap, run: Run, own: Observations, station_mm: Floats, weighting: Weighting
) -> tuple[CheckedRun, Floats, int]:
    """Also return, in standard deviations, the residuals' sensitivity to each value and to the scale,
    and themselves.
    """
    nominal_mm, poses = own.readings_mm + run.offset_mm, own.poses()
    reversal_um = np.zeros(3) if error_map.reversal_um is None else np.nan_to_num(error_map.reversal_um)
    errors_um = error_map.error_at_um(poses)
    distances_mm, directions = beams(nominal_mm, station_mm)
    sightlines = Sightlines(
        machine=error_map.machine,
        observations=own,
        kinematics=Kinematics(error_map.machine, poses),
        beams_mm=nominal_mm - station_mm,
        directions=directions,
    )
    latency_mm = Latency().component(sightlines).columns.toarray() / UM_PER_MM
    mounting = mounting_effect(directions, error_map.rotation_urad(own.readings_mm), own.run)
    resting_um = np.linalg.norm(
        np.where(own.approach == 0, directions * reversal_um / 2, 0.0), axis=1
    )  # on either flank
    swings_um = own.mounting_sigmas_mm(weighting.mounting_mm) * mounting
    declared_um = weighting.observation_sigmas_um(own, distances_mm, np.zeros((len(own), 0)), swings_um)
    sigmas_um = np.sqrt(
        declared_um**2 + _unmodelled_um2(error_map, sightlines, weighting) + resting_um**2 + weighting.drift_um**2 / 12
    )
    residuals_um = _adjusted_um(nominal_mm + errors_um / UM_PER_MM, own, station_mm, sigmas_um, latency_mm)
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(own), _BLOCK)]
    sensitivities = np.vstack(
        [np.einsum("ni,niv->nv", directions[b], whole_sensitivity(error_map, poses.take(b))) for b in blocks]
    )
    whitened = np.column_stack([sensitivities, 1e-3 * distances_mm, residuals_um]) / sigmas_um[:, None]
    free = linalg.orth(_design(directions, own, latency_mm) / sigmas_um[:, None], _FREE)
    result = CheckedRun(
        name=run.name,
        rows=np.array([run.row(index) for index in own.index]),
        uncorrected_um=_adjusted_um(nominal_mm, own, station_mm, sigmas_um, latency_mm),
        residuals_um=residuals_um,
        sigmas_um=sigmas_um,
    )
    return result, whitened - free @ (free.T @ whitened), free.shape[1]


def _unmodelled_um2(error_map: ErrorMap, sightlines: Sightlines, weighting: Weighting) -> Floats:
    """Return the variance that the map's patterns, and the declared disturbances, add to each length."""
    own, directions, sizes = sightlines.observations, sightlines.directions, declared_sizes(weighting.disturbances)
    variances_um2 = np.zeros(len(own))
    for term, one in components_of(sizes, sightlines).items():
        variances_um2 += sizes[term] ** 2 * one.variances(own.run)
    if error_map.patterns is not None:
        covariances_um2 = pattern_covariances_um2(error_map.patterns, error_map.machine, own.poses())
        variances_um2 += np.einsum("ni,nij,nj->n", directions, covariances_um2, directions)
    return variances_um2


def _design(directions: Floats, own: Observations, latency_mm: Floats) -> Floats:
    return np.column_stack([directions, np.eye(own.beam.max() + 1)[own.beam], latency_mm])


def _adjusted_um(
    points_mm: Floats, own: Observations, station_mm: Floats, sigmas_um: Floats, latency_mm: Floats
) -> Floats:
    """Return the residuals once station and dead paths fit these points."""
    for _ in range(6):
        distances_mm, directions = beams(points_mm, station_mm)
        misfits_mm = own.lengths_mm - distances_mm
        misfits_mm -= group_means(misfits_mm, own.beam)
        design = _design(directions, own, latency_mm)
        step_mm = np.linalg.lstsq(design / sigmas_um[:, None], misfits_mm / sigmas_um, rcond=_FREE)[0]
        station_mm = station_mm - step_mm[:3]
    return np.asarray(UM_PER_MM * (misfits_mm - design @ step_mm))


def _left_out(prepared: Prepared, covered: Bools) -> list[Finding]:
    observations, findings = prepared.observations, []
    for code, flagged, what in (
        ("outside-map", ~covered, "lie where the map gives no error at their offset, and were left out"),
        ("stray", prepared.gross_strays, "are off by over a millimetre, and were left out"),
        ("beam-break", prepared.gross_breaks, "follow a beam break, and start a new dead path"),
    ):
        if flagged.any():
            run = prepared.runs[observations.run[flagged][0]]
            first = f"{run.name}, row {run.row(int(observations.index[flagged][0]))}"
            findings.append(Finding(code, f"{flagged.sum()} lengths {what}; the first is {first}."))
    return findings
