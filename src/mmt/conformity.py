"""The decision rule of ISO 14253-1, with a conformance probability of 95 %."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from scipy.special import ndtr

Verdict = Literal["conforms", "does not conform", "undecided"]
_SURE = 0.95


def verdict(value: float, standard_uncertainty: float, lower: float, upper: float) -> Verdict:
    """Judge a normally distributed value against a zone; with an unknown (NaN) uncertainty nothing is proven.

    >>> verdict(1.0, 0.1, -2, 2), verdict(1.9, 0.1, -2, 2), verdict(2.2, 0.1, -2, 2)
    ('conforms', 'undecided', 'does not conform')
    """
    below = ndtr((np.array([lower, upper]) - value) / np.maximum(standard_uncertainty, 1e-12))
    probability = below[1] - below[0]
    return "conforms" if probability >= _SURE else "does not conform" if probability <= 1 - _SURE else "undecided"


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the worst of several verdicts."""
    return max(verdicts, key=["conforms", "undecided", "does not conform"].index)
