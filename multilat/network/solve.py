"""The self-calibrating network: stations, dead paths and points from lengths alone (Camboulives 2015, eq. 2.12)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from multilat.arguments import checked
from multilat.arrays import Bools, Floats, Ints, complete_rows
from multilat.errors import Finding, GeometryError
from multilat.frames import spread
from multilat.lengths.interferometer import beams
from multilat.network.fit import Datum, NetworkFit
from multilat.network.sightings import Sightings
from multilat.network.start import Start, beam_indices, find_start, require_enough
from multilat.reprs import short_repr
from multilat.residuals.chi_square import exceeds
from multilat.residuals.outliers import SMALLEST_BREAK, critical_value, find_faults

SINGULAR, _WEAK = 1e5, 100.0  # magnification of noise that is refused, and that earns a warning
_FLAT = 2e-3  # thickness over width of a cloud that counts as a plane
_ROUNDING_MM = 1e-6
_LOW_REDUNDANCY = 20  # redundancy below which the residuals say little about the noise


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """A solved network. A point that the lengths do not determine is NaN.

    Attributes
    ----------
    points_mm : (points, 3) adjusted coordinates.
    stations_mm : (stations, 3) adjusted coordinates.
    dead_paths_mm : (stations,) before any break: distance = length + dead path.
    point_covariances_mm2 : (points, 3, 3) covariance of each point.
    station_covariances_mm2 : (stations, 4, 4): x, y, z and dead path.
    datum : the frame of the coordinates, in words.
    residuals_mm : (n,) measured minus adjusted.
    standardised : (n,) residuals over their standard deviation, NaN for lengths not used.
    used : (n,) which lengths are in the fit.
    strays : indices of the lengths that stand out; they are left out unless they were to be kept.
    breaks : indices of the lengths from which a station has a new dead path.
    break_steps_mm : the size of each of those breaks.
    redundancy : the number of lengths less that of the unknowns.
    sigma0 : scatter of a length of unit weight: in mm, or a ratio where sigmas were given.
    findings : warnings and notes.
    """

    points_mm: Floats
    stations_mm: Floats
    dead_paths_mm: Floats
    point_covariances_mm2: Floats
    station_covariances_mm2: Floats
    datum: str
    residuals_mm: Floats
    standardised: Floats
    used: Bools
    strays: Ints
    breaks: Ints
    break_steps_mm: Floats
    redundancy: int
    sigma0: float
    findings: tuple[Finding, ...]


@checked(may_be_nan=("points_mm", "stations_mm"))
def solve_network(
    sightings: Sightings,
    points_mm: Floats,
    stations_mm: Floats | None = None,
    *,
    absolute: bool = False,
    fixed_points: bool = False,
    datum: Datum = "points",
    keep_strays: bool = False,
    breaks: Bools | None = None,
) -> Network:
    """Solve for the stations, their dead paths and, unless they are held, the points.

    Parameters
    ----------
    sightings : the lengths.
    points_mm, stations_mm : approximate coordinates in any frame, NaN where there are none.
    absolute : the lengths are distances, with no unknown dead path.
    fixed_points : hold the points as they are given, and locate the stations alone.
    datum : ``"points"`` keeps the frame of the approximate points, with no net shift or rotation against
        them. ``"stations"`` puts the first station at the origin, the second on X and the third in XY.
    keep_strays : report stray lengths, but leave them in.
    breaks : the rows that are known to start a new dead path.

    Returns
    -------
    The adjusted network with its covariances, residuals and findings.

    Raises
    ------
    GeometryError : if the lengths do not determine it, as with stations in one plane.
    """
    n_stations, everything = int(sightings.station.max()) + 1, np.ones(len(sightings.station), dtype=bool)
    require_enough(sightings, everything, len(points_mm), absolute=absolute, fixed_points=fixed_points)
    stations_mm = np.full((n_stations, 3), np.nan) if stations_mm is None else stations_mm
    start = find_start(sightings, points_mm, stations_mm, fixed_points=fixed_points)
    declared = ~everything if breaks is None else breaks
    # A gross break beside a declared one is the same break, and both would leave one length with a dead path of its
    # own.
    start.breaks = declared | (start.breaks & ~np.roll(declared, 1) & ~np.roll(declared, -1))
    solver = _Solver(sightings, start, absolute, fixed_points, declared)
    fit = solver.screen()
    if keep_strays and start.strays.any():
        fit = solver.fit(keep_strays=True)
    findings = [*start.findings, *solver.weaknesses(fit)]
    defining = np.linalg.norm(start.points_mm - points_mm, axis=1)[fit.points] == 0
    if not fixed_points:
        if datum == "points" and (defining.sum() < 3 or spread(fit.points_mm[defining]).rms_mm[1] < 1e-6):
            raise GeometryError("Fewer than three approximate points, off one line, define the frame. List more.")
        fit.move_to(datum, points_mm[fit.points], defining)
        if datum == "points":
            findings += _against_approximate(fit.points_mm[defining], points_mm[fit.points][defining])
    return solver.result(fit, datum, defining, findings)


@dataclass(eq=False)
class _Solver:
    sightings: Sightings
    start: Start
    absolute: bool
    fixed_points: bool
    declared: Bools  # breaks that stay, however small

    def fit(self, *, keep_strays: bool = False) -> NetworkFit:
        """Adjust the lengths whose points can be determined."""
        sightings, start = self.sightings, self.start
        used = (keep_strays | ~start.strays) & complete_rows(start.points_mm)[sightings.point]
        if not self.fixed_points:
            used &= (sightings.stations_per_point(used, len(start.points_mm)) >= 3)[sightings.point]
            used &= ~self._in_plane_of_stations(used)[sightings.point]
        options = {"absolute": self.absolute, "fixed_points": self.fixed_points}
        require_enough(sightings, used, len(start.points_mm), **options)
        fit = NetworkFit(sightings, used, start.breaks, (start.points_mm, start.stations_mm), **options)
        magnification, shares = fit.weakest()
        flat = not self.fixed_points and _is_flat(start.points_mm[fit.points])
        if flat or magnification > SINGULAR or not fit.adjustment.converged[0]:
            coplanar = not self.fixed_points and _is_flat(fit.stations_mm)
            raise GeometryError(
                self._singularity(fit, shares, magnification), code="coplanar-stations" if coplanar else ""
            )
        return fit

    def screen(self) -> NetworkFit:
        """Adjust until no fault stands out, then take back the suspicions that the last fit clears."""
        fit = self.fit()
        inseparable = np.zeros_like(self.start.strays)
        for _ in range(20):
            residuals = fit.residuals()
            floor = 1.0 if self.sightings.sigmas_mm is not None else _ROUNDING_MM
            if fit.redundancy < _LOW_REDUNDANCY or not (faults := find_faults(residuals, floor=floor)):
                break
            self.start.strays[fit.rows[faults.strays]] = self.start.breaks[fit.rows[faults.breaks]] = True
            inseparable[fit.rows[faults.inseparable]] = True
            fit = self.fit()
        while self._retract(fit, inseparable):
            fit = self.fit()
        return fit

    def weaknesses(self, fit: NetworkFit) -> Iterator[Finding]:
        """Yield a warning for each thing that makes the result less sure than it looks."""
        sightings, n_points = self.sightings, len(self.start.points_mm)
        lost = np.isnan(self._points_mm(fit)[:, 0]) & np.isin(np.arange(n_points), sightings.point)
        if lost.any():
            cause = (
                "they have no coordinates to be held at. List them with the points"
                if self.fixed_points
                else "each needs sound lengths from three stations, a place off their plane and, with only three, "
                "approximate coordinates. Measure them from more stations"
            )
            yield Finding("undetermined", f"Points {sightings.name_points(lost)} are left empty: {cause}.")
        if (magnification := fit.weakest()[0]) > _WEAK:
            yield Finding(
                "weak-geometry",
                f"The geometry is weak: it magnifies noise {magnification:.0f} times in the stations, and any error "
                "outside the model as much. Spread the stations wider, at different heights, and the points too.",
            )
        if fit.redundancy < _LOW_REDUNDANCY:
            yield Finding(
                "low-redundancy",
                f"The redundancy is only {fit.redundancy}: small residuals prove little, no stray length can be "
                "found, and uncertainties taken from the residuals are themselves unsure. Measure more points.",
            )
        if self.fixed_points:
            return
        if _is_flat(fit.stations_mm):
            yield Finding(
                "mirror",
                "The stations lie in one plane, so each point's mirror image fits as well. The side was taken from "
                "the approximate coordinates; check them, or raise one station.",
            )
        unchecked = sightings.stations_per_point(fit.used, n_points) == 3
        if unchecked.any():
            yield Finding(
                "unchecked",
                f"Points {sightings.name_points(unchecked)} are seen from three stations only: nothing checks their "
                "lengths, and their side of those stations comes from the approximate coordinates.",
            )

    def result(self, fit: NetworkFit, datum: Datum, defining: Bools, findings: list[Finding]) -> Network:
        """Gather the result, with the covariance scaled to the noise that the residuals show."""
        residuals, n, n_points = fit.residuals(), len(self.sightings.point), len(self.start.points_mm)
        squares, noise = float(np.sum(residuals.normalised**2)), self._noise(fit)
        if self.sightings.sigmas_mm is not None and noise > 1:
            message = (
                f"The residuals are {noise:.1f} times the declared sigma; the uncertainties were widened to match."
            )
            findings.append(Finding("excess-noise", message))
        blocks, setup = fit.covariances_mm2(datum, defining)
        covariances = np.full((n_points, 3, 3), np.nan)
        covariances[fit.points] = noise**2 * blocks
        first = np.unique(fit.topology.station_of_beam, return_index=True)[1]
        to_stations = fit.topology.to_beams.reshape(4, -1, len(setup))[:, first].swapaxes(0, 1)
        standardised = np.full(n, np.nan)
        standardised[fit.rows] = residuals.standardised / noise
        breaks, steps_mm = self._steps_mm(fit)
        return Network(
            points_mm=self._points_mm(fit),
            stations_mm=fit.stations_mm,
            dead_paths_mm=fit.dead_paths_mm[first],
            point_covariances_mm2=covariances,
            station_covariances_mm2=noise**2 * to_stations @ setup @ to_stations.swapaxes(1, 2),
            datum="the fixed points" if self.fixed_points else _DATUMS[datum],
            residuals_mm=self._residuals_mm(fit),
            standardised=standardised,
            used=fit.used,
            strays=np.flatnonzero(self.start.strays),
            breaks=breaks,
            break_steps_mm=steps_mm,
            redundancy=fit.redundancy,
            sigma0=float(np.sqrt(squares / fit.redundancy)) if fit.redundancy else np.nan,
            findings=tuple(findings),
        )

    def _retract(self, fit: NetworkFit, inseparable: Bools) -> bool:
        """Take back the strays and breaks that are small against the remaining noise; say if there were any."""
        sigmas_mm = self.sightings.sigmas_mm
        noise_mm = self._noise(fit) * (np.ones(len(self.start.strays)) if sigmas_mm is None else sigmas_mm)
        cleared = self.start.strays & (np.abs(self._residuals_mm(fit)) < critical_value(len(noise_mm)) * noise_mm)
        cleared &= ~inseparable
        rows, steps_mm = self._steps_mm(fit)
        # Twice the usual bar: a list of lengths need not be in the order of measurement.
        slight = rows[(np.abs(steps_mm) < 2 * SMALLEST_BREAK * noise_mm[rows]) & ~self.declared[rows]]
        self.start.strays[cleared] = False
        self.start.breaks[:] = False
        self.start.breaks[np.setdiff1d(rows, slight)] = True
        return bool(cleared.any() or len(slight))

    def _points_mm(self, fit: NetworkFit) -> Floats:
        points_mm = np.where(self.fixed_points, self.start.points_mm, np.nan)
        points_mm[fit.points] = fit.points_mm
        return points_mm

    def _noise(self, fit: NetworkFit) -> float:
        squares = float(np.nansum((self._residuals_mm(fit)[fit.rows] / fit.sigmas_mm) ** 2))
        if self.sightings.sigmas_mm is not None:
            return float(exceeds(squares, fit.redundancy))
        return max(float(np.sqrt(squares / fit.redundancy)), 1e-12) if fit.redundancy else np.nan

    def _residuals_mm(self, fit: NetworkFit) -> Floats:
        """Of all lengths, those left out too; NaN where the point or the dead path is unknown."""
        sightings = self.sightings
        beam = beam_indices(sightings.station, self.start.breaks)
        dead_paths_mm = np.full(beam.max() + 1, np.nan)
        dead_paths_mm[beam[fit.rows]] = fit.dead_paths_mm[fit.beam]
        distances_mm = beams(self._points_mm(fit)[sightings.point], fit.stations_mm[sightings.station])[0]
        return sightings.lengths_mm + dead_paths_mm[beam] - distances_mm

    def _steps_mm(self, fit: NetworkFit) -> tuple[Ints, Floats]:
        later = np.flatnonzero(np.diff(fit.topology.station_of_beam) == 0) + 1
        first = np.unique(fit.beam, return_index=True)[1]
        return fit.rows[first[later]], fit.dead_paths_mm[later - 1] - fit.dead_paths_mm[later]

    def _in_plane_of_stations(self, used: Bools) -> Bools:
        """Such a point can move across the plane without changing a length."""
        point, start = self.sightings.point[used], self.start
        directions = beams(start.points_mm[point], start.stations_mm[self.sightings.station[used]])[1]
        information = np.zeros((len(start.points_mm), 3, 3))
        np.add.at(information, point, directions[:, :, None] * directions[:, None])
        strengths = np.linalg.eigvalsh(information)
        in_plane = strengths[:, 0] < _FLAT**2 * strengths[:, 2]
        if in_plane[point].mean() > 0.5:
            raise GeometryError(
                "The stations lie in one plane and the points lie in it too, so no length sees a movement across "
                "it. Raise one station out of that plane."
            )
        return np.asarray(in_plane)

    def _singularity(self, fit: NetworkFit, shares: Floats, magnification: float) -> str:
        if not self.fixed_points and _is_flat(fit.stations_mm):
            return (
                "The stations lie in one plane, and the lengths then do not determine them, however small the "
                "residuals. Raise one station, or add one off that plane."
            )
        if _is_flat(self.start.points_mm[fit.points]):
            return "The points lie in one plane, which does not determine the stations. Add points off that plane."
        if magnification <= SINGULAR:
            return "The adjustment does not settle. Check the approximate coordinates, the names and the units."
        return (
            f"The lengths do not determine station {self.sightings.station_name(int(shares.argmax()))}. Spread the "
            "points that it shares with the others, and check the approximate coordinates and the units."
        )


_DATUMS = {
    "points": "no net shift or rotation of the points against their approximate coordinates",
    "stations": "first station at the origin, second on X, third in the XY plane",
}


def _is_flat(points_mm: Floats) -> bool:
    widths_mm = spread(points_mm).rms_mm
    return bool(widths_mm[2] < _FLAT * widths_mm[0])


def _against_approximate(points_mm: Floats, approximate_mm: Floats) -> Iterator[Finding]:
    shift_mm = float(np.sqrt(np.mean(np.sum((points_mm - approximate_mm) ** 2, axis=1))))
    if shift_mm > 0.15 * np.linalg.norm(spread(approximate_mm).rms_mm):
        yield Finding(
            "far-from-approximate",
            f"The points end up {shift_mm:.3g} mm (rms) from their approximate coordinates, so this may be a false "
            "solution. Check the units, the names and the approximate coordinates.",
        )
