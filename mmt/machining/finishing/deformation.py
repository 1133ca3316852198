"""From corrections at a few stations to a continuous path, by deforming a B-spline (Guiassa, doctoral thesis, 4.4)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from mmt.machining.finishing.contour import (
    Contours,
    Feet,
    Side,
    corners,
    heights_of,
    lengths_mm,
    normals_of,
)
from mmt.machining.finishing.cuts import named_stations
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats
from multilat.errors import Finding, InputError, listed_briefly
from multilat.reprs import short_repr

_DEGREE = 3
_HOLD_MM, _REACH_MM = 1.0, 4.0  # from a wall's path: a lead is shifted in full, and no longer at all
_ON_PATH_MM = 0.01
_LARGEST_MM = 2.0  # of a correction
_WIDEST_MM = 100.0  # of a tool's radius
_ONE_PLACE_MM = 0.5  # stations this close along the path are one, probed at several heights


def fit_spline(points_mm: Floats, n_control: int, parameters: Floats | None = None) -> BSpline:
    """Fit a cubic B-spline with even knots and pinned ends to (n, 2) points, by default at their chord lengths."""
    if parameters is None:
        parameters = lengths_mm(points_mm) / lengths_mm(points_mm)[-1]
    knots = np.pad(np.linspace(0, 1, n_control - _DEGREE + 1), _DEGREE, mode="edge")
    basis = BSpline.design_matrix(parameters, knots, _DEGREE).tocsc()
    ends_mm, inner = points_mm[[0, -1]], basis[:, 1:-1]
    control_mm = spsolve((inner.T @ inner).tocsc(), inner.T @ (points_mm - basis[:, [0, n_control - 1]] @ ends_mm))
    return BSpline(knots, np.vstack([ends_mm[0], control_mm, ends_mm[1]]), _DEGREE)


@short_repr
@checked(may_be_nan=("points_mm",))
@dataclass(frozen=True, kw_only=True, eq=False)
class Corrections:
    """How much deeper the path must go at some points of the finished wall.

    Attributes
    ----------
    stations : the names of the points.
    points_mm : (n, 2), or (n, 3) if their height is to pick the pass.
    corrections_mm : (n,) along the normal, into the material.
    u_corrections_mm : their standard uncertainty; the spline may smooth away what lies within it.
    """

    stations: tuple[str, ...]
    points_mm: Floats
    corrections_mm: Floats
    u_corrections_mm: Floats | float = 0.0


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Wall:
    """One stretch from corner to corner, as splines over the share of its length.

    Attributes
    ----------
    nominal : the programmed path.
    corrected : the path with the corrections.
    length_mm : of the programmed path.
    closed : whether it is a loop.
    n_stations : how many probed points lie on it.
    fit_um : the rms distance of the nominal spline from the programmed path.
    lost_um : the largest part of a station's correction that the corrected spline misses.
    """

    nominal: BSpline
    corrected: BSpline
    length_mm: float
    closed: bool
    n_stations: int
    fit_um: float
    lost_um: float

    def shift_mm(self, along_mm: Floats | float) -> Floats:
        """Return the corrected path minus the nominal one. The error of the fit is in both, and drops out.

        Parameters
        ----------
        along_mm : distances from the start of the wall.

        Returns
        -------
        (..., 2) shifts in mm.
        """
        share = np.clip(along_mm / self.length_mm, 0, 1)
        return np.asarray(self.corrected(share) - self.nominal(share))


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Deformation:
    """The shift of a finishing path, at every height at which it passes the probed walls.

    Attributes
    ----------
    walls : the splines of each probed wall.
    contours : the programmed path of each wall.
    slides_mm : (walls, 2 ends, 2): what takes an end to the point where it meets the next wall.
    others : paths that are no part of a probed wall, and stay.
    findings : warnings and notes.
    """

    walls: tuple[Wall, ...]
    contours: Contours
    slides_mm: Floats
    others: Contours | None
    findings: tuple[Finding, ...]

    def shift_mm(self, points_mm: Floats) -> Floats:
        """Return the shift of program points. Leads follow the wall nearby; other paths stay.

        Parameters
        ----------
        points_mm : (n, 2) in program coordinates.

        Returns
        -------
        (n, 2) shifts in mm.
        """
        feet, shift_mm = self.contours.feet(points_mm), np.zeros_like(points_mm)
        for index in np.unique(feet.contour):
            wall, along_mm = self.walls[index], feet.along_mm[feet.contour == index]
            to_ends_mm = np.column_stack([along_mm, wall.length_mm - along_mm])
            nearness = np.clip(1 - to_ends_mm / min(_REACH_MM, wall.length_mm), 0, 1)
            shift_mm[feet.contour == index] = wall.shift_mm(along_mm) + nearness @ self.slides_mm[index]
        weights = np.interp(feet.distances_mm, (_HOLD_MM, _REACH_MM), (1, 0))
        if self.others is not None:
            off_wall_mm, off_other_mm = (
                (distances_mm - _ON_PATH_MM).clip(0)
                for distances_mm in (feet.distances_mm, self.others.feet(points_mm).distances_mm)
            )
            weights *= 1 - off_wall_mm / (off_wall_mm + off_other_mm).clip(1e-12)
        return np.asarray(shift_mm * weights[:, None])


@checked
def deform_path(
    path: Contours, corrections: Corrections, *, tolerance_um: float = 1.0, n_control: int | None = None
) -> Deformation:
    """Spread the corrections along the walls on which their stations lie.

    Parameters
    ----------
    path : the programmed finishing pass.
    corrections : at the probed points.
    tolerance_um : how closely each spline holds both the path and the corrections.
    n_control : the number of control points of each spline; by default the fewest that hold the tolerance.

    Returns
    -------
    The shift of each wall.

    Raises
    ------
    InputError : for a station that lies off the path, or on the wrong side of it.
    """
    if not 0 < tolerance_um <= 1000 or (n_control is not None and n_control <= _DEGREE):
        raise InputError("Give a tolerance above zero and up to 1000 µm, and 4 or more control points.")
    if (large := ~(np.abs(corrections.corrections_mm) <= _LARGEST_MM)).any():
        raise InputError(
            f"At {named_stations(corrections.stations, large)} the correction exceeds {_LARGEST_MM:g} mm. Give it in "
            "mm."
        )
    places_mm = corrections.points_mm[:, :2]
    contours, feet = _probed_walls(path, corrections.points_mm)
    radius_mm = np.median(feet.distances_mm)
    if (astray := (np.abs(feet.distances_mm - radius_mm) > 1) | (radius_mm > _WIDEST_MM)).any():
        raise InputError(
            f"The path does not pass {named_stations(corrections.stations, astray)} at one tool radius. Check the "
            "path, and that the stations are in its coordinates."
        )
    if (wrong := np.vecdot(places_mm - feet.points_mm, feet.normals) > 0.05).any():
        raise InputError(
            f"With the material on the {path.material} of the travel, {named_stations(corrections.stations, wrong)} "
            "would lie in the air, and the error would be doubled. Check that side, and that the stations are in "
            "the program's coordinates.",
            code="material-side",
        )
    u_mm = np.zeros(len(feet.contour)) + corrections.u_corrections_mm
    walls, spread_mm = [], np.zeros(len(u_mm))
    for index, chain in enumerate(contours.chains_mm):
        own = feet.contour == index
        stations, spread_mm[own] = _merged(feet.along_mm[own], corrections.corrections_mm[own], u_mm[own])
        walls.append(_wall(Contours([chain], path.material), stations, tolerance_um / UM_PER_MM, n_control))
    findings = []
    if (unlike := spread_mm > tolerance_um / UM_PER_MM + 3 * u_mm).any():
        text = (
            f"One place on the path serves {named_stations(corrections.stations, unlike)}, whose corrections differ "
            f"from their mean by up to {UM_PER_MM * spread_mm.max():.1f} µm. The mean is used; to correct each "
            "height apart, split the program."
        )
        findings.append(Finding("stations-merged", text))
    if (lost_um := max(wall.lost_um for wall in walls)) > tolerance_um + 3 * UM_PER_MM * u_mm.max():
        text = f"The spline smooths away up to {lost_um:.1f} µm of a correction. Allow more control points."
        findings.append(Finding("correction-smoothed", text))
    findings += _uncorrected(path, contours)
    apart = path.apart_from(contours)
    if apart and np.isnan(heights_of(corrections.points_mm)).any() and np.ptp(path.heights_mm) > 0:
        text = "The program cuts at several heights and the stations have none, so the nearest pass counts. Add z_mm."
        findings.append(Finding("height-unknown", text))
    return Deformation(
        walls=tuple(walls),
        contours=contours,
        slides_mm=_slides_mm(walls),
        others=Contours(apart, path.material) if apart else None,
        findings=tuple(findings),
    )


def _uncorrected(path: Contours, walls: Contours) -> list[Finding]:
    """Name the stretches on which no station lies, each once for all its heights."""
    stretches = {
        "({:z.1f}, {:z.1f}) to ({:z.1f}, {:z.1f})".format(*piece[0], *piece[-1]): lead
        for piece, lead in path.unprobed(walls)
    }
    if not stretches:
        return []
    text = (
        f"No station lies on the path from {listed_briefly(sorted(stretches, key=stretches.__getitem__), 8)}, so it "
        "gets no correction of its own. That suits a lead; a wall needs to be probed."
    )
    return [Finding("not-probed", text, "note" if all(stretches.values()) else "warning")]


def _probed_walls(path: Contours, points_mm: Floats) -> tuple[Contours, Feet]:
    """Return the walls that the stations lie on, and each station's foot on its own."""
    chains: list[Floats] = []
    rows, parts = [], []
    for own, passes in path.by_height(heights_of(points_mm)):
        found = []
        for chain in passes.walls(points_mm[own, :2]).chains_mm:
            same = (index for index, other in enumerate(chains) if _coincide(chain, other, path.material))
            found.append(next(same, len(chains)))
            if found[-1] == len(chains):
                chains.append(chain)
        feet = Contours([chains[index] for index in found], path.material).feet(points_mm[own, :2])
        rows.append(np.flatnonzero(own))
        parts.append(vars(replace(feet, contour=np.array(found)[feet.contour])))
    order = np.argsort(np.concatenate(rows))
    joined = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    return Contours(chains, path.material), Feet(**joined)


