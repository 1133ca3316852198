"""Workspaces without kinematics: the error of an optical system or a robot, point by point (Camboulives 2015, ch. 4).

Everything is in the system's own frame. An error is the actual position minus the indicated one, after the
two clouds are aligned.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats, complete_rows, group_means
from multilat.errors import Finding, GeometryError, InputError
from multilat.frames import rigid_fit, three_point_frame
from multilat.lengths.interferometer import Interferometer, beams
from multilat.lengths.recalibration import recalibrate_to_nominal
from multilat.locating.matching import match_points
from multilat.network.fit import NetworkFit
from multilat.network.shared_breaks import best_shared_break, final_fit, is_noisy
from multilat.network.sightings import Sightings
from multilat.network.solve import Network, solve_network
from multilat.network.start import find_start
from multilat.reprs import short_repr

SAME_STOP_MM = 10.0
_FEWEST_POINTS = 10  # four stations and their dead paths are ten unknowns
_FINEST_UM = 1e-3  # keeps weights finite where no noise is declared
_WRONG_SIZE = 0.05  # rms error over rms size at which a distortion is no longer credible


@short_repr
@checked
@dataclass(frozen=True, kw_only=True, eq=False)
class WorkspaceRun:
    """One instrument at one place: the system's coordinates and the length at each stop, in order.

    Attributes
    ----------
    station : its name.
    indicated_mm : (n, 3) the coordinates that the system gives.
    lengths_mm : (n,) distances, up to a constant.
    names : of the points; by default they are recognised from their coordinates.
    position_mm : (3,) roughly where the station is, in the system's frame; only needed to settle a mirror image.
    """

    station: str
    indicated_mm: Floats
    lengths_mm: Floats
    names: Sequence[str] | None = None
    position_mm: ArrayLike | None = None


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Workspace:
    """A solved workspace. Arrays by point hold those that the lengths determine.

    Attributes
    ----------
    names : of the points.
    indicated_mm : (points, 3) mean over the runs.
    frame_points : the three that align the clouds; none for the best fit.
    simultaneous : whether the instruments measured each stop together.
    repositioning_um : scatter of the indications between visits, per axis; NaN if simultaneous.
    sightings : all rows of all runs, their lengths recalibrated to the mean indication.
    network : the adjusted stations and points.
    fit : the adjustment itself, which ``uncertainty.evaluate_workspace`` repeats.
    findings : warnings and notes.
    """

    names: tuple[str, ...]
    indicated_mm: Floats
    frame_points: tuple[int, ...]
    simultaneous: bool
    repositioning_um: float
    sightings: Sightings
    network: Network
    fit: NetworkFit
    findings: tuple[Finding, ...]

    @property
    def errors_um(self) -> Floats:
        """(points, 3) actual minus indicated."""
        return self.errors_of(self.fit.points_mm)

    def errors_of(self, actual_mm: Floats) -> Floats:
        """Return the system's errors for another solution of the network.

        Parameters
        ----------
        actual_mm : (..., points, 3) multilaterated points, in any frame.

        Returns
        -------
        (..., points, 3) errors in µm.
        """
        return UM_PER_MM * (align(actual_mm, self.indicated_mm, self.frame_points) - self.indicated_mm)

    def aligned_on(self, names: Sequence[str] | None = None) -> "Workspace":
        """Align the two clouds on three points instead of by the best fit.

        Parameters
        ----------
        names : of those points; by default three that lie far apart.

        Returns
        -------
        The workspace with that alignment.

        Raises
        ------
        InputError : for a name that is not known, or points on one line.
        """
        if names is None:
            return replace(self, frame_points=_far_apart(self.indicated_mm))
        if len(set(names)) != 3 or len(names) != 3 or not set(names) <= set(self.names):
            raise InputError(
                f"Cannot align on {', '.join(names)}. Name three different points with a result, such as "
                f"{', '.join(self.names[i] for i in _far_apart(self.indicated_mm))}."
            )
        frame_points = tuple(self.names.index(name) for name in names)
        origin, second, third = self.indicated_mm[list(frame_points)]
        if np.linalg.norm(np.cross(second - origin, third - origin)) < 0.02 * np.sum((second - origin) ** 2):
            raise GeometryError(f"Points {', '.join(names)} lie nearly on one line. Align on three that span a plane.")
        return replace(self, frame_points=frame_points)


def align(actual_mm: Floats, indicated_mm: Floats, frame_points: Sequence[int] = ()) -> Floats:
    """Move (..., n, 3) points onto the indicated ones: by the best rigid fit, or by the frame of three of them."""
    if not frame_points:
        return rigid_fit(actual_mm, indicated_mm).apply(actual_mm)
    own, target = (three_point_frame(cloud[..., list(frame_points), :]) for cloud in (actual_mm, indicated_mm))
    return np.asarray((own.apply(actual_mm) - target.translation_mm) @ target.rotation)


@checked
def solve_workspace(
    runs: Sequence[WorkspaceRun],
    *,
    interferometer: Interferometer | None = None,
    position_um: ArrayLike = 0.0,
    simultaneous: bool = False,
    same_point_mm: float = SAME_STOP_MM,
    keep_strays: bool = False,
) -> Workspace:
    """Multilaterate the points of four or more runs, and fit them to the indicated ones.

    Parameters
    ----------
    runs : one for each place of the instrument.
    interferometer : the noise of a length; by default a LaserTracer's.
    position_um : scatter of one indication against the reflector, as one standard deviation or one per axis.
    simultaneous : the instruments measured each stop together, so their lengths need no recalibration.
    same_point_mm : how far apart two visits of one point may lie.
    keep_strays : name the lengths that stand out, but leave them in the fit.

    Returns
    -------
    The points with the system's error at each.

    Raises
    ------
    GeometryError : for too few runs or common points, or stations in one plane.
    """
    _require_runs(runs)
    station = np.repeat(np.arange(len(runs)), [len(run.lengths_mm) for run in runs])
    readings_mm = np.vstack([run.indicated_mm for run in runs])
    names = [name for run in runs for name in run.names or ()]
    named = len(names) == len(station) and all(names)
    matches = match_points(
        readings_mm, station, names if named else None, same_point_mm=same_point_mm, simultaneous=simultaneous
    )
    raw = Sightings(
        station=station,
        point=matches.point,
        lengths_mm=np.concatenate([run.lengths_mm for run in runs]),
        station_names=tuple(run.station for run in runs),
        point_names=matches.names,
    )
    _require_common_points(raw, same_point_mm)
    means_mm = group_means(readings_mm, raw.point)
    nominal_mm, strayed_mm = means_mm[np.unique(raw.point, return_index=True)[1]], readings_mm - means_mm
    variances_um2 = np.broadcast_to(np.square(position_um, dtype=float), 3)

    def recalibrated(points_mm: Floats, stations_mm: Floats, moves_mm: Floats) -> Sightings:
        aimed_mm, from_mm = points_mm[raw.point], stations_mm[station]
        distances_mm, directions = beams(aimed_mm, from_mm)
        sigmas_um = np.maximum((interferometer or Interferometer()).sigma_um(distances_mm), _FINEST_UM)
        if simultaneous:
            return replace(raw, sigmas_mm=sigmas_um / UM_PER_MM)
        lengths_mm = recalibrate_to_nominal(raw.lengths_mm, aimed_mm + moves_mm, aimed_mm, from_mm)
        sigmas_um = np.sqrt(sigmas_um**2 + directions**2 @ variances_um2)
        return replace(raw, lengths_mm=lengths_mm, sigmas_mm=sigmas_um / UM_PER_MM)

    sightings = recalibrated(nominal_mm, stations_mm := _locate(runs, raw, readings_mm), strayed_mm)
    if simultaneous:
        network = _with_shared_break(sightings, nominal_mm, stations_mm, keep_strays)
    else:
        network = solve_network(sightings, nominal_mm, stations_mm, keep_strays=keep_strays)
        # Again, with true beam directions, and moves freed of the system's local distortion
        errors_mm = network.points_mm - nominal_mm
        moves_mm = strayed_mm + _smooth_change(nominal_mm, errors_mm, means_mm, readings_mm)
        sightings = recalibrated(nominal_mm + np.nan_to_num(errors_mm), network.stations_mm, moves_mm)
        network = solve_network(sightings, nominal_mm, network.stations_mm, keep_strays=keep_strays)
    fit, shared_breaks = final_fit(sightings, network, simultaneous)
    _require_alike(fit.points_mm, nominal_mm[fit.points])
    scatter_um = UM_PER_MM * float(np.sqrt(np.sum(strayed_mm**2) / (3 * (len(station) - len(nominal_mm)))))
    doubts = _doubts(scatter_um, float(np.sqrt(variances_um2.mean())), simultaneous)
    return Workspace(
        names=tuple(matches.names[i] for i in fit.points),
        indicated_mm=nominal_mm[fit.points],
        frame_points=(),
        simultaneous=simultaneous,
        repositioning_um=np.nan if simultaneous else scatter_um,
        sightings=sightings,
        network=network,
        fit=fit,
        findings=(*matches.findings, *doubts, *network.findings, *shared_breaks),
    )


def _locate(runs: Sequence[WorkspaceRun], raw: Sightings, readings_mm: Floats) -> Floats:
    """Locate each station from its own rows, as they were indicated, which repositioning does not disturb."""
    given_mm = np.array([np.full(3, np.nan) if run.position_mm is None else run.position_mm for run in runs], float)
    own_rows = replace(raw, point=np.arange(len(readings_mm)))
    return find_start(own_rows, readings_mm, given_mm, fixed_points=True).stations_mm


def _with_shared_break(sightings: Sightings, nominal_mm: Floats, stations_mm: Floats, keep_strays: bool) -> Network:
    """Prefer one break of all beams where it explains the lengths better than the faults of single beams."""
    plain = solve_network(sightings, nominal_mm, stations_mm, keep_strays=keep_strays)
    faults = len(plain.breaks) + len(plain.strays)
    if (faults < 2 and not is_noisy(plain)) or (rows := best_shared_break(sightings, nominal_mm, stations_mm)) is None:
        return plain
    try:
        shared = solve_network(sightings, nominal_mm, stations_mm, keep_strays=keep_strays, breaks=rows)
    except GeometryError:
        return plain
    others = len(shared.breaks) - rows.sum() + len(shared.strays)
    return shared if not is_noisy(shared) and (is_noisy(plain) or others + 1 < faults) else plain


def _smooth_change(points_mm: Floats, errors_mm: Floats, from_mm: Floats, to_mm: Floats) -> Floats:
    """Return how the error changes between nearby places, from a polynomial through all errors."""
    centre_mm, size_mm, known = points_mm.mean(axis=0), points_mm.std(axis=0).max(), complete_rows(errors_mm)
    degree = 1 + sum(known.sum() >= needed for needed in (20, 40))  # twice as many points as terms

    def terms(places_mm: Floats) -> Floats:
        linear = np.column_stack([np.ones(len(places_mm)), (places_mm - centre_mm) / size_mm]).T
        return np.column_stack([np.prod(factors, axis=0) for factors in combinations_with_replacement(linear, degree)])

    coefficients = np.linalg.lstsq(terms(points_mm[known]), errors_mm[known], rcond=1e-2)[0]
    return np.asarray((terms(to_mm) - terms(from_mm)) @ coefficients)


def _far_apart(points_mm: Floats) -> tuple[int, ...]:
    def farthest(vectors: Floats) -> int:
        sizes = np.linalg.norm(vectors, axis=1)
        return int(np.argmax(sizes > 0.98 * sizes.max()))  # noise must not choose among a grid's corners

    first = farthest(points_mm - points_mm.mean(axis=0))
    rays_mm = points_mm - points_mm[first]
    second = farthest(rays_mm)
    return first, second, farthest(np.cross(rays_mm, rays_mm[second]))


def _require_runs(runs: Sequence[WorkspaceRun]) -> None:
    if len(runs) < 4:
        raise GeometryError(f"A workspace needs runs from four or more stations, and has {len(runs)}. Add stations.")
    for run in runs:
        n = len(run.lengths_mm)
        if run.indicated_mm.shape != (n, 3) or not np.isfinite(run.indicated_mm.sum() + run.lengths_mm.sum()):
            raise InputError(f"Station {run.station} lacks coordinates or lengths. Give x, y, z and a length per row.")


def _require_common_points(sightings: Sightings, same_point_mm: float) -> None:
    everything = np.ones(len(sightings.point), dtype=bool)
    common = sightings.stations_per_point(everything, len(sightings.point_names)) >= 4
    if common.sum() < _FEWEST_POINTS:
        raise GeometryError(
            f"Only {common.sum()} points occur in four runs, and {_FEWEST_POINTS} are needed. Every run must visit "
            "the same points, in one frame and unit, with the system left in place. If the carrier misses them by "
            f"more than {same_point_mm:g} mm, raise same_point_mm."
        )


def _require_alike(actual_mm: Floats, indicated_mm: Floats) -> None:
    misfit_mm = float(np.linalg.norm((align(actual_mm, indicated_mm) - indicated_mm).std(axis=0)))
    if misfit_mm > _WRONG_SIZE * np.linalg.norm(indicated_mm.std(axis=0)):
        raise GeometryError(
            f"The multilaterated points lie {misfit_mm:.3g} mm (rms) from the indicated ones, which is no distortion. "
            "Check the units, and that each length belongs to its row."
        )


def _doubts(scatter_um: float, declared_um: float, simultaneous: bool) -> Iterator[Finding]:
    if simultaneous and scatter_um > 3 * declared_um + _FINEST_UM:
        yield Finding(
            "not-simultaneous",
            f"The runs are said to be simultaneous, but their coordinates of one stop scatter by {scatter_um:.3g} µm. "
            "If they were made one after the other, set simultaneous = false.",
        )
    if not simultaneous and scatter_um < _FINEST_UM:
        yield Finding(
            "same-coordinates",
            "All runs have the very same coordinates. If the instruments measured together, set simultaneous = true. "
            "If these are commanded positions, the carrier's scatter is unseen: declare it as repeatability_um.",
        )
