"""Worn and elastic machines, and knocked instruments, on the default plan. The product is told of none of it."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from mmt import identify
from tests.exact_campaign import measure
from tests.exact_five_axis import KINDS, OFFSETS, ExactFiveAxis, misses_after_rigid_fit_um, scattered_layout
from tests.exact_five_axis import measure as measure_five_axes
from tests.exact_wear import WornMachine, knocked, with_rotary_backlash
from tests.mmt.support import five_axis_machine, five_axis_misses_um, five_axis_runs, machine_of, runs_of
from uncertainty import Sources, evaluate
from validation.many import each_seed
from validation.rooms import LINEAR, planned

TOOL_MM = (0, 0, -100)
CAUSES = {
    "sound": set(),
    "play": {"reversal", "play"},
    "elastic": {"bending"},
    "very elastic": {"bending"},
    "knocks": {"knock"},
    "all": {"reversal", "play", "bending", "knock"},
}


def campaign(seed, layout, fault):
    """Return one campaign's figures by name."""
    rng = np.random.default_rng(seed)
    exact, layout, knocks = WornMachine.random(rng), [replace(run) for run in layout], []
    if fault in ("play", "all"):
        exact.with_play(rng)
    if fault in ("elastic", "very elastic", "all"):
        exact.with_elastic_tilts(rng, 20.0 if fault == "very elastic" else 6.0)
    if fault in ("knocks", "all"):
        layout, knocks = knocked(layout, rng)
    exact.path_rng = rng
    found = identify(machine_of(exact), runs_of(measure(exact, layout, rng)))
    result = evaluate(found.fit(), Sources(), LINEAR)
    error_map, free = result.error_map, result.expanded > 1e-6

    points, approach = rng.uniform(*exact.travel.T, (300, 3)), rng.choice([-1.0, 1.0], (300, 3))
    exact.path_rng, exact.flank = None, approach
    errors_um, true_um = error_map.error_um(points, TOOL_MM, approach=approach), exact.error_um(points, TOOL_MM)
    # Distances between pairs of points need no gauge, which an elastic machine does not share with the product.
    spans = (points[::2] - points[1::2]) / np.linalg.norm(points[::2] - points[1::2], axis=1, keepdims=True)
    rows = block_diag(*np.hstack([spans, -spans]))
    covariance = error_map.joint_covariance_um2(points, TOOL_MM, approach=approach)
    expanded_um = 2 * np.sqrt(np.sum(rows @ covariance * rows, axis=1))
    left_um = misses_after_rigid_fit_um(points + errors_um / 1e3, points + true_um / 1e3)
    codes = {finding.code for finding in (*found.findings, *found.unseen.findings)}
    places = sorted((number, knock.row - 1) for number, run in enumerate(found.diagnoses) for knock in run.knocks)
    return {
        "left um": np.sqrt(np.mean(left_um**2)),
        "nodes held": np.mean(np.abs(error_map.values - exact.values())[free] <= result.expanded[free]),
        "distances held": np.mean(np.abs(rows @ (errors_um - true_um).ravel()) <= expanded_um),
        "stated": np.mean([result.expanded[own].mean() for own in error_map.machine.slices.values()]),
        "unseen over expected": found.unseen.miss_um / found.unseen.expected_um,
        "named": CAUSES[fault] <= codes,
        "false cause": bool(codes - CAUSES[fault]),
        "knocks at their rows": places == sorted(knocks),
        "codes": codes - CAUSES[fault],
    }


def five_axis_campaign(seed, kind):
    """Return the figures of scattered poses on a five-axis machine with 60 µrad of backlash in its rotary axes."""
    rng = np.random.default_rng(seed)
    exact = ExactFiveAxis(rng, KINDS[kind])
    mean, exact.position = exact.position, with_rotary_backlash(exact, rng)
    runs = five_axis_runs(measure_five_axes(exact, scattered_layout(exact, rng, 150), rng, mounting_mm=0.0005))
    exact.position = mean
    found = identify(five_axis_machine(exact), runs, Sources(reflector_mounting_mm=0.0005).weighting)
    error_map = found.fit().error_map
    return {
        "left um": np.sqrt(np.mean(five_axis_misses_um(exact, error_map, exact.poses(rng, 300), OFFSETS) ** 2)),
        "backlash urad": np.mean(
            [error_map.play[error_map.machine.slices[name]].mean() for name in error_map.machine.positioning[3:]]
        ),
        "codes": {finding.code for finding in found.findings} - {"axis-location"},
    }


def main(count=100):
    layout = planned()
    for fault in CAUSES:
        show(fault, each_seed(campaign, count // 5 if fault in ("very elastic", "all") else count, layout, fault))
    for fault in ("sound", "play", "elastic", "knocks"):
        show(f"{fault}, table not given", each_seed(campaign, count // 5, planned(table_face_mm=None), fault))
    for kind in ("trunnion", "head"):
        show(f"{kind} with backlash", each_seed(five_axis_campaign, count // 10, kind))


def show(label, results):
    means = [f"{name} {np.mean([one[name] for one in results]):.3f}" for name in results[0] if name != "codes"]
    worst_um, codes = max(one["left um"] for one in results), Counter(code for one in results for code in one["codes"])
    print(
        f"{label}, {len(results)} campaigns: {', '.join(means)}; at most {worst_um:.3f} um left; {dict(codes)}",
        flush=True,
    )
