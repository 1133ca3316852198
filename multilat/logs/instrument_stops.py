"""The stops in an instrument's log, paired with their points; and, where they do not pair, why."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from multilat.arrays import Floats, evenly
from multilat.errors import InputError
from multilat.lengths.interferometer import OTHER_UNITS
from multilat.logs.pairing import FEWEST_PAIRS, Pairing, PairingError, as_lengths_mm, pair
from multilat.logs.records import Carrier, Log
from multilat.logs.stops import Stops, find_stops, settle

_LIST_SURPLUS = 3  # a list of lengths may repeat each point, but a stream has more rows for each than this
_ROWS_OF_A_STOP = 5  # of which the first may ring, the last may be leaving, and three confirm each other
_SURE_STOP_S = 0.5  # no length that passes a minimum stays flat for so long
_UNIT_MISTAKES = {
    -1.0: "had the opposite sign: change length_sign in the [[run]], which is 1 unless you set it to -1",
    **{size_mm: f"were in {word}: give their header the unit {unit}" for size_mm, (word, unit) in OTHER_UNITS.items()},
}


def instrument_stops(log: Log, expected: int) -> tuple[Stops, bool]:
    """Return the stops, and whether the log is a stream and no list with a row for each."""
    assert log.values_mm is not None
    stops, count = find_stops(log.values_mm, log.time_s), len(log.rows)
    if 2 * len(stops) < expected and log.time_s is not None:  # the times may have another unit than was thought
        stops = max(stops, find_stops(log.values_mm), key=len)
    if _LIST_SURPLUS * len(stops) < min(expected, count) and count <= _LIST_SURPLUS * (expected + FEWEST_PAIRS):
        return Stops.of_rows(log.values_mm), False
    if np.sum(stops.departures - stops.arrivals) == count:  # no moves, so nothing rings
        return settle(log.values_mm, stops.arrivals, stops.departures, rings=False), True
    return stops, True


def pair_stops(
    log: Log, stops: Stops, positions: Floats, carrier: Carrier, trace: Log | None, dwell_s: float = np.inf
) -> Pairing:
    """Pair the stops with (n, n_axes) positions, which are planned or are those of a trace; or say why not.

    ``dwell_s`` is the usual length of a stop, where the trace shows it.
    """
    if _too_brief(stops) and 2 * len(stops) < len(positions):  # two samples of a move may agree by chance
        raise InputError(f"{log.place(0)}: {too_few_stops(log, len(stops), len(positions), trace)}.")
    by_lengths = stops.means_mm.shape[1] == 1
    lengths_mm = as_lengths_mm(stops.means_mm) if len(stops) else np.empty(0)
    moves = None if carrier.orientations is None else carrier.orientations(positions)
    arguments = carrier.reflectors_mm(positions), carrier.station_mm if by_lengths else None, moves
    try:
        return pair(lengths_mm, *arguments)
    except PairingError as error:
        place = log.place(int(stops.arrivals[error.stop]) if len(stops) else 0)
        if error.code == "repeated-path":
            cure = "Give the station's position_mm, or list only the points that were measured"
        elif len(stops) < len(positions) and dwell_s < _least_dwell_s(log):
            cure = too_few_stops(log, len(stops), len(positions), trace)
        elif mistake := _unit_mistake(log, *arguments):
            cure = f"The lengths would fit if they {mistake}"
        else:
            cure = _cure_of_pairing(log, stops, len(positions), trace)
        raise InputError(f"{place}: {error}. {cure}.") from None


def _unit_mistake(log: Log, points_mm: Floats, near_mm: Floats | None, moves: Floats | None) -> str | None:
    """Return with which other unit or sign a log pairs, and how to state that."""
    assert log.values_mm is not None
    lengths_mm = as_lengths_mm(log.values_mm[evenly(len(log.rows), 1000)])
    spread = np.subtract(*np.quantile(lengths_mm, [0.75, 0.25])) / np.linalg.norm(points_mm.std(axis=0))
    for factor, mistake in _UNIT_MISTAKES.items():
        # From any useful station the lengths spread about as far as the points, which rules out most units.
        if 0.1 < abs(factor) * spread < 2.5:
            stops = instrument_stops(replace(log, values_mm=factor * log.values_mm), len(points_mm))[0]
            with suppress(PairingError):
                pair(as_lengths_mm(stops.means_mm), points_mm, near_mm, moves, quick=True)
                return mistake
    return None


def _least_dwell_s(log: Log) -> float:
    """Return how long a stop must last to be found for certain."""
    step_s = 0.0 if log.time_s is None else float(np.median(np.diff(log.time_s)))
    return max(_SURE_STOP_S, _ROWS_OF_A_STOP * step_s)


def _too_brief(stops: Stops) -> bool:
    """Whether the stops of a stream have so few rows that many must have been missed."""
    return len(stops) > 0 and 1 < np.median(stops.departures - stops.arrivals) < _ROWS_OF_A_STOP


def too_few_stops(log: Log, found: int, due: int, trace: Log | None) -> str:
    """Return that cause of a refusal, with its cure."""
    more = "" if trace else "; or, if it did not stop, name the controller's trace with positions = in the [[run]]"
    return (
        f"{log.name} shows too few stops, {found} for {due} points. Dwell longer or sample faster, so that each stop "
        f"has half a second and {_ROWS_OF_A_STOP} rows{more}"
    )


def _cure_of_pairing(log: Log, stops: Stops, n_points: int, trace: Log | None) -> str:
    """Return what the two files show of why they do not pair, and what to do."""
    if trace and (coarse := coarse_stamps(trace)):
        return coarse
    if trace and trace.time_s is None and n_points == len(trace.rows) > _LIST_SURPLUS * len(stops):
        cure = trace.lacking_times or "Add a column time_s."
        return f"{trace.name} shows no stops, and has no times to find them by. {cure.rstrip('.')}"
    no_stops = len(stops) == len(log.rows) > n_points + FEWEST_PAIRS
    if no_stops or _too_brief(stops) or (2 * len(stops) < n_points and len(stops) < len(log.rows)):
        return too_few_stops(log, 0 if no_stops else len(stops), n_points, trace)
    if trace and 2 * n_points < len(stops):
        return too_few_stops(trace, n_points, len(stops), trace)
    other = trace.name if trace else "its points"
    return f"Check that {log.name} and {other} are of the same run, and in the same order"


def coarse_stamps(*logs: Log) -> str | None:
    """Return the cause and the cure, if a log has rows that its stamps cannot tell apart."""
    for log in logs:
        if log.time_s is not None and log.resolution_s > 1.01 * np.median(np.diff(log.time_s)):
            return (
                f"The rows of {log.name} come unevenly and faster than its stamps of {log.resolution_s:g} s. Log with "
                "finer stamps, or evenly"
            )
    return None
