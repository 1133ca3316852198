"""Least squares that a minority of gross faults cannot mislead: Gauss-Newton steps with Cauchy's weights."""

from collections.abc import Callable

import numpy as np

from multilat.arrays import Floats

_MOST_STEPS = 60  # a fit that has not settled by then has a large misfit, which its caller sees
_SETTLED_MM = 1e-3  # the result is only the start of an adjustment
_SOUND_SHARE = 0.7  # a stray length spoils two changes of length, so this survives one stray in seven


def robust_fit(
    linearise: Callable[[Floats], tuple[Floats, Floats]],
    starts: Floats,
    *,
    smallest_scale_mm: float,
    longest_step_mm: float,
    cutoff: float,
    prior_weights: Floats | float = 0.0,
) -> Floats:
    """Return the (..., k) unknowns that fit best, from one or several (..., k) starts.

    Each misfit has the weight 1 / (scale² + misfit²). The scale follows the misfits down, so that the fit begins as
    ordinary least squares and ends by ignoring what is far off.

    Parameters
    ----------
    linearise : gives for (..., k) unknowns the (..., n) misfits, and the model's (..., n, k) derivatives.
    starts : the first unknowns.
    smallest_scale_mm : misfits of this size are never taken for faults.
    longest_step_mm : longer steps are shortened, since the model is far from linear over them.
    cutoff : directions with less than this share of the largest eigenvalue count as undetermined, and stay put.
    prior_weights : (k,) one over the variance with which each unknown is drawn towards zero.
    """
    unknowns = starts
    for _ in range(_MOST_STEPS):
        misfits_mm, slopes = linearise(unknowns)
        scale_mm = 2 * np.quantile(np.abs(misfits_mm), _SOUND_SHARE, axis=-1, keepdims=True) + smallest_scale_mm
        weighted = (slopes / (scale_mm**2 + misfits_mm**2)[..., None]).swapaxes(-1, -2)
        normal = weighted @ slopes + prior_weights * np.eye(unknowns.shape[-1])
        pull = weighted @ misfits_mm[..., None] - (prior_weights * unknowns)[..., None]
        steps = np.linalg.pinv(normal, cutoff, hermitian=True) @ pull
        sizes = np.linalg.norm(steps, axis=-2)
        unknowns = unknowns + steps[..., 0] * longest_step_mm / np.maximum(sizes, longest_step_mm)
        if np.abs(slopes @ steps).max() < _SETTLED_MM:
            break
    return unknowns
