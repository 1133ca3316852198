"""Simulated logs: the streams that an instrument and a controller would write of a layout."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmt.measurements.pace import Pace
from mmt.measurements.runs import Run
from mmt.model.error_map import ErrorMap
from mmt.model.kinematics import Kinematics
from multilat.arrays import UM_PER_MM, Floats
from multilat.logs.records import Log
from uncertainty.experiment.layout import PlannedRun
from uncertainty.experiment.simulation import simulate
from uncertainty.experiment.timeline import motion_through, sampled
from uncertainty.sources.declared import Sources

_STEP_S = 0.04
_RING_UM, _RING_HZ, _RING_S = 4.0, 9.0, 0.15  # amplitude, frequency and time constant
_SAMPLE_NOISE = 0.1  # of the interferometer's fixed part; the rest of its noise is common to a stop's samples
_CLOCK_OFFSET_S, _CLOCK_RATE = 300.0, 50e-6  # standard deviations


def simulate_logs(
    error_map: ErrorMap, layout: Sequence[PlannedRun], sources: Sources, pace: Pace, rng: np.random.Generator
) -> list[tuple[Log, Log]]:
    """Return the instrument's stream and the controller's trace of each run, on clocks that differ."""
    if pace.continuous:
        dense = [sampled(run, pace) for run in layout]
        runs = simulate(error_map, dense, replace(sources, repositioning_um=0.0), rng, pace=pace)
        streams = [(run.time_s, _values_mm(run), run.poses(error_map.machine).positions) for run in runs]
    else:
        runs = simulate(error_map, layout, sources, rng, pace=pace)
        streams = [_between_stops(error_map, run, sources, pace, rng) for run in runs]
    logs = []
    for time_s, values_mm, positions in streams:
        assert time_s is not None
        rows, time_s = np.arange(len(time_s)), time_s - time_s[0]
        controller_s = abs(rng.normal(0, _CLOCK_OFFSET_S)) + time_s * (1 + rng.normal(0, _CLOCK_RATE))
        stream = Log(name="", rows=rows, time_s=time_s, values_mm=values_mm)
        logs.append((stream, Log(name="", rows=rows, time_s=controller_s, positions=positions)))
    return logs


def _values_mm(run: Run) -> Floats:
    return run.lengths_mm[:, None] if run.tracker_mm is None else run.tracker_mm


def _between_stops(
    error_map: ErrorMap, run: Run, sources: Sources, pace: Pace, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Join a run's stops by moves, along which the errors and the noise change evenly."""
    machine = error_map.machine
    at_stops = run.poses(machine).positions
    motion = motion_through(at_stops, pace, _STEP_S)
    positions = motion.between(at_stops)

    def nominal_mm(at: Floats) -> Floats:
        poses = replace(run, readings_mm=at[:, :3], angles_deg=at[:, 3:], spindle_deg=None).poses(machine)
        beams_mm = Kinematics(machine, poses).nominal_mm - np.array(run.position_mm)
        return np.asarray(np.linalg.norm(beams_mm, axis=1, keepdims=True) if run.tracker_mm is None else beams_mm)

    values_mm = nominal_mm(positions) + motion.between(_values_mm(run) - nominal_mm(at_stops))
    since_s = motion.since_arrival_s[:, None]
    ringing_um = _RING_UM * np.exp(-since_s / _RING_S) * np.sin(2 * np.pi * _RING_HZ * since_s)
    noise_um = _SAMPLE_NOISE * sources.interferometer_um * rng.standard_normal(values_mm.shape)
    return motion.time_s, values_mm + (ringing_um + noise_um) / UM_PER_MM, positions
