"""Recognising what a log holds, and reducing it to one row for each point."""

from dataclasses import replace

import numpy as np

from multilat.arrays import UM_PER_MM, Floats, Ints
from multilat.errors import InputError
from multilat.lengths.recalibration import SAME_NOMINAL_MM
from multilat.logs.clocks import Clock, Signal, clock_of_stops, fit_clock, search_clock
from multilat.logs.motion import last_signs, looks_in_motion, steady_rows, stride
from multilat.logs.pairing import Pairing, PairingError, as_lengths_mm, pair
from multilat.logs.records import Carrier, Log, LogSummary, Reduced
from multilat.logs.stops import Stops, find_stops, resting_stretches, settle

_FEWEST_STOPS, _RESTING = 5, 0.15  # that make a log one of stop and go, and their share of its samples
_REPEATED = 0.25  # share of the rows that must repeat their neighbour's position before any are merged
_STREAMING_S = 1.5  # rows that come regularly and faster than this are a stream
_GAP_STEPS = 20  # usual steps of time; a logger that is only late falls behind by fewer
_LINEAR_LATENCY_S = 0.002  # up to which velocity times latency is exact enough
_UNIT_MISTAKES = {
    -1.0: "had the opposite sign",
    1e3: "were in metres",
    25.4: "were in inches",
    1e-3: "were in micrometres",
}


def reduce_log(
    log: Log, carrier: Carrier, *, points: Floats | None = None, trace: Log | None = None, in_motion: bool | None = None
) -> Reduced | None:
    """Return one row for each point of a log, or None if it has that already.

    Parameters
    ----------
    log : what the instrument wrote, with the positions of the axes if it has them.
    carrier : places the reflector.
    points : (n, n_axes) the planned positions, for a log without any.
    trace : the controller's own log of positions, which is preferred to ``points``.
    in_motion : whether the machine was measured without stopping; by default the positions say.

    Raises
    ------
    InputError : where stops and points, or two clocks, cannot be paired without doubt.
    """
    within_travel = carrier.within_travel or np.asarray
    if log.positions is not None:
        return _with_own_positions(replace(log, positions=within_travel(log.positions)), carrier, in_motion)
    if trace is not None:
        assert trace.positions is not None
        return _with_trace(log, replace(trace, positions=within_travel(trace.positions)), carrier, in_motion)
    assert points is not None
    points = within_travel(points)
    if in_motion:
        raise InputError(f"{log.name}: lengths in motion need the controller's trace. Name its file with positions.")
    distinct = np.flatnonzero(np.abs(np.diff(points, axis=0, prepend=np.inf)).max(axis=1) > 1e-3)
    stops, streams = _instrument_stops(log, len(points))
    pairing = _pair(log, stops, points[distinct], carrier, "points")
    result = _paired(log, stops, pairing, points[distinct], numbers=distinct + 1)
    planned_twice = distinct[np.diff(distinct, append=len(points)) > 1] + 1
    doubled = tuple(point for point in result.summary.doubled_points if point not in planned_twice)
    summary = replace(result.summary, form="stream" if streams else "list", doubled_points=doubled)
    return replace(result, summary=summary, commanded=True)


def stops_of_positions(log: Log) -> tuple[Ints, Ints, bool] | None:
    """Return the stretches of rows that make a stop each, and whether moves lie between; None if no rows repeat."""
    positions_mm, count = log.positions_mm, len(log.rows)
    arrivals, departures = resting_stretches(positions_mm, log.time_s, window=2)
    begun, ended = (np.searchsorted(edges, np.arange(count), side="right") for edges in (arrivals, departures))
    singles = np.flatnonzero(begun == ended)
    if log.time_s is not None and count > 2:
        steps_s = np.diff(log.time_s)
        usual_s = float(np.median(steps_s))
        streams = usual_s < _STREAMING_S and float(np.quantile(steps_s, 0.9)) < 2 * usual_s + 0.01
    else:
        steps_mm = np.linalg.norm(positions_mm[singles] - positions_mm[singles - 1], axis=1)
        streams = len(singles) > 3 * len(arrivals) and float(np.median(steps_mm)) < 10
    if streams and len(singles):
        arrivals, departures = resting_stretches(positions_mm, log.time_s)
        durations = np.sort(departures - arrivals)
        if len(arrivals) < _FEWEST_STOPS:
            return None
        # A lead-in and a tail say nothing of how the machine was measured.
        resting = durations[:-2].sum() / max(count - durations[-2:].sum(), 1)
        return (arrivals, departures, True) if resting >= _RESTING else None
    if count - len(singles) < _REPEATED * count:
        return None
    return np.union1d(arrivals, singles), np.union1d(departures, singles + 1), False