def _coincide(chain: Floats, other: Floats, material: Side) -> bool:
    return bool(Contours([other], material).feet(chain).distances_mm.max() < _ON_PATH_MM)


def _merged(along_mm: Floats, corrections_mm: Floats, u_mm: Floats) -> tuple[Floats, Floats]:
    """Return (3, places) position, mean correction and its uncertainty, and each station's distance from its mean."""
    place, start_mm = np.zeros(len(along_mm), dtype=np.intp), -np.inf
    for index in np.argsort(along_mm):
        is_new = along_mm[index] - start_mm > _ONE_PLACE_MM
        start_mm, place[index] = along_mm[index] if is_new else start_mm, place.max() + is_new
    counts = np.bincount(place - 1)
    means = np.array([np.bincount(place - 1, values) / counts for values in (along_mm, corrections_mm, u_mm)])
    means[2] /= np.sqrt(counts)
    return means, np.abs(corrections_mm - means[1, place - 1])


def _wall(contour: Contours, stations: Floats, tolerance_mm: float, n_control: int | None) -> Wall:
    chain, (at_mm, wanted_mm, u_mm) = contour.chains_mm[0], stations
    along_mm = lengths_mm(chain)
    length_mm = float(along_mm[-1])
    closed = not corners(chain)[0]
    shares = np.linspace(0, 1, max(len(chain), 100))
    points_mm = np.column_stack([np.interp(shares * length_mm, along_mm, column) for column in chain.T])
    depths_mm = np.interp(shares * length_mm, at_mm, wanted_mm, period=length_mm if closed else None)
    at = np.clip(at_mm / length_mm, 0, 1)
    for count in _counts(n_control, len(shares) // 2):
        nominal = fit_spline(points_mm, count, shares)
        normals = normals_of(nominal(shares, 1), contour.material)
        if closed:
            normals[[0, -1]] = normals[[0, -1]].mean(axis=0)
        corrected = fit_spline(nominal(shares) - depths_mm[:, None] * normals, count, shares)
        # As an rms, so that the spline need not follow the facets and the rounding of a program.
        fit_mm = np.linalg.norm(nominal(shares) - points_mm) / np.sqrt(len(shares))
        missed = corrected(at) - nominal(at) + wanted_mm[:, None] * normals_of(nominal(at, 1), contour.material)
        lost_mm = np.linalg.norm(missed, axis=1)
        within_noise = np.sum(lost_mm**2) <= np.sum(tolerance_mm**2 + u_mm**2)
        if fit_mm <= tolerance_mm / 2 and within_noise and np.all(lost_mm <= tolerance_mm + 3 * u_mm):
            break
    return Wall(
        nominal=nominal,
        corrected=corrected,
        length_mm=length_mm,
        closed=closed,
        n_stations=len(at),
        fit_um=float(UM_PER_MM * fit_mm),
        lost_um=float(UM_PER_MM * lost_mm.max()),
    )


def _counts(given: int | None, most: int) -> Iterator[int]:
    count = given or _DEGREE + 1
    while given is None and count < most:
        yield count
        count += 1 + count // 30 * 4
    yield min(count, most)


def _slides_mm(walls: list[Wall]) -> Floats:
    """Where two corrected walls meet at a corner, slide their ends along them to the crossing."""
    slides_mm = np.zeros((len(walls), 2, 2))
    ends_mm, starts_mm = (np.array([wall.nominal(share) for wall in walls]) for share in (1.0, 0.0))
    for first, second in np.argwhere(np.linalg.norm(ends_mm[:, None] - starts_mm, axis=-1) < 0.01):
        if walls[first].closed or walls[second].closed:
            continue
        tangents = np.array([walls[first].nominal(1.0, 1), walls[second].nominal(0.0, 1)])
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        gap_mm = walls[second].shift_mm(0.0) - walls[first].shift_mm(walls[first].length_mm)
        if abs(np.linalg.det(tangents)) > 0.1:
            lengths = np.linalg.solve(tangents.T * (1, -1), gap_mm)
            slides_mm[first, 1], slides_mm[second, 0] = lengths[:, None] * tangents
    return slides_mm
