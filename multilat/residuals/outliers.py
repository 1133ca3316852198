"""Data snooping: the stray lengths and beam breaks that an adjustment's residuals reveal.

Each suspected fault is one more unknown, and its w-statistic is that unknown over its standard
deviation (Baarda's test). The best suspect is accepted and its effect taken off the others, so that one
fault does not incriminate its neighbours.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from multilat.arrays import Bools, Floats, Ints
from multilat.residuals.distributions import normal_quantile

SMALLEST_BREAK = 3.0  # standard deviations of a length; a smaller step cannot be told from a smooth error
_FALSE_ALARM = 0.005  # per adjustment and kind of fault
_MAX_STRAYS, _MAX_STEPS = 400, 60  # suspects examined at a time
_UNCHECKED = 1e-6  # redundancy below which nothing checks a length
_AROUND, _ABRUPT = 5, 4.0  # rows on each side, and how many times their changes a jump must be
_MEDIAN_ABS = 0.6745  # of a standard normal variable


@dataclass(frozen=True, kw_only=True, eq=False)
class Residuals:
    """What an adjustment leaves, for lengths in the order of measurement."""

    normalised: Floats  # residual over the length's standard deviation
    sigmas: Floats
    leverages: Floats
    run: Ints  # rows that share their level of noise
    beam: Ints  # rows that share a dead path; negative for a row that has none
    # For (n, k) normalised patterns C: the (k, k) part C' H C that the adjustment's own unknowns take up.
    absorbed: Callable[[sparse.csc_array], Floats]
    # (n, k) errors that are no faults but run through many lengths, each column for one standard deviation.
    shared: sparse.csr_array | None = None

    @property
    def standardised(self) -> Floats:
        """Residuals over their own standard deviation; zero where nothing checks a length."""
        redundancy = 1 - self.leverages
        return np.where(redundancy > _UNCHECKED, self.normalised / np.sqrt(np.maximum(redundancy, _UNCHECKED)), 0)


@dataclass(frozen=True, slots=True, eq=False)
class Outliers:
    """Indices of stray lengths, and of lengths that follow a break."""

    strays: Ints
    breaks: Ints
    inseparable: Ints  # strays of which only some are wrong, but nothing says which: no later fit can clear them
    explained: float  # by how much they lower the sum of the squared normalised residuals

    def __bool__(self) -> bool:
        return bool(len(self.strays) + len(self.breaks))


def critical_value(tests: int) -> float:
    """Return the w-statistic that clean data exceeds once in 200 adjustments of that many tests."""
    return -normal_quantile(_FALSE_ALARM / (2 * max(tests, 10)))


def robust_noise(residuals: Residuals, floor: float) -> Floats:
    """Return each length's noise in units of its sigma: that of its run or of all, whichever is larger."""
    sizes, checked = np.abs(residuals.standardised), residuals.leverages < 0.99
    noise = np.full(len(sizes), floor)
    for rows in (checked, *(checked & (residuals.run == run) for run in np.unique(residuals.run))):
        if rows.any():
            noise[rows] = np.maximum(noise[rows], np.median(sizes[rows]) / _MEDIAN_ABS)
    return np.where(checked, noise, noise.max())


def find_faults(
    residuals: Residuals,
    *,
    floor: float = 1.0,
    may_break: Bools | None = None,
) -> Outliers:
    """Return the faults that stand out. Adjust again without them and repeat, since large ones hide small ones.

    Faults are judged against the scatter of the data itself, never below ``floor`` times the declared
    one, so data that is merely noisy keeps its rows. ``may_break`` (n,) confines the breaks to some rows.
    """
    n = len(residuals.normalised)
    noise = robust_noise(residuals, floor)
    sizes = np.abs(residuals.standardised) / noise
    strays = np.argsort(-sizes)[: min(_MAX_STRAYS, np.count_nonzero(sizes > 2.5))]
    breaks = _suspect_breaks(residuals)
    breaks = breaks if may_break is None else breaks[may_break[breaks]]
    tails = [np.flatnonzero((residuals.beam == residuals.beam[row]) & (np.arange(n) >= row)) for row in breaks]
    shared = sparse.csc_array((n, 0)) if residuals.shared is None else residuals.shared
    columns = sparse.hstack([_indicators(n, [*strays[:, None], *tails]), shared])
    columns = sparse.csc_array(sparse.diags_array(1 / residuals.sigmas) @ columns)
    kind = np.repeat([0, 1], [len(strays), len(breaks)])
    suspects = columns[:, : len(kind)]
    own = (suspects.T @ columns).toarray()
    gram, mimics = np.hsplit(own - residuals.absorbed(columns)[: len(kind)], [len(kind)])
    typical = (abs(suspects).T @ noise) / np.maximum(abs(suspects).sum(axis=0), 1e-300)
    # A suspect that the shared errors can mimic must stand out from them too.
    typical = np.sqrt(typical**2 + np.sum(mimics**2, axis=1) / np.maximum(np.diag(gram), 1e-300))
    products = suspects.T @ residuals.normalised
    smallest = np.zeros(len(kind))
    smallest[kind == 1] = SMALLEST_BREAK * floor * residuals.sigmas[breaks]
    chosen, tied = _select(
        gram,
        products,
        needed=critical_value(n) * typical,
        smallest=smallest,
        unchecked=_UNCHECKED * np.diag(own),
        kind=kind,
    )
    explained = products[chosen] @ np.linalg.pinv(gram[np.ix_(chosen, chosen)], hermitian=True) @ products[chosen]
    return Outliers(strays[chosen[kind == 0]], breaks[chosen[kind == 1]], strays[tied[kind == 0]], float(explained))