def _with_own_positions(log: Log, carrier: Carrier, in_motion: bool | None) -> Reduced | None:
    assert log.values_mm is not None
    assert log.positions is not None
    if not in_motion and (stretches := stops_of_positions(log)):
        width, both_mm = log.values_mm.shape[1], np.hstack([log.values_mm, log.positions_mm])
        stops = settle(both_mm, *stretches[:2], rings=stretches[2])
        positions = stops.means_mm[:, width:] / log.mm_per_unit
        variances_mm2 = stops.variances_mm2[:, :width].max(axis=1) + stops.variances_mm2[:, width:].mean(axis=1)
        return Reduced(
            summary=LogSummary(file=log.name, form="repeated rows", samples=len(log.rows), used=len(stops)),
            samples=stops.middles,
            values_mm=stops.means_mm[:, :width],
            positions=positions,
            approach=_approach(positions),
            averaged_um2=UM_PER_MM**2 * variances_mm2,
            stops=stops,
            stop_points=np.arange(1, len(stops) + 1),
        )
    if not _is_in_motion(log, in_motion):
        return None
    lengths, path = _signals(log, log, carrier)
    clock, misfit = fit_clock(lengths, path, Clock(float(lengths.time_s[0])), None, with_rate=False)
    if not np.isfinite(misfit) or abs(clock.offset_s) < _LINEAR_LATENCY_S:
        clock = Clock(clock.start_s)
    result = _in_motion(log, log, clock)
    return replace(result, summary=replace(result.summary, shifted_ms=-1e3 * clock.offset_s))


def _is_in_motion(log: Log, stated: bool | None) -> bool:
    if stated and log.time_s is None:
        raise InputError(f"{log.name}: rows in motion need their times. Add a column time_s, or remove in_motion.")
    if stated is not None:
        return stated
    return log.time_s is not None and len(log.rows) > 20 and looks_in_motion(log.time_s, log.positions_mm)


def _with_trace(log: Log, trace: Log, carrier: Carrier, in_motion: bool | None) -> Reduced:
    assert trace.positions is not None
    stretches = None if in_motion else stops_of_positions(trace)
    if stretches is None and _is_in_motion(trace, in_motion):
        _is_in_motion(log, stated=True)
        try:
            clock = search_clock(*_signals(log, trace, carrier))
        except InputError as error:
            raise InputError(
                f"{log.place(0)}: {error} in {trace.name}. Check that both files are of this run and cover it, and "
                "their units and signs."
            ) from None
        return _with_clock(_in_motion(log, trace, clock), clock)
    positions_mm = trace.positions_mm
    places = settle(positions_mm, *stretches[:2], rings=stretches[2]) if stretches else Stops.of_rows(positions_mm)
    positions = places.means_mm / trace.mm_per_unit
    stops = _instrument_stops(log, len(places))[0]
    pairing = _pair(log, stops, positions, carrier, f"positions in {trace.name}")
    result = _paired(log, stops, pairing, positions, numbers=np.arange(1, len(places) + 1))
    assert result.averaged_um2 is not None
    averaged_um2 = result.averaged_um2 + UM_PER_MM**2 * places.variances_mm2[pairing.points].mean(axis=1)
    result = replace(result, summary=replace(result.summary, form="stream and trace"), averaged_um2=averaged_um2)
    if log.time_s is None or trace.time_s is None:
        return result
    clock = clock_of_stops(_middles_s(log, stops)[pairing.stops], _middles_s(trace, places)[pairing.points])
    if stretches and stretches[2] and stops.counts.max() > 1:
        station_mm = pairing.station_mm if log.values_mm is not None and log.values_mm.shape[1] == 1 else None
        clock = fit_clock(*_signals(log, trace, carrier), clock, station_mm, with_rate=True)[0]
        result = replace(result, positions=_read_meanwhile(log, stops, trace, places, pairing, clock))
        result = _from_start_of_stream(result, trace, places, pairing, float(clock.controller_s(log.time_s[:1])[0]))
    return _with_clock(result, clock)


