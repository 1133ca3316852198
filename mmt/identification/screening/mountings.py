"""What the reflector's mountings say where they are unknowns: of themselves, of the axes and of the spindle."""

from collections.abc import Iterator, Sequence

import numpy as np

from mmt.identification.common.placement import listed
from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.global_method.model import Model
from mmt.measurements.observations import Observations
from mmt.measurements.runs import Run
from mmt.model.kinematics import UM_PER_URAD_MM, Kinematics
from mmt.model.machine import Machine
from mmt.model.names import SPINDLE, is_axis_offset, location_errors_of
from multilat.arrays import UM_PER_MM, Floats
from multilat.errors import Finding, InputError
from multilat.frames import small_motions
from multilat.residuals.chi_square import noise_factors

# A spindle is rarely inclined by more than this. Mountings that show it less well take its effect in unnoticed.
_SPINDLE_URAD = 100.0
_MEASURED_OFFSET_MM = 0.05  # a mounting known this well was measured already
_MISPLACED_UM = 2000.0  # an axis further than this from its stated centre is misdescribed
_SMALLEST_MM = 1e-5


def visible_spindle_errors(machine: Machine, observations: Observations, mounting_mm: float) -> tuple[str, ...]:
    """Return the inclinations of the spindle that the offsets are different enough, and known well enough, to show."""
    runs = Kinematics(machine, observations.poses().take(observations.first_rows)).on_spindle
    if not machine.rotary or not runs.any():
        return ()
    sigmas_um = UM_PER_MM * observations.mounting_sigmas_mm(mounting_mm)[runs].clip(_SMALLEST_MM)
    design = small_motions(UM_PER_URAD_MM * observations.run_offsets_mm[runs]) / sigmas_um[:, None, None]
    chosen = [0, 1, 2]  # a shift of all mountings
    for column in (3, 4, 5):
        root = np.asarray(np.linalg.qr(design[..., [*chosen, column]].reshape(-1, len(chosen) + 1), mode="r"))
        if len(root) > len(chosen) and abs(root[-1, -1]) * _SPINDLE_URAD > 1:
            chosen.append(column)
    return tuple(SPINDLE[column - 3] for column in chosen[3:])


def determined_spindle_errors(fit: GlobalFit) -> tuple[str, ...]:
    """Return those of the fit's inclinations of the spindle that it did determine."""
    error_map, uncertainties = fit.error_map, fit.weighted_uncertainties
    machine = error_map.machine
    return tuple(
        name
        for name in machine.spindle
        if np.isfinite(error_map[name][0]) and uncertainties[machine.slices[name]][0] < 2 * _SPINDLE_URAD
    )


def with_fitted_mountings(fit: GlobalFit) -> Model | None:
    """Widen the uncertainty of mountings that the fit contradicts, so that they do not bend the machine."""
    if not fit.observations.mountings_matter:
        return None
    factors = _mounting_factors(fit)[fit.observations.run]
    return (
        None
        if np.allclose(factors, fit.observations.mounting_factor, rtol=0.05)
        else fit.model.with_rows(mounting_factor=factors)
    )


def _mounting_factors(fit: GlobalFit) -> Floats:
    """Return (n_runs,) by how much each declared uncertainty of a mounting must grow to explain the fitted one."""
    observations, equations = fit.observations, fit.equations
    assert fit.geometry.mountings_mm is not None
    sigmas_mm = observations.held_mountings_mm(fit.model.weighting.mounting_mm).clip(_SMALLEST_MM)
    squares = np.sum(fit.geometry.mountings_mm**2, axis=1) / sigmas_mm**2
    # Where the observations are noisier than their weights say, the fitted mountings scatter more too.
    squares /= max(fit.squares / max(len(observations) - equations.n_fitted, 1.0), 1.0)
    shares = (UM_PER_MM * fit.mounting_uncertainties_mm.T) ** 2 * equations.prior_weights[equations.mountings].reshape(
        3, -1
    )
    return noise_factors(squares * observations.mounting_factor[observations.first_rows] ** 2, (1 - shares).sum(axis=0))


def require_stated_centres(fit: GlobalFit) -> None:
    """Refuse a campaign in which a rotary axis is millimetres from where the description puts it."""
    error_map, uncertainties = fit.error_map, fit.weighted_uncertainties
    machine, wrong = error_map.machine, []
    for axis in machine.rotary:
        places = [machine.slices[name].start for name in location_errors_of(axis.name.lower())[:2]]
        offsets_um = np.nan_to_num(error_map.determined_values[places])
        if np.any(np.abs(offsets_um) > _MISPLACED_UM + 4 * uncertainties[places]):
            centre_mm = axis.centre_mm + axis.frame[:, axis.across] @ offsets_um / UM_PER_MM
            wrong.append(
                f"centre_mm of {axis.name} at about {listed(centre_mm.round(1))}, not {listed(axis.centre_mm)}"
            )
    if wrong:
        raise InputError(
            f"The measurements put {' and '.join(wrong)}; no machine is so far off. Correct the centre, or else the "
            "offset_mm of all runs, since the axes are located from the reflector."
        )


def mounting_findings(fit: GlobalFit, runs: Sequence[Run]) -> Iterator[Finding]:
    """Yield a warning for mountings that contradict their declared uncertainty, and a note on what they limit."""
    if (mountings_mm := fit.geometry.mountings_mm) is None:
        return
    observations, machine = fit.observations, fit.error_map.machine
    factors = observations.mounting_factor[observations.first_rows]
    if (widened := np.flatnonzero(factors > 1)).size:
        worst = widened[np.linalg.norm(mountings_mm[widened], axis=1).argmax()]
        yield Finding(
            "mounting",
            f"In {len(widened)} run(s) the reflector was further from offset_mm than reflector_mounting_mm allows; in "
            f"{runs[worst].name} by {listed(mountings_mm[worst].round(4))} mm. Their uncertainty was widened up to "
            f"{factors.max():.1f} times. Check the offsets, or declare the larger uncertainty.",
        )
    places = [machine.slices[name].start for name in machine.errors if is_axis_offset(name)]
    if places:
        best_mm = observations.mounting_sigmas_mm(fit.weighting.mounting_mm).min()
        cure = " To narrow them, measure one run's offset and give that run its own reflector_mounting_mm."
        yield Finding(
            "axis-location",
            "Where a rotary axis lies relative to the spindle is known only as well as the reflector's mountings, of "
            f"which the best is known to {best_mm:g} mm. The uncertainties of the axis offsets and of predictions "
            f"include that.{cure if best_mm > _MEASURED_OFFSET_MM else ''}",
            "note",
        )