def abrupt_changes(values: Floats) -> Bools:
    """Return the rows at which a series jumps, against how it changes just before and after.

    A drift that is steep for a while changes alike from row to row; a break happens between two.
    """
    jumps = np.abs(np.diff(values, prepend=values[:1]))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(jumps, _AROUND, mode="reflect"), 2 * _AROUND + 1)
    return np.asarray(jumps > _ABRUPT * np.sort(around, axis=1)[:, :-2].mean(axis=1))


def _indicators(n: int, columns: list[Ints]) -> sparse.csc_array:
    rows = np.concatenate([np.empty(0, dtype=np.intp), *columns])
    starts = np.cumsum([0, *map(len, columns)])
    return sparse.csc_array((np.ones(len(rows)), rows, starts), shape=(n, len(columns)))


def _suspect_breaks(residuals: Residuals) -> Ints:
    """Return where the residuals jump most, and where each beam's running sum turns."""
    rows, jumps, turns = [np.empty(0, dtype=np.intp)], [np.empty(0)], [np.empty(0, dtype=np.intp)]
    for beam in np.unique(residuals.beam[residuals.beam >= 0]):
        members = np.flatnonzero(residuals.beam == beam)
        if len(members) >= 4:  # a single length at either end is a stray, not a break
            values, before = residuals.normalised[members], np.arange(2, len(members) - 1)
            rows.append(members[before])
            jumps.append(np.abs(values[before] - values[before - 1]))
            sums = np.abs(np.cumsum(values)[before - 1]) / np.sqrt(before * (len(members) - before))
            turns.append(rows[-1][np.argsort(-sums)[:3]])
    largest = np.concatenate(rows)[np.argsort(-np.concatenate(jumps))[:_MAX_STEPS]]
    return np.unique(np.concatenate([largest, *turns]))


def _select(
    gram: Floats, right_side: Floats, *, needed: Floats, smallest: Floats, unchecked: Floats, kind: Ints
) -> tuple[Bools, Bools]:
    """Forward selection by the largest w-statistic; those that later choices make needless are dropped."""
    left, remaining = gram.copy(), right_side.copy()
    chosen, tied = np.zeros((2, len(right_side)), dtype=bool)
    while len(right_side):
        spread = np.where(np.diag(left) > unchecked, np.diag(left), np.inf)
        w = np.abs(remaining) / np.sqrt(spread)
        eligible = (w > needed) & (np.abs(remaining) / spread >= smallest)
        if not eligible.any():
            break
        best = int(np.argmax(np.where(eligible, w, 0)))
        if kind[best] == 0:
            # Of lengths that check each other, the worst is at fault; where two explain it equally, both go.
            alike = (np.abs(left[best]) > 0.5 * np.sqrt(spread * spread[best])) & (kind == 0)
            margin = (needed[best] / 2) ** 2
            best = int(np.argmax(np.where(alike, w, 0)))
            rivals = (
                (np.abs(left[best]) > 0.9 * np.sqrt(spread * spread[best])) & alike & (w**2 > w[best] ** 2 - margin)
            )
            tied |= rivals & (rivals.sum() > 1)
            needed[best] = min(needed[best], 2 * np.sqrt(margin))
        chosen[best] = True
        share = left[best] / left[best, best]
        remaining -= share * remaining[best]
        left -= np.outer(share, left[best])
    while chosen.any():
        inverse = np.linalg.inv(gram[np.ix_(chosen, chosen)])
        margins = np.abs(inverse @ right_side[chosen]) / np.sqrt(np.abs(np.diag(inverse))) / needed[chosen]
        if margins.min() >= 1:
            break
        chosen[np.flatnonzero(chosen)[margins.argmin()]] = False
    return chosen | tied, tied
