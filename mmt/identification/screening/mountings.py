"""What the reflector's mountings say where they are unknowns: of themselves, of the axes and of the spindle."""

from collections.abc import Iterator, Sequence

import numpy as np

from mmt.identification.common.placement import listed
from mmt.identification.global_method.fit import GlobalFit
from mmt.identification.global_method.model import Model
from mmt.identification.terms.instrument import POINTS_AT_EACH_ANGLE, SpindleAngles, spindle_settings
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
_CENTRED_MM = 0.001  # to which a run that turns the spindle finds its centre line
_OFF_THE_CIRCLE = 0.2  # times the noise of an observation
_MISPLACED_UM = 2000.0  # an axis further than this from its stated centre is misdescribed
_SMALLEST_MM = 1e-5


def known_mountings_mm(observations: Observations, usual_mm: float) -> Floats:
    """Return (n_runs, 3): roughly how well each reflector is known to lie on the spindle, by what was done for it."""
    sigmas_mm = observations.mounting_sigmas_mm(usual_mm)
    turns = (np.diff(observations.spindle_deg, prepend=0) != 0) & spindle_settings(observations).sum(axis=1).astype(
        bool
    )
    enough = np.bincount(observations.run) >= POINTS_AT_EACH_ANGLE * np.bincount(observations.run, turns)
    centred = (observations.spindle_turns & enough)[:, None] & [True, True, False]
    return np.where(centred, np.minimum(sigmas_mm, _CENTRED_MM), sigmas_mm)


def visible_spindle_errors(machine: Machine, observations: Observations, mounting_mm: float) -> tuple[str, ...]:
    """Return the inclinations of the spindle that the offsets are different enough, and known well enough, to show."""
    runs = Kinematics(machine, observations.poses().take(observations.first_rows)).on_spindle
    if not machine.rotary or not runs.any():
        return ()
    sigmas_um = UM_PER_MM * known_mountings_mm(observations, mounting_mm)[runs].clip(_SMALLEST_MM)
    design = small_motions(UM_PER_URAD_MM * observations.run_offsets_mm[runs]) / sigmas_um[..., None]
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


def with_settled_spindle(fit: GlobalFit) -> Model | None:
    """Return the model with the spindle at the angles found, if a straight line to them misses the circle."""
    observations, own = fit.observations, fit.equations.terms.slices.get(SpindleAngles())
    if own is None or fit.geometry.mountings_mm is None:
        return None
    missed_deg = spindle_settings(observations) @ fit.terms_um[own]
    radii_mm = np.hypot(*(observations.offsets_mm + fit.geometry.mountings_mm[observations.run]).T[:2])
    if np.max(UM_PER_MM * radii_mm * (1 - np.cos(np.radians(missed_deg)))) < _OFF_THE_CIRCLE * fit.equations.typical_um:
        return None
    return fit.model.with_rows(spindle_deg=observations.spindle_deg + missed_deg)


def _mounting_factors(fit: GlobalFit) -> Floats:
    """Return (n_runs,) by how much each declared uncertainty of a mounting must grow to explain the fitted one."""
    observations, equations = fit.observations, fit.equations
    assert fit.geometry.mountings_mm is not None
    sigmas_mm = observations.held_mountings_mm(fit.model.weighting.mounting_mm).clip(_SMALLEST_MM)
    squares = np.sum((fit.geometry.mountings_mm / sigmas_mm) ** 2, axis=1)
    # Where the observations are noisier than their weights say, the fitted mountings scatter more too.
    squares /= max(fit.squares / max(len(observations) - equations.n_fitted, 1.0), 1.0)
    own = equations.mountings
    shares = (np.sum(equations.root[own] ** 2, axis=1) * equations.prior_weights[own]).reshape(3, -1)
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
    if any(map(is_axis_offset, machine.errors)):
        yield _axis_location(known_mountings_mm(observations, fit.weighting.mounting_mm).min(axis=0))


def _axis_location(best_mm: Floats) -> Finding:
    """Say how well the rotary axes are located, from the best known mounting along X, Y and Z."""
    unknown, cures = [], []
    if (across_mm := best_mm[:2].max()) > _MEASURED_OFFSET_MM:
        unknown.append(f"{across_mm:g} mm across the spindle")
        cures.append(
            "turn the spindle during one run, with its angle in a column spindle_deg and six or more points at each "
            "angle"
        )
    if best_mm[2] > _MEASURED_OFFSET_MM:
        unknown.append(f"{best_mm[2]:g} mm along the spindle")
        cures.append(
            "measure one run's tool length, put it into its offset_mm, and give that run reflector_mounting_mm = "
            "[3, 3, 0.002] or the like"
        )
    if not cures:
        message = (
            "The rotary axes are located from the reflector's place on the spindle. The uncertainties of the axis "
            "offsets and of predictions include how well that is known."
        )
        return Finding("axis-location", message, "note")
    message = (
        "The pivots of the rotary axes were not found: they are located from the reflector, whose place is known only "
        f"to {' and '.join(unknown)}. The other errors hold, but compensation leaves the uncertain part of the axis "
        f"offsets in the machine. To find them, {', and '.join(cures)}."
    )
    return Finding("axis-location", message)
