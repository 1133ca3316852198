"""Plans for the virtual machine against the thesis's corner layout, and their predictions against Monte Carlo."""

import time
from dataclasses import replace

import numpy as np

from mmt import identify
from uncertainty import MonteCarlo, evaluate, simulate, thesis_layout, virtual_machine
from uncertainty.planning import Goal, Site, Task, plan, rate


def main() -> None:
    truth = virtual_machine()
    task = Task(machine=truth.machine)
    level = replace(task, site=Site(offset_directions=("+x", "-x", "+y", "-y")))
    cases = {
        "corner layout": lambda: rate(task, thesis_layout(task.machine)),
        "thesis procedure": lambda: plan(task, Goal(procedure="thesis")),
        "default": lambda: plan(task),
        "level offsets only": lambda: plan(level),
        "4 hours": lambda: plan(task, Goal(hours=4)),
    } | {f"default, seed {seed}": lambda seed=seed: plan(task, seed=seed) for seed in (1, 2)}
    for name, make in cases.items():
        start = time.process_time()
        result = make()
        seconds = time.process_time() - start
        runs = simulate(truth, result.layout, task.expected_sources, np.random.default_rng(0))
        trials = evaluate(
            identify(task.machine, runs, task.expected_sources.weighting).fit(), task.expected_sources, MonteCarlo()
        )
        found = np.array([trials.expanded[part].mean() for part in task.machine.slices.values()])
        worst = np.abs(found / list(result.expanded().values()) - 1).max()
        print(
            f"{name}: {len(result.layout)} runs, {result.lengths} lengths, {result.duration_h:.1f} h; "
            f"volumetric {result.evaluations['global'].volumetric_um:.2f}, mean {result.mean_expanded():.3f}; "
            f"10,000 trials: mean {found.mean():.3f}, worst error off by {worst:.1%}; stray {result.stray_um:.1f} um, "
            f"break {result.break_um:.1f} um; {len(result.breaches)} runs out of reach; {seconds:.1f} s of one core",
            flush=True,
        )
