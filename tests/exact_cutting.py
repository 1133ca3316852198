"""Flank milling as a balance of forces, written apart from the product and using none of its predictions."""

import numpy as np


def cut(before, unloaded, compliance):
    """Return the surface after a cut, by bisection; heights are along the normal into the air.

    ``unloaded`` is where the cutting edge would run without force. The force grows with the depth that is really
    cut, and pushes the edge back by ``compliance(surface)`` times that depth.
    """
    before, unloaded = np.broadcast_arrays(before, unloaded)
    low, high = np.minimum(unloaded, before), before
    for _ in range(60):
        surface = (low + high) / 2
        pushed_further = unloaded + compliance(surface) * (before - surface) > surface
        low, high = np.where(pushed_further, surface, low), np.where(pushed_further, high, surface)
    return surface