def _from_start_of_stream(result: Reduced, trace: Log, places: Stops, pairing: Pairing, start_s: float) -> Reduced:
    """Allow for a trace that begins before its stream, as when a sampler first gives up what it still held.

    The stops in that part are no lost points. If a gap follows them, they do not show from where the axes came either.
    """
    assert trace.time_s is not None
    early = min(int(np.searchsorted(trace.time_s[places.departures - 1], start_s)), int(pairing.points[0]))
    result = replace(
        result, summary=replace(result.summary, lost_points=tuple(n for n in result.summary.lost_points if n > early))
    )
    steps_s = np.diff(trace.time_s[: places.departures[early]])
    if not len(gaps := np.flatnonzero(steps_s > _GAP_STEPS * np.median(steps_s))):
        return result
    first = min(int(np.searchsorted(places.departures, gaps[-1] + 1, side="right")), early)
    positions = places.means_mm[first:] / trace.mm_per_unit
    return replace(result, approach=_approach(positions)[pairing.points - first])


def _middles_s(log: Log, stops: Stops) -> Floats:
    assert log.time_s is not None
    return np.asarray((log.time_s[stops.arrivals] + log.time_s[stops.departures - 1]) / 2)


def _read_meanwhile(log: Log, stops: Stops, trace: Log, places: Stops, pairing: Pairing, clock: Clock) -> Floats:
    """Return each pair's mean position over the time of its lengths, so that a creep of the axes is in both."""
    assert log.time_s is not None
    assert trace.time_s is not None
    assert trace.positions is not None
    limits_s = clock.controller_s(log.time_s[np.stack([stops.starts, stops.ends - 1])[:, pairing.stops]])
    settled = np.stack([places.starts, places.ends])[:, pairing.points]
    spans = np.searchsorted(trace.time_s, limits_s).clip(*settled)
    spans = np.where(spans[1] - spans[0] > (settled[1] - settled[0]) / 2, spans, settled)
    return np.array([trace.positions[start:end].mean(axis=0) for start, end in spans.T])


def _with_clock(result: Reduced, clock: Clock) -> Reduced:
    summary = replace(result.summary, clock_offset_s=clock.offset_s, clock_rate_ppm=1e6 * clock.rate)
    return replace(result, summary=summary)


def _instrument_stops(log: Log, expected: int) -> tuple[Stops, bool]:
    """Return the stops, and whether the log is a stream and no list with a row for each."""
    assert log.values_mm is not None
    stops, count = find_stops(log.values_mm, log.time_s), len(log.rows)
    if len(stops) < 0.3 * min(expected, count) and count <= 3 * expected + 20:
        return Stops.of_rows(log.values_mm), False
    if np.sum(stops.departures - stops.arrivals) == count:  # no moves, so nothing rings
        return settle(log.values_mm, stops.arrivals, stops.departures, rings=False), True
    return stops, True


def _pair(log: Log, stops: Stops, positions: Floats, carrier: Carrier, what: str) -> Pairing:
    by_lengths = stops.means_mm.shape[1] == 1
    lengths_mm = as_lengths_mm(stops.means_mm) if len(stops) else np.empty(0)
    moves = None if carrier.orientations is None else carrier.orientations(positions)
    arguments = carrier.reflectors_mm(positions), carrier.station_mm if by_lengths else None, moves
    try:
        return pair(lengths_mm, *arguments)
    except PairingError as error:
        place = log.place(int(stops.arrivals[error.stop]) if len(stops) else 0)
        cure = (
            f"Check that the file and its {what} are of the same run, and that the machine rests a second or more at "
            "each point; a log in motion needs the controller's trace"
        )
        if error.code == "repeated-path":
            cure = "Give the station's position_mm, or list only the points that were measured"
        for factor, mistake in _UNIT_MISTAKES.items() if error.code == "no-fit" else ():
            try:
                pair(factor * lengths_mm, *arguments)
            except PairingError:
                continue
            cure = f"They would fit if they {mistake}: state that in the header, or with length_unit or length_sign"
            break
        raise InputError(f"{place}: {error}. {cure}.") from None


