"""The offset and rate between the clock of an instrument and that of a controller, from the motion that both see."""

from dataclasses import dataclass

import numpy as np
import scipy  # its slow subpackages then load on first use
from scipy.optimize import least_squares

from multilat.arrays import Floats, evenly
from multilat.errors import GeometryError, InputError
from multilat.lengths.interferometer import beams
from multilat.locating.station import search_station

_COMPARED = 800  # pairs of samples in a fit; they give the offset to microseconds
_APART_S = 1.5  # between the two: long enough for a move, and too short for most beam breaks to fall between
_FEWEST_PAIRS = 20  # four times the unknowns of a station and a clock
_MOVING = 0.1  # of the longest move: a pair that moves less says little of the time
_LOCATING = 150  # samples that find a station
_CORRELATED_S = 0.1  # step of the search for the offset, from which the fit converges
_MOST_STEPS = 2e6  # two days; more would take gigabytes
_TRIED_OFFSETS, _RIVAL_PEAK = 4, 0.8  # a raster gives a few peaks that are nearly as high as the true one
_DISTINCT_S = 2.0  # offsets that differ by less are one solution
_WHOLE = 0.95  # of the overlap: a rival that covers less has only matched a part that repeats
_SOON_S = 0.002  # over which a velocity is taken; far below any ramp, and far above the rounding of the times
_WORST_MISFIT = 0.01  # of a move: fifty times what a poor machine's errors make
_UNIT_S = 0.01  # of the unknown delays, in which they move a reflector about as much as a millimetre of the station


@dataclass(frozen=True, slots=True)
class Clock:
    """The controller's time is ``t + offset_s + rate (t - start_s)`` at the instrument's time ``t``."""

    start_s: float
    offset_s: float = 0.0
    rate: float = 0.0

    def controller_s(self, instrument_s: Floats) -> Floats:
        """Return the controller's times for the instrument's."""
        return instrument_s + self.offset_s + self.rate * (instrument_s - self.start_s)


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """Samples at strictly rising times."""

    time_s: Floats  # (n,)
    values: Floats  # (n, k)

    @property
    def step_s(self) -> float:
        """The usual time between samples."""
        return float(np.median(np.diff(self.time_s[:100_000])))

    def at(self, time_s: Floats) -> Floats:
        """Return (m, k) values by the cubic through the four nearest samples, so that a jump spoils only those."""
        first = (np.searchsorted(self.time_s, time_s) - 2).clip(0, len(self.time_s) - 4)
        nearest = first[:, None] + np.arange(4)
        apart_s = self.time_s[nearest] - np.clip(time_s, self.time_s[0], self.time_s[-1])[:, None]
        others = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
        weights = np.prod(apart_s[:, others] / (apart_s[:, others] - apart_s[..., None]), axis=2)
        return np.asarray(np.einsum("mj,mjk->mk", weights, self.values[nearest]))


