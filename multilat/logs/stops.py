"""Finding the stops in a stream of samples, and the settled part of each."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # its slow subpackages then load on first use
from numpy.typing import ArrayLike

from multilat.arguments import checked
from multilat.arrays import Floats, Ints
from multilat.errors import InputError
from multilat.logs.limits import SHORTEST_STOP_S, STILL_MM
from multilat.reprs import short_repr

_NOISIEST_MM = 0.04  # a tracker's angles at 10 m; a signal that scatters more is moving
_NOISE_SPAN = 9.0  # standard deviations that the noise of even 10,000 samples hardly ever spans
_WINDOW = 0.3  # of the usual stop: so long must the signal rest, which still finds a stop of half that length
_LONGEST_WINDOW_S = 0.5  # so that a run with long dwells keeps the stops at which the operator was quicker
_FLAT_MM = 0.004  # a length at rest bends by less, ringing and air included; one that passes a minimum bends by more
_AT_REST_SIGMAS = 6.0  # standard deviations about a stop's level that its noise does not reach
_FINEST_MM = 5e-5  # half the last digit of a controller, whose readings may not scatter at all
_MANY = 12  # samples from which a stop shows its ring-down: three for each of its quarters
_TENTH = 0.126  # a tenth of the sizes of a standard normal variable lie below this
_NOISE_SAMPLES = 200_000  # hold many stops at any rate
_OFF_ROUND = 0.37  # of a cell, so that round positions do not lie on a border of the grid
_LONG_STAYS = 4  # a lead-in, a tail and a hold or two must not count for more than an ordinary stop


@short_repr
@dataclass(frozen=True, kw_only=True, eq=False)
class Stops:
    """The stops of a stream, in order. Samples count from zero, and each end is excluded.

    Attributes
    ----------
    arrivals, departures : (m,) the samples between which the signal rests.
    starts, ends : (m,) the settled part of that.
    means_mm : (m, k) over the settled samples.
    variances_mm2 : (m, k) of those samples about their mean.
    counts : (m,) how many were averaged.
    """

    arrivals: Ints
    departures: Ints
    starts: Ints
    ends: Ints
    means_mm: Floats
    variances_mm2: Floats
    counts: Ints

    def __len__(self) -> int:
        return len(self.starts)

    @classmethod
    def of_rows(cls, values_mm: Floats) -> Self:
        """Take each row of a log as a stop of its own.

        Parameters
        ----------
        values_mm : (m, k) the readings.

        Returns
        -------
        The m stops.
        """
        rows = np.arange(len(values_mm))
        return cls(
            arrivals=rows,
            departures=rows + 1,
            starts=rows,
            ends=rows + 1,
            means_mm=values_mm,
            variances_mm2=np.zeros_like(values_mm),
            counts=np.ones_like(rows),
        )

    @property
    def middles(self) -> Ints:
        """(m,) a sample in the middle of each settled part."""
        return (self.starts + self.ends - 1) // 2


@checked
def find_stops(values_mm: ArrayLike, time_s: ArrayLike | None = None) -> Stops:
    """Find where a stream of lengths or coordinates rests, drop the ring-down there, and average.

    Parameters
    ----------
    values_mm : (n,) lengths or (n, k) coordinates, in the order of sampling.
    time_s : (n,) rising times. Without them the samples count as evenly spaced.

    Returns
    -------
    The stops. A length that only passes through a minimum, as it does in many moves, makes none.

    Raises
    ------
    InputError : for a value that is not a number, or times that do not match the values.

    Examples
    --------
    >>> stream = np.concatenate([np.zeros(30), np.linspace(0, 50, 20), np.full(30, 50.0)])
    >>> find_stops(stream).means_mm.ravel().tolist()
    [0.0, 50.0]
    """
    values = np.asarray(values_mm, dtype=float).reshape(len(np.atleast_1d(values_mm)), -1)
    times = None if time_s is None else np.asarray(time_s, dtype=float)
    if not np.isfinite(values).all() or (times is not None and times.shape != values.shape[:1]):
        raise InputError("A stream needs a number in each sample, and one time for each. Leave out the others.")
    arrivals, departures = resting_stretches(values, times)
    if values.shape[1] == 1:
        flat = _is_flat(values[:, 0], arrivals, departures)
        arrivals, departures = arrivals[flat], departures[flat]
    return settle(values, arrivals, departures, rings=True)


def resting_stretches(values_mm: Floats, time_s: Floats | None, window: int | None = None) -> tuple[Ints, Ints]:
    """Return the first sample and the end of each stretch in which (n, k) values rest for ``window`` samples.

    By default the window follows from the usual length of a stop, so that the rate of sampling need not be known.
    """
    if len(values_mm) < 3:
        return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
    spans_mm = np.maximum(STILL_MM, _NOISE_SPAN * _noise_mm(values_mm))
    if window is None:
        window = int(_WINDOW * _usual_rest(values_mm, 4 * spans_mm))  # in so wide a cell, few stops meet a border
        if time_s is not None and (step_s := float(np.median(np.diff(time_s[:_NOISE_SAMPLES])))) > 0:
            # With times, a stop is a speed: less than the span within this window, however many samples it has.
            window = int(np.clip(window, SHORTEST_STOP_S / step_s, _LONGEST_WINDOW_S / step_s))
        window = min(max(window, 2), len(values_mm))
    resting = np.ones(len(values_mm) - window + 1, dtype=bool)  # for the window that begins at each sample
    for column, span_mm in zip(values_mm.T, spans_mm, strict=True):
        spread_mm = scipy.ndimage.maximum_filter1d(column, window) - scipy.ndimage.minimum_filter1d(column, window)
        resting &= spread_mm[window // 2 : window // 2 + len(resting)] <= span_mm
    edges = np.flatnonzero(np.diff(resting, prepend=False, append=False))
    arrivals, departures = edges[::2], edges[1::2] + window - 1
    # Ringing, or one wild sample, cuts a stop in two.
    levels_mm = values_mm[(arrivals + departures) // 2]
    joined = (arrivals[1:] - departures[:-1] < window // 2) & np.all(np.abs(np.diff(levels_mm, axis=0)) < spans_mm, 1)
    return np.delete(arrivals, np.flatnonzero(joined) + 1), np.delete(departures, np.flatnonzero(joined))


def _noise_mm(values_mm: Floats) -> Floats:
    """Return the (k,) noise, from the quietest tenth of the first or second differences."""
    sample = values_mm[:_NOISE_SAMPLES]
    first, second = (np.quantile(np.abs(np.diff(sample, order, axis=0)), 0.1, axis=0) for order in (1, 2))
    return np.asarray(np.minimum(first / np.sqrt(2), second / np.sqrt(6)).clip(max=_TENTH * _NOISIEST_MM) / _TENTH)


def _usual_rest(values_mm: Floats, cell_mm: Floats) -> float:
    """Return for how many samples the signal usually stays in one cell of a grid, weighted by time."""
    moved = np.zeros(len(values_mm) - 1, dtype=bool)
    for column, size_mm in zip(values_mm.T, cell_mm, strict=True):
        moved |= np.diff(np.floor(column / size_mm + _OFF_ROUND)) != 0
    stays = np.sort(np.diff(np.flatnonzero(np.concatenate([[True], moved, [True]]))))
    stays = stays.clip(max=stays[-min(_LONG_STAYS, len(stays))])
    return float(stays[np.searchsorted(np.cumsum(stays**2), np.sum(stays**2) / 2)])


def _late_part(arrival: int, departure: int) -> slice:
    """Return the part of a stop that has rung down and has not yet begun to leave."""
    count = departure - arrival
    return slice(arrival + count // 3, departure - count // 10)


def _is_flat(lengths_mm: Floats, arrivals: Ints, departures: Ints) -> Ints:
    """Return the stretches that are flat, or no more bent than three times the longer ones, which are surely stops."""
    parts = [lengths_mm[_late_part(*stretch)] for stretch in zip(arrivals, departures, strict=True)]
    if not parts:
        return np.empty(0, dtype=np.intp)
    # Of a few samples, one may still ring and one may be leaving.
    shares = [0.8 if len(part) >= _MANY else 0.4 for part in parts]
    bends_mm = np.array([np.quantile(np.abs(p - np.median(p)), share) for p, share in zip(parts, shares, strict=True)])
    longer = departures - arrivals >= np.median(departures - arrivals)
    return np.flatnonzero(bends_mm <= max(_FLAT_MM, 3 * float(np.median(bends_mm[longer]))))


def settle(values_mm: Floats, arrivals: Ints, departures: Ints, *, rings: bool) -> Stops:
    """Average the settled samples of each stretch. With ``rings``, the first part of each is dropped in any case."""
    stretches = list(zip(arrivals.tolist(), departures.tolist(), strict=True))
    late = [values_mm[_late_part(*stretch)] for stretch in stretches]
    scatters_mm = [part.std(axis=0, ddof=1) for part in late if len(part) > 1] or [np.zeros(values_mm.shape[1])]
    limits_mm = _AT_REST_SIGMAS * np.maximum(np.median(scatters_mm, axis=0), _FINEST_MM)
    starts, ends, counts = np.zeros((3, len(stretches)), dtype=np.intp)
    means_mm, variances_mm2 = np.zeros((2, len(stretches), values_mm.shape[1]))
    for number, (arrival, departure) in enumerate(stretches):
        samples_mm, count = values_mm[arrival:departure], departure - arrival
        level_mm = np.quantile(late[number] if count > 5 else samples_mm, 0.5, axis=0, method="lower")
        offs = np.max(np.abs(samples_mm - level_mm) / limits_mm, axis=1)
        kept = offs <= 1
        if rings and count >= _MANY:
            # Ringing under the noise still biases a mean, so a quarter goes in any case, and a twelfth before leaving.
            ringing, leaving = np.flatnonzero(~kept[: count // 2]), np.flatnonzero(~kept[count - count // 5 :])
            kept[: max(count // 4, ringing.max(initial=0) + 1)] = False
            kept[count - count // 5 + leaving.min(initial=count // 5) - count // 12 - 1 :] = False
        elif rings and kept[1:].any():
            kept[0] = False
        if not kept.any():
            kept[offs.argmin()] = True
        used = np.flatnonzero(kept)
        starts[number], ends[number], counts[number] = arrival + used[0], arrival + used[-1] + 1, len(used)
        means_mm[number], variances_mm2[number] = samples_mm[used].mean(axis=0), samples_mm[used].var(axis=0)
    return Stops(
        arrivals=arrivals,
        departures=departures,
        starts=starts,
        ends=ends,
        means_mm=means_mm,
        variances_mm2=variances_mm2,
        counts=counts,
    )
