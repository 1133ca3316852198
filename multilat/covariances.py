"""A covariance in little space."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from multilat.arrays import Floats

_RANK_TOLERANCE = 1e-13  # of a value's variance: below this, what is left of it is rounding error


def scaled_root(covariance: Floats) -> tuple[Floats, NDArray[np.float32]]:
    """Return (n,) standard deviations s and an (n, rank) factor F, so that the covariance is ``(s F) (s F)'``.

    The factor is triangular but for the order of its rows, so half of it is zeros, which compress well. Rounding it to
    single precision cannot make a variance negative.
    """
    scales = np.sqrt(np.diag(covariance).clip(0))
    divisors = np.where(scales > 0, scales, 1.0)
    correlations = covariance / divisors
    correlations /= divisors[:, None]
    lower, pivots, rank, _ = lapack.dpstrf(correlations.T, tol=_RANK_TOLERANCE, lower=1, overwrite_a=True)
    factor = np.zeros((len(scales), rank), dtype=np.float32)
    factor[pivots - 1] = np.tril(lower[:, :rank].astype(np.float32))
    return scales, factor
