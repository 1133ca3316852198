"""Do the intervals of a certificate's own figures hold? The exact machine is measured in the laboratory."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.spatial.distance import pdist

from mmt import identify
from tests.exact_machine import ExactMachine
from tests.exact_rooms import measure_in
from tests.mmt.support import machine_of, runs_of
from uncertainty import Sources, evaluate
from uncertainty.calibration.figures import DISTANCE, VOLUMETRIC, Figures
from validation.many import each_seed
from validation.rooms import LINEAR, planned


def true_headlines_um(exact, offset_mm):
    """Return the exact machine's largest error over all nodes, and that of a distance between up to 11 an axis."""
    nodes_mm = np.array(list(product(*exact.nodes)))
    spread = [own[np.linspace(0, len(own) - 1, min(len(own), 11)).round().astype(int)] for own in exact.nodes]
    ends_mm = np.array(list(product(*spread)))
    return {
        VOLUMETRIC: np.linalg.norm(exact.error_um(nodes_mm, offset_mm), axis=1).max(),
        DISTANCE: 1e3 * np.abs(pdist(exact.position(ends_mm, offset_mm)) - pdist(ends_mm)).max(),
    }


def campaign(seed, layout, size=1.0):
    """Return for each kind of figure the share that holds the truth, and its mean expanded uncertainty."""
    rng = np.random.default_rng(seed)
    exact = ExactMachine.random(rng, 5 * size, 5 * size, size * np.array([6, 16, -21]))
    measure_in("laboratory", exact, layout := [replace(run) for run in layout], rng)
    fit = identify(machine_of(exact), runs_of(layout)).fit()
    result = evaluate(fit, Sources(), LINEAR)
    figures = replace(Figures.of_fit(fit), error_map=result.error_map)
    budgets, truth = result.budgets_of(figures.headlines) | result.ranges, exact.truth()
    true = true_headlines_um(exact, figures.offset_mm)
    true |= {name: np.ptp(values) if len(values) > 1 else values[0] for name, values in truth.items()}
    kinds = {VOLUMETRIC: [VOLUMETRIC], DISTANCE: [DISTANCE], "ranges": list(truth)[:18], "squareness": list(truth)[18:]}
    return {
        kind: np.mean(
            [
                (abs(budgets[n].value - true[n]) <= budgets[n].expanded_uncertainty, budgets[n].expanded_uncertainty)
                for n in names
            ],
            axis=0,
        )
        for kind, names in kinds.items()
    }


def main(count=200):
    for words, size in (("errors of 5 um", 1.0), ("errors of 0.1 um", 0.02)):
        results = each_seed(campaign, count, planned(), size)
        means = {kind: np.mean([one[kind] for one in results], axis=0) for kind in results[0]}
        print(
            f"{words}:",
            ", ".join(f"{kind} {held:.1%} (U {size:.2f})" for kind, (held, size) in means.items()),
            flush=True,
        )
