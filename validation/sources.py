"""Each source alone, on a machine and in a workspace: linear propagation, trials, and the scatter of simulations."""

from dataclasses import fields, replace
from functools import cache
from itertools import product

import numpy as np

from mmt import Machine, Options, RotaryAxis, identify
from multilat import solve_workspace
from uncertainty import (
    MonteCarlo,
    PlannedRun,
    Sources,
    WorkspaceSources,
    evaluate,
    evaluate_workspace,
    simulate,
    virtual_machine,
)
from uncertainty.sources.declared import CONDITIONS
from uncertainty.workspace.simulation import VirtualWorkspace
from validation.many import each_seed

# Each key's name in a budget, and a size. All are below the noise by which the fits are weighted, so that no fit
# leaves out a row or changes its weights.
OF_BOTH = {
    "interferometer_um": ("interferometer", 0.1),
    "interferometer_um_per_m": ("interferometer", 0.1),
    "wavelength_um_per_m": ("wavelength", 1.0),
    "repeatability_um": ("repeatability", 0.1),
    "air_wander_um_per_m": ("air wander", 0.1),
    "position_wander_um": ("position wander", 0.1),
    "dead_path_wander_um": ("dead-path wander", 0.1),
    "reflector_form_um": ("reflector form", 0.1),
}
SOURCES = {
    "machine": OF_BOTH
    | {
        "repositioning_um": ("repositioning", 0.1),
        "scale_reading_um": ("scale reading", 0.1),
        "scale_resolution_um": ("scale reading", 0.3),
        "reflector_mounting_mm": ("reflector mounting", 1.0),
        "scale_temperature_k": ("scale temperature", 0.1),
        "scale_expansion_um_per_m_k": ("scale expansion", 1.0),
        "scale_wander_k": ("scale wander", 0.05),
        "drift_um": ("drift", 0.2),
        "rotary_reading_urad": ("rotary reading", 1.0),
        "tracker_along_um": ("tracker", 1.0),
        "tracker_along_um_per_m": ("tracker", 1.0),
        "tracker_across_um": ("tracker", 1.0),
        "tracker_across_um_per_m": ("tracker", 1.0),
    },
    "workspace": OF_BOTH | {"system_noise_um": ("system noise", 0.1), "target_offset_um": ("target offset", 0.1)},
}
_WEIGHTS = Sources(repeatability_um=1.0, reflector_mounting_mm=1.0)
_PLAIN = Options(disturbances=False, smooth=False)
_STATIONS = np.array([(-300, -300, -100), (600, -300, 200), (-300, 600, 300), (600, 600, -100)], dtype=float)


def declared_keys(problem):
    """Return every key of a problem's sources that is an uncertainty."""
    kind = Sources if problem == "machine" else WorkspaceSources
    return {field.name for field in fields(kind)} - {*CONDITIONS, "environment_factor"}


@cache
def _campaign(rotary, tracker):
    """Return a small machine and its runs, whose paths never turn back in a way that would look like play."""
    axes = (RotaryAxis.from_travel("C", (0, 90), 45, centre_mm=(150, 150, 0)),) if rotary else ()
    machine = Machine.from_travel("CXYZ" if rotary else "XYZ", (0, 300), (0, 300), (0, 300), 150, rotary=axes)
    grid_mm, rng = np.array(list(product((0.0, 150.0, 300.0), repeat=3))), np.random.default_rng(0)
    layout = [
        PlannedRun(
            station=f"S{number}",
            position_mm=tuple(position_mm),
            offset_mm=tuple(offset_mm),
            points_mm=rng.permutation(grid_mm),
            angles_deg=rng.choice([0.0, 45.0, 90.0], (len(grid_mm), 1)) if rotary else None,
            tracker=tracker,
        )
        for offset_mm in 100 * np.eye(3)
        for number, position_mm in enumerate(_STATIONS[: 1 if tracker else 4])
    ]
    return virtual_machine(machine), layout


def _of_machine(key, size, campaigns, trials, rng):
    truth, layout = _campaign(key.startswith("rotary"), key.startswith("tracker"))
    sources = replace(Sources.none(), scale_departure_k=(2.0, 1.0, 3.0), **{key: size})
    # Rounding scatters only what is not round already, and what the scales see is corrected.
    world = replace(sources, repositioning_um=1.0) if key == "scale_resolution_um" else sources

    def fit_of(drawn):
        runs = simulate(truth, layout, drawn, rng)
        if key == "repositioning_um":
            runs = [
                replace(run, readings_mm=planned.points_mm, commanded=True)
                for run, planned in zip(runs, layout, strict=True)
            ]
        return identify(truth.machine, runs, _WEIGHTS.weighting, _PLAIN).fit()

    perfect = fit_of(Sources.none())
    result = evaluate(perfect, sources, MonteCarlo(trials=trials, jobs=1))
    misses = [fit_of(world).error_map.determined_values - perfect.error_map.determined_values for _ in range(campaigns)]
    named = {source for line in result.budget for source, share in line.shares.items() if share}
    return named, result.statistics.linear_standard, result.error_map.standard_uncertainties, misses


def _of_workspace(key, size, campaigns, trials, rng):
    points_mm = np.array(list(product((0.0, 150.0, 300.0), repeat=3)))
    virtual = VirtualWorkspace(
        points_mm=points_mm, distortion_um=0.0, stations_mm=dict(zip("ABCD", _STATIONS, strict=True))
    )
    nothing = WorkspaceSources(system_noise_um=0.0, interferometer_um=0.0, interferometer_um_per_m=0.0)
    sources = replace(nothing, **{key: size})

    def solved(drawn):
        workspace = solve_workspace(virtual.measure(drawn, rng), position_um=1.0)
        return workspace, (workspace.errors_um - virtual.errors_um(workspace.indicated_mm)).ravel()

    result = evaluate_workspace(solved(nothing)[0], sources, MonteCarlo(trials=trials, jobs=1))
    linear_um = np.sqrt(sum(part**2 for part in result.budget_um.values()))
    misses = [solved(sources)[1] for _ in range(campaigns)]
    return set(result.budget_um), linear_um.ravel(), result.standard_um.ravel(), misses


def compared(problem, key, campaigns, trials, seed=0):
    """Return the sources in the budget, and the trials' and the simulations' rms over that of linear propagation."""
    evaluated = _of_machine if problem == "machine" else _of_workspace
    named, linear, by_trials, misses = evaluated(
        key, SOURCES[problem][key][1], campaigns, trials, np.random.default_rng(seed)
    )
    felt = linear > 0.1 * np.nanmax(linear)
    by_trials, by_simulation = (
        np.sqrt(np.mean((np.array(one)[..., felt] / linear[felt]) ** 2)) for one in (by_trials, misses)
    )
    return named, by_trials, by_simulation


CASES = [(problem, key) for problem, keys in SOURCES.items() for key in keys]


def _line(number, campaigns):
    named, by_trials, by_simulation = compared(*CASES[number], campaigns, 10_000, number)
    return f"{CASES[number]}: {named}, trials {by_trials:.3f}, simulations {by_simulation:.3f}"


def main(campaigns=200):
    print(*each_seed(_line, len(CASES), campaigns), sep="\n")
