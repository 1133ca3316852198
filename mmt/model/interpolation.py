"""Profiles between their nodes: a spline through each measured stretch, and nothing beyond."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from multilat.arrays import Bools, Floats, Ints

MARGIN_MM = 0.1  # a reading may overshoot the last node by the machine's repositioning; as many degrees for an angle
LINEAR_DEGREE = 3
ROTARY_DEGREE = 5  # the errors of a rotary axis are harmonics, which a cubic follows poorly between few nodes
_SLIVER = 0.02  # of a step: a shorter last interval would make the spline swing


def evenly_spaced_nodes(low: float, high: float, step: float) -> Floats:
    """Return nodes ``step`` apart from the lower limit, and a last one on the upper limit."""
    if high == low:
        return np.array([low])
    intervals = max(np.ceil((high - low) / step - _SLIVER), 1)
    return np.append(low + step * np.arange(intervals), high)


def stretches(known: Bools) -> list[Ints]:
    """Return the node indices of each unbroken sequence of known nodes."""
    indices = np.flatnonzero(known)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else []


def spline(
    nodes: Floats, values: Floats, degree: int = LINEAR_DEGREE, *, periodic: bool = False
) -> Callable[[Floats], Floats]:
    """Return the not-a-knot spline through ``values`` (n_nodes, ...), of a lower degree where nodes are few.

    A periodic one takes its last value from the first.
    """
    if len(nodes) == 1 or (periodic and len(nodes) == 2):
        return lambda positions: np.broadcast_to(values[0], (len(positions), *values.shape[1:]))
    curve: BSpline
    if periodic:
        curve = make_interp_spline(nodes, np.concatenate([values[:-1], values[:1]]), k=degree, bc_type="periodic")
    else:
        curve = make_interp_spline(nodes, values, k=min(degree, len(nodes) - 1))
    return curve  # type: ignore[no-any-return]


def wrapped(positions: Floats, nodes: Floats, margin: float = MARGIN_MM) -> Floats:
    """Return positions of a periodic axis, those beyond its travel brought back by whole turns."""
    outside = (positions < nodes[0] - margin) | (positions > nodes[-1] + margin)
    return np.where(outside, nodes[0] + np.mod(positions - nodes[0], np.ptp(nodes)), positions)


class Interpolator:
    """The weights with which node values make the value at a position."""

    def __init__(self, nodes: Floats, known: Bools, degree: int = LINEAR_DEGREE, *, periodic: bool = False) -> None:
        """The spline of a periodic axis closes on itself if all its nodes are known."""
        self.nodes, self._degree, self._periodic = nodes, degree, periodic
        self._closed = periodic and bool(known.all())
        self._stretches = stretches(known)

    def curve(self, values: Floats) -> Callable[[Floats, float], Floats]:
        """Return ``f(positions, margin)`` for ``values`` (n_nodes, ...): NaN outside the stretches."""
        pieces = [
            (self.nodes[part], spline(self.nodes[part], values[part], self._degree, periodic=self._closed))
            for part in self._stretches
        ]

        def evaluate(positions: Floats, margin: float) -> Floats:
            if self._periodic:
                positions = wrapped(positions, self.nodes)
            result = np.full((len(positions), *values.shape[1:]), np.nan)
            for nodes, piece in pieces:
                inside = (positions >= nodes[0] - margin) & (positions <= nodes[-1] + margin)
                if inside.all():
                    return np.asarray(piece(positions))
                result[inside] = piece(positions[inside])
            return result

        return evaluate

    def splines(self) -> list[tuple[Ints, BSpline]]:
        """Return the nodes of each stretch, with the spline whose columns are the weights of those nodes."""
        result = []
        for part in self._stretches:
            curve = spline(self.nodes[part], np.eye(len(part)), self._degree, periodic=self._closed)
            if not isinstance(curve, BSpline):
                curve = BSpline(self.nodes[part[0]] + np.arange(2), np.eye(1, len(part)), 0)
            result.append((part, curve))
        return result

    def weights(self, positions: Floats, margin: float = MARGIN_MM) -> Floats:
        """Return (n_positions, n_nodes) weights; a row outside the stretches is NaN."""
        return self.curve(np.eye(len(self.nodes)))(positions, margin)
