"""Raw probe points: ring gauge, eccentricity, and the errors of the cuts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from campaigns.files.output import PathLike, csv_text
from campaigns.files.tables import XYZ, Column, read_table
from campaigns.machining.finishing import cut_numbers
from campaigns.machining.paths import read_path
from mmt import Mounting
from mmt.machining import normal_errors_mm, probe_eccentricity, stylus_radius
from mmt.machining.finishing.contour import Side
from mmt.machining.finishing.probe import Eccentricity, Stylus
from multilat.arguments import checked
from multilat.arrays import Floats
from multilat.errors import Finding, InputError, about
from multilat.reprs import short_repr

_POINT = [Column(name) for name in XYZ]


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class ProbedErrors:
    """The table that ``finish_corrections`` reads.

    Attributes
    ----------
    columns : its columns, by name.
    findings : warnings and notes.
    """

    columns: dict[str, Floats | list[str] | list[int]]
    findings: tuple[Finding, ...]

    def csv(self) -> str:
        """Return it as text."""
        return csv_text(self.columns, decimals=7)


@checked
def ring_gauge(points: PathLike, diameter_mm: float, *, mounting: Mounting | None = None) -> Stylus:
    """Find the stylus radius in a ring gauge.

    Parameters
    ----------
    points : a table of the stylus centres ``x_mm,y_mm,z_mm``; a column ``surface`` may mark rows as ``face`` or
        ``bore``.
    diameter_mm : the ring's calibrated diameter.
    mounting : the place of the part on a calibrated machine, whose errors are then allowed for.

    Returns
    -------
    The radius, and the probing error.

    Raises
    ------
    InputError : for a table that cannot be read, or points that make no circle.
    """
    table = read_table(Path(points), [*_POINT, Column("surface", "text", required=False)])
    surfaces = np.char.lower(table.texts("surface") if "surface" in table else ["bore"] * len(table))
    if (bad := ~np.isin(surfaces, ("face", "bore"))).any():
        raise table.error(int(bad.argmax()), "surface", "this surface is unknown. Write face or bore.")
    face, points_mm = surfaces == "face", table.stack(*XYZ)
    found = stylus_radius(
        points_mm[~face], diameter_mm, face_mm=points_mm[face] if face.any() else None, mounting=mounting
    )
    return replace(found, findings=(*table.findings, *found.findings))


@checked
def bore_eccentricity(
    points: PathLike, centre_mm: tuple[float, float], *, mounting: Mounting | None = None
) -> Eccentricity:
    """Find the probe's eccentricity in a milled bore.

    Parameters
    ----------
    points : a table of the stylus centres ``x_mm,y_mm,z_mm``.
    centre_mm : the X and Y about which the bore was milled.
    mounting : the place of the part on a calibrated machine, whose errors are then allowed for.

    Returns
    -------
    The eccentricity with its uncertainty.

    Raises
    ------
    InputError : for a table that cannot be read, or points that make no circle.
    """
    table = read_table(Path(points), _POINT)
    found = probe_eccentricity(table.stack(*XYZ), centre_mm, mounting=mounting)
    return replace(found, findings=(*table.findings, *found.findings))


@checked
def probed_errors(
    points: PathLike,
    path: PathLike,
    *,
    material: Side,
    tool_radius_mm: float,
    stylus_radius_mm: float,
    depth_mm: float,
    finish_depth_mm: float,
    eccentricity_mm: tuple[float, float] = (0.0, 0.0),
) -> ProbedErrors:
    """Turn probed stylus centres into errors against each cut's nominal wall.

    Parameters
    ----------
    points : a table of ``station,cut,x_mm,y_mm,z_mm``.
    path : the finishing path, which follows the last probed cut.
    material : on which side of the travel the part is, seen from +Z: ``"left"`` or ``"right"``.
    tool_radius_mm : the radius of the cutter.
    stylus_radius_mm : the apparent radius of the stylus ball.
    depth_mm : the nominal radial depth of every earlier cut.
    finish_depth_mm : that of the finishing pass.
    eccentricity_mm : of the probe, along X and Y.

    Returns
    -------
    The table that ``finish_corrections`` reads.

    Raises
    ------
    InputError : for files that cannot be read, or points that lie off the path.
    """
    if not all(0 < size < 1000 for size in (tool_radius_mm, stylus_radius_mm, depth_mm, finish_depth_mm)):
        raise InputError("The two radii and the two depths must be above zero and below a metre. Give them in mm.")
    table = read_table(Path(points), [Column("station", "text"), Column("cut"), *_POINT])
    cuts, finishing = cut_numbers(table), read_path(path, material)
    with about(table.path):
        errors_mm, wall_mm, normals = normal_errors_mm(
            finishing.contours,
            table.stack(*XYZ) - (*eccentricity_mm, 0),
            finish_depth_mm + depth_mm * (cuts.max() - cuts),
            tool_radius_mm=tool_radius_mm,
            stylus_radius_mm=stylus_radius_mm,
        )
    if (off := ~(np.abs(errors_mm) < np.where(cuts > 0, 1, 4) * depth_mm)).any():
        text = "the point is not on the wall of this cut. Check --material, the radii, the depths and the coordinates."
        raise table.error(int(off.argmax()), None, text)
    columns: dict[str, Floats | list[str] | list[int]] = {"station": table.texts("station"), "cut": cuts.tolist()}
    columns |= {"nominal_depth_mm": np.where(cuts > 0, depth_mm, 0.0), "error_mm": errors_mm}
    columns |= {"x_mm": wall_mm[:, 0], "y_mm": wall_mm[:, 1], "z_mm": table.numbers("z_mm")}
    columns |= {"nx": normals[:, 0], "ny": normals[:, 1]}
    return ProbedErrors(columns=columns, findings=(*table.findings, *finishing.findings))
