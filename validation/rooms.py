"""Campaigns on the tests' exact machine in rooms whose disturbances the product is not told of."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from mmt import Options, identify
from multilat import WorkspaceRun, solve_workspace
from tests.conftest import REFERENCE
from tests.exact_campaign import ExactRun, corner_layout
from tests.exact_machine import ExactMachine
from tests.exact_rooms import ROOMS, measure_in, with_ripple, with_sag
from tests.mmt.support import machine_of, runs_of
from uncertainty import MonteCarlo, Sources, WorkspaceSources, evaluate, evaluate_workspace
from uncertainty.planning import Site, Task, plan
from validation.many import each_seed

LINEAR = MonteCarlo(trials=0)


@cache
def planned(room="laboratory", table_face_mm=-300):
    """The plan for the virtual machine, as plain arrays. By default its table lies 300 mm below the travels."""
    layout = plan(Task(machine=machine_of(ExactMachine({})), room=room, site=Site(table_face_mm=table_face_mm))).layout
    return [ExactRun(run.station, np.array(run.position_mm), np.array(run.offset_mm), run.points_mm) for run in layout]


def real_drift_mm(count):
    """The drift of a real tracker against three fixed reflectors, over ``count`` rows; its scatter is smoothed away."""
    readings = pd.read_csv(REFERENCE / "public" / "faro-fixed-reflectors" / "readings.csv")
    lengths = readings.pivot(index="cycle", columns="reflector", values="length_mm")
    changes = lengths - lengths.median()
    drift = changes.where(changes.abs() < 1).mean(axis=1).rolling(15, center=True, min_periods=1).mean()
    return np.interp(np.linspace(0, len(drift) - 1, count), np.arange(len(drift)), drift)


def campaign(seed, layout, room, *, timed=False, fault=None, method="global", options=None):
    """Return one campaign's figures by name. ``fault`` is drift, break, ripple or sag."""
    rng = np.random.default_rng(seed)
    exact, layout = ExactMachine.random(rng), [replace(run) for run in layout]
    if fault in ("ripple", "sag"):
        (with_ripple if fault == "ripple" else with_sag)(exact, rng)
    times, broken = measure_in(room, exact, layout, rng), int(rng.integers(len(layout)))
    row, ends = int(rng.integers(5, len(times[broken]) - 5)), np.cumsum([len(one) for one in times])
    if fault == "break":
        layout[broken].lengths[row:] += 0.003 * rng.choice([-1, 1])
    for run, drift_mm in (
        zip(layout, np.split(real_drift_mm(ends[-1]), ends[:-1]), strict=True) if fault == "drift" else ()
    ):
        run.lengths += drift_mm
    runs = [replace(run, time_s=own if timed else None) for run, own in zip(runs_of(layout), times, strict=True)]
    found = identify(machine_of(exact), runs, options=options)
    result = evaluate(found.fit(method), Sources(), LINEAR)
    error_map, free, points = result.error_map, result.expanded > 1e-6, rng.uniform(*exact.travel.T, (200, 3))
    misses, expanded_um = (
        error_map.values - exact.values(),
        2 * np.sqrt(np.einsum("nii->ni", error_map.covariance_um2(points))),
    )
    breaks = {(index, step.row - 1) for index, run in enumerate(found.diagnoses) for step in run.breaks}
    return {
        "held": np.mean(np.abs(misses[free]) <= result.expanded[free]),
        "squares": np.array([np.mean(misses[own] ** 2) for own in error_map.machine.slices.values()]),
        "stated": np.mean([result.expanded[own].mean() for own in error_map.machine.slices.values()]),
        "predictions held": np.mean(np.abs(error_map.error_um(points) - exact.error_um(points)) <= expanded_um),
        "false breaks": bool(breaks - {(broken, row)} if fault == "break" else breaks),
        "found": (broken, row) in breaks,
        "codes": {finding.code for finding in found.findings},
    }


def workspace(seed):
    """Return the share of a perfect system's errors that lie within their intervals, on a shop floor."""
    rng, perfect = np.random.default_rng(seed), ExactMachine({})
    points = rng.uniform(*perfect.travel.T, (120, 3)).round()
    points = points[np.lexsort((points[:, 0], points[:, 1] // 200, points[:, 2] // 200))]
    places = [(-200, -200, -300), (1200, -200, 700), (-200, 800, 700), (1200, 800, -300), (500, -500, 200)]
    layout = [ExactRun(str(place), np.array(place), np.zeros(3), points) for place in places]
    measure_in("shop floor", perfect, layout, rng)
    runs = [WorkspaceRun(station=run.station, indicated_mm=run.readings, lengths_mm=run.lengths) for run in layout]
    solved = solve_workspace(runs, position_um=0.1, same_point_mm=1.0)
    result = evaluate_workspace(solved, WorkspaceSources(system_noise_um=0.1), LINEAR)
    return np.mean(np.abs(solved.errors_um) <= result.expanded_um)


def study(count, layout, room, **options):
    """Return the means over many campaigns; ``error`` is the mean over the 21 errors of twice the true rms error."""
    results = each_seed(campaign, count, layout, room, **options)
    means = {name: np.mean([one[name] for one in results], axis=0) for name in results[0] if name != "codes"}
    named = {code: np.mean([code in one["codes"] for one in results]) for code in ("disturbances", "bending", "ripple")}
    return (
        means
        | named
        | {"error": np.mean(2 * np.sqrt(means.pop("squares"))), "most stated": max(one["stated"] for one in results)}
    )


def show(label, figures):
    print(
        f"{label}: {', '.join(f'{name} {value:.3f}' for name, value in figures.items() if name != 'squares')}",
        flush=True,
    )


def main(count=100):
    layout = planned()
    show(
        "white noise, disturbances not estimated", study(10, layout, "white noise", options=Options(disturbances=False))
    )
    for room in ROOMS:
        for timed in (False, True):
            show(f"{room}, {'with' if timed else 'without'} times", study(count, layout, room, timed=timed))
    for room, fault in (
        ("laboratory", "drift"),
        ("laboratory", "break"),
        ("white noise", "ripple"),
        ("white noise", "sag"),
    ):
        show(f"{room} with {fault}", study(count, layout, room, fault=fault))
    corners = corner_layout(ExactMachine({}))
    show("shop floor, corner layout, axis method", study(count // 2, corners, "shop floor", method="axis"))
    print(f"workspace on the shop floor: {np.mean(each_seed(workspace, count)):.3f} held")
    show("shop floor, planned for it", study(count, planned("shop floor"), "shop floor"))