def _paired(log: Log, stops: Stops, pairing: Pairing, positions: Floats, numbers: Ints) -> Reduced:
    stop_points = np.zeros(len(stops), dtype=np.intp)
    stop_points[pairing.stops] = numbers[pairing.points]
    explained = np.concatenate([pairing.stops, pairing.doubled[:, 0], pairing.doubtful[:, 0]])
    summary = LogSummary(
        file=log.name,
        form="list",
        samples=len(log.rows),
        used=len(pairing.stops),
        lost_points=tuple(np.delete(numbers, np.union1d(pairing.points, pairing.doubtful[:, 1])).tolist()),
        doubled_points=tuple(np.unique(numbers[pairing.doubled[:, 1]]).tolist()),
        doubtful_points=tuple(np.unique(numbers[pairing.doubtful[:, 1]]).tolist()),
        unpaired_rows=tuple(log.rows[np.delete(stops.arrivals, explained)].tolist()),
    )
    return Reduced(
        summary=summary,
        samples=stops.middles[pairing.stops],
        values_mm=stops.means_mm[pairing.stops],
        positions=positions[pairing.points],
        approach=_approach(positions)[pairing.points],
        averaged_um2=UM_PER_MM**2 * stops.variances_mm2[pairing.stops].max(axis=1),
        stops=stops,
        stop_points=stop_points,
    )


def _approach(positions: Floats) -> Floats:
    return last_signs(np.diff(positions, axis=0, prepend=positions[:1]), SAME_NOMINAL_MM)


def _signals(log: Log, trace: Log, carrier: Carrier) -> tuple[Signal, Signal]:
    """Return the lengths and the reflector's path, at no more samples than the clocks need."""
    assert log.time_s is not None
    assert log.values_mm is not None
    assert trace.time_s is not None
    assert trace.positions is not None
    of_log, of_trace = (slice(None, None, max(1, stride(one) // 5)) for one in (log.time_s, trace.time_s))
    return (
        Signal(log.time_s[of_log], as_lengths_mm(log.values_mm[of_log])[:, None]),
        Signal(trace.time_s[of_trace], carrier.reflectors_mm(trace.positions[of_trace])),
    )


def _in_motion(log: Log, trace: Log, clock: Clock) -> Reduced:
    """Return rows at the times of the slower of the two logs; the faster one is interpolated."""
    assert log.time_s is not None
    assert log.values_mm is not None
    assert trace.time_s is not None
    assert trace.positions is not None
    values, path = Signal(clock.controller_s(log.time_s), log.values_mm), Signal(trace.time_s, trace.positions)
    slower = values if values.step_s > 1.01 * path.step_s else path
    time_s = slower.time_s[:: stride(slower.time_s)]
    time_s = time_s[
        (time_s >= max(values.time_s[0], path.time_s[0])) & (time_s <= min(values.time_s[-1], path.time_s[-1]))
    ]
    if len(time_s) < 20:
        raise InputError(f"{log.name}: the log is too short to be used in motion. Record for longer.")
    positions, factors = path.at(time_s), trace.mm_per_unit
    steady = steady_rows(time_s, positions * factors)
    # Nothing is interpolated across a gap in either log.
    whole = np.ones(len(steady.rows), dtype=bool)
    for one in (values, path):
        after = np.searchsorted(one.time_s, time_s[steady.rows]).clip(2, len(one.time_s) - 2)
        whole &= one.time_s[after + 1] - one.time_s[after - 2] < 6 * one.step_s
    rows = steady.rows[whole]
    summary = LogSummary(
        file=log.name,
        form="in motion",
        samples=len(log.rows),
        used=len(rows),
        accelerating_percent=100 * steady.accelerating,
    )
    return Reduced(
        summary=summary,
        samples=np.searchsorted(values.time_s, time_s[rows] - values.step_s / 2),
        values_mm=values.at(time_s[rows]),
        positions=positions[rows],
        approach=steady.approach[whole],
        velocities=steady.velocities[whole] / factors,
    )
