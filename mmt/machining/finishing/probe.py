"""The probe itself: its stylus radius from a ring gauge, and its eccentricity from a milled bore (Guiassa 2009)."""

from dataclasses import dataclass

import numpy as np

from mmt.compensation.workpiece import Mounting
from mmt.tasks.features import fit_circle, fit_plane
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats
from multilat.errors import Finding, GeometryError, InputError
from multilat.reprs import short_repr

_ROUGH_UM = 10.0  # a spindle probe scatters less than this about a ring gauge
_FLAT = 0.02  # points whose width is below this share of their length lie on a line


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Stylus:
    """The apparent radius of a stylus, pre-travel included.

    Attributes
    ----------
    radius_mm : the ring's radius less that of the circle through the stylus centres.
    u_radius_mm : from the scatter alone, without the ring's certificate; NaN for three points.
    deviations_um : (n,) about the fitted circle: the probing error, which is checked and not mapped.
    findings : warnings and notes.
    """

    radius_mm: float
    u_radius_mm: float
    deviations_um: Floats
    findings: tuple[Finding, ...]


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Eccentricity:
    """What to subtract from the X and Y of every probe point.

    Attributes
    ----------
    offset_mm : along X and Y.
    u_offset_mm : its standard uncertainties.
    deviations_um : (n,) about the fitted circle.
    findings : warnings and notes.
    """

    offset_mm: tuple[float, float]
    u_offset_mm: tuple[float, float]
    deviations_um: Floats
    findings: tuple[Finding, ...]


@checked
def stylus_radius(
    bore_mm: Floats, ring_diameter_mm: float, *, face_mm: Floats | None = None, mounting: Mounting | None = None
) -> Stylus:
    """Find the apparent radius of a stylus in a ring gauge.

    Parameters
    ----------
    bore_mm : (n, 3) stylus centres in the ring.
    ring_diameter_mm : its calibrated diameter.
    face_mm : (m, 3) stylus centres on its face, if it may be tilted.
    mounting : the place of the part on a calibrated machine, whose errors are then allowed for.

    Returns
    -------
    The radius, and the probing error.

    Raises
    ------
    GeometryError : if the points make no circle.
    """
    if mounting is not None:
        bore_mm = bore_mm + mounting.probe_error_mm(bore_mm)
        face_mm = None if face_mm is None else face_mm + mounting.probe_error_mm(face_mm)
    in_plane = np.eye(3)[:2]
    if face_mm is not None:
        _require_spread(face_mm, "face")
        in_plane = fit_plane(face_mm).axes[:2]
    _, radius_mm, deviations_mm, u_mm = _circle(bore_mm @ in_plane.T)
    if not 0 < (stylus_mm := ring_diameter_mm / 2 - radius_mm) < np.inf:
        raise InputError(
            f"The stylus centres lie on a diameter of {2 * radius_mm:.4f} mm, which does not fit in a ring of "
            f"{ring_diameter_mm:g} mm. Give the ring's diameter in mm, and points without radius compensation."
        )
    return Stylus(
        radius_mm=stylus_mm,
        u_radius_mm=float(u_mm[2]),
        deviations_um=UM_PER_MM * deviations_mm,
        findings=_roughness(deviations_mm, "Clean the ring and the stylus, check that it is tight, and probe again."),
    )


@checked
def probe_eccentricity(
    bore_mm: Floats, centre_mm: tuple[float, float], *, mounting: Mounting | None = None
) -> Eccentricity:
    """Find how far the stylus centre lies beside the spindle's axis.

    Parameters
    ----------
    bore_mm : (n, 3) stylus centres in a symmetric bore.
    centre_mm : the X and Y about which that bore was milled.
    mounting : takes out the difference between the machine's errors at the probe and at the tool.

    Returns
    -------
    The eccentricity with its uncertainty.

    Raises
    ------
    GeometryError : if the points make no circle.
    """
    if mounting is not None:
        bore_mm = bore_mm + mounting.probe_error_mm(bore_mm) - mounting.tool_error_mm(bore_mm)
    fitted_mm, _, deviations_mm, u_mm = _circle(bore_mm[:, :2])
    x_mm, y_mm = map(float, fitted_mm - centre_mm)
    if np.hypot(x_mm, y_mm) > 1:
        raise InputError(
            f"The points are centred on ({fitted_mm[0]:.3f}, {fitted_mm[1]:.3f}) mm, too far from the programmed "
            "centre for an eccentricity. Give that centre in the coordinates of the points."
        )
    return Eccentricity(
        offset_mm=(x_mm, y_mm),
        u_offset_mm=(float(u_mm[0]), float(u_mm[1])),
        deviations_um=UM_PER_MM * deviations_mm,
        findings=_roughness(deviations_mm, "Part error may pass for eccentricity; use a stiff, symmetric part."),
    )


def _circle(flat_mm: Floats) -> tuple[Floats, float, Floats, Floats]:
    """Return centre, radius, deviations and the uncertainties of (x, y, radius) for (n, 2) points."""
    _require_spread(flat_mm, "bore")
    circle = fit_circle(np.pad(flat_mm, ((0, 0), (0, 1))))
    if not np.isfinite(radius_mm := float(circle.diameter_mm) / 2):
        raise GeometryError("No circle fits the points of the bore. Remove those that are not on it.")
    radii_mm, ones = radius_mm + circle.deviations_mm, np.ones((len(flat_mm), 1))
    centre_mm = circle.centre_mm[:2]
    design = np.hstack([(flat_mm - centre_mm) / radii_mm[:, None], ones])
    variance = np.sum(circle.deviations_mm**2) / (len(flat_mm) - 3) if len(flat_mm) > 3 else np.nan
    return centre_mm, radius_mm, circle.deviations_mm, np.sqrt(variance * np.diag(np.linalg.inv(design.T @ design)))


def _require_spread(points_mm: Floats, surface: str) -> None:
    extents = np.linalg.svd(points_mm - points_mm.mean(axis=0), compute_uv=False) if len(points_mm) > 2 else (0, 0)
    if extents[1] <= _FLAT * extents[0]:
        raise GeometryError(f"The {surface} has too few points, or they lie on a line. Spread 3 or more all round it.")


def _roughness(deviations_mm: Floats, cure: str) -> tuple[Finding, ...]:
    if (range_um := UM_PER_MM * np.ptp(deviations_mm)) <= _ROUGH_UM:
        return ()
    return (Finding("not-round", f"The points scatter over {range_um:.1f} µm about their circle. {cure}"),)
