"""Parts of the noise that many observations share: processes in time, and smooth functions of a direction."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg, sparse

from multilat.arrays import Floats, Ints, evenly

_SMOOTH_RAD = 0.5  # over which a reflector's error changes
_DIRECTIONS = 8  # of a run, that stand for all of them
_USUAL_RUNS = 16  # beyond which each gets fewer knots

Key = TypeVar("Key", bound=Hashable)  # what tells one component from the others


@dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    """A disturbance of size one. It adds ``columns @ root @ z`` to the observations, for standard normal ``z``.

    Attributes
    ----------
    columns : (n, k) the change of each observation with the disturbance's value at each knot.
    root : (k, k) times its transpose, the covariance of those values.
    leftover : (n,) the variance of what happens between the knots; it counts as independent noise.
    places : (k / d,) the time or position of the knots; a vector has d values at each, one after the other.
    """

    columns: sparse.csr_array
    root: sparse.csr_array
    leftover: Floats | float = 0.0
    places: Floats | None = None

    def variances(self, run: Ints) -> Floats:
        """Return the (n,) variance that it gives each observation about the mean of its run."""
        variances = np.empty(len(run))
        for rows in np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1):
            patterns = sparse.csr_array(self.columns[rows] @ self.root)
            used = patterns[:, np.unique(patterns.indices)].toarray()
            variances[rows] = np.sum((used - used.mean(axis=0)) ** 2, axis=1)
        return variances + self.leftover


@dataclass(frozen=True, slots=True)
class Memory:
    """How a process forgets, and how finely it is followed."""

    time_constant_s: float
    closest_s: float  # between knots
    most_knots: int  # in a run
    across_runs: bool = False  # it goes on from run to run, and only its departure from the campaign's mean counts


def process_in_time(time_s: Floats, run: Ints, effects: Floats, memory: Memory) -> Component:
    """Return d independent processes with an exponential kernel, which act on the observations by (n, d) ``effects``.

    Each is followed in straight lines between knots. A run has a limited number of them, so that the cost of a fit
    stays linear in the observations.
    """
    count, starts = len(run), np.flatnonzero(np.diff(run, prepend=-1))
    most = max(2, memory.most_knots * _USUAL_RUNS // max(len(starts), _USUAL_RUNS))
    knots_s: list[Floats] = []
    below = np.empty(count, dtype=np.intp)
    for start, end in zip(starts, [*starts[1:], count], strict=True):
        own_s = np.unique(time_s[start:end])
        wanted = min(most, 2 + int(np.ptp(own_s) / memory.closest_s), 2 + len(own_s) // 4)
        chosen_s = own_s[evenly(len(own_s), wanted)] if len(own_s) > 1 else own_s + np.array([0.0, 1.0])
        within = (np.searchsorted(chosen_s, time_s[start:end], side="right") - 1).clip(0, len(chosen_s) - 2)
        below[start:end] = sum(map(len, knots_s)) + within
        knots_s.append(chosen_s)
    all_s = np.concatenate(knots_s)
    since, until = (
        (time_s - all_s[below]) / memory.time_constant_s,
        (all_s[below + 1] - time_s) / memory.time_constant_s,
    )
    late = since / (since + until)
    early = 1 - late
    places = np.repeat(np.arange(count), 2), (below[:, None] + np.arange(2)).ravel()
    lines = sparse.csr_array((np.column_stack([early, late]).ravel(), places), shape=(count, len(all_s)))
    missed = 1 + early**2 + late**2 + 2 * early * late * np.exp(-since - until)
    missed -= 2 * early * np.exp(-since) + 2 * late * np.exp(-until)
    if memory.across_runs:
        root = _exponential_root(all_s / memory.time_constant_s)
        roots = [root - lines.mean(axis=0) @ root]
    else:
        roots = [_exponential_root(one / memory.time_constant_s) for one in knots_s]
    return Component(
        columns=sparse.hstack([lines.multiply(effect[:, None]) for effect in effects.T], format="csr"),
        root=sparse.csr_array(sparse.block_diag(roots * effects.shape[1])),
        leftover=missed.clip(0) * np.sum(effects**2, axis=1),
        places=all_s,
    )


def _exponential_root(times: Floats) -> Floats:
    kernel = np.exp(-np.abs(times[:, None] - times))
    return np.asarray(linalg.cholesky(kernel + 1e-9 * np.eye(len(times)), lower=True))


def function_of_direction(directions: Floats, run: Ints, effects: Floats) -> Component:
    """Return a smooth function of (n, 3) unit vectors, new in each run, which acts by (n,) ``effects``."""
    blocks, roots = [], []
    for rows in np.split(np.arange(len(run)), np.flatnonzero(np.diff(run)) + 1):
        own, chosen = directions[rows], [0]
        nearest = np.full(len(rows), -1.0)
        for _ in range(_DIRECTIONS):
            nearest = np.maximum(nearest, own @ own[chosen[-1]])
            chosen.append(int(nearest.argmin()))
        kernel = np.exp((own @ own[chosen[1:]].T - 1) / _SMOOTH_RAD**2)
        strengths, shapes = linalg.eigh(kernel[chosen[1:]])
        kept = strengths > 1e-5
        blocks.append(effects[rows, None] * kernel @ (shapes[:, kept] / np.sqrt(strengths[kept])))
        roots.append(np.eye(kept.sum()))
    return Component(
        columns=sparse.csr_array(sparse.block_diag(blocks)), root=sparse.eye_array(sum(map(len, roots)), format="csr")
    )