def clock_of_stops(instrument_s: Floats, controller_s: Floats) -> Clock:
    """Return the clock from the times at which both saw the middle of the same stops."""
    chosen = evenly(len(instrument_s), _COMPARED // 2)  # the median of slopes takes every pair of them
    elapsed_s, offsets_s = instrument_s[chosen] - instrument_s[0], (controller_s - instrument_s)[chosen]
    line = scipy.stats.theilslopes(offsets_s, elapsed_s, method="joint")
    return Clock(float(instrument_s[0]), float(line.intercept), float(line.slope))


def fit_clock(
    lengths: Signal, path: Signal, start: Clock, station_mm: Floats | None, *, with_rate: bool
) -> tuple[Clock, float]:
    """Adjust a clock until the reflector's ``path`` explains the changes of length.

    Return it with the median misfit over the move. ``station_mm`` is a start for the station, if there is one.
    """
    at_controller_s = start.controller_s(lengths.time_s)
    inside = np.flatnonzero((at_controller_s > path.time_s[0]) & (at_controller_s < path.time_s[-1]))
    gap = max(1, round(_APART_S / lengths.step_s))
    first = inside[:-gap][evenly(max(len(inside) - gap, 0), 4 * _COMPARED)]
    moves_mm = np.linalg.norm(path.at(at_controller_s[first + gap]) - path.at(at_controller_s[first]), axis=1)
    moving = np.flatnonzero(moves_mm > _MOVING * moves_mm.max(initial=0))
    if len(moving) < _FEWEST_PAIRS:
        return start, np.inf
    first = first[moving[evenly(len(moving), _COMPARED)]]
    pairs = np.concatenate([first, first + gap])
    if station_mm is None:
        ordered = np.unique(pairs)[:: max(1, len(pairs) // _LOCATING)]
        try:
            station_mm = search_station(path.at(at_controller_s[ordered]), lengths.values[ordered, 0]).station_mm
        except GeometryError:
            return start, np.inf
    elapsed_s, duration_s = lengths.time_s[pairs] - start.start_s, np.ptp(lengths.time_s[pairs])

    # The unknowns are the station in mm, and how much later the controller is at the start and by the end.
    delays_s = _UNIT_S * np.column_stack(
        [np.ones(len(pairs)), elapsed_s / duration_s if with_rate else np.zeros_like(elapsed_s)]
    )

    def reflectors_mm(unknowns: Floats, later_s: float = 0.0) -> Floats:
        return path.at(at_controller_s[pairs] + delays_s @ unknowns[3:] + later_s)

    def misfits_mm(unknowns: Floats) -> Floats:
        dead_paths_mm = beams(reflectors_mm(unknowns), unknowns[:3])[0] - lengths.values[pairs, 0]
        return np.asarray(np.subtract(*np.split(dead_paths_mm, 2)))

    def slopes(unknowns: Floats) -> Floats:
        now_mm, soon_mm = reflectors_mm(unknowns), reflectors_mm(unknowns, _SOON_S)
        directions = beams(now_mm, unknowns[:3])[1]
        rates = np.sum(directions * (soon_mm - now_mm), axis=1, keepdims=True) / _SOON_S
        return np.asarray(np.subtract(*np.split(np.hstack([-directions, rates * delays_s]), 2)))

    unknowns = np.array([*station_mm, 0.0, 0.0])
    for _ in range(3):  # each round narrows Cauchy's scale to the misfits that are left, down to a micrometre
        scale_mm = 2 * np.median(np.abs(misfits_mm(unknowns))) + 1e-3
        options = {"loss": "cauchy", "f_scale": scale_mm, "max_nfev": 12, "ftol": 1e-4, "xtol": None}
        unknowns = least_squares(misfits_mm, unknowns, slopes, **options).x
    rate = start.rate + (_UNIT_S * unknowns[4] / duration_s if with_rate else 0)
    misfit = float(np.median(np.abs(misfits_mm(unknowns))) / np.median(moves_mm[moving]))
    return Clock(start.start_s, start.offset_s + _UNIT_S * float(unknowns[3]), float(rate)), misfit


def search_clock(lengths: Signal, path: Signal) -> Clock:
    """Return the clock from the motion alone, for any offset. Raises ``InputError`` unless one fits clearly best."""
    fits = []
    for offset_s in _likely_offsets_s(lengths, path):
        clock, misfit = fit_clock(lengths, path, Clock(float(lengths.time_s[0]), offset_s), None, with_rate=True)
        at_controller_s = clock.controller_s(lengths.time_s[[0, -1]]).clip(path.time_s[0], path.time_s[-1])
        if misfit < _WORST_MISFIT:
            fits.append((float(np.ptp(at_controller_s)), misfit, clock))
    if not fits:
        raise InputError("no offset between the two clocks lets the positions explain the lengths")
    least = min(misfit for _, misfit, _ in fits)
    # Of those that fit about as well as the best, the one that explains the longest stretch wins.
    fits = sorted((fit for fit in fits if fit[1] < 3 * least + 1e-5), key=lambda fit: -fit[0])
    for overlap_s, _, rival in fits[1:]:
        if overlap_s > _WHOLE * fits[0][0] and abs(rival.offset_s - fits[0][2].offset_s) > _DISTINCT_S / 2:
            raise InputError(
                f"clock offsets of {fits[0][2].offset_s:.1f} s and {rival.offset_s:.1f} s fit equally, since the path "
                "repeats itself"
            )
    return fits[0][2]


def _likely_offsets_s(lengths: Signal, path: Signal) -> list[float]:
    """Near enough, a length is a quadratic in the position. Return the lags at which its rate is explained best."""
    step_s = max(_CORRELATED_S, min(lengths.step_s, path.step_s) / 2)
    if max(np.ptp(lengths.time_s), np.ptp(path.time_s)) > _MOST_STEPS * step_s:
        return []
    points_mm = path.at(np.arange(path.time_s[0], path.time_s[-1], step_s))
    points_mm -= points_mm.mean(axis=0)
    first, second = np.triu_indices(3)
    features = np.diff(np.hstack([points_mm, points_mm[:, first] * points_mm[:, second]]), axis=0)
    directions, strengths, _ = np.linalg.svd(features / (features.std(axis=0) + 1e-6), full_matrices=False)
    changes_mm = np.diff(lengths.at(np.arange(lengths.time_s[0], lengths.time_s[-1], step_s))[:, 0])
    changes_mm[np.abs(changes_mm) > 1.5 * np.linalg.norm(features[:, :3], axis=1).max(initial=0)] = 0  # breaks
    if min(len(features), len(changes_mm)) < _FEWEST_PAIRS:
        return []
    # A flat or straight path leaves some of the nine features without any signal.
    basis = directions[:, strengths > 1e-3 * strengths[0]].T
    explained = np.sum([scipy.signal.correlate(column, changes_mm, method="fft") ** 2 for column in basis], axis=0)
    peaks = scipy.signal.find_peaks(
        explained, height=_RIVAL_PEAK * np.max(explained), distance=max(1.0, _DISTINCT_S / step_s)
    )[0]
    lags = scipy.signal.correlation_lags(len(features), len(changes_mm))[peaks[np.argsort(-explained[peaks])]]
    return [float(path.time_s[0] - lengths.time_s[0] + lag * step_s) for lag in lags[:_TRIED_OFFSETS]]
