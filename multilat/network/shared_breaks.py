"""Beam breaks of simultaneous instruments.

When all beams break at one stop, as when they are zeroed again, a shift of the later points mimics most of it. A
search that takes one beam at a time then misplaces the break, so the stop is sought for all beams together.
"""

from functools import cache

import numpy as np
import scipy  # its slow subpackages then load on first use

from multilat.arrays import Bools, Floats, evenly, group_means
from multilat.errors import Finding, GeometryError
from multilat.network.fit import NetworkFit
from multilat.network.sightings import Sightings
from multilat.network.solve import SINGULAR, Network
from multilat.network.start import require_enough
from multilat.residuals.chi_square import exceeds

_TRIED = 96  # stops in each round of the search
_DOUBTFUL = 3  # rows on either side of a shared break
_MANY_STRAYS = 0.05  # share of the rows that a misplaced break turns into strays


def is_noisy(network: Network) -> bool:
    """Whether the residuals exceed the declared noise."""
    return bool(exceeds(network.sigma0**2 * network.redundancy, network.redundancy) > 1)


def best_shared_break(sightings: Sightings, points_mm: Floats, stations_mm: Floats) -> Bools | None:
    """Return the rows at which a new dead path for every beam explains the lengths best."""
    starts = np.flatnonzero(np.diff(sightings.station, prepend=-1))
    in_run = np.arange(len(sightings.station)) - starts[sightings.station]
    stop = np.unique(group_means(in_run.astype(float), sightings.point), return_inverse=True)[1]
    used = sightings.stations_per_point(stop >= 0, len(points_mm))[sightings.point] >= 4

    def rows(first: int) -> Bools:
        return np.asarray((np.diff(stop >= first, prepend=False) & (stop >= first)) & (in_run > 0))

    @cache
    def squares(first: int) -> float:
        try:
            fit = NetworkFit(sightings, used, rows(first), (points_mm, stations_mm), absolute=False, fixed_points=False)
        except np.linalg.LinAlgError:
            return np.inf
        return float(np.sum(fit.residuals().normalised ** 2)) if fit.adjustment.converged[0] else np.inf

    low, high = 1, int(stop.max())
    while True:
        tried = low + evenly(high - low + 1, _TRIED)
        best = int(np.argmin([squares(int(first)) for first in tried]))
        if len(tried) > high - low:
            return rows(int(tried[best])) if np.isfinite(squares(int(tried[best]))) else None
        low, high = int(tried[max(best - 1, 0)]), int(tried[min(best + 1, len(tried) - 1)])


def final_fit(sightings: Sightings, network: Network, simultaneous: bool) -> tuple[NetworkFit, list[Finding]]:
    """Return the fit that gives the result: without the points beside breaks of several simultaneous beams."""
    breaks, used, findings = np.isin(np.arange(len(network.used)), network.breaks), network.used, []
    several = len(np.unique(sightings.station[breaks])) > 1
    unexplained = is_noisy(network) or len(network.strays) > _MANY_STRAYS * len(used)
    if simultaneous and breaks.any() and unexplained:
        raise GeometryError(
            "Beams broke, and the rest does not fit the declared noise, so the breaks may be misplaced. If the "
            "interferometers are noisier than declared, say so; otherwise measure again."
        )
    if simultaneous and several:
        breaks = np.isin(sightings.point, sightings.point[breaks])
        doubtful = sightings.point[scipy.ndimage.binary_dilation(breaks, iterations=_DOUBTFUL)]
        near = np.isin(np.arange(len(network.points_mm)), doubtful)
        used = used & ~near[sightings.point]
        message = (
            "Several beams broke, and the lengths do not tell exactly where. All instruments got new dead paths, and "
            f"points {sightings.name_points(near)} were left out. It is safer to measure again."
        )
        findings.append(Finding("shared-break", message))
        require_enough(sightings, used, len(near), absolute=False, fixed_points=False)
    start_mm = network.points_mm, network.stations_mm
    fit = NetworkFit(sightings, used, breaks, start_mm, absolute=False, fixed_points=False)
    if findings and (fit.weakest()[0] > SINGULAR or not fit.adjustment.converged[0]):
        raise GeometryError("Several beams broke, and too few points lie between the breaks. Measure again.")
    return fit, findings
