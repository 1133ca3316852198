"""Screening the readings of a conventional measurement: which are strays, and how much do the others scatter?"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from multilat.arrays import Bools, Floats
from multilat.errors import GeometryError
from multilat.residuals.distributions import chi_square_limit, normal_quantile, student_quantile

_FALSE_STRAY = 0.005  # the chance that a sound file loses a reading, as in a calibration
_FALSE_WIDENING = 0.05  # the chance that a right uncertainty is widened; that costs little, so it may be large
_UNCHECKED = 1e-6  # a redundancy below this is rounding error: no other reading checks this one
_ALIKE = 0.99  # two residuals that are correlated more than this would show the same for a fault in either reading
_FINEST = 0.05  # µm or µrad: what the linear models leave of exact readings stays below this
# A spike is judged by smoothness alone, and real profiles have kinks. So it must be far beyond both the roughness of
# its line and the whole range of the other readings, as a typing error or a gauge's overflow is.
_SPIKE_OVER_ROUGHNESS, _SPIKE_OVER_RANGE, _LEAST_SPIKE = 20.0, 3.0, 5.0


class ContradictionError(GeometryError):
    """Some readings disagree by ``size``, and nothing tells which of them is wrong."""

    def __init__(self, indices: list[int], size: float) -> None:
        super().__init__("Some readings contradict each other.")
        self.indices, self.size = indices, size


@dataclass(frozen=True, slots=True, kw_only=True)
class Screening:
    """What the readings say of each other, in their own unit."""

    strays: dict[int, float]  # by how much each stray misses what the others predict, by its index
    scatter: float  # the standard deviation of the others about the fit; NaN without redundancy
    uncertainty: float  # of one reading: the stated one, or more where the scatter demands it; NaN if none was stated


def screen(design: Floats, readings: Floats, stated: float, suspects: Collection[int] = ()) -> Screening:
    """Find the strays among (n,) readings that a linear model with the (n, k) ``design`` should explain.

    The reading with the largest studentised residual is left out while it is significant. ``stated`` is the standard
    uncertainty of one reading, or NaN. Where a fault may lie in either of two readings, one of the ``suspects`` is
    taken for it.

    Raises
    ------
    ContradictionError : for a gross fault that may lie in either of several readings.
    """
    fitted, count = linalg.orth(design), len(readings)
    to_residuals = np.eye(count) - fitted @ fitted.T
    strays: dict[int, float] = {}
    while (redundancy := count - fitted.shape[1] - len(strays)) > 0:
        residuals, shares = to_residuals @ readings, to_residuals.diagonal().clip(_UNCHECKED)
        scores = np.where(shares > _UNCHECKED, np.abs(residuals) / np.sqrt(shares), 0)
        worst = int(scores.argmax())
        limit = _stray_limit(residuals @ residuals - scores[worst] ** 2, redundancy - 1, stated, count)
        if not scores[worst] > limit:
            break
        alike = np.flatnonzero(np.abs(to_residuals[worst]) > _ALIKE * np.sqrt(shares * shares[worst]))
        if suspected := [int(index) for index in alike if index in suspects]:
            worst, alike = suspected[0], np.array(suspected)
        miss = float(residuals[worst] / shares[worst])
        if len(alike) > 1:
            if scores[worst] > 2 * limit:  # a smaller one may be chance, and the widened uncertainty covers it
                raise ContradictionError(alike.tolist(), abs(miss))
            break
        strays[worst] = miss
        to_residuals = to_residuals - np.outer(to_residuals[worst], to_residuals[worst]) / shares[worst]
    if redundancy <= 0:
        return Screening(strays=strays, scatter=np.nan, uncertainty=stated)
    scatter, uncertainty = float(np.linalg.norm(to_residuals @ readings) / np.sqrt(redundancy)), stated
    if redundancy * scatter**2 > chi_square_limit(_FALSE_WIDENING, redundancy) * stated**2 and scatter > _FINEST:
        # The results are stated with k = 2, so Student's factor for few degrees of freedom goes in here.
        uncertainty = scatter * float(student_quantile(0.975, redundancy)) / normal_quantile(0.975)
    return Screening(strays=strays, scatter=scatter, uncertainty=uncertainty)


def _stray_limit(other_squares: float, redundancy: int, stated: float, count: int) -> float:
    """Return the studentised residual that neither the stated noise nor the other readings' scatter explains."""
    probability = 1 - _FALSE_STRAY / (2 * count)
    by_stated = normal_quantile(probability) * stated
    if redundancy < 1:
        return float(np.maximum(by_stated, _FINEST))  # NaN, which nothing exceeds, if none was stated
    by_scatter = student_quantile(probability, redundancy) * np.sqrt(max(other_squares, 0) / redundancy)
    return float(np.nanmax([by_stated, by_scatter, _FINEST]))


def spikes(positions_mm: Floats, readings: Floats) -> dict[int, float]:
    """Return the readings of one line that lie far off the smooth curve through the others, with their misses.

    This is the only check on a reading that nothing repeats.
    """
    kept: Bools = np.ones(len(readings), dtype=bool)
    found: dict[int, float] = {}
    # The farthest third is set aside first, so that two spikes cannot hide each other.
    suspects = np.argsort(-np.abs(readings - np.median(readings)))[: (len(readings) - 1) // 3]
    for count in range(len(suspects), 0, -1):
        kept[:] = True
        kept[suspects[:count]] = False
        degree = min(3, (len(np.unique(positions_mm[kept])) - 1) // 2)
        misses = readings - np.polynomial.Polynomial.fit(positions_mm[kept], readings[kept], degree)(positions_mm)
        roughness = np.sqrt(np.sum(misses[kept] ** 2) / (kept.sum() - degree - 1))
        limit = max(_SPIKE_OVER_ROUGHNESS * roughness, _SPIKE_OVER_RANGE * np.ptp(readings[kept]), _LEAST_SPIKE)
        if np.all(np.abs(misses[~kept]) > limit):
            found = {int(index): float(misses[index]) for index in suspects[:count]}
            break
    return found
