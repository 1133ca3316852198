"""Recognising what a log holds, and reducing it to one row for each point."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from multilat.arrays import UM_PER_MM, Floats, Ints
from multilat.errors import Finding, InputError
from multilat.lengths.recalibration import SAME_NOMINAL_MM
from multilat.logs.clocks import Clock, Signal, clock_of_stops, fit_clock, search_clock
from multilat.logs.instrument_stops import coarse_stamps, instrument_stops, pair_stops, too_few_stops
from multilat.logs.motion import last_signs, looks_in_motion, steady_rows, stride
from multilat.logs.pairing import Pairing, as_lengths_mm
from multilat.logs.positions import MANY_STOPS, stops_of_positions, with_held_rows
from multilat.logs.records import Carrier, Log, LogSummary, Reduced
from multilat.logs.stops import Stops, settle

_GAP_STEPS = 20  # usual steps of time; a logger that is only late falls behind by fewer
_LINEAR_LATENCY_S = 0.002  # at 30 mm/s², velocity times so much latency is then exact to 0.06 µm
_WORST_RATE = 0.02  # clocks agree a thousand times better, but stamps of seconds on a short run show it only to this
_COARSE_UM = 1.0  # by which the rounding of stamps may misplace a sample before it matters beside other noise
_FEWEST_IN_MOTION = 20  # samples: four times the unknowns of a station, its dead path and its latency
_BRIDGED_STEPS = 6  # the four samples of an interpolation span three steps; twice that means rows were lost
_SAME_POINT_MM = 1e-3  # point lists are written to the micrometre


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
        trace = replace(trace, positions=within_travel(trace.positions))
        return _with_trace(log, trace if in_motion else with_held_rows(trace), carrier, in_motion)
    assert points is not None
    points = within_travel(points)
    if in_motion:
        raise InputError(
            f"{log.name}: lengths in motion need the controller's trace. Name its file with positions = in the [[run]]."
        )
    distinct = np.flatnonzero(np.abs(np.diff(points, axis=0, prepend=np.inf)).max(axis=1) > _SAME_POINT_MM)
    stops, streams = instrument_stops(log, len(points))
    pairing = pair_stops(log, stops, points[distinct], carrier, trace=None)
    result = _paired(log, stops, pairing, points[distinct], numbers=distinct + 1)
    planned_twice = distinct[np.diff(distinct, append=len(points)) > 1] + 1
    doubled = tuple(point for point in result.summary.doubled_points if point not in planned_twice)
    summary = replace(result.summary, form="stream" if streams else "list", doubled_points=doubled)
    return replace(result, summary=summary, commanded=True)


def _with_own_positions(log: Log, carrier: Carrier, in_motion: bool | None) -> Reduced | None:
    assert log.values_mm is not None
    assert log.positions is not None
    if not in_motion and (stretches := stops_of_positions(log)):
        width, both_mm = log.values_mm.shape[1], np.hstack([log.values_mm, log.positions_mm])
        stops = settle(both_mm, stretches.arrivals, stretches.departures, rings=stretches.with_moves)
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
    if stated:
        _require_times(log, "in_motion is true")
    if stated is not None:
        return stated
    return (
        log.time_s is not None and len(log.rows) > _FEWEST_IN_MOTION and looks_in_motion(log.time_s, log.positions_mm)
    )


def _require_times(log: Log, reason: str) -> None:
    if log.time_s is None:
        cure = log.lacking_times or "Add a column time_s."
        raise InputError(f"{log.name}: {reason}, and rows in motion need their times. {cure}")


def _with_trace(log: Log, trace: Log, carrier: Carrier, in_motion: bool | None) -> Reduced:
    assert trace.positions is not None
    stretches = None if in_motion else stops_of_positions(trace)
    if stretches is None and _is_in_motion(trace, in_motion):
        _require_times(log, f"{trace.name} shows no stops")
        if coarse := coarse_stamps(log, trace):
            raise InputError(f"{trace.name} shows no stops, and rows in motion need exact times. {coarse}.")
        try:
            clock = search_clock(*_signals(log, trace, carrier))
        except InputError as error:
            cure = "Check that both files are of this run and cover it, and their units of length and of time"
            if (stopped := len(instrument_stops(log, 0)[0])) >= MANY_STOPS:
                cure = too_few_stops(trace, 0, stopped, trace)
            raise InputError(f"{log.place(0)}: {error} in {trace.name}. {cure}.") from None
        return _with_clock(_in_motion(log, trace, clock), clock)
    positions_mm = trace.positions_mm
    places = Stops.of_rows(positions_mm)
    if stretches:
        places = settle(positions_mm, stretches.arrivals, stretches.departures, rings=stretches.with_moves)
    positions = places.means_mm / trace.mm_per_unit
    stops = instrument_stops(log, len(places))[0]
    dwell_s = np.inf
    if stretches and stretches.with_moves and trace.time_s is not None:
        dwell_s = float(np.median(trace.time_s[places.departures - 1] - trace.time_s[places.arrivals]))
    pairing = pair_stops(log, stops, positions, carrier, trace, dwell_s)
    result = _paired(log, stops, pairing, positions, numbers=np.arange(1, len(places) + 1))
    assert result.averaged_um2 is not None
    averaged_um2 = result.averaged_um2 + UM_PER_MM**2 * places.variances_mm2[pairing.points].mean(axis=1)
    result = replace(result, summary=replace(result.summary, form="stream and trace"), averaged_um2=averaged_um2)
    if log.time_s is None or trace.time_s is None:
        return result
    clock = clock_of_stops(_middles_s(log, stops)[pairing.stops], _middles_s(trace, places)[pairing.points])
    if abs(clock.rate) > _WORST_RATE:
        message = (
            f"While {log.name} counts a second, {trace.name} counts {1 + clock.rate:.4g}, so one of them has another "
            "unit of time. The stops were paired without the times. Give each header its true unit, as in time_ms."
        )
        return replace(result, findings=(Finding("clocks-disagree", message),))
    if stretches and stretches.with_moves and stops.counts.max() > 1:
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
    if len(time_s) < _FEWEST_IN_MOTION:
        raise InputError(f"{log.name}: the log is too short to be used in motion. Record for longer.")
    positions, factors = path.at(time_s), trace.mm_per_unit
    steady = steady_rows(time_s, positions * factors)
    # Nothing is interpolated across a gap in either log.
    whole = np.ones(len(steady.rows), dtype=bool)
    for one in (values, path):
        after = np.searchsorted(one.time_s, time_s[steady.rows]).clip(2, len(one.time_s) - 2)
        whole &= one.time_s[after + 1] - one.time_s[after - 2] < _BRIDGED_STEPS * one.step_s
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
        findings=tuple(_rounding_findings({log.name: log, trace.name: trace}.values(), steady.velocities)),
    )


def _rounding_findings(logs: Iterable[Log], velocities_mm_per_s: Floats) -> Iterator[Finding]:
    """Warn of each log whose stamps are so coarse that they misplace its samples in motion."""
    speed = float(np.median(np.linalg.norm(velocities_mm_per_s, axis=1))) if len(velocities_mm_per_s) else 0.0
    logs = list(logs)
    for log in logs if len(logs) > 1 else ():  # in one file, a length and its position share their stamp
        if (miss_um := UM_PER_MM * speed * log.resolution_s / np.sqrt(12)) > _COARSE_UM:
            message = (
                f"{log.name}: its rows come unevenly, with stamps of {log.resolution_s:g} s. At {speed:.0f} mm/s that "
                f"misplaces each by {miss_um:.0f} um. Log with finer stamps, or stop at each point."
            )
            yield Finding("coarse-times", message)
