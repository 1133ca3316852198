"""Single numbers that a map gives, with their uncertainty and the derivatives that a budget needs.

The largest of several noisy values is less certain than any one of them, since the noise also decides which one is the
largest. Those that could be are its *contenders*, and the uncertainty covers them all.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mmt.model.error_map import ErrorMap, linear_places, times_covariance, whole_sensitivity, whole_values
from mmt.model.kinematics import Poses
from mmt.model.names import is_profile
from mmt.model.patterns import Patterns, pattern_fields_um
from multilat.arrays import Floats, Ints

CONTENDER = 2.0  # standard uncertainties of their difference by which a value may trail the largest and still be it
_DRAWS = 10_000  # give a 95 % quantile to 1 %


@dataclass(frozen=True, kw_only=True, eq=False)
class MapQuantity:
    """A number in µm or µrad; NaN where the map does not give it."""

    value: float
    standard_uncertainty: float  # NaN for a map without covariance
    gradient: Floats  # by the map's ``whole_values``
    uncorrected: dict[str, float] = field(default_factory=dict)  # the variances of the map's ``patterns``, by source

    def in_whole_map(self, error_map: ErrorMap) -> "MapQuantity":
        """Return a quantity of ``error_map.linear_axes()`` as one of ``error_map``."""
        gradient = np.zeros(len(whole_values(error_map)))
        gradient[linear_places(error_map)] = self.gradient
        return replace(self, gradient=gradient)


def size_of_error(error_map: ErrorMap, name: str) -> MapQuantity:
    """Return the range of a profile over its nodes, or a constant with its sign."""
    values, gradient = error_map[name], np.zeros(len(whole_values(error_map)))
    known = np.flatnonzero(np.isfinite(values))
    places, values = error_map.machine.slices[name].start + known, values[known]
    if len(known) < (2 if is_profile(name) else 1):
        return MapQuantity(value=np.nan, standard_uncertainty=np.nan, gradient=gradient)
    if not is_profile(name):
        gradient[places] = 1
        u = float(error_map.standard_uncertainties[places[0]])
        return MapQuantity(value=float(values[0]), standard_uncertainty=u, gradient=gradient)
    lowest, *_, highest = np.argsort(values, kind="stable")
    gradient[places[[lowest, highest]]], u = (-1, 1), np.nan
    if error_map.covariance is not None:
        covariance = error_map.covariance[np.ix_(places, places)]
        u = np.sqrt(abs(gradient[places] @ covariance @ gradient[places]))
        low, high = (_contenders(values, covariance, extreme) for extreme in (lowest, highest))
        if len(low) + len(high) > 2:
            at_low, at_high = np.split(_draws(covariance, np.concatenate([low, high])), [len(low)])
            misses = np.maximum(at_high.max(axis=0) - at_low.min(axis=0), at_low.max(axis=0) - at_high.min(axis=0))
            u = _widened(u, at_high[0] - at_low[0], misses)
    return MapQuantity(value=float(np.ptp(values)), standard_uncertainty=float(u), gradient=gradient)


def largest_combination(error_map: ErrorMap, values_um: Floats, poses: Poses, weights: Floats) -> MapQuantity:
    """Return the first of m values, which is the largest. Each is a weighted sum of the errors at p poses.

    Parameters
    ----------
    values_um : (m,) the sums. A single one is simply a value with its uncertainty.
    poses : the m p poses, sum by sum.
    weights : (m, p, 3) of each component of each pose's error.
    """
    count = len(values_um)
    sensitivities = whole_sensitivity(error_map, poses).reshape(count, weights[0].size, -1)
    gradients = np.einsum("mi,miv->mv", weights.reshape(count, -1), sensitivities)
    if error_map.covariance is None:
        return MapQuantity(value=float(values_um[0]), standard_uncertainty=np.nan, gradient=gradients[0])
    covariance, uncorrected = times_covariance(error_map, gradients) @ gradients.T, {}
    patterns = error_map.patterns or Patterns(ripple_um=np.zeros(3))
    for source, fields_um in pattern_fields_um(patterns, error_map.machine, poses).items():
        effects_um = np.einsum("mi,mik->mk", weights.reshape(count, -1), fields_um.reshape(count, weights[0].size, -1))
        covariance += effects_um @ effects_um.T
        uncorrected[source] = float(effects_um[0] @ effects_um[0])
    u, contenders = float(np.sqrt(abs(covariance[0, 0]))), _contenders(values_um, covariance, 0)
    if len(contenders) > 1:
        noise = _draws(covariance, contenders)
        u = _widened(u, noise[0], np.abs(noise).max(axis=0))
    return MapQuantity(
        value=float(values_um[0]), standard_uncertainty=u, gradient=gradients[0], uncorrected=uncorrected
    )


def _contenders(values: Floats, covariance: Floats, extreme: int) -> Ints:
    """Return the index of an extreme, and then those of the other values that could be the true one."""
    apart = np.sqrt(np.abs(covariance.diagonal() + covariance[extreme, extreme] - 2 * covariance[extreme]))
    near = np.flatnonzero(np.abs(values - values[extreme]) < CONTENDER * apart)
    return np.concatenate([[extreme], near[near != extreme]])


def _draws(covariance: Floats, chosen: Ints) -> Floats:
    """Return (chosen, _DRAWS) draws of the noise. They are a fixed rule of integration, the same in every report."""
    variances, directions = np.linalg.eigh(covariance[np.ix_(chosen, chosen)])
    root = directions * np.sqrt(variances.clip(0)) @ directions.T  # symmetric, so that rounding cannot flip a sign
    return np.asarray(root @ np.random.default_rng(0).standard_normal((len(root), _DRAWS)))


def _widened(standard: float, own_noise: Floats, misses: Floats) -> float:
    """Return a standard uncertainty, widened as far as the contenders' misses exceed its own noise at 95 %."""
    own, with_contenders = np.quantile([np.abs(own_noise), misses], 0.95, axis=1)
    return float(standard * with_contenders / own if own > 0 else with_contenders / 2)
