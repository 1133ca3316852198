"""What a log of the axes' positions shows: its stops, also where it has a row only when something changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from multilat.arrays import Floats, Ints
from multilat.logs.limits import SHORTEST_STOP_S, STREAMING_S
from multilat.logs.motion import looks_in_motion
from multilat.logs.records import Log
from multilat.logs.stops import resting_stretches

_FEWEST_STOPS = 5  # a path in motion has a lead-in, a tail and perhaps a feed hold or two
# Stops are the method where they take this share of the time, or where there are too many to be holds and corners.
_RESTING, MANY_STOPS = 0.15, 20
_REPEATED = 0.25  # share of the rows that must repeat their neighbour before any are merged; plans repeat fewer points
_STREAM_STEP_MM = 10.0  # between rows without times: the points of a plan lie further apart
_GAP_STEPS = 2.5  # a logger that drops one sample leaves a gap of two
_LONGEST_FILLED_S = 10.0  # a longer stop tells no more, and would only take memory


class Stretches(NamedTuple):
    """The rows of each stop: the first, and the one after the last."""

    arrivals: Ints
    departures: Ints
    with_moves: bool  # whether rows of the moves lie between them, so that the first of each stop may still ring


def stops_of_positions(log: Log) -> Stretches | None:
    """Return the stretches of rows that make a stop each; None for rows in motion, or one row for each point."""
    positions_mm, count = log.positions_mm, len(log.rows)
    if count < 3:
        return None
    arrivals, departures = resting_stretches(positions_mm, log.time_s)
    moving = _outside(arrivals, departures, count)
    if log.time_s is None:
        steps_mm = np.linalg.norm(positions_mm[moving] - positions_mm[moving - 1], axis=1)
        is_stream = len(moving) > 3 * len(arrivals) and float(np.median(steps_mm)) < _STREAM_STEP_MM
    else:
        usual_s, longer_s = np.quantile(np.diff(log.time_s), [0.5, 0.9])
        is_stream = len(moving) > 0 and usual_s < STREAMING_S and longer_s < _GAP_STEPS * usual_s + 0.01
    if is_stream:
        # A lead-in and a tail say nothing of how the machine was measured.
        durations = np.sort(departures - arrivals)
        resting = durations[:-2].sum() / max(count - durations[-2:].sum(), 1)
        dwells = len(arrivals)
        if log.time_s is not None:  # a path in motion halts for an instant at each corner
            dwells = int(np.sum(log.time_s[departures - 1] - log.time_s[arrivals] >= SHORTEST_STOP_S))
        stopped = len(arrivals) >= _FEWEST_STOPS if resting >= _RESTING else dwells >= MANY_STOPS
        # Where hardly a stop has three rows, others had only one and were missed. In motion, no row is lost.
        if stopped and log.time_s is not None and np.quantile(durations, 0.9) <= 2:
            stopped = not looks_in_motion(log.time_s, positions_mm)
        return Stretches(arrivals, departures, with_moves=True) if stopped else None
    arrivals, departures = resting_stretches(positions_mm, log.time_s, window=2)
    singles = _outside(arrivals, departures, count)
    if count - len(singles) < _REPEATED * count:
        return None
    return Stretches(np.union1d(arrivals, singles), np.union1d(departures, singles + 1), with_moves=False)


def _outside(arrivals: Ints, departures: Ints, count: int) -> Ints:
    begun, ended = (np.searchsorted(edges, np.arange(count), side="right") for edges in (arrivals, departures))
    return np.flatnonzero(begun == ended)


def with_held_rows(trace: Log) -> Log:
    """Return a trace that was written on change as if it had been sampled evenly; any other as it is.

    In such a trace a stop is a gap in time, across which the axes move no further than between other rows.
    """
    if trace.time_s is None or len(trace.rows) <= 2 * _FEWEST_STOPS:
        return trace
    assert trace.positions is not None
    steps_s, moves_mm = np.diff(trace.time_s), np.linalg.norm(np.diff(trace.positions_mm, axis=0), axis=1)
    period_s = float(np.quantile(steps_s, 0.25))  # even where each move has but two rows, their step is among these
    gaps = steps_s > max(_GAP_STEPS * period_s, SHORTEST_STOP_S) + trace.resolution_s * (trace.resolution_s > period_s)
    if period_s > STREAMING_S or np.mean(moves_mm == 0) > _REPEATED:
        return trace
    gaps &= moves_mm <= 2 * np.quantile(moves_mm[~gaps], 0.95)  # else rows were lost during a move
    if gaps.sum() < _FEWEST_STOPS:
        return trace
    lasting_s = np.append(steps_s, np.median(steps_s[gaps]))  # the last stop has no row after it
    counts = np.where(np.append(gaps, True), np.rint(lasting_s.clip(max=_LONGEST_FILLED_S) / period_s), 1).astype(int)
    row = np.repeat(np.arange(len(counts)), counts)
    within: Floats = (np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) / counts[row]
    time_s = trace.time_s[row] + within * lasting_s[row]
    return replace(trace, rows=trace.rows[row], time_s=time_s, positions=trace.positions[row])
