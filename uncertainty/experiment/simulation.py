"""The virtual experiment: what the scales and the interferometer would read (Camboulives 2015, eq. 3.9)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmt.measurements.observations import Observations, observed
from mmt.measurements.pace import Pace
from mmt.measurements.runs import Run
from mmt.model.error_map import ErrorMap, MapLike, as_error_map
from mmt.model.kinematics import Kinematics, turned
from mmt.model.machine import Machine
from multilat.arguments import checked
from multilat.arrays import UM_PER_MM, Floats
from multilat.lengths.interferometer import RESOLUTION_UM
from uncertainty.experiment.layout import PlannedRun
from uncertainty.sources.declared import Sources
from uncertainty.sources.effects import Noise
from uncertainty.sources.on_machines import APPLIED_EXACTLY, effects_on
from uncertainty.sources.true_geometry import Scene


def _measure(scene: Scene, sources: Sources, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the (n, 3) scale readings and the (n,) observations, in mm."""
    observations, count = scene.observations, len(scene.observations)

    def normal(sigma: Floats | float, *shape: int) -> Floats:
        return np.asarray(sigma * rng.standard_normal(shape)) if np.any(sigma) else np.zeros(shape)

    def per_point(sigma: float) -> Floats:
        return normal(sigma, 3, int(observations.point[-1]) + 1).T[observations.point]

    mountings_mm = normal(observations.mounting_sigmas_mm(sources.reflector_mounting_mm).T, 3, observations.n_runs).T
    reached_um = per_point(sources.repositioning_um)
    beams_um = UM_PER_MM * scene.beams_mm + turned(scene.kinematics.axis_directions, reached_um)
    if not observations.mountings_matter:  # else the scene holds them; here they move the reflector, and swing
        moved_mm = mountings_mm[scene.run]
        beams_um += UM_PER_MM * (moved_mm + 1e-6 * np.cross(scene.rotations_urad, moved_mm))
    others = [effect for name, effect in effects_on(scene, sources).items() if name not in APPLIED_EXACTLY]
    noise_um = Noise(others, count).draw(rng, 1)[:, 0]
    lengths_um = observed(beams_um, scene.sights)[0] + noise_um - UM_PER_MM * scene.dead_paths_mm
    readings_um = UM_PER_MM * observations.nominal_mm + reached_um + per_point(sources.scale_reading_um)
    if sources.scale_resolution_um:
        readings_um = _rounded(readings_um, sources.scale_resolution_um)
    return readings_um / UM_PER_MM, _rounded(lengths_um, RESOLUTION_UM) / UM_PER_MM


def _rounded(values: Floats, step: float) -> Floats:
    return np.asarray(step * np.rint(values / step))


@checked
def simulate(
    error_map: MapLike,
    layout: Sequence[PlannedRun],
    sources: Sources,
    rng: np.random.Generator,
    *,
    pace: Pace | None = None,
) -> tuple[Run, ...]:
    """Measure a layout once on a known machine, and return the runs as a laboratory would have them.

    Parameters
    ----------
    error_map : the machine's true errors.
    layout : the runs. A tracker's frame has its origin at the tracker and the directions of the machine's axes.
    sources : the noise to draw; ``Sources.none()`` measures perfectly.
    rng : gives all random numbers; a seed stands for ``numpy.random.default_rng(seed)``.
    pace : gives the times, which matter to the disturbances with memory.

    Returns
    -------
    A run for each of the layout's, with readings and lengths.
    """
    error_map = as_error_map(error_map)
    machine = error_map.machine
    planned = [_as_planned(machine, run) for run in layout]
    observations = Observations.from_runs(machine, planned, pace)
    observations = replace(observations, nominal_mm=observations.readings_mm)
    mountings_mm = None
    if observations.mountings_matter:
        sigmas_mm = observations.mounting_sigmas_mm(sources.reflector_mounting_mm)
        mountings_mm = sigmas_mm * rng.standard_normal((len(layout), 3))
    stations_mm = np.array([run.position_mm for run in layout], dtype=float)
    readings_mm, observed_mm = _measure(
        Scene.of_machine(error_map, observations, stations_mm, mountings_mm), sources, rng
    )
    runs = []
    for index, run in enumerate(planned):
        rows = observations.run == index
        values_mm = observed_mm[rows]
        if run.tracker_mm is None:
            runs.append(replace(run, readings_mm=readings_mm[rows], lengths_mm=values_mm - values_mm[0]))
        else:
            tracker_mm = (values_mm[:, None] * observations.sights[rows]).reshape(-1, 3, 3).sum(axis=1)
            runs.append(replace(run, readings_mm=readings_mm[rows][::3], tracker_mm=tracker_mm))
    return tuple(runs)


def simulate_perfectly(error_map: ErrorMap, layout: Sequence[PlannedRun]) -> tuple[Run, ...]:
    """Return the runs without any noise. Each still declares the uncertainty of its mounting."""
    exact = [replace(run, mounting_mm=None) for run in layout]
    runs = simulate(error_map, exact, Sources.none(), np.random.default_rng(0))
    return tuple(replace(run, mounting_mm=planned.mounting_mm) for run, planned in zip(runs, layout, strict=True))


def _as_planned(machine: Machine, planned: PlannedRun) -> Run:
    """Return the run with its nominal readings; a tracker's has the nominal points, which give its beams."""
    run = planned.unmeasured(machine)
    if not planned.tracker:
        return run
    beams_mm = Kinematics(machine, run.poses(machine)).nominal_mm - planned.position_mm
    return replace(run, tracker_mm=beams_mm, tracker_at_origin=True)
