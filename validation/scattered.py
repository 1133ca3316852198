"""Scattered poses on the tests' exact machine, whose profiles a smoothness prior must hold between the points."""

from dataclasses import replace

import numpy as np

from mmt import Options, identify
from tests.exact_campaign import corner_layout, measure
from tests.exact_machine import PROFILES, ExactMachine
from tests.mmt.support import machine_of, runs_of
from uncertainty import Sources, evaluate
from validation.many import each_seed
from validation.rooms import LINEAR


def with_waves(exact, rng, size=0.7):
    """Add three sines of 100 to 500 mm to each profile, in the gauge, so that it is no polynomial."""
    for name in PROFILES:
        axis, smooth = "xyz".index(name[0]), exact.errors[name]
        lengths_mm, phases, nodes = rng.uniform(100, 500, 3), rng.uniform(0, 2 * np.pi, 3), exact.nodes[axis]

        def waves(at_mm, lengths_mm=lengths_mm, phases=phases):
            return np.sin(2 * np.pi * np.asarray(at_mm)[..., None] / lengths_mm + phases) @ (size * lengths_mm / 500)

        slope = np.polyfit(nodes, waves(nodes), 1)[0] if name[1] == "t" and name[0] != name[2] else 0.0
        zero = waves(nodes[0]) - slope * nodes[0]
        exact.errors[name] = lambda at, parts=(smooth, waves, slope, zero): (
            parts[0](at) + parts[1](at) - parts[2] * at - parts[3]
        )
    return exact


def campaign(seed, points_a_run, step_mm, wavy, smooth=True):
    """Return the shares of node values and of predictions that hold, and the rms miss of the predictions."""
    rng = np.random.default_rng(seed)
    exact = ExactMachine.random(rng, step=step_mm)
    exact = with_waves(exact, rng) if wavy else exact
    layout = [replace(run, nominal=rng.uniform(*exact.travel.T, (points_a_run, 3))) for run in corner_layout(exact)]
    found = identify(machine_of(exact), runs_of(measure(exact, layout, rng)), options=Options(smooth=smooth))
    result = evaluate(found.fit(), Sources(), LINEAR)
    error_map, free, points = result.error_map, result.expanded > 1e-6, rng.uniform(*exact.travel.T, (200, 3))
    misses_um = error_map.error_um(points) - exact.error_um(points)
    return (
        np.mean(np.abs(error_map.values - exact.values())[free] <= result.expanded[free]),
        np.mean(np.abs(misses_um) <= 2 * np.sqrt(np.einsum("nii->ni", error_map.covariance_um2(points)))),
        np.sqrt(misses_um.var(axis=0).sum()),
        any(finding.level == "warning" and finding.code != "weak-reference" for finding in found.findings),
    )


def main(count=25):
    for points_a_run, step_mm in ((100, 50), (40, 20)):
        for wavy in (False, True):
            nodes, predictions, miss_um, warned = np.mean(each_seed(campaign, count, points_a_run, step_mm, wavy), 0)
            print(
                f"{12 * points_a_run} lengths, nodes {step_mm} mm apart, {'wavy' if wavy else 'cubic'} profiles: nodes "
                f"{nodes:.1%}, predictions {predictions:.1%}, miss {miss_um:.2f} um, warnings in {warned:.0%}",
                flush=True,
            )
    for wavy in (False, True):
        miss_um = np.mean(each_seed(campaign, count // 5, 100, 50, wavy, False), 0)[2]
        print(f"1200 lengths without the prior, {'wavy' if wavy else 'cubic'} profiles: miss {miss_um:.2f} um")
