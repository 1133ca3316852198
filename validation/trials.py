"""Batched Monte Carlo trials against the ordinary solver, which is given each trial's lengths as a new campaign.

Trials keep the weights of the fit. The ordinary solver derives its own from each campaign's geometry, so the two are
compared both with those and with the fit's. Trials also keep the beams along which the fit sees play and bending,
although each trial's mountings turn them by a few milliradians.
"""

from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from mmt import Machine, Options, Weighting, identify
from mmt.identification.axis_method.fit import AxisFit
from mmt.identification.common.preparation import prepare
from mmt.identification.global_method.fit import Start, fit_global
from mmt.identification.global_method.term_columns import TermColumns
from uncertainty import MonteCarlo, Sources, evaluate, simulate, thesis_layout, virtual_machine
from uncertainty.experiment.trials import TrialNoise
from uncertainty.sources.true_geometry import Scene


def priors_at_zero(fit):
    """Return by how many standard deviations zero misses the fitted values that the map's priors hold."""
    equations, unknowns = fit.equations, np.zeros(fit.equations.size)
    unknowns[equations.machine], unknowns[equations.linear] = fit.geometry.coefficients, fit.terms_um
    return -(equations.prior_rows @ unknowns)[np.concatenate(list(equations.map_priors.values()))]


def largest_difference(found, method, count, sources=None):
    """Return the largest difference of any value in ``count`` trials, in standard uncertainties of that value."""
    fit, machine = found.fit(method), found.global_fit.error_map.machine
    observations, scene = fit.observations, Scene.of_fit(fit)
    uncertainties = evaluate(fit, Sources(), MonteCarlo(trials=0)).error_map.standard_uncertainties
    trials = TrialNoise(scene, sources or Sources()).draw(np.random.default_rng(7), count)
    if trials.prior_draws is not None:  # the ordinary solver's priors are centred on zero, in every campaign
        trials = replace(trials, prior_draws=np.repeat(priors_at_zero(found.global_fit)[:, None], count, axis=1))
    outputs, converged = fit.refit(trials)
    if not converged.all():
        return np.inf
    # The solver alone: one of ten screenings may take noise for a fault, and trials are not screened.
    differences = []
    for trial in range(count):
        beams_mm = scene.beams_mm + trials.shifts_um[:, observations.run, trial].T / 1e3
        lengths_mm = np.linalg.norm(beams_mm, axis=1) + trials.noise_um[:, trial] / 1e3
        directions = beams_mm / np.linalg.norm(beams_mm, axis=1, keepdims=True)
        terms = TermColumns(replace(scene.sightlines, beams_mm=beams_mm, directions=directions), fit.sizes, 1.0)
        lengths_mm += terms.matrix[:, terms.corrections] @ found.global_fit.terms_um[terms.corrections] / 1e3
        again = [
            replace(run, readings_mm=observations.nominal_mm[rows], lengths_mm=lengths_mm[rows])
            for index, run in enumerate(found.runs)
            for rows in [observations.run == index]
        ]
        prepared = prepare(machine, again, Sources().reflector_mounting_mm, Options().pace)
        solved = fit_global(
            replace(found.global_fit.model, observations=prepared.observations), Start(prepared.stations_mm)
        )
        ordinary = (solved if method == "global" else AxisFit(solved)).error_map.values
        batched = fit.error_map.values + outputs[: len(ordinary), trial]
        differences.append(np.abs(batched - ordinary) / np.maximum(uncertainties, 1e-3))
    return np.max(differences)


@contextmanager
def weights_of(fit):
    """Give every global fit the standard deviations and the disturbances' covariance of this one."""
    acting = fit.equations.shared.components if fit.equations.shared else {}
    with (
        patch.object(Weighting, "observation_sigmas_um", return_value=fit.equations.declared_um),
        patch("mmt.identification.global_method.equations.components_of", return_value=acting),
    ):
        yield


def identified(sources, *, machine=None, bending_urad=0.0, repeats=1, points_a_run=None, decimals=0):
    """The thesis's campaign in a room that the fit is not told of, or its set-ups with points all over the volume.

    Those are whole millimetres by default, since targets under 0.25 mm apart share a nominal position.
    """
    truth, rng = virtual_machine(machine, bending_urad=bending_urad), np.random.default_rng(0)
    layout = [replace(run, points_mm=np.tile(run.points_mm, (repeats, 1))) for run in thesis_layout(truth.machine)]
    if points_a_run:
        paths_mm = rng.uniform(*truth.machine.travel_mm.T, (len(layout), points_a_run, 3)).round(decimals)
        layout = [replace(run, points_mm=path_mm) for run, path_mm in zip(layout, paths_mm, strict=True)]
    return identify(truth.machine, simulate(truth, layout, sources, rng), Sources().weighting)


def main(count=30):
    white = identified(Sources())
    gantry = Machine.from_travel("XYZ", (0, 6000), (0, 3000), (0, 2000), step_mm=50)
    cases = {
        "white noise": (white, "global"),
        "white noise, axis method": (white, "axis"),
        "shop floor": (identified(Sources().in_room("shop floor")), "global"),
        "bending": (identified(Sources(), bending_urad=10), "global"),
        "28,800 lengths on free paths": (identified(Sources(), points_a_run=2400), "global"),
        "gantry": (identified(Sources(), machine=gantry), "global"),
    }
    for label, (found, method) in cases.items():
        share = largest_difference(found, method, count)
        with weights_of(found.global_fit):
            held = largest_difference(found, method, count)
        print(f"{count} batched trials, {label}: within {share:.1%} of u, or {held:.1%} at equal weights", flush=True)
